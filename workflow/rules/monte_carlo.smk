SNRS = [spelled(snr) for snr in config["monte_carlo"]["snr"]]
SCHEMES = [playing.file_name(scheme) for scheme in config["monte_carlo"]["schemes"]]


rule observe:
    """Both beams' counts, M1 I ± (M2 Q + M3 U + M4 V) over each exposure, with noise at one S/N."""
    input:
        seeing=f"{DATA}/seeing/monte_carlo.nc",
        modulations=expand(f"{DATA}/modulation/{{scheme}}.nc", scheme=SCHEMES),
    output:
        f"{DATA}/observations/monte_carlo/snr_{{snr}}.nc",
    log:
        f"{LOGS}/observations/monte_carlo/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/observations/monte_carlo/snr_{{snr}}.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        snr=lambda w: float(w.snr),
        seed=config["seed"],
        stokes=config["stokes"],
        beta=config["beta"],
        timing=config["timing"],
        schemes=lambda w: config["monte_carlo"]["schemes"],
        trials=config["monte_carlo"]["trials"],
        noise=config["monte_carlo"]["noise"],
        code=fingerprint("observe.py"),
    script:
        "../../scripts/observe.py"


rule recover:
    """The Stokes vector of each trial, by FISTA, at the one λ that the paper uses for every S/N."""
    input:
        observations=f"{DATA}/observations/monte_carlo/snr_{{snr}}.nc",
    output:
        f"{DATA}/recoveries/monte_carlo/snr_{{snr}}.nc",
    log:
        f"{LOGS}/recoveries/monte_carlo/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/recoveries/monte_carlo/snr_{{snr}}.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        threshold=config["sparse"]["lambda"],
        iterations=config["sparse"]["iterations"],
        code=fingerprint("recover.py"),
    script:
        "../../scripts/recover.py"


rule monte_carlo:
    """The errors of I, Q, U and V, and their ratio to the ideal, against S/N."""
    input:
        recoveries=expand(f"{DATA}/recoveries/monte_carlo/snr_{{snr}}.nc", snr=SNRS),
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
        code=fingerprint("monte_carlo.py"),
    script:
        "../../scripts/monte_carlo.py"
