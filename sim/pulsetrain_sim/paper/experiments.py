"""The paper's experiments: six minutes of lead 0, a frame on each labelled beat, the first half to train."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.paper.profile import Trained, frame_prds, untrained
from pulsetrain_reconstructor.paper.sensing import Frames, Rule, cut_frames, sense
from pulsetrain_reconstructor.pursuit.momp import PURSUITS
from pulsetrain_recordings import formats
from pulsetrain_sim.paper import published

RECORDS = ("105", "103", "100", "102")
STEPS = (len(RECORDS) + 1) * len(published.RATIOS) + 2 * (len(PURSUITS) - 1)
_MINUTES = 6


class Experiments:
    def __init__(self, data: Path, rule: Rule = "percentile", step: Callable[[], object] = lambda: None) -> None:
        self.frames = {name: _halves(data, name) for name in RECORDS}
        self.figures: dict[str, Floats] = {}  # record 105's test frames as each decoder gives them
        self._rule = rule
        self._step = step
        self._trained: dict[tuple[str, str], Trained] = {}

    def run(self) -> dict[str, Any]:
        results: dict[str, Any] = {"ratios": published.RATIOS, "threshold": self._rule}
        for name in (*published.TABLES, "100", "102"):
            results[name] = self.table(name[:3], name[-3:], all_dictionaries=name in published.TABLES)
            if name in published.TABLES:
                results[name]["published"] = published.TABLES[name]
        results["claims"] = {name: _claim(results[name], claim) for name, claim in published.CLAIMS.items()}
        original = self.frames["105"][1].mv
        errors = {name: float(np.abs(rebuilt - original).mean()) for name, rebuilt in self.figures.items()}
        results["mean_error_mv"] = errors | {"published": published.FIGURE_ERRORS_MV}
        results["pursuits"] = {name: self._pursuits(name, results[name]) for name in ("105", "103")}
        return results

    def table(self, tested: str, trained_on: str, all_dictionaries: bool = False) -> dict[str, Any]:
        """Mean PRDs, one for each ratio, by decoder."""
        frames, rows = self.frames[tested][1], []
        for ratio in published.RATIOS:
            sensed = sense(frames, ratio, self._rule)
            rebuilt = {"untrained": untrained(sensed)}
            for name in published.COLUMNS[1:] if all_dictionaries else ("psi2",):
                rebuilt[name] = self._training(trained_on, name).plain(sensed)
            rebuilt["frame_by_frame"], rebuilt["improved"] = self._training(trained_on, "psi2").improved(sensed)
            if (tested, trained_on, ratio) == ("105", "105", published.FIGURE_RATIO):
                self.figures = {name: rebuilt[name] for name in ("untrained", "psi2", "improved")}
            rows.append({name: _mean_prd(frames, values) for name, values in rebuilt.items()})
            self._step()
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        ours = {name: columns.pop(name) for name in ("improved", "frame_by_frame")}
        return ours | {"plain": columns, "frames": sum(len(half.mv) for half in self.frames[tested])}

    def _training(self, record: str, dictionary: str) -> Trained:
        if (record, dictionary) not in self._trained:
            self._trained[record, dictionary] = Trained(self.frames[record][0].mv, dictionary)
        return self._trained[record, dictionary]

    def _pursuits(self, record: str, table: dict[str, Any]) -> dict[str, dict[str, float]]:
        training, frames = self.frames[record]
        sensed, at = sense(frames, published.FIGURE_RATIO, self._rule), published.RATIOS.index(published.FIGURE_RATIO)
        found = {"omp": {"plain": table["plain"]["psi2"][at], "improved": table["improved"][at]}}
        for pursuit in PURSUITS[1:]:
            trained = Trained(training.mv, pursuit=pursuit, least_ratio=published.FIGURE_RATIO)
            found[pursuit] = {"plain": _mean_prd(frames, trained.plain(sensed))}
            found[pursuit]["improved"] = _mean_prd(frames, trained.improved(sensed)[1])
            self._step()
        return found


def _halves(data: Path, name: str) -> tuple[Frames, Frames]:
    header = next((path for path in (data / f"{name}.hea", data / "mitdb" / f"{name}.hea") if path.is_file()), None)
    if header is None:
        raise InputError(f"{data} lacks MIT-BIH record {name}; the paper needs {', '.join(sorted(RECORDS))}")
    recording = formats.read(header, channel=0, minutes=_MINUTES)
    if recording.beats is None:
        raise InputError(f"{header} has no beat labels beside it ({name}.atr)")
    frames = cut_frames(recording.mv, recording.beats)
    half = len(frames.mv) // 2
    if not half:
        raise InputError(f"{header} has too few labelled beats")
    return frames.part(slice(half)), frames.part(slice(half, None))


def _mean_prd(frames: Frames, rebuilt: Floats) -> float:
    return round(float(frame_prds(frames.mv, rebuilt).mean()), 3)


def _claim(table: dict[str, Any], claimed: dict[str, int]) -> dict[str, Any]:
    def highest(prds: list[float]) -> int | None:
        good = [ratio for ratio, prd in zip(published.RATIOS, prds, strict=True) if prd <= published.GOOD_PRD]
        return max(good, default=None)

    plain = {"untrained": highest(table["plain"]["untrained"]), "trained": highest(table["plain"]["psi2"])}
    return {"published": claimed, "plain": plain, "improved": highest(table["improved"])}
