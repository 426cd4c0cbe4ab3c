# For each heading of the report: each figure, and the summaries that its `draw` takes.
PAPERS_HEADING = "2 The paper's figures"
HEADINGS = {
    PAPERS_HEADING: {
        "seeing_spectrum": ["seeing_spectrum"],
        "modulation_naive": ["distributions"],
        "modulation_uniform": ["distributions"],
        "lambda_sweep": ["lambda_sweep"],
        "snr_errors": ["snr_ratio"],
        "snr_ratio": ["snr_ratio", "controls"],
    },
    "3 Why results differ": {
        "schemes": ["snr_ratio"],
        "high_snr": ["controls", "snr_ratio", "chosen_lambda"],
        "order": ["order"],
        "dwell": ["dwell", "order"],
        "lambda_grid": ["lambda_grid"],
        "coherence": ["coherence"],
    },
    "4 Beyond the paper": {
        "vary": ["vary"],
        "calibration": ["calibration"],
        "comparison": ["comparison"],
        "example": ["example"],
        "window": ["window"],
        "scene_maps": ["scene"],
        "scene_ratio": ["scene"],
        "turbulence": ["turbulence"],
        "forecast": ["forecast"],
    },
}
SHOWS = {name: shown for figures in HEADINGS.values() for name, shown in figures.items()}
FIGURES = [name for name in SHOWS if name != "forecast"]


for heading, figures in HEADINGS.items():
    for figure, shown in figures.items():

        rule:
            name:
                f"{figure}_figure"
            input:
                **{name: data(name) for name in shown},
            output:
                report(
                    f"{RESULTS}/figures/{figure}.png",
                    caption=f"../report/{figure}.rst",
                    category=heading,
                    labels={"name": figure},
                ),
                f"{RESULTS}/figures/{figure}.pdf",
            log:
                f"{LOGS}/figures/{figure}.log",
            benchmark:
                f"{COSTS}/figures/{figure}.tsv"
            priority: FIRST if heading == PAPERS_HEADING else LAST
            conda:
                ENVIRONMENT
            params:
                settings=config["figures"],
                code=fingerprint("figure.py", f"subnyquist.figures.{figure}", methods=[]),
            script:
                "../../scripts/figure.py"


rule restyle_figure:
    """A figure from the committed summaries, so that its look can be changed without a run."""
    input:
        unpack(committed_summaries),
    output:
        figure_files(["{figure}"], folder="restyled"),
    log:
        f"{LOGS}/restyled/{{figure}}.log",
    benchmark:
        f"{COSTS}/restyled/{{figure}}.tsv"
    conda:
        ENVIRONMENT
    params:
        settings=config["figures"],
        code=lambda w: fingerprint("figure.py", f"subnyquist.figures.{w.figure}", methods=[])(w),
    script:
        "../../scripts/figure.py"
