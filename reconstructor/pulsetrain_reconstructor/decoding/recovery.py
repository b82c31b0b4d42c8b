"""From a block's measurements to its samples: a whitened, regularised OMP for each frame.

The model is x = templates + a few atoms + a random walk. Atoms are weighted by their expected size, so the
ridge is 1. The walk takes whatever the atoms leave, so the trace follows y even where no atom fits.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsetrain_firmware.protocol.checks import from_logarithm
from pulsetrain_firmware.protocol.framing import BEFORE, REST_KIND, TEMPLATE
from pulsetrain_reconstructor.atoms import hat
from pulsetrain_reconstructor.decoding.parsing import (
    ANY_DEPARTURE,
    ZONE_KIND,
    ZONE_PEAK,
    ZONE_ROW,
    ZONE_TEMPLATE,
    Measurements,
)
from pulsetrain_reconstructor.dictionary import AXES, Dictionary
from pulsetrain_reconstructor.jit import kernel

Singles = NDArray[np.float32]

_GENERIC = ((0.008, 0.67), (0.016, 0.4), (0.032, 0.3))  # a scale in seconds, and its peak in steps
_HAT_REACH = 4  # scales
_MAX_ATOMS = 12
_TRAINED_WEIGHT = 1.5
_LEAST_GAIN = 0.17  # of the noise variance, for one more atom
_MOST_DEPARTURE = 0.035  # from the node's straight lines, as a share of their squared error
_ANY_REACH = np.float32(ANY_DEPARTURE)
_CURVATURE = 1 / 3  # between straight lines and a monotone cubic


class _Hats(NamedTuple):
    """Generic hats over one frame and a margin each side, in order of their centres."""

    sums: Singles  # running sums: a row a sample, a column a hat
    shapes: Singles  # a row a hat
    spans: NDArray[np.int32]  # a row a hat: first sample, centre, end
    margin: int


@lru_cache(maxsize=16)
def _generic_hats(size: int, rate_hz: int) -> _Hats:
    margin = round(_HAT_REACH * _GENERIC[-1][0] * rate_hz) + 1
    placed = sorted(
        (centre, scale * rate_hz, peak)
        for scale, peak in _GENERIC
        for centre in np.arange(margin, margin + size, max(1.0, scale * rate_hz))
    )
    centres, scales, peaks = np.array(placed).T[:, :, None]
    distances = (np.arange(size + 2 * margin) - centres) / scales
    shapes = hat(distances) * peaks * (np.abs(distances) <= _HAT_REACH)
    sums = np.vstack([np.zeros(len(shapes)), np.cumsum(shapes.T, axis=0)])
    spans = np.hstack([centres - _HAT_REACH * scales, centres, centres + _HAT_REACH * scales + 1])
    return _Hats(sums.astype(np.float32, "C"), shapes.astype(np.float32), spans.astype(np.int32), margin)


def recover(block: Measurements, dictionary: Dictionary) -> Singles:
    """The block's samples, in eighths of a count."""
    detail, walk, _ = _fit(block, dictionary)
    _draw_walk(block.edges, block.levels, walk, detail)
    _restrain(block.edges, block.levels, detail, _MOST_DEPARTURE * from_logarithm(block.error_code), block.departure)
    detail += block.prediction
    if block.patches is not None:
        detail += block.patches
    return detail


