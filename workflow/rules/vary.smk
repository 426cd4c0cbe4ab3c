# The Monte Carlo again, for each value of one setting.
from subnyquist.config import vary

VARY = config["vary"]
VARIED = {spelled(value): study for value, study in vary.points(config).items()}
VARIED_MODULATIONS = {
    (value, file_name(scheme)): modulation_settings(scheme, study, "vary.schemes")
    for value, study in VARIED.items()
    for scheme in VARY["schemes"]
}
VARY_FOLDER = f"vary/{VARY['key']}"


use rule modulation as vary_modulation with:
    output:
        f"{DATA}/{VARY_FOLDER}/{{value}}/modulation/{{scheme}}.nc",
    log:
        f"{LOGS}/{VARY_FOLDER}/{{value}}/modulation/{{scheme}}.log",
    benchmark:
        f"{COSTS}/{VARY_FOLDER}/{{value}}/modulation/{{scheme}}.tsv"
    priority: THEN
    params:
        settings=lambda w: VARIED_MODULATIONS[w.value, w.scheme],


rule vary_measure:
    """The ratios to ideal at one value."""
    input:
        modulations=varied_modulations,
    output:
        f"{DATA}/{VARY_FOLDER}/{{value}}/ratios.nc",
    log:
        f"{LOGS}/{VARY_FOLDER}/{{value}}/ratios.log",
    benchmark:
        f"{COSTS}/{VARY_FOLDER}/{{value}}/ratios.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        settings=varied_settings,
        snr=VARY["snr"],
        methods=VARY["methods"],
        code=fingerprint("vary_measure.py", methods=VARY["methods"]),
    script:
        "../../scripts/vary_measure.py"


rule vary_summarise:
    """The ratios to ideal against the value."""
    input:
        points=expand(rules.vary_measure.output, value=VARIED),
    output:
        f"{DATA}/vary.nc",
    log:
        f"{LOGS}/vary.log",
    benchmark:
        f"{COSTS}/vary.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        key=VARY["key"],
        values=[float(value) for value in VARIED],
        unit=vary.UNITS[VARY["key"]],
        seed=config["seed"],
        timing=config["timing"],
        code=fingerprint("vary_summarise.py", methods=[]),
    script:
        "../../scripts/vary_summarise.py"
