# `subnyquist forecast` as a target of the workflow, outside the default study.
from subnyquist.forecasting.settings import ForecastSettings

SHEET = dict(config["forecast"])
if SHEET["seed"] is None:
    SHEET["seed"] = config["seed"]


rule forecast_summarise:
    """The errors that the config's camera would give."""
    input:
        ledger=LEDGER,
    output:
        f"{DATA}/forecast.nc",
    log:
        f"{LOGS}/forecast.log",
    benchmark:
        f"{COSTS}/forecast.tsv"
    priority: THEN
    conda:
        ENVIRONMENT
    params:
        sheet=SHEET,
        scene=sheet_file(
            "scene",
            region=ForecastSettings(**SHEET).observed_region(),
            wavelength_index=SHEET["wavelength_index"],
        ),
        source=sheet_file("seeing", sample_time=SHEET["seeing_sample_time"]),
        rows=sheet_file("modulation", angle_unit=SHEET["angle_unit"]),
        seed=SHEET["seed"],
        code=fingerprint("forecast.py", methods=SHEET["methods"]),
    script:
        "../../scripts/forecast.py"
