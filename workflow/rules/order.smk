# Naive against uniform sampling, in chain order and independent (claim 4).
ORDERS = {
    scheme: case(scheme)
    for scheme in ("flc_uniform", "flc_naive_chain", "flc_independent", "flc_naive")
}


use rule observe as order_observe with:
    input:
        seeing=data("seeing/monte_carlo"),
        modulations=modulations_of(ORDERS),
    wildcard_constraints:
        experiment="order",
    priority: VERDICTS
    params:
        cases=ORDERS,


use rule recover as order_recover with:
    wildcard_constraints:
        experiment="order",
    priority: VERDICTS


use rule monte_carlo as order_summarise with:
    input:
        recoveries=points("recoveries/order", config["order"]["snr"]),
    output:
        f"{DATA}/order.nc",
    log:
        f"{LOGS}/order.log",
    benchmark:
        f"{COSTS}/order.tsv"
    priority: VERDICTS


# The ratio against the steps for which each independent state is held.
DWELLS = {
    str(steps): case("flc_independent", dwell=steps)
    for steps in config["dwell"]["steps"] or divisors(CLOCK.per_exposure)
}


use rule observe as dwell_observe with:
    input:
        seeing=data("seeing/monte_carlo"),
        modulations=modulations_of(DWELLS),
    wildcard_constraints:
        experiment="dwell",
    priority: THEN
    params:
        cases=DWELLS,


use rule recover as dwell_recover with:
    wildcard_constraints:
        experiment="dwell",
    priority: THEN


use rule monte_carlo as dwell_summarise with:
    input:
        recoveries=points("recoveries/dwell", config["dwell"]["snr"]),
    output:
        f"{DATA}/dwell.nc",
    log:
        f"{LOGS}/dwell.log",
    benchmark:
        f"{COSTS}/dwell.tsv"
    priority: THEN
