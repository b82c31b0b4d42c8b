"""OMP beside SPAMS and scikit-learn, in double precision on one thread. Run: python -m benchmarks.omp

The ratios depend on the vector width and on the BLAS kernel that SPAMS gets, so both are printed. On a processor
with AVX-512, this imitates one with AVX2 alone:

    NUMBA_CPU_NAME=znver3 NUMBA_CPU_FEATURES=+avx,+avx2,+fma OPENBLAS_CORETYPE=Haswell python -m benchmarks.omp
"""

import resource
import warnings
from itertools import cycle

import numpy as np
import spams
from sklearn.linear_model import orthogonal_mp
from threadpoolctl import threadpool_info, threadpool_limits

import pulsetrain
from benchmarks.timing import best_seconds
from pulsetrain_reconstructor.pursuit.lanes import REGISTER

ROWS, ATOMS, CHOSEN, FRAMES = 64, 96, 32, 5000


def main() -> None:
    blas = [
        pool["architecture"] for pool in threadpool_info() if "spams" in pool["filepath"] and "architecture" in pool
    ]
    print(f"our vectors have {64 * REGISTER} bits; SPAMS's BLAS kernel is {blas[0] if blas else 'unknown'}")
    rng = np.random.default_rng(0)
    training = np.cumsum(rng.standard_normal((512, 250)), axis=0)
    seconds = best_seconds({"momp": lambda: pulsetrain.momp("psi2", training, 96)}, rounds=2)["momp"]
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"M-OMP on Ψ2, 250 frames, 96 atoms: {seconds:.2f} s; the whole process peaks at {peak_mb:.0f} MB")

    dictionary = np.asfortranarray(rng.standard_normal((ROWS, ATOMS)))
    dictionary /= np.linalg.norm(dictionary, axis=0)
    y = np.asfortranarray(rng.standard_normal((ROWS, FRAMES)))
    singles = [y[:, [frame]].copy(order="F") for frame in range(500)]
    np.testing.assert_allclose(
        pulsetrain.omp(dictionary, y[:, :50], CHOSEN),
        orthogonal_mp(dictionary, y[:, :50], n_nonzero_coefs=CHOSEN),
        atol=1e-9,
    )
    contenders = {
        "ours": lambda atoms, frames: pulsetrain.omp(atoms, frames, CHOSEN, threads=1),
        "SPAMS": lambda atoms, frames: spams.omp(frames, atoms, L=CHOSEN, numThreads=1),
        "scikit-learn": lambda atoms, frames: orthogonal_mp(atoms, frames, n_nonzero_coefs=CHOSEN, precompute=True),
    }

    def compare(
        title: str, calls: list[tuple[np.ndarray, np.ndarray]], few: list[tuple[np.ndarray, np.ndarray]]
    ) -> float:
        """Our seconds a frame. scikit-learn is timed on `few`."""
        work = dict.fromkeys(contenders, calls) | {"scikit-learn": few}
        times = best_seconds({n: lambda n=n: [contenders[n](*call) for call in work[n]] for n in contenders}, 15)
        each = {name: times[name] / sum(frames.shape[1] for _, frames in work[name]) for name in times}
        ratios = ", ".join(f"{each[name] / each['ours']:.1f}× {name}" for name in list(each)[1:])
        print(f"{title}: {1e6 * each['ours']:.1f} µs a frame; {ratios}")
        return each["ours"]

    batch = FRAMES * compare("5,000 frames at once", [(dictionary, y)], [(dictionary, y[:, :200])])
    for title, dictionaries in (("one", [dictionary]), ("a new", [dictionary, np.asfortranarray(dictionary[::-1])])):
        calls = list(zip(cycle(dictionaries), singles))
        compare(f"one call a frame, on {title} dictionary", calls, calls[:50])

    many = np.asfortranarray(np.tile(y, 4))
    threads = best_seconds(
        {str(n): lambda n=n: pulsetrain.omp(dictionary, many, CHOSEN, threads=n) for n in (1, 2)}, 15
    )
    print(f"two threads against one: {threads['1'] / threads['2']:.2f}×")

    # Multiply-adds: the first correlation, a Cholesky row over all atoms a step, and the back substitution.
    flops = 2 * FRAMES * (ROWS * ATOMS + ATOMS * CHOSEN * (CHOSEN + 1) / 2 + CHOSEN**2 / 2)
    square = rng.standard_normal((1024, 1024))
    peak = 2 * 1024**3 / best_seconds({"gemm": lambda: square @ square})["gemm"]
    print(f"{flops / batch / 1e9:.1f} GFLOP/s: {100 * flops / batch / peak:.0f}% of BLAS's {peak / 1e9:.0f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
