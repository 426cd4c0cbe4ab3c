"""One job of the workflow, as a script sees it: settings and datasets in, files out.

A script takes its job from Snakemake, or else from its command line. The first line of a job's log
is the command that runs it again, by itself or under a debugger.
"""

import argparse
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

from subnyquist.dag import startup  # noqa: F401 (it must come before xarray)

# isort: split
import xarray as xr

from subnyquist.core.descriptions import require_descriptions
from subnyquist.core.errors import InputError, OutputError
from subnyquist.dag.user_files import with_contents
from subnyquist.files.netcdf.storage import open_netcdf, write_netcdf


@dataclass
class Job:
    name: str
    """Of the function that it runs or the figure that it draws, if the script serves several."""
    paths: dict[str, str | list[str]]
    plain_settings: dict[str, Any]
    outputs: list[Path]

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """A dataset, or a list of them, by name."""
        return {
            name: _load(path) if isinstance(path, str) else [_load(each) for each in path]
            for name, path in self.paths.items()
        }

    @property
    def settings(self) -> dict[str, Any]:
        return with_contents(self.plain_settings)

    def output(self, suffix: str) -> Path:
        for path in self.outputs:
            if path.suffix == suffix:
                return path
        raise InputError(f"--output needs a {suffix} file")

    def save(self, dataset: xr.Dataset) -> None:
        """Write the output, with the settings of this job and of every job before it.

        Those go by the paths of their files. The seed and the clock are attributes too.
        """
        provenance: dict[str, Any] = {}
        for value in self.inputs.values():
            for earlier in value if isinstance(value, list) else [value]:
                provenance |= json.loads(earlier.attrs.get("settings", "{}"))
        output = self.output(".nc")
        provenance[output.with_suffix("").as_posix().rpartition("/data/")[2]] = self.plain_settings
        attrs: dict[str, Any] = {"settings": json.dumps(provenance)}
        for settings in provenance.values():
            attrs |= settings.get("timing", {})
            attrs["seed"] = settings.get("seed", attrs.get("seed"))
        require_descriptions(dataset)
        write_netcdf(
            dataset.assign_attrs({k: v for k, v in attrs.items() if v is not None}), output
        )


def _load(path: str) -> xr.Dataset:
    with open_netcdf(path) as dataset:
        return dataset.load()


@contextmanager
def running() -> Iterator[Job]:
    """The job of the script that is being run. A user's error ends it with no traceback."""
    script = sys.modules["__main__"]
    arguments = _from_snakemake(script.snakemake) if hasattr(script, "snakemake") else sys.argv[1:]
    job = _parse(arguments, script.__doc__)
    print(shlex.join([sys.executable, str(script.__file__), *arguments]), flush=True)
    try:
        yield job
    except (InputError, OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _from_snakemake(rule: Any) -> list[str]:
    """The rule's params and files as a command line. All output goes to its log from here on.

    The params are the settings, but for `code`, `name`, and `settings`, which holds more of them.
    """
    with Path(rule.log[0]).open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    params = {key: value for key, value in rule.params.items() if key != "code"}
    arguments = [params.pop("name")] if "name" in params else []
    arguments += ["--settings", json.dumps(params.pop("settings", {}) | params)]
    for name, paths in rule.input.items():
        if name != "ledger":
            one = isinstance(paths, str)
            arguments += ["--input", name, paths] if one else ["--inputs", name, *paths]
    return [*arguments, "--output", *rule.output]


def _parse(arguments: list[str], description: str | None) -> Job:
    parser = argparse.ArgumentParser(description=description, epilog=__doc__)
    parser.add_argument("name", nargs="?", default="", help="of the function or the figure")
    parser.add_argument("--settings", type=json.loads, default={}, metavar="JSON")
    lists: dict[str, Any] = {"action": "append", "default": [], "metavar": ("NAME", "PATH")}
    parser.add_argument("--input", nargs=2, help="a dataset", **lists)
    parser.add_argument("--inputs", nargs="+", help="a list of datasets", **lists)
    parser.add_argument("--output", nargs="+", type=Path, required=True, metavar="PATH")
    options = parser.parse_args(arguments)
    paths = dict(options.input) | {name: files for name, *files in options.inputs}
    return Job(options.name, paths, options.settings, options.output)
