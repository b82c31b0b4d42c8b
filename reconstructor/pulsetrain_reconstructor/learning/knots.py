"""Writes templates as the knots of straight lines, which is how the node receives them."""

import numpy as np

from pulsetrain_firmware.protocol.templates import KNOT_GAPS
from pulsetrain_firmware.protocol.wire import SignalFormat, varints
from pulsetrain_reconstructor.atoms import Floats

_LARGEST_VALUE = 30000  # leaves room for knots that overshoot the shape


def pack_templates(number: int, signal: SignalFormat, shapes: list[Floats], tolerances: list[float]) -> bytes:
    """A DICTIONARY body. Shapes start at zero; they and their RMS tolerances are in eighths of a count."""
    tallest = max(float(np.abs(shape).max()) for shape in shapes)
    scale = min(4, int(tallest // _LARGEST_VALUE).bit_length())
    unit = int(np.clip(round(2 * min(tolerances) / (1 << scale)), 1, 1024))
    body = varints(number) + signal.pack() + bytes([len(shapes), scale]) + varints(unit)
    size = unit << scale
    for shape, tolerance in zip(shapes, tolerances, strict=True):
        places = _place_knots(shape / size, 12 * (tolerance / size) ** 2)
        levels = np.clip(np.rint(_fit_levels(shape / size, places)), -(32767 // unit), 32767 // unit)
        for gap, rise in zip(np.diff(places).tolist(), np.diff(levels).astype(int).tolist(), strict=True):
            body += varints((2 * rise if rise >= 0 else -2 * rise - 1) << 3 | KNOT_GAPS.index(gap))
    return bytes(body)


def _place_knots(shape: Floats, byte_price: float) -> list[int]:
    """The cheapest path by squared error + price × bytes. The last knot may lie past the end."""
    last = len(shape) - 1
    padded = np.pad(shape, (0, KNOT_GAPS[-1]), mode="edge")
    prices = []
    for gap in KNOT_GAPS:
        spans = np.lib.stride_tricks.sliding_window_view(padded, gap + 1)[:last]
        rises = spans[:, -1] - spans[:, 0]
        errors = spans - spans[:, :1] - rises[:, None] * np.linspace(0, 1, gap + 1)
        prices.append((np.square(errors).sum(axis=1) + byte_price * (1 + (np.abs(rises) > 7.5))).tolist())
    remaining, gaps = [0.0] * len(padded), [0] * last
    for at in range(last - 1, -1, -1):
        remaining[at], gaps[at] = min(
            (price[at] + remaining[at + gap], gap) for price, gap in zip(prices, KNOT_GAPS, strict=True)
        )
    places = [0]
    while places[-1] < last:
        places.append(places[-1] + gaps[places[-1]])
    return places


def _fit_levels(shape: Floats, places: list[int]) -> Floats:
    """Least-squares heights for the knots, moved so that the first is zero."""
    samples = np.arange(places[-1] + 1)
    among_knots = np.interp(samples, places, np.arange(len(places)))
    tents = np.maximum(0, 1 - np.abs(among_knots[:, None] - np.arange(len(places))))
    levels = np.linalg.solve(tents.T @ tents, tents.T @ shape.take(samples, mode="clip"))
    return np.asarray(levels - levels[0])
