"""Settings that rest on the user's files, each checked against the config before any job runs."""

from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

from subnyquist.config.fields import is_table
from subnyquist.core import checks
from subnyquist.core.errors import InputError, naming
from subnyquist.dag.user_files import UserFile, read, user_file
from subnyquist.experiments.stages.modulation import table_scheme
from subnyquist.physics.seeing import realise
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import Turbulence

MAX_PIXEL_EXPOSURES = 200_000_000
"""Both beams' counts then take 3.2 GB."""

Settings = Mapping[str, Any]


def seeing_table(config: Settings) -> UserFile | None:
    """The study's own seeing; None stands for the spectrum of Lites."""
    seeing = config["seeing"]
    return user_file("seeing.table", "seeing", seeing["table"], sample_time=seeing["sample_time"])


def scheme_table(key: str, scheme: str, timing: Settings) -> UserFile | None:
    """The user's table, if `scheme` is the path of one."""
    return _playable(user_file(key, "modulation", scheme if is_table(scheme) else None), timing)


def _playable(
    table: UserFile | None, timing: Settings, dwell: int | None = None
) -> UserFile | None:
    """The `table`, once it is known to fit the clock and to separate Q, U and V."""
    if table:
        with naming(table["key"]), naming(table["path"]):
            table_scheme(read(table), Timing.from_seconds(**timing), dwell)
    return table


def comparison(config: Settings, section: Settings) -> dict[str, Any]:
    """The arguments of `comparison.measure`, from a `section` with the keys of `compare`."""
    settings = {**section, "seed": config["seed"], "stokes": config["stokes"]}
    strength = config["seeing"]["strength"]
    settings["beta"] = [strength * beta for beta in config["beta"]]
    settings["gradient"] *= strength

    timing = settings["timing"] = dict(config["timing"])
    timing["exposure_time"] = settings.pop("exposure_time") or timing["exposure_time"]

    path = settings.pop("modulation")
    unit = settings.pop("angle_unit")
    table = user_file("compare.modulation", "modulation", path, angle_unit=unit)
    settings["table"] = _playable(table, timing, section["dwell"])

    path = settings.pop("seeing")
    sample_time = settings.pop("seeing_sample_time")
    if sample_time:  # it is the study's table's too, if that is the one in use
        path = path or config["seeing"]["table"]
    source = user_file("compare.seeing", "seeing", path, sample_time=sample_time)
    source = settings["source"] = source or seeing_table(config)
    settings["conditions"] = "; ".join(_conditions(settings))
    if source:
        clock = Timing.from_seconds(**timing)
        axes = max(section["axes"])
        with naming(source["key"]), naming(source["path"]):
            realise(read(source), clock.steps, clock.step_time, seed=0, trials=[0], axes=axes)
    return settings


def _conditions(settings: Settings) -> Iterator[str]:
    """What a comparison assumes, in the phrases that its table and its figure state."""
    yield f"{settings['noise']} noise"
    for key, words in (("settling_time", "settling"), ("dead_time", "dead time")):
        if settings[key]:
            yield f"{1e3 * settings[key]:g} ms {words}"
    if settings["source"]:
        name = PurePath(settings["source"]["path"]).name
        yield f"seeing with the shape (not the size) of {name}"
    else:
        yield "seeing of Lites (1987)"
    beta = settings["beta"]
    if 1 in settings["axes"]:
        yield "one axis: β = ({:.3g}, {:.3g}, {:.3g}, {:.3g})".format(*beta)
    if 2 in settings["axes"]:
        yield f"two axes: β of I = {beta[0]:.3g}, gradient = {settings['gradient']:g}"


def scene(
    name: str, section: Settings, exposures: int, sunspot_region: str, side: int
) -> dict[str, Any]:
    """The scene's `file` and the side of its `middle`, for the config's `section` of that `name`.

    With no region given, that is `sunspot_region`, or `side` × `side` pixels in a file's middle.
    """
    region = section["region"] or (None if section["path"] else sunspot_region)
    path = section["path"] or "sunspot"
    index = section["wavelength_index"]
    file = user_file(name, "scene", path, region=region, wavelength_index=index)
    middle = None if region else side
    assert file
    pixels = read(file).scene.at_first_wavelength(middle).seen[..., 0].size
    checks.within(f"{name}.region: pixels × exposures", pixels * exposures, MAX_PIXEL_EXPOSURES)
    return {"file": file, "middle": middle}


def check_air(view: Settings, telescope: Settings, timing: Settings, bins: int) -> None:
    """Refuse turbulence that is too large to simulate, and bins larger than the scene's `view`."""
    maps = read(view["file"]).scene.at_first_wavelength(view["middle"])
    with naming("turbulence"):
        Turbulence(pixel=maps.pixel, **telescope).check(Timing.from_seconds(**timing))
        if bins > min(maps.seen.shape[:2]):
            raise InputError(f"bins: {bins} pixels do not fit in the region")
