"""Compare modulation schemes, and your own, at equal photons."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from subnyquist.cli.process import workers
from subnyquist.cli.shipped import configure
from subnyquist.core.errors import warn
from subnyquist.files.outputs import files_in
from subnyquist.options import CompareOptions, Output, Overwriting, Processes, given

if TYPE_CHECKING:
    import xarray as xr

EXAMPLES = """The defaults are those of `compare` in the study's config. They take about a minute.

With one axis of motion, --beta sets the seeing's effect. With two, it sets the effect on I only,
and --gradient that on Q, U and V. --seeing gives the seeing's shape, and not its amplitude;
`subnyquist forecast` takes image motion in arcsec.

examples:
  subnyquist compare -o comparison
  subnyquist compare --modulation mine.csv --seeing tip_tilt.csv -o comparison
  subnyquist compare --snr 1e3 --axes 2 --settling-time 5e-4 --dead-time 2e-3 -o comparison
  subnyquist compare --schemes four_state random_held --methods gaussian -o comparison"""


def command(
    *,
    output: Output,
    options: CompareOptions = CompareOptions(),
    processes: Processes = Processes(),
    writing: Overwriting = Overwriting(),
) -> None:
    """
    Args:
        output: A folder for comparison.md, .csv, .nc, .png and .pdf.
    """
    from subnyquist.dag import checked
    from subnyquist.dag.provenance import NOTE
    from subnyquist.experiments.stages import ranking_tables
    from subnyquist.figures import comparison, style
    from subnyquist.files.atomic import replacing_all
    from subnyquist.files.results import write_as
    from subnyquist.files.tables.writing import as_csv

    inputs = [options.modulation, options.seeing]
    kinds = ("md", "csv", "nc", "png", "pdf")
    paths = files_in(output, "comparison", kinds, inputs, writing.overwrite)
    config = configure([], "the options", _changes(options))
    if options.seeing_sample_time and not options.seeing:
        warn("--seeing-sample-time is ignored: it needs --seeing")
    if (options.dwell or options.angle_unit) and not options.modulation:
        warn("--dwell and --angle-unit are ignored: they need --modulation")

    summary = _summary(checked.comparison(config, config["compare"]), workers(processes.jobs))
    with replacing_all(paths) as parts, style.styled(**config["figures"]):
        parts["md"].write_text(ranking_tables.markdown(summary), encoding="utf-8", newline="")
        parts["csv"].write_text(as_csv(ranking_tables.table(summary)), encoding="utf-8", newline="")
        write_as("netcdf", summary, parts["nc"])
        figure = comparison.draw(summary)
        style.state_conditions(figure, summary)
        for kind in ("png", "pdf"):
            style.render(figure, parts[kind], kind, NOTE.format(**summary.attrs))
    print(f"Conditions: {summary.attrs['conditions']}.")
    print(ranking_tables.winners(summary))
    print(f"The table is in {paths['md']}, and the figure in {paths['png']}.")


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
    seed = settings["seed"]
    summary = summarise(xr.concat(parts, "scheme", join="exact"), seed=seed)
    return summary.assign_attrs(provenance(settings), **settings["timing"], seed=seed)


def _measure(settings: dict[str, Any]) -> "xr.Dataset":
    from subnyquist.dag.user_files import with_contents
    from subnyquist.experiments.beyond.comparison import measure

    return measure(**with_contents(settings))
