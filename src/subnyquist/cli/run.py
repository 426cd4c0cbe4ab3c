"""Run the study with Snakemake, into ./results."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from subnyquist.cli.shipped import ROOT, configure, locate
from subnyquist.core.errors import InputError, naming
from subnyquist.options import Several

EXAMPLES = """Every other argument goes to Snakemake. All cores are used unless you give -c.

examples:
  subnyquist run                                     the whole study
  subnyquist run --configfile config/quick.yaml      a small one, shipped with the package
  subnyquist run --set name=mine --set monte_carlo.trials=50
  subnyquist run --set 'monte_carlo.snr=[1e3, 1e4]' -n      what would be rerun
  subnyquist run paper                               the paper's figures and verdicts
  subnyquist run paper_figures                       the paper's six figures only
  subnyquist run --unlock                            after a kill; then run again
  subnyquist run --profile profiles/slurm            on a cluster"""


def command(
    *others: Annotated[str, Parameter(allow_leading_hyphen=True, show=False)],
    set: list[str] | None = None,
    configfile: Annotated[list[str] | None, Several, Parameter(alias="--configfiles")] = None,
    profile: list[str] | None = None,
    full_log: bool = False,
) -> None:
    """
    Args:
        set: Change one key of the config, as KEY=VALUE. May be repeated.
        configfile: A YAML file of the keys that differ from the defaults.
        profile: A Snakemake profile, such as the shipped profiles/slurm. May be repeated.
        full_log: Print Snakemake's own log, in place of the progress and the outcome.
    """
    _refuse_dotted_keys(others)
    # In `--configfile quick.yaml paper`, the flag has taken a target too.
    named = configfile or []
    files = named[:1] + [name for name in named[1:] if re.search(r"(?i)\.(ya?ml|json)$", name)]
    targets = [name for name in named if name not in files]
    os.environ["SUBNYQUIST_CONFIG_FILES"] = os.pathsep.join(map(os.path.abspath, files))

    # Ours come first, so that the user's own count where both name a flag.
    ours = ["--configfile", _merged_config(files, set or [])]
    for name in profile or ():
        ours += ["--profile", str(locate(name))]
    if not any(word.startswith("--workflow-profile") for word in others):
        ours += ["--workflow-profile", str(ROOT / "profiles/default")]
    if not profile and not any(re.match(r"-[a-zA-Z]*[cj]|--cores|--jobs", word) for word in others):
        ours += ["--cores", "all"]
    if not full_log and not any(word.startswith("--logger") for word in others):
        ours += ["--logger", "subnyquist"]
    ours += ["--snakefile", str(ROOT / "Snakefile")]
    _become([sys.executable, "-m", "snakemake", *ours, *targets, *others])


def _merged_config(files: list[str], assignments: list[str]) -> str:
    """The path of one checked file for Snakemake, whose reader refuses much that people save."""
    import yaml

    from subnyquist.dag.provenance import short_hash
    from subnyquist.files.atomic import write_text

    text = yaml.safe_dump(configure(files, "--set", _changes(assignments)), sort_keys=False)
    path = Path(".snakemake/configs", f"{short_hash(text)}.yaml").resolve()
    write_text(text, path)
    return str(path)


def _become(command: list[str]) -> None:
    """So that the signals and the exit status are Snakemake's own. Windows can only wait for it."""
    if sys.platform == "win32":
        sys.exit(subprocess.call(command))
    os.execv(command[0], command)


def _refuse_dotted_keys(arguments: tuple[str, ...]) -> None:
    """Snakemake's --config refuses these too, but does not say what to write."""
    for word in arguments:
        entry = word.removeprefix("--config=").removeprefix("-C")
        if re.match(r"\w[\w-]*\.[\w.-]*=", entry):
            raise InputError(f"only --set takes a dotted key; write --set {shlex.quote(entry)}")


def _changes(assignments: list[str]) -> dict[str, Any]:
    from subnyquist.dag.loading import merge, parse_yaml

    changes: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        with naming(f"--set {key}"):
            if not (equals and key.strip() and text.strip()):
                raise InputError("write KEY=VALUE, as in monte_carlo.trials=50")
            value = parse_yaml(text)
        for part in reversed(key.strip().split(".")):
            value = {part: value}
        changes = merge(changes, value)
    return changes
