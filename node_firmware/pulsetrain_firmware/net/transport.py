"""TCP and verified TLS that never block, over MicroPython's sockets or CPython's."""

import _thread
import errno
import select
import socket
from binascii import a2b_base64

from pulsetrain_firmware.support.compat import MICROPYTHON, TYPE_CHECKING, once

if TYPE_CHECKING:
    from typing import Any

_READABLE = 1
_WRITABLE = 4
_NO_MEMORY = (12, 105, -0x7F00, -0x2880, -0x3F80, -0x4D80)  # ENOMEM, ENOBUFS, and mbedTLS's SSL, X509, PK and ECP
_NO_MEMORY_FOR_A_NUMBER = 0x10  # mbedTLS adds this to the code of whatever was under way


class Address:
    """A host's socket address. The lookup of a name blocks, so it runs in a thread of its own."""

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self._port = port
        self._found: Any = None
        self._looking = False

    def get(self) -> "Any":
        """The last known (family, address), or None while there is none. Each call starts a fresh lookup."""
        if self.host.replace(".", "").isdigit():
            self._look_up()
        elif not self._looking:
            self._looking = True
            try:
                _thread.start_new_thread(self._look_up, ())
            except OSError:  # there was no room for its stack
                self._looking = False
                raise OSError(errno.ENOMEM)
        return self._found

    def known(self) -> "Any":
        if self._found is None and not self._looking:
            raise OSError("the name %s was not found" % self.host)
        return self._found

    def _look_up(self) -> None:
        try:
            answers = socket.getaddrinfo(self.host, self._port, 0, socket.SOCK_STREAM)
            answer = ([each for each in answers if each[0] == socket.AF_INET] or answers)[0]
            self._found = answer[0], answer[-1]
        except (OSError, IndexError, ValueError):
            pass
        finally:
            self._looking = False


class Endpoint:
    """One connection at a time to a server. With `ca`, it is TLS and the server must prove its name."""

    @once
    def __init__(self, host: str, port: int, ca: "bytes | None" = None, server_name: str = "") -> None:
        self._address = Address(host, port)
        self._server_name = server_name or host
        self._context = _tls_context(ca) if ca else None
        self._socket: Any = None
        self._stream: Any = None

    def open(self) -> None:
        self.close()
        self._address.get()

    def ready(self) -> bool:
        """Carry on connecting. The TLS handshake then happens within the first reads and writes."""
        if self._stream is not None:
            return True
        if self._socket is None:
            found = self._address.known()
            if found is None:
                return False
            self._socket = socket.socket(found[0], socket.SOCK_STREAM)
            self._socket.setblocking(False)
            if not MICROPYTHON:
                self._socket.setsockopt(socket.IPPROTO_TCP, 1, 1)  # TCP_NODELAY
            try:
                self._socket.connect(found[1])
            except OSError as error:
                if not _would_block(error):
                    raise
        if not _wait(self._socket, _WRITABLE, 0):
            return False
        if not MICROPYTHON:
            self._socket.send(b"")  # raises if the connection failed; ssl would wrap it and send in the clear
        if self._context is None:
            self._stream = self._socket
        else:
            self._stream = self._context.wrap_socket(
                self._socket, server_hostname=self._server_name, do_handshake_on_connect=False
            )
        return True

    def write(self, data: memoryview) -> int:
        """How many bytes were taken. The rest must be offered again unchanged."""
        try:
            return (self._stream.write(data) if MICROPYTHON else self._stream.send(data)) or 0
        except OSError as error:
            if _would_block(error):
                return 0
            raise

    def read(self, into: memoryview) -> int:
        """How many bytes had arrived. Raises OSError once the server has closed."""
        try:
            count: int | None = self._stream.readinto(into) if MICROPYTHON else self._stream.recv_into(into)
        except OSError as error:
            if _would_block(error):
                return 0
            raise
        if count == 0:
            raise OSError("the broker closed the connection")
        return count or 0

    def wait(self, milliseconds: int) -> bool:
        """Sleep until bytes arrive. False, at once, if there is no connection to wait on."""
        if self._stream is None:
            return False
        if MICROPYTHON or self._context is None or not self._stream.pending():
            _wait(self._stream, _READABLE, milliseconds)
        return True

    def close(self) -> None:
        for each in (self._stream, self._socket):
            if each is not None:
                try:
                    each.close()
                except OSError:
                    pass
        self._stream = self._socket = None


def _tls_context(ca: bytes) -> "Any":
    ssl: Any = __import__("ssl")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_mode = ssl.CERT_REQUIRED
    if b"-----BEGIN" in ca:  # not every build of MicroPython reads PEM
        ca = a2b_base64(ca.split(b"-----")[2])
    context.load_verify_locations(cadata=ca)
    return context


def is_out_of_memory(error: Exception) -> bool:
    number = error.args[0] if isinstance(error, OSError) and error.args else None
    if not isinstance(number, int):
        return isinstance(error, MemoryError)
    return number in _NO_MEMORY or (number < 0 and -number & 0x7F == _NO_MEMORY_FOR_A_NUMBER)


def _would_block(error: OSError) -> bool:
    if MICROPYTHON:
        return error.errno in (errno.EAGAIN, errno.EINPROGRESS)
    return type(error).__name__ in ("BlockingIOError", "SSLWantReadError", "SSLWantWriteError")


def _wait(stream: "Any", event: int, milliseconds: int) -> bool:
    if hasattr(select, "poll"):
        poller = select.poll()
        poller.register(stream, event)
        return bool(poller.poll(milliseconds))
    reading, writing = ([stream], []) if event == _READABLE else ([], [stream])  # Windows has no poll
    seconds: Any = milliseconds / 1000
    return any(select.select(reading, writing, [stream], seconds))
