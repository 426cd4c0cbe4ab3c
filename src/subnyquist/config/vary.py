"""The section `vary`, and the Monte Carlo's settings at each of its values."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Annotated, Any

from pydantic import AfterValidator, ValidationError

from subnyquist.config.fields import SORTED, Number, Points, SchemesOrTables, Section, Trials
from subnyquist.config.sections import PixelMethods
from subnyquist.config.study import Study
from subnyquist.core import checks
from subnyquist.core.arrays import COMPONENTS
from subnyquist.core.errors import InputError

UNITS = {
    "timing.exposure_time": "s",
    "timing.step_time": "s",
    "timing.duration": "s",
    "seeing.sample_time": "s",
    "seeing.strength": "1",
    "sparse.lambda": "1",
    "sparse.iterations": "1",
    "modulation.sequences": "1",
    "modulation.walkers": "1",
    "modulation.burn_in": "1",
    "modulation.keep": "1",
    "monte_carlo.trials": "1",
    "monte_carlo.bootstrap": "1",
    "seed": "1",
    **{f"beta.{component}": "1" for component in COMPONENTS},
    **{f"stokes.{component}": "count" for component in COMPONENTS},
}
"""Every number that the Monte Carlo reads, but for the S/N, which has a list of its own."""

FACTORS = (0.2, 0.5, 1, 2, 5)
"""Where no values are given, the config's own value is multiplied by each of these."""


def _key(key: str) -> str:
    checks.one_of("the key", key, UNITS)
    return key


class Vary(Section):
    key: Annotated[str, AfterValidator(_key)]
    values: Annotated[list[Number], *SORTED] | None
    snr: Points
    schemes: SchemesOrTables
    methods: PixelMethods
    trials: Trials


def points(config: Mapping[str, Any]) -> dict[float, dict[str, Any]]:
    """The settings of a `Study` for each value. A default value that does not fit is left out."""
    vary = config["vary"]
    settings = {name: deepcopy(config[name]) for name in Study.model_fields}
    settings["monte_carlo"] |= {name: vary[name] for name in ("snr", "schemes", "trials")}
    section, _, name = vary["key"].rpartition(".")
    holder: Any = settings[section] if section else settings
    place = COMPONENTS.index(name) if name in COMPONENTS else name
    if vary["values"] is None and holder[place] is None:
        raise InputError(f"vary.values: list them, since {vary['key']} is null")

    found = {}
    for value in vary["values"] or [float(f"{factor * holder[place]:.12g}") for factor in FACTORS]:
        holder[place] = value
        try:
            found[value] = Study.model_validate(settings).model_dump(by_alias=True)
        except ValidationError as error:
            if vary["values"]:
                cause = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise InputError(f"vary.values: at {vary['key']} = {value:g}: {cause}") from None
    return found
