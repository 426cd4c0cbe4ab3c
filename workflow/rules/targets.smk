PAPER_FIGURES = figures_of([each for each in BY_DEFAULT if each.part == Part.PAPER], ["png"])
CLAIMS = [f"{RESULTS}/claims.{kind}" for kind in ("md", "csv", "html")]
EVERYTHING = [
    *figures_of(BY_DEFAULT),
    *data([experiment.name for experiment in BY_DEFAULT]),
    *CLAIMS,
    *(f"{RESULTS}/comparison.{kind}" for kind in ("md", "csv")),
    f"{RESULTS}/numbers.csv",
]


rule paper:
    """The paper's six figures, and the verdicts on its claims."""
    input:
        PAPER_FIGURES,
        CLAIMS,
    output:
        touch(f".snakemake/announced/{config['name']}"),
    priority: FIRST
    localrule: True
    message:
        f"The paper's six figures are in {RESULTS}/figures/, and the verdicts in {CLAIMS[0]}."


TARGETS = {
    "seeings": [
        rules.seeing.output,
        rules.seeing_example.output,
        data(plan.paths_in("seeing", BY_DEFAULT)),
    ],
    "modulations": [
        rules.observe.input.modulations,
        data(plan.paths_in("modulation", BY_DEFAULT)),
    ],
    "observations": [
        rules.observe_without_noise.output,
        expand(rules.observe.output, snr=SNRS),
        data(plan.paths_in("observations", BY_DEFAULT)),
    ],
    "seeing_spectrum": data("seeing_spectrum"),
    "distributions": data("distributions"),
    "sweep": data("lambda_sweep"),
    "example_observation": data("example_observation"),
    "example_recovery": data("example"),
    "paper_figures": PAPER_FIGURES,
    "figures": figures_of(BY_DEFAULT),
    "claims": CLAIMS,
    "compare": [f"{RESULTS}/{name}" for name in ("comparison.md", "figures/comparison.png")],
    "forecast": [f"{RESULTS}/forecast.csv", *figures_of([EXPERIMENTS["forecast"]])],
}
# Each of our own experiments is a target too, for its summary and its figures.
for name, experiment in EXPERIMENTS.items():
    if experiment.part != Part.PAPER:
        TARGETS.setdefault(name, [data(experiment.name), *figures_of([experiment])])

for name, files in TARGETS.items():

    rule:
        name:
            name
        input:
            files,
