"""Draw the figure that the output names, a module of subnyquist.figures, from its summaries."""

from importlib import import_module
from pathlib import Path

from subnyquist import figures
from subnyquist.dag.job import running
from subnyquist.dag.provenance import NOTE
from subnyquist.figures import style
from subnyquist.figures.style import state_conditions

with running() as job, style.styled(**job.settings):
    paths = [Path(output) for output in job.outputs]
    figure = import_module(f"{figures.__name__}.{paths[0].stem}").draw(**job.inputs)
    state_conditions(figure, next(iter(job.inputs.values())))
    note = NOTE.format(**job.record())
    for path in paths:
        style.save(figure, path, note)
