"""Warns of low disk space, and keeps ready what lets people log in and read on a full disk."""

import threading

from pulsetrain_server.api import audit
from pulsetrain_server.runtime import disk, metrics
from pulsetrain_server.runtime.logs import Outage, log
from pulsetrain_server.runtime.settings import Settings
from pulsetrain_server.store import low_disk
from pulsetrain_server.store.database import Database

EVERY_S = 5


def watch_disk(db: Database, settings: Settings, stopping: threading.Event) -> None:
    folder, was_low = settings.data_dir, False
    alarm, access_log = Outage("the alarm of low disk space"), Outage("the access log")
    while not stopping.is_set():
        with alarm.attempt("disk"):
            low = disk.is_low(folder)
            metrics.disk_low.set(low)
            if low and not was_low:
                log.error("disk space is low in %s; once it is full, no ECG is stored and nobody is watched", folder)
            elif was_low and not low:
                log.warning("disk space is no longer low")
            was_low = low
            if db.file:
                disk.hold_reserve(folder)
            if low:
                low_disk.report(db)
        if "web" in settings.roles:
            with access_log.attempt("disk"):
                audit.catch_up(db)
        stopping.wait(EVERY_S)
