def observation_step(wildcards):
    return PLAN.sparse_experiment(wildcards.experiment).observation_step(float(wildcards.snr))


def recovery_step(wildcards):
    threshold = float(wildcards.threshold) if wildcards.get("threshold") else None
    return PLAN.sparse_experiment(wildcards.experiment).recovery_step(
        float(wildcards.snr), threshold
    )


rule observe:
    """Both beams' counts at one S/N: experiments/stages/observing.py."""
    input:
        unpack(needs(observation_step)),
    output:
        data("observations/{experiment}/snr_{snr}"),
    log:
        f"{LOGS}/observe/{{experiment}}/snr_{{snr}}.log",
    params:
        **computes(observation_step),
    shell:
        RUN


rule recover:
    """The paper's sparse demodulation of them: experiments/stages/recovery.py."""
    input:
        unpack(needs(recovery_step)),
    output:
        data("recoveries/{experiment}/snr_{snr}"),
    log:
        f"{LOGS}/recover/{{experiment}}/snr_{{snr}}.log",
    priority: 1
    params:
        **computes(recovery_step),
    shell:
        RUN


use rule recover as recover_at_lambda with:
    output:
        data("recoveries/{experiment}/snr_{snr}_lambda_{threshold}"),
    log:
        f"{LOGS}/recover/{{experiment}}/snr_{{snr}}_lambda_{{threshold}}.log",
