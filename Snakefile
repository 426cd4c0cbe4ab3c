import os
import sys
from pathlib import Path

from snakemake.utils import min_version

from subnyquist.dag import loading
from subnyquist.core.errors import InputError, OutputError
from subnyquist.dag import plan

min_version("9.27")

ROOT = Path(str(workflow.current_basedir))
IMPORTED = ROOT != Path(workflow.basedir)  # as a module of another workflow


def stop(error, status):
    print(f"error: {error}", file=sys.stderr)
    sys.exit(status)


# Config files are read again here, since Snakemake's own reader passes a key that is given twice.
given = workflow.config_settings
files = [ROOT / "config/config.yaml", *([] if IMPORTED else map(Path, given.configfiles))]
source, changes = ("the module's config", config) if IMPORTED else ("--config", given.config)
try:
    CONFIG = loading.load(files, source, loading.with_nulls(changes))
    PLAN = plan.Plan(CONFIG)
    PLAN.check_files()
except InputError as error:
    stop(error, 2)


report: "workflow/report/study.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/seeing.smk"
include: "workflow/rules/modulation.smk"
include: "workflow/rules/demodulation.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/targets.smk"


rule all:
    default_target: True
    input:
        EVERYTHING,
        [] if IMPORTED else SAVED_CONFIG,
