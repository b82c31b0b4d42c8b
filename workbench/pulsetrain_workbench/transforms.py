"""The domains in which a signal or an image may be sparse."""

from functools import cached_property

import numpy as np

from pulsetrain_errors import InputError
from pulsetrain_reconstructor.atoms import mexican_hats
from pulsetrain_workbench import hermite
from pulsetrain_workbench.arrays import Array, Floats, lengths
from pulsetrain_workbench.convex.norms import L1, Term
from pulsetrain_workbench.convex.solver import solve
from pulsetrain_workbench.operators import DCT, DFT, IDENTITY, Frame, block_dct, by_rows, orthogonal_matrix, wavelet
from pulsetrain_workbench.sensing import Dense, require_dense

TRANSFORMS = {
    "dct": "DCT",
    "dft": "DFT",
    "hermite": "Hermite",
    "haar": "Haar wavelet",
    "db4": "Daubechies 4 wavelet",
    "db10": "Daubechies 10 wavelet",
    "sym8": "Symlet 8 wavelet",
    "hats": "Mexican hats",
    "block-dct": "DCT of 16×16 tiles",
    "identity": "None (the samples)",
}
WAVELETS = ("db4", "db10", "sym8", "haar")
FAST = ("dct", "dft", *WAVELETS, "identity")
ORTHOGONAL = (*FAST, "hermite")
FOR_SIGNALS = (*ORTHOGONAL, "hats")
FOR_IMAGES = ("block-dct", *FAST)
MAX_HAT_LENGTH = 2048
TILE = 16


def fast_frame(name: str, shape: tuple[int, ...]) -> Frame:
    if name in WAVELETS:
        return wavelet(name, shape)
    if name == "block-dct" and len(shape) == 2:
        return block_dct(shape, TILE)
    if name not in FAST:
        raise InputError(f"{name!r} is not one of the transforms {', '.join(FAST)}")
    return {"dct": DCT, "dft": DFT, "identity": IDENTITY}[name]


class Domain:
    """A transform fitted to one signal. `signal` is what gets measured; `restore` undoes any resampling."""

    sigma: float | None = None

    def __init__(self, name: str, x: Floats, frame: Frame) -> None:
        self.name, self.signal, self.frame = name, x, frame
        self.positions = np.arange(len(x), dtype=np.float64)
        self.weights = np.ones(len(x))

    def restore(self, x: Floats) -> Floats:
        return x

    def coefficients(self, batch: Floats) -> Array:
        return self.frame.forward(batch)

    @cached_property
    def atoms(self) -> Floats:
        """Real atoms, one a column. A DFT bin gives a cosine and a sine."""
        length = len(self.signal)
        require_dense(length, "the dictionary")
        atoms = self.frame.forward(np.eye(length))
        if np.iscomplexobj(atoms):
            atoms = np.hstack([atoms.real[:, : length // 2 + 1], atoms.imag[:, 1 : (length + 1) // 2]])
            atoms /= np.linalg.norm(atoms, axis=0)
        return atoms


class HermiteDomain(Domain):
    def __init__(self, x: Floats, sigma: float | None) -> None:
        self.sigma = sigma or hermite.best_sigma(x)
        self._transform = hermite.Hermite(len(x), self.sigma)
        super().__init__("hermite", self._transform.resample(x), orthogonal_matrix(self._transform.matrix))
        self.positions, self.weights = self._transform.positions, self._transform.weights

    def restore(self, x: Floats) -> Floats:
        return self._transform.synthesize(self.frame.forward(x))


class HatDomain(Domain):
    """A constant and about three hats a sample. Being redundant, it has no transform, only atoms."""

    def __init__(self, x: Floats) -> None:
        super().__init__("hats", x, IDENTITY)

    @cached_property
    def atoms(self) -> Floats:
        length = len(self.signal)
        scales = 2 ** np.arange(int(np.log2(length / 2)))[::-1]
        hats = [mexican_hats(length, scale, np.arange(0, length, max(scale // 2, 1))) for scale in scales]
        return np.hstack([np.full((length, 1), length**-0.5), *hats])

    def coefficients(self, batch: Floats) -> Array:
        """Roughly the least-ℓ1 coefficients that come within 1%."""
        dictionary = Dense(self.atoms, (self.atoms.shape[1],))
        terms = [Term(1, L1(), IDENTITY)]
        return solve(terms, dictionary, batch, 0.01 * lengths(batch), tolerance=0.05, max_iterations=150).x


def longest(name: str) -> int | None:
    """The most samples that a transform takes, if it is a full matrix."""
    return {"hermite": hermite.MAX_LENGTH, "hats": MAX_HAT_LENGTH}.get(name)


def domain_for(name: str, x: Floats, sigma: float | None = None, channels: bool = False) -> Domain:
    if channels:
        return Domain(name, x, by_rows(fast_frame(name, x.shape[1:])))
    if len(x) > (longest(name) or len(x)):
        raise InputError(f"the {name} transform takes at most {longest(name)} samples, not {len(x)}")
    if name == "hermite":
        return HermiteDomain(x, sigma)
    return HatDomain(x) if name == "hats" else Domain(name, x, fast_frame(name, x.shape))
