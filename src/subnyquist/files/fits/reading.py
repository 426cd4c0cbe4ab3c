"""Observations from FITS: the counts, and the extensions and keywords that go with them."""

import re
from collections.abc import Collection, Hashable
from pathlib import Path

import pandas as pd
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files.fits import keywords, world
from subnyquist.files.fits import quality as fits_quality
from subnyquist.files.fits import times as fits_times
from subnyquist.files.fits.extensions import FitsFile, opened
from subnyquist.files.fits.modulation import read_modulation
from subnyquist.files.formats import FITS_VERSION_KEY, STATED_CADENCE, UNNAMED_AXES, check_version
from subnyquist.observation.dataset import SINGLE_BEAM
from subnyquist.observation.names import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.observation.times import is_time_name
from subnyquist.observation.validity import MASKS, TYPE_MAXIMUM

EXPOSURE_AXES = ("exposure", "frame")
_OTHER_AXIS = re.compile(r"wave|awav|freq|v(elo|rad|opt)|hpl[nt]|solar|ra|dec|component")


def open_fits(path: Path, ignored: Collection[str] = ()) -> xr.Dataset:
    """The image COUNTS, or else SCI or the first. It stays on disk until it is used."""
    with opened(path) as file:
        check_version(file.headers[0].get(FITS_VERSION_KEY))
        number = _counts_number(file)
        counts = file.image(number, _count_dims(file, number))
        header = file.keywords(number)
        counts.encoding[TYPE_MAXIMUM] = keywords.type_maximum(header)
        level = keywords.saturation(header)
        if level:
            counts.attrs["saturation"] = level
        if "DATASUM" not in ignored and file.source.fails_checksum(number):
            raise InputError(keywords.FAILED_DATASUM)
        error = fits_quality.read_error(file, counts)
        dataset = xr.Dataset(
            {"counts": fits_quality.with_masks(file, counts, file.images, ignored)}
        )
        if error is not None:
            dataset["counts_error"] = error
        modulation = read_modulation(file)
        if modulation is not None:
            dataset["modulation"] = modulation
        dataset = dataset.assign(fits_times.durations(header))
        stamps = fits_times.stamps(file, number, counts)
        start = fits_times.first_date(header, stamps.get("time_stamp"))
        dataset = dataset.assign_coords(_coords(file, number, counts, start))
        dataset = _with_our_extensions(file, dataset).assign_coords(stamps)
        _name_the_rest(file, number)
        dataset.encoding[STATED_CADENCE] = keywords.first_number(header, keywords.CADENCE)
        if file.axis_names(number)[counts.dims.index("exposure")].startswith("axis"):
            dataset.encoding[UNNAMED_AXES] = [dim for dim in counts.dims if str(dim)[:4] == "axis"]
    return dataset


def _counts_number(file: FitsFile) -> int:
    """Which HDU holds the counts: COUNTS, or else the primary one, SCI or the first other image."""
    number = file.find(["COUNTS"], file.images)
    if number is not None:
        return number
    if file.find(["STOKES"], file.images) is not None:
        raise InputError("the image COUNTS is missing: this is a result, not an observation")
    known = ("MODULATION", *fits_quality.ERRORS, *MASKS)
    others = [n for n in file.images if file.name(n) not in known and file.name(n)[:5] != "TRUE_"]
    others = [n for n in others if not is_time_name(file.name(n))]
    if not others:
        raise InputError("the image COUNTS is missing")
    if others[0] == 0:
        return 0
    named = file.find(list(filter(None, ["SCI", file.name(others[0])])), others)
    return others[0] if named is None else named


def _count_dims(file: FitsFile, number: int) -> list[str]:
    """By their CTYPEs; without them, NAXIS1 is the beam and NAXIS2 the exposure."""
    names = file.axis_names(number)
    shape = file.shape(number)
    if "beam" not in names and shape[-1] == 2 and names[-1] not in EXPOSURE_AXES:
        names[-1] = "beam"
    named = [name for name in EXPOSURE_AXES if name in names]
    timed = [name for name in names if name in fits_times.AXES]
    usual = names[-2] if len(names) > 1 and names[-1] == "beam" else None
    is_other = usual is not None and bool(_OTHER_AXIS.fullmatch(usual))
    if "exposure" in named or usual is None or is_other:
        usual = next(iter(named + timed), usual)
    if usual is None or "beam" not in names:
        why = "" if 2 in shape else f". {SINGLE_BEAM}"
        raise InputError(
            f"the counts have the shape {shape}, and need (..., exposure, beam), with "
            f"NAXIS1 = 2 beams; for another order, set two CTYPEs to EXPOSURE and BEAM{why}"
        )
    if _OTHER_AXIS.fullmatch(usual):
        raise InputError(
            f"NAXIS2 should run over the exposures, but its CTYPE is {usual.upper()}; "
            "set the CTYPE of the exposures' axis to EXPOSURE"
        )
    return ["exposure" if name == usual else name for name in names]


def _coords(
    file: FitsFile, number: int, counts: xr.Variable, start: pd.Timestamp | None
) -> dict[Hashable, xr.Variable]:
    header = file.headers[number].copy()
    header.extend(world.context(file.headers[0]), unique=True)
    coords = world.coordinates(header, counts.sizes, file.hdus, start)
    beams = file.axis_values(number, counts.dims.index("beam"))
    if beams is not None and beams.tolist() in ([2, 1], [1, 0]):
        coords["beam"] = xr.Variable("beam", beams.astype(int))
    return coords


def _with_our_extensions(file: FitsFile, dataset: xr.Dataset) -> xr.Dataset:
    """The truth behind a simulation; in our own files, every other variable and coordinate too."""
    for number in file.rest():
        name = file.name(number)
        header = file.headers[number]
        if not (file.is_ours or (name.startswith("TRUE_") and number in file.images)):
            continue
        if number in file.images:
            variable = file.image(number, file.axis_names(number))
            variable = variable.squeeze() if variable.dims == ("axis1",) else variable
        elif name.startswith("COORD_"):
            file.taken.add(number)
            column = file.hdus[number].columns[0]
            values = file.column(number, column.name)
            unit = header.get("CFUNITS", column.unit)
            dim = header.get("COORDDIM", column.name)
            variable = xr.Variable(dim or (), values if dim else values[0])
            variable.attrs = {"units": unit} if unit else {}
        else:
            continue
        if any(dataset.sizes.get(dim, size) != size for dim, size in variable.sizes.items()):
            name_ignored("extension", [name], "; its size does not fit the counts")
        elif name.startswith("COORD_"):
            coordinate = header.get("COORDNAM", name.removeprefix("COORD_").lower())
            variable.attrs = (
                getattr(dataset.variables.get(coordinate), "attrs", {}) | variable.attrs
            )
            dataset = dataset.assign_coords({coordinate: variable})
        elif name.lower() not in dataset.variables:
            dataset[name.lower()] = variable
    return dataset


def _name_the_rest(file: FitsFile, counts: int) -> None:
    names = [
        file.name(number) or f"number {number}"
        for number in file.rest()
        if resembling(BEARS_ON_COUNTS, [file.name(number)])
        or (number in file.images and file.shape(number) == file.shape(counts))
    ]
    name_ignored("extension", names)
