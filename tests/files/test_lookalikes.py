"""Columns, variables and extensions that only look like times, labels or limits do no harm.

Each input has q, u, v = 0.05, −0.03, 0.01. It must give them, or else be refused.
"""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.io import fits
from astropy.table import Table

from subnyquist import InputError, calibrate, demodulate, read_observation
from subnyquist.files.tables.mueller import read_mueller
from subnyquist.files.tables.seeing import read_seeing

pytestmark = pytest.mark.filterwarnings("ignore::subnyquist.InputWarning")

STOKES = 1e4 * np.array([1, 0.05, -0.03, 0.01])
CYCLE = np.insert(np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5, 0, 1, 1)
ROWS = np.tile(CYCLE, (6, 1))
BOTH = np.stack([ROWS, ROWS * [1, -1, -1, -1]], axis=1)
COUNTS = BOTH @ STOKES
TIMES = 0.025 * np.arange(24)
GIVEN = {"modulation": ROWS, "step_time": 0.025}
SEEN = xr.Dataset(
    {
        "counts": (("exposure", "beam"), COUNTS),
        "modulation": (("step", "component"), ROWS),
        "step_time": 0.025,
    },
    {"component": list("IQUV")},
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_right(name, lost=0, atol=1e-6, **options):
    observation = read_observation(name, **options)
    assert observation["counts"].isnull().any("beam").sum() == lost
    np.testing.assert_allclose(demodulate(observation, "linear")["stokes"], STOKES, atol=atol)


def saved(dataset, **options):
    dataset.to_netcdf("o.nc", **options)
    return "o.nc"


HARMLESS = {
    "an offset of each beam": SEEN.assign(beam_offset=("beam", [1.0, 0.0])),
    "efficiencies": SEEN.drop_vars("component").assign(
        component_efficiency=("component", [1, 0.57, 0.57, 0.57])
    ),
    "times as coordinates": SEEN.set_coords("step_time").assign_coords(exposure_time=0.025),
    "ticks as large as Unix times": SEEN.assign_coords(timestamp=("exposure", 1.8e9 + 1e6 * TIMES)),
    "an exposure time that drifts": SEEN.assign(
        exposure_time=("exposure", np.linspace(0.02, 0.0201, 24), {"units": "s"})
    ),
    "a flag with no values": SEEN.assign(
        counts=SEEN["counts"].assign_attrs(ancillary_variables="quality"),
        quality=("exposure", np.zeros(24, int), {"flag_meanings": "good bad"}),
    ),
}


@pytest.mark.parametrize("kind", HARMLESS)
def test_other_variables_change_nothing(kind):
    assert_right(saved(HARMLESS[kind]))


def test_labels_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="order the beams differently"):
        demodulate(SEEN.assign_coords(beam=[1, 2], camera=("beam", ["2", "1"])))


def test_the_number_of_exposures_cannot_hide_a_series_cut_short():
    name = saved(SEEN.assign(exposure_time=0.025).isel(exposure=slice(8)))
    with pytest.raises(InputError, match="cut short"):
        read_observation(name, exposures=8)


@pytest.mark.parametrize(
    ("wrong", "option"),
    [
        ({"step_time": 25.0}, "step_time"),
        ({"step_time": 0.0}, "step_time"),
        ({"modulation": "four_state"}, "modulation"),
        ({"component": list("abcd")}, "modulation"),
    ],
)
def test_an_option_replaces_what_is_wrong_in_the_file(wrong, option):
    assert_right(saved(SEEN.assign(**wrong, exposure_time=0.025)), **{option: GIVEN[option]})


@pytest.mark.parametrize("order", [{"beam": [1, 0]}, {"component": [0, 3, 1, 2]}])
def test_groups_are_joined_by_their_labels(order):
    whole = SEEN.assign(modulation=(("step", "beam", "component"), BOTH), beam=["o", "e"])
    saved(whole.drop_vars("modulation"), group="data")
    assert_right(saved(whole[["modulation"]].isel(order), group="calibration", mode="a"))


@pytest.mark.parametrize(
    ("kind", "attrs"),
    [
        ("i2", {"scale_factor": 0.5, "valid_range": np.array([0, 86_000], "i4")}),
        ("i2", {"scale_factor": -0.5, "valid_max": np.int16(0)}),
        ("u2", {"scale_factor": COUNTS.max() / 65535}),
    ],
)
def test_packed_counts_lose_no_good_value(kind, attrs):
    with netCDF4.Dataset(saved(SEEN.drop_vars("counts")), "a") as file:
        file.createDimension("exposure", 24)
        file.createDimension("beam", 2)
        counts = file.createVariable("counts", kind, ("exposure", "beam"))
        counts.set_auto_maskandscale(False)
        counts.setncatts(attrs)
        counts[:] = np.rint(COUNTS / attrs["scale_factor"])
    assert_right("o.nc", atol=0.5)


