"""What `stack` tells the observer."""

from pathlib import Path

import numpy as np

from subnyquist.core.errors import some
from subnyquist.files.regions import size_of
from subnyquist.frames.alignment import Misalignment
from subnyquist.frames.camera import CalibratedCamera
from subnyquist.frames.headers import Frame
from subnyquist.frames.stacking import Stack

NOTICEABLE = np.array([0.01, 0.01, 0, 0])
"""With --no-align, aligning is advised for a significant term (y, x, θ, s) that is above these."""


def of_stack(stack: Stack, name: object) -> list[str]:
    """The lines that `stack` prints: the size, then what was lost, saturated or misaligned."""
    series = stack.series
    lines = [
        f"{name}: {len(series.rows)} exposures, {series.exposure_time:g} s apart, "
        f"of {size_of(stack.dead.shape)} pixels"
    ]
    if len(series.rows) > len(series.frames):
        labels = [frame.label for frame in series.frames.values()]
        places = [f"before {labels[0]}", *(f"after {label}" for label in labels)]
        gaps = np.diff([-1, *series.frames, len(series.rows)]) - 1
        where = [f"{gap} {place}" for gap, place in zip(gaps, places, strict=True) if gap]
        lines.append(f"lost frames, marked as NaN: {some(where)}")
    if stack.options.gain == "header":
        gains = list(map(CalibratedCamera.gain_of, stack.cameras, series.first.by_camera))
        lines.append(f"electrons per count, by the header: {some(gains)}")
    if any(stack.saturated):
        frames = np.count_nonzero(stack.saturated)
        lines.append(f"saturated values: {sum(stack.saturated):,}, in {frames} frames")
    if stack.dead.any():
        rim = ", with the rim that aligning loses" if stack.correction.any() else ""
        lines.append(f"pixels with no value in any frame{rim}: {stack.dead.sum():,}")
    return lines + _of_misalignment(stack.found, stack.options.align)


def of_files(left_out: list[Path], frames: list[Frame]) -> list[str]:
    lone = [frame.label for frame in frames if not frame.partner]
    lines = [f"left out, as calibrations or products: {some(left_out)}"] if left_out else []
    return [*lines, f"in one camera only: {some(lone)}"] if 0 < len(lone) < len(frames) else lines


def _of_misalignment(found: Misalignment, aligned: bool) -> list[str]:
    """Two lines, on the shift and on the rotation and scale, and what was done about them."""
    if np.isnan(found.terms).all():
        return [
            "the beams' misalignment cannot be measured: they are too small, or show no common "
            "structure"
        ]
    factors = [1, 1, np.degrees(1), 100]
    units = ("", "", "°", "%")
    y, x, rotation, scale = map(_term, found.terms * factors, found.error * factors, units)

    def verdict(which: slice) -> str:
        if aligned:
            return "; corrected" if found.significant[which].any() else "; left as it is"
        is_noticeable = (np.abs(found.correction) > NOTICEABLE)[which].any()
        return "; --align would correct it" if is_noticeable else ""

    return [
        f"misalignment of beam 2, in pixels: y {y}, x {x}{verdict(slice(2))}",
        f"  about its centre: rotation {rotation}, scale {scale}{verdict(slice(2, 4))}",
    ]


def _term(value: float, error: float, unit: str) -> str:
    if np.isnan(value):
        return "not measurable"
    return f"{value:+.3f}{unit} ± {max(error, 1e-3):.3f}{unit}"
