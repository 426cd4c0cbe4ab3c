"""The cost of one recovery at the paper's size, in CPU time on one core, in FFT floors.

Each round times the floor and then every case, so that a busy machine slows both alike.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pylops
import pyproximal
import xarray as xr
from pyproximal.optimization.primal import ProximalGradient
from scipy import fft
from threadpoolctl import threadpool_limits

from subnyquist import demodulate, simulate
from subnyquist.core import paper
from subnyquist.core.arrays import Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.sparse_problem import Problem
from subnyquist.observation.dataset import check

ROUNDS = 9


def floor() -> None:
    rows = np.ones((50, 1000))
    for _ in range(600):
        fft.irfft(fft.rfft(rows), 1000)


def in_place() -> None:
    """The floor's transforms as the sparse method calls them, into arrays that it reuses."""
    rows, spectrum = np.ones((50, 1000)), np.empty((50, 501), complex)
    for _ in range(600):
        np.fft.irfft(np.fft.rfft(rows, out=spectrum), 1000, out=rows)


def fixed_problem(observation: xr.Dataset) -> Problem:
    """The problem in α alone, at the true S and c: the part that PyProximal solves."""
    seen = check(observation)
    total, difference = np.moveaxis(seen.counts.values @ [[0.5, 0.5], [0.5, -0.5]], -1, 0)
    batch = Batch(total, difference, np.ones(total.shape, bool), np.ones(total.shape), True)
    problem = Problem(Channels(seen.rows, seen.timing), batch)
    stokes = np.tile(paper.STOKES, (len(batch), 1))
    problem.set(stokes, stokes * paper.BETA * np.sqrt(1000))
    return problem


def our_fista(problem: Problem) -> Floats:
    problem.seeing[:] = 0.0
    t, momentum = 1.0, 0.0
    for _ in range(paper.ITERATIONS):
        problem.descend(momentum)
        problem.shrink(paper.LAMBDA)
        t_next = (1 + np.sqrt(1 + 4 * t**2)) / 2
        t, momentum = t_next, (t - 1) / t_next
    return problem.seeing


def pyproximal_fista(problem: Problem) -> Floats:
    """Of the first pixel. PyLops's real FFT scales each coefficient that has a mirror by √2."""
    series = pylops.signalprocessing.FFT(1000, real=True, engine="scipy").H
    weigh = pylops.VStack([pylops.Diagonal(own) for own in problem.weights[0].reshape(2, -1)])
    operator = pylops.Sum((200, 10), axis=1) @ weigh @ series
    threshold = paper.LAMBDA * problem.lipschitz[0] * np.array([1e30, *[np.sqrt(2)] * 499, 1])
    alpha = ProximalGradient(
        pyproximal.L2(operator, problem.target[0].ravel()),
        pyproximal.L1(threshold),
        np.zeros(501, complex),
        tau=1 / problem.lipschitz[0],
        niter=paper.ITERATIONS,
        acceleration="fista",
    )
    return np.real(series @ alpha)


def seconds_each(work: Callable[[], object], count: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / count


def main() -> None:
    observe = partial(simulate, periodic=False)
    problem = fixed_problem(observe(trials=40))
    gap = np.abs(our_fista(problem)[0] - pyproximal_fista(problem)).max() * np.sqrt(1000)
    short = observe(trials=200, axes=2, snr=1e4, duration=0.16)
    white = xr.DataArray([1.0, 1.0], {"frequency": [1.0, 500.0]})
    whiter = observe(trials=200, axes=2, snr=1e4, seeing=white)
    sparse = partial(demodulate, observe(trials=120), "sparse")
    cases: dict[str, tuple[Callable[[], object], int]] = {
        "sparse, 600 iterations": (partial(sparse, iterations=paper.ITERATIONS), 120),
        "sparse, to convergence": (sparse, 120),
        "Gaussian, one axis": (partial(demodulate, observe(trials=2000)), 2000),
        "Gaussian, two axes": (partial(demodulate, observe(trials=200, axes=2)), 200),
        "the same at S/N 1e4": (partial(demodulate, observe(trials=200, axes=2, snr=1e4)), 200),
        "the same, 16 exposures": (partial(demodulate, short), 200),
        "the same, white seeing": (partial(demodulate, whiter), 200),
        "the floor, with numpy.fft": (in_place, 50),
        "FISTA alone: ours": (partial(our_fista, problem), 40),
        "FISTA alone: PyProximal": (partial(pyproximal_fista, problem), 1),
    }
    rounds = np.array(
        [
            [(seconds_each(floor, 50), seconds_each(*case)) for case in cases.values()]
            for _ in range(ROUNDS + 1)
        ]
    )[1:]  # the first compiles
    print(f"floor: {1e3 * np.median(rounds[..., 0]):.2f} ms")
    for name, (floors, times) in zip(cases, rounds.transpose(1, 2, 0), strict=True):
        print(f"{name:26}{1e3 * np.median(times):8.2f} ms, {np.median(times / floors):.2f} floors")
    print(f"The two FISTAs' seeing differs by at most {gap:.1e} of its rms.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
