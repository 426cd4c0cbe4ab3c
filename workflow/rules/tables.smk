# The variables of each summary that go into numbers.csv.
RATIOS = ["polarized", "polarized_error", "floor", "effective_dwell"]
NUMBERS = {
    "seeing_spectrum": ["slope"],
    "distributions": ["distance_from_flat", "neighbour_correlation", "autocorrelation_steps"],
    "lambda_sweep": ["stokes", "beta", "correlation", "active"],
    "snr_ratio": ["ratio", *RATIOS],
    "controls": RATIOS,
    "short_runs": ["polarized", "polarized_error", "run_ratio", "share", "share_error"],
    "order": RATIOS,
    "dwell": RATIOS,
    "lambda_grid": ["stokes_width", "excess", "seeing_rms", "active"],
    "chosen_lambda": ["polarized", "polarized_error", "threshold"],
    "coherence": ["band_coherence", "band_coherence_error", "correlation", "threshold"],
    "vary": ["polarized", "polarized_error"],
    "calibration": ["ratio", "bound", "over_bound", "coverage"],
    "comparison": [
        "ratio",
        "ratio_error",
        "bound",
        "efficiency",
        "crosstalk",
        "single_beam_crosstalk",
    ],
    "example": ["coverage"],
    "window": ["response", "rms", "coverage", "floor"],
    "scene": ["ratio", "ratio_error", "coverage", "scored"],
    "turbulence": ["ratio", "ratio_error", "coverage"],
}
PAPERS_SUMMARIES = {"seeing_spectrum", "distributions", "lambda_sweep", "snr_ratio"}


rule verdicts:
    """A verdict on each of the paper's thirteen claims."""
    input:
        **summaries("seeing_spectrum", "distributions", "lambda_grid", "coherence"),
        **summaries("snr_ratio", "controls", "short_runs", "order", "chosen_lambda"),
    output:
        f"{RESULTS}/claims.md",
        f"{RESULTS}/claims.csv",
        report(
            f"{RESULTS}/claims.html",
            caption="../report/claims.rst",
            category="1 Findings and verdicts",
            labels={"name": "the thirteen claims"},
        ),
    log:
        f"{LOGS}/verdicts.log",
    benchmark:
        f"{COSTS}/verdicts.tsv"
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("verdicts.py"),
    script:
        "../../scripts/verdicts.py"


rule findings:
    """docs/findings.md, which describes the `paper` study, as a page of that study's report."""
    input:
        ledger=LEDGER,
    output:
        report(
            f"{RESULTS}/findings.html",
            caption="../report/findings.rst",
            category="1 Findings and verdicts",
            labels={"name": "the findings"},
        ),
    log:
        f"{LOGS}/findings.log",
    benchmark:
        f"{COSTS}/findings.tsv"
    conda:
        ENVIRONMENT
    params:
        text=lambda w: (ROOT / "docs/findings.md").read_text(encoding="utf-8"),
        code=fingerprint("findings.py"),
    script:
        "../../scripts/findings.py"


rule comparison_table:
    input:
        summary=data("comparison"),
    output:
        f"{RESULTS}/comparison.md",
        report(
            f"{RESULTS}/comparison.csv",
            caption="../report/comparison_table.rst",
            category="4 Beyond the paper",
            labels={"name": "comparison table"},
        ),
    log:
        f"{LOGS}/comparison_table.log",
    benchmark:
        f"{COSTS}/comparison_table.tsv"
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("comparison_table.py"),
    script:
        "../../scripts/comparison_table.py"


rule forecast_table:
    input:
        forecast=data("forecast"),
    output:
        f"{RESULTS}/forecast.csv",
    log:
        f"{LOGS}/forecast_table.log",
    benchmark:
        f"{COSTS}/forecast_table.tsv"
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("forecast_table.py"),
    script:
        "../../scripts/forecast_table.py"


rule numbers:
    input:
        **summaries(*NUMBERS),
    output:
        f"{RESULTS}/numbers.csv",
    log:
        f"{LOGS}/numbers.log",
    benchmark:
        f"{COSTS}/numbers.tsv"
    conda:
        ENVIRONMENT
    params:
        settings=NUMBERS,
        code=fingerprint("number_table.py"),
    script:
        "../../scripts/number_table.py"
