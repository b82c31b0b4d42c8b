"""The patients of a load run: who they are, what the server knows of them, and when each message is due."""

import random
from copy import copy
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from sqlalchemy import insert, select, update

import pulsetrain
from benchmarks.fleet import Member
from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.learning.drift import DriftState
from pulsetrain_server.service import nodes, patients
from pulsetrain_server.service.context import Context
from pulsetrain_server.store import schema
from pulsetrain_server.store.database import now_ms
from pulsetrain_server.worker.loop import Worker
from pulsetrain_sim.node import offline

WATCHED, NEWCOMERS, ALARMING = 0.01, 0.02, 0.01  # shares of all patients
OUTAGE_S = 3600
PAUSE_S = 8
_TRAINED_S = 150
_SPREAD_S = 120  # over which the pauses are staggered
_RECORD_S = 1500  # and the steady patients, or all who share a record would fall ill together
_NEWCOMER_S = 400  # they leave before their first review could change their dictionary
_REVIEW_S = 2400  # the usual time between reviews
_IN_RAM_S = 20  # a node's newest messages are not yet in its backlog
_STATUS_S = 300


class Tape(NamedTuple):
    """What a node sent for one recording, and at which second of it."""

    capture: pulsetrain.Capture
    sent: list[tuple[float, wire.Message]]


@dataclass
class Patient:
    id: int
    kind: str  # steady, watched, alarming or newcomer
    member: Member
    tape: Tape
    from_s: float  # of its tape: what came before is not sent
    at_s: float  # of its tape, as the run begins


def pause_at_s(outage: bool) -> float:
    return _TRAINED_S + OUTAGE_S * outage + _SPREAD_S


def _record(path: str, kind: str, seconds: float, outage: bool) -> Tape:
    recording = pulsetrain.read(path)
    fs, pause_s = round(recording.fs), round(pause_at_s(outage))
    length_s = pause_s + _RECORD_S * (kind == "steady") + round(seconds) + 60
    mv = np.resize(recording.mv, fs * (_NEWCOMER_S if kind == "newcomer" else length_s))
    if kind == "alarming":
        mv[fs * pause_s : fs * (pause_s + PAUSE_S)] = np.median(mv[fs * (pause_s - 1) : fs * pause_s])
    capture = offline.encode(replace(recording, mv=mv, beats=None, beat_symbols=""), live=kind == "watched")
    sent, reached = [], 0
    for message in map(wire.unpack, capture.messages):
        if message.kind < wire.ACK:
            reached = max(reached, message.first + message.count)
            sent.append((reached / fs + 1, message))  # the detector settles for about a second
    return Tape(capture, sent)


