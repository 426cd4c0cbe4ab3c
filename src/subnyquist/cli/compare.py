"""Compare modulation schemes, and your own, at equal photons."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from subnyquist.cli.process import workers
from subnyquist.cli.shipped import configure
from subnyquist.files.outputs import files_in
from subnyquist.options import CompareOptions, Flags, Output, Overwriting, Processes, given

if TYPE_CHECKING:
    import xarray as xr

EXAMPLES = """The defaults are those of `compare` in the study's config. They take about a minute.

examples:
  subnyquist compare -o comparison
  subnyquist compare --modulation mine.csv --seeing tip_tilt.csv -o comparison
  subnyquist compare --snr 1e3 --axes 2 --settling-time 5e-4 --dead-time 2e-3 -o comparison
  subnyquist compare --schemes four_state random_held --methods gaussian -o comparison"""


def command(
    *,
    output: Output,
    options: Annotated[CompareOptions, Flags] = CompareOptions(),
    processes: Annotated[Processes, Flags] = Processes(),
    writing: Annotated[Overwriting, Flags] = Overwriting(),
) -> None:
    """
    Args:
        output: A folder for comparison.md, .csv, .nc, .png and .pdf.
    """
    from subnyquist.dag import checked
    from subnyquist.dag.provenance import NOTE
    from subnyquist.experiments.stages import ranking_tables
    from subnyquist.figures import comparison, style
    from subnyquist.figures.style import state_conditions
    from subnyquist.files.atomic import replacing
    from subnyquist.files.results import write_as
    from subnyquist.files.tables.writing import as_csv

    inputs = [options.modulation, options.seeing]
    kinds = ("md", "csv", "nc", "png", "pdf")
    paths = files_in(output, "comparison", kinds, inputs, writing.overwrite)
    config = configure([], "the options", _changes(options))
    jobs = workers(processes.jobs)
    settings = checked.comparison(config, config["compare"])
    for note in _notes(options, settings["axes"]):
        print(f"note: {note}", file=sys.stderr)

    summary = _summary(settings, jobs)
    with ExitStack() as files, style.styled(**config["figures"]):
        parts = {kind: files.enter_context(replacing(path)) for kind, path in paths.items()}
        parts["md"].write_text(ranking_tables.markdown(summary), encoding="utf-8")
        parts["csv"].write_text(as_csv(ranking_tables.table(summary)), encoding="utf-8")
        write_as("netcdf", summary, parts["nc"])
        figure = comparison.draw(summary)
        state_conditions(figure, summary)
        for kind in ("png", "pdf"):
            style.render(figure, parts[kind], kind, NOTE.format(**summary.attrs))
    print(ranking_tables.winners(summary))
    print(f"The table is in {paths['md']}, and the figure in {paths['png']}.")


def _summary(settings: dict[str, Any], jobs: int) -> "xr.Dataset":
    """The workflow's numbers, in memory and a scheme at a time."""
    import xarray as xr
    from tqdm import tqdm

    from subnyquist.dag.provenance import provenance
    from subnyquist.execution.parallel import ordered_map
    from subnyquist.experiments.stages.ranking import summarise

    tasks = [settings | {"schemes": [scheme], "table": None} for scheme in settings["schemes"]]
    if settings["table"]:
        tasks.append(settings | {"schemes": []})
    parts = tqdm(
        ordered_map(_measure, tasks, jobs), total=len(tasks), unit=" schemes", delay=2, disable=None
    )
    trials = xr.concat(list(parts), "scheme", join="exact")
    record = provenance(settings) | settings["timing"] | {"seed": settings["seed"]}
    return summarise(trials, seed=settings["seed"]).assign_attrs(record)


def _measure(settings: dict[str, Any]) -> "xr.Dataset":
    from subnyquist.dag.user_files import with_contents
    from subnyquist.experiments.beyond.comparison import measure

    return measure(**with_contents(settings))


def _notes(options: CompareOptions, axes: list[int]) -> Iterator[str]:
    """What was given, but does not act on all the results."""
    if (options.beta or options.stokes) and 2 in axes:
        yield (
            "with two axes, --beta and --stokes set the seeing's effect on I only; "
            "--gradient sets it on Q, U and V"
        )
    if options.gradient is not None and 1 in axes:
        yield "--gradient acts with two axes only; with one, --beta sets the seeing's effect"
    if options.seeing:
        yield (
            f"{options.seeing} gives the seeing's shape, and not its amplitude, which --beta and "
            "--gradient set; `subnyquist forecast` takes image motion in arcsec"
        )
    elif options.seeing_sample_time is not None:
        yield "--seeing-sample-time acts on --seeing only"
    if not options.modulation and (options.dwell or options.angle_unit):
        yield "--dwell and --angle-unit act on --modulation only"


def _changes(options: CompareOptions) -> dict[str, Any]:
    """The options as keys of the study's config."""
    changes: dict[str, Any] = {"timing": {}, "compare": {}}
    for name, value in given(options, CompareOptions).items():
        value = str(value) if isinstance(value, Path) else value
        if name in ("seed", "stokes", "beta"):
            changes[name] = value
        elif name in ("duration", "step_time", "exposure_time"):
            changes["timing"][name] = value
        else:
            changes["compare"][name] = value
    return changes
