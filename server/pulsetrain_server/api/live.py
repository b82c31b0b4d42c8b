"""The live socket. A client sends {"watch": [patient ids]}, and gets their new signal and a tick a second."""

import asyncio
import contextlib
import json
import math
import time
from typing import Annotated

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from pydantic import Field, ValidationError
from starlette.concurrency import run_in_threadpool

from pulsetrain_errors import PulsetrainError
from pulsetrain_server.api.access import Caller, identify
from pulsetrain_server.api.routes.fields import Body, Number
from pulsetrain_server.runtime.errors import UnavailableError
from pulsetrain_server.service import monitoring, signals
from pulsetrain_server.service.timeline import extent, timeline
from pulsetrain_server.store.database import now_ms

router = APIRouter()

MOST_WATCHED = 200
_OPENING_MS = 12_000  # of signal, sent as soon as a patient is watched
_LONGEST_PUSH_MS = 60_000
_MARGIN_MS = 100
_RENEW_S = 10
_RECHECK_S = 2
_POLICY, _TRY_LATER = 1008, 1013


class _Watch(Body):
    watch: Annotated[list[Number], Field(max_length=MOST_WATCHED)]


class Updates:
    """Passes the workers' news from the broker's thread to this process's sockets."""

    def __init__(self) -> None:
        self.watchers: set[_Watcher] = set()

    def receive(self, _topic: str, payload: bytes) -> None:
        changed = json.loads(payload)
        for watcher in list(self.watchers):
            watcher.loop.call_soon_threadsafe(watcher.note, changed)


class _Watcher:
    def __init__(self, socket: WebSocket, caller: Caller) -> None:
        self.loop = asyncio.get_running_loop()
        self._socket = socket
        self._caller = caller
        self._asked: set[int] = set()
        self._watched: set[int] = set()
        self._pending: dict[int, float] = {}  # from when each patient's signal is new
        self._wake = asyncio.Event()
        self._ticked_at = self._checked_at = self._renewed_at = -math.inf

    def note(self, changed: list[tuple[int, int]]) -> None:
        for patient_id, from_ms in changed:
            if patient_id in self._watched:
                self._pending[patient_id] = min(from_ms, self._pending.get(patient_id, math.inf))
                self._wake.set()

    async def listen(self) -> None:
        while True:
            self._asked = set(_Watch.model_validate_json(await self._socket.receive_text()).watch)
            self._caller.web.rate.spend(self._caller.account.id)
            self._checked_at = -math.inf
            self._wake.set()

    async def speak(self) -> None:
        while True:
            self._wake.clear()
            now = time.monotonic()
            if now - self._checked_at >= _RECHECK_S:
                self._checked_at = now
                watched = await run_in_threadpool(self._permitted, self._asked)
                self._pending |= dict.fromkeys(watched - self._watched, math.inf)
                self._watched = watched
            if now - self._ticked_at >= 0.9:
                self._ticked_at = now
                await self._socket.send_json({"type": "tick", "now_ms": now_ms()})
            pending, self._pending = self._pending, {}
            for text in await run_in_threadpool(self._read, pending) if pending else ():
                await self._socket.send_text(text)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), 1)

    def _permitted(self, asked: set[int]) -> set[int]:
        """The session and its rights are checked again and again, so that a revocation ends the view."""
        caller = self._caller = identify(self._socket)
        allowed = caller.patients()
        watched = asked if allowed is None else asked & allowed
        if watched and (watched - self._watched or time.monotonic() - self._renewed_at >= _RENEW_S):
            self._renewed_at = time.monotonic()
            with contextlib.suppress(UnavailableError):  # on a full disk, what is stored can still be shown
                monitoring.watch(caller.context, watched)
            caller.viewed("watched live", *watched)
        return watched

    def _read(self, pending: dict[int, float]) -> list[str]:
        context, texts = self._caller.context, []
        with context.db.read() as connection:
            for patient_id in pending.keys() & self._watched:
                if (whole := extent(connection, patient_id)) is None:
                    continue
                last_ms, changed_ms = whole[1], pending[patient_id] - _MARGIN_MS
                if changed_ms >= last_ms:
                    changed_ms = last_ms - _OPENING_MS
                start_ms = max(changed_ms, last_ms - _LONGEST_PUSH_MS)
                spans = timeline(connection, patient_id, start_ms, last_ms)
                signal = signals.of_spans(context, connection, spans, start_ms, last_ms, last_ms, None)
                head = f'"type":"signal","patient_id":{patient_id},"changed_ms":{changed_ms}'
                texts.append(f'{{{head},"signal":{signal.model_dump_json()}}}')
        return texts


@router.websocket("/live")
async def live(socket: WebSocket) -> None:
    updates: Updates = socket.app.state.updates
    try:
        watcher = _Watcher(socket, await run_in_threadpool(identify, socket))
    except PulsetrainError:
        await socket.close(_POLICY)
        return
    await socket.accept()
    updates.watchers.add(watcher)
    tasks = [asyncio.create_task(watcher.listen()), asyncio.create_task(watcher.speak())]
    try:
        await next(asyncio.as_completed(tasks))
    except (ValidationError, KeyError):
        await socket.close(_POLICY, f'send {{"watch": [up to {MOST_WATCHED} patient ids]}}')
    except PulsetrainError as error:
        await socket.close(_TRY_LATER if isinstance(error, UnavailableError) else _POLICY, str(error)[:100])
    except (WebSocketDisconnect, RuntimeError):  # the client has gone
        pass
    finally:
        updates.watchers.discard(watcher)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
