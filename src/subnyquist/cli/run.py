"""Run the study with Snakemake, into ./results."""

import argparse
import os
import re
import shlex
from pathlib import Path
from typing import Any

from subnyquist.cli.shipped import ROOT, configure, locate
from subnyquist.core.errors import InputError, naming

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


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change one config key"
    )
    parser.add_argument(
        "--configfile",
        "--configfiles",
        action="extend",
        nargs="+",
        default=[],
        metavar="YAML",
        help="a file of the keys that differ from the defaults",
    )
    text = "a Snakemake profile, such as the shipped profiles/slurm; may be repeated"
    parser.add_argument("--profile", action="append", default=[], help=text)
    text = "print Snakemake's own log, in place of the progress and the outcome"
    parser.add_argument("--full-log", action="store_true", help=text)


def execute(options: argparse.Namespace) -> int:
    import yaml

    from subnyquist.dag.provenance import short_hash
    from subnyquist.files.atomic import write_text

    _refuse_dotted_keys(options.others)
    files = options.configfile[:1]
    files += [name for name in options.configfile[1:] if re.search(r"(?i)\.(ya?ml|json)$", name)]
    targets = [name for name in options.configfile if name not in files]
    # Snakemake gets one clean file: its own reader refuses some of what people save.
    text = yaml.safe_dump(configure(files, "--set", _changes(options.set)), sort_keys=False)
    clean = Path(".snakemake/configs", f"{short_hash(text)}.yaml")
    write_text(text, clean)
    os.environ["SUBNYQUIST_CONFIG_FILES"] = os.pathsep.join(map(os.path.abspath, files))

    command = [*targets, *options.others]
    own = ["--configfile", str(clean.resolve()), "--snakefile", str(ROOT / "Snakefile")]
    for profile in options.profile:
        own += ["--profile", str(locate(profile))]
    if not any(word.startswith("--workflow-profile") for word in options.others):
        own += ["--workflow-profile", str(ROOT / "profiles/default")]
    cores = any(re.match(r"-[a-zA-Z]*[cj]|--cores|--jobs", word) for word in options.others)
    own += [] if cores or options.profile else ["--cores", "all"]
    end = command.index("--") if "--" in command else len(command)

    from subnyquist.cli.study import run_snakemake  # slow to import, so after the config's checks

    return run_snakemake([*command[:end], *own, *command[end:]], full_log=options.full_log)


def _refuse_dotted_keys(arguments: list[str]) -> None:
    """Snakemake's --config refuses these too, but does not say what to write."""
    in_config = False
    for word in arguments:
        flag = re.match(r"--config(=|$)|-C", word)
        if word.startswith("-"):
            in_config = flag is not None
        entry = word[flag.end() :] if flag else word
        if in_config and re.match(r"[\w-]+\.[\w.-]*=", entry):
            raise InputError(f"--config takes no dotted key; write --set {shlex.quote(entry)}")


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
