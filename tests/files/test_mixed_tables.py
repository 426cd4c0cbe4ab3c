"""Rows of a table that are not of the same light."""

import numpy as np
import pandas as pd
import pytest

import subnyquist
from subnyquist.core.errors import InputError


def star(folder, **others):
    columns = {"time": np.arange(8), "half_wave_deg": 22.5 * np.arange(8)}
    columns |= {"flux_o": 1000 + np.arange(8), "flux_e": 900 + np.arange(8)}
    pd.DataFrame(columns | others).to_csv(folder / "star.csv", index=False)
    return folder / "star.csv"


@pytest.mark.parametrize("column", ["filter", "Band", "OBJECT", "target_name"])
def test_two_sources_are_refused(tmp_path, column):
    with pytest.raises(InputError, match=f"star.csv.*{column} holds both R and V"):
        subnyquist.read_observation(star(tmp_path, **{column: list("VVVVRRRR")}))


def test_one_source_is_read_even_if_only_its_first_row_names_it(tmp_path):
    observation = subnyquist.read_observation(star(tmp_path, filter=["V", *[""] * 7]))
    assert observation["counts"].sel(exposure=7).values.tolist() == [1007, 907]
