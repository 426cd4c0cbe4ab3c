# Inputs and parameters that take more than one line to work out, in the order of the rules' files.
from subnyquist.config.fields import is_table
from subnyquist.dag.provenance import short_hash
from subnyquist.physics.schemes import Sampled, scheme_named

# For modulation.smk


def file_name(scheme):
    """A scheme's file goes by its name, and that of a user's table by a hash of its path."""
    return f"table_{short_hash(scheme)[:8]}" if is_table(scheme) else scheme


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


# For monte_carlo.smk


def case(scheme="flc_uniform", study=config, **changes):
    """One way to observe the trials: the arguments of `observing.observe_case`."""
    usual = {"beta": scaled(study["beta"], study), "noise": study["monte_carlo"]["noise"]}
    return {"scheme": scheme, **usual, **changes}


def modulations_of(cases):
    names = {file_name(each["scheme"]) for each in cases.values()}
    return [data(f"modulation/{name}") for name in sorted(names)]


def points(folder, snrs):
    return [data(f"{folder}/snr_{spelled(snr)}") for snr in snrs]


# For order.smk


def divisors(steps, most=6):
    """Up to about `most` of them, and always `steps` itself."""
    every = [n for n in range(1, steps + 1) if steps % n == 0]
    return sorted({*every[:: math.ceil(len(every) / most)], steps})


# For lambda_grid.smk


def grid_lambdas(wildcards):
    """Those that are not under the floor at this S/N; the greatest is always among them."""
    least = min(0.999 * GRID["floor"] / float(wildcards.snr), max(GRID["lambdas"]))
    return [value for value in GRID["lambdas"] if value >= least]


# For vary.smk


def varied_modulations(wildcards):
    """The study's own sequences serve wherever the varied setting leaves them as they are."""
    paths = []
    for scheme in VARY["schemes"]:
        settings = VARIED_MODULATIONS[wildcards.value, file_name(scheme)]
        same = not is_table(scheme) and settings == modulation_settings(scheme, config)
        folder = "modulation" if same else f"{VARY_FOLDER}/{wildcards.value}/modulation"
        paths.append(data(f"{folder}/{file_name(scheme)}"))
    return paths


def varied_settings(wildcards):
    study = VARIED[wildcards.value]
    trials = study["monte_carlo"]["trials"]
    sparse = {"lam": study["sparse"]["lambda"], "iterations": study["sparse"]["iterations"]}
    return {
        **{key: study[key] for key in ("seed", "stokes", "timing")},
        "source": or_stop(checked.seeing_table, study),
        "periodic": study["seeing"]["periodic"],
        "cases": {scheme: case(scheme, study) for scheme in VARY["schemes"]},
        "photons": study["timing"]["exposure_time"] / config["timing"]["exposure_time"],
        "sparse": {**sparse, "keep_seeing": False},
        "trials": trials,
        # FISTA is far faster on a dozen trials that share a sequence than on a few.
        "sequences": None if VARY["key"] == "modulation.sequences" else math.ceil(trials / 12),
        "replicates": study["monte_carlo"]["bootstrap"],
    }


# For scene.smk


def scene_point(wildcards):
    """The standard motion is seen at each S/N, and a further motion at the standard S/N."""
    if float(wildcards.motion) != SCENE["motion"]:
        return {"realisations": [(SCENE["snr"], FURTHER_REALISATIONS)], "mapped_snr": None}
    counts = dict.fromkeys(SCENE["snrs"], FURTHER_REALISATIONS)
    counts[SCENE["snr"]] = SCENE["realisations"]
    return {"realisations": sorted(counts.items()), "mapped_snr": SCENE["snr"]}


def view_label(view):
    path, region = view["file"]["path"], view["file"]["options"]["region"]
    name = "built-in sunspot" if path == "sunspot" else Path(path).name
    return f"{name}, {region}" if region else name


# For turbulence.smk


def telescope(modes):
    return {**keys(AIR, "r0", "aperture", "wavelength_nm"), "ao_modes": int(modes)}


# For forecast.smk


def sheet_file(key, **options):
    return or_stop(user_file, f"forecast.{key}", key, SHEET[key], **options)


# For figures.smk


def figure_files(names, kinds=("png", "pdf"), folder="figures"):
    return [f"{RESULTS}/{folder}/{name}.{kind}" for name in names for kind in kinds]


def committed_summaries(wildcards):
    return {name: f"{ROOT}/results/reference/data/{name}.nc" for name in SHOWS[wildcards.figure]}


# For tables.smk


def summaries(*names):
    return {name: data(name) for name in names}
