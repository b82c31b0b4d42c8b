"""The methods' inner loops, compiled. On a short signal NumPy spends its time in calls, and on an image in copies.

Arrays are contiguous, and lead with the batch.
"""

from typing import Any

import numpy as np

from pulsetrain_reconstructor.jit import kernel
from pulsetrain_workbench.arrays import Array, Floats

EXACT, ROUGH = 1e-7, 1e-3  # how nearly a misfit meets ε
_FAST = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


@kernel(**_FAST)
def differences(x: Floats, out: Floats, periodic: bool) -> None:
    """Of (batch, rows, columns): along each row into the last plane of `out`, and down into the first of two."""
    batch, planes, rows, columns = out.shape
    for b in range(batch):
        for r in range(rows):
            row, across = x[b, r], out[b, planes - 1, r]
            for c in range(columns - 1):
                across[c] = row[c + 1] - row[c]
            across[-1] = row[0] - row[-1] if periodic else 0
            if planes == 2:
                below, down = x[b, (r + 1) % rows if periodic else min(r + 1, rows - 1)], out[b, 0, r]
                for c in range(columns):
                    down[c] = below[c] - row[c]


@kernel(**_FAST)
def differences_adjoint(stacked: Floats, out: Floats, periodic: bool) -> None:
    batch, planes, rows, columns = stacked.shape
    for b in range(batch):
        for r in range(rows):
            row, across = out[b, r], stacked[b, planes - 1, r]
            for c in range(columns - 1):
                row[c + 1] = across[c] - across[c + 1]
            row[0] = across[-1] - across[0]
            if not periodic:
                row[0] -= across[-1]
                row[-1] += across[-1]
            if planes == 2:
                above, down = stacked[b, 0, r - 1], stacked[b, 0, r]
                enters, leaves = 1.0 * (periodic or r > 0), 1.0 * (periodic or r < rows - 1)
                for c in range(columns):
                    row[c] += enters * above[c] - leaves * down[c]


