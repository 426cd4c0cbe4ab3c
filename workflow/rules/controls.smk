# What makes the ratio rise at high S/N: another β, the other noise, and frozen seeing (claim 11).
from subnyquist.config.study import MAX_TRIAL_STEPS

OTHER_NOISE = "photon" if config["monte_carlo"]["noise"] == "additive" else "additive"
PROGRAM = {"program_beta": case(beta=scaled(config["controls"]["program_beta"]))}
CONTROLS = {
    **PROGRAM,
    OTHER_NOISE: case(noise=OTHER_NOISE),
    "frozen": case(frozen=True),
    "frozen_known": case(frozen=True, averaged=True),
}


use rule observe as controls_observe with:
    input:
        seeing=data("seeing/monte_carlo"),
        modulations=modulations_of(CONTROLS),
    wildcard_constraints:
        experiment="controls",
    priority: FIRST
    params:
        cases=CONTROLS,


use rule recover as controls_recover with:
    wildcard_constraints:
        experiment="controls",


use rule monte_carlo as controls_summarise with:
    input:
        recoveries=points("recoveries/controls", config["controls"]["snr"]),
    output:
        f"{DATA}/controls.nc",
    log:
        f"{LOGS}/controls.log",
    benchmark:
        f"{COSTS}/controls.tsv"
    priority: FIRST


# The program's β at S/N 1e4 decides claim 11, so it gets more trials, 100 to a sequence.
MORE_TRIALS = min(max(5 * config["monte_carlo"]["trials"], 100), MAX_TRIAL_STEPS // CLOCK.steps)


use rule seeing as short_runs_seeing with:
    output:
        f"{DATA}/seeing/short_runs.nc",
    log:
        f"{LOGS}/seeing/short_runs.log",
    benchmark:
        f"{COSTS}/seeing/short_runs.tsv"
    priority: VERDICTS
    params:
        trials=MORE_TRIALS,


use rule observe as short_runs_observe with:
    input:
        seeing=data("seeing/short_runs"),
        modulations=modulations_of(PROGRAM),
    wildcard_constraints:
        experiment="short_runs",
    priority: VERDICTS
    params:
        cases=PROGRAM,
        trials=MORE_TRIALS,
        sequences=max(MORE_TRIALS // 100, 1),


use rule recover as short_runs_recover with:
    wildcard_constraints:
        experiment="short_runs",
    priority: VERDICTS


rule short_runs_summarise:
    """How often 50 trials on one sequence, as the paper ran, give its ratio."""
    input:
        recovery=data("recoveries/short_runs/snr_10000"),
    output:
        f"{DATA}/short_runs.nc",
    log:
        f"{LOGS}/short_runs.log",
    benchmark:
        f"{COSTS}/short_runs.tsv"
    priority: VERDICTS
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        replicates=config["monte_carlo"]["bootstrap"],
        code=fingerprint("short_runs.py"),
    script:
        "../../scripts/short_runs.py"
