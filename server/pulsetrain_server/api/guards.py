"""What every request and answer passes through: a limit on size, and the browser's own defences."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 64 << 10
_LARGER_BODIES = {
    "/api/v1/workbench/uploads": 64 << 20,
    "/api/v1/workbench/sources": 4 << 20,
    "/api/v1/workbench/jobs": 8 << 20,
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; frame-ancestors 'none'; "
    "base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class Guards:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = "no-store" if scope["path"].startswith("/api/") else "no-cache"
                MutableHeaders(scope=message).update(_HEADERS | {"Cache-Control": caching})
            await send(message)

        headers, answer = Headers(scope=scope), self._app
        most = _LARGER_BODIES.get(scope["path"], MAX_BODY_BYTES)
        if "transfer-encoding" in headers:
            answer = JSONResponse({"detail": "a request with a body must state its Content-Length"}, 411)
        elif int(headers.get("content-length", 0)) > most:
            answer = JSONResponse({"detail": f"the request is larger than the limit of {most:,} bytes"}, 413)
        await answer(scope, receive, guarded)
