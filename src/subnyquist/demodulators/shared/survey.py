"""Choosing the patches' size for a group, or the Gaussian method, from a sample of it.

A patch's covariance comes from its half-sums, so the likelihood of its half-differences is a fair
test of it. Local motion favours small patches; noise, and speed, favour large ones.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.arrays import Floats
from subnyquist.core.blocks import Box
from subnyquist.demodulators.channels import Batch
from subnyquist.demodulators.coupling import Field
from subnyquist.demodulators.interface import Arrays
from subnyquist.demodulators.shared import neighbours
from subnyquist.demodulators.shared.agreement import agree
from subnyquist.demodulators.shared.blend import Solved, key_of, solve_sound
from subnyquist.demodulators.shared.patch import PatchSolver
from subnyquist.demodulators.shared.patches import Shape

PATCH_PIXELS = (1600, 324, 100, 64)
WHOLE_FIELD = 4096
"""A field of up to this many pixels takes the place of the largest patch, which saves overlaps."""
PROBES = 3
WORTHWHILE = 0.97
"""The share of the largest patch's errors that a smaller one must beat."""
RIVAL_PIXELS = 24
MOSTLY_ASSUMED = 0.05
"""A share of the assumed seeing from which the half-sums have missed much of the motion."""
CLEARLY_BETTER = 0.8
"""The Gaussian method is taken if its errors are below this share of the shared method's."""


def candidates(sizes: Sequence[int]) -> list[Shape]:
    """The patches to choose from, the largest first."""
    shapes = [blocks.cubic_shape(pixels, sizes) for pixels in PATCH_PIXELS]
    if math.prod(sizes) <= WHOLE_FIELD:
        shapes[0] = tuple(sizes)
    return list(dict.fromkeys(shapes))


def moving_axes(solver: PatchSolver, sample: Field) -> tuple[int, ...]:
    """The axes, two at most, along which a neighbour helps most: those of the image."""
    sizes = blocks.shape_of(sample.box)
    axes = [axis for axis, size in enumerate(sizes) if size > 1]
    box = blocks.middle(blocks.cubic_shape(PATCH_PIXELS[0], sizes), sample.box)

    def variance(axis: int) -> float:
        pairs = neighbours.shapes(len(sizes), [axis])[-1:]
        solved = solve_sound(replace(solver, windows=pairs), sample, box)
        return math.inf if solved is None else float(solved.estimate.variance.mean())

    return tuple(axes if len(axes) <= 2 else sorted(axes, key=variance)[:2])


def best_shape(solver: PatchSolver, sample: Field, shapes: Sequence[Shape]) -> Shape:
    """Go down the `shapes` while each is likelier than the last.

    A small patch also fits its own prior better, which makes it likelier and no more accurate.
    So it is taken only if its errors are smaller than the largest patch's too.
    """
    best = shapes[0]
    if len(shapes) == 1:
        return best
    probes = _probes(sample.box, np.max(shapes, axis=0).tolist())
    judged = np.min(shapes, axis=0).tolist()
    last = _merit(solver, sample, probes, best, judged)
    to_beat = WORTHWHILE**2 * last.variance
    if np.nansum(last.floor - to_beat) >= 0:
        return best
    for shape in shapes[1:]:
        merit = _merit(solver, sample, probes, shape, judged)
        if np.nansum(merit.evidence - last.evidence) <= 0:
            break
        if np.nansum(merit.variance - to_beat) < 0:
            best = shape
        last = merit
    return best


def sharing_pays(
    solver: PatchSolver, sample: Field, shape: Shape, rival: Callable[[Batch], Arrays]
) -> bool:
    """Whether to share. Where that is in doubt, the `rival` method is tried on a few pixels."""
    shape = tuple(np.minimum(shape, blocks.shape_of(sample.box)).tolist())
    box = blocks.middle(shape, sample.box)
    solved = _solve(solver, sample, box)
    if solved is None:
        return True  # the sample says nothing; each patch will tell for itself
    found, batch = solved.estimate, sample.batch[sample.rows(box)[solved.members]]
    if found.assumed[0] < MOSTLY_ASSUMED and agree(batch.total, batch.valid):
        return True
    some = np.linspace(0, len(batch) - 1, RIVAL_PIXELS).astype(int)
    ours = found.variance[some]
    theirs = np.sum(rival(batch[some])["stokes_error"][:, 1:] ** 2, axis=1)
    return not np.median(theirs / ours) < CLEARLY_BETTER**2


def _solve(solver: PatchSolver, sample: Field, box: Box) -> Solved | None:
    solved = sample.memo[key_of(box)] = solve_sound(solver, sample, box)
    return solved


def _probes(box: Box, shape: Shape) -> list[Box]:
    """Parts of `box` that each hold a patch of `shape`."""
    sides = []
    for side, width in zip(box, shape, strict=True):
        count = min((side.stop - side.start) // width, PROBES)
        edges = np.linspace(side.start, side.stop, count + 1).astype(int).tolist()
        sides.append([slice(*edges[i : i + 2]) for i in range(count)])
    boxes = list(product(*sides))
    return boxes[:: math.ceil(len(boxes) / PROBES)]


class _Merit(NamedTuple):
    """Of each judged pixel; NaN where it was not solved."""

    evidence: Floats
    variance: Floats
    floor: Floats


def _merit(
    solver: PatchSolver, sample: Field, probes: Sequence[Box], shape: Shape, judged: Shape
) -> _Merit:
    """How patches of `shape` do in the `judged` middle of each probe."""
    parts = []
    for probe in probes:
        box, merit = blocks.middle(shape, probe), np.full((*shape, 3), np.nan)
        if solved := _solve(solver, sample, box):
            found = solved.estimate
            merit[solved.members] = np.column_stack([found.evidence, found.variance, found.floor])
        parts.append(merit[blocks.within(blocks.middle(judged, probe), box)].reshape(-1, 3))
    return _Merit(*np.concatenate(parts).T)
