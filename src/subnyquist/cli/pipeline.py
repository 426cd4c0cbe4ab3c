"""From an observation's file to its result file, its plot and its summary."""

import argparse
import math
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import gettempdir

import xarray as xr
from tqdm import tqdm

from subnyquist.api import polarimetry
from subnyquist.api.demodulation import plan_for
from subnyquist.cli import arguments
from subnyquist.cli.summary import summarise
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, naming, refuse_names
from subnyquist.demodulators.flags import Flag
from subnyquist.execution.scans import Plan
from subnyquist.files.atomic import replacing, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.observations import read_observation
from subnyquist.files.results import store_blocks, write_as
from subnyquist.files.tables.writing import side_tables, write_table
from subnyquist.observation.dataset import SINGLE_BEAM

READING = (
    "modulation",
    "angle_unit",
    "step_time",
    "repeat",
    "exposure_time",
    "exposures",
    "split",
    "ignore",
)
OF_METHODS = ("seeing", "seeing_sample_time", "lam", "iterations", "share", "patch", "keep_seeing")
SOLVING = (*OF_METHODS, "window", "bin", "mueller", "register", "reject_outliers", "saturation")


def demodulate_file(options: argparse.Namespace) -> str:
    """Returns the summary. The result is gathered on disk, and the files appear only if whole."""
    source, output, plot = options.observation, options.output, options.plot
    kind = format_of(output) if output else None
    if kind == "csv" and options.keep_seeing:
        raise InputError(f"{output}: --keep-seeing needs a .nc or .fits output")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: the extension must be .png, .pdf or .svg")
    shifts = _beside(output, "frame_shift") if kind == "csv" and options.register else None
    inputs = [source, options.modulation, options.seeing, options.mueller]
    arguments.check_outputs([output, plot, shifts], "result", inputs, options.overwrite)
    jobs, solving = arguments.jobs_of(options), arguments.given(options, SOLVING)

    with ExitStack() as files:
        seen = files.enter_context(read_observation(source, **arguments.given(options, READING)))
        plan = plan_for(seen, options.method, source=source, **solving)
        request = plan.requests[0]
        if options.polarization:
            with naming(source):
                refuse_names(request.pixel_sizes, plan.coords, polarimetry.NAMES, "polarization")
        if plot:
            with scratch(plot):  # find out now, not after the work, if it cannot be written
                pass
        if output:
            final = files.enter_context(replacing(output))
            store = final if kind == "netcdf" else files.enter_context(scratch(output))
        else:
            store = files.enter_context(scratch(Path(gettempdir(), "subnyquist")))
        with naming(source), closing(_solved(plan, options.polarization, jobs)) as solved:
            store_blocks(solved, plan.sizes, plan.coords, store)

        result = files.enter_context(open_netcdf(store))
        if (result["flag"].values & Flag.NO_SOLUTION).all():
            raise InputError(
                f"{source}: no pixel can be solved: the counts are blank, NaN or negative, "
                f"too few exposures are left for the unknowns, or a beam is empty. {SINGLE_BEAM}"
            )
        if kind and kind != "netcdf":
            write_as(kind, result, final)
        if kind == "csv":
            for name, table in side_tables(result).items():
                write_table(table, files.enter_context(replacing(_beside(output, name))))
        if plot:
            from subnyquist.api.plotting import save  # Matplotlib is slow to import

            save(result, request, plot)
        return summarise(result, plan)


def _beside(output: Path, name: str) -> Path:
    """Where a CSV result's variable `name` goes if it does not fit the table's rows."""
    return output.with_name(f"{output.stem}_{name}.csv")


def _solved(
    plan: Plan, polarization: bool, jobs: int
) -> Generator[tuple[Block, xr.Dataset], None, None]:
    """The result's blocks, with a bar that shows their progress."""
    total = sum(
        math.prod(own.pixel_sizes.values()) * (len(own.windows or ()) or 1) for own in plan.requests
    )
    with tqdm(
        total=total, unit=" pixels", unit_scale=True, delay=2, mininterval=1, disable=None
    ) as bar:
        for block, result in plan.stream(jobs):
            yield block, result.assign(polarimetry.polarization(result)) if polarization else result
            bar.update(result["flag"].size)
