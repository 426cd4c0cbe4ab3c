rule example_observation:
    """A whole Stokes spectrum, observed through one realisation of the seeing."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/example_observation.nc",
    log:
        f"{LOGS}/example_observation.log",
    benchmark:
        f"{COSTS}/example_observation.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        profile=or_stop(user_file, "example.profile", "profile", config["example"]["profile"]),
        snr=config["example"]["snr"],
        scheme=config["example"]["scheme"],
        seed=config["seed"],
        beta=scaled(config["beta"]),
        timing=config["timing"],
        source=SEEING_TABLE,
        code=fingerprint("example_observe.py", methods=[]),
    script:
        "../../scripts/example_observe.py"


rule example_recovery:
    """That spectrum, recovered by the Gaussian method and by least squares."""
    input:
        observation=data("example_observation"),
    output:
        f"{DATA}/example.nc",
    log:
        f"{LOGS}/example.log",
    benchmark:
        f"{COSTS}/example.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        source=SEEING_TABLE,
        code=fingerprint("example_recover.py", methods=["gaussian", "linear"]),
    script:
        "../../scripts/example_recover.py"
