"""A request cut into tasks, each of which solves one box of the result.

Counts are read a slab at a time. A group that is too large for one is solved in tiles, each read
with its margin. A result does not depend on where the boxes end.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

from subnyquist.core import blocks
from subnyquist.core.blocks import Block, Box
from subnyquist.demodulators.coupling import CoupledMethod
from subnyquist.execution.pieces import Piece
from subnyquist.execution.reader import Reader
from subnyquist.execution.stages import Stages
from subnyquist.screening.series import Faults

BATCHES_PER_TASK = 8
"""A task holds this many of the method's batches, to outweigh the cost of sending it."""


def tasks(
    reader: Reader, faults_of: Callable[[Box], Faults]
) -> Iterator[tuple[Block, partial, tuple]]:
    """Where each task's result belongs, and the function and arguments that give it.

    `faults_of` gives the faults of the series in a group's box.
    """
    request = reader.request
    call = reader.call
    method = request.method
    group = request.group
    stages = Stages(method, request.channels, group, request.screened, request.mueller)
    per_task = BATCHES_PER_TASK * method.batch_steps // request.observation.timing.steps
    needs_margin = group and (isinstance(method, CoupledMethod) or method.register)

    everything = blocks.whole(request.axes.values())
    for box in blocks.boxes(everything, math.prod(group.values())) if group else [everything]:
        faults = faults_of(box)
        source = partial(reader.read, faults=faults)
        shifts = None
        if method.register:
            shifts = call(stages.shifts, source(stages.aligner.sample(box)), faults)
        for slab in (_tiles if needs_margin else blocks.boxes)(box, reader.slab_pixels):
            around = source(stages.to_read(slab))
            for core in [slab] if needs_margin else blocks.boxes(slab, per_task):
                piece = call(partial(Piece.cut, box=stages.to_read(core)), around)
                block = dict(zip(request.axes, core, strict=True))
                yield block, partial(stages.run, core), (piece, faults, shifts)


def _tiles(box: Box, pixels: int) -> Iterator[Box]:
    """The `box` in tiles of about this many `pixels`, nearly cubic to have the least margin."""
    return product(*map(blocks.split, box, blocks.cubic_shape(pixels, blocks.shape_of(box))))
