"""The workbench's routes. The page holds the signal and sends it with each job, so the server keeps nothing."""

import json
import re
import tempfile
from pathlib import Path
from typing import Annotated, Any, Self

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import Field, model_validator
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool

from pulsetrain_errors import InputError
from pulsetrain_server.api.access import Anyone
from pulsetrain_server.api.jobs import Pool
from pulsetrain_server.api.routes.fields import Body, Label
from pulsetrain_server.runtime.errors import NotFoundError
from pulsetrain_workbench.door import (
    BUILT_IN,
    MAX_CHANNELS,
    MAX_DENSE_LENGTH,
    MAX_SAMPLES,
    MAX_SIDE,
    Choice,
    Setup,
    files_in,
)

router = APIRouter(prefix="/workbench", tags=["workbench"])

Rate = Annotated[float, Field(gt=0, le=1e6)]
Samples = Annotated[list[float], Field(min_length=8, max_length=MAX_SAMPLES)]
Pixels = Annotated[list[Annotated[list[float], Field(max_length=MAX_SIDE)]], Field(min_length=8, max_length=MAX_SIDE)]
Channels = Annotated[
    list[Annotated[list[float], Field(max_length=MAX_DENSE_LENGTH)]], Field(min_length=2, max_length=MAX_CHANNELS)
]
_MULTICHANNEL = "Channels to recover together, with commas between them, or `all`. It takes the place of `channel`."


class Sparse(Body):
    length: int = Field(ge=8, le=4096)
    components: int = Field(ge=1, le=4096)
    transform: Label
    seed: int = Field(0, ge=0, lt=2**32)


class SourceRequest(Body):
    """One of: a built-in source, a file of the data folder, a sparse signal to generate, or samples of your own."""

    built_in: Label | None = None
    file: Label | None = None
    sparse: Sparse | None = None
    values: Samples | None = None
    channel: Label | None = None
    multichannel: Label | None = Field(None, description=_MULTICHANNEL)
    fs: Rate | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(each is not None for each in (self.built_in, self.file, self.sparse, self.values)) != 1:
            raise ValueError("give one of built_in, file, sparse and values")
        return self


class Job(Body):
    """With no choices, this is a sweep. `start` and `length` cut a signal; an image or channels are taken whole."""

    values: Samples | Pixels | Channels
    start: int = Field(0, ge=0, le=MAX_SAMPLES)
    length: int = Field(512, ge=8, le=MAX_SAMPLES)
    setup: Setup = Setup()
    choices: list[Choice] = Field([], max_length=8)


async def _answer(request: Request, job: dict[str, Any], hidden: str = "") -> dict[str, Any]:
    pool: Pool = request.app.state.workbench
    pool.require_room()
    (line,) = [line async for line in pool.run(job)]
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise InputError(answer["error"].replace(hidden, ""))
    return answer


@router.get("/catalogue")
async def read_catalogue(caller: Anyone, request: Request) -> dict[str, Any]:
    """The methods with their parameters, the transforms, the kinds of sensing and the sources."""
    folder = caller.context.settings.workbench_data
    return await _answer(request, {"task": "catalogue"}) | {
        "files": await run_in_threadpool(files_in, folder) if folder else []
    }


@router.post("/sources")
async def open_source(asked: SourceRequest, caller: Anyone, request: Request) -> dict[str, Any]:
    """A source's values, rate and QRS positions, and the names of its rows if they are channels."""
    folder, job = caller.context.settings.workbench_data, asked.model_dump(exclude_none=True)
    if asked.file is not None:
        if not folder or asked.file not in await run_in_threadpool(files_in, folder):
            raise NotFoundError("there is no such file in the data folder")
        job["name"] = str(folder / asked.file)
    elif asked.built_in is not None:
        if asked.built_in not in BUILT_IN:
            raise NotFoundError("there is no such built-in source")
        job["name"] = asked.built_in
    return await _answer(request, job | {"task": "source", "fs": asked.fs}, f"{folder}/")


@router.post("/uploads")
async def open_upload(
    caller: Anyone,
    request: Request,
    name: Annotated[Label, Query()],
    channel: Label | None = None,
    multichannel: Annotated[Label | None, Query(description=_MULTICHANNEL)] = None,
    fs: Rate | None = None,
) -> dict[str, Any]:
    """The body is the file, and `name` gives its kind. It is read and not kept."""
    suffix = re.sub(r"[^\w.]", "", Path(name).suffix.lower(), flags=re.ASCII)[:10]
    if suffix in (".hea", ".dat"):  # a header could name any file on this machine
        raise InputError("a WFDB record is several files: convert it to EDF first, or put it in the data folder")
    with tempfile.TemporaryDirectory(prefix="pulsetrain-upload-") as folder:
        stem = re.sub(r"[^\w-]", "_", Path(name).stem, flags=re.ASCII)[:80]
        path = Path(folder, f"{stem or 'upload'}{suffix}")
        with path.open("wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
        job = {"task": "source", "name": str(path), "channel": channel, "multichannel": multichannel, "fs": fs}
        return await _answer(request, job, f"{folder}/")


@router.post("/jobs", response_class=StreamingResponse, responses={200: {"content": {"application/x-ndjson": {}}}})
async def run_job(job: Job, caller: Anyone, request: Request) -> StreamingResponse:
    """Answers with a JSON line for each `progress`, `trial` or `error`. Closing the connection cancels it."""
    pool: Pool = request.app.state.workbench
    pool.require_room()
    events = pool.run(job.model_dump() | {"task": "compare" if job.choices else "sweep"})

    async def end() -> None:
        await events.aclose()

    return StreamingResponse(events, media_type="application/x-ndjson", background=BackgroundTask(end))