@kernel(**_FAST)
def wavelet_bands(x: Floats, filters: Floats, levels: int) -> Floats:
    """The periodic wavelet transform of each row, coarsest band first. `filters` are the two of synthesis."""
    out, taps = x.copy(), filters.shape[1]
    for row in out:
        for level in range(levels):
            half = len(row) >> level + 1
            phases = np.empty((2, half + taps // 2))
            for i in range(2 * phases.shape[1]):
                phases[i & 1, i >> 1] = row[_wrapped(i + 1 - taps // 2, 2 * half)]
            coarse, detail = row[:half], row[half : 2 * half]
            row[: 2 * half] = 0
            for tap in range(taps):
                shifted, low, high = phases[tap & 1, tap >> 1 :], filters[0, tap], filters[1, tap]
                for i in range(half):
                    coarse[i] += low * shifted[i]
                    detail[i] += high * shifted[i]
    return out


@kernel(**_FAST)
def wavelet_signal(bands: Floats, filters: Floats, levels: int) -> Floats:
    """Its adjoint, and so its inverse."""
    out, taps = bands.copy(), filters.shape[1]
    for row in out:
        for level in range(levels - 1, -1, -1):
            half = len(row) >> level + 1
            phases, coarse, detail = np.zeros((2, half + taps // 2)), row[:half], row[half : 2 * half]
            for tap in range(taps):
                shifted, low, high = phases[tap & 1, tap >> 1 :], filters[0, tap], filters[1, tap]
                for i in range(half):
                    shifted[i] += low * coarse[i] + high * detail[i]
            row[: 2 * half] = 0
            for i in range(2 * phases.shape[1]):
                row[_wrapped(i + 1 - taps // 2, 2 * half)] += phases[i & 1, i >> 1]
    return out


@kernel(**_FAST)
def _wrapped(index: int, length: int) -> int:
    return index if 0 <= index < length else index % length  # a division is slow


@kernel(**_FAST)
def clip_runs(c: Floats, run: int, radius: Floats, out: Floats) -> None:
    """Shorten each run of a row's entries to that row's radius."""
    for b in range(len(c)):
        row, clipped, limit = c[b], out[b], radius[b]
        if run == 1:
            for i in range(len(row)):
                clipped[i] = min(max(row[i], -limit), limit)
            continue
        for first in range(0, len(row), run):
            end, square = min(first + run, len(row)), 0.0
            for i in range(first, end):
                square += row[i] * row[i]
            factor = limit / max(np.sqrt(square), limit)
            for i in range(first, end):
                clipped[i] = factor * row[i]


@kernel(**_FAST)
def clip_pairs(c: Floats, radius: Floats, out: Floats) -> None:
    """Likewise for the pairs that the two halves of a row make."""
    half = c.shape[1] // 2
    for b in range(len(c)):
        down, across, down_out, across_out, limit = c[b, :half], c[b, half:], out[b, :half], out[b, half:], radius[b]
        for i in range(half):
            factor = limit / max(np.sqrt(down[i] * down[i] + across[i] * across[i]), limit)
            down_out[i], across_out[i] = factor * down[i], factor * across[i]


@kernel(**_FAST)
def reflect(state: Floats, clipped: Floats, weight: float, relaxation: float) -> None:
    """Turn `clipped` into the weighted reflection of the state, and take the shrunk state out of the state."""
    for b in range(len(state)):
        for i in range(state.shape[1]):
            shrunk = state[b, i] - clipped[b, i]
            clipped[b, i] = weight * (shrunk - clipped[b, i])
            state[b, i] -= relaxation * shrunk


@kernel(**_FAST)
def add_scaled(total: Floats, part: Floats, weight: float) -> None:
    for b in range(len(total)):
        for i in range(total.shape[1]):
            total[b, i] += weight * part[b, i]


@kernel(**_FAST)
def draw_towards(point: Floats, origin: Floats, share: float) -> None:
    for b in range(len(point)):
        for i in range(point.shape[1]):
            point[b, i] += share * (origin[b, i] - point[b, i])


@kernel(**_FAST)
def whiten(rows: Floats, factor: Floats, transposed: bool) -> Floats:
    """L⁻¹ or L⁻ᵀ of each row. L has ones on its diagonal and −carries below, with its columns divided by scales."""
    scales, carries = factor[0], factor[1]
    out, last = np.empty_like(rows), rows.shape[1] - 1
    for r in range(len(rows)):
        if transposed:
            out[r, last] = value = rows[r, last] * scales[last]
            for i in range(last - 1, -1, -1):
                out[r, i] = value = rows[r, i] * scales[i] + carries[i] * value
        else:
            value = rows[r, 0]
            for i in range(last):
                out[r, i] = value * scales[i]
                value = rows[r, i + 1] + carries[i] * value
            out[r, last] = value * scales[last]
    return out


@kernel(**_FAST)
def multipliers(
    residuals: Floats, diagonal: Floats, beside: Floats, radii: Floats, weights: Floats, precision: float
) -> Floats:
    """λ = (T + I/μ)⁻¹r for a tridiagonal T, with the least μ ≥ 0 that brings r − Tλ within the radius.

    Residuals are (problem, row, entry), and a problem's rows share one μ. `weights` holds the last μ of each.
    """
    out, size = np.empty_like(residuals), len(diagonal)
    inverses, carries = np.empty(size), np.zeros(size)
    for b in range(len(residuals)):
        one, weight = (1.0, weights[b]) if radii[b] else (0.0, 1.0)
        for _ in range(50):  # Newton's method on 1/length, which is nearly linear in μ
            inverses[0] = 1 / (one + weight * diagonal[0])
            for i in range(1, size):
                link = weight * beside[i - 1]
                carries[i] = link * inverses[i - 1]
                inverses[i] = 1 / (one + weight * diagonal[i] - link * link * inverses[i - 1])
            square = slope = 0.0
            for r in range(residuals.shape[1]):
                pulled, value = out[b, r], 0.0
                for i in range(size):
                    pulled[i] = value = residuals[b, r, i] - carries[i] * value
                value = 0.0
                for i in range(size - 1, -1, -1):
                    pulled[i] = pulled[i] * inverses[i] - value
                    value = carries[i] * pulled[i]
                value = other = 0.0
                for i in range(size):  # pᵀ(I + μT)⁻¹Tp, by one sweep for p and one for Tp
                    product = diagonal[i] * pulled[i]
                    product += beside[i - 1] * pulled[i - 1] if i else 0
                    product += beside[i] * pulled[i + 1] if i + 1 < size else 0
                    value, other = pulled[i] - carries[i] * value, product - carries[i] * other
                    square += pulled[i] * pulled[i]
                    slope += value * other * inverses[i]
            miss = np.sqrt(square) / radii[b] - 1
            if not radii[b] or abs(miss) < precision or (miss < 0 and weight == 0):
                break
            weight = max(weight + miss * square / slope, 0) if slope > 0 else 0
        weights[b] = weight
        for r in range(residuals.shape[1]):
            for i in range(size):
                out[b, r, i] *= weight
    return out


@kernel(**_FAST)
def rough_steps(
    count: int, relaxation: float, x: Floats, states: Floats, terms: Floats, step: tuple[Any, ...]
) -> Floats:
    """The solver's iteration on one signal, for norms of runs of its samples or of their differences.

    A row of `terms` is whether it takes differences, its run, its threshold and its ratio. `step` is a
    `FactorisedStep`'s parts.
    """
    pull, factor, rows, target, diagonal, beside, radii, weights = step
    length = x.shape[1]
    part, other = np.empty((1, length)), np.empty((1, length))
    for _ in range(count):
        b = np.zeros((1, length))
        for index in range(len(terms)):
            state = states[index]
            clip_runs(state, int(terms[index, 1]), terms[index, 2:], part)
            reflect(state, part, terms[index, 3], relaxation)
            if terms[index, 0]:
                differences_adjoint(part.reshape(1, 1, 1, length), other.reshape(1, 1, length), False)
            add_scaled(b, other if terms[index, 0] else part, 1.0)
        b[0, -1] += pull * x[0, -1]
        whitened = whiten(b, factor, False)
        single, residuals = np.empty(length, np.float32), np.empty_like(target)
        for i in range(length):
            single[i] = whitened[0, i]
        sensed = np.dot(rows, single)
        for i in range(len(rows)):
            residuals[0, 0, i] = sensed[i] - target[0, 0, i]
        found = multipliers(residuals, diagonal, beside, radii, weights, ROUGH)
        for i in range(len(rows)):
            sensed[i] = found[0, 0, i]
        single = np.dot(sensed, rows)
        for i in range(length):
            whitened[0, i] -= single[i]
        x = whiten(whitened, factor, True)
        differences(x.reshape(1, 1, length), other.reshape(1, 1, 1, length), False)
        for index in range(len(terms)):
            add_scaled(states[index], other if terms[index, 0] else x, relaxation)
    return x


@kernel(**_FAST)
def probed_differences(coefficients: Array, impulses: Array, missing: Array, width: float) -> Floats:
    """‖c + Δψ‖₁ − ‖c − Δψ‖₁ for each missing value of each tile, where ψ is the transform of its impulse."""
    out = np.zeros(missing.shape)
    for place in range(len(impulses)):
        probe = width * impulses[place]
        for tile in range(len(coefficients)):
            if missing[tile, place]:
                c, total = coefficients[tile], 0.0
                for k in range(len(c)):
                    total += abs(c[k] + probe[k]) - abs(c[k] - probe[k])
                out[tile, place] = total
    return out
