NUMBERS = {each.name: each.numbers for each in BY_DEFAULT if each.numbers}


rule verdicts:
    """A verdict on each of the paper's thirteen claims."""
    input:
        **summaries("seeing_spectrum", "distributions", "lambda_grid", "coherence"),
        **summaries("snr_ratio", "controls", "order", "chosen_lambda"),
    output:
        f"{RESULTS}/claims.md",
        f"{RESULTS}/claims.csv",
        report(
            f"{RESULTS}/claims.html",
            caption="../report/claims.rst",
            category="1 Verdicts",
            labels={"name": "the thirteen claims"},
        ),
    log:
        f"{LOGS}/verdicts.log",
    benchmark:
        f"{COSTS}/verdicts.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("verdicts.py"),
    script:
        "../../scripts/verdicts.py"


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
