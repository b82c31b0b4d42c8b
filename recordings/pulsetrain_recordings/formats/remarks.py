"""What an export says in words about its signal, and how our readers take that back in."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from pulsetrain_recordings.recording import WINDOW_S, Episode, Gap, Recording, Window

RECONSTRUCTION = "Reconstruction by Pulsetrain from compressed measurements: not the original samples"
SYNTHETIC = "Synthetic signal: not from a person"
UNCLASSIFIED = "Beats are located but not classified"
ANALYSED = "Beat labels and episodes are by Pulsetrain's automatic analysis: aids, not diagnoses"
CORRECTED = "Beat labels and episodes are by Pulsetrain's analysis as corrected by a clinician"
EPISODE = "episode: "
GAP = "gap: "
FLAGGED = "FLAGGED: quality target missed: "
_QUALITY = "quality: "
_START = "start: "
_SPAN = re.compile(r"(-?\d{1,12}\.?\d*) s to (-?\d{1,12}\.?\d*) s: (.*)")
_FIGURES = re.compile(r"PRD (\d+\.?\d*|nan|inf)% PRDN (\d+\.?\d*|nan|inf)%( exact)?(?: within (\d{1,3}) uV)?")


class Mark(NamedTuple):
    """A remark on a stretch of the signal."""

    start_s: float
    end_s: float
    text: str

    @property
    def is_warning(self) -> bool:
        return self.text.startswith((GAP, FLAGGED))

    def __str__(self) -> str:
        return f"{self.start_s:.6f} s to {self.end_s:.6f} s: {self.text}"


def plain(text: str, limit: int = 80) -> str:
    """ASCII that cannot end a line, a field or a spreadsheet's cell."""
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u")).encode("ascii", "ignore").decode()
    return " ".join(re.sub(r"[^\w.:/()%+-]", " ", letters).split())[:limit]


def statements(recording: Recording) -> list[str]:
    """Remarks on the whole recording."""
    lines = [RECONSTRUCTION] * recording.reconstructed + [SYNTHETIC] * recording.synthetic
    lines += [CORRECTED if recording.corrected else ANALYSED] * (recording.episodes is not None)
    if recording.start:
        lines.append(_START + recording.start.isoformat())
    if windows := recording.windows:
        worst = max((window.prdn for window in windows if math.isfinite(window.prdn)), default=math.nan)
        flagged = sum(window.flagged for window in windows)
        lines.append(f"{flagged} of {len(windows)} ten-second windows flagged (highest PRDN {worst:.2f}%)")
    return lines


def marks(recording: Recording) -> list[Mark]:
    """Every gap, every episode and every window's quality, in order of time."""
    fs = recording.fs
    found = [Mark(gap.first / fs, (gap.first + gap.count) / fs, GAP + plain(gap.cause)) for gap in recording.gaps]
    found += [Mark(start_s, end_s, EPISODE + plain(kind)) for kind, start_s, end_s in recording.episodes or ()]
    for window in recording.windows:
        start_s, end_s = max(window.start_s, 0), min(window.start_s + WINDOW_S, recording.seconds)
        figures = f"PRD {window.prd:.2f}% PRDN {window.prdn:.2f}%" + " exact" * bool(window.exact)
        figures += f" within {window.bound_uv} uV" * bool(window.bound_uv)
        if end_s > start_s:
            found.append(Mark(start_s, end_s, (FLAGGED if window.flagged else _QUALITY) + figures))
    return sorted(found)


def restore(recording: Recording, lines: Iterable[str], spans: Iterable[Mark] = ()) -> Recording:
    """Put back what one of our own exports said, so that converting it hides nothing."""
    lines = [line.strip() for line in lines]
    spans = list(spans)
    start = recording.start
    for line in lines:
        with suppress(ValueError):
            if line.startswith(_START):
                start = datetime.fromisoformat(line.removeprefix(_START))
            elif span := _SPAN.fullmatch(line):
                spans.append(Mark(float(span[1]), float(span[2]), span[3]))
    gaps, windows, episodes = [], [], []
    for start_s, end_s, text in sorted(spans):
        if text.startswith(GAP):
            first = round(start_s * recording.fs)
            gaps.append(Gap(first, round(end_s * recording.fs) - first, text.removeprefix(GAP)))
        elif text.startswith(EPISODE) and start_s < recording.seconds:
            episodes.append(Episode(text.removeprefix(EPISODE), start_s, min(end_s, recording.seconds)))
        elif (figures := _FIGURES.search(text)) and start_s < recording.seconds:
            if start_s == 0 and end_s < recording.seconds - 1e-5:  # the export began inside this window
                start_s = end_s - WINDOW_S
            flagged = text.startswith(FLAGGED)
            window = Window(start_s, float(figures[1]), float(figures[2]), flagged, bool(figures[3]))
            windows.append(window.bounded(int(figures[4]) if figures[4] else 0 if window.exact else None))
    return replace(
        recording,
        start=start,
        gaps=tuple(gaps) or recording.gaps,
        windows=tuple(windows),
        episodes=tuple(episodes) if ANALYSED in lines or CORRECTED in lines else None,
        corrected=CORRECTED in lines,
        reconstructed=RECONSTRUCTION in lines,
        synthetic=SYNTHETIC in lines,
        beat_symbols="" if UNCLASSIFIED in lines else recording.beat_symbols,
    )
