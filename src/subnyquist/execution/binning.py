"""Averaging the counts of neighbouring pixels before they are solved.

Neighbours see nearly the same seeing, so its errors do not average down in their results. A bin
is solved as one large pixel, whose own counts show how much seeing is left. Only the stated
noise is taken to be independent: the mean of n pixels has the error √(Σσ²)/n.

A bin must be the mean of the same pixels in every frame, or their differences would pass for
polarization. So a spoilt value is replaced by an estimate, whose error is added to the frame's.
A pixel that has lost half its frames is left out altogether, and the bin is flagged.
"""

import math
import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.core import blocks, checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.execution.pieces import Piece
from subnyquist.execution.solving import readable
from subnyquist.observation.dataset import Observation

Bins = Mapping[Hashable, int]
"""A bin's width along each dimension that is binned."""

PATTERNS = 3
"""Two axes of motion and blur in the beams' sum; Q, U and V in their difference."""

NOT_ON_THE_SKY = re.compile(r"trial|a?wav.*|lambda|spec.*|freq.*|v(el|opt|rad).*|time|utc|repeat")


def plan(observation: Observation, width: int | None) -> Bins:
    """Along `y` and `x`; failing those, along the one or two dimensions that may be on the sky."""
    width = 1 if width is None else checks.whole("bin", width)
    if width == 1:
        return {}
    sizes = {dim: size for dim, size in observation.pixel_sizes.items() if size > 1}
    dims: list[Hashable] = [dim for dim in sizes if dim in ("y", "x")]
    dims = dims or [dim for dim in sizes if not NOT_ON_THE_SKY.fullmatch(str(dim).lower())]
    if len(dims) not in (1, 2):
        raise InputError(
            "bin needs an image or a slit, and the counts have pixels along "
            f"{', '.join(map(str, sizes)) or 'no dimension'}; name those on the sky y and x"
        )
    for dim in dims:
        if sizes[dim] < width:
            raise InputError(f"bin is wider than the {sizes[dim]} pixels of {dim}")
    frames = width ** len(dims) * observation.timing.exposures
    checks.within("the pixels in a bin times the exposures", frames, checks.MAX_BIN_FRAMES)
    return dict.fromkeys(dims, width)


