# Our own experiments list their steps in Python; docs/extending.md shows how to add one.
# Each function of an experiment gets a rule, such as controls_recover or scene_summarise.
for experiment in EXPERIMENTS.values():
    for rule_name, steps in plan.steps_by_rule(experiment).items():

        rule:
            name:
                rule_name
            input:
                unpack(inputs_of(steps)),
            output:
                f"{DATA}/{{step}}.nc",
            log:
                f"{LOGS}/{{step}}.log",
            benchmark:
                f"{COSTS}/{{step}}.tsv"
            wildcard_constraints:
                step=one_of(steps),
            priority: FIRST if experiment.in_verdicts else THEN
            conda:
                ENVIRONMENT
            params:
                **params_of(steps),
            script:
                "../../scripts/compute.py"
