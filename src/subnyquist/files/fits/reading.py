"""Observations from FITS: the counts, and the extensions and keywords that go with them."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from subnyquist.core.errors import InputError
from subnyquist.files import formats
from subnyquist.files.fits import keywords, quality, times, world
from subnyquist.files.fits.extensions import Extension, find, images_among, opened, with_unit
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.observation.dataset import SINGLE_BEAM
from subnyquist.observation.labels import labelled
from subnyquist.observation.names import BEARS_ON_COUNTS, name_ignored, resembling
from subnyquist.observation.stamps import LOGGED
from subnyquist.observation.times import is_time_name
from subnyquist.observation.validity import MASKS, TYPE_MAXIMUM

EXPOSURE_AXES = ("exposure", "frame")
OTHER_AXES = re.compile(r"wave|awav|freq|v(elo|rad|opt)|hpl[nt]|solar|ra|dec|component")
"""These cannot run over the exposures, wherever they stand."""
STEP_AXES = re.compile("^(state|time|exposure|frame|modstate)$")
"""These are other names for the steps of a modulation."""


def open_fits(path: Path, ignored: Collection[str] = ()) -> xr.Dataset:
    """The image COUNTS, or else SCI or the first. It stays on disk until it is used."""
    with opened(path) as extensions:
        formats.check_version(extensions[0].header.get(formats.FITS_VERSION_KEY))
        images = images_among(extensions)
        main = _counts_among(images)
        if "DATASUM" not in ignored and main.source.fails_checksum(main.number):
            raise InputError(keywords.FAILED_DATASUM)
        dims = _count_dims(main)
        counts = main.image(dims)
        counts.encoding[TYPE_MAXIMUM] = keywords.type_maximum(main.keywords)
        level = keywords.saturation(main.keywords)
        if level:
            counts.attrs["saturation"] = level

        dataset = xr.Dataset({"counts": quality.with_masks(images, counts, ignored)})
        dataset.update(times.durations(main.keywords))
        error = quality.read_error(images, counts)
        if error is not None:
            dataset["counts_error"] = error
        dataset.coords.update(_coordinates(main, counts, extensions))
        stored = find(extensions, "MODULATION")
        if stored:  # if both it and the counts number their beams, they are matched by that
            modulation = _modulation(stored, f"{path}[MODULATION]")
            unmatched = [] if "beam" in dataset.coords else ["beam"]
            dataset["modulation"] = modulation.drop_vars(unmatched, errors="ignore")

        for extension in extensions:
            if not extension.is_read and (main.is_ours or extension.name.startswith("TRUE_")):
                _add_variable(dataset, extension)
        _name_unread(extensions, main)

    cadence = keywords.first_number(main.keywords, keywords.CADENCE)
    dataset.encoding[formats.STATED_CADENCE] = cadence
    if main.axis_names()[dims.index("exposure")].startswith("axis"):
        dataset.encoding[formats.UNNAMED_AXES] = [dim for dim in dims if dim.startswith("axis")]
    return dataset


def _coordinates(main: Extension, counts: xr.Variable, extensions: list[Extension]) -> dict:
    """The frames' stamps, the pixels' world coordinates, and the beams' numbers if they fall."""
    # A modulation's times are those of its steps, and our own stamps are read as coordinates.
    others = [other for other in extensions if not re.match("MODULATION$|COORD_", other.name)]
    coords: dict = times.stamps(main, counts.get_axis_num("exposure"), others)
    start = None
    if "time_stamp" in coords:
        start = times.first_date(main.keywords, coords["time_stamp"])
    header = main.header.copy()
    header.extend(world.context(extensions[0].header), unique=True)
    coords |= world.coordinates(header, counts.sizes, main.hdus, start)
    beams = main.axis_values(counts.get_axis_num("beam"))
    if beams is not None and beams.tolist() in ([2, 1], [1, 0]):
        coords["beam"] = [2, 1]
    return coords


def _name_unread(extensions: list[Extension], main: Extension) -> None:
    """Warn of those that have the counts' shape, or a name that bears on them."""
    unread = [
        other.name or f"number {other.number}"
        for other in extensions
        if not other.is_read and (other.shape or other.columns)
        if other.shape == main.shape or resembling(BEARS_ON_COUNTS, [other.name])
    ]
    name_ignored("extension", unread)


def _counts_among(images: Sequence[Extension]) -> Extension:
    """COUNTS, or else the primary image, SCI or the first that is not known as something else."""
    named = find(images, "COUNTS")
    if named:
        return named
    if find(images, "STOKES"):
        raise InputError("the image COUNTS is missing: this is a result, not an observation")
    for image in images:
        is_other = image.name in ("MODULATION", *quality.ERRORS, *MASKS) or is_time_name(image.name)
        if is_other or image.name.startswith("TRUE_"):
            continue
        if image.number == 0:
            return image
        return find(images, *filter(None, ["SCI", image.name])) or image
    raise InputError("the image COUNTS is missing")


