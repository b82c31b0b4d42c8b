"""What a message says: a priority and a link, and who and what only for a recipient who is trusted with that."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from pulsetrain_server.notifier.sending import Message
from pulsetrain_server.store import outbox

_MOST_LINKS = 10
# The most urgent first.
_LEVELS = {
    "red": "failure",
    outbox.UNWATCHED: "failure",
    outbox.HELD_RED: "failure",
    "yellow": "warning",
    outbox.HELD: "warning",
    outbox.DISK_LOW: "warning",
    "technical": "info",
    outbox.WATCHED: "success",
    outbox.TEST: "info",
}
_OF_THE_SERVER = {
    outbox.UNWATCHED: ("nobody is being watched", "The server has a fault. No alarm can be raised until it is mended."),
    outbox.WATCHED: ("patients are being watched again", "The server works again. Alarms may now come in late."),
    outbox.HELD: ("ECG under nobody", "A node has sent ECG whose patient is in doubt. An admin must say whose it is."),
    outbox.HELD_RED: ("red alarm under nobody", "ECG whose patient is in doubt shows a red alarm. See the Nodes page."),
    outbox.DISK_LOW: ("disk space is low", "The server's disk is nearly full. Once it is, nobody is watched."),
    outbox.TEST: ("test message", "This is a test. Alarms will reach you this way."),
}
_KINDS = {
    "vf": "ventricular fibrillation",
    "vt": "ventricular tachycardia",
    "svt": "supraventricular tachycardia",
    "af": "atrial fibrillation",
    "rate-high": "high rate",
    "rate-low": "low rate",
    "no-beats": "no recognisable beats",
    "unreadable": "unreadable signal",
    "silent": "node silent",
}


def of_the_server(subject: str, viewer: str) -> Message:
    title, text = _OF_THE_SERVER[subject]
    return Message(f"Pulsetrain: {title}", f"{text}\n{viewer}/", _LEVELS[subject])


def compose(recipient: Row[Any], due: Sequence[Row[Any]]) -> Message:
    """All that is due for one recipient is one message."""
    parts = []
    for subject in _LEVELS:
        rows = list({row.notice_id: row for row in due if row.subject == subject}.values())
        if rows and subject in _OF_THE_SERVER:
            parts.append(of_the_server(subject, recipient.viewer))
        elif rows:
            parts.append(_of_alarms(recipient, subject, rows))
    return parts[0]._replace(body="\n\n".join(part.body for part in parts))


def _of_alarms(recipient: Row[Any], priority: str, rows: Sequence[Row[Any]]) -> Message:
    what = f"{priority} alarm" if len(rows) == 1 else f"{len(rows)} {priority} alarms"
    lines = [f"{what.capitalize()}, {'still ' if recipient.after_s else ''}not acknowledged."]
    for row in rows[:_MOST_LINKS]:
        if recipient.details:
            who = f"{row.name} ({row.reference})" if row.reference else row.name
            lines.append(f"{who}: {_KINDS.get(row.kind, row.kind)}")
        lines.append(f"{recipient.viewer}/#/notices/{row.notice_id}")
    if len(rows) > _MOST_LINKS:
        lines.append(f"The rest: {recipient.viewer}/#/notices")
    return Message(f"Pulsetrain: {what}", "\n".join(lines), _LEVELS[priority])
