import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, simulate
from subnyquist.demodulators.methods import METHODS


def held(**options):
    return simulate(scheme="flc_naive", dwell=10, periodic=False, **options)


@pytest.mark.parametrize("method", METHODS)
def test_a_step_in_the_polarization_is_followed(method):
    """Two observations with other Stokes vectors, joined end to end."""
    truths = [(1, 0.01, 0.02, -0.01), (2, -0.03, 0.01, 0.04)]
    halves = [
        held(stokes=truth, beta=(0.05,) * 4, snr=1e4, duration=0.5, trials=3, seed=seed)
        for seed, truth in enumerate(truths)
    ]
    joined = xr.Dataset(
        {
            "counts": xr.concat([half["counts"] for half in halves], "exposure"),
            "modulation": xr.concat([half["modulation"] for half in halves], "step"),
            "step_time": 1e-3,
        }
    )
    result = demodulate(joined, method, window=0.5)
    assert result["stokes"].dims == ("time", "trial", "component")
    assert result["time"].values.tolist() == [0.25, 0.75]
    np.testing.assert_allclose(result["stokes"] - np.array(truths)[:, None], 0, atol=1.5e-3)
    alone = demodulate(halves[1].drop_vars("counts_error", errors="ignore"), method)
    np.testing.assert_allclose(result["stokes"].sel(time=0.75), alone["stokes"], rtol=1e-9)
    if "seeing" in alone:
        np.testing.assert_allclose(result["seeing"][:, 500:], alone["seeing"], atol=1e-9)


@pytest.mark.parametrize(
    ("window", "method", "lengths"),
    [
        (0.25, "gaussian", [0.25] * 4),
        (0.252, "gaussian", [0.25] * 4),
        (0.3, "gaussian", [0.3, 0.3, 0.4]),
        (0.4, "gaussian", [0.4, 0.4, 0.2]),
        (0.18, "linear", [0.18] * 5 + [0.1]),
        (0.18, "gaussian", [0.18] * 5 + [0.1]),
        (0.18, "shared", [0.18] * 5 + [0.1]),
        (0.12, "sparse", [0.12] * 7 + [0.16]),
        (1, "linear", [1]),
    ],
)
def test_the_windows_tile_the_observation(window, method, lengths):
    result = demodulate(held(), method, window=window)
    assert result["window_length"].values.tolist() == lengths
    np.testing.assert_allclose(result["time"], np.cumsum(lengths) - np.array(lengths) / 2)


def test_a_spoilt_window_spoils_no_other():
    seen = held()
    clean = demodulate(seen, window=0.25)
    seen["counts"][25:50] = np.nan
    result = demodulate(seen, window=0.25)
    assert result["stokes"].isel(time=1).isnull().all()
    xr.testing.assert_identical(result.drop_isel(time=1).stokes, clean.drop_isel(time=1).stokes)


def test_a_pause_that_fills_a_window_leaves_it_unsolved(cli):
    """A star, observed for two runs of 16 frames with the time of 8 frames between them."""
    frame, q = np.arange(32), np.repeat([0.02, 0.06], 16)
    light = 1e6 * (1 + np.outer(q * np.cos(frame * np.pi / 2), [1, -1]))
    table = pd.DataFrame(np.random.default_rng(0).poisson(light), columns=["beam1", "beam2"])
    table = table.assign(time_s=10 * (frame + 8 * (frame >= 16)), half_wave_deg=22.5 * frame)
    table.to_csv("star.csv", index=False)
    ran = cli("demodulate star.csv --method linear --window 80 --polarization -o s.nc")
    assert ran.status == 0, ran.err
    result = xr.load_dataset("s.nc")
    np.testing.assert_allclose(result["q"], [0.02, 0.02, np.nan, 0.06, 0.06], atol=1.5e-3)
    assert result["usable"].values.tolist() == [1, 1, 0, 1, 1]
    np.testing.assert_allclose(result["window_start"], 80 * np.arange(5))


