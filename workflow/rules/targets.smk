PAPER_FIGURES = figure_files(HEADINGS[PAPERS_HEADING], ["png"])
EVERYTHING = [
    *figure_files(FIGURES),
    *map(data, NUMBERS),
    *rules.verdicts.output,
    *rules.comparison_table.output,
    *rules.numbers.output,
    *(rules.findings.output if config["name"] == "paper" else []),
]


rule announce_figures:
    input:
        PAPER_FIGURES,
    output:
        touch(f".snakemake/announced/{config['name']}.figures"),
    priority: FIRST
    localrule: True
    message:
        f"The paper's six figures are in {RESULTS}/figures/."


rule paper:
    """The paper's six figures, and the verdicts on its claims."""
    input:
        PAPER_FIGURES,
        rules.verdicts.output,
    output:
        touch(f".snakemake/announced/{config['name']}.verdicts"),
    priority: FIRST
    localrule: True
    message:
        f"The verdicts are in {RESULTS}/claims.md."


OBSERVED_AT = {
    **{name: config[name]["snr"] for name in ("monte_carlo", "controls", "dwell", "order")},
    "chosen_lambda": GRID["snr"],
    "lambda_grid": {*GRID["snr"], *config["coherence"]["snr"]},
    "coherence": [*config["coherence"]["snr"], math.inf],
    "lambda_sweep": [math.inf],
    "short_runs": [10_000],
}
TARGETS = {
    "seeings": expand(
        data("seeing/{name}"),
        name=["monte_carlo", "example", "short_runs", "lambda_grid", "coherence"],
    ),
    "modulations": modulations_of(SCHEMES | ORDERS),
    "observations": [points(f"observations/{name}", snrs) for name, snrs in OBSERVED_AT.items()],
    "sweep": data("lambda_sweep"),
    "paper_figures": PAPER_FIGURES,
    "figures": figure_files(FIGURES),
    "restyled": figure_files(FIGURES, folder="restyled"),
    "claims": rules.verdicts.output,
    "compare": [rules.comparison_table.output, figure_files(["comparison"])],
    "forecast": [rules.forecast_table.output, figure_files(["forecast"])],
}
# Each of our own experiments is a target too, for its summary and its figures.
for name in NUMBERS.keys() - PAPERS_SUMMARIES:
    TARGETS[name] = [data(name), figure_files(each for each in SHOWS if SHOWS[each][0] == name)]

for name, files in sorted(TARGETS.items()):

    rule:
        name:
            name
        input:
            files,
