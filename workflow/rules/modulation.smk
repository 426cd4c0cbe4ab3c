MODULATIONS = {
    file_name(scheme): modulation_settings(scheme, config)
    for scheme in config["monte_carlo"]["schemes"]
}


rule modulation:
    """Sequences of modulator states (M2, M3, M4), sampled with emcee if they are to be uniform."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/modulation/{{scheme}}.nc",
    log:
        f"{LOGS}/modulation/{{scheme}}.log",
    benchmark:
        f"{COSTS}/modulation/{{scheme}}.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        settings=lambda w: MODULATIONS.get(w.scheme) or modulation_settings(w.scheme, config),
        code=fingerprint("modulation.py"),
    script:
        "../../scripts/modulation.py"


rule measure_distributions:
    """How the states are distributed, under naive and under uniform sampling."""
    input:
        modulations=expand(
            data("modulation/{scheme}"),
            scheme=[
                "flc_naive",
                "flc_uniform",
                "lcvr_uniform",
                "flc_independent",
                "lcvr_independent",
            ],
        ),
    output:
        f"{DATA}/distributions.nc",
    log:
        f"{LOGS}/distributions.log",
    benchmark:
        f"{COSTS}/distributions.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("distributions.py"),
    script:
        "../../scripts/distributions.py"
