"""Draw the figure NAME, a module of subnyquist.figures, from its summaries."""

from importlib import import_module

from subnyquist import figures
from subnyquist.dag.job import running
from subnyquist.figures import style
from subnyquist.figures.conditions import state_conditions

with running() as job, style.styled(**job.settings):
    figure = import_module(f"{figures.__name__}.{job.name}").draw(**job.inputs)
    state_conditions(figure, next(iter(job.inputs.values())))
    for path in job.outputs:
        style.save(figure, path)
