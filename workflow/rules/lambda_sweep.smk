# The paper's λ sweep: one noise-free observation, recovered at each λ.
NOISE_FREE = {"flc_uniform": case(noise="additive")}


use rule observe as observe_without_noise with:
    input:
        seeing=data("seeing/example"),
        modulations=modulations_of(NOISE_FREE),
    wildcard_constraints:
        experiment="lambda_sweep",
    params:
        cases=NOISE_FREE,
        trials=1,


rule recover_at_lambda:
    """The Stokes vector and the seeing, by FISTA at one λ, with the norms at each iteration."""
    input:
        observations=data("observations/lambda_sweep/snr_inf"),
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
        lam=lambda w: float(w.threshold),
        iterations=config["lambda_sweep"]["iterations"],
        history=True,
        code=fingerprint("recover.py"),
    script:
        "../../scripts/recover.py"


rule lambda_sweep:
    """The recovered seeing and its power spectrum beside the true ones, for each λ."""
    input:
        seeing=data("seeing/example"),
        recoveries=expand(
            rules.recover_at_lambda.output,
            threshold=map(spelled, config["lambda_sweep"]["lambdas"]),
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
