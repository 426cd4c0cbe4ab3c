from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(str(workflow.current_basedir))


report: "workflow/report/study.rst"


# Loads config/config.yaml and your changes to it, and checks them.
include: "workflow/rules/common.smk"
# The paper, stage by stage.
include: "workflow/rules/seeing.smk"
include: "workflow/rules/modulation.smk"
include: "workflow/rules/lambda_sweep.smk"
include: "workflow/rules/monte_carlo.smk"
# Our own experiments, and what is made of them all.
include: "workflow/rules/experiments.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/records.smk"


rule all:
    default_target: True
    input:
        rules.paper.output,
        EVERYTHING,
        [] if IMPORTED else SAVED_CONFIG,
