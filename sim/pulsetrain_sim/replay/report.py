"""What a replay cost and how good its result is, measured against the original."""

import math
from hashlib import sha256
from typing import Any

import numpy as np

from pulsetrain_firmware.protocol import wire
from pulsetrain_reconstructor.decoding.quality import LARGEST_PRD
from pulsetrain_reconstructor.paper.profile import frame_prds
from pulsetrain_reconstructor.paper.settings import Paper
from pulsetrain_recordings.recording import Recording
from pulsetrain_recordings.samples import blocks, release
from pulsetrain_sim import measures
from pulsetrain_sim.node.feeding import signal_format
from pulsetrain_sim.replay.play import Replayed

_GAPS_SHOWN = 5


def report(original: Recording, replayed: Replayed, quality: int, runtime: str) -> dict[str, Any]:
    """The figures of `pulsetrain replay --json`, which docs/replay.md describes."""
    rebuilt, signal = replayed.rebuilt, signal_format(original)
    kinds = [wire.unpack(message).kind for message in replayed.messages]
    # A status holds the time of day, so it alone differs between two runs.
    sent = [
        data for data, kind in zip(replayed.messages, kinds, strict=True) if kind < wire.ACK and kind != wire.STATUS
    ]
    windows = measures.true_windows(original, rebuilt)
    settled = [window for window in windows if window.start_s >= measures.SETTLING_S]
    estimates = [window for window in rebuilt.windows if window.start_s >= measures.SETTLING_S]
    missed = {window.start_s for window in windows if not measures.passes(window, quality)}
    bounds = [window.bound_uv for window in rebuilt.windows if window.bound_uv is not None]
    flagged = {window.start_s for window in rebuilt.windows if window.flagged}
    return {
        "record": original.name,
        "channel": original.channel,
        "synthetic": original.synthetic,
        "fs": original.fs,
        "samples": len(original.mv),
        "seconds": original.seconds,
        "runtime": runtime,
        "quality": quality / 10,
        "cr": measures.compression_ratio(replayed.messages, signal),
        **_errors(original, rebuilt, 0),
        **_window_means(windows, rebuilt.windows),
        "settled": {
            **_errors(original, rebuilt, math.ceil(measures.SETTLING_S * original.fs)),
            **_window_means(settled, estimates),
        },
        "windows": len(windows),
        "windows_missed": len(missed),
        "windows_flagged": len(flagged),
        "windows_missed_unflagged": len(missed - flagged),
        "bound_uv": max(bounds, default=None),
        "window_bounds_uv": [window.bound_uv for window in rebuilt.windows],
        "worst_error_uv": measures.worst_error_uv(original, rebuilt),
        "gaps": [
            {"start_s": gap.first / original.fs, "seconds": gap.count / original.fs, "cause": gap.cause}
            for gap in rebuilt.gaps
        ],
        "samples_lost": _lost(original, rebuilt),
        "messages": len(kinds),
        "bytes": sum(len(message) + wire.TAG_BYTES for message in replayed.messages),
        "dictionaries": kinds.count(wire.DICTIONARY),
        "refinements": kinds.count(wire.REFINED),
        "uplink_sha256": sha256(b"".join(sent)).hexdigest(),
    }


def paper_report(original: Recording, replayed: Replayed, paper: Paper) -> dict[str, Any]:
    """What the paper profile adds, or takes differently. A frame's PRD is the paper's measure."""
    first = math.ceil(measures.SETTLING_S * original.fs)
    means = {}
    for decoder, (starts, mv) in replayed.frames.items():
        true = original.mv[starts[:, None] + np.arange(mv.shape[1])]
        means[decoder] = float(frame_prds(true, mv).mean()) if len(starts) else None
    return {
        "profile": "paper",
        "nominal_cr": paper.ratio,
        "dictionary": paper.dictionary,
        "decoder": paper.decoder,
        "frames": len(replayed.frames[paper.decoder].starts),
        "frame_prd": means,
        **_errors(original, replayed.rebuilt, first),
        "whole": _errors(original, replayed.rebuilt, 0),
        "bound_uv": None,
        "samples_in_no_frame": _lost(original, replayed.rebuilt),
    }


