from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

ROOT = Path(str(workflow.current_basedir))


report: "workflow/report/study.rst"


# Loads config/config.yaml and your changes to it, and checks them.
include: "workflow/rules/installation.smk"
include: "workflow/rules/common.smk"
include: "workflow/rules/functions.smk"
# The paper, stage by stage.
include: "workflow/rules/seeing.smk"
include: "workflow/rules/modulation.smk"
include: "workflow/rules/monte_carlo.smk"
include: "workflow/rules/lambda_sweep.smk"
# Why its results differ from ours.
include: "workflow/rules/controls.smk"
include: "workflow/rules/order.smk"
include: "workflow/rules/lambda_grid.smk"
# Beyond the paper.
include: "workflow/rules/vary.smk"
include: "workflow/rules/comparison.smk"
include: "workflow/rules/example.smk"
include: "workflow/rules/window.smk"
include: "workflow/rules/scene.smk"
include: "workflow/rules/turbulence.smk"
include: "workflow/rules/forecast.smk"
# What is made of them all.
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/records.smk"


rule all:
    default_target: True
    input:
        rules.announce_figures.output,
        rules.paper.output,
        EVERYTHING,
        [] if IMPORTED else SAVED_CONFIG,
