for experiment in EXPERIMENTS.values():
    for figure in experiment.figures:

        rule:
            name:
                f"{figure}_figure"
            input:
                **summaries(experiment.name, *experiment.shown_with.get(figure, ())),
            output:
                report(
                    f"{RESULTS}/figures/{figure}.png",
                    caption=f"../report/{figure}.rst",
                    category=str(experiment.part),
                    labels={"name": figure},
                ),
                f"{RESULTS}/figures/{figure}.pdf",
            log:
                f"{LOGS}/figures/{figure}.log",
            benchmark:
                f"{COSTS}/figures/{figure}.tsv"
            priority: FIRST if experiment.part == Part.PAPER else LAST
            conda:
                ENVIRONMENT
            params:
                name=figure,
                settings=config["figures"],
                code=fingerprint("figure.py", f"subnyquist.figures.{figure}"),
            script:
                "../../scripts/figure.py"
