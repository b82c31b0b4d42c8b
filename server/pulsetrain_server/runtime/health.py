"""A port of its own for metrics and health checks, which a process with no web role needs too."""

import json
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from pulsetrain_server.runtime.ports import listen


def serve_health(host: str, port: int, problems: Callable[[], list[str]]) -> ThreadingHTTPServer:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path == "/metrics":
                self._answer(200, CONTENT_TYPE_LATEST, generate_latest())
            elif self.path in ("/healthz", "/readyz"):
                found = problems() if self.path == "/readyz" else []
                body = json.dumps({"ok": not found, "problems": found}).encode()
                self._answer(503 if found else 200, "application/json", body)
            else:
                self.send_error(404)

        def log_message(self, format: str, *args: object) -> None:
            """Scrapes are not worth a line each."""

        def _answer(self, status: int, kind: str, body: bytes) -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    server = ThreadingHTTPServer((host, port), Handler, bind_and_activate=False)
    server.socket.close()
    server.socket = listen(host, port, "--metrics-port")
    threading.Thread(target=server.serve_forever, args=(0.1,), name="health", daemon=True).start()
    return server
