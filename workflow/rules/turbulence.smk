# The schemes through turbulence, with adaptive optics and without, in long series and short.
# It has a clock of its own: with slow frames in `timing` it would cost hours.
AIR = config["turbulence"]
AIR_TIMING = keys(AIR, "step_time", "exposure_time")
AIR_TIMING["duration"] = max(AIR["exposures"]) * AIR["exposure_time"]
AIR_VIEW = or_stop(checked.scene, "turbulence", AIR, max(AIR["exposures"]), "32:96,54:118", 64)


or_stop(checked.check_air, AIR_VIEW, telescope(max(AIR["ao_modes"])), AIR_TIMING, max(AIR["bins"]))


rule turbulence_measure:
    """The ratios to ideal with so many modes of adaptive optics."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/turbulence/ao_modes_{{modes}}.nc",
    log:
        f"{LOGS}/turbulence/ao_modes_{{modes}}.log",
    benchmark:
        f"{COSTS}/turbulence/ao_modes_{{modes}}.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        **AIR_VIEW,
        **keys(AIR, "exposures", "snr", "bins", "schemes", "methods", "sample"),
        **keys(AIR, "realisations", "short_realisations"),
        air=lambda w: telescope(w.modes),
        headline_realisations=lambda w: AIR["headline_realisations"] if int(w.modes) else 0,
        seed=config["seed"],
        timing=keys(AIR, "step_time", "exposure_time"),
        code=fingerprint("turbulence_measure.py", methods=AIR["methods"]),
    script:
        "../../scripts/turbulence_measure.py"


rule turbulence_summarise:
    """The ratios for every kind of air."""
    input:
        points=expand(rules.turbulence_measure.output, modes=AIR["ao_modes"]),
    output:
        f"{DATA}/turbulence.nc",
    log:
        f"{LOGS}/turbulence.log",
    benchmark:
        f"{COSTS}/turbulence.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        conditions=lambda w: (
            f"{view_label(AIR_VIEW)}; r0 = {AIR['r0']:g} m at 500 nm; {AIR['aperture']:g} m "
            f"telescope at {AIR['wavelength_nm']:g} nm; the ideal is for as many photons"
        ),
        code=fingerprint("turbulence_summarise.py", methods=[]),
    script:
        "../../scripts/turbulence_summarise.py"
