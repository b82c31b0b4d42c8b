"""What to tell a node. Commands are not acknowledged: each is repeated until the node's messages show it."""

from collections.abc import Iterator
from zlib import crc32

from sqlalchemy import insert

from pulsetrain_firmware.protocol import bodies, wire
from pulsetrain_reconstructor.decoding.decoder import Piece
from pulsetrain_reconstructor.dictionary import Dictionary
from pulsetrain_reconstructor.paper.profiles import FIRST_SENT
from pulsetrain_reconstructor.paper.settings import Recipe, recipe_for
from pulsetrain_server.runtime import metrics
from pulsetrain_server.store.pieces import Rebuilder
from pulsetrain_server.store.rows import NodeRow, PatientStream, StreamRow
from pulsetrain_server.store.schema import dictionaries
from pulsetrain_server.store.state import NodeState, StreamState
from pulsetrain_server.worker.batch import Batch

WATCH_S = 30
_REPEAT_MS = {wire.SETTINGS: 5000, wire.DICTIONARY: 5000, wire.WATCH: 2000, wire.TRAIN: 25_000}
_NAMES = {wire.SETTINGS: "settings", wire.DICTIONARY: "dictionary", wire.WATCH: "watch", wire.TRAIN: "train"}
_RENEW_WATCH_MS = 10_000
_REFINE_REPEAT_MS = 5000
_REFINE_TRIES = 3
_MOST_REQUESTS = 24
_LEARNING_MS = 60_000  # from the end of a training to its dictionary, before another is asked for


def hear(node: NodeRow, message: wire.Message, received_ms: int) -> bool:
    """Note what a message shows of its node. False, with nothing changed, unless it is the newest so far."""
    state = node.state
    if (message.boot, message.sequence) <= (state.get("boot", -1), state.get("sequence", 0)):
        return False
    if message.boot != state.get("boot"):
        state.update({"boot": message.boot, "dictionary": None, "live": False, "told": {}, "position": 0})
        state.pop("recipe", None)
    state.update({"sequence": message.sequence, "stream": message.stream})
    if message.kind not in (wire.REFINED, wire.GONE):
        state.update({"quality": message.quality, "position": message.first + message.count})
        state["bound_uv"] = message.bound_uv
    if message.signal:
        state["signal"] = message.signal.pack().hex()
    if message.kind in FIRST_SENT:
        state["dictionary"] = message.dictionary if message.kind == wire.SIGNAL else None
        state["live"] = bool(message.flags & wire.LIVE)
    node.seen_ms = received_ms
    return True


def hear_profile(node: NodeRow, message: wire.Message, pieces: list[Piece], recipe: Recipe | None) -> None:
    """After a node's newest samples. It sends exact ones in either profile."""
    if recipe:
        node.state["recipe"] = list(recipe)
    elif message.bound_uv:
        if message.quality == wire.LOSSLESS or any(piece.summary.quality != wire.LOSSLESS for piece in pieces):
            node.state["recipe"] = []
        node.state.setdefault("recipe", [])


def ask_again(state: StreamState, boot: int, first: int, count: int, quality: int) -> None:
    """Add a request for samples at a finer quality to a stream's state."""
    requests = state.setdefault("requests", [])
    if all(request["what"] != [boot, first, count, quality] for request in requests):
        requests.append({"what": [boot, first, count, quality], "asked_ms": 0, "tries": 0})
        del requests[:-_MOST_REQUESTS]


def note_answer(stream: StreamRow, message: wire.Message) -> None:
    for request in stream.state.get("requests", ()):
        boot, first, count, quality = request["what"]
        fine_enough = message.kind == wire.GONE or message.quality <= quality
        if boot == message.boot and first <= message.first < first + count and fine_enough:
            request["tries"] = _REFINE_TRIES


def replace_lost_dictionary(batch: Batch, stream: StreamRow, signal: wire.SignalFormat, number: int) -> None:
    """After a restore a node may hold a dictionary that the backup lacks. Give it an empty one and retrain."""
    if stream.dictionary > number or stream.last_dictionary >= 1 << 29 or number >= 1 << 29:
        return
    stream.dictionary = stream.last_dictionary = max(number, stream.last_dictionary) + 1
    body = bytes(wire.varints(stream.dictionary)) + signal.pack() + bytes([0, 0, 1])
    row = {"stream_id": stream.id, "number": stream.dictionary, "created_ms": batch.now}
    batch.connection.execute(insert(dictionaries), row | {"data": Dictionary(signal, body).to_bytes()})
    stream.state["retrain"] = True


