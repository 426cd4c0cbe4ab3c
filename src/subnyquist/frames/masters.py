"""A dark or a flat: the median of one or more frames, cut to a camera's beams."""

import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.frames.beams import Beam, size_of
from subnyquist.frames.images import Section, open_image, require_32_bits

MAX_VALUES = 250_000_000
"""In all the frames of a median, which are held in memory."""
NORMALISED = (0.5, 2.0)
"""A flat whose median lies in this range is used as it is."""


@dataclass(frozen=True)
class Master:
    values: Floats
    """(beam, y, x); NaN where no frame has a usable value."""
    headers: dict[Path, tuple[str, dict[str, str]]]
    """Each file's kind and cards."""
    floor: float
    """The level of the darkest hundredth of a whole frame; 0 once its own dark is taken off."""
    zero_level: float
    """The overscan's level or the pedestal, which `values` no longer hold."""

    @property
    def name(self) -> Path:
        return next(iter(self.headers))


@dataclass(frozen=True)
class Readout:
    """How a camera's frames are read. Its darks and flats are read in the same way."""

    shape: tuple[int, int]
    beams: list[Beam]
    overscan: Section | None
    saturation: float
    """The level that the user gave, or infinity."""


def read_master(
    role: str, paths: list[Path], readout: Readout, dark: Master | None = None
) -> Master:
    """The median of the darks or the flats. Raw flats come with their `dark`.

    Flats are brought to one level before their median, since a lamp or the twilight drifts.
    """
    beams, shape = readout.beams, readout.shape
    overscan = readout.overscan if role == "dark" or dark else None
    frames: list[Floats] = []
    headers, least = {}, np.finfo(np.float32).tiny if role == "flat" else -np.inf
    for path in paths:
        with open_image(path) as image:
            if image.shape != shape:
                raise InputError(
                    f"it is {size_of(image.shape)} pixels, and the frames are {size_of(shape)}"
                )
            values = (len(frames) + image.planes) * len(beams) * math.prod(beams[0].shape)
            checks.within(f"the number of values in the {role}s", values, MAX_VALUES)
            if image.fails_checksum():
                warn(f"the DATASUM fails in {path}: damaged, or changed since")
            headers[path] = image.kind, image.cards()
            for plane in range(image.planes):
                whole = image.pixels(plane)
                raw = np.array([beam.cut(whole) for beam in beams])
                zero_level = image.zero_level(whole, overscan)
                pixels = raw - zero_level - (dark.values if dark else 0)
                is_usable = (pixels > least) & (raw < min(image.saturation, readout.saturation))
                require_32_bits(pixels[is_usable], "a pixel")
                if not is_usable.any(axis=(1, 2)).all():
                    wanted = "above 0" if role == "flat" else "finite"
                    raise InputError(f"no pixel of a beam is {wanted} and unsaturated")
                if is_usable.mean() < 0.5:
                    warn(f"{path}: most of this {role}'s pixels are saturated, or have no light")
                frames.append(np.where(is_usable, pixels, np.nan).astype(np.float32))
    if role == "flat":
        levels = [np.nanmedian(frame) for frame in frames]
        for frame, level in zip(frames, levels, strict=True):
            frame *= np.median(levels) / level
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        median = [np.nanmedian(beam, axis=0) for beam in zip(*frames, strict=True)]
    floor = 0.0 if dark else float(np.percentile(whole[np.isfinite(whole)], 1)) - zero_level
    return Master(np.array(median, float), headers, floor, zero_level)


def normalised(flats: list[Master | None]) -> list[Master | None]:
    """Each camera's flat, near 1.

    One scale serves both beams, so that the flats also even out their throughputs, unless two
    cameras' flats are so far apart that they cannot be of the same light.
    """
    given = [flat.values for flat in flats if flat]
    levels = [np.nanmedian(values) for values in given]
    if given and max(levels) < 2 * min(levels):
        levels = [np.nanmedian(given)] * len(given)
    scales = (1 if NORMALISED[0] <= level <= NORMALISED[1] else level for level in levels)
    return [flat and replace(flat, values=flat.values / next(scales)) for flat in flats]
