"""Averaging the counts of neighbouring pixels before they are solved.

Neighbours see nearly the same seeing, so its errors do not average down in their results. A bin
is solved as one large pixel, whose own counts show how much seeing is left. Only the stated
noise is taken to be independent: the mean of n pixels has the error √(Σσ²)/n.

A bin must be the mean of the same pixels in every frame, or their differences would pass for
polarization. So a spoilt value is replaced by an estimate, whose error is added to the frame's.
A pixel that has lost half its frames is left out altogether, and the bin is flagged.
"""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from subnyquist.core import blocks, checks
from subnyquist.core.arrays import Bools, Floats
from subnyquist.core.errors import InputError
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Channels
from subnyquist.demodulators.coupling import on_the_sky
from subnyquist.demodulators.faults import EXACT
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.execution.pieces import Piece
from subnyquist.execution.solving import readable
from subnyquist.observation.dataset import Observation

Bins = Mapping[Hashable, int]
"""A bin's width along each dimension that is binned."""

PATTERNS = 3
"""The pixels of a bin share up to this many patterns in time.

In the beams' sum they are two axes of motion and the blur. In the difference they are Q, U and V.
"""


def plan(observation: Observation, width: int | None) -> Bins:
    """The `width` of a bin along each dimension that is binned.

    These are `y` and `x`, or failing those, the one or two dimensions that may lie on the sky.
    """
    width = 1 if width is None else checks.whole("bin", width)
    if width == 1:
        return {}
    sizes = {dim: size for dim, size in observation.pixel_sizes.items() if size > 1}
    dims: list[Hashable] = [dim for dim in sizes if dim in ("y", "x")]
    dims = dims or on_the_sky(sizes)
    if not sizes:
        raise InputError("bin needs an image or a slit, and there is only one pixel")
    if len(dims) not in (1, 2):
        raise InputError(
            "bin needs an image or a slit, and the counts have pixels along "
            f"{', '.join(map(str, sizes))}; name those on the sky y and x"
        )
    for dim in dims:
        if sizes[dim] < width:
            raise InputError(f"bin is wider than the {sizes[dim]} pixels of {dim}")
    frames = width ** len(dims) * observation.timing.exposures
    checks.within("the pixels in a bin times the exposures", frames, checks.MAX_BIN_FRAMES)
    return dict.fromkeys(dims, width)


def sizes(observation: Observation, bins: Bins) -> dict[Hashable, int]:
    """The lengths of the pixel dimensions once they are binned. Pixels left over are dropped."""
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
    if method.reject_outliers and min(sound.shape[1:]) >= 4:  # that many pixels, and frames
        first, second = np.moveaxis(grouped / channels.gain, -1, 0)
        tested = sound & (first * second != 0)
        hits = _hits(first + second, tested) | _hits(first - second, tested)
        sound &= ~hits
        flag |= Flag.OUTLIERS * hits.any(axis=2)

    # A pixel is `kept` if it has over half as many sound frames as the best of its bin. A frame is
    # `whole` if over half of the kept pixels have it. The values `lacking` in those are estimated.
    frames = sound.sum(axis=2)
    kept = 2 * frames > frames.max(axis=1, keepdims=True)
    present = sound & kept[..., None]
    whole = 2 * present.sum(axis=1) > kept.sum(axis=1, keepdims=True)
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
    """The outliers (bin, pixel, frame) of a `series` of that shape: at most one in each pixel.

    Seeing changes the beams' sums in a bin with the same few patterns in time, and the modulation
    does so with their differences. A cosmic ray hits one pixel, so it stands out once those
    patterns are fitted and taken off. They are the principal components of the bin's values, with
    each frame's highest and lowest clipped to the next, or the hit itself could pass for a pattern.
    Pixels that already lack a frame are not tested.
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
    # Without a frame, χ² falls by its squared residual over 1 − its leverage in the fit.
    leverage = 1 / frames + np.sum(shapes**2, axis=1, keepdims=True)
    falls = squares / np.maximum(1 - leverage, 0.05)
    freedom = np.array([frames - 1 - patterns])
    deviation = outliers.deviation(
        falls.reshape(-1, frames), squares.sum(axis=2).ravel() + EXACT, freedom
    )
    return outliers.worst(deviation, freedom - 1).reshape(series.shape)


def _sound_frames(method: Method, channels: Channels, piece: Piece) -> tuple[Bools, np.ndarray]:
    """The frames (pixels..., exposure) that may enter a bin, and each pixel's flag.

    Saturation does not show in a mean, and a spike shows less, so each pixel is screened first.
    """
    sound, flag = readable(method, channels, piece)
    # Faint pixels are the ones that get binned, and in those a frame without light is no fault.
    sound |= (piece.counts == 0).all(axis=-1) & sound.any(axis=-1, keepdims=True)
    flag[sound.all(axis=-1)] &= ~int(Flag.MISSING_FRAMES)
    sound[flag & Flag.POOR_FIT > 0] = False  # a beam that is stuck
    return sound, flag
