"""A table of the study as CSV."""

import pandas as pd

from subnyquist.files.formats import FORMAT_VERSION, VERSION_KEY


def as_csv(table: pd.DataFrame) -> str:
    stamped = table.assign(**{VERSION_KEY: FORMAT_VERSION})
    return stamped.to_csv(index=False, float_format="%.6g", lineterminator="\n")
