"""From a config to what the rules need: each step's inputs, settings and code, as plain values."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import xarray as xr

from subnyquist.dag import user_files
from subnyquist.dag.fingerprint import fingerprint
from subnyquist.demodulators.methods import METHODS
from subnyquist.experiments.common import catalogue
from subnyquist.experiments.common.experiment import Declaration, Experiment, Step, UserFile


def experiments(config: Mapping[str, Any]) -> dict[str, Declaration[Any]]:
    """Those of a validated config, once every file that it names has been found sound."""
    found = catalogue.experiments(config)
    for experiment in found.values():
        check_files(experiment)
    return found


def check_files(experiment: Declaration[Any]) -> None:
    """Read the experiment's files now, so that a bad one stops no job midway."""

    def read(file: UserFile | None) -> Any:
        return None if file is None else user_files.read(asdict(file))

    settings = [value for step in _steps(experiment).values() for value in step.settings.values()]
    for file in {repr(v): v for v in settings if isinstance(v, UserFile)}.values():
        read(file)
    experiment.check_files(read)


def _steps(experiment: Declaration[Any]) -> dict[str, Step]:
    """With the summary; none if its rules are written out."""
    if not isinstance(experiment, Experiment):
        return {}
    return experiment.steps() | {experiment.name: experiment.summary()}


def steps_by_rule(experiment: Declaration[Any]) -> dict[str, dict[str, Step]]:
    """A rule is named for the experiment and for the function that its steps run."""
    rules: dict[str, dict[str, Step]] = defaultdict(dict)
    for path, step in _steps(experiment).items():
        rules[f"{experiment.name}_{step.function.__name__}"][path] = step
    return rules


def paths_in(folder: str, experiments: Iterable[Declaration[Any]]) -> list[str]:
    """The datasets in a folder of `data/` that the steps of these experiments take."""
    inputs = [step.inputs for each in experiments for step in _steps(each).values()]
    named = [[p] if isinstance(p, str) else p for each in inputs for p in each.values()]
    return sorted({path for paths in named for path in paths if path.startswith(f"{folder}/")})


def plain(setting: Any) -> Any:
    """A setting as Snakemake can track it.

    A file gets a hash of its content and one of its reader's code, so that a change of either
    reruns the job, whatever the file's date.
    """
    if not isinstance(setting, UserFile):
        return setting
    return asdict(setting) | {
        "sha256": user_files.content_hash(setting.key, setting.kind, setting.path),
        "reader": fingerprint(user_files.READERS[setting.kind][0]),
    }


def plain_settings(step: Step) -> dict[str, Any]:
    return {key: plain(value) for key, value in step.settings.items()}


def compute(step: Step, /, **inputs: Any) -> xr.Dataset:
    """Run a step in memory, without the workflow."""
    return step.function(**inputs, **user_files.with_contents(plain_settings(step)))


def function_name(step: Step) -> str:
    return f"{step.function.__module__}:{step.function.__name__}"


def code_of(script: Path, *modules: str, unused: Iterable[str] = ()) -> str:
    """A fingerprint of `script` and `modules`. A reader's goes with the file that it reads."""
    readers = {module for module, _ in user_files.READERS.values()}
    return fingerprint(script, *modules, never_loaded=readers.union(unused))


def code_of_step(script: Path, step: Step) -> str:
    """The same with the step's function, less the methods that it will not load."""
    loaded = METHODS if step.methods is None else step.methods
    unused = [own.module for name, own in METHODS.items() if name not in loaded]
    return code_of(script, step.function.__module__, unused=unused)
