"""What a dataset says about itself is honoured, whether it comes from a file or not."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, read_observation, simulate
from subnyquist.core.errors import InputWarning
from subnyquist.observation.dataset import check
from subnyquist.observation.lazy import is_loaded

pytestmark = pytest.mark.filterwarnings("error::subnyquist.core.errors.InputWarning")


def test_a_series_cut_short_is_refused(observation):
    with pytest.raises(InputError, match=r"20 frames.*100 frames of exposure_time"):
        check(observation.isel(exposure=slice(20)))
    assert check(observation.isel(exposure=slice(20), step=slice(200))).timing.per_exposure == 10
    older = observation.drop_vars("exposure_time")
    assert check(older.isel(exposure=slice(20))).timing.per_exposure == 50


@pytest.mark.parametrize("name", ["o.nc", "o.fits"])
def test_the_exposure_time_is_stored_and_yields_to_options(cli, name):
    cli(f"simulate --scheme cube -o {name}")
    seen = read_observation(name)
    assert seen["exposure_time"] == 1e-2
    assert read_observation(name, step_time=2e-3)["exposure_time"] == 2e-2
    assert read_observation(name, modulation=seen["modulation"][::2])["exposure_time"] == 5e-3


def test_saturation_comes_from_an_attribute_or_the_type(observation):
    assert check(observation).saturation is None
    observation["counts"] = (observation["counts"] * 1e4).astype(np.uint16)
    assert check(observation).saturation == 65535
    observation["counts"].attrs["saturation"] = 4095
    assert check(observation).saturation == 4095


def assert_same(found, expected, lost=()):
    found, expected = check(found), check(expected)
    counts = expected.counts.values.copy()
    counts[list(lost)] = np.nan
    np.testing.assert_allclose(found.counts, counts, rtol=1e-12)
    np.testing.assert_allclose(found.rows, expected.rows, rtol=1e-12)
    assert found.timing == expected.timing


SHUFFLE = np.random.default_rng(0).permutation(1000)
MIXED = [0, 3, 1, 2]
RELABELLED = {
    "beams": lambda o: o.assign_coords(beam=[1, 2]).isel(beam=[1, 0]),
    "beams by name": lambda o: o.assign_coords(beam=["beam 1", "beam 2"]).isel(beam=[1, 0]),
    "beams by sign": lambda o: o.assign_coords(beam=[1, -1]),
    "beams, auxiliary": lambda o: o.assign_coords(side=("beam", [b"+", b"-"])).isel(beam=[1, 0]),
    "steps": lambda o: o.assign_coords(step=range(1000)).isel(step=SHUFFLE),
    "states": lambda o: o.assign_coords(step=np.arange(1000) % 4),
    "components": lambda o: o.assign_coords(component=["S0", "S1", "S2", "S3"]).isel(
        component=MIXED
    ),
    "components, auxiliary": lambda o: o.isel(component=MIXED).assign_coords(
        component=range(4), n=("component", list("ivqu"))
    ),
    "percent": lambda o: o.assign(modulation=(100 * o["modulation"]).assign_attrs(units="%")),
    "timedelta": lambda o: o.assign(step_time=np.timedelta64(1, "ms")),
    "nanoseconds": lambda o: o.assign(exposure_time=((), 10**7, {"units": "nanoseconds"})),
    "magnitudes": lambda o: o.assign(
        counts=(-2.5 * np.log10(o["counts"])).assign_attrs(units="mag")
    ),
}


@pytest.mark.parametrize("change", RELABELLED)
def test_labels_and_units_are_honoured(observation, tmp_path, change):
    changed = RELABELLED[change](observation)
    assert_same(changed, observation)
    changed.to_netcdf(tmp_path / "o.nc")
    assert_same(read_observation(tmp_path / "o.nc"), observation)


@pytest.mark.parametrize(
    ("unit", "error_unit", "stated"),
    [("ct", "10**3 ct", 0.002), ("ADU", "counts", 2), ("adu", "%", 0.2), ("adu", "mmag", 2.1715)],
)
def test_errors_are_converted_to_the_counts_unit(observation, unit, error_unit, stated):
    observation["counts"] = xr.full_like(observation["counts"], 1000).assign_attrs(units=unit)
    observation["counts_error"] = ((), stated, {"units": error_unit})
    np.testing.assert_allclose(check(observation).counts_error, 2, rtol=1e-4)


def with_counts(observation, value, **attrs):
    counts = observation["counts"].copy()
    counts[7] = value
    return observation.assign(counts=counts.assign_attrs(attrs))


def with_flag(observation, bad=1, sound=(0,), **attrs):
    flag = ("exposure", np.where(np.arange(100) == 7, bad, np.resize(sound, 100)), attrs)
    return with_counts(observation, 5, ancillary_variables="qc").assign(qc=flag)


MASKED = {
    "fill value": lambda o: with_counts(o, -999, _FillValue=-999.0),
    "missing value": lambda o: with_counts(o, -999, missing_value=-999.0),
    "valid range": lambda o: with_counts(o, 50, valid_range=[0.0, 10.0]),
    "valid minimum": lambda o: with_counts(o, -1, valid_min=0),
    "flag values": lambda o: with_flag(o, flag_values=[0, 1], flag_meanings="good hit"),
    "flag masks": lambda o: with_flag(o, flag_masks=[1, 2], flag_meanings="hit hot"),
    "flag masks and values": lambda o: with_flag(
        o,
        bad=2,
        sound=(1, 5),
        flag_masks=[3, 3, 4],
        flag_values=[1, 2, 4],
        flag_meanings="good hit not_checked",
    ),
    "flag meanings": lambda o: with_flag(
        o,
        bad=2,
        sound=(0, 1),
        flag_values=[0, 1, 2],
        flag_meanings="no_qc_performed good_data validation_failed",
    ),
}


@pytest.mark.parametrize("kind", MASKED)
def test_invalid_values_are_left_out(observation, tmp_path, kind):
    spoilt = MASKED[kind](observation)
    assert_same(spoilt, observation, lost=[7])
    spoilt.to_netcdf(tmp_path / "o.nc")
    assert_same(read_observation(tmp_path / "o.nc"), observation, lost=[7])
    with xr.open_dataset(tmp_path / "o.nc") as lazy:
        assert not is_loaded(check(lazy).counts.variable)
        assert_same(lazy, observation, lost=[7])


def test_values_in_memory_are_told_from_those_on_disk(observation, tmp_path):
    observation.to_netcdf(tmp_path / "o.nc")
    with xr.open_dataset(tmp_path / "o.nc") as lazy:
        assert not any(is_loaded(lazy["counts"].variable) for _ in range(2))
        assert is_loaded(lazy.load()["counts"].variable)
    assert is_loaded(observation["counts"].variable)


@pytest.mark.parametrize("kind", ["valid range", "flag masks and values"])
def test_a_dask_array_stays_lazy(observation, kind):
    pytest.importorskip("dask")
    spoilt = MASKED[kind](stamped(observation)).drop_isel(exposure=40).chunk()
    assert check(spoilt).counts.chunks
    assert_same(spoilt, observation, lost=[7, 40])


def stamped(observation, jitter=0.0, kind="seconds"):
    seconds = 1e-2 * (np.arange(100) + np.random.default_rng(1).uniform(-jitter, jitter, 100))
    dates = pd.Timestamp("2024-05-01T23:59:59.5") + pd.to_timedelta(seconds, "s")
    name, values, attrs = {
        "seconds": ("time", seconds, {}),
        "CF": ("start", seconds / 60, {"units": "minutes since 2024-05-01"}),
        "dates": ("start", dates.values, {}),
        "text": ("date_obs", dates.strftime("%Y-%m-%dT%H:%M:%S.%f").to_numpy(str), {}),
        "MJD": ("mjd", 60431 + seconds / 86400, {}),
        "numbers": ("exposure", np.arange(100) + 5, {}),
    }[kind]
    return observation.assign_coords({name: ("exposure", values, attrs)})


@pytest.mark.parametrize("kind", ["seconds", "CF", "dates", "text", "MJD", "numbers"])
@pytest.mark.parametrize("lost", [[], [40], [1, 2, 70, 98], list(range(30, 80))])
def test_stamps_put_lost_frames_back(observation, tmp_path, kind, lost):
    short = (
        stamped(observation, 0.1, kind)
        .drop_isel(exposure=np.array(lost, int))
        .drop_vars("exposure_time")
    )
    assert_same(short, observation, lost)
    if len(lost) == 1:
        short.to_netcdf(tmp_path / "o.nc")
        assert_same(read_observation(tmp_path / "o.nc"), observation, lost)


@pytest.mark.parametrize("every", [3, 4, 6, 11])
@pytest.mark.parametrize("jitter", [0, 0.1])
def test_frames_lost_in_a_pattern_are_no_coarse_clock(observation, every, jitter):
    lost = list(range(2, 99, every))
    short = stamped(observation, jitter).drop_isel(exposure=lost)
    assert_same(short, observation, lost)
    assert_same(short.drop_vars("exposure_time"), observation, lost)


@pytest.mark.parametrize("ticks", [1.45, 1.5, 1.9, 2.5])
def test_a_coarse_clock_shows_no_lost_frames(observation, ticks):
    seconds = np.floor(ticks * np.arange(100)) * 1e-2 / ticks
    assert_same(observation.assign_coords(time=("exposure", seconds)), observation)


def ran_on(observation, delay):
    """As many frames as there should be, but late from frame 40 on."""
    late = np.arange(100) + delay * (np.arange(100) >= 40)
    return observation.assign_coords(time=("exposure", 1e-2 * late))


def test_a_gap_that_cannot_be_filled_is_named_unless_it_is_harmless(observation):
    with pytest.raises(InputError, match=r"from 0\.39 to 0\.41 between frames 39 and 40"):
        check(ran_on(observation, 1))
    every_fourth = ("exposure", 1e-2 * (np.arange(100) * 4 // 3))
    with pytest.raises(InputError, match="33 frames were lost"):
        check(observation.assign_coords(time=every_fourth))
    cycle = simulate(scheme="four_state", step_time=1e-2)
    assert_same(ran_on(cycle, 8), cycle)
    with pytest.warns(InputWarning, match="pause"):
        assert_same(ran_on(cycle, 2.6), cycle)


def with_rows(observation, rows):
    return observation.assign(modulation=(observation["modulation"].dims, np.tile(rows, (250, 1))))


FOUR = np.array([[3**0.5, 1, 1, 1], [3**0.5, 1, -1, -1], [3**0.5, -1, 1, -1], [3**0.5, -1, -1, 1]])
FOUR /= 3**0.5


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda o: stamped(o).isel(exposure=slice(50)).drop_vars("exposure_time"), "cut short"),
        (lambda o: stamped(o).isel(exposure=[0, 1, 1, *range(3, 100)]), "frame repeated"),
        (lambda o: stamped(o).isel(exposure=slice(None, None, -1)), "sort the frames"),
        (lambda o: with_rows(o, np.linalg.inv(FOUR).T), "inverted"),
        (lambda o: with_rows(o, FOUR.T), "transposed"),
        (lambda o: with_rows(o, FOUR * [1, 100, 100, 100]), "percent"),
        (lambda o: with_rows(o, FOUR * 100), "percent"),
        (lambda o: o.assign(modulation=o["modulation"].expand_dims(beam=2)), "given twice"),
        (lambda o: o.isel(beam=[0, 0]), "given twice"),
        (lambda o: o.assign(counts=o["counts"].isel(beam=[1, 1]) * [1, 0.9]), "given twice"),
        (lambda o: o.assign_coords(beam=[1, 1]), "given twice"),
        (lambda o: o.assign_coords(n=("component", list("IVQU"))), "differently"),
        (lambda o: with_counts(o, 1, units=[1, 2]), "units of counts must be one piece of text"),
        (lambda o: with_counts(o, 1, units="dex"), "proportional to the light"),
        (
            lambda o: with_counts(o, 1, units="adu").assign(
                counts_error=((), 1, {"units": "kDN/x"})
            ),
            "counts_error is in kDN/x, and counts in adu",
        ),
        (lambda o: o.assign(mask=o["counts"] > 0), "mask marks nearly every value"),
        (lambda o: o.assign(exposure_time=("exposure", np.repeat([1, 2], 50))), "from 1 to 2"),
        (lambda o: o.assign_coords(step=np.arange(1000) + (np.arange(1000) > 7)), "from 7 to 9"),
        (lambda o: o.assign_coords(time=("exposure", 0.013 * np.arange(100))), "--ignore time"),
        (lambda o: with_counts(o, 1, valid_range="0 to 9"), "valid range"),
        (
            lambda o: with_counts(o, 1, units="adu").assign(counts_error=((), 1, {"units": "e-"})),
            "counts_error is in e-, and counts in adu",
        ),
    ],
)
def test_refusals(observation, spoil, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(spoil(observation))


@pytest.mark.parametrize("scheme", ["cube", "four_state", "rotating_waveplate", "iqu"])
def test_schemes_are_possible_with_settling_and_dead_time(scheme):
    seen = simulate(scheme=scheme, settling_time=2e-3, dead_time=3.5e-3, duration=0.12)
    np.testing.assert_array_equal(check(seen).rows[:, 0], seen["modulation"])


def test_measured_matrices_and_unpolarized_light_are_possible(observation):
    measured = 0.45 * (FOUR + np.random.default_rng(0).normal(0, 0.03, (4, 4)))
    np.testing.assert_array_equal(check(with_rows(observation, measured)).rows[:4, 0], measured)
    unpolarized = simulate(scheme="cube", stokes=(1, 0, 0, 0), snr=np.inf)
    assert np.ptp(check(unpolarized).counts.values, axis=1).max() == 0


def test_a_variable_that_may_matter_is_named_once(observation, tmp_path):
    observation.assign(sky=observation["counts"] / 2, airmass=1.2).to_netcdf(tmp_path / "o.nc")
    with pytest.warns(InputWarning, match=r"o\.nc: the variable sky is ignored") as given:
        check(read_observation(tmp_path / "o.nc"))
    assert len([own for own in given if own.category is InputWarning]) == 1


def test_a_variable_named_mask_leaves_values_out(observation, tmp_path):
    is_bad = np.arange(100) == 7
    observation.assign(mask=("exposure", is_bad)).to_netcdf(tmp_path / "o.nc")
    for ignore, expected in ((None, is_bad), ("mask", False)):
        counts = read_observation(tmp_path / "o.nc", ignore=ignore)["counts"]
        np.testing.assert_array_equal(counts.isnull().all("beam"), expected)


def test_a_huge_dimension_is_refused_before_its_coordinate_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "o.nc", "w") as file:
        file.createDimension("x", 2_000_000_000)
        file.createVariable("x", "f8", ("x",), chunksizes=[1000])
    with pytest.raises(InputError, match=r"o\.nc: the size of x"):
        read_observation(tmp_path / "o.nc")
