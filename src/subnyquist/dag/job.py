"""One job of the workflow, as a script sees it: settings and datasets in, files out.

A script takes its job from Snakemake, or else as JSON from its command line. The first line of a
job's log is the command that runs it again, by itself or under a debugger.
"""

# ruff: noqa: E402 (the garbage collector is set before the large imports)

import atexit
import gc
import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

# Most jobs compute for less time than they take to start. Importing makes some 300,000 objects that
# last, so do not search them for garbage, now or on exit.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

import xarray as xr

from subnyquist.core.descriptions import require_descriptions
from subnyquist.core.errors import InputError, OutputError
from subnyquist.dag.provenance import provenance
from subnyquist.dag.user_files import with_contents
from subnyquist.files.atomic import write_text
from subnyquist.files.netcdf import open_netcdf, write_netcdf


@dataclass
class Job:
    """The paths of a rule's inputs by name, its params, and the paths of its outputs."""

    paths: dict[str, str | list[str]]
    params: dict[str, Any]
    outputs: list[str]

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """Each input as a dataset, or as a list of them, by its name in the rule."""
        return {
            name: _load(path) if isinstance(path, str) else [_load(each) for each in path]
            for name, path in self.paths.items()
        }

    @property
    def settings(self) -> dict[str, Any]:
        """The params, with each of the user's files replaced by what it holds."""
        return with_contents(self.params)

    def record(self) -> dict[str, Any]:
        """The provenance of the output, and the seed and the clock that it was made with.

        Its settings are those of this job and of every job before it, by the paths of their files.
        """
        history: dict[str, Any] = {}
        for value in self.inputs.values():
            for earlier in value if isinstance(value, list) else [value]:
                history |= json.loads(earlier.attrs.get("settings", "{}"))
        name = Path(self.outputs[0]).with_suffix("").as_posix().rpartition("/data/")[2]
        history[name if self.outputs[0].endswith(".nc") else "output"] = self.params
        attrs = provenance(history)
        for settings in history.values():
            attrs |= settings.get("timing", {})
            if "seed" in settings:
                attrs["seed"] = settings["seed"]
        return attrs

    def save(self, dataset: xr.Dataset) -> None:
        require_descriptions(dataset)
        write_netcdf(dataset.assign_attrs(self.record()), self.outputs[0])

    def write(self, *texts: str) -> None:
        """One text to each output, in the rule's order."""
        for text, path in zip(texts, self.outputs, strict=True):
            write_text(text, path)


def _load(path: str) -> xr.Dataset:
    with open_netcdf(path) as dataset:
        return dataset.load()


@contextmanager
def running() -> Iterator[Job]:
    """The job of the script that is being run. A user's error ends it with no traceback."""
    script = sys.modules["__main__"]
    if hasattr(script, "snakemake"):
        argument = _from_snakemake(script.snakemake)
    elif len(sys.argv) == 2 and sys.argv[1].startswith("{"):
        argument = sys.argv[1]
    else:
        sys.exit(f"{script.__doc__}\nTo run a job alone, copy the first line of its log.")
    print(shlex.join([sys.executable, str(script.__file__), argument]), flush=True)
    try:
        yield Job(**json.loads(argument))
    except (InputError, OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _from_snakemake(rule: Any) -> str:
    """The rule's job, as JSON. All that is printed goes to its log from here on.

    The params are the settings, and the param `settings` may hold more of them. The param `code`
    and the input `ledger` only tell Snakemake when to rerun the job.
    """
    with Path(rule.log[0]).open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    params = {key: value for key, value in rule.params.items() if key != "code"}
    params |= params.pop("settings", {})
    paths = {name: path for name, path in rule.input.items() if name != "ledger"}
    return json.dumps({"paths": paths, "params": params, "outputs": rule.output})
