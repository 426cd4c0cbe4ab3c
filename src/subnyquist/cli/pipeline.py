"""From an observation's file to its result file, its plot and its summary."""

import math
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import gettempdir

import numpy as np
import xarray as xr

from subnyquist.api import polarimetry
from subnyquist.api.demodulation import plan_for
from subnyquist.cli.demodulate import Outputs
from subnyquist.cli.process import workers
from subnyquist.cli.summary import summarise
from subnyquist.core.blocks import Block
from subnyquist.core.errors import InputError, naming, refuse_names
from subnyquist.core.progress import showing, stage
from subnyquist.demodulators.flags import Flag
from subnyquist.execution.plan import Plan
from subnyquist.execution.request import Request
from subnyquist.files.atomic import replacing, scratch
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf import open_netcdf
from subnyquist.files.observations import read_observation
from subnyquist.files.outputs import check_outputs, require_figure
from subnyquist.files.results import store_blocks, write_as
from subnyquist.files.tables.writing import write_shifts
from subnyquist.observation.dataset import FRAME, SINGLE_BEAM
from subnyquist.options import DemodulateOptions, ReadOptions

WORTH_WORKERS = 300_000
"""Fewer pixels × steps are solved in the second that worker processes would take to start."""
STEPS_PER_PIXEL = 100
"""However short its series, a pixel costs about as much as this many steps."""


def demodulate_file(
    source: Path, method: str, reading: ReadOptions, solving: DemodulateOptions, options: Outputs
) -> str:
    """Returns the summary. The result is gathered on disk, and the files appear only if whole."""
    output = options.output
    plot = options.plot
    kind = format_of(output) if output else None
    if kind == "csv" and solving.keep_seeing:
        raise InputError(f"{output}: --keep-seeing needs a .nc or .fits output")
    if plot:
        require_figure(plot)
    shifts = None
    if output and kind == "csv" and solving.register:
        shifts = output.with_name(f"{output.stem}_frame_shift.csv")
    inputs = [source, reading.modulation, solving.seeing, solving.mueller]
    check_outputs([output, plot, shifts], "result", inputs, options.overwrite)

    with ExitStack() as files:
        seen = files.enter_context(read_observation(source, **vars(reading)))
        plan = plan_for(seen, method, solving, source)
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
        with naming(source), closing(_solved(plan, options.polarization, options.jobs)) as solved:
            store_blocks(solved, plan.sizes, plan.coords, store)

        result = files.enter_context(open_netcdf(store))
        if (result["flag"].values & Flag.NO_SOLUTION).all():
            raise InputError(
                f"{source}: no pixel can be solved. In the middle one, {_why_unsolved(request)}"
            )
        if kind and kind != "netcdf":
            write_as(kind, result, final)
        if shifts:
            write_shifts(result, files.enter_context(replacing(shifts)))
        if plot:
            from subnyquist.api.plotting import save  # Matplotlib is slow to import

            save(result, request, plot)
        return summarise(result, plan)


def _why_unsolved(request: Request) -> str:
    """The cause in the middle pixel."""
    observation = request.observation
    middle = {dim: size // 2 for dim, size in observation.pixel_sizes.items()}
    counts = observation.counts.isel(middle).transpose(*FRAME).values
    known = np.isfinite(counts)
    has_light = counts.sum(axis=0, where=known) > 0
    frames = known.all(axis=1).sum()
    if not known.any():
        return "every count is blank or NaN. Are the file and its masks right?"
    if not has_light.any():
        return "the counts hold no light. Was too large a dark subtracted?"
    if not has_light.all():
        return f"beam {has_light.argmin() + 1} holds no light. {SINGLE_BEAM}"
    if frames < len(counts):
        return f"only {frames} of the {len(counts)} frames have values, which is too few"
    if np.any(counts >= request.method.saturation):
        return f"too many counts reach the level of saturation, {request.method.saturation:g}"
    return "too few frames are left once those that are saturated, repeated or spoilt are left out"


def _solved(
    plan: Plan, polarization: bool, jobs: int | None
) -> Generator[tuple[Block, xr.Dataset], None, None]:
    """The result's blocks, with a bar that shows their progress."""
    series = len(plan.windows or plan.requests)
    pixels = math.prod(plan.requests[0].pixel_sizes.values())
    work = len(plan.requests) * pixels * (plan.sizes["step"] + STEPS_PER_PIXEL)
    processes = 1 if jobs is None and work < WORTH_WORKERS else workers(jobs)
    with showing(), stage("demodulate", series * pixels, "pixels") as advance:
        for block, result in plan.stream(processes):
            yield block, result.assign(polarimetry.polarization(result)) if polarization else result
            advance(result["flag"].size)
