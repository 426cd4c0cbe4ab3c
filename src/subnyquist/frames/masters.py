"""A dark or a flat: the median of those files that belong to the frames, cut to the beams."""

import math
import re
import shlex
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, about, naming, warn
from subnyquist.files.fits import keywords
from subnyquist.frames.images import KIND_KEYS, Cards, Image, kind_of
from subnyquist.frames.readout import Readout, require_32_bits
from subnyquist.observation.belonging import EXACT, EXPOSURE_TIME, TOLERANCE, fact_of
from subnyquist.observation.names import plain
from subnyquist.observation.units import as_number

MAX_VALUES = 250_000_000
"""The frames of a median are held in memory, and may have this many values in all."""
NORMALISED = (0.5, 2.0)
"""A flat whose median lies in this range is used as it is, unless the frames are split."""
BIAS_EXPOSURE = 0.02
"""A dark that is shorter than this share of a frame is a bias frame."""


@dataclass(frozen=True, eq=False)
class Master:
    values: Floats
    """(beam, y, x); NaN where no frame has a usable value."""
    name: Path
    """The path of its first file."""
    floor: float
    """The level of the darkest hundredth of a whole frame; 0 once its own dark is taken off."""
    zero_level: float
    """The overscan's level or the pedestal, which `values` no longer hold."""


def belonging_to(
    frame: Cards,
    role: str,
    files: Mapping[Path, Cards],
    split: Collection[str],
    ignored: Collection[str],
) -> tuple[Path, ...]:
    """Those darks or flats whose headers do not contradict the `frame`'s; a refusal if all do.

    Of those, the ones with its value of each keyword to `split` by are taken, if there are any.
    """
    if role == "dark":  # it holds the bias too, so bias frames serve only where there is no other
        files = {
            path: cards for path, cards in files.items() if not _is_bias(cards, frame)
        } or files
    faults = {path: list(_contradictions(role, files[path], frame, split)) for path in files}
    paths = [path for path in files if not faults[path]] or list(files)
    for key in filter(frame.get, split):
        wanted = frame[key]
        matched = [
            path for path in paths if fact_of(key).agrees(files[path].get(key, wanted), wanted)
        ]
        paths = matched or paths
    for path in paths:
        for key, clause in faults[path]:
            if plain(key) not in ignored:
                raise InputError(
                    f"{path}: this {role} does not belong to the frames: {clause}. "
                    f"Give another {role}, or --ignore {shlex.quote(key)}"
                )
    return tuple(paths)


def _is_bias(cards: Cards, frame: Cards) -> bool:
    is_short = _exposure_time(cards)[1] <= BIAS_EXPOSURE * _exposure_time(frame)[1]
    return is_short or bool(re.search("bias|zero", kind_of(cards)))


def _contradictions(
    role: str, cards: Cards, frame: Cards, split: Collection[str]
) -> Iterator[tuple[str, str]]:
    """Each keyword by which a dark or flat differs from the frame, and a clause with its values."""
    for key in filter(cards.get, frame):
        fact = fact_of(key)
        may_be_tuning = role == "flat" and fact is EXACT and key in split
        must_agree = may_be_tuning or (role in fact.holds_for and fact is not EXPOSURE_TIME)
        if must_agree and not fact.agrees(cards[key], frame[key]):
            yield key, f"its {key} is {cards[key]}, and the frames' is {frame[key]}"
    kind = kind_of(cards)
    if role not in kind and re.search("flat" if role == "dark" else "dark|bias|zero", kind):
        yield next(filter(cards.get, KIND_KEYS)), f"its header calls it a {kind}"
    if role == "flat":
        return
    # CALSTAT lists the steps of a calibration, with B for the removal of the bias.
    steps = cards.get("CALSTAT", "none")
    frames_steps = frame.get("CALSTAT", "none")
    if ("B" in steps) != ("B" in frames_steps):
        clause = f"its CALSTAT is {steps}, and the frames' is {frames_steps}"
        yield "CALSTAT", f"{clause}, so the bias is gone from only one of them"
    key, seconds = _exposure_time(cards)
    other, wanted = _exposure_time(frame)
    if not _is_bias(cards, frame) and abs(seconds - wanted) > EXPOSURE_TIME.relative * wanted:
        yield key, f"its {key} is {seconds:g}, and the frames' {other} is {wanted:g}"


def _exposure_time(cards: Cards) -> tuple[str, float]:
    times = ((key, as_number(cards.get(key, ""))) for key in keywords.EXPOSURE_TIME)
    return next(((key, time) for key, time in times if time is not None), ("", np.nan))


