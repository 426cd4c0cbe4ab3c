"""Forecast the errors of Q, U and V from a camera's data sheet."""

from typing import Annotated

from subnyquist.cli.process import workers
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.options import Flags, Output, Overwriting, Processes, Several

EXAMPLES = """It takes about a minute on two cores.

examples:
  subnyquist forecast --electrons 30000 --frame-time 0.025 -o forecast
  subnyquist forecast --electrons 30000 --read-noise 2 --frame-time 0.025 --dead-time 0.003 \\
      --duration 10 --motion 0.15 --target 1e-4 -o forecast
  subnyquist forecast --electrons 30000 --frame-time 0.025 --r0 0.1 --ao-modes 36 -o forecast
  subnyquist forecast --electrons 1e4 --frame-time 0.01 --slit --pixel-size 0.1 \\
      --modulation cycle.csv --seeing tip_tilt.csv -o forecast"""


def command(
    *,
    output: Output,
    settings: Annotated[ForecastSettings, Flags, Several],
    processes: Processes = Processes(),
    writing: Overwriting = Overwriting(),
) -> None:
    """
    Args:
        output: A folder for forecast.csv, .pdf and .png.
    """
    from subnyquist.api.forecasting import forecast
    from subnyquist.core.progress import showing
    from subnyquist.forecasting.summary import at_frame_time
    from subnyquist.forecasting.verdict import efficiencies
    from subnyquist.physics.labels import label

    jobs = workers(processes.jobs)
    with showing():
        found = forecast(output=output, overwrite=writing.overwrite, jobs=jobs, **dict(settings))
    print(found.attrs["verdict"], "Efficiencies in Q, U and V:", sep="\n")
    for scheme in found["scheme"].values:
        print(f"  {efficiencies(at_frame_time(found).sel(scheme=scheme))}  {label(scheme)}")
    print(f"The table is in {output / 'forecast.csv'}, and the page beside it as .pdf and .png.")
