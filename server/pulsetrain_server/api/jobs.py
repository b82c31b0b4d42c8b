"""The workbench's job processes. One that has finished is kept for the next job; one that is cancelled is killed."""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import Any

from pulsetrain_server.api.errors import TooManyError
from pulsetrain_workbench.door import JOBS

MOST_JOBS = 2
LONGEST_S = 900
_LONGEST_LINE = 64 << 20


class Pool:
    def __init__(self) -> None:
        self._idle: list[Process] = []
        self._running = 0

    def require_room(self) -> None:
        if self._running >= MOST_JOBS:
            raise TooManyError("workbench jobs at once", 5)

    async def run(self, job: dict[str, Any]) -> AsyncGenerator[bytes]:
        """The job's events, a JSON line each."""
        self._running += 1
        process, finished = None, False
        deadline = asyncio.get_running_loop().time() + LONGEST_S
        try:
            process = await self._take()
            assert process.stdin and process.stdout
            process.stdin.write(await asyncio.to_thread(lambda: json.dumps(job).encode() + b"\n"))
            while not finished:
                async with asyncio.timeout_at(deadline):
                    line = await process.stdout.readline()
                if not line:
                    yield b'{"error": "the job stopped without a result"}\n'
                    return
                if not (finished := line.strip() == b"{}"):
                    yield line
        except TimeoutError:
            yield (
                json.dumps({"error": f"the job was stopped at the limit of {LONGEST_S // 60} minutes"}).encode() + b"\n"
            )
        finally:
            self._running -= 1
            if process and finished:
                self._idle.append(process)
            elif process:
                with suppress(ProcessLookupError):
                    process.kill()

    async def close(self) -> None:
        while self._idle:
            with suppress(ProcessLookupError):
                (process := self._idle.pop()).kill()
                await process.communicate()

    async def _take(self) -> Process:
        while self._idle:
            if (process := self._idle.pop()).returncode is None:
                return process
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        options: dict[str, Any] = {"stdin": PIPE, "stdout": PIPE, "limit": _LONGEST_LINE, "start_new_session": True}
        return await asyncio.create_subprocess_exec(sys.executable, "-P", "-m", JOBS, env=environment, **options)
