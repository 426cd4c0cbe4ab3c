"""From a camera's data sheet to the errors of Q, U and V."""

import os
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ValidationError

from subnyquist.core import checks
from subnyquist.core.errors import InputError
from subnyquist.files.atomic import replacing_all
from subnyquist.files.outputs import files_in
from subnyquist.files.scenes import read_scene
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.forecasting import simulation, summary
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.verdict import Verdict
from subnyquist.options import expanded

FILES = ("modulation", "seeing", "scene")


def forecast(
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    **settings: Any,
) -> xr.Dataset:
    """Forecast the errors that a camera would reach through the seeing.

    Args:
        output: A folder for forecast.csv, .pdf and .png.
        overwrite: Replace a file that is not an earlier output of the same kind.
        jobs: The number of processes.
        **settings: The options of `subnyquist forecast --help`, with underscores. `electrons` and
            `frame_time` are required. `modulation` may also be rows, or what `calibrate` returns.

    Returns:
        `error`, `photon_error` and `seeing_error` by scheme, frame time, method and component, in
        units of the mean I; each scheme's `efficiency`; `binned_error`, of averaged results;
        and the best scheme's `prebinned_error`, of averaged counts. The attribute `verdict` says
        whether the target is met, and what would meet it.
    """
    for name in FILES:
        if isinstance(settings.get(name), str | os.PathLike):
            settings[name] = str(expanded(settings[name]))
    modulation = settings.get("modulation")
    if not isinstance(modulation, str | None):
        settings["modulation"] = "your rows"
    try:
        sheet = ForecastSettings(**settings)
    except ValidationError as invalid:
        raise InputError(explained(invalid)) from None
    if output is not None:
        inputs = map(Path, sheet.given(*FILES).values())
        paths = files_in(expanded(output), "forecast", ("csv", "pdf", "png"), inputs, overwrite)

    found = simulation.run(read_inputs(sheet, modulation), checks.whole("jobs", jobs))
    verdict = Verdict(found)
    if output is not None:
        _write(found, paths)
    return found.assign_attrs(verdict="\n".join([verdict.answer(), *verdict.advice()]))


def read_inputs(sheet: ForecastSettings, modulation: ModulationLike | None) -> simulation.Inputs:
    scene = read_scene(sheet.scene, sheet.observed_region(), sheet.wavelength_index).scene
    seeing = read_seeing(sheet.seeing, sheet.seeing_sample_time)
    rows = None if modulation is None else read_modulation(modulation, sheet.angle_unit)
    return simulation.Inputs(sheet, scene, seeing, rows)


def explained(invalid: ValidationError) -> str:
    """The first thing that is wrong with the settings, in the words of the command."""
    first = invalid.errors()[0]
    message = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
    match first:
        case {"type": "missing", "loc": [str(name)]}:
            return f"a forecast needs {name} (--{name.replace('_', '-')})"
        case {"type": "extra_forbidden", "loc": [name]}:
            return f"a forecast has no setting {name}"
        case {"loc": [str(name), *_], "input": value}:
            return f"--{name.replace('_', '-')} {value}: {message}"
    return message


def _write(found: xr.Dataset, paths: dict[str, Path]) -> None:
    from subnyquist.figures import forecast as page  # Matplotlib is slow to import
    from subnyquist.figures import style

    with replacing_all(paths) as parts, style.styled():
        parts["csv"].write_text(summary.csv(found), encoding="utf-8", newline="")
        figure = page.draw(found)
        for kind in ("png", "pdf"):
            style.render(figure, parts[kind], kind)
