"""Forecast the errors of a camera, as `subnyquist forecast` does."""

from subnyquist.dag.job import running
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.simulation import Inputs, run
from subnyquist.physics.spectrum import lites

with running() as job:
    given = job.settings
    sheet, source = ForecastSettings(**given["sheet"]), given["source"] or lites
    job.save(run(Inputs(sheet, given["scene"].scene, source, given["rows"])))
