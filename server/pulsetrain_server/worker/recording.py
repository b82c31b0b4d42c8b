"""What one message from a node does to the record. A duplicate does nothing, and order does not matter."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.learning.drift import training_due
from pulsetrain_reconstructor.paper.profiles import FIRST_SENT, WITH_SAMPLES, decode
from pulsetrain_reconstructor.paper.rebuilding import recipe_of
from pulsetrain_server.store import gaps
from pulsetrain_server.store.database import insert_if_new
from pulsetrain_server.store.pieces import Rebuilder, signal_of
from pulsetrain_server.store.rows import BootRow, NodeRow, PatientStream, StreamRow
from pulsetrain_server.store.schema import messages, symptoms
from pulsetrain_server.worker import handing, notices, ownership, rhythm, steering, timing
from pulsetrain_server.worker.batch import Batch
from pulsetrain_server.worker.preparing import Prepared
from pulsetrain_server.worker.scoring import score_windows

_IN_ORDER = (*FIRST_SENT, wire.GAP, wire.PAPER)  # these kinds together cover each sample once
_UNSETTLED_MS = 3500  # a message settles the labels of beats this far before it
_LONGEST_BATCH_S = 900  # whatever a node says, its silence is noticed after this


class Effect(NamedTuple):
    outcome: str
    changed: tuple[int, int] | None = None  # a watched patient, and from when their signal is new
    training: tuple[int, int, int] | None = None  # the boot's id, first and count


def record(
    batch: Batch,
    rebuilder: Rebuilder,
    node: NodeRow,
    message: wire.Message,
    received_ms: int,
    prepared: Prepared | None = None,
) -> Effect:
    rebooted = message.boot > node.state.get("boot", message.boot)
    newest = steering.hear(node, message, received_ms)
    if (stream := batch.stream(node.id, message.stream)) is None:
        ownership.keep_apart(batch, node, message.stream, rebooted)
        if (stream := batch.stream(node.id, message.stream)) is None:
            return Effect("no patient")
    prepared = prepared if prepared and prepared.stream_id == stream.id else None
    signal = signal_of(prepared.signal) if prepared else _stated_signal(batch, rebuilder, stream, message)
    # After a restore the dictionary may be lost, and with it the format. The node's front end has not changed.
    usual = signal_of(bytes.fromhex(node.state["signal"])) if not signal and "signal" in node.state else None
    boot = batch.boot(stream, message, signal or usual, received_ms)
    if boot is None:
        return Effect("undecodable")
    ownership.guard(batch, stream, boot)
    if rebooted:
        timing.place_previous(batch, boot)
    if newest:
        _note_life(batch, stream, boot, received_ms)
    if message.kind == wire.STATUS:
        _note_status(batch, node, stream, boot, message, received_ms)
        return Effect("status")
    if boot.decided and handing.pass_on(batch, stream, boot, message):
        return Effect("decided")
    if message.kind == wire.SYMPTOM:
        mark = {"boot_id": boot.id, "sample": message.first}
        new = message.first >= boot.kept_from and insert_if_new(batch.connection, symptoms, mark)
        return Effect("symptom" if new else "duplicate")

    if not (prepared and prepared.signal == boot.signal):
        prepared = _decode(batch, rebuilder, boot, message)
    pieces, rebuilt = prepared.pieces, prepared.rebuilt
    data = wire.pack(message)
    count = message.count if pieces or message.kind == wire.PAPER else 0
    if not _store(batch, boot, message, {"count": count, "data": data, "rebuilt": rebuilt}):
        return Effect("duplicate")
    if pieces and (stream.watched_until_ms > batch.now or not prepared.scores):
        rebuilder.remember(boot, data, pieces)
    if message.kind in (wire.REFINED, wire.GONE):
        steering.note_answer(stream, message)
    if message.dictionary > stream.last_dictionary or (newest and message.dictionary and not signal):
        steering.replace_lost_dictionary(batch, stream, signal_of(boot.signal), message.dictionary)

    cause = None if pieces else _cause(message)
    if pieces or message.kind in _IN_ORDER:
        stop = message.first + message.count
        for start, end, missing in _stretches(message, cause):
            gaps.account(batch.connection, boot.id, boot.samples, start, end, missing)
            boot.samples = max(boot.samples, end)
        boot.longest = max(boot.longest, count)
        timing.note_arrival(batch, boot, stop, received_ms)
        if message.boot < node.state["boot"]:
            timing.place_before_next(batch, boot)
        ownership.note_arrival(batch, stream, boot, (stop, received_ms))
    if cause == wire.GAP_CAUSES[wire.LEAD_OFF]:
        notices.note_lead_off(batch.connection, stream, boot, message.first, message.first + message.count)
    if newest and pieces and message.kind in FIRST_SENT:
        steering.hear_profile(node, message, pieces, recipe_of(message, rebuilt) if rebuilt else None)
    framing = bool(rebuilt or node.state.get("recipe"))
    training = _follow(batch, rebuilder, stream, boot, message, prepared, newest, framing) if pieces else None
    if cause and message.kind in _IN_ORDER:
        rhythm.follow(batch, stream, boot, message.first, message.first + message.count, [])
        if newest:
            stream.vitals.update({"gap": cause, "window": None, "rate": None})
    watched = stream.watched_until_ms > batch.now and stream.patient_id
    changed = (watched, timing.time_of(boot, message.first) - _UNSETTLED_MS) if watched else None
    return Effect("undecodable" if cause == gaps.UNDECODABLE else "stored", changed, training)


def _stated_signal(
    batch: Batch, rebuilder: Rebuilder, stream: StreamRow, message: wire.Message
) -> wire.SignalFormat | None:
    if not message.dictionary:
        return message.signal
    dictionary = rebuilder.dictionary(batch.connection, stream.id, message.dictionary)
    return dictionary.signal if dictionary else None


def _store(batch: Batch, boot: BootRow, message: wire.Message, content: dict[str, Any]) -> bool:
    """False if it is stored already, or has expired."""
    row = {"boot_id": boot.id, "first": message.first, "sequence": message.sequence, "kind": message.kind} | content
    if content["count"] and message.first >= boot.samples:
        batch.put(messages, row)
        return True
    return message.first + message.count > boot.kept_from and insert_if_new(batch.connection, messages, row)


def _decode(batch: Batch, rebuilder: Rebuilder, boot: BootRow, message: wire.Message) -> Prepared:
    if message.kind in WITH_SAMPLES:
        with contextlib.suppress(InputError):
            dictionary = rebuilder.dictionary(batch.connection, boot.stream_id, message.dictionary)
            return Prepared(boot.stream_id, boot.signal, *decode(message, signal_of(boot.signal), dictionary))
    return Prepared(boot.stream_id, boot.signal, [], None)


def _stretches(message: wire.Message, cause: str | None) -> Iterator[tuple[int, int, str | None]]:
    """The message's samples, cut at its holes: where each stretch starts and stops, and why it is missing."""
    reached = message.first
    for first, count in message.holes or ():
        yield reached, first, cause
        reached = first + count
        yield first, reached, wire.GAP_CAUSES[wire.OVERRUN]
    yield reached, message.first + message.count, cause