def commands(batch: Batch, rebuilder: Rebuilder, node: NodeRow, interval_s: int) -> list[tuple[str, bytes]]:
    """The topic and payload of each command that is due."""
    state, stream = node.state, batch.active.get(node.id)
    if node.key is None or "boot" not in state:
        return []
    due = []
    for kind, body in _wanted(batch, rebuilder, state, stream, interval_s):
        checksum, told_ms = state["told"].get(_NAMES[kind], (0, 0))
        if checksum != crc32(body) or batch.now - told_ms >= _REPEAT_MS[kind]:
            state["told"][_NAMES[kind]] = (crc32(body), batch.now)
            metrics.commands.labels(_NAMES[kind]).inc()
            due.append((kind, body))
    if stream:
        due += [(wire.REFINE, body) for body in _refinements(state, stream, batch.now)]
    sealed = []
    for kind, body in due:
        node.last_command += 1
        command = wire.Message(kind, state["stream"], state["boot"], node.last_command, body)
        sealed.append((wire.downlink_topic(node.name), wire.seal(node.key, command)))
    return sealed


def _wanted(
    batch: Batch, rebuilder: Rebuilder, state: NodeState, stream: PatientStream | None, interval_s: int
) -> Iterator[tuple[int, bytes]]:
    number, quality = (stream.number, stream.quality) if stream else (0, wire.DEFAULT_QUALITY)
    # No message shows the interval, so one that is not the default is told again at every boot.
    retimed = state.get("interval_s", bodies.DEFAULT_INTERVAL_S) != interval_s
    retimed |= interval_s != bodies.DEFAULT_INTERVAL_S and "settings" not in state["told"]
    most_uv = stream.bound_uv if stream else wire.MAX_BOUND_UV
    rebound = state.get("bound_uv", 0) not in (0, wire.bound_for(quality, most_uv))
    recipe = _recipe(stream) if stream else None
    switched = "recipe" in state and state["recipe"] != list(recipe or ())
    if state["stream"] != number or (stream and (state.get("quality") != quality or retimed or rebound or switched)):
        state["interval_s"] = interval_s
        yield (
            wire.SETTINGS,
            bodies.Settings(number, quality, interval_s, most_uv, recipe.pack() if recipe else b"").pack(),
        )
    if not stream or state["stream"] != number:
        return
    behind = state["dictionary"] is not None and state["dictionary"] < stream.dictionary
    dictionary = rebuilder.dictionary(batch.connection, stream.id, stream.dictionary) if behind else None
    if isinstance(dictionary, Dictionary):
        yield wire.DICTIONARY, dictionary.for_node()
    untrained = stream.paper and not recipe and "recipe" in state
    if stream.state.get("retrain") or (untrained and batch.now - stream.state.get("training_ms", 0) > _LEARNING_MS):
        yield wire.TRAIN, bodies.pack_number(bodies.TRAINING_S)
    renew = not state["live"] or batch.now - state["told"].get("watch", (0, 0))[1] >= _RENEW_WATCH_MS
    if stream.watched_until_ms > batch.now and renew:
        yield wire.WATCH, bodies.pack_number(WATCH_S)


def _recipe(stream: PatientStream) -> Recipe | None:
    """None in the stream profile, which a node keeps until the patient has a dictionary of the chosen Ψ."""
    paper, (psi, number) = stream.paper, stream.state.get("paper", ("", 0))
    return recipe_for(paper, number) if paper and paper.dictionary == psi else None


def _refinements(state: NodeState, stream: StreamRow, now: int) -> Iterator[bytes]:
    oldest_held = state["position"] - state.get("ring_samples", 0)
    kept = []
    for request in stream.state.get("requests", ()):
        boot, first, count, quality = request["what"]
        if boot != state["boot"] or first + count <= oldest_held:
            continue
        kept.append(request)
        if request["tries"] < _REFINE_TRIES and now - request["asked_ms"] >= _REFINE_REPEAT_MS:
            request.update({"tries": request["tries"] + 1, "asked_ms": now})
            metrics.commands.labels("refine").inc()
            yield bodies.pack_refine(first, count, quality)
    stream.state["requests"] = kept
