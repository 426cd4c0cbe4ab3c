"""Solve every patch that touches a tile, and blend their results by each patch's taper."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.coupling import Field
from subnyquist.demodulators.faults import EXACT, FALSE_ALARM
from subnyquist.demodulators.flags import HARMLESS, Flag
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.shared import patches
from subnyquist.demodulators.shared.patch import PatchSolver
from subnyquist.demodulators.shared.segment import Estimate

WIDEN = 0.01
"""A χ² less likely than this widens the errors to match."""
UNDERSTATED = 2.0
"""A noise variance this many times the stated one is flagged."""
SCALARS = ("chi2", "freedom", "understated", "gain", "outliers", "pixels")


class Solved(NamedTuple):
    members: Bools
    """Shaped like the patch: the pixels that took part."""
    estimate: Estimate


def solve_sound(solver: PatchSolver, field: Field, box: Box) -> Solved | None:
    """Solve the pixels of `box` that are not flagged, if there are enough.

    Flagged pixels, as at the border of aligned frames, vary in ways of their own.
    """
    rows = field.rows(box)
    return field.memo.get(key_of(box)) or _solve(solver, field, rows, _sound(field, rows))


def key_of(box: Box) -> tuple[tuple[int, int], ...]:
    """Under which `field.memo` may hold what `solve_sound` gave."""
    return tuple((side.start, side.stop) for side in box)


def _solve_all(solver: PatchSolver, field: Field, box: Box) -> Iterator[Solved]:
    """The sound pixels by themselves, and then the others, in the company of all."""
    rows = field.rows(box)
    left = rows >= 0
    sound = solve_sound(solver, field, box)
    if sound is not None:
        yield sound
        left &= ~_sound(field, rows)
        solver = replace(solver, reject_outliers=False, windows=())
    if left.any() and (everyone := _solve(solver, field, rows, rows >= 0)):
        yield Solved(everyone.members & left, everyone.estimate[left[everyone.members]])


def _sound(field: Field, rows: np.ndarray) -> Bools:
    sound = rows >= 0
    sound[sound] = field.flag[rows[sound]] & ~int(HARMLESS) == 0
    return sound


def _solve(solver: PatchSolver, field: Field, rows: np.ndarray, wanted: Bools) -> Solved | None:
    members = wanted.copy()
    members[wanted] = solver.members(field.batch.valid[rows[wanted]])
    if not members.any():
        return None
    own = rows[members]
    return Solved(members, solver.solve(field.batch[own], field.intensity[own], members))


def solve_tile(
    solver: PatchSolver, field: Field, core: Box, sizes: Sequence[int], shape: patches.Shape
) -> tuple[Bools, Arrays]:
    """Which rows of `field` some patch solved, and the outputs.

    Overlapping patches see the same noise, so their covariances are averaged like their values.
    """
    taper, pixels, size = patches.taper(shape), len(field.batch), solver.channels.components + 1
    weight = np.zeros(pixels)
    totals = {
        "mean": np.zeros((pixels, size)),
        "covariance": np.zeros((pixels, size, size)),
        **{name: np.zeros(pixels) for name in SCALARS},
    }
    for box in patches.touching(core, shape, sizes):
        for members, found in _solve_all(solver, field, box):
            rows, own = field.rows(box)[members], taper[members]
            weight[rows] += own
            for name, values in _terms(found).items():
                totals[name][rows] += (values.T * own).T
    done = weight > 0
    blended = {name: (total.T / np.where(done, weight, 1)).T for name, total in totals.items()}
    return done, _report(blended, field.batch.noise_known)


def _terms(found: Estimate) -> dict[str, Floats]:
    return {
        "mean": found.mean,
        "covariance": found.covariance,
        "chi2": found.chi2,
        "freedom": found.freedom,
        "understated": found.understated,
        "gain": found.mean[:, -1] != 0,
        "outliers": found.outliers.any(axis=1),
        "pixels": found.pixels,
    }


def _report(blended: dict[str, Floats], noise_known: bool) -> Arrays:
    freedom = np.maximum(blended["freedom"], 1)
    chi2_reduced, chance = blended["chi2"] / freedom, special.chdtrc(freedom, blended["chi2"])
    widening = np.where(chance < WIDEN, chi2_reduced, 1)
    covariance = blended["covariance"][:, :-1, :-1] * widening[:, None, None]
    gain_fitted = blended["gain"] > 0.5
    gain = np.where(gain_fitted, blended["mean"][:, -1] / np.maximum(blended["gain"], 0.5), 0)

    flag = np.zeros(len(gain), int)
    flag[gain_fitted] |= Flag.GAIN_FITTED
    flag[blended["outliers"] > 0.5] |= Flag.OUTLIERS
    if noise_known:
        flag[(chance < FALSE_ALARM) | (blended["understated"] > UNDERSTATED)] |= Flag.POOR_FIT
    return {
        "stokes": blended["mean"][:, :-1],
        "stokes_error": np.sqrt(np.maximum(np.einsum("pkk->pk", covariance), EXACT**2)),
        "stokes_covariance": covariance,
        "chi2_reduced": chi2_reduced * blended["understated"],
        "gain_ratio": (1 + gain) / (1 - gain),
        "patch_pixels": blended["pixels"].round().astype(int),
        "flag": flag,
    }
