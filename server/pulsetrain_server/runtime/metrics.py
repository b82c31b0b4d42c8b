"""This process's Prometheus metrics. No label names a patient or a node."""

from prometheus_client import Counter, Gauge, Histogram

stored = Counter("pulsetrain_messages_stored", "Messages committed to the inbox")
refused = Counter("pulsetrain_messages_refused", "Messages dropped without an acknowledgement", ["reason"])
handled = Counter("pulsetrain_messages_handled", "Messages taken from the inbox", ["outcome"])
commands = Counter("pulsetrain_commands", "Commands sent to nodes", ["kind"])
trainings = Counter("pulsetrain_trainings", "Trainings run", ["outcome"])
notices = Counter("pulsetrain_notices", "Notices raised", ["kind"])
notifications = Counter("pulsetrain_notifications", "Messages to recipients of alarms", ["outcome"])
unwatched = Gauge("pulsetrain_unwatched", "1 while there are patients and nobody is being watched")
failures = Counter("pulsetrain_failures", "Steps that failed and will be tried again", ["part"])
viewable = Histogram(
    "pulsetrain_viewable_seconds",
    "From a signal message's arrival to the commit of its rebuilt and scored form, backlogs apart",
    buckets=(0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 15, 20, 30, 60, 300),
)
backlog = Gauge("pulsetrain_backlog", "Jobs that wait in the database, for all workers", ["queue"])
connected = Gauge("pulsetrain_broker_connected", "1 while this part is connected to the broker", ["part"])
disk_free = Gauge("pulsetrain_disk_free_bytes", "Free space on the data folder's disk")
disk_low = Gauge("pulsetrain_disk_low", "1 while that space is low")
