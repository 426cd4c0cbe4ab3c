def sweep_summary(wildcards):
    return PLAN.summaries["lambda_sweep"]


def monte_carlo_summary(wildcards):
    return PLAN.summaries["snr_ratio"]


def other_summary(wildcards):
    return PLAN.summaries[wildcards.summary]


def own_step(wildcards):
    return PLAN.steps[wildcards.step]


rule lambda_sweep:
    """One noise-free observation, recovered at each lambda: experiments/paper/lambda_sweep.py."""
    input:
        unpack(needs(sweep_summary)),
    output:
        data("lambda_sweep"),
    log:
        f"{LOGS}/lambda_sweep.log",
    params:
        **computes(sweep_summary),
    shell:
        RUN


rule monte_carlo:
    """The ratio to ideal against S/N: experiments/paper/monte_carlo.py."""
    input:
        unpack(needs(monte_carlo_summary)),
    output:
        data("snr_ratio"),
    log:
        f"{LOGS}/snr_ratio.log",
    params:
        **computes(monte_carlo_summary),
    shell:
        RUN


rule measure:
    """One of the `steps` of an experiment that goes beyond the paper."""
    input:
        unpack(needs(own_step)),
    output:
        data("{step}"),
    log:
        f"{LOGS}/{{step}}.log",
    wildcard_constraints:
        step=one_of(PLAN.steps),
    priority: 2
    params:
        **computes(own_step),
    shell:
        RUN


rule summarise:
    """The `summary` of any other experiment."""
    input:
        unpack(needs(other_summary)),
    output:
        data("{summary}"),
    log:
        f"{LOGS}/{{summary}}.log",
    wildcard_constraints:
        summary=one_of(sorted(PLAN.summaries.keys() - {"lambda_sweep", "snr_ratio"})),
    params:
        **computes(other_summary),
    shell:
        RUN
