"""Forecast the errors of Q, U and V from a camera's data sheet."""

import argparse
from typing import Any

from subnyquist.cli import arguments

EXAMPLES = """It takes about a minute on two cores.

examples:
  subnyquist forecast --electrons 30000 --frame-time 0.025 -o forecast
  subnyquist forecast --electrons 30000 --read-noise 2 --frame-time 0.025 --dead-time 0.003 \\
      --duration 10 --motion 0.15 --target 1e-4 -o forecast
  subnyquist forecast --electrons 30000 --frame-time 0.025 --r0 0.1 --ao-modes 36 -o forecast
  subnyquist forecast --electrons 1e4 --frame-time 0.01 --slit --pixel-size 0.1 \\
      --modulation cycle.csv --seeing tip_tilt.csv -o forecast"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """An option for each of the settings, which are left as text for their model to read."""
    from subnyquist.forecasting.settings import ForecastSettings

    text = "for forecast.csv, .pdf and .png"
    parser.add_argument(
        "-o", "--output", type=arguments.path, required=True, metavar="FOLDER", help=text
    )
    schema = ForecastSettings.model_json_schema()["properties"]
    for name, field in ForecastSettings.model_fields.items():
        kinds = {own.get("type") for own in schema[name].get("anyOf", [schema[name]])}
        option: dict[str, Any] = {"required": field.is_required(), "help": field.description}
        if "boolean" in kinds:
            option["action"] = "store_true"
        else:
            option["metavar"] = "NUMBER" if kinds & {"number", "integer"} else "VALUE"
            option["nargs"] = "+" if "array" in kinds else None
            if (default := schema[name].get("default")) is not None:
                shown = " ".join(default) if "array" in kinds else default
                option["help"] += f" (default: {shown})"
        parser.add_argument("--" + name.replace("_", "-"), **option)
    arguments.add_jobs(parser)


def execute(options: argparse.Namespace) -> int:
    from subnyquist.api.forecasting import forecast
    from subnyquist.core.progress import showing
    from subnyquist.forecasting.settings import ForecastSettings
    from subnyquist.forecasting.summary import at_frame_time
    from subnyquist.forecasting.verdict import efficiencies
    from subnyquist.physics.labels import label

    settings = arguments.given(options, ForecastSettings.model_fields)
    with showing():
        found = forecast(
            output=options.output,
            overwrite=options.overwrite,
            jobs=arguments.jobs_of(options),
            **settings,
        )
    print(found.attrs["verdict"], "Efficiencies in Q, U and V:", sep="\n")
    for scheme in found["scheme"].values:
        print(f"  {efficiencies(at_frame_time(found).sel(scheme=scheme))}  {label(scheme)}")
    stem = options.output / "forecast"
    print(f"The table is in {stem}.csv, and the page in {stem}.pdf and {stem}.png.")
    return 0
