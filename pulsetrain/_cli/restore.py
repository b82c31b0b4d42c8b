"""`pulsetrain restore`: bring a backup back, and say what that costs."""

import argparse
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrain._cli._settings import STORAGE, add_settings_arguments, settings_from

if TYPE_CHECKING:
    from pulsetrain_server.store.backup import Restoration

_MOST_NAMED = 50


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a file made by `pulsetrain backup`")
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--replace", action="store_true", help="replace a database that is in use; without it, see what that would lose"
    )
    what.add_argument("--tls-only", action="store_true", help="bring back the TLS authority, and leave the database")
    add_settings_arguments(parser, STORAGE)


def run(args: argparse.Namespace) -> None:
    from pulsetrain_server.runtime.errors import ConflictError
    from pulsetrain_server.store.backup import UnconfirmedError, restore, restore_authority

    if args.tls_only:
        print(restore_authority(settings_from(args), args.file))
        return
    try:
        done = restore(settings_from(args), args.file, args.replace)
    except UnconfirmedError as refusal:
        lines = (str(refusal), *_report(refusal.plan, "Would be lost", "Would stay"), "Nothing has been changed.")
        raise ConflictError("\n".join(lines)) from None
    print(f"Restored {args.file}; patients: {done.patients:,}", *_report(done, "Lost", "Stays"), sep="\n")


def _report(done: "Restoration", lost_heading: str, kept_heading: str) -> Iterator[str]:
    changes = done.changes
    yield f"The backup was made at {_time(done.made_ms)}."
    ecg = timedelta(seconds=sum(changes.ecg_ms.values()) // 1000)
    lost: dict[str, Sequence[object]] = {
        "patients": [f"{number} {name!r}" for number, name in changes.patients.items()],
        "open notices": [f"{kind} of patient {number} at {_time(ms)}" for number, kind, ms in changes.open_notices],
        f"{ecg} of ECG, with its notices, of patients": sorted(changes.ecg_ms),
        "accounts": changes.accounts,
    }
    kept: dict[str, Sequence[object]] = {
        "erased patients": changes.erased,
        "ended monitoring of patients": changes.ended,
        "revoked nodes": changes.revoked,
        "newer nodes, now with no patient": changes.enrolled,
    }
    if not done.blind:
        yield f"{lost_heading}:"
        yield from _listed(lost)
        yield "  any other change since the backup, such as to a patient's settings"
    if changes.log_entries or any(kept.values()):
        yield f"{kept_heading} as now:"
        yield from _listed(kept)
        yield from [f"  newer entries of the access log ({changes.log_entries:,})"] * bool(changes.log_entries)
    if done.unread:
        yield f"These tables are damaged and could not be read to the end: {', '.join(sorted(done.unread))}."
    if done.unread or done.blind:
        yield "Not all that happened since the backup is known."
        yield "Check who wears each node, and who has been erased or has lost access since."
    if done.kept and done.damaged:
        yield f"The damaged database is kept in {done.kept}. Erasing does not reach it, so delete it when you can."
    elif done.kept:
        yield f"The replaced database is kept as a backup, which `pulsetrain restore` takes: {done.kept}"
    if done.tls:
        yield done.tls


def _listed(groups: dict[str, Sequence[object]]) -> Iterator[str]:
    for what, items in groups.items():
        if items:
            more = f", and {len(items) - _MOST_NAMED:,} more" * (len(items) > _MOST_NAMED)
            yield f"  {what} ({len(items):,}): {', '.join(map(str, items[:_MOST_NAMED]))}{more}"


def _time(ms: int) -> str:
    return f"{datetime.fromtimestamp(ms / 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"