def chosen_atoms(block: Measurements, dictionary: Dictionary, zone: int) -> Iterator[tuple[int | None, Singles]]:
    """Those of the frame that opens with this zone: which trained axis each is, if one, and its part of the block."""
    layout = dictionary.layout
    hats = _generic_hats(int(layout[TEMPLATE]), dictionary.signal.rate_mhz // 1000)
    row, kind, peak = block.zones[zone, [ZONE_ROW, ZONE_KIND, ZONE_PEAK]].tolist()
    since = np.arange(len(block.prediction)) - (block.edges[row] if kind == REST_KIND else peak - int(layout[BEFORE]))
    chosen, amounts = _fit(block, dictionary)[2]
    for atom, amount in zip(chosen[zone].tolist(), amounts[zone].tolist(), strict=True):
        if amount:
            shape = np.diff(dictionary.axis_sums[:, atom]) if atom < AXES else hats.shapes[atom - AXES]
            places = np.arange(len(shape)) - (0 if atom < AXES else hats.margin)
            yield atom if atom < AXES else None, np.interp(since, places, amount * shape, 0, 0).astype(np.float32)


def _fit(block: Measurements, dictionary: Dictionary) -> tuple[Singles, Singles, tuple[NDArray[np.int32], Singles]]:
    """The sum of all atoms, the walk's model, and for each zone that opens a frame its atoms and their amounts."""
    layout, rate_hz = dictionary.layout, dictionary.signal.rate_mhz // 1000
    hats = _generic_hats(int(layout[TEMPLATE]), rate_hz)
    rows, atoms = min(len(block.levels), len(hats.sums)), AXES + len(hats.shapes)
    detail = np.zeros(len(block.prediction), np.float32)
    walk = np.empty((4, len(block.levels)), np.float32)
    scratch = (np.empty((rows, atoms + 1), np.float32), np.empty((_MAX_ATOMS + 3, atoms + 1), np.float32))
    picks = (np.empty((len(block.zones), _MAX_ATOMS), np.int32), np.zeros((len(block.zones), _MAX_ATOMS), np.float32))
    measured = (block.edges, block.levels, float(block.step))
    _model_walk(block.edges, walk)
    _fit_frames(
        measured,
        block.zones,
        int(layout[BEFORE]),
        tuple(hats),
        dictionary.axis_sums,
        walk,
        scratch,
        picks,
        detail,
    )
    return detail, walk, picks


# Rows of `walk`. Variances are in squared steps.
_NOISE, _DRIFT, _KNOTS, _SLOPES = range(4)


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _model_walk(edges: Any, walk: Any) -> None:
    """The node chose narrow pulses where the signal moves fast, so the walk is faster there."""
    before = 1
    for row in range(len(edges) - 1):
        width = edges[row + 1] - edges[row]
        walk[_NOISE, row] = 1 / width
        walk[_DRIFT, row] = np.sqrt(2 / (width + before))
        before = width


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _fit_frames(
    measured: Any,
    zones: Any,
    before: int,
    hats: Any,
    axis_sums: Any,
    walk: Any,
    scratch: Any,
    picks: Any,
    detail: Any,
) -> None:
    """Add each frame's atoms to `detail`. A frame is a beat up to its T wave, or one zone of the rest."""
    edges, levels, step = measured
    sums, shapes, spans, margin = hats
    system, work = scratch
    size = len(axis_sums) - 1
    zone = 0
    while zone < len(zones):
        opening = zone
        chosen, amounts = picks[0][opening], picks[1][opening]
        zone += 1
        origin = edges[zones[opening, ZONE_ROW]] + 0
        trained = False
        if zones[opening, ZONE_KIND] != REST_KIND:
            origin = zones[opening, ZONE_PEAK] - before
            trained = zones[opening, ZONE_TEMPLATE] > 0
            while zone < len(zones) and zones[zone - 1, ZONE_KIND] < zones[zone, ZONE_KIND] < REST_KIND:
                if zones[zone, ZONE_PEAK] != zones[opening, ZONE_PEAK]:
                    break
                zone += 1
        top = zones[opening, ZONE_ROW] + 0
        bottom = zones[zone, ZONE_ROW] + 0 if zone < len(zones) else len(levels)
        shift = margin - origin  # from the block's samples to the hats'
        lowest = 0
        while lowest < len(spans) and spans[lowest, 1] < edges[top] + shift:
            lowest += 1
        highest = lowest
        while highest < len(spans) and spans[highest, 1] < edges[bottom] + shift:
            highest += 1
        # Two rows of each neighbour hold the atoms at the frame's ends.
        top, bottom = max(0, top - 2), min(len(levels), bottom + 2)
        bottom = min(bottom, top + len(system))
        count = AXES + highest - lowest
        for row in range(top, bottom):
            start, end = edges[row] + 0, edges[row + 1] + 0
            share = np.float32(1 / (end - start))
            line = system[row - top]
            left, right = (
                axis_sums[min(max(start - origin, 0), size)],
                axis_sums[min(max(end - origin, 0), size)],
            )
            weight = np.float32(_TRAINED_WEIGHT * share / step if trained else 0.0)
            for axis in range(AXES):
                line[axis] = (right[axis] - left[axis]) * weight
            left = sums[min(max(start + shift, 0), len(sums) - 1), lowest:highest]
            right = sums[min(max(end + shift, 0), len(sums) - 1), lowest:highest]
            generic = line[AXES:]
            for atom in range(len(left)):
                generic[atom] = (right[atom] - left[atom]) * share
            line[count] = (levels[row] - levels[top] - _total(detail[start:end]) * share) / step
        _whiten(system, bottom - top, count + 1, walk[_NOISE, top:], walk[_DRIFT, top:], work[0])
        for pick in range(_pursue(system, bottom - top, count, work, chosen, amounts)):
            atom = chosen[pick] + 0
            if atom < AXES:
                amount = amounts[pick] = np.float32(amounts[pick] * _TRAINED_WEIGHT)
                for at in range(max(0, -origin), min(size, len(detail) - origin)):
                    detail[origin + at] += amount * (axis_sums[at + 1, atom] - axis_sums[at, atom])
            else:
                chosen[pick] += lowest
                atom += lowest - AXES
                amount = amounts[pick] = np.float32(amounts[pick] * step)
                for at in range(max(spans[atom, 0], shift), min(spans[atom, 2], len(detail) + shift)):
                    detail[at - shift] += amount * shapes[atom, at]


@kernel(_nrt=False, fastmath=True)
def _total(values: Any) -> float:
    total = np.float32(0)
    for at in range(len(values)):
        total += values[at]
    return total  # type: ignore[return-value]


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _whiten(system: Any, rows: int, columns: int, noise: Any, drift: Any, expected: Any) -> None:
    """Replace each column by its Kalman innovations under the walk, scaled to unit variance."""
    for column in range(columns):
        expected[column] = system[0, column]
        system[0, column] = 0
    variance = noise[0]
    for row in range(1, rows):
        variance += drift[row]
        gain = variance / (variance + noise[row])
        scale = np.float32(1) / np.sqrt(variance + noise[row])
        variance -= gain * variance
        line = system[row]
        for column in range(columns):
            surprise = line[column] - expected[column]
            expected[column] += gain * surprise
            line[column] = surprise * scale


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _pursue(system: Any, rows: int, count: int, work: Any, chosen: Any, amounts: Any) -> int:
    """OMP with a ridge of 1 on the first `count` columns, for the column after them. Returns the atoms taken."""
    matches, norms, gains = work[_MAX_ATOMS], work[_MAX_ATOMS + 1], work[_MAX_ATOMS + 2]
    for atom in range(count):
        matches[atom] = 0
        norms[atom] = 1
    for row in range(rows):
        line = system[row]
        value = line[count]
        for atom in range(count):
            matches[atom] += line[atom] * value
            norms[atom] += line[atom] * line[atom]
    taken = 0
    while taken < _MAX_ATOMS:
        for atom in range(count):
            gains[atom] = matches[atom] * matches[atom] / max(norms[atom], np.float32(1))
        best, most = -1, np.float32(_LEAST_GAIN)
        for atom in range(count):
            if gains[atom] > most:
                best, most = atom, gains[atom]
        if best < 0:
            break
        # One more row of the Cholesky factor, for every atom at once.
        factor = work[taken]
        for atom in range(count):
            factor[atom] = 0
        factor[best] = 1
        for row in range(rows):
            _add_scaled(factor, system[row], system[row, best], count)
        for earlier in range(taken):
            _add_scaled(factor, work[earlier], -work[earlier, best], count)
        scale = np.float32(1) / np.sqrt(max(norms[best], np.float32(1)))
        along = matches[best] * scale
        for atom in range(count):
            factor[atom] *= scale
            matches[atom] -= along * factor[atom]
            norms[atom] -= factor[atom] * factor[atom]
        factor[best] = 1 / scale
        chosen[taken], amounts[taken] = best, along
        taken += 1
        for earlier in range(taken):
            matches[chosen[earlier]] = 0
    for pick in range(taken - 1, -1, -1):
        for later in range(pick + 1, taken):
            amounts[pick] -= work[pick, chosen[later]] * amounts[later]
        amounts[pick] /= work[pick, chosen[pick]]
    return taken


@kernel(_nrt=False, fastmath=True)
def _add_scaled(target: Any, source: Any, scale: float, count: int) -> None:
    if scale != 0:
        for at in range(count):
            target[at] += scale * source[at]


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _draw_walk(edges: Any, levels: Any, walk: Any, detail: Any) -> None:
    """Add a smooth curve through what the atoms leave of y."""
    rows = len(levels)
    knots, slopes = walk[_KNOTS], walk[_SLOPES]
    for row in range(rows):
        knots[row] = levels[row] - _total(detail[edges[row] : edges[row + 1]]) / (edges[row + 1] - edges[row])
    # Slopes by harmonic means: the curve never overshoots its knots.
    slopes[0] = slopes[rows - 1] = 0
    for row in range(1, rows - 1):
        rise = 2 * (knots[row] - knots[row - 1]) / (edges[row + 1] - edges[row - 1])
        fall = 2 * (knots[row + 1] - knots[row]) / (edges[row + 2] - edges[row])
        slopes[row] = 2 * rise * fall / (rise + fall) if rise * fall > 0 else 0.0
    at = 0
    while 2 * at < edges[1] - 1:
        detail[at] += knots[0]
        at += 1
    for row in range(rows - 1):
        left, right = edges[row] + edges[row + 1] - 1, edges[row + 1] + edges[row + 2] - 1  # in half samples
        span = np.float32(right - left)
        rise = knots[row + 1] - knots[row]
        early = np.float32(_CURVATURE * (slopes[row] * span / 2 - rise))
        late = np.float32(_CURVATURE * (rise - slopes[row + 1] * span / 2))
        while 2 * at < right:
            part = np.float32(2 * at - left) / span
            detail[at] += knots[row] + part * (rise + (np.float32(1) - part) * (early + part * (late - early)))
            at += 1
    while at < len(detail):
        detail[at] += knots[rows - 1]
        at += 1


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _restrain(edges: Any, levels: Any, detail: Any, allowed: float, reach: float) -> None:
    """The node vouches for straight lines through y. Stay so near them that a wrong atom cannot cost the target.

    `allowed` limits the energy of the departure, and `reach` that of each sample.
    """
    departure = _blend(edges, levels, detail, np.float32(1), _ANY_REACH)
    share = np.sqrt(allowed / departure) if departure > allowed else 1.0
    _blend(edges, levels, detail, np.float32(share), np.float32(reach))


@kernel(_nrt=False, fastmath=True, error_model="numpy")
def _blend(edges: Any, levels: Any, detail: Any, share: Any, reach: Any) -> float:
    """Keep this share of the detail's departure from the lines. Returns the departure's energy."""
    rows, at, energy = len(levels), 0, 0.0
    left, level = -1, levels[0]  # in half samples
    for row in range(rows + 1):
        right = edges[row] + edges[row + 1] - 1 if row < rows else 2 * len(detail)
        following = levels[min(row, rows - 1)]
        slope = (following - level) / np.float32(right - left)
        while 2 * at < right:
            line = level + slope * np.float32(2 * at - left)
            away = detail[at] - line
            energy += away * away
            detail[at] = line + min(max(share * away, -reach), reach)
            at += 1
        left, level = right, following
    return energy
