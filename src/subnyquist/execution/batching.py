"""Solve independent pixels in batches, on plain arrays."""

import math
from collections.abc import Sequence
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
            "iteration": int(self.method.settings.get("iterations", 0)),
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

    def solve(self, counts: np.ndarray, error: np.ndarray | None) -> Arrays:
        """The outputs for `counts` (..., exposure, beam), to which `error` broadcasts."""
        pixels = counts.shape[:-2]
        counts = counts.reshape(-1, *counts.shape[-2:])
        if error is not None:
            error = np.broadcast_to(error, (*pixels, *counts.shape[1:])).reshape(counts.shape)
        out = self.allocate((len(counts),))
        with one_thread():
            for part in self.batches(len(counts)):
                own = counts[part].astype(float, order="C")
                errors = None if error is None else error[part].astype(float, order="C")
                self.complete(self.prepare(own, errors), {k: v[part] for k, v in out.items()})
        return {name: array.reshape(pixels + array.shape[1:]) for name, array in out.items()}

    def readable(self, counts: Floats, error: Floats | None) -> tuple[Bools, np.ndarray]:
        """`readable_frames` for any number of pixels."""
        parts = [
            self.readable_frames(counts[part], None if error is None else error[part])
            for part in self.batches(len(counts))
        ]
        sound, flag = map(np.concatenate, zip(*parts, strict=True))
        return sound, flag

    def complete(
        self, prepared: Prepared, out: Arrays, together: tuple[Bools, Arrays] | None = None
    ) -> None:
        """Solve a batch into `out`: singly, but for those pixels that were solved `together`."""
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

    def prepare(self, counts: Floats, error: Floats | None) -> Prepared:
        return normalise(
            self.method, self.channels, counts, error, *self.readable_frames(counts, error)
        )

    def solve_singly(self, batch: Batch) -> Arrays:
        return self.method.solve(self.channels, batch)

    def readable_frames(self, counts: Floats, error: Floats | None) -> tuple[Bools, np.ndarray]:
        """The frames that may be used, and each pixel's flag for the others."""
        return usable_frames(counts), np.zeros(len(counts), int)

    def group_flag(self, batch: Batch) -> int:
        """A fault in the order of the frames, which every pixel of a group then has."""
        return 0
