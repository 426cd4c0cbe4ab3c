import os
import re
import sys

from subnyquist.core.errors import InputError, OutputError
from subnyquist.dag import loading, plan, saved_config
from subnyquist.experiments.common.experiment import Part, spelled
from subnyquist.experiments.stages import playing
from subnyquist.files.atomic import require_room

IMPORTED = ROOT != Path(workflow.basedir)  # as a module of another workflow


def stop(error, status):
    print(f"error: {error}", file=sys.stderr)
    sys.exit(status)


def read_config():
    """The files are read again here, since Snakemake's own reader passes a key that is given twice.

    They are checked by the model from which workflow/schemas/config.schema.json is exported.
    """
    given = workflow.config_settings
    files = [ROOT / "config/config.yaml", *([] if IMPORTED else map(Path, given.configfiles))]
    source, changes = ("the module's config", config) if IMPORTED else ("--config", given.config)
    return loading.load(files, source, loading.with_nulls(changes))


try:
    config = read_config()
    EXPERIMENTS = plan.experiments(config)
except InputError as error:
    stop(error, 2)

BY_DEFAULT = [each for each in EXPERIMENTS.values() if each.by_default]

RESULTS = f"results/{config['name']}"
DATA = f"{RESULTS}/data"
LOGS = f"{RESULTS}/logs"
COSTS = f"{RESULTS}/benchmarks"
SAVED_CONFIG = f"{RESULTS}/config.yaml"
LEDGER = f".snakemake/ledgers/{config['name']}"
ENVIRONMENT = "../envs/subnyquist.yaml"

# Priorities. All that the paper's figures and verdicts need is made first.
FIRST, THEN, LAST = 2, 1, 0


wildcard_constraints:
    snr="[^/_]+",
    threshold="[^/_]+",


def fingerprint(script, *modules):
    """A hash of the script's code and of all that it imports, so that an edit reruns its jobs."""
    return lambda wildcards: plan.code_of(ROOT / "scripts" / script, *modules)


def data(paths):
    """The file of a dataset, or the files of a list of them."""
    return f"{DATA}/{paths}.nc" if isinstance(paths, str) else [data(path) for path in paths]


def summaries(*names):
    return {name: data(name) for name in names}


def figures_of(experiments, kinds=("png", "pdf")):
    names = [name for experiment in experiments for name in experiment.figures]
    return [f"{RESULTS}/figures/{name}.{kind}" for name in names for kind in kinds]


def scheme_of(wildcards):
    """A scheme's file goes by its name, and that of a user's table by a hash of its path."""
    tables = {playing.file_name(scheme): scheme for scheme in config["monte_carlo"]["schemes"]}
    return tables.get(wildcards.scheme, wildcards.scheme)


def one_of(names):
    return "|".join(map(re.escape, names))


def inputs_of(steps):
    def inputs(wildcards):
        named = {name: data(paths) for name, paths in steps[wildcards.step].inputs.items()}
        return named or {"ledger": LEDGER}

    return inputs


def params_of(steps):
    """A generated job reruns when, and only when, its function, settings or code change."""
    return {
        "name": lambda w: plan.function_name(steps[w.step]),
        "settings": lambda w: plan.plain_settings(steps[w.step]),
        "code": lambda w: plan.code_of_step(ROOT / "scripts/compute.py", steps[w.step]),
    }
