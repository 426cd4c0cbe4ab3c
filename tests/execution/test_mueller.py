"""`mueller`: light that has passed a telescope is given back as it was in front of it."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, InputWarning, demodulate, polarization, simulate
from subnyquist.demodulators.methods import METHODS
from subnyquist.files.tables.mueller import read_mueller

TELESCOPE = 0.8 * np.array(
    [[1, 0.03, 0.01, 0], [0.03, 0.9, 0.3, 0.1], [0.01, -0.25, 0.6, 0.5], [0, 0.1, -0.4, 0.5]]
)
LEAK = np.eye(4) + np.diag([0.03, 0, 0], -1)
STOKES, BETA = np.array([2, 0.04, -0.06, 0.02]), np.array([0.05, 0.2, -0.1, 0.3])


def behind(mueller, stokes=STOKES, **options):
    seen = mueller @ stokes
    settings = {"scheme": "flc_naive", "dwell": 10, "snr": 1e4, "periodic": False} | options
    return simulate(stokes=seen, beta=mueller @ (BETA * stokes) / seen, **settings)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_light_in_front(method):
    seen = behind(TELESCOPE)
    result = demodulate(seen, method, mueller=TELESCOPE)
    np.testing.assert_allclose(result["stokes"], STOKES, atol=6e-3)
    np.testing.assert_allclose(TELESCOPE @ result["stokes"].values, demodulate(seen, method).stokes)
    if "beta" in result:
        np.testing.assert_allclose(result["beta"] / result["beta"][0], BETA / BETA[0], rtol=0.15)


def test_the_errors_and_their_correlation_equal_the_scatter():
    seen = behind(TELESCOPE, trials=400)
    result = demodulate(seen, mueller=TELESCOPE, keep_seeing=False)
    truth = np.linalg.solve(TELESCOPE, seen["true_stokes"].values.T).T
    error, covariance = (result["stokes"].values - truth)[:, 1:], result["stokes_covariance"].values
    white = np.linalg.solve(np.linalg.cholesky(covariance[:, 1:, 1:]), error[..., None])[..., 0]
    np.testing.assert_allclose(np.cov(white.T), np.eye(3), atol=0.2)
    assert 0.63 < np.mean(abs(error) < result["stokes_error"][:, 1:]) < 0.73
    found = polarization(result)
    assert 0.6 < np.mean(abs(found["v"] - 0.01) < found["v_error"]) < 0.76


def test_windows_dask_and_the_command_agree(cli):
    (seen := behind(TELESCOPE, trials=4)).to_netcdf("o.nc")
    np.savetxt("m.csv", TELESCOPE, delimiter=",")
    result = demodulate(seen, mueller=TELESCOPE, window=0.5)
    lazy = demodulate(seen.chunk(trial=3), mueller="m.csv", window=0.5)
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), result)
    line = "demodulate o.nc --mueller m.csv --window 0.5 --polarization --keep-seeing -j 1"
    assert cli(f"{line} -o s.nc").status == cli(f"{line} -o s.fits").status == 0
    xr.testing.assert_allclose(xr.load_dataset("s.nc"), result.assign(polarization(result)))
    assert "also an input" in cli("demodulate o.nc --mueller m.csv -o m.csv").err


def test_without_v_it_is_taken_as_zero():
    with pytest.warns(InputWarning, match="no V.*mixes 50% of it into U"):
        result = demodulate(
            behind(TELESCOPE, STOKES * [1, 1, 1, 0], scheme="iqu"), mueller=TELESCOPE
        )
    np.testing.assert_allclose(result["stokes"], STOKES[:3], atol=2e-3)
    with warnings.catch_warnings(action="error"):
        demodulate(simulate(scheme="iqu"), "linear", mueller=LEAK)


def test_a_leak_folded_into_one_beams_table_is_refused_and_into_both_is_taken_out():
    seen = behind(LEAK)
    rows = seen["modulation"].values
    with pytest.raises(InputError, match=r"3% of I leaked into Q.*both beams' rows.*--mueller"):
        demodulate(seen.assign(modulation=(("step", "component"), rows @ LEAK)))
    both = np.stack([rows, rows * [1, -1, -1, -1]], axis=1) @ LEAK
    with warnings.catch_warnings(action="error"):
        result = demodulate(seen.assign(modulation=(("step", "beam", "component"), both)))
    np.testing.assert_allclose(result["stokes"], STOKES, atol=1e-3)


LABELLED = pd.DataFrame(TELESCOPE, list("IQUV"), list("IQUV"))


@pytest.mark.parametrize(
    "text",
    [
        LABELLED.to_csv(),
        LABELLED.to_csv(index=False),
        LABELLED.iloc[::-1, [1, 0, 3, 2]].to_csv(),
        LABELLED.iloc[[0, 3, 1, 2]].rename("out_{}".format).to_csv(),
        LABELLED.iloc[[0, 3, 1, 2]].rename("out{}".format).to_csv(),
        LABELLED.T.rename("in_{}".format).to_csv(),
        LABELLED.T.rename_axis("input").to_csv(),
        LABELLED.rename_axis("out/in").to_csv(),
        LABELLED.T.rename(index="{} (in)".format, columns="{} (out)".format).to_csv(),
        LABELLED.to_csv(header=False, index=False, sep=";", decimal=","),
        "Telescope, 617 nm\n# fitted\n" + LABELLED.to_csv(header=False, index=False, sep=" "),
        pd.DataFrame(TELESCOPE).to_csv(),
        pd.DataFrame(TELESCOPE).to_csv(index=False),
    ],
)
def test_tables_as_they_are_saved(tmp_path, observation, text):
    (tmp_path / "m.csv").write_text(text)
    result = demodulate(observation, "linear", mueller=tmp_path / "m.csv")
    np.testing.assert_allclose(result.attrs["mueller"], TELESCOPE.ravel())


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (TELESCOPE[:3], "4 × 4; it is 3 × 4"),
        (100 * TELESCOPE, "in percent"),
        (TELESCOPE[::-1], "first element"),
        (np.diag([1, 1, 5, 1]), "no optics can have"),
        (np.diag([1, 1, 1, 0]), "cannot be undone"),
        (np.diag([1, 1, np.nan, 1]), "finite"),
    ],
)
def test_what_is_no_mueller_matrix_is_refused(cli, observation, matrix, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(observation, mueller=matrix)
    observation.to_netcdf("o.nc")
    np.savetxt("m.txt", matrix)
    ran = cli("demodulate o.nc --mueller m.txt -o s.nc")
    assert ran.status == 2 and ran.err.startswith("error: m.txt: ") and cause in ran.err
    assert not Path("s.nc").exists()


def test_a_simulated_transmission_that_varies_is_no_leak(cli):
    rows = simulate(scheme="four_state")["modulation"].values @ LEAK
    seen = simulate(modulation=rows, stokes=STOKES, beta=(0.1,) * 4, snr=1e4)
    np.testing.assert_allclose(demodulate(seen)["stokes"], STOKES, atol=1e-3 * STOKES[0])
    np.savetxt("rows.csv", rows[:40:10], delimiter=",", header="I,Q,U,V", comments="")
    assert cli("simulate --modulation rows.csv --step-time 0.01 -o seen.csv").status == 0
    ran = cli("demodulate seen.csv --modulation seen_states.csv --step-time 0.01")
    assert ran.status == 0, ran.err


SHUFFLED = LABELLED.iloc[[0, 3, 1, 2], [0, 2, 3, 1]]


@pytest.mark.parametrize(
    "array",
    [
        xr.DataArray(TELESCOPE),
        xr.DataArray(SHUFFLED, dims=("i", "j")),
        xr.DataArray(SHUFFLED.T, dims=("in", "out")),
        xr.DataArray(SHUFFLED.T.rename(columns="{} (out)".format)),
        xr.DataArray(SHUFFLED.set_axis([1.0, 4.0, 2.0, 3.0])),
        xr.DataArray(SHUFFLED.rename(index="Stokes {}".format, columns="in_{}".format)),
        xr.DataArray(TELESCOPE, {"row": [1, 2, 3, 4], "column": np.array(list("IQUV"), "S")}),
    ],
)
def test_a_data_array_goes_by_its_labels(array):
    np.testing.assert_array_equal(read_mueller(array), TELESCOPE)


@pytest.mark.parametrize("index", [False, True])
def test_columns_in_another_order_need_labelled_rows(tmp_path, index):
    SHUFFLED.reset_index(drop=True).to_csv(tmp_path / "m.csv", index=index)
    with pytest.raises(InputError, match=r"m\.csv: .*label the rows"):
        read_mueller(tmp_path / "m.csv")
