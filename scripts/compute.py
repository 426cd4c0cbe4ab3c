"""Run one step of an experiment of ours: MODULE:FUNCTION, on its inputs and settings."""

from pkgutil import resolve_name

from subnyquist.core.errors import InputError
from subnyquist.dag.job import running

with running() as job:
    if job.name.partition(".")[0] != "subnyquist":
        raise InputError(f"name a function of subnyquist as MODULE:FUNCTION, not {job.name!r}")
    job.save(resolve_name(job.name)(**job.inputs, **job.settings))
