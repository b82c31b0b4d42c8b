"""What is counted for a record, so that records can be pooled: totals are divided only at the end."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.framing import SHIFTS, shift_at
from pulsetrain_reconstructor.paper.settings import Paper
from pulsetrain_recordings.recording import WINDOW_S, Recording
from pulsetrain_sim import measures, playback
from pulsetrain_sim.capture import Capture
from pulsetrain_sim.evaluation import peers
from pulsetrain_sim.evaluation.beats import MATCH_S, percent, score_beats
from pulsetrain_sim.evaluation.labels import Labels
from pulsetrain_sim.evaluation.notices import LIMITS, score_notices
from pulsetrain_sim.evaluation.rhythm import score_record
from pulsetrain_sim.node import offline
from pulsetrain_sim.node.detecting import detect

COMPARED_QUALITIES = (20, 50, 90, 150)
_NODE = "n0123456789"  # as long as an enrolled node's name
_DAY_S = 86_400
_BY_WINDOW = ("prd", "prdn", "worst_error_uv")
_MILLIONTHS = 1_000_000  # counts are whole numbers


@dataclass
class Tally:
    name: str
    counts: Counter[str] = field(default_factory=Counter)
    ventricular: list[float] = field(default_factory=list)  # the error around each ventricular beat
    worst_unflagged: float = 0.0
    worst_error_uv: float = 0.0
    seconds: float = 0.0  # that the ratio is taken over
    rhythm: tuple[Counter[str], Counter[str]] | None = None  # on the original, and through the codec

    def add(self, other: "Tally") -> None:
        self.counts.update(other.counts)
        self.ventricular += other.ventricular
        self.worst_unflagged = max(self.worst_unflagged, other.worst_unflagged)
        self.worst_error_uv = max(self.worst_error_uv, other.worst_error_uv)
        self.seconds += other.seconds

    def figures(self) -> dict[str, Any]:
        counts = self.counts
        zones = sum(counts[f"shift {shift_at(index)}"] for index in range(SHIFTS))
        kinds = [(setting, kind) for setting in LIMITS for kind in ("pause", "rate_high", "rate_low")]
        return {
            "record": self.name,
            "cr": self._ratio("ours"),
            "windows": counts["windows"],
            "windows_passing": percent(counts["passing"], counts["windows"]),
            "windows_flagged": counts["flagged"],
            "worst_unflagged_prdn": self.worst_unflagged,
            "worst_error_uv": self.worst_error_uv,
            "slow_error_within": percent(counts["slow within"], counts["slow judged"]),
            "ventricular_error": float(np.median(self.ventricular)) if self.ventricular else None,
            "sensitivity": percent(counts["matched"], counts["matched"] + counts["missed"]),
            "predictivity": percent(counts["matched"], counts["matched"] + counts["false"]),
            "estimates_close": percent(counts["close"], counts["windows"]),
            "shift_shares": {shift_at(at): percent(counts[f"shift {shift_at(at)}"], zones) for at in range(SHIFTS)},
            "bytes_a_day": self._daily(counts["ours bytes"]),
            "bytes_a_day_with_mqtt": self._daily(counts["ours bytes"] + counts["mqtt bytes"]),
            "live_cr": self._ratio("live"),
            "profiles": {
                profile: {"cr": self._ratio(coder), **{name: self._mean(profile, name) for name in _BY_WINDOW}}
                for profile, coder in (("stream", "ours"), ("paper", "paper"))
                if counts[f"{profile} windows"]
            },
            "comparison": {
                "prdn": [quality / 10 for quality in COMPARED_QUALITIES],
                "ours": [self._ratio(f"ours {quality}") for quality in COMPARED_QUALITIES],
                "wavelet": [self._ratio(f"wavelet {quality}") for quality in COMPARED_QUALITIES],
                "lossless": self._ratio(f"ours {wire.LOSSLESS}"),
                "flac": self._ratio("flac"),
            },
            "notices": {
                f"{setting} {kind}": {
                    what: counts[f"{setting} {kind} {what}"] for what in ("labelled", "found", "false")
                }
                for setting, kind in kinds
            },
        }

    def _ratio(self, coder: str) -> float | None:
        size = self.counts[f"{coder} bytes"]
        return self.counts[f"{coder} bits"] / (8 * size) if size else None

    def _mean(self, profile: str, name: str) -> float:
        return self.counts[f"{profile} {name}"] / self.counts[f"{profile} windows"] / _MILLIONTHS

    def _daily(self, size: int) -> int | None:
        return round(size * _DAY_S / self.seconds) if self.seconds else None


def tally(
    recording: Recording, labels: Labels | None, quality: int, compare: bool, bound_uv: int, paper: Paper | None = None
) -> Tally:
    capture = offline.encode(recording, quality, bound_uv=bound_uv)
    rebuilt = playback.rebuild(capture)
    result = Tally(recording.name)
    _count_bits(result, "ours", capture)
    exchange = measures.exchanged(capture.messages, capture.signal)
    result.seconds = exchange.samples / recording.fs
    if exchange.samples:
        result.counts["mqtt bytes"] = sum(map(_mqtt_overhead, capture.messages[-exchange.messages :]))
    _count_quality(result, recording, rebuilt, quality)
    for piece in playback.pieces(capture):
        result.counts.update({f"shift {shift_at(index)}": int(zones) for index, zones in enumerate(piece.shifts)})
    if labels is not None and rebuilt.beats is not None:
        if len(true := labels.beats[labels.beats < len(recording.mv)]):
            result.counts.update(score_beats(true, rebuilt.beats, recording.fs, labels.flutter)._asdict())
            result.counts.update(score_notices(rebuilt, labels))
        original = replace(recording, beats=detect(recording))
        result.rhythm = score_record(original, labels), score_record(rebuilt, labels)
        reach, first = round(MATCH_S * recording.fs), measures.SETTLING_S * recording.fs
        around = (slice(at - reach, at + reach + 1) for at in labels.ventricular if first <= at < len(recording.mv))
        result.ventricular = [measures.prdn(recording.mv[span], rebuilt.mv[span]) for span in around]
    _count_profile(result, "stream", recording, rebuilt)
    if paper and exchange.samples:
        framed = offline.encode(recording, paper=paper)
        _count_bits(result, "paper", framed)
        _count_profile(result, "paper", recording, playback.rebuild(framed))
    if compare and exchange.samples:
        _compare(result, recording, capture, quality, bound_uv)
    return result


def _count_bits(result: Tally, coder: str, capture: Capture) -> None:
    exchange = measures.exchanged(capture.messages, capture.signal)
    if exchange.samples:
        result.counts.update(
            {f"{coder} bits": exchange.samples * capture.signal.bits, f"{coder} bytes": exchange.bytes}
        )


def _count_profile(result: Tally, profile: str, recording: Recording, rebuilt: Recording) -> None:
    """True figures of each window after training, flagged or not."""
    for window in measures.true_windows(recording, rebuilt):
        if window.start_s >= measures.SETTLING_S:
            span = slice(
                math.ceil(window.start_s * recording.fs), math.ceil((window.start_s + WINDOW_S) * recording.fs)
            )
            figures = (window.prd, window.prdn, 1000 * np.nanmax(np.abs(recording.mv[span] - rebuilt.mv[span])))
            result.counts[f"{profile} windows"] += 1
            for name, value in zip(_BY_WINDOW, figures, strict=True):
                result.counts[f"{profile} {name}"] += round(_MILLIONTHS * float(value))


def _mqtt_overhead(data: bytes) -> int:
    """A PUBLISH at QoS 0: its type, its length, and the topic with that one's length."""
    topic = wire.uplink_topic(_NODE) if wire.unpack(data).kind < wire.ACK else wire.downlink_topic(_NODE)
    return 1 + len(wire.varints(2 + len(topic) + len(data) + wire.TAG_BYTES)) + 2 + len(topic)


