rule seeing:
    """Realisations of the seeing N(t), from its power spectrum: one for each trial."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/seeing/monte_carlo.nc",
    log:
        f"{LOGS}/seeing/monte_carlo.log",
    benchmark:
        f"{COSTS}/seeing/monte_carlo.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        timing={key: config["timing"][key] for key in ("duration", "step_time")},
        source=SEEING_TABLE,
        periodic=config["seeing"]["periodic"],
        trials=config["monte_carlo"]["trials"],
        code=fingerprint("seeing.py"),
    script:
        "../../scripts/seeing.py"


# The λ sweep observes the first of these, and the figure of the spectrum averages them all.
use rule seeing as seeing_example with:
    output:
        f"{DATA}/seeing/example.nc",
    log:
        f"{LOGS}/seeing/example.log",
    benchmark:
        f"{COSTS}/seeing/example.tsv"
    params:
        trials=200,


rule measure_spectrum:
    """The realisations' mean power spectrum, and its slope."""
    input:
        seeing=data("seeing/example"),
    output:
        f"{DATA}/seeing_spectrum.nc",
    log:
        f"{LOGS}/seeing_spectrum.log",
    benchmark:
        f"{COSTS}/seeing_spectrum.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        seed=config["seed"],
        code=fingerprint("seeing_spectrum.py"),
    script:
        "../../scripts/seeing_spectrum.py"
