"""From a camera's data sheet to the errors of Q, U and V."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ValidationError

from subnyquist.core import checks
from subnyquist.core.errors import InputError
from subnyquist.files.atomic import replacing, require_room
from subnyquist.files.outputs import check_outputs
from subnyquist.files.scenes import read_scene
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.forecasting import simulation, summary
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.verdict import Verdict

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
        if isinstance(value := settings.get(name), str | os.PathLike):
            settings[name] = os.path.expanduser(value)  # noqa: PTH111 (Path's refuses "~lock.csv")
    if not isinstance(modulation := settings.get("modulation"), str | None):
        settings["modulation"] = "your rows"
    sheet, paths = _validated(settings), {}
    if output is not None:
        folder = Path(os.path.expanduser(output))  # noqa: PTH111
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: the output is a file; name a folder")
        paths = {kind: folder / f"forecast.{kind}" for kind in ("csv", "pdf", "png")}
        inputs = map(Path, sheet.given(*FILES).values())
        check_outputs(paths.values(), "forecast", inputs, overwrite)
        require_room(next(each for each in (folder, *folder.parents) if each.is_dir()), 2_000_000)

    found = simulation.run(read_inputs(sheet, modulation), checks.whole("jobs", jobs))
    verdict = Verdict(found)
    if paths:
        _write(found, paths)
    return found.assign_attrs(verdict="\n".join([verdict.answer(), *verdict.advice()]))


def read_inputs(sheet: ForecastSettings, modulation: ModulationLike | None) -> simulation.Inputs:
    scene = read_scene(sheet.scene, sheet.observed_region(), sheet.wavelength_index).scene
    seeing = read_seeing(sheet.seeing, sheet.seeing_sample_time)
    rows = None if modulation is None else read_modulation(modulation, sheet.angle_unit)
    return simulation.Inputs(sheet, scene, seeing, rows)


def _validated(settings: dict[str, Any]) -> ForecastSettings:
    try:
        return ForecastSettings.model_validate(settings)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        message = first["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if not first["loc"]:
            raise InputError(message) from None
        name = str(first["loc"][0])
        if unusable := {"missing": "needs", "extra_forbidden": "has no setting"}.get(first["type"]):
            raise InputError(f"a forecast {unusable} {name}") from None
        raise InputError(f"--{name.replace('_', '-')} {first['input']}: {message}") from None


def _write(found: xr.Dataset, paths: dict[str, Path]) -> None:
    from subnyquist.figures import forecast as page
    from subnyquist.figures import style

    with ExitStack() as files, style.styled():
        parts = {kind: files.enter_context(replacing(own)) for kind, own in paths.items()}
        parts["csv"].write_text(summary.csv(found), encoding="utf-8", newline="")
        figure = page.draw(found)
        for kind in ("png", "pdf"):
            style.render(figure, parts[kind], kind)
