"""The paper's experiments: six minutes of lead 0, a frame on each labelled beat, the first half to train."""

from collections.abc import Callable
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pulsetrain_errors import InputError
from pulsetrain_firmware.protocol.frames import FRAME
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.paper.plain import plain_frames
from pulsetrain_reconstructor.paper.profile import Trained, frame_prds, untrained
from pulsetrain_reconstructor.paper.sensing import Frames, Rule, Sensed, cut_frames, sense
from pulsetrain_reconstructor.pursuit.momp import PURSUITS, momp
from pulsetrain_recordings import formats
from pulsetrain_sim.paper import published

RECORDS = ("105", "103", "100", "102")
STEPS = (len(RECORDS) + 1) * len(published.RATIOS) + 2 * (len(PURSUITS) - 1) + 2 * len(published.TRAINED)
_MINUTES = 6
_STRETCHED_STOP = Fraction(1, 3)  # stretching about doubles M for the same beat


class Experiments:
    def __init__(self, data: Path, rule: Rule = "percentile", step: Callable[[], object] = lambda: None) -> None:
        self._records = {name: _read(data, name) for name in RECORDS}
        self.frames = {name: _halves(cut_frames(*record), name) for name, record in self._records.items()}
        self.figures: dict[str, Floats] = {}  # record 105's test frames as each decoder gives them
        self._rule = rule
        self._step = step
        self._trained: dict[tuple[str, str], Trained] = {}
        self._sensed: dict[tuple[str, int], tuple[Sensed, Floats]] = {}  # and as rebuilt without training

    def run(self) -> dict[str, Any]:
        results: dict[str, Any] = {"ratios": published.RATIOS, "threshold": self._rule}
        for name in (*published.TABLES, "100", "102"):
            results[name] = self.table(name[:3], name[-3:], all_dictionaries=name in published.TABLES)
            if name in published.TABLES:
                results[name]["published"] = published.TABLES[name]
        for name, prds in self._stretched().items():
            results[name]["stretched"] = prds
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
            sensed, baseline = self._sensing(tested, ratio)
            rebuilt = {"untrained": baseline}
            for name in published.TRAINED if all_dictionaries else ("psi2",):
                rebuilt[name] = self._training(trained_on, name).plain(sensed)
            rebuilt["frame_by_frame"], rebuilt["improved"] = self._training(trained_on, "psi2").improved(sensed)
            if (tested, trained_on, ratio) == ("105", "105", published.FIGURE_RATIO):
                self.figures = {name: rebuilt[name] for name in ("untrained", "psi2", "improved")}
            rows.append({name: _mean_prd(frames, values) for name, values in rebuilt.items()})
            self._step()
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        ours = {name: columns.pop(name) for name in ("improved", "frame_by_frame")}
        return ours | {"plain": columns, "frames": sum(len(half.mv) for half in self.frames[tested])}

    def _stretched(self) -> dict[str, dict[str, list[float]]]:
        """The trained columns by plain OMP, if a frame is read as one beat alone."""
        halves = {name: _halves(stretch_beats(*self._records[name]), name) for name in ("105", "103")}
        sensed = {name: [sense(halves[name][1], ratio, self._rule) for ratio in published.RATIOS] for name in halves}
        counts = [FRAME // ratio for ratio in published.RATIOS]
        tables: dict[str, dict[str, list[float]]] = {name: {} for name in published.TABLES}
        for record, dictionary in product(halves, published.TRAINED):
            atoms = momp(dictionary, halves[record][0].mv.T, max(counts)).atoms
            for name in (name for name in tables if name.endswith(record)):
                tables[name][dictionary] = [
                    _mean_prd(halves[name[:3]][1], plain_frames(atoms[:, :count], sent, _STRETCHED_STOP))
                    for count, sent in zip(counts, sensed[name[:3]], strict=True)
                ]
            self._step()
        return tables

    def _sensing(self, record: str, ratio: int) -> tuple[Sensed, Floats]:
        if (record, ratio) not in self._sensed:
            sensed = sense(self.frames[record][1], ratio, self._rule)
            self._sensed[record, ratio] = sensed, untrained(sensed)
        return self._sensed[record, ratio]

    def _training(self, record: str, dictionary: str) -> Trained:
        if (record, dictionary) not in self._trained:
            self._trained[record, dictionary] = Trained(self.frames[record][0].mv, dictionary)
        return self._trained[record, dictionary]

    def _pursuits(self, record: str, table: dict[str, Any]) -> dict[str, dict[str, float]]:
        training, frames = self.frames[record]
        sensed, at = self._sensing(record, published.FIGURE_RATIO)[0], published.RATIOS.index(published.FIGURE_RATIO)
        found = {"omp": {"plain": table["plain"]["psi2"][at], "improved": table["improved"][at]}}
        for pursuit in PURSUITS[1:]:
            trained = Trained(training.mv, pursuit=pursuit, least_ratio=published.FIGURE_RATIO)
            found[pursuit] = {"plain": _mean_prd(frames, trained.plain(sensed))}
            found[pursuit]["improved"] = _mean_prd(frames, trained.improved(sensed)[1])
            self._step()
        return found


def stretch_beats(mv: NDArray[np.floating], peaks: NDArray[np.int64]) -> Frames:
    """Each beat from midway to its neighbours, interpolated to fill a frame with its R peak in the middle."""
    middles = (peaks[:-1] + peaks[1:]) // 2
    knots = zip(middles[:-1], peaks[1:-1], middles[1:], strict=True)
    times = np.array([np.interp(np.arange(FRAME), (0, FRAME // 2, FRAME), beat) for beat in knots]).reshape(-1, FRAME)
    frames = np.interp(times, np.arange(len(mv)), mv)
    whole = ~np.isnan(frames).any(axis=1) & (times[:, -1] < len(mv))
    return Frames(middles[:-1][whole], frames[whole])


def _read(data: Path, name: str) -> tuple[NDArray[np.floating], NDArray[np.int64]]:
    header = next((path for path in (data / f"{name}.hea", data / "mitdb" / f"{name}.hea") if path.is_file()), None)
    if header is None:
        raise InputError(f"{data} lacks MIT-BIH record {name}; the paper needs {', '.join(sorted(RECORDS))}")
    recording = formats.read(header, channel=0, minutes=_MINUTES)
    if recording.beats is None:
        raise InputError(f"{header} has no beat labels beside it ({name}.atr)")
    return recording.mv, recording.beats


def _halves(frames: Frames, name: str) -> tuple[Frames, Frames]:
    half = len(frames.mv) // 2
    if not half:
        raise InputError(f"record {name} has too few labelled beats")
    return frames.part(slice(half)), frames.part(slice(half, None))


def _mean_prd(frames: Frames, rebuilt: Floats) -> float:
    return round(float(frame_prds(frames.mv, rebuilt).mean()), 3)


def _claim(table: dict[str, Any], claimed: dict[str, int]) -> dict[str, Any]:
    def highest(prds: list[float]) -> int | None:
        good = [ratio for ratio, prd in zip(published.RATIOS, prds, strict=True) if prd <= published.GOOD_PRD]
        return max(good, default=None)

    plain = {"untrained": highest(table["plain"]["untrained"]), "trained": highest(table["plain"]["psi2"])}
    return {"published": claimed, "plain": plain, "improved": highest(table["improved"])}
