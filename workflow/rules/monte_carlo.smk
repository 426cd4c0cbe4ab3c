SCHEMES = {scheme: case(scheme) for scheme in config["monte_carlo"]["schemes"]}
SPARSE = {"lam": config["sparse"]["lambda"], "iterations": config["sparse"]["iterations"]}


# The other experiments on one pixel use these three rules too, under their own names.
rule observe:
    """Both beams' counts, M1 I ± (M2 Q + M3 U + M4 V) over each exposure, with noise at one S/N."""
    input:
        seeing=data("seeing/monte_carlo"),
        modulations=modulations_of(SCHEMES),
    output:
        f"{DATA}/observations/{{experiment}}/snr_{{snr}}.nc",
    log:
        f"{LOGS}/observations/{{experiment}}/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/observations/{{experiment}}/snr_{{snr}}.tsv"
    wildcard_constraints:
        experiment="monte_carlo",
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        snr=lambda w: float(w.snr),
        cases=SCHEMES,
        seed=config["seed"],
        stokes=config["stokes"],
        timing=config["timing"],
        trials=config["monte_carlo"]["trials"],
        code=fingerprint("observe.py"),
    script:
        "../../scripts/observe.py"


rule recover:
    """The Stokes vector of each trial, by FISTA, at the one λ that the paper uses for every S/N."""
    input:
        observations=data("observations/{experiment}/snr_{snr}"),
    output:
        f"{DATA}/recoveries/{{experiment}}/snr_{{snr}}.nc",
    log:
        f"{LOGS}/recoveries/{{experiment}}/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/recoveries/{{experiment}}/snr_{{snr}}.tsv"
    wildcard_constraints:
        experiment="monte_carlo",
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        settings=SPARSE,
        keep_seeing=False,
        code=fingerprint("recover.py"),
    script:
        "../../scripts/recover.py"


rule monte_carlo:
    """The errors of I, Q, U and V, and their ratio to the ideal, against S/N."""
    input:
        recoveries=points("recoveries/monte_carlo", config["monte_carlo"]["snr"]),
    output:
        f"{DATA}/snr_ratio.nc",
    log:
        f"{LOGS}/snr_ratio.log",
    benchmark:
        f"{COSTS}/snr_ratio.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        replicates=config["monte_carlo"]["bootstrap"],
        code=fingerprint("ratios.py"),
    script:
        "../../scripts/ratios.py"
