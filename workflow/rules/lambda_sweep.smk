LAMBDAS = [spelled(value) for value in config["lambda_sweep"]["lambdas"]]


rule observe_without_noise:
    """Both beams' counts for one realisation of the seeing, behind the paper's modulator."""
    input:
        seeing=f"{DATA}/seeing/example.nc",
        modulations=[f"{DATA}/modulation/flc_uniform.nc"],
    output:
        f"{DATA}/observations/lambda_sweep/snr_inf.nc",
    log:
        f"{LOGS}/observations/lambda_sweep/snr_inf.log",
    benchmark:
        f"{COSTS}/observations/lambda_sweep/snr_inf.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        snr=float("inf"),
        seed=config["seed"],
        stokes=config["stokes"],
        beta=config["beta"],
        timing=config["timing"],
        schemes=["flc_uniform"],
        trials=1,
        code=fingerprint("observe.py"),
    script:
        "../../scripts/observe.py"


rule recover_at_lambda:
    """The Stokes vector and the seeing, by FISTA at one λ, with the norms at each iteration."""
    input:
        observations=f"{DATA}/observations/lambda_sweep/snr_inf.nc",
    output:
        f"{DATA}/recoveries/lambda_sweep/snr_inf_lambda_{{threshold}}.nc",
    log:
        f"{LOGS}/recoveries/lambda_sweep/snr_inf_lambda_{{threshold}}.log",
    benchmark:
        f"{COSTS}/recoveries/lambda_sweep/snr_inf_lambda_{{threshold}}.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        threshold=lambda w: float(w.threshold),
        iterations=config["lambda_sweep"]["iterations"],
        keep_seeing=True,
        history=True,
        code=fingerprint("recover.py"),
    script:
        "../../scripts/recover.py"


rule lambda_sweep:
    """The recovered seeing and its power spectrum beside the true ones, for each λ."""
    input:
        seeing=f"{DATA}/seeing/example.nc",
        recoveries=expand(
            f"{DATA}/recoveries/lambda_sweep/snr_inf_lambda_{{threshold}}.nc", threshold=LAMBDAS
        ),
    output:
        f"{DATA}/lambda_sweep.nc",
    log:
        f"{LOGS}/lambda_sweep.log",
    benchmark:
        f"{COSTS}/lambda_sweep.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("lambda_sweep.py"),
    script:
        "../../scripts/lambda_sweep.py"