def _cause(message: wire.Message) -> str:
    if message.kind in (wire.GAP, wire.GONE):
        with contextlib.suppress(wire.WireError, IndexError):
            return wire.GAP_CAUSES[bodies.unpack_number(message.body)]
        return wire.GAP_CAUSES[wire.NO_DATA]
    return gaps.PAPER_PROFILE if message.kind == wire.PAPER else gaps.UNDECODABLE


def _note_life(batch: Batch, stream: StreamRow, boot: BootRow, received_ms: int) -> None:
    if stream.silent:
        notices.end_silence(batch.connection, stream, received_ms)
    stream.seen_ms, stream.silent = received_ms, False
    stream.vitals.update({"boot_id": boot.id, "lead": wire.LEADS[boot.lead]})


def _note_status(
    batch: Batch, node: NodeRow, stream: StreamRow, boot: BootRow, message: wire.Message, at_ms: int
) -> None:
    try:
        status = bodies.Status.unpack(message.body)
    except wire.WireError:
        return
    timing.note_arrival(batch, boot, message.first, at_ms)
    replayed = message.flags & wire.PACED
    timing.note_reading(batch, boot, (message.first, status.unix_ms), None if replayed else stream.started_ms)
    ownership.note_arrival(batch, stream, boot, (message.first, at_ms))
    # On a busy server it gives way to the signal after it, so only a later status outdates it.
    if message.boot == node.state["boot"] and [message.boot, message.sequence] > node.state.get("reported", []):
        node.state.update(
            {
                "reported": [message.boot, message.sequence],
                "battery_mv": status.battery_mv or None,
                "signal_loss_db": status.signal_loss_db or None,
                "free_heap": status.free_heap or None,
                "idf_free": status.idf_free or None,
                "idf_largest": status.idf_largest or None,
                "ring_samples": status.ring_samples,
            }
        )
        stream.vitals["batch_s"] = min(status.batch_s, _LONGEST_BATCH_S)


def _follow(
    batch: Batch,
    rebuilder: Rebuilder,
    stream: PatientStream,
    boot: BootRow,
    message: wire.Message,
    prepared: Prepared,
    newest: bool,
    framing: bool,
) -> tuple[int, int, int] | None:
    """Score new samples and follow the rhythm through them. Returns what to train on, if anything.

    A node that is `framing` runs the paper's method as it is: it is asked for nothing again, and gets no review.
    """
    signal, refined = signal_of(boot.signal), message.kind == wire.REFINED
    pieces = prepared.pieces
    _, window, requests = score_windows(batch, rebuilder, boot, pieces, refined, prepared.scores)
    for request in () if framing else requests:
        steering.ask_again(stream.state, boot.number, *request)
    if refined:
        if signal.window_of(pieces[-1].first) == signal.window_of(boot.samples - 1) and stream.vitals.get("window"):
            stream.vitals["window"] = window
        return None

    stream.state.pop("rhythm", None)
    rate = rhythm.follow(batch, stream, boot, message.first, message.first + message.count, pieces, prepared.stride)
    if newest:
        training = bool(message.flags & wire.TRAINING) and not wire.ends_training(message)
        stream.vitals.update({"gap": None, "window": window, "rate": rate, "training": training})
        if message.flags & wire.TRAINING:
            stream.state.pop("retrain", None)
            stream.state["training_ms"] = batch.now
    if framing and not message.flags & wire.TRAINING:
        return None
    due = training_due(stream.state.setdefault("drift", {}), message, signal)
    return (boot.id, *due) if due and stream.ended_ms is None else None
