"""From a checked observation to its result file, its plot and its summary."""

import math
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import gettempdir

import xarray as xr
from tqdm import tqdm

from subnyquist.api import polarimetry
from subnyquist.api.demodulation import Request
from subnyquist.cli.summary import summarise
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, naming, refuse_names
from subnyquist.demodulators.flags import Flag
from subnyquist.execution import driver
from subnyquist.files.atomic import replacing, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.results import store_blocks, write_as
from subnyquist.files.tables import writing as csv_writing
from subnyquist.observation.dataset import SINGLE_BEAM


def demodulate_to_files(
    source: Path,
    request: Request,
    polarization: bool,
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
        with naming(source), closing(_solved(request, polarization, jobs)) as solved:
            store_blocks(solved, request.job.sizes, request.coords, store)
        with open_netcdf(store) as result:
            if (result["flag"].values & Flag.NO_SOLUTION).all():
                raise InputError(
                    f"{source}: no pixel can be solved: the counts are blank, NaN or negative, "
                    "too few exposures are left for the unknowns, or a beam is empty. "
                    f"{SINGLE_BEAM}"
                )
            if output and kind != "netcdf":
                write_as(kind, result, final)
            if output and kind == "csv":
                for name, table in csv_writing.side_tables(result).items():
                    csv_writing.write_table(
                        table, files.enter_context(replacing(beside(output, name)))
                    )
            if plot:
                from subnyquist.api.plotting import save  # Matplotlib is slow to import

                save(result, request, plot)
            return summarise(result, request.observation)


def beside(output: Path, name: str) -> Path:
    """Where a CSV result's variable `name` goes if it does not fit the table's rows."""
    return output.with_name(f"{output.stem}_{name}.csv")


def _solved(
    request: Request, polarization: bool, jobs: int
) -> Generator[tuple[Block, xr.Dataset], None, None]:
    """The result's blocks, with a bar that shows their progress."""
    job, observation, coords = request
    if polarization:
        refuse_names(job.sizes, coords, polarimetry.NAMES, "polarization")
    total = math.prod(job.sizes.values())
    with tqdm(total=total, unit=" pixels", unit_scale=True, delay=2, mininterval=1) as bar:
        for block, result in driver.stream(job, observation, jobs):
            yield block, result.assign(polarimetry.polarization(result)) if polarization else result
            bar.update(result["flag"].size // len(job.spans))
