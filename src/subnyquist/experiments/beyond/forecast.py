"""`subnyquist forecast` as a target of the workflow, outside the default study."""

from typing import Annotated, Any

import xarray as xr
from pydantic import Field

from subnyquist.config.fields import Whole
from subnyquist.core.arrays import Floats
from subnyquist.experiments.common.experiment import Experiment, Step, UserFile
from subnyquist.forecasting import simulation
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.physics.seeing import Source
from subnyquist.physics.spectrum import lites


class Settings(ForecastSettings):
    seed: Annotated[Whole, Field(ge=0)] | None = None  # type: ignore[assignment]
    """None is the study's."""


class Forecast(Experiment[Settings]):
    name = section = "forecast"
    Settings = Settings
    figures = ("forecast",)
    by_default = False

    def summary(self) -> Step:
        own = self.settings
        seed = self.study.seed if own.seed is None else own.seed
        settings: dict[str, Any] = {"sheet": own.model_dump(exclude={"seed"}), "seed": seed}
        part = {"region": own.observed_region(), "wavelength_index": own.wavelength_index}
        settings["scene"] = UserFile("forecast.scene", "scene", own.scene, part)
        if own.seeing:
            options = {"sample_time": own.seeing_sample_time}
            settings["source"] = UserFile("forecast.seeing", "seeing", own.seeing, options)
        if own.modulation:
            unit = {"angle_unit": own.angle_unit}
            settings["rows"] = UserFile("forecast.modulation", "modulation", own.modulation, unit)
        return Step(summarise, settings, methods=own.methods)


EXPERIMENT = Forecast


def summarise(
    *,
    sheet: dict[str, Any],
    seed: int,
    scene: Any,
    source: Source = lites,
    rows: Floats | None = None,
) -> xr.Dataset:
    settings = ForecastSettings(**sheet, seed=seed)
    inputs = simulation.Inputs(settings, scene.scene, source, rows)
    return simulation.run(inputs)
