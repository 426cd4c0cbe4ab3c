import atexit
import gc
import math
import os
import sys

from subnyquist.core.errors import InputError, OutputError
from subnyquist.dag import checked, loading
from subnyquist.dag.fingerprint import fingerprint as hash_of_code
from subnyquist.dag.provenance import short_hash
from subnyquist.dag.user_files import READERS, user_file
from subnyquist.demodulators.methods import METHODS
from subnyquist.files.atomic import write_text
from subnyquist.physics.labels import scientific
from subnyquist.physics.timing import Timing

IMPORTED = ROOT != Path(workflow.basedir)  # as a module of another workflow

# glibc hands large arrays back to the system as they are freed, and fetching their pages anew takes
# a tenth of the study's time. With these the jobs keep them. Other systems take no notice.
os.environ.setdefault("MALLOC_TOP_PAD_", str(2**28))
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))

# Nearly all of Snakemake's objects last, and searching them for garbage takes a quarter of a dry run.
gc.set_threshold(100_000)
atexit.register(gc.freeze)


def or_stop(function, *arguments, **options):
    """Call the function. A user's error ends the run, with its message and no traceback."""
    try:
        return function(*arguments, **options)
    except (InputError, OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def with_nulls(changes):
    """Snakemake's `--config` reads YAML's null as a word."""
    if isinstance(changes, dict):
        return {key: with_nulls(value) for key, value in changes.items()}
    return None if changes in ("null", "Null", "NULL", "~", "None", "") else changes


def read_config():
    """The files are read again here, since Snakemake's own reader passes a key that is given twice.

    They are checked by the model from which workflow/schemas/config.schema.json is exported.
    """
    given = workflow.config_settings
    files = [ROOT / "config/config.yaml", *([] if IMPORTED else map(Path, given.configfiles))]
    source, changes = ("the module's config", config) if IMPORTED else ("--config", given.config)
    return loading.load(files, source, with_nulls(changes))


def conda_environment():
    """The file of `--sdm conda`, with the clone's own path, so that it can be built anywhere.

    Snakemake builds it anew only when this file changes, so it holds a hash of the versions too.
    """
    template, lock = ROOT / "workflow/envs/subnyquist.yaml", ROOT / "requirements.lock"
    if not lock.exists() or not workflow.deployment_settings.deployment_method:
        return str(template)
    versions = short_hash(lock.read_text() + (ROOT / "pyproject.toml").read_text())
    text = template.read_text().replace("../..", ROOT.resolve().as_uri())
    path = Path(".snakemake/envs/subnyquist.yaml").resolve()
    write_text(f"{text}# versions: {versions}\n", path)
    return str(path)


config = or_stop(read_config)

CLOCK = Timing.from_seconds(**config["timing"])
SEEING_TABLE = or_stop(checked.seeing_table, config)

RESULTS = f"results/{config['name']}"
DATA = f"{RESULTS}/data"
LOGS = f"{RESULTS}/logs"
COSTS = f"{RESULTS}/benchmarks"
LEDGER = f".snakemake/ledgers/{config['name']}"
ENVIRONMENT = conda_environment()

# Priorities: what the paper's six figures need, what the verdicts need, and the rest.
FIRST, VERDICTS, THEN, LAST = 3, 2, 1, 0


wildcard_constraints:
    snr="[^/_]+",
    threshold="[^/_]+",
    value="[^/]+",


def fingerprint(script, *modules, methods=METHODS):
    """A hash of the script's code and of all that it imports, so that an edit reruns its jobs.

    Of the demodulators it covers those that the job loads, its `methods`. The readers of users'
    files are left out, since each goes with the file that it reads.
    """
    unused = [listing.module for name, listing in METHODS.items() if name not in methods]
    unused += [module for module, _ in READERS.values()]
    return lambda wildcards: hash_of_code(ROOT / "scripts" / script, *modules, never_loaded=unused)


def data(name):
    return f"{DATA}/{name}.nc"


def spelled(value):
    """One spelling for each number in a file's name."""
    return repr(value).removesuffix(".0")


def keys(section, *names):
    return {name: section[name] for name in names}


def scaled(beta, study=config):
    """β at the study's strength of the seeing."""
    return [study["seeing"]["strength"] * value for value in beta]