def _count_quality(result: Tally, recording: Recording, rebuilt: Recording, quality: int) -> None:
    estimates = {window.start_s: window for window in rebuilt.windows}
    for true in measures.true_windows(recording, rebuilt):
        estimate, passing = estimates[true.start_s], measures.passes(true, quality)
        close = abs(estimate.prdn - true.prdn) <= max(1, 0.3 * true.prdn)
        result.counts.update(windows=1, passing=int(passing), flagged=int(estimate.flagged), close=int(close))
        if not estimate.flagged and (true.prdn <= quality / 10 or not passing):
            result.worst_unflagged = max(result.worst_unflagged, true.prdn)
    result.worst_error_uv = measures.worst_error_uv(recording, rebuilt)
    slow = measures.slow_error(recording.mv, rebuilt.mv, recording.fs)
    result.counts["slow within"] = int((slow <= measures.SLOW_LIMIT_MV).sum())
    result.counts["slow judged"] = int((~np.isnan(slow)).sum())


def _compare(result: Tally, recording: Recording, capture: Capture, quality: int, bound_uv: int) -> None:
    encode = partial(offline.encode, recording, bound_uv=bound_uv)
    _count_bits(result, "live", encode(quality, live=True))
    bits = recording.bits * int((~np.isnan(recording.mv[round(measures.SETTLING_S * recording.fs) :])).sum())
    result.counts.update({"flac bits": bits, "flac bytes": peers.flac_bytes(recording)})
    for other in (*COMPARED_QUALITIES, wire.LOSSLESS):
        _count_bits(result, f"ours {other}", capture if other == quality else encode(other))
        if other:
            size = peers.wavelet_bytes(recording, other / 10)
            result.counts.update({f"wavelet {other} bits": bits, f"wavelet {other} bytes": size})
