"""The study's numbers as one flat table, which can be compared with another run's."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist.physics.labels import scientific


def csv(summaries: Mapping[str, xr.Dataset], quantities: Mapping[str, Sequence[str]]) -> str:
    """Lines such as `snr_ratio/polarized/flc_uniform/1e3,1.58`: file, variable, coordinates."""
    numbers = _numbers(summaries, quantities)
    rows = [(name, f"{value:.6g}") for name, value in numbers if np.isfinite(value)]
    return pd.DataFrame(rows, columns=["quantity", "value"]).to_csv(
        index=False, lineterminator="\n"
    )


def _numbers(
    summaries: Mapping[str, xr.Dataset], quantities: Mapping[str, Sequence[str]]
) -> Iterator[tuple[str, float]]:
    for summary, names in quantities.items():
        for name in names:
            array = summaries[summary][name]
            labels = [[_label(value) for value in array[dim].values] for dim in array.dims]
            for index, value in np.ndenumerate(array.values):
                where = [own[i] for own, i in zip(labels, index, strict=True)]
                yield "/".join([summary, name, *where]), value


def _label(value: object) -> str:
    return scientific(value) if isinstance(value, float) else str(value)
