"""The default: share the seeing wherever pixels were exposed together."""

import math
import re
from collections.abc import Hashable, Mapping

from subnyquist.demodulators.gaussian.solver import exposures_to_fit_seeing
from subnyquist.demodulators.shared.patch import LEAST_PIXELS

IN_TURN = re.compile(r"trial|time|utc|repeat|scan.*")
"""The names of dimensions whose pixels were exposed one after another."""


def dims_to_share(
    sizes: Mapping[Hashable, int], exposures: int, components: int
) -> tuple[Hashable, ...]:
    """The pixel dimensions along which to share the seeing; none, for the Gaussian method.

    An image's other dimensions may have been scanned, as a filtergraph's wavelengths are, so each
    of its planes shares alone. A slit's spectrum is exposed at once.

    A series that is too short to share is solved pixel by pixel, if the fit leaves a residual to
    give the errors. Without one, a tenth of a sunspot's pixels can lie beyond 4σ. So that case is
    left to the shared method, which refuses it.
    """
    together = [dim for dim in sizes if not IN_TURN.fullmatch(str(dim).lower())]
    image = [dim for dim in together if dim in ("y", "x") and sizes[dim] > 1]
    if components < exposures < exposures_to_fit_seeing(components):
        return ()
    for dims in (image, together) if len(image) == 2 else (together,):
        if math.prod(sizes[dim] for dim in dims) >= LEAST_PIXELS:
            return tuple(dims)
    return ()
