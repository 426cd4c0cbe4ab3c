"""Solve independent pixels in batches, on plain arrays."""

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from subnyquist.core.arrays import Bools, Floats
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.interface import Arrays, Method
from subnyquist.demodulators.preparation import Prepared, finish, normalise, usable_frames
from subnyquist.demodulators.variables import DTYPES, VARIABLES


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager:
    """The matrices are too small to share among threads.

    One thread and one memory order also mean that sums always round alike.
    """
    return _blas().limit(limits=1)


@dataclass(frozen=True)
class Solver:
    """A method, bound to a modulation. It trusts the counts, as one can if they are simulated."""

    method: Method
    channels: Channels

    def shape(self, name: str) -> tuple[int, ...]:
        """That of the variable `name`, without the pixels' dimensions."""
        sizes = {
            "component": self.channels.components,
            "other_component": self.channels.components,
            "step": self.channels.timing.steps,
            "iteration": self.method.most_iterations,
            "exposure": self.channels.timing.exposures,
            "shift_axis": len(self.method.register),
        }
        return tuple(sizes[dim] for dim in VARIABLES[name][0])

    def allocate(self, pixels: Sequence[int]) -> Arrays:
        """The outputs of pixels that have no solution."""
        out: Arrays = {}
        for name in self.method.outputs:
            shape = (*pixels, *self.shape(name))
            out[name] = np.zeros(shape, DTYPES[name]) if name in DTYPES else np.full(shape, np.nan)
        return out

    def batches(self, pixels: int) -> list[slice]:
        count = max(round(pixels * self.channels.timing.steps / self.method.batch_steps), 1)
        size = max(math.ceil(pixels / count), 1)
        size += -size % 4  # the FFT takes rows in vector-wide groups
        return [slice(start, start + size) for start in range(0, pixels, size)]

    def read(
        self, counts: np.ndarray, error: np.ndarray | None
    ) -> Iterator[tuple[Floats, Floats | None]]:
        """Each batch of `counts` (..., exposure, beam) and of their `error`, a row to a pixel."""
        shape = (-1, *counts.shape[-2:])
        if error is not None:
            error = np.broadcast_to(error, counts.shape).reshape(shape)
        counts = counts.reshape(shape)
        for part in self.batches(len(counts)):
            own = None if error is None else error[part].astype(float, order="C")
            yield counts[part].astype(float, order="C"), own

    def readable(self, counts: np.ndarray, error: np.ndarray | None) -> tuple[Bools, np.ndarray]:
        """`readable_frames` for any number of pixels, in any shape."""
        parts = [self.readable_frames(*batch) for batch in self.read(counts, error)]
        sound, flag = map(np.concatenate, zip(*parts, strict=True))
        return sound.reshape(counts.shape[:-1]), flag.reshape(counts.shape[:-2])

    def prepare(self, counts: np.ndarray, error: np.ndarray | None) -> Iterator[Prepared]:
        """The half-sums and -differences of each batch's readable frames."""
        for batch in self.read(counts, error):
            yield normalise(self.method, self.channels, *batch, *self.readable_frames(*batch))

    def solve(self, counts: np.ndarray, error: np.ndarray | None) -> Arrays:
        """The outputs for `counts` (..., exposure, beam), to which `error` broadcasts."""
        out, parts = self.allocate(counts.shape[:-2]), self.batches(math.prod(counts.shape[:-2]))
        with one_thread():
            for part, prepared in zip(parts, self.prepare(counts, error), strict=True):
                self.complete(prepared, out, part)
        return out

    def complete(
        self,
        prepared: Prepared,
        out: Arrays,
        part: slice,
        together: tuple[Bools, Arrays] | None = None,
    ) -> None:
        """Solve a batch singly, but for the pixels solved `together`, into its `part` of `out`."""
        out = {name: array.reshape(-1, *self.shape(name))[part] for name, array in out.items()}
        out["flag"][:] = prepared.flag
        if not prepared.alive.any():
            return
        if together is None or not together[0].any():
            solved = self.solve_singly(prepared.batch)
        else:
            done, solved = together
            if not done.all():
                for name, values in self.solve_singly(prepared.batch[~done]).items():
                    solved[name][~done] = values
        finish(prepared, solved, out)

    # The rest is what screening replaces. Counts and errors are (pixel, exposure, beam).

    def solve_singly(self, batch: Batch) -> Arrays:
        return self.method.solve(self.channels, batch)

    def readable_frames(self, counts: Floats, error: Floats | None) -> tuple[Bools, np.ndarray]:
        """The frames that may be used, and each pixel's flag for the others."""
        return usable_frames(counts), np.zeros(len(counts), int)

    def group_flag(self, batch: Batch) -> int:
        """A fault in the order of the frames, which every pixel of a group then has."""
        return 0
