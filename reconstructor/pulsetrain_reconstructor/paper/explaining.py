"""What went into one frame, in either profile: its pulses, y, atoms and bits."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulsetrain_firmware.protocol import wire
from pulsetrain_firmware.protocol.frames import FRAME, HALF
from pulsetrain_firmware.protocol.framing import REST_KIND
from pulsetrain_reconstructor.atoms import Floats
from pulsetrain_reconstructor.decoding import parsing
from pulsetrain_reconstructor.decoding.decoder import Piece
from pulsetrain_reconstructor.decoding.recovery import chosen_atoms
from pulsetrain_reconstructor.dictionary import Dictionary, untrained
from pulsetrain_reconstructor.paper.learned import PaperDictionary
from pulsetrain_reconstructor.paper.parsing import parse
from pulsetrain_reconstructor.paper.profiles import AnyDictionary, for_frames
from pulsetrain_reconstructor.paper.rebuilding import plain_atoms, solve
from pulsetrain_reconstructor.paper.settings import Profile

Named = list[tuple[str, Floats]]  # in mV
_ATOMS_SHOWN = 16  # of a dictionary


class Explanation(NamedTuple):
    profile: Profile | None
    method: str
    first: int
    count: int  # type: ignore[assignment]
    beat: int | None
    pulses: list[tuple[int, int]]
    y_mv: Floats
    atoms: Named
    bits: dict[str, int]
    dictionary_name: str
    dictionary_shapes: Named


def explain(
    message: wire.Message, signal: wire.SignalFormat, dictionary: AnyDictionary | None, pieces: list[Piece], sample: int
) -> Explanation:
    """The frame that holds a sample of this message, whose pieces these are."""
    if message.kind == wire.FRAMES:
        return _paper(message, signal, for_frames(dictionary), sample)
    known = dictionary if isinstance(dictionary, Dictionary) else untrained(signal)
    block = [each for each in parsing.read_blocks(message, known) if each.first <= sample][-1]
    if isinstance(block.content, parsing.Measurements):
        return _stream(block.first, block.content, known, sample - block.first)
    first = max(message.first, sample - HALF)
    count = min(message.first + message.count, sample + HALF) - first
    beats = [beat - first for piece in pieces for beat in piece.beats.tolist() if first <= beat < first + count]
    beat = min(beats, key=lambda each: abs(first + each - sample), default=None)
    bits = {"samples, at the message's mean rate": round(8 * len(message.body) * count / message.count)}
    return Explanation(None, "Every sample, without loss", first, count, beat, [], np.zeros(0), [], bits, "", [])


def _paper(
    message: wire.Message, signal: wire.SignalFormat, dictionary: PaperDictionary | None, sample: int
) -> Explanation:
    recipe, sensed, _, _, bits = parse(message, signal)
    index = int(np.abs(sensed.starts + HALF - sample).argmin())
    one = sensed._replace(**{name: getattr(sensed, name)[index : index + 1] for name in ("starts", "pulses", "y")})
    improved = bool(recipe.improved and dictionary)
    _, shapes, (amounts,) = solve(one, dictionary, improved)
    word = "Axis" if improved else "Atom"
    edges = np.flatnonzero(np.diff(one.pulses[0], prepend=False, append=False)).tolist()
    first_atoms = plain_atoms(dictionary, one.y.shape[1]).T[:_ATOMS_SHOWN]
    return Explanation(
        "paper",
        f"Paper profile, nominal ratio {recipe.ratio}, {'improved' if improved else 'plain'} OMP",
        int(one.starts[0]),
        FRAME,
        HALF,
        list(zip(edges[::2], edges[1::2], strict=True)),
        one.y[0],
        _largest_first([(f"{word} {at + 1}", amounts[at] * shapes[:, at]) for at in np.flatnonzero(amounts)]),
        {"p": round(bits[index][0]), "y": round(bits[index][1])},
        f"the first of {len(dictionary.indices)} atoms that M-OMP took from Ψ{dictionary.psi[-1]}"
        if dictionary
        else "the first atoms of Ψ1, untrained",
        [(f"Atom {at + 1}", atom) for at, atom in enumerate(first_atoms)],
    )


def _stream(origin: int, block: parsing.Measurements, dictionary: Dictionary, at: int) -> Explanation:
    """A frame is the zones of one beat, or one zone of the rest."""
    zones, unit = block.zones, 1000 / dictionary.signal.gain_milli / 8
    rows = [*zones[:, parsing.ZONE_ROW].tolist(), len(block.levels)]
    zone = int(np.searchsorted(block.edges[rows], at, "right")) - 1
    peak, resting = int(zones[zone, parsing.ZONE_PEAK]), zones[:, parsing.ZONE_KIND] == REST_KIND
    members = [zone] if resting[zone] else np.flatnonzero((zones[:, parsing.ZONE_PEAK] == peak) & ~resting).tolist()
    top, bottom = rows[members[0]], rows[members[-1] + 1]
    start, stop = block.edges[[top, bottom]].tolist()
    atoms = [
        ("Generic hat" if axis is None else f"Axis {axis + 1}", unit * part[start:stop].astype(float))
        for axis, part in chosen_atoms(block, dictionary, members[0])
    ]
    template = 0 if resting[zone] else int(zones[members[0], parsing.ZONE_TEMPLATE])
    shapes = [(f"Template {index + 1}", unit * shape) for index, shape in enumerate(dictionary.shapes())]
    axes = unit * np.diff(dictionary.axis_sums, axis=0).T.astype(float)
    shapes += [(f"Axis {index + 1}", axis) for index, axis in enumerate(axes) if axis.any()]
    return Explanation(
        "stream",
        f"Stream profile, nominal ratio {(stop - start) / (bottom - top):.1f}, "
        + (f"template {template}" if template else "no template"),
        origin + start,
        stop - start,
        peak - start if start <= peak < stop and not resting[zone] else None,
        list(pairwise((block.edges[top : bottom + 1] - start).tolist())),
        unit * (block.levels[top:bottom] - block.levels[top:bottom].mean()).astype(float),
        _largest_first(atoms),
        {"p and y": int(zones[members, parsing.ZONE_BITS].sum())},
        f"its templates, and the axes of {len(dictionary.atoms.scales)} hats that M-OMP took"
        if shapes
        else "untrained",
        shapes,
    )


def _largest_first(atoms: Named) -> Named:
    return sorted(atoms, key=lambda atom: -np.abs(atom[1]).max())
