"""The study's numbers as one flat table, which can be compared with another run's."""

from collections.abc import Mapping, Sequence
from itertools import product

import pandas as pd
import xarray as xr

from subnyquist.physics.labels import scientific


def numbers(
    summaries: Mapping[str, xr.Dataset], quantities: Mapping[str, Sequence[str]]
) -> pd.Series:
    """Values under names such as `snr_ratio/polarized/flc_uniform/1e3`: file, variable, labels."""
    found = {}
    for summary, names in quantities.items():
        for name in names:
            array = summaries[summary][name]
            labels = product(*(map(_label, array[dim].values) for dim in array.dims))
            for where, value in zip(labels, array.values.flat, strict=True):
                found["/".join([summary, name, *where])] = value
    return pd.Series(found, name="value", dtype=float).rename_axis("quantity").dropna()


def _label(value: object) -> str:
    return scientific(value) if isinstance(value, float) else str(value)
