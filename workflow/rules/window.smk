rule window_summarise:
    """How fast a change of polarization windows can follow, and at what cost in error."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/window.nc",
    log:
        f"{LOGS}/window.log",
    benchmark:
        f"{COSTS}/window.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        settings=config["window"],
        seed=config["seed"],
        stokes=config["stokes"],
        beta=scaled(config["beta"]),
        timing=config["timing"],
        source=SEEING_TABLE,
        code=fingerprint("window.py", methods=config["window"]["methods"]),
    script:
        "../../scripts/window.py"