def _count_dims(counts: Extension) -> list[str]:
    """By their CTYPEs; without them, NAXIS1 is the beam and NAXIS2 the exposure."""
    names = counts.axis_names()
    if "beam" not in names and counts.shape[-1] == 2 and names[-1] not in EXPOSURE_AXES:
        names[-1] = "beam"
    usual = names[-2:-1] if names[-1] == "beam" else []
    candidates = ["exposure", *(name for name in usual if not OTHER_AXES.fullmatch(name))]
    along = next((name for name in (*candidates, "frame", *times.AXES) if name in names), None)
    if along is None or "beam" not in names:
        why = "" if 2 in counts.shape else f". {SINGLE_BEAM}"
        raise InputError(
            f"the counts have the shape {counts.shape} and the axes {', '.join(names)}. They need "
            "the 2 beams along NAXIS1 and the exposures along NAXIS2; for another order, set two "
            f"CTYPEs to EXPOSURE and BEAM{why}"
        )
    return ["exposure" if name == along else name for name in names]


def _modulation(extension: Extension, label: str) -> xr.DataArray:
    """From an image with labelled axes, or a table like any other."""
    if extension.shape:
        modulation = _modulation_image(extension)
    else:
        columns = {}
        for name in extension.columns:
            values, unit = extension.column(name)
            values = values.astype(float) if values.dtype.kind == "f" else values
            if values.shape[1:] == (2,):  # a value for each beam
                columns[f"{name}1 ({unit})"], columns[f"{name}2 ({unit})"] = values.T
            elif values.ndim == 1:
                columns[f"{name} ({unit})"] = values
        modulation = labelled(read_modulation(pd.DataFrame(columns), label=label))
        modulation = _with_beam_numbers(modulation)
    return modulation.assign_attrs(LOGGED if extension.header.get("LOGGED") else {})


def _modulation_image(image: Extension) -> xr.DataArray:
    """As (step, [beam,] component), with every axis rising. Unnamed axes come in that order."""
    usual = ["step", "beam", "component"] if len(image.shape) == 3 else ["step", "component"]
    stated = [STEP_AXES.sub("step", name) for name in image.axis_names()]
    unstated = (dim for dim in usual if dim not in stated)
    dims = [name if name in usual else next(unstated, "") for name in stated]
    sizes = dict(zip(dims, image.shape, strict=True))
    if (
        sorted(dims) != sorted(usual)
        or sizes["component"] not in (3, 4)
        or sizes.get("beam", 2) != 2
    ):
        raise InputError(
            f"MODULATION has the shape {image.shape}; it needs (step, component) or (step, beam, "
            "component), or CTYPEs STEP, BEAM and STOKES for another order"
        )
    rows = image.image(dims).load()
    for position, dim in enumerate(dims):
        labels = image.axis_values(position)
        if labels is not None and labels[0] > labels[-1]:
            rows = rows[{dim: slice(None, None, -1)}]
    modulation = labelled(rows.transpose(*usual).values).assign_attrs(rows.attrs)
    is_numbered = "beam" in dims and image.axis_values(dims.index("beam")) is not None
    return _with_beam_numbers(modulation) if is_numbered else modulation


def _with_beam_numbers(modulation: xr.DataArray) -> xr.DataArray:
    return modulation.assign_coords(beam=[1, 2]) if "beam" in modulation.dims else modulation


def _add_variable(dataset: xr.Dataset, extension: Extension) -> None:
    """Any other variable or coordinate, as we write them; or the truth behind a simulation."""
    header = extension.header
    is_coordinate = extension.name.startswith("COORD_")
    if extension.shape:
        variable = extension.image()
        variable = variable.squeeze() if variable.dims == ("axis1",) else variable
    elif is_coordinate:
        values, unit = extension.column(extension.columns[0])
        dim = header.get("COORDDIM", extension.columns[0])
        variable = xr.Variable(dim, values) if dim else xr.Variable((), values[0])
        variable = with_unit(variable, header.get("CFUNITS", unit))
    else:
        return
    name = header.get("COORDNAM", extension.name.removeprefix("COORD_").lower())
    if any(dataset.sizes.get(dim, size) != size for dim, size in variable.sizes.items()):
        name_ignored("extension", [extension.name], "; its size does not fit the counts")
    elif is_coordinate:
        variable.attrs = getattr(dataset.get(name), "attrs", {}) | variable.attrs
        dataset.coords[name] = variable
    elif name not in dataset:
        dataset[name] = variable