def cube(counts, *extensions, **cards):
    image = fits.PrimaryHDU(counts)
    image.header.update(STEPTIME=0.025, **cards)
    fits.HDUList([image, *extensions]).writeto("o.fits")
    return "o.fits"


def extension(name, **columns):
    return fits.BinTableHDU(Table(columns), name=name)


def test_the_modulations_times_are_not_the_frames():
    modulation = extension("MODULATION", TIME=TIMES, **dict(zip("IQUV", ROWS.T, strict=True)))
    late = extension("FRAMES", TIME=TIMES + 0.025 * (TIMES > 0.2))
    with pytest.raises(InputError, match="a frame was lost"):
        read_observation(cube(COUNTS, late, modulation))


def test_a_beam_axis_that_falls_is_matched_with_the_beams_of_a_table():
    names = [name + beam for beam in "12" for name in "IQUV"]
    modulation = extension("MODULATION", **dict(zip(names, BOTH.reshape(24, 8).T, strict=True)))
    assert_right(cube(COUNTS[:, ::-1], modulation, CTYPE1="BEAM", CRPIX1=1, CRVAL1=2, CDELT1=-1))


def table(name="c.csv", blank=(), **columns):
    cells = pd.DataFrame(columns).astype(object)
    cells.loc[list(blank)] = ""
    cells.to_csv(name, index=False)
    return name


BEAMS = {"beam1": COUNTS[:, 0], "beam2": COUNTS[:, 1]}


@pytest.mark.parametrize("heading", ["T", "T (C)", "T [K]"])
def test_a_temperature_orders_nothing(heading):
    cooling = {heading: np.linspace(20.3, 18, 24).round(1)}
    modulation = table("m.csv", **cooling, **dict(zip("IQUV", ROWS.T, strict=True)))
    assert_right(table(**BEAMS, **cooling), modulation=modulation, step_time=0.025)


@pytest.mark.parametrize(
    ("times", "row"), [("2024-05-01", 7), (np.arange(24) // 10, 7), (TIMES, 0), (TIMES, 23)]
)
def test_an_empty_row_is_a_frame_where_the_times_cannot_show_it(times, row):
    assert_right(table(**BEAMS, time=times, blank=[row]), lost=1, **GIVEN)


@pytest.mark.parametrize("header", ["err,beam1,err,beam2", "n,,beam1,,beam2"])
def test_a_heading_that_is_not_read_may_come_twice(header):
    places = [0] * (header.count(",") - 2) + [1]
    np.savetxt("c.csv", np.insert(COUNTS, places, 9, axis=1), delimiter=",", header=header)
    assert_right("c.csv", **GIVEN)


def test_a_beam_may_not_come_twice():
    np.savetxt("c.csv", COUNTS[:, [0, 1, 1]], delimiter=",", header="beam1,beam2,beam2")
    with pytest.raises(InputError, match="beam2 appears twice"):
        read_observation("c.csv", **GIVEN)


def test_photometry_does_without_its_times_as_its_message_says():
    star = BEAMS | dict(zip("IQUV", ROWS.T, strict=True))
    with pytest.raises(InputError, match="--ignore ut and --step-time"):
        read_observation(table(**star, ut=np.arange(24) // 2))
    assert_right("c.csv", ignore="ut", step_time=30)
    assert_right(table(**star, ut=[f"21:{minute:02}" for minute in range(24)]), step_time=60)


@pytest.mark.parametrize("labels", [list("IQUV"), ["S0", "S1", "S2", "S3"]])
@pytest.mark.parametrize("name", [None, "out"])
def test_a_mueller_matrixs_rows_follow_their_labels(labels, name):
    matrix = np.eye(4) + np.arange(16).reshape(4, 4) / 100
    np.testing.assert_array_equal(
        read_mueller(pd.DataFrame(matrix, pd.Index(labels, name=name)).iloc[[0, 2, 3, 1]]), matrix
    )


def test_a_calibration_in_magnitudes_is_refused():
    light = np.insert(np.vstack([np.eye(3), -np.eye(3)]), 0, 1, axis=1)
    measured = pd.DataFrame(light.repeat(4, axis=0), columns=list("IQUV"))
    magnitudes = 25 - 2.5 * np.log10(1e4 * (light @ CYCLE.T).ravel())
    with pytest.raises(InputError, match="mag1 is in magnitudes"):
        calibrate(measured.assign(state=[0, 1, 2, 3] * 6, mag1=magnitudes))


def test_a_sample_time_overrules_ticks_but_not_seconds():
    motion = np.random.default_rng(0).normal(size=40)
    assert read_seeing(table(timestamp=0.5 * np.arange(40), x=motion), 5e-4).sample_time == 5e-4
    assert read_seeing(table(time_s=2 * np.arange(40), x=motion)).sample_time == 2
    with pytest.raises(InputError, match="2 s apart"):
        read_seeing("c.csv", 1e-3)