def describe(figures: dict[str, Any]) -> str:
    """The report for a person to read."""
    minutes, seconds = divmod(round(figures["seconds"]), 60)
    target = f"PRDN {figures['quality']:g}" if figures["quality"] else "lossless"
    ratio = f"{figures['cr']:.2f}" if figures["cr"] else "none: it is measured after the first 3 minutes"
    bound = "no bound" if figures["bound_uv"] is None else f"a bound of {figures['bound_uv']} µV"
    lines = [
        f"Record       {figures['record']}, {figures['channel']}{' (synthetic)' * figures['synthetic']}: "
        f"{minutes} min {seconds} s at {figures['fs']:g} Hz, on {figures['runtime']}",
        f"CR           {ratio}",
        f"Exchanged    {figures['bytes']:,} bytes in {figures['messages']:,} messages; "
        f"dictionaries: {figures['dictionaries']}, refinements: {figures['refinements']}",
        f"Windows      {figures['windows'] - figures['windows_missed']:,} of {figures['windows']:,} meet the "
        f"target ({target}); the server flagged {figures['windows_flagged']:,}",
        f"Samples      {figures['samples']:,}, of which {figures['samples_lost']:,} lost on the way",
        f"Worst sample {figures['worst_error_uv']:.0f} µV off; the server states {bound}",
        f"Gaps         {len(figures['gaps']) or 'none'}",
    ]
    if "frames" in figures:
        plain, improved = map(_cell, figures["frame_prd"].values())
        lines[1:1] = [
            "Profile      paper: nominal {nominal_cr}, {dictionary}, {decoder} OMP; {frames:,} frames".format(
                **figures
            ),
            f"Frame PRD    plain OMP {plain}, improved {improved}",
        ]
    for gap in figures["gaps"][:_GAPS_SHOWN]:
        lines.append(f"{'':13}at {gap['start_s']:.1f} s for {gap['seconds']:.3f} s: {gap['cause']}")
    if len(figures["gaps"]) > _GAPS_SHOWN:
        lines.append(f"{'':13}--json lists them all")
    parts = {"whole record": figures | figures.get("whole", {})}
    if figures["settled"]["prd"] is not None:
        parts["after 3 minutes"] = figures["settled"]
    lines += ["", f"{'':34}" + "".join(f"{title:>18}" for title in parts)]
    lines.append(f"{'per cent':34}" + f"{'PRD':>11}{'PRDN':>7}" * len(parts))
    for title, prefix in (
        ("True, against the original", ""),
        ("True, mean of the windows", "window_"),
        ("Server's estimate of that mean", "estimated_"),
    ):
        cells = (f"{_cell(part[prefix + 'prd']):>11}{_cell(part[prefix + 'prdn']):>7}" for part in parts.values())
        lines.append(f"{title:34}" + "".join(cells))
    return "\n".join(lines)


def _cell(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _window_means(true: Any, estimated: Any) -> dict[str, float | None]:
    return {
        f"{prefix}_{name}": float(np.mean([getattr(window, name) for window in windows])) if windows else None
        for prefix, windows in (("window", true), ("estimated", estimated))
        for name in ("prd", "prdn")
    }


def _errors(original: Recording, rebuilt: Recording, first: int) -> dict[str, float | None]:
    """PRD and PRDN from `first` on, summed block by block so that a day's record needs little memory."""
    count = total = energy = wrong = 0.0
    for offset, block in blocks(original.mv[first:]):
        error = block.astype(np.float64) - rebuilt.mv[first + offset :][: len(block)]
        present = ~np.isnan(error)
        x = block[present].astype(np.float64)
        count, total, energy = count + len(x), total + x.sum(), energy + float(x @ x)
        wrong += np.square(error[present]).sum()
        release(rebuilt.mv)
    if not count:
        return {"prd": None, "prdn": None}
    return {"prd": _percent(wrong, energy), "prdn": _percent(wrong, energy - total**2 / count)}


def _percent(wrong: float, energy: float) -> float:
    if not wrong:
        return 0.0
    return min(LARGEST_PRD, 100 * math.sqrt(wrong / energy)) if energy > 0 else LARGEST_PRD


def _lost(original: Recording, rebuilt: Recording) -> int:
    lost = 0
    for gap in rebuilt.gaps:
        for _, block in blocks(original.mv[gap.first : gap.first + gap.count]):
            lost += int(np.count_nonzero(~np.isnan(block)))
    return lost
