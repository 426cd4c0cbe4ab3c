"""Whatever an input says of its own order, masks and beams is applied, by every route."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, efficiency, read_observation, simulate
from subnyquist.files.tables.mueller import read_mueller

STOKES = np.array([1, 0.05, -0.03, 0.01])
STATES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
FIRST = np.tile(np.insert(STATES, 0, 1, axis=1), (2, 1))
SECOND = FIRST * [1, -0.7, -0.7, -0.7]
COUNTS = 1e4 * np.column_stack([FIRST @ STOKES, SECOND @ STOKES])
ANGLES = 22.5 * np.arange(8)


def assert_right(observation):
    stokes = demodulate(observation, "linear")["stokes"].values
    np.testing.assert_allclose(stokes, np.broadcast_to(1e4 * STOKES, stokes.shape), atol=1e-3)


def saved(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "star.csv", index=False)
    return folder / "star.csv"


def star(folder, **others):
    signal = 50 * np.cos(np.radians(4 * ANGLES))
    columns = {"time": np.arange(8.0), "half_wave_deg": ANGLES}
    return saved(folder, **columns | {"flux_o": 1e3 + signal, "flux_e": 1e3 - signal} | others)


@pytest.mark.parametrize("names", ["IQUV", ["S0", "S1", "S2", "S3"], ["I1", "Q1", "U1", "V1"]])
def test_photometry_has_the_columns_of_any_modulation(tmp_path, names):
    rows = dict(zip([*names, "I2", "Q2", "U2", "V2"], [*FIRST.T, *SECOND.T], strict=True))
    path = saved(tmp_path, time=np.arange(8), beam1=COUNTS[:, 0], beam2=COUNTS[:, 1], **rows)
    assert_right(read_observation(path))


def test_a_new_modulation_is_free_of_the_files_own_order_of_beams_and_steps(tmp_path):
    stored = xr.Dataset(
        {
            "counts": (("exposure", "beam"), COUNTS[:, ::-1]),
            "modulation": (("step", "component"), FIRST[::-1]),
            "step_time": 0.01,
        },
        {"beam": [2, 1], "step": np.arange(8)[::-1]},
    )
    stored.to_netcdf(tmp_path / "seen.nc")
    assert_right(read_observation(tmp_path / "seen.nc", modulation=np.stack([FIRST, SECOND], 1)))


def test_a_modulation_over_states_goes_by_its_labels(tmp_path):
    xr.Dataset({"counts": (("exposure", "beam"), COUNTS)}).to_netcdf(tmp_path / "seen.nc")
    rows = xr.DataArray(
        [FIRST, SECOND], {"component": list("IQUV")}, ("beam", "state", "component")
    )
    rows = rows.sel(component=list("IVQU"))
    assert_right(read_observation(tmp_path / "seen.nc", modulation=rows, step_time=0.01))


def test_a_mask_may_be_a_coordinate():
    counts = np.array([COUNTS, COUNTS])
    counts[1, 2, 0] *= 1.1
    seen = xr.Dataset(
        {
            "counts": (("x", "exposure", "beam"), counts),
            "modulation": (("step", "beam", "component"), np.stack([FIRST, SECOND], 1)),
            "step_time": 0.01,
        }
    )
    assert_right(seen.assign_coords(mask=(("x", "exposure"), counts[..., 0] != COUNTS[:, 0])))


@pytest.mark.parametrize("name", ["none", "Na"])
def test_a_filter_may_have_the_name_of_a_blank(tmp_path, name):
    with pytest.raises(InputError, match=f"filter is R, but {name}"):
        read_observation(star(tmp_path, filter=[name] * 4 + ["R"] * 4))


def test_a_column_exposure_counts_the_rows_or_is_their_duration(tmp_path):
    assert read_observation(star(tmp_path, exposure=np.arange(8))).sizes["exposure"] == 8
    with pytest.raises(InputError, match="exposure is 30, but 10"):
        read_observation(star(tmp_path, exposure=[10] * 4 + [30] * 4))


@pytest.mark.filterwarnings("ignore:.*gaps last far longer")
def test_the_date_may_stand_beside_the_time_of_day(tmp_path):
    times = [f"21:00:{10 * (row % 4):02}" for row in range(8)]
    path = star(
        tmp_path, time=times, date=["2024-05-02"] * 4 + ["2024-05-01"] * 4, flux_o=ANGLES + 1
    )
    first_beam = read_observation(path)["counts"].dropna("exposure")[:, 0]
    np.testing.assert_array_equal(first_beam, np.roll(ANGLES + 1, 4))


def test_a_lost_row_needs_no_angle(tmp_path):
    table = pd.read_csv(star(tmp_path))
    table.loc[3, ["half_wave_deg", "flux_o", "flux_e"]] = np.nan
    counts = read_observation(saved(tmp_path, **table))["counts"]
    assert counts.dropna("exposure").values.tolist() == table.dropna().values[:, 2:].tolist()


def test_a_stray_row_is_a_blank_burst(tmp_path):
    scan = read_observation(star(tmp_path, filter=[*"VVVVVVV", "R"]), split="filter")
    with pytest.warns(UserWarning, match="filter R is left blank"):
        assert demodulate(scan)["usable"].values.tolist() == [0, 1]


def test_a_missing_burst_has_no_efficiency(tmp_path):
    path = star(tmp_path, filter=[*"VVVVRRRR"], night=[1, 1, 1, 1, 2, 2, 2, 2])
    found = efficiency(read_observation(path, split=["filter", "night"])).sel(component="Q")
    assert found.sel(filter="V", night=1) == pytest.approx(0.5**0.5)
    assert found.sel(filter="V", night=2).isnull()


def test_a_bare_mueller_matrix_needs_no_last_line_break(tmp_path):
    (tmp_path / "m.csv").write_text("1,0,0,0\n0,1,0,0\n0,0,1,0\n0,0,0,1")
    np.testing.assert_array_equal(read_mueller(tmp_path / "m.csv"), np.eye(4))


def test_a_saved_simulation_still_says_that_its_i_column_is_no_leak(tmp_path):
    rows = FIRST + np.outer(0.05 * FIRST[:, 1], [1, 0, 0, 0])
    simulate(modulation=rows).to_netcdf(tmp_path / "seen.nc")
    assert demodulate(read_observation(tmp_path / "seen.nc"))["usable"]


def test_cloud_may_spoil_one_filter_of_two(tmp_path):
    path = star(tmp_path, filter=[*"VVVVRRRR"], quality=[1] * 4 + [0] * 4)
    result = demodulate(read_observation(path, split="filter"))
    assert result["usable"].to_series().to_dict() == {"R": 1, "V": 0}


def test_the_readings_of_one_wavelength_are_one_burst(tmp_path):
    readings = np.repeat([6173.2, 6173.27], 4) + np.tile([0, 2e-4, 1e-4, 0], 2)
    scan = read_observation(star(tmp_path, wavelength=readings), split="wavelength")
    assert scan["burst_length"].to_series().to_dict() == {6173.2: 4, 6173.27: 4}
