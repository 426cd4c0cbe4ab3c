"""From a checked observation to its result file, its plot and its summary."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import gettempdir
from typing import NamedTuple

import xarray as xr
from tqdm import tqdm

from subnyquist.api import polarimetry
from subnyquist.cli.summary import summarise
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, naming, refuse_names
from subnyquist.demodulators.flags import Flag
from subnyquist.demodulators.interface import Method
from subnyquist.execution import driver, windows
from subnyquist.execution.job import Job
from subnyquist.files.atomic import replacing, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.results import store_blocks, write_as
from subnyquist.files.tables import writing as csv_writing
from subnyquist.observation.dataset import Observation


class Request(NamedTuple):
    method: Method
    window: float | None
    polarization: bool


def demodulate_to_files(
    source: Path,
    observation: Observation,
    request: Request,
    output: Path | None,
    plot: Path | None,
    jobs: int,
) -> str:
    """Returns the summary. The result is gathered on disk, and the files appear only if whole."""
    with ExitStack() as files:
        if plot:
            with scratch(plot):  # find out now, not after the work, if it cannot be written
                pass
        if output:
            kind, final = format_of(output), files.enter_context(replacing(output))
            store = final if kind == "netcdf" else files.enter_context(scratch(output, ".blocks"))
        else:
            store = files.enter_context(scratch(Path(gettempdir(), "subnyquist")))
            store.chmod(0o600)
        with naming(source), closing(_solved(observation, request, jobs)) as solved:
            store_blocks(solved, observation, store)
        with open_netcdf(store) as result:
            if (result["flag"].values & Flag.NO_SOLUTION).all():
                raise InputError(
                    f"{source}: no pixel can be solved: the counts are blank, NaN or negative, or "
                    "too few exposures are left for the unknowns"
                )
            if output and kind != "netcdf":
                write_as(kind, result, final)
            if output and kind == "csv":
                for name, table in csv_writing.side_tables(result).items():
                    csv_writing.write_table(
                        table, files.enter_context(replacing(beside(output, name)))
                    )
            if plot:
                _plot(request.method, observation, result, plot)
            return summarise(result, observation)


def beside(output: Path, name: str) -> Path:
    """Where a CSV result's variable `name` goes if it does not fit the table's rows."""
    return output.with_name(f"{output.stem}_{name}.csv")


def _solved(
    observation: Observation, request: Request, jobs: int
) -> Generator[tuple[Block, xr.Dataset], None, None]:
    """The result's blocks, with a bar that shows their progress."""
    spans, per_pixel = None, 1
    if request.window is not None:
        spans = windows.plan(request.method, observation, request.window)
        per_pixel = len(spans)
    if request.polarization:
        names = observation.pixel_sizes, observation.pixel_coords
        refuse_names(*names, polarimetry.NAMES, "polarization")
    total, job = observation.pixels, Job.of(request.method, observation, windows=spans)
    with tqdm(total=total, unit=" pixels", unit_scale=True, delay=2, mininterval=1) as bar:
        for block, result in driver.stream(job, observation, jobs):
            if request.polarization:
                result = result.assign(polarimetry.polarization(result))
            yield block, result
            bar.update(result["flag"].size // per_pixel)


def _plot(method: Method, observation: Observation, result: xr.Dataset, path: Path) -> None:
    from subnyquist.execution.fitted import fitted_channels
    from subnyquist.figures import cube, fit, style  # Matplotlib is slow to import

    with style.styled():
        if observation.pixels == 1 and "window" not in result.attrs:
            style.save(fit.draw(fitted_channels(method, observation, result)), path)
        else:
            style.save(cube.draw(result), path)