def sizes(observation: Observation, bins: Bins) -> dict[Hashable, int]:
    """Of the pixel dimensions, once they are binned."""
    return {dim: size // bins.get(dim, 1) for dim, size in observation.pixel_sizes.items()}


def coordinates(coords: Mapping[Hashable, xr.Variable], bins: Bins) -> dict[Hashable, xr.Variable]:
    """Each bin's mean of the pixels' `coords`. Labels have no mean, and are dropped."""
    means = {}
    for name, coord in coords.items():
        widths = {dim: bins[dim] for dim in coord.dims if dim in bins}
        if not widths:
            means[name] = coord
        elif coord.dtype.kind in "fiumM":
            array = xr.DataArray(coord.to_base_variable())
            means[name] = array.coarsen(widths, boundary="trim").mean(keep_attrs=True).variable
    return means


def binned(method: Method, channels: Channels, widths: Sequence[int], piece: Piece) -> Piece:
    """Average the pixels of each bin, and give a row for each bin.

    `piece.box` is measured in bins, but `piece.counts` is not yet binned. The pixels are first
    screened as the `method` asks.
    """

    def by_bin(values: np.ndarray) -> np.ndarray:
        """(pixels..., rest...) to (bin, pixel within it, rest...)."""
        rest = values.shape[len(shape) :]
        axes = range(2 * len(shape))
        split = values.reshape(*np.column_stack([shape, widths]).ravel(), *rest)
        grouped = np.moveaxis(split, axes[1::2], axes[len(shape) :])
        return np.ascontiguousarray(grouped).reshape(math.prod(shape), -1, *rest)

    shape = blocks.shape_of(piece.box)
    error = piece.error
    grouped = by_bin(piece.counts)
    sound, flag = map(by_bin, _sound_frames(method, channels, piece))
    if method.reject_outliers and min(sound.shape[1:]) >= 4:
        first, second = np.moveaxis(grouped / channels.gain, -1, 0)
        tested = sound & (first * second != 0)
        hits = _hits(first + second, tested) | _hits(first - second, tested)
        sound &= ~hits
        flag |= Flag.OUTLIERS * hits.any(axis=2)
    frames = sound.sum(axis=2)
    kept = 2 * frames > frames.max(axis=1, keepdims=True)
    present = sound & kept[..., None]
    whole = 2 * present.sum(axis=1) > kept.sum(axis=1, keepdims=True)  # the frames that stay
    lacking = kept[..., None] & ~sound & whole[:, None]
    pixels = kept.sum(axis=1)[:, None, None]

    def total(values: Floats) -> Floats:
        sums = values.sum(axis=1, dtype=float, where=present[..., None])
        return np.where(whole[..., None], sums, np.nan)

    gapped = lacking.any(axis=(1, 2))
    estimate, estimate_error = np.zeros((2, *whole.shape, 2))
    estimate[gapped], estimate_error[gapped] = _estimate(
        grouped[gapped], present[gapped], lacking[gapped]
    )
    mean = (total(grouped) + estimate) / pixels
    if error is not None:
        with np.errstate(over="ignore"):  # a fill value, in a frame that is not used
            squares = np.broadcast_to(np.square(error, dtype=float), piece.counts.shape)
        error = np.sqrt(total(by_bin(squares)) + estimate_error**2) / pixels
    spoilt = np.bitwise_or.reduce(np.where(kept, flag, flag & Flag.SATURATED), axis=1)
    spoilt[kept.any(axis=1) & ~kept.all(axis=1)] |= Flag.PARTIAL_BIN
    return Piece((), mean, error, spoilt)


def _estimate(counts: Floats, present: Bools, lacking: Bools) -> tuple[Floats, Floats]:
    """The sum (bin, frame, beam) of the `lacking` values, and its error.

    `counts` is (bin, pixel, frame, beam). A pixel is taken to depart from its mean as the bin's
    others do. Its other frames show how well that holds, and neighbours may all err alike.
    """
    values = np.ma.masked_invalid(np.where(present[..., None], counts.astype(float), np.nan))
    level = values.mean(axis=2, keepdims=True)
    predicted = level + (values - level).mean(axis=1, keepdims=True)
    error = (values - predicted).std(axis=2, ddof=1, keepdims=True)
    wanted = lacking[..., None]
    return np.sum(predicted.filled(0) * wanted, axis=1), np.sum(error.filled(0) * wanted, axis=1)


def _hits(series: Floats, sound: Bools) -> Bools:
    """(bin, pixel, frame): each pixel's value that the rest of its bin cannot account for.

    Seeing changes the beams' sums in a bin with the same few patterns in time, and the modulation
    does so with their differences. A hit is in one pixel, so it stands out once those are taken
    off. The patterns come from clipped values, or the hit itself could pass for one. Pixels that
    already lack a frame are not tested.
    """
    _, pixels, frames = series.shape
    patterns = min(PATTERNS, pixels // 3, frames // 4)
    whole = sound.all(axis=2, keepdims=True)
    centred = np.where(whole, series, 0)
    centred -= centred.mean(axis=2, keepdims=True)
    ranked = np.sort(centred, axis=1)
    clipped = np.clip(centred, ranked[:, 1:2], ranked[:, -2:-1])
    clipped -= clipped.mean(axis=2, keepdims=True)
    shapes = np.linalg.svd(clipped, full_matrices=False).Vh[:, :patterns]

    squares = (centred - centred @ shapes.mT @ shapes) ** 2
    leverage = 1 / frames + np.sum(shapes**2, axis=1, keepdims=True)
    falls = squares / np.maximum(1 - leverage, 0.05)
    freedom = np.array([frames - 1 - patterns])
    deviation = outliers.deviation(
        falls.reshape(-1, frames), squares.sum(axis=2).ravel() + EXACT, freedom
    )
    return outliers.worst(deviation, freedom - 1).reshape(series.shape)


def _sound_frames(method: Method, channels: Channels, piece: Piece) -> tuple[Bools, np.ndarray]:
    """Saturation does not show in a mean, and a spike shows less, so each pixel is screened."""
    sound, flag = readable(method, channels, piece)
    # Faint pixels are the ones that get binned, and in those a frame without light is no fault.
    sound |= (piece.counts == 0).all(axis=-1) & sound.any(axis=-1, keepdims=True)
    flag[sound.all(axis=-1)] &= ~int(Flag.MISSING_FRAMES)
    sound[flag & Flag.POOR_FIT > 0] = False  # a beam that is stuck
    return sound, flag