def read_master(
    readout: Readout, role: str, paths: Sequence[Path], dark: Master | None = None
) -> Master | None:
    """The median of the darks or the flats, if there are any. Raw flats come with their `dark`.

    Flats are brought to one level before their median, since a lamp or the twilight drifts.
    """
    if not paths:
        return None
    has_bias = role == "dark" or dark is not None  # a finished flat's overscan holds none
    frames: list[Floats] = []
    for path in paths:
        image = Image(path, readout.first.ignored)
        with naming(path), about(path):
            held = (
                (len(frames) + image.planes)
                * len(readout.beams)
                * math.prod(readout.beams[0].shape)
            )
            checks.within(f"the number of values in the {role}s", held, MAX_VALUES)
            if image.fails_checksum():
                raise InputError(keywords.FAILED_DATASUM)
            for plane in range(image.planes):
                whole, zero_level = readout.read(image, plane, has_bias)
                frames.append(_usable(role, readout.cut(whole) - (dark.values if dark else 0)))
    if role == "flat":
        levels = [np.nanmedian(frame) for frame in frames]
        for frame, level in zip(frames, levels, strict=True):
            frame *= np.median(levels) / level
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        median = np.nanmedian(frames, axis=0) if frames[1:] else frames[0]
    floor = 0.0 if dark else float(np.percentile(whole[np.isfinite(whole)], 1))
    return Master(median.astype(float), paths[0], floor, zero_level)


def _usable(role: str, beams: Floats) -> Floats:
    """In single precision, with NaN where a value is saturated, or a flat has no light."""
    require_32_bits(beams, "a pixel")
    least = np.finfo(np.float32).tiny if role == "flat" else -np.inf
    is_usable = np.isfinite(beams) & (beams > least)
    if not is_usable.any(axis=(1, 2)).all():
        if np.isfinite(beams).any(axis=(1, 2)).all():
            raise InputError(
                "no pixel of a beam is above 0. If this flat has had its dark subtracted, leave "
                "out --flat-dark"
            )
        raise InputError(f"no pixel of a beam is finite and unsaturated; give another {role}")
    if is_usable.mean() < 0.5:
        warn(f"most pixels of this {role} are saturated, or have no light")
    return np.where(is_usable, beams, np.nan).astype(np.float32)


def normalised(flats: list[Master], is_split: bool) -> list[Master]:
    """Each camera's flat, near 1.

    One scale serves both beams, so that the flats also even out their throughputs, unless two
    cameras' flats are so far apart that they cannot be of the same light.

    The flats of a scan hold the line's profile in their levels, which would divide it out of I. So
    each is taken as normalised only if its median is 1, within four times that median's error.
    """
    levels = [np.nanmedian(flat.values) for flat in flats]
    if flats and max(levels) < 2 * min(levels):
        levels = [np.nanmedian([flat.values for flat in flats])] * len(flats)
    scaled = []
    for flat, level in zip(flats, levels, strict=True):
        is_normalised = NORMALISED[0] <= level <= NORMALISED[1]
        if is_split:  # a median's standard error is 1.25 σ / √n
            is_normalised &= abs(level - 1) < 5 * np.nanstd(flat.values) / flat.values.size**0.5
        scaled.append(flat if is_normalised else replace(flat, values=flat.values / level))
    return scaled


def check_levels(counts: Floats, dark: Master, flat: Master | None) -> None:
    """Refuse a dark that cannot be part of a frame's `counts`, and a flat that still holds it."""
    counts = counts[np.isfinite(counts)]
    if not counts.size:
        return
    level = np.nanmedian(dark.values)
    top = np.nanmax(dark.values)
    is_rescaled = 0 < top <= 1 and not dark.zero_level and np.median(counts) > 100
    if is_rescaled or level > np.percentile(counts, 90):
        raise InputError(
            f"{dark.name}: this dark is on another scale than the frames: it is about "
            f"{level:.4g}, and they range from {counts.min():.5g} to {counts.max():.5g}. "
            "Give a dark in the frames' own counts, or none if theirs is subtracted"
        )
    level += dark.zero_level
    if flat and abs(flat.floor - level) < TOLERANCE * level:
        raise InputError(
            f"{flat.name}: this flat falls to {flat.floor:.4g}, the level of the dark, so it is "
            "raw. Give its dark with --flat-dark, or --second-flat-dark"
        )
