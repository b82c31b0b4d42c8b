"""Every table. Times are Unix milliseconds; `first`, `count` and `samples` count from a boot's sample 0."""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Float,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

# Only a column declared INTEGER becomes SQLite's own 64-bit row number.
Id = BigInteger().with_variant(Integer, "sqlite")


def _id() -> Column[int]:
    return Column("id", Id, primary_key=True)


def _owner(name: str, table: str, **options: Any) -> Column[int]:
    return Column(name, Id, ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, **options)


def _required(name: str, kind: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


patients = Table(
    "patients",
    metadata,
    _id(),
    _required("name", Text),
    _required("reference", Text, default=""),  # the clinic's own number or bed
    _required("synthetic", Boolean, default=False),
    _required("quality", SmallInteger),
    _required("low_bpm", SmallInteger),
    _required("high_bpm", SmallInteger),
    _required("created_ms", BigInteger),
    _required("bound_uv", SmallInteger, server_default="100"),
    _required("limits_since_ms", BigInteger, server_default="0"),  # earlier ones are in past_limits
    Column("birth_date", Text),  # YYYY-MM-DD
    Column("sex", Text),
    _required("indication", Text, server_default=""),
    _required("profile", Text, server_default="stream"),
    _required("paper_ratio", SmallInteger, server_default="8"),
    _required("paper_dictionary", Text, server_default="psi2"),
    _required("paper_decoder", Text, server_default="improved"),
    sqlite_autoincrement=True,  # an erased patient's number is never given out again
)

past_limits = Table(
    "past_limits",
    metadata,
    _owner("patient_id", "patients", primary_key=True),
    Column("until_ms", BigInteger, primary_key=True),
    _required("low_bpm", SmallInteger),
    _required("high_bpm", SmallInteger),
)

nodes = Table(
    "nodes",
    metadata,
    _id(),
    _required("name", Text, unique=True),  # its MQTT user and topic
    _required("label", Text),
    Column("key", LargeBinary),  # NULL once revoked
    _required("created_ms", BigInteger),
    Column("revoked_ms", BigInteger),
    _required("last_stream", Integer, default=0),
    _required("last_command", Integer, default=0),
    Column("seen_ms", BigInteger),
    _required("state", JSON, default={}),  # what its newest message said, and what it has been told
    sqlite_autoincrement=True,
)

streams = Table(
    "streams",
    metadata,
    _id(),
    Column("patient_id", Id, ForeignKey("patients.id", ondelete="CASCADE"), index=True),  # NULL: its ECG is held
    _owner("node_id", "nodes"),
    _required("number", Integer),  # the wire's `stream`, counted for each node
    _required("started_ms", BigInteger),
    Column("ended_ms", BigInteger),
    _required("dictionary", Integer, default=0),  # the one that the node should use
    _required("last_dictionary", Integer, default=0),
    _required("watched_until_ms", BigInteger, default=0),
    Column("seen_ms", BigInteger),
    _required("silent", Boolean, default=False),  # a notice says so
    _required("vitals", JSON, default={}),  # what the ward shows
    _required("state", JSON, default={}),  # drift, and requests still unanswered
    Index("ix_streams_node_id", "node_id", "number", unique=True),
    sqlite_autoincrement=True,
)

# Every stream's number that this database has known. It outlives an erased patient.
pairings = Table(
    "pairings",
    metadata,
    _owner("node_id", "nodes", primary_key=True),
    Column("number", Integer, primary_key=True),
    sqlite_with_rowid=False,
)

dictionaries = Table(
    "dictionaries",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("created_ms", BigInteger),
    _required("data", LargeBinary),
)

boots = Table(
    "boots",
    metadata,
    _id(),
    _owner("stream_id", "streams"),
    _required("number", Integer),
    _required("signal", LargeBinary),  # SignalFormat.pack()
    _required("lead", SmallInteger),
    _required("kept_from", BigInteger, default=0),  # retention has removed the samples before this
    _required("samples", BigInteger, default=0),  # each sample before this is in a message or in a gap
    _required("longest", Integer, default=0),  # the most samples in one message: how far back to look
    _required("start_ms", BigInteger),
    _required("end_ms", BigInteger),
    _required("readings", Integer, default=0),  # of its clock that are believed; with none, times come from arrivals
    _required("heard_sample", BigInteger, default=0),  # the promptest of the latest arrivals, by the server's clock
    _required("heard_ms", BigInteger),
    _required("clock", LargeBinary, server_default=""),  # clock.pack()
    Column("owned", BigInteger),  # only the samples before this are the stream's patient's; NULL for all
    _required("decided", BigInteger, server_default="0"),  # the rest, up to here, were given away or discarded
    _required("held_ms", BigInteger, server_default="0"),  # of signal after both
    Index("ix_boots_held_ms", "held_ms", sqlite_where=text("held_ms > 0"), postgresql_where=text("held_ms > 0")),
    Index("ix_boots_stream_id", "stream_id", "number", unique=True),
    sqlite_autoincrement=True,
)

clock_readings = Table(
    "clock_readings",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("sample", BigInteger, primary_key=True),
    _required("unix_ms", BigInteger),
    sqlite_with_rowid=False,
)

# When the samples before `sample` had reached the server. One prompt message of every five minutes.
arrivals = Table(
    "arrivals",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("sample", BigInteger, primary_key=True),
    _required("unix_ms", BigInteger),
    sqlite_with_rowid=False,
)

# What a person decided about held samples.
decisions = Table(
    "decisions",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("first", BigInteger, primary_key=True),
    _required("stop", BigInteger),
    Column("number", Integer),  # of the node's stream that has them now; NULL if they were discarded
    sqlite_with_rowid=False,
)

# The moments at which the wearer pressed the node's button.
symptoms = Table(
    "symptoms",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("sample", BigInteger, primary_key=True),
    sqlite_with_rowid=False,
)

# Ingest commits here and acknowledges. A worker moves each row on to `messages`.
inbox = Table(
    "inbox",
    metadata,
    _id(),
    _owner("node_id", "nodes"),
    _required("received_ms", BigInteger),
    _required(
        "turn_ms", BigInteger, index=True
    ),  # `received_ms`, earlier if it is pressing, and far later in a backlog
    _required("claim", BigInteger, default=0),
    _required("claimed_until_ms", BigInteger, default=0),
    _required("attempts", SmallInteger, default=0),
    _required("data", LargeBinary),  # wire.pack(); empty asks the worker to bring the node up to date
)

# The stored record. A row is written once, so pages stay full; its one index finds duplicates and ranges.
messages = Table(
    "messages",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("first", BigInteger, primary_key=True),
    Column("sequence", Integer, primary_key=True),
    Column("kind", SmallInteger, primary_key=True),
    _required("count", Integer),  # 0 if it gives no samples: a gap, or a message that does not decode
    _required("data", LargeBinary),
    Column("rebuilt", LargeBinary),  # in the paper profile, whose decoding is too slow to do at every view
)

# The scores of thirty windows in a row of fixed size, so that a week is 2,016 rows.
window_blocks = Table(
    "window_blocks",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("number", Integer, primary_key=True),
    _required("data", LargeBinary),
)

# store/rhythm.py describes these three.
tracks = Table(
    "tracks",
    metadata,
    _id(),
    _owner("boot_id", "boots"),
    _required("first", BigInteger),
    _required("stop", BigInteger),
    _required("told_from", BigInteger),  # earlier ECG was stored with no analysis, and raises no notice now
    _required("behind", Boolean, index=True),  # samples are stored beyond its stop
    Column("beats", LargeBinary),
    Column("analysis", LargeBinary),
    Index("ix_tracks_boot_id", "boot_id", "first"),
    sqlite_autoincrement=True,
)

beat_blocks = Table(
    "beat_blocks",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("first", BigInteger, primary_key=True),
    _required("data", LargeBinary),
)

episodes = Table(
    "episodes",
    metadata,
    _owner("track_id", "tracks", primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("first", BigInteger, primary_key=True),
    _owner("boot_id", "boots"),
    _required("stop", BigInteger),
    _required("value", Float),
    _required("beats", Integer),
    _required("lasting", Boolean),
    Index("ix_episodes_boot_id", "boot_id", "stop"),
)

# store/corrections.py describes these two.
corrections = Table(
    "corrections",
    metadata,
    _id(),
    _owner("boot_id", "boots", index=True),
    _required("first", BigInteger),
    _required("last", BigInteger),
    _required("found", Text),  # the beats' label until then, or the episode's kind
    _required("verdict", Text),  # their new label; or confirmed or dismissed
    _required("beats", Integer),  # 0 for an episode
    _required("account", Text),
    _required("made_ms", BigInteger),
    sqlite_autoincrement=True,
)

relabelled = Table(
    "relabelled",
    metadata,
    _owner("correction_id", "corrections", primary_key=True),
    Column("first", BigInteger, primary_key=True),
    _required("last", BigInteger),
    _required("data", LargeBinary),
)

bookmarks = Table(
    "bookmarks",
    metadata,
    _id(),
    _owner("boot_id", "boots", index=True),
    _required("sample", BigInteger),
    _required("note", Text),
    _required("account", Text),
    _required("made_ms", BigInteger),
    sqlite_autoincrement=True,
)

# A patient's newest is the one that stands.
conclusions = Table(
    "conclusions",
    metadata,
    _id(),
    _owner("patient_id", "patients", index=True),
    _required("text", Text),
    _required("account", Text),
    _required("made_ms", BigInteger),
    sqlite_autoincrement=True,
)

# Exactly the samples before boots.samples that no message holds.
gaps = Table(
    "gaps",
    metadata,
    _owner("boot_id", "boots", primary_key=True),
    Column("stop", BigInteger, primary_key=True),
    _required("first", BigInteger),
    _required("cause", Text),
)

trainings = Table(
    "trainings",
    metadata,
    _id(),
    _owner("boot_id", "boots", index=True),
    _required("first", BigInteger),
    _required("count", Integer),
    _required("created_ms", BigInteger),
    _required("claim", BigInteger, default=0),
    _required("claimed_until_ms", BigInteger, default=0),
    _required("attempts", SmallInteger, default=0),
)

notices = Table(
    "notices",
    metadata,
    _id(),
    _owner("patient_id", "patients"),
    _owner("stream_id", "streams", index=True),
    Column("boot_id", Id, ForeignKey("boots.id", ondelete="CASCADE")),
    _required("kind", Text),
    Column("first", BigInteger),
    Column("stop", BigInteger),
    _required("start_ms", BigInteger),
    _required("end_ms", BigInteger),
    Column("value", Float),
    _required("raised_ms", BigInteger),
    Column("acknowledged_ms", BigInteger),
    Column("acknowledged_by", Text),
    _required("note", Text, default=""),
    # From its episodes. With no boot, as for a silent node, samples are milliseconds since the stream began.
    _required("priority", SmallInteger, server_default="3"),  # of the worst
    Column("holding", SmallInteger),  # the priority of the latest, until that is seen to end
    _required("course", Text, server_default="ended"),  # ongoing, unknown or ended
    _required("repeats", Integer, server_default="1"),  # 0 once withdrawn
    _required("total_s", Float, server_default="0"),
    _required("beats", Integer, server_default="0"),  # of the worst, as `value` is
    Column("worst_first", BigInteger),
    Column("worst_stop", BigInteger),
    Column("latest_first", BigInteger),
    _required("learned_ms", BigInteger, server_default="0"),  # when it last gained an episode
    _required("sounded_ms", BigInteger, server_default="0"),
    Column("again", Text),  # why it sounded again
    Column("seen_value", Float),  # `value` and `total_s` as they were acknowledged
    Column("seen_s", Float),
    _required("earlier", JSON, server_default="[]"),  # acknowledgements from before it sounded again
    Index("ix_notices_patient_id", "patient_id", "start_ms"),
    Index("ix_notices_boot_id", "boot_id", "stop"),
    Index("ix_notices_acknowledged_ms", "acknowledged_ms", "priority", "sounded_ms", "patient_id"),
    Index("ix_notices_holding", "holding", "acknowledged_ms"),
    sqlite_autoincrement=True,
)

# What is folded into a notice.
notice_episodes = Table(
    "notice_episodes",
    metadata,
    _owner("notice_id", "notices", primary_key=True),
    Column("first", BigInteger, primary_key=True),
    _required("stop", BigInteger),
    _required("value", Float),
    _required("beats", Integer),
    _required("lasting", Boolean),
)

recipients = Table(
    "recipients",
    metadata,
    _id(),
    _required("name", Text),
    _required("url", Text),  # holds secrets
    _required("service", Text),
    _required("viewer", Text),  # where links lead
    _required("red", Boolean),
    _required("yellow", Boolean),
    _required("technical", Boolean),
    _required("details", Boolean),  # messages name the patient
    _required("after_s", Integer),
    Column("tried_ms", BigInteger),
    Column("failure", Text),
    sqlite_autoincrement=True,
)

# The outbox. A message is worded only as it is sent, so no name is kept here.
deliveries = Table(
    "deliveries",
    metadata,
    _id(),
    _owner("recipient_id", "recipients"),
    Column("notice_id", Id, ForeignKey("notices.id", ondelete="CASCADE"), index=True),
    _required("subject", Text),
    _required("created_ms", BigInteger),
    _required("due_ms", BigInteger, index=True),  # also the lease of whoever is sending it
    _required("attempts", Integer, server_default="0"),
    sqlite_autoincrement=True,
)

# When any process's worker, or ingest, was last known to work.
heartbeats = Table(
    "heartbeats",
    metadata,
    Column("part", Text, primary_key=True),
    _required("at_ms", BigInteger),
    _required("resumed_ms", BigInteger),  # the end of its last outage
)

accounts = Table(
    "accounts",
    metadata,
    _id(),
    _required("name", Text, unique=True),
    _required("role", Text),
    Column("password_hash", Text),
    _required("disabled", Boolean, default=False),
    _required("created_ms", BigInteger),
    sqlite_autoincrement=True,
)

# Sessions, API tokens and one-time log-in links. Only a hash of the secret is kept.
credentials = Table(
    "credentials",
    metadata,
    _id(),
    _owner("account_id", "accounts", index=True),
    _required("kind", Text),
    _required("secret_hash", Text, unique=True),
    _required("label", Text, default=""),
    _required("created_ms", BigInteger),
    Column("used_ms", BigInteger),
    Column("expires_ms", BigInteger),
    sqlite_autoincrement=True,
)

login_attempts = Table(
    "login_attempts",
    metadata,
    _id(),
    _required("subject", Text),  # an account's name or a client's address
    _required("at_ms", BigInteger),
    Index("ix_login_attempts_subject", "subject", "at_ms"),
)

care_links = Table(
    "care_links",
    metadata,
    _owner("account_id", "accounts", primary_key=True),
    _owner("patient_id", "patients", primary_key=True, index=True),
)

# No foreign keys: the log outlives the accounts and patients that it names.
audit_log = Table(
    "audit_log",
    metadata,
    _id(),
    _required("at_ms", BigInteger, index=True),
    _required("account", Text),
    _required("action", Text),
    Column("patient_id", BigInteger, index=True),
    _required("detail", Text, default=""),
    _required("address", Text, default=""),
    sqlite_autoincrement=True,
)
