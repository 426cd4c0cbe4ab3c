"""A quick look at a cube: would the shared method have anything to work with?"""

import numpy as np

from subnyquist.core import blocks
from subnyquist.core.errors import reading
from subnyquist.demodulators.coupling import all_but_trials
from subnyquist.demodulators.shared.agreement import FRAMES, agree
from subnyquist.observation.dataset import FRAME, Observation

SAMPLE_PIXELS = 256
LEAST_PIXELS = 64


def plainly_shared(observation: Observation) -> bool:
    """Whether the pixels in the middle of the cube saw the same seeing in its first frames."""
    sizes = observation.pixel_sizes
    dims = all_but_trials(sizes)
    group = [sizes[dim] for dim in dims]
    box = blocks.middle(blocks.cubic_shape(SAMPLE_PIXELS, group), blocks.whole(group))
    place = dict.fromkeys(sizes, slice(1)) | dict(zip(dims, box, strict=True))
    with reading():
        sample = observation.counts.variable.isel(place | {"exposure": slice(FRAMES)}).load()
    counts = sample.transpose(..., *FRAME).values.astype(float)
    counts = counts.reshape(-1, *counts.shape[-2:])

    gain = observation.rows[..., 0].reshape(observation.timing.exposures, -1, 2).mean(axis=1)
    with np.errstate(all="ignore"):
        total = np.mean(counts / gain[:FRAMES], axis=-1)
    sound = np.isfinite(total) & (total > 0)
    pixels = sound.mean(axis=1) > 0.5
    return bool(pixels.sum() >= LEAST_PIXELS) and agree(total[pixels], sound[pixels])
