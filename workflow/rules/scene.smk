# Every scheme and method on a solar scene that the seeing shifts and blurs.
SCENE = config["scene"]
SCENE_VIEW = or_stop(checked.scene, "scene", SCENE, CLOCK.exposures, "penumbra", 32)
FURTHER_REALISATIONS = min(SCENE["further_realisations"], SCENE["realisations"])
MOTIONS = dict.fromkeys([SCENE["motion"], *SCENE["motions"]])  # the standard one first


rule scene_measure:
    """The ratios to ideal at one size of the image motion."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/scene/motion_{{motion}}.nc",
    log:
        f"{LOGS}/scene/motion_{{motion}}.log",
    benchmark:
        f"{COSTS}/scene/motion_{{motion}}.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        **SCENE_VIEW,
        **keys(SCENE, "psf", "blur", "schemes", "methods", "aligned", "sample"),
        settings=scene_point,
        motion=lambda w: float(w.motion),
        sequences=SCENE["realisations"],
        seed=config["seed"],
        timing=config["timing"],
        source=SEEING_TABLE,
        code=fingerprint("scene_measure.py", methods=SCENE["methods"] + (SCENE["aligned"] or [])),
    script:
        "../../scripts/scene_measure.py"


rule scene_summarise:
    """The ratios against image motion and against S/N, and the maps of the standard case."""
    input:
        points=expand(rules.scene_measure.output, motion=map(spelled, MOTIONS)),
    output:
        f"{DATA}/scene.nc",
    log:
        f"{LOGS}/scene.log",
    benchmark:
        f"{COSTS}/scene.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        standard_motion=SCENE["motion"],
        standard_snr=SCENE["snr"],
        conditions=lambda w: (
            f"{view_label(SCENE_VIEW)}; image motion {SCENE['motion']:g}″ and S/N "
            f"{scientific(SCENE['snr'])} unless varied; "
            f"PSF {SCENE['psf']:g}″, varying by {SCENE['blur']:.0%}"
        ),
        code=fingerprint("scene_summarise.py", methods=[]),
    script:
        "../../scripts/scene_summarise.py"
