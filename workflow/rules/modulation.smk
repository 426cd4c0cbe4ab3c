import hashlib

from subnyquist.config.fields import is_table
from subnyquist.physics.schemes import Sampled, scheme_named


def file_name(scheme):
    """A scheme's file goes by its name, and that of a user's table by a hash of its path."""
    digest = hashlib.sha256(scheme.encode()).hexdigest()[:8]
    return f"table_{digest}" if is_table(scheme) else scheme


def modulation_settings(scheme, study, key="monte_carlo.schemes"):
    """Of the chain and the clock, only the keys that the scheme uses, so that no other reruns it."""
    chosen = None if is_table(scheme) else scheme_named(scheme)
    timing = dict(study["timing"])
    if isinstance(chosen, Sampled) and not chosen.held:
        del timing["exposure_time"]
    return {
        "scheme": scheme,
        "seed": study["seed"],
        "sequences": study["modulation"]["sequences"],
        "chain": (
            {name: study["modulation"][name] for name in chosen.chain_settings} if chosen else {}
        ),
        "timing": timing,
        "table": or_stop(checked.scheme_table, key, scheme, study["timing"]),
    }


MODULATIONS = {
    file_name(scheme): modulation_settings(scheme, config)
    for scheme in config["monte_carlo"]["schemes"]
}


rule modulation:
    """Sequences of modulator states (M2, M3, M4), sampled with emcee if they are to be uniform."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/modulation/{{scheme}}.nc",
    log:
        f"{LOGS}/modulation/{{scheme}}.log",
    benchmark:
        f"{COSTS}/modulation/{{scheme}}.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        settings=lambda w: MODULATIONS.get(w.scheme) or modulation_settings(w.scheme, config),
        code=fingerprint("modulation.py"),
    script:
        "../../scripts/modulation.py"


rule measure_distributions:
    """How the states are distributed, under naive and under uniform sampling."""
    input:
        modulations=expand(
            data("modulation/{scheme}"),
            scheme=[
                "flc_naive",
                "flc_uniform",
                "lcvr_uniform",
                "flc_independent",
                "lcvr_independent",
            ],
        ),
    output:
        f"{DATA}/distributions.nc",
    log:
        f"{LOGS}/distributions.log",
    benchmark:
        f"{COSTS}/distributions.tsv"
    priority: FIRST
    conda:
        ENVIRONMENT
    params:
        code=fingerprint("distributions.py"),
    script:
        "../../scripts/distributions.py"
