# The converged solution against λ (claims 7 and 8), and what the best λ then gives on other trials:
# the ratio to ideal (claims 10 and 11) and the coherence with the true seeing (claim 6).
GRID = config["lambda_grid"]
PAPERS_CASE = {"flc_uniform": case()}
PER_SEQUENCE = 8  # trials; FISTA is far slower on smaller batches


# These trials are numbered apart from all others, so they share no seeing and no noise.
use rule seeing as lambda_grid_seeing with:
    output:
        f"{DATA}/seeing/lambda_grid.nc",
    log:
        f"{LOGS}/seeing/lambda_grid.log",
    benchmark:
        f"{COSTS}/seeing/lambda_grid.tsv"
    priority: VERDICTS
    params:
        trials=GRID["trials"],
        first=1_000_000,


use rule observe as lambda_grid_observe with:
    input:
        seeing=data("seeing/lambda_grid"),
        modulations=modulations_of(PAPERS_CASE),
    wildcard_constraints:
        experiment="lambda_grid",
    priority: VERDICTS
    params:
        cases=PAPERS_CASE,
        trials=GRID["trials"],
        sequences=math.ceil(GRID["trials"] / PER_SEQUENCE),


rule lambda_grid_recover:
    """The Stokes vector and the seeing of each trial, converged at each λ."""
    input:
        observations=data("observations/lambda_grid/snr_{snr}"),
    output:
        f"{DATA}/recoveries/lambda_grid/snr_{{snr}}.nc",
    log:
        f"{LOGS}/recoveries/lambda_grid/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/recoveries/lambda_grid/snr_{{snr}}.tsv"
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        thresholds=grid_lambdas,
        code=fingerprint("recover_at_each.py"),
    script:
        "../../scripts/recover_at_each.py"


rule lambda_grid_summarise:
    """The errors, the sparsity and the power at high frequencies, against λ."""
    input:
        seeing=data("seeing/lambda_grid"),
        recoveries=points("recoveries/lambda_grid", GRID["snr"]),
    output:
        f"{DATA}/lambda_grid.nc",
    log:
        f"{LOGS}/lambda_grid.log",
    benchmark:
        f"{COSTS}/lambda_grid.tsv"
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        code=fingerprint("lambda_grid.py"),
    script:
        "../../scripts/lambda_grid.py"


use rule observe as chosen_lambda_observe with:
    input:
        seeing=data("seeing/monte_carlo"),
        modulations=modulations_of(PAPERS_CASE),
    wildcard_constraints:
        experiment="chosen_lambda",
    priority: VERDICTS
    params:
        cases=PAPERS_CASE,


rule chosen_lambda_recover:
    """The Stokes vector of each trial, converged at the λ that did best on the grid."""
    input:
        observations=data("observations/{experiment}/snr_{snr}"),
        grid=data("recoveries/lambda_grid/snr_{snr}"),
    output:
        f"{DATA}/recoveries/{{experiment}}/snr_{{snr}}.nc",
    log:
        f"{LOGS}/recoveries/{{experiment}}/snr_{{snr}}.log",
    benchmark:
        f"{COSTS}/recoveries/{{experiment}}/snr_{{snr}}.tsv"
    wildcard_constraints:
        experiment="chosen_lambda",
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        keep_seeing=False,
        code=fingerprint("recover_at_best.py"),
    script:
        "../../scripts/recover_at_best.py"


use rule monte_carlo as chosen_lambda_summarise with:
    input:
        recoveries=points("recoveries/chosen_lambda", GRID["snr"]),
    output:
        f"{DATA}/chosen_lambda.nc",
    log:
        f"{LOGS}/chosen_lambda.log",
    benchmark:
        f"{COSTS}/chosen_lambda.tsv"
    priority: VERDICTS


use rule seeing as coherence_seeing with:
    output:
        f"{DATA}/seeing/coherence.nc",
    log:
        f"{LOGS}/seeing/coherence.log",
    benchmark:
        f"{COSTS}/seeing/coherence.tsv"
    priority: VERDICTS
    params:
        trials=config["coherence"]["trials"],


use rule observe as coherence_observe with:
    input:
        seeing=data("seeing/coherence"),
        modulations=modulations_of(PAPERS_CASE),
    wildcard_constraints:
        experiment="coherence",
    priority: VERDICTS
    params:
        cases=PAPERS_CASE,
        trials=config["coherence"]["trials"],
        sequences=math.ceil(config["coherence"]["trials"] / PER_SEQUENCE),


use rule chosen_lambda_recover as coherence_recover with:
    wildcard_constraints:
        experiment="coherence",
        snr=r"[\d.e+-]+",
    params:
        keep_seeing=True,


# With no noise to suppress, the least λ is the best.
use rule recover as coherence_recover_without_noise with:
    wildcard_constraints:
        experiment="coherence",
        snr="inf",
    priority: VERDICTS
    params:
        settings={"lam": min(GRID["lambdas"])},
        keep_seeing=True,


rule coherence_summarise:
    """The share of the seeing's power that is recovered at each frequency."""
    input:
        seeing=data("seeing/coherence"),
        recoveries=points("recoveries/coherence", [*config["coherence"]["snr"], math.inf]),
    output:
        f"{DATA}/coherence.nc",
    log:
        f"{LOGS}/coherence.log",
    benchmark:
        f"{COSTS}/coherence.tsv"
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        code=fingerprint("coherence.py"),
    script:
        "../../scripts/coherence.py"
