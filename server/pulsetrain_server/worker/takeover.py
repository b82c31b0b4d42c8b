"""Frees the nodes that a frozen process holds. It has a thread of its own, since any other may be waiting for one."""

import threading

from pulsetrain_server.runtime.logs import Outage, log
from pulsetrain_server.store.database import FROZEN_S, Database

_EVERY_S = 1


def take_over(db: Database, stopping: threading.Event) -> None:
    outage = Outage("the watch for frozen processes")
    while not stopping.wait(_EVERY_S):
        with outage.attempt("takeover"):
            if ended := db.end_frozen():
                log.warning("ended %d transactions whose process had not moved for %d s", ended, FROZEN_S)
