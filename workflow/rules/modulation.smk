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
        scheme=scheme_of,
        seed=config["seed"],
        sequences=config["modulation"]["sequences"],
        # Of the chain and the clock, only those keys that the scheme uses.
        chain=lambda w: playing.chain_of(scheme_of(w), config["modulation"]),
        timing=lambda w: playing.timing_of(scheme_of(w), config["timing"]),
        table=lambda w: plan.plain(playing.scheme_table(scheme_of(w))),
        code=fingerprint("modulation.py"),
    script:
        "../../scripts/modulation.py"


rule measure_distributions:
    """How the states are distributed, under naive and under uniform sampling."""
    input:
        modulations=expand(
            f"{DATA}/modulation/{{scheme}}.nc",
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