def admit(context: Context, records: list[str], count: int, seconds: float, outage: bool) -> list[Patient]:
    """All but the newcomers are trained already, and are each at some point between two reviews."""
    shares = {"watched": WATCHED, "alarming": ALARMING, "newcomer": NEWCOMERS}
    kinds = [kind for kind, share in shares.items() for _ in range(round(share * count))]
    kinds += ["steady"] * (count - len(kinds) + kinds.count("newcomer"))
    heard = {kind: records if kind == "steady" else records[:: max(len(records) // 4, 1)] for kind in kinds}
    wanted = [(path, kind, seconds, outage) for kind, paths in heard.items() for path in paths]
    with get_context("spawn").Pool() as pool:
        tapes = dict(zip((each[:2] for each in wanted), pool.starmap(_record, wanted, 1), strict=True))
    chance, found = random.Random(0), []
    for index, kind in enumerate(kinds):
        tape, number = tapes[heard[kind][index % len(heard[kind])], kind], patients.add(context, name="Load")
        member = Member(nodes.enrol(context, "", number))
        if kind == "newcomer":
            found.append(Patient(number, kind, member, tape, 0, -chance.uniform(0, max(seconds - 150, 0))))
            continue
        at_s = pause_at_s(outage) + chance.uniform(-_SPREAD_S, _RECORD_S * (kind == "steady"))
        found.append(Patient(number, kind, member, tape, at_s - OUTAGE_S * outage, at_s))
        _train(context, found[-1], chance.uniform(0, _REVIEW_S))
    return found


def _train(context: Context, patient: Patient, reviewed_s_ago: float) -> None:
    capture = patient.tape.capture
    now = next(each for at_s, each in patient.tape.sent if at_s >= patient.at_s and each.dictionary)
    trained = now.first - round(reviewed_s_ago * capture.signal.rate_mhz / 1000)
    before = [each for at_s, each in patient.tape.sent if 0 < patient.at_s - at_s < 600 and each.kind == wire.SIGNAL]
    before = [each for each in before if each.dictionary] or [now]
    rate = sum(len(each.body) for each in before) / sum(each.count for each in before)
    drift = DriftState(
        boot=now.boot, end=0, trained=trained, wait=_REVIEW_S, recent=rate, usual=rate, dictionary=now.dictionary
    )
    values = {"dictionary": now.dictionary, "last_dictionary": len(capture.dictionaries)}
    values["started_ms"] = now_ms() - 2000 * OUTAGE_S
    with context.db.write() as connection:
        theirs = update(schema.streams).filter_by(patient_id=patient.id).returning(schema.streams.c.id)
        stream = connection.scalar(theirs.values(**values, state={"drift": drift}))
        rows = [{"number": number, "data": each.to_bytes()} for number, each in capture.dictionaries.items()]
        connection.execute(insert(schema.dictionaries).values(stream_id=stream, created_ms=0), rows)


def timetable(everyone: list[Patient], seconds: float, outage: bool) -> list[tuple[float, int, wire.Message]]:
    """When each message is due, and whose it is. Older ones go into their nodes' backlogs."""
    entries = []
    for index, patient in enumerate(everyone):
        signal = patient.tape.capture.signal
        due = [(at_s - patient.at_s, each) for at_s, each in patient.tape.sent if at_s >= patient.from_s]
        due = [(at_s, each) for at_s, each in due if at_s < seconds and each.kind != wire.STATUS]
        first_s = -patient.at_s if patient.kind == "newcomer" else 0 if outage else index * _STATUS_S / len(everyone)
        on_connecting = [due[0][0] - 0.1] if due and first_s > due[0][0] > 0 else []
        for at_s in on_connecting + np.arange(first_s, min(seconds, due[-1][0] if due else 0), _STATUS_S).tolist():
            sample = round((patient.at_s + at_s) * signal.rate_mhz / 1000)
            due.append((at_s, wire.Message(wire.STATUS, 0, 1, 0, first=sample, signal=signal)))
        for sequence, (at_s, message) in enumerate(sorted(due, key=lambda each: each[0]), 1):
            (mine := copy(message)).sequence = sequence
            if at_s < -_IN_RAM_S:
                patient.member.backlog.append(mine)
            else:
                entries.append((max(at_s, 0), index, mine))
    return sorted(entries, key=lambda entry: entry[:2])


def begin_before_outage(context: Context, everyone: list[Patient], began: float) -> None:
    """Have the server store the oldest message of each backlog, and a status, as of an hour before `began`."""
    with context.db.write() as connection:
        ids = {row.name: row.id for row in connection.execute(select(*schema.nodes.c["name", "id"]))}
        for patient in (each for each in everyone if each.member.backlog):
            enrolment, oldest = patient.member.enrolment, patient.member.backlog.popleft()
            signal, end = patient.tape.capture.signal, oldest.first + oldest.count
            unix_s = began - patient.at_s + 1000 * end / signal.rate_mhz
            status = dated(wire.Message(wire.STATUS, enrolment.stream, 1, 0, first=end, signal=signal), unix_s)
            oldest.stream = enrolment.stream
            row = {"node_id": ids[enrolment.id], "received_ms": round(1000 * unix_s) + 1000, "turn_ms": 0}
            connection.execute(insert(schema.inbox), [row | {"data": wire.pack(each)} for each in (status, oldest)])
    worker = Worker(context.db, context.rebuilder, lambda topic, payload: None, bodies.DEFAULT_INTERVAL_S)
    while worker.step():
        pass


def dated(message: wire.Message, unix_s: float) -> wire.Message:
    if message.kind == wire.STATUS:
        message.body = bodies.Status(round(1000 * unix_s), 3900).pack()
    return message
