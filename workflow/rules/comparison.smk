# Modulation schemes at equal photons, through the same seeing, with every demodulator.
rule comparison_measure:
    """The error of every trial, for each scheme, number of axes, S/N and method."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/comparison/trials.nc",
    log:
        f"{LOGS}/comparison/trials.log",
    benchmark:
        f"{COSTS}/comparison/trials.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        settings=or_stop(checked.comparison, config, config["compare"]),
        code=fingerprint("comparison_measure.py", methods=config["compare"]["methods"]),
    script:
        "../../scripts/comparison_measure.py"


rule comparison_summarise:
    """Each scheme's ratio, bound and cross-talk, and which is best."""
    input:
        trials=data("comparison/trials"),
    output:
        f"{DATA}/comparison.nc",
    log:
        f"{LOGS}/comparison.log",
    benchmark:
        f"{COSTS}/comparison.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        code=fingerprint("comparison_summarise.py"),
    script:
        "../../scripts/comparison_summarise.py"


# The Gaussian method against the bound: a comparison under fixed conditions, with more trials.
CALIBRATION = {
    **dict.fromkeys(config["compare"]),
    **config["calibration"],
    "schemes": ["flc_uniform", "random_held", "four_state"],
    "methods": ["gaussian"],
    "axes": config["compare"]["axes"],  # a series with one axis cannot give two
    "noise": "additive",
    "settling_time": 0.0,
    "dead_time": 0.0,
}


use rule comparison_measure as calibration_measure with:
    output:
        f"{DATA}/calibration/trials.nc",
    log:
        f"{LOGS}/calibration/trials.log",
    benchmark:
        f"{COSTS}/calibration/trials.tsv"
    params:
        settings=or_stop(checked.comparison, config, CALIBRATION),
        code=fingerprint("comparison_measure.py", methods=["gaussian"]),


use rule comparison_summarise as calibration_summarise with:
    input:
        trials=data("calibration/trials"),
    output:
        f"{DATA}/calibration.nc",
    log:
        f"{LOGS}/calibration.log",
    benchmark:
        f"{COSTS}/calibration.tsv"
