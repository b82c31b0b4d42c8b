"""Brings a backup's working copy up to date with what must not go back, from the database that it replaces.

That is the access log, erasures, revoked keys, ended monitoring, rights, and every number that a node has been
told. The rest is lost, and is listed for the operator.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from sqlalchemy import Column, Connection, MetaData, Row, Select, Table, cast, delete, func, insert, select, update

from pulsetrain_server.store import erasures
from pulsetrain_server.store.copying import BATCH
from pulsetrain_server.store.database import insert_if_new
from pulsetrain_server.store.pairings import begin, end, numbers
from pulsetrain_server.store.schema import (
    accounts,
    audit_log,
    boots,
    care_links,
    credentials,
    heartbeats,
    nodes,
    notices,
    pairings,
    patients,
    recipients,
    streams,
)

Fetch = Callable[[Select[Any]], Iterable[Row[Any]]]

# These are columns of the first schema, since a damaged database cannot be migrated.
_PATIENTS = select(*patients.c["id", "created_ms", "name"])
_NODES = select(*nodes.c["id", "name", "label", "key", "created_ms", "revoked_ms", "last_stream", "last_command"])
_STREAMS = select(*streams.c["id", "node_id", "patient_id", "number", "started_ms", "ended_ms", "last_dictionary"])
_BOOTS = select(*boots.c["stream_id", "number", "start_ms", "end_ms"])
_NOTICES = select(*notices.c["id", "patient_id", "kind", "start_ms", "raised_ms"])
_ACCOUNTS = select(*accounts.c["id", "name", "created_ms", "role", "password_hash", "disabled"])
_SECRETS = select(credentials.c.secret_hash)
_ENTRY = ("at_ms", "account", "action", "patient_id", "detail", "address")
_newer = Table(
    "newer_log",
    MetaData(),
    *(Column(name, audit_log.c[name].type) for name in ("id", *_ENTRY)),
    prefixes=["TEMPORARY"],
)


@dataclass
class Changes:
    """What a restore loses, and what it carries over."""

    patients: dict[int, str] = field(default_factory=dict)  # names by number
    open_notices: list[tuple[int, str, int]] = field(default_factory=list)  # patient, kind, start
    ecg_ms: dict[int, int] = field(default_factory=dict)  # by patient
    accounts: list[str] = field(default_factory=list)
    erased: list[int] = field(default_factory=list)
    ended: list[int] = field(default_factory=list)  # patients
    revoked: list[str] = field(default_factory=list)
    enrolled: list[str] = field(default_factory=list)
    log_entries: int = 0


class Carrier:
    def __init__(self, backup: Connection, fetch: Fetch, folder: Path, age_s: int) -> None:
        """`fetch` reads the replaced database, and `folder` holds the list of erasures."""
        self.changes = Changes()
        self.highest_patient = 0
        self._backup, self._fetch, self._folder, self._age_s = backup, fetch, folder, age_s

    def carry(self, whole: bool) -> None:
        """`whole` says that a row which is not fetched is not there."""
        shared = self._find_newer_log()
        self._list_lost_notices()
        names = self._carry_nodes()
        self._carry_streams(names)
        self._carry_new_streams(names)
        if whole:
            self._carry_erased_streams(names)
            self._carry_heartbeats()
            self._carry_recipients()
        self._carry_rights()
        self._merge_log(self._carry_erasures(shared))

    def _find_newer_log(self) -> set[int]:
        """Leaves in `_newer` the entries that the backup lacks. Returns the patients of those that it has too."""
        backup, rows = self._backup, iter(self._fetch(select(*audit_log.c[("id", *_ENTRY)])))
        _newer.create(backup)
        while batch := [row._asdict() for row in islice(rows, BATCH)]:
            backup.execute(insert(_newer), batch)
        self.highest_patient = backup.scalar(select(func.max(_newer.c.patient_id))) or 0
        # `+ 0` keeps SQLite to the index of times, since one patient may have very many entries.
        alike = [audit_log.c[name] == _newer.c[name] for name in _ENTRY if name != "patient_id"]
        alike.append((audit_log.c.patient_id + 0).is_not_distinct_from(_newer.c.patient_id))
        in_both = select(audit_log.c.id).where(*alike).exists()
        shared = set(backup.scalars(select(_newer.c.patient_id).where(in_both).distinct()))
        backup.execute(delete(_newer).where(in_both))
        return shared

    def _logged(self, action: str) -> list[Row[Any]]:
        return list(self._backup.execute(select(_newer).filter_by(action=action)))

    def _carry_erasures(self, shared: set[int]) -> set[int]:
        """Returns the numbers that stand for one patient in the backup and may for another in the newer log."""
        held = {row.id: row.created_ms for row in self._backup.execute(_PATIENTS)}
        present = {row.id: row for row in self._fetch(_PATIENTS)}
        listed = erasures.noted(self._folder, "patient").keys()
        self.highest_patient = max([self.highest_patient, *(number for number, _ in listed)])
        self.changes.patients = {row.id: row.name for row in present.values() if held.get(row.id) != row.created_ms}
        alive = present.keys() - self.changes.patients.keys()
        erased = {number for number, _ in listed & held.items()}
        erased |= {entry.patient_id for entry in self._logged("erased patient")} & shared & held.keys()
        self.changes.erased = sorted(erased - alive)
        for number in self.changes.erased:
            erasures.remove_patient(self._backup, number)
        self.changes.ended = sorted(set(self.changes.ended) - erased)
        return held.keys() - alive - erased - shared

    def _merge_log(self, doubtful: set[int]) -> None:
        backup = self._backup
        whose = "patient " + cast(_newer.c.patient_id, audit_log.c.detail.type) + " of a replaced database; "
        for number in doubtful.intersection(backup.scalars(select(_newer.c.patient_id).distinct())):
            backup.execute(
                update(_newer).filter_by(patient_id=number).values(patient_id=None, detail=whose + _newer.c.detail)
            )
        backup.execute(update(_newer).where(_newer.c.id.in_(select(audit_log.c.id))).values(id=None))
        in_order = select(_newer).order_by(_newer.c.id.is_(None), _newer.c.at_ms)
        self.changes.log_entries = backup.execute(select(func.count()).select_from(_newer)).scalar_one()
        backup.execute(insert(audit_log).from_select(_newer.c.keys(), in_order))

    def _carry_nodes(self) -> dict[int, str]:
        """Returns the names of the replaced database's nodes by id."""
        backup, listed = self._backup, erasures.noted(self._folder, "node")
        present = {row.name: row for row in self._fetch(_NODES)}
        logged = {entry.detail: entry.at_ms for entry in self._logged("revoked node")}
        held = {row.name: row for row in backup.execute(_NODES)}
        for name, node in held.items():
            now = present.get(name, node)
            # Beyond what is known, since the replaced database may be unreadable or itself behind.
            values = {
                "last_command": max(node.last_command + 1000 + self._age_s, now.last_command),
                "last_stream": max(node.last_stream + 10 + self._age_s // 60, now.last_stream),
            }
            revoked_ms = now.revoked_ms or logged.get(name) or listed.get((node.id, node.created_ms))
            if revoked_ms and node.key:
                values |= {"key": None, "revoked_ms": revoked_ms}
                self.changes.revoked.append(name)
            backup.execute(update(nodes).filter_by(id=node.id).values(values))
        # A node enrolled since keeps its key, or it would have to be fetched and flashed again.
        taken = {node.id for node in held.values()}
        for node in sorted(present.values(), key=lambda node: node.id in taken):
            if node.name not in held:
                backup.execute(insert(nodes), node._asdict() | {"id": None if node.id in taken else node.id})
                self.changes.enrolled += [node.name] * (node.key is not None)
        return {node.id: name for name, node in present.items()}

    def _carry_streams(self, names: dict[int, str]) -> None:
        """A node that has left its patient must not be put back on them: someone else may wear it."""
        backup, lost_ms = self._backup, self.changes.ecg_ms
        rows = {row.id: row for row in self._fetch(_STREAMS)}
        present = {(names.get(row.node_id), row.number, row.started_ms): row for row in rows.values()}
        present_ids = {}
        for stream in backup.execute(_STREAMS.add_columns(nodes.c.name, nodes.c.revoked_ms).join(nodes)).all():
            if now := present.get((stream.name, stream.number, stream.started_ms)):
                present_ids[stream.id] = now.id
            now = now or stream
            ended_ms = stream.ended_ms or now.ended_ms or stream.revoked_ms
            if ended_ms != stream.ended_ms and stream.patient_id:
                self.changes.ended.append(stream.patient_id)
            last = max(stream.last_dictionary + 10 + self._age_s // 30, now.last_dictionary)
            backup.execute(update(streams).filter_by(id=stream.id).values(ended_ms=ended_ms, last_dictionary=last))
        reached = {(present_ids.get(boot.stream_id), boot.number): boot.end_ms for boot in backup.execute(_BOOTS)}
        for boot in self._fetch(_BOOTS):
            beyond_ms = boot.end_ms - max(boot.start_ms, reached.get((boot.stream_id, boot.number), 0))
            if beyond_ms >= 1000 and (owner := rows.get(boot.stream_id)) and owner.patient_id:
                lost_ms[owner.patient_id] = lost_ms.get(owner.patient_id, 0) + beyond_ms

    def _carry_new_streams(self, names: dict[int, str]) -> None:
        """A node that was moved since goes on under nobody, even if it has yet to hear of the move."""
        backup, ids = self._backup, {node.name: node.id for node in self._backup.execute(_NODES)}
        for stream in list(self._fetch(_STREAMS.where(streams.c.ended_ms.is_(None)))):
            node_id = ids.get(names.get(stream.node_id, ""))
            if node_id and stream.number > max(numbers(backup, node_id), default=0):
                end(backup, node_id, stream.started_ms)
                kept = {"started_ms": stream.started_ms, "last_dictionary": stream.last_dictionary}
                begin(backup, node_id, stream.number, None, **kept)

    def _carry_erased_streams(self, names: dict[int, str]) -> None:
        """Or an erased patient's ECG would be held for a person, from the backup or from their node's backlog."""
        backup, ids = self._backup, {node.name: node.id for node in self._backup.execute(_NODES)}
        stored = select(streams.c.id).filter_by(node_id=pairings.c.node_id, number=pairings.c.number).exists()
        for erased in self._fetch(select(pairings).where(~stored)):
            pair = {"node_id": ids[names[erased.node_id]], "number": erased.number}
            insert_if_new(backup, pairings, pair)
            backup.execute(delete(streams).filter_by(**pair, patient_id=None))

    def _carry_heartbeats(self) -> None:
        """The backup's would say that the running server has been dead since."""
        if beats := [row._asdict() for row in self._fetch(select(heartbeats))]:
            self._backup.execute(delete(heartbeats))
            self._backup.execute(insert(heartbeats), beats)

    def _carry_recipients(self) -> None:
        """Alarms must go on reaching whoever is on duty now, and nobody else."""
        if self._backup.scalar(select(_newer.c.action).where(_newer.c.action.endswith(" recipient")).limit(1)):
            present = {row.id: row._asdict() for row in self._fetch(select(recipients))}
            self._backup.execute(delete(recipients).where(recipients.c.id.not_in(present)))
            for number, row in present.items():
                if not insert_if_new(self._backup, recipients, row):
                    self._backup.execute(update(recipients).filter_by(id=number).values(row))

    def _list_lost_notices(self) -> None:
        still_open = _NOTICES.where(notices.c.acknowledged_ms.is_(None))
        for notice in self._fetch(still_open):
            if not self._backup.scalar(still_open.filter_by(id=notice.id, raised_ms=notice.raised_ms)):
                self.changes.open_notices.append((notice.patient_id, notice.kind, notice.start_ms))

    def _carry_rights(self) -> None:
        """Nobody gets back a password, role, token or patient that has been taken from them."""
        backup = self._backup
        held = {(row.name, row.created_ms): row.id for row in backup.execute(_ACCOUNTS)}
        # Only where the newer log shows a change: otherwise the backup's may be the later state.
        changed = set(backup.scalars(select(_newer.c.account).distinct()))
        changed |= {entry.detail.rpartition(", ")[0] for entry in self._logged("changed account")}
        working = {row.secret_hash for row in self._fetch(_SECRETS)}
        for account in list(self._fetch(_ACCOUNTS)):
            number = held.get((account.name, account.created_ms))
            if number is None:
                self.changes.accounts.append(account.name)
            elif account.name in changed:
                values = {"role": account.role, "password_hash": account.password_hash, "disabled": account.disabled}
                backup.execute(update(accounts).filter_by(id=number).values(values))
                for secret in set(backup.scalars(_SECRETS.filter_by(account_id=number))) - working:
                    backup.execute(delete(credentials).filter_by(secret_hash=secret))
        last_word = {}
        about_access = select(_newer).where(_newer.c.action.in_(["gave access", "withdrew access"]))
        for entry in backup.execute(about_access.order_by(_newer.c.at_ms, _newer.c.id)):
            last_word[entry.detail, entry.patient_id] = entry.action
        for (name, patient_id), action in last_word.items():
            if action == "withdrew access":
                theirs = care_links.c.account_id.in_(select(accounts.c.id).filter_by(name=name))
                backup.execute(delete(care_links).where(theirs, care_links.c.patient_id == patient_id))
