"""Serves the web application from a thread."""

import threading
from collections.abc import Callable

import uvicorn

from pulsetrain_server.api.app import create_app
from pulsetrain_server.api.live import Updates
from pulsetrain_server.runtime.ports import host_and_port, listen, reachable_host
from pulsetrain_server.runtime.tls import tls_files
from pulsetrain_server.service.context import Context


class WebServer:
    def __init__(self, context: Context, problems: Callable[[], list[str]]) -> None:
        settings = context.settings
        files = tls_files(settings)
        self._socket = listen(settings.bind, settings.port, "--port")
        self.port: int = self._socket.getsockname()[1]
        host = settings.public_host or reachable_host(settings.bind)
        self.url = f"{'https' if files else 'http'}://{host_and_port(host, self.port)}"
        self.updates = Updates()
        config = uvicorn.Config(
            create_app(context, self.updates, problems),
            ssl_certfile=files and files.cert,
            ssl_keyfile=files and files.key,
            log_config=None,
            access_log=False,  # paths and queries name patients
            server_header=False,
            ws_max_size=16 << 10,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(10)
        self._socket.close()