@pytest.mark.parametrize("dates", [False, True])
@pytest.mark.parametrize("dropped", [False, True])
def test_a_window_whose_first_frame_was_lost_has_a_start(dates, dropped):
    seen, stamps = held(), np.arange(100) / 100
    if dates:
        stamps = np.datetime64("2024-05-01T10:00") + np.arange(100) * np.timedelta64(10, "ms")
    lost = [30, 60] if dropped else [0, 30, 60]
    seen.coords["time"] = ("exposure", stamps)
    kept = xr.DataArray(~np.isin(np.arange(100), lost), dims="exposure")
    seen = seen.assign(counts=seen["counts"].where(kept)).assign_coords(time=seen.time.where(kept))
    result = demodulate(seen.drop_isel(exposure=lost) if dropped else seen, "linear", window=0.3)
    late = (result["window_start"].values - stamps[[0, 30, 60]]) / (stamps[1] - stamps[0])
    np.testing.assert_allclose(late, 0, atol=1e-3)


def star(path, times):
    angle = 22.5 * np.arange(32)
    light = 1e6 * (1 + np.outer(0.05 * np.cos(np.radians(4 * angle)), [1, -1]))
    table = pd.DataFrame(np.random.default_rng(0).poisson(light), columns=["beam1", "beam2"])
    table.assign(half_wave_deg=angle, **times)[::-1].to_csv(path, index=False)


def test_a_tables_windows_start_at_its_own_times(cli):
    jd = 2460431.5 + np.arange(32) * 30 / 86400
    star("star.csv", {"jd": jd})
    assert cli("demodulate star.csv --method linear --window 480 -o s.csv").status == 0
    result = pd.read_csv("s.csv").query("component == 'I'")
    np.testing.assert_allclose(result["window_start"], jd[::16], rtol=0, atol=1e-8)
    assert result["time"].tolist() == [240, 720]


@pytest.mark.filterwarnings("ignore:.*too coarse")
@pytest.mark.parametrize("pause", [0, 400])
@pytest.mark.parametrize(
    ("clock", "unit", "tolerance"),
    [
        (lambda t: 7 + t, "s", 1e-9),
        (lambda t: 60431 + t / 86400, "d", 1e-5),
        (lambda t: 1e3 * t, "", 1e-9),
        (lambda t: t + 2e-3 * np.sin(1e3 * t), "s", 2e-3),
        (lambda t: np.floor(2 * t) / 2, "s", 0.5),
    ],
    ids=["seconds", "days", "no unit", "jitter", "coarse"],
)
def test_a_windows_time_counts_a_pause(pause, clock, unit, tolerance):
    seen = held(duration=2)
    seen["modulation"].attrs["logged"] = "with each frame"
    taken = np.arange(200) / 100 + pause * (np.arange(200) >= 100)
    seen.coords["time"] = ("exposure", clock(taken), {"units": unit})
    time = demodulate(seen, "linear", window=0.2)["time"].values
    np.testing.assert_allclose(time, taken[::20] + 0.1, atol=tolerance if pause else 1e-12, rtol=0)
    assert np.all(np.diff(time) > 0)


def test_a_windows_time_counts_all_of_a_gap_that_was_shortened(cli):
    star("star.csv", {"time_s": 30 * np.arange(32) + np.repeat([0, 86400], 16)})
    assert cli("demodulate star.csv --method linear --window 480 -o s.nc").status == 0
    result = xr.load_dataset("s.nc")
    assert result["time"][result["usable"] == 1].values.tolist() == [240, 86400 + 720]


def test_windows_of_lazy_counts_are_lazy_and_the_same():
    seen = held(trials=4)
    lazy = demodulate(seen.chunk(trial=2, exposure=30), window=0.4)
    assert lazy["stokes"].chunks
    xr.testing.assert_allclose(lazy.compute(), demodulate(seen, window=0.4))


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        (0.03, r"too short: the gaussian method needs at least \d+ exposures"),
        (1e-9, "too short"),
        (1.5, r"longer than the observation \(1 s\)"),
        (1e308, "longer than"),
        (0, "above 0"),
        (np.nan, "finite"),
        ("long", "finite number"),
    ],
)
def test_a_window_that_cannot_be_is_refused(observation, window, cause):
    with pytest.raises(InputError, match=cause):
        demodulate(observation, window=window)


def test_a_window_whose_states_lose_a_parameter_is_named():
    seen = held()
    seen["modulation"][500:750, 3] = 0
    with pytest.raises(InputError, match=r"from 0\.5 to 0\.75 s.*Lost: V"):
        demodulate(seen, window=0.25)


def test_a_dimension_named_time_is_refused_only_with_a_window():
    seen = held(trials=2).rename(trial="time")
    assert demodulate(seen)["stokes"].dims == ("time", "component")
    with pytest.raises(InputError, match="dimension time"):
        demodulate(seen, window=0.5)
