"""The web application: the API, the viewer's files and the health checks."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel

from pulsetrain_errors import PulsetrainError
from pulsetrain_server.api import live
from pulsetrain_server.api.access import Web
from pulsetrain_server.api.errors import ForbiddenError, TooManyError, UnknownCallerError
from pulsetrain_server.api.guards import Guards
from pulsetrain_server.api.jobs import Pool
from pulsetrain_server.api.routes import (
    boots,
    held,
    nodes,
    notices,
    patients,
    people,
    recipients,
    review,
    rhythm,
    session,
    signals,
)
from pulsetrain_server.api.routes import workbench as workbench
from pulsetrain_server.runtime.errors import ConflictError, NotFoundError, UnavailableError
from pulsetrain_server.service.context import Context

_VIEWER = Path(__file__).parents[1] / "viewer" / "static"
_STATUS = {
    UnknownCallerError: 401,
    ForbiddenError: 403,
    NotFoundError: 404,
    ConflictError: 409,
    TooManyError: 429,
    UnavailableError: 503,
}


class Refusal(BaseModel):
    detail: str


def create_app(context: Context, updates: live.Updates, problems: Callable[[], list[str]]) -> FastAPI:
    """`problems` names what keeps this process from being ready."""
    app = FastAPI(
        title="Pulsetrain",
        summary="ECG telemonitoring. Not a certified medical device.",
        version=metadata.version("pulsetrain"),
        openapi_url="/api/v1/openapi.json",
        docs_url=None,  # both of these pages load scripts from the internet
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.web, app.state.updates, app.state.workbench = Web(context), updates, Pool()
    refusals: dict[int | str, dict[str, Any]] = {
        status: {"model": Refusal, "description": "Refused; `detail` names the cause"} for status in ("4XX", 422, 503)
    }
    api = APIRouter(prefix="/api/v1", responses=refusals)
    for module in (
        session,
        people,
        patients,
        signals,
        rhythm,
        review,
        nodes,
        boots,
        held,
        notices,
        recipients,
        live,
        workbench,
    ):
        api.include_router(module.router)
    app.include_router(api)
    app.add_middleware(Guards)
    app.add_exception_handler(PulsetrainError, _refuse)
    app.add_exception_handler(RequestValidationError, _refuse_invalid)
    app.mount("/static", StaticFiles(directory=_VIEWER))

    @app.get("/", include_in_schema=False)
    async def viewer() -> FileResponse:
        return FileResponse(_VIEWER / "index.html")

    @app.get("/workbench/", include_in_schema=False)
    async def workbench_page() -> FileResponse:
        return FileResponse(_VIEWER / "workbench" / "index.html")

    @app.get("/healthz", include_in_schema=False)
    async def alive() -> dict[str, bool]:
        return {"ok": True}

    @app.get("/readyz", include_in_schema=False)
    def ready() -> JSONResponse:
        found = problems()
        return JSONResponse({"ok": not found, "problems": found}, 503 if found else 200)

    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    yield
    await app.state.workbench.close()


async def _refuse(_request: Request, error: Exception) -> JSONResponse:
    headers = {"Retry-After": str(error.wait_s)} if isinstance(error, TooManyError) else {}
    if isinstance(error, UnknownCallerError):
        headers = {"WWW-Authenticate": "Bearer"}
    detail = str(error).encode("utf-8", "replace").decode()
    return JSONResponse({"detail": detail}, _STATUS.get(type(error), 422), headers)


async def _refuse_invalid(request: Request, error: Exception) -> JSONResponse:
    """FastAPI's own answer would repeat the input, which may be a password."""
    assert isinstance(error, RequestValidationError)
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"][1:] or first["loc"])
    reason = "it holds characters that are not allowed" if first["type"] == "string_pattern_mismatch" else first["msg"]
    return await _refuse(request, PulsetrainError(f"{place}: {reason}"))
