"""Reading the files that a forecast's settings name."""

from subnyquist.files.scenes import read_scene
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.files.tables.seeing import read_seeing
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.simulation import Inputs


def read_inputs(settings: ForecastSettings, modulation: ModulationLike | None = None) -> Inputs:
    """`modulation` stands in for the table that the settings name."""
    modulation = settings.modulation if modulation is None else modulation
    rows = None if modulation is None else read_modulation(modulation, settings.angle_unit)
    return Inputs(
        settings,
        read_scene(settings.scene, settings.observed_region(), settings.wavelength_index).scene,
        read_seeing(settings.seeing, settings.seeing_sample_time),
        rows,
    )
