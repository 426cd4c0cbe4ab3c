"""The forecast, against closed forms and against `simulate` followed by `demodulate`."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, InputWarning, demodulate, simulate
from subnyquist.api import forecasting
from subnyquist.core.descriptions import require_descriptions
from subnyquist.forecasting import simulation, summary
from subnyquist.forecasting.detector import Detector
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.verdict import Verdict
from subnyquist.physics.camera import Camera
from subnyquist.physics.scene import Scene
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.timing import Timing

SHEET = {"electrons": 30_000, "read_noise": 2, "frame_time": 0.025, "duration": 10}
QUICK = {"schemes": ["four_state"], "methods": ["linear"], "realisations": 1}
LINE = "forecast -o out --electrons 30000 --frame-time 0.025 -j 1"


def settings_for(changes):
    given = SHEET | QUICK | changes
    return {"frame_times": [given["frame_time"]]} | given


def forecast(**changes):
    """Without binning the counts, which most tests have no use for."""
    settings = ForecastSettings(**settings_for(changes))
    return simulation.every_scheme(forecasting.read_inputs(settings, None))


def photon_limit(electrons, read_noise, frames):
    """Two beams, at an efficiency of 1/√3."""
    return math.sqrt(3 * (electrons + read_noise**2) / (2 * frames)) / electrons


def test_without_seeing_the_error_is_the_photon_limit():
    found = forecast(motion=0, blur=0)
    assert photon_limit(30_000, 2, 400) == pytest.approx(3.5e-4, abs=0.05e-4)
    np.testing.assert_allclose(found["error"], photon_limit(30_000, 2, 400), rtol=1e-9)


def test_the_sweep_keeps_the_flux_and_the_dead_time():
    changes = {"electrons": 500, "read_noise": 20, "dead_time": 0.005, "duration": 100}
    found = forecast(**changes, frame_times=[0.01, 0.05], slit=True)
    expected = [photon_limit(e, 20, n) for e, n in ((125, 10_000), (500, 4000), (1125, 2000))]
    np.testing.assert_allclose(found["photon_error"].sel(component="Q")[0], expected)


def test_the_camera_has_photon_and_read_noise():
    camera = Camera.of_electrons(Timing(1e-3, 1, 1), 400, 15)
    counts, error = camera.record(np.full((1, 50_000, 2), 1.0), 2.0, seed=0, trials=[0])
    assert 200 * counts.std() == pytest.approx(math.sqrt(200 + 15**2), rel=0.01)
    assert 200 * error.mean() == pytest.approx(math.sqrt(200 + 15**2), rel=0.01)


ONE_SECOND = {"electrons": 1e6, "read_noise": 0, "frame_time": 0.01, "duration": 1}
"""In one second, the two ways to state the seeing coincide, and the seed gives the same draws."""
THE_SAME = {"scene": "sunspot", "wavelength_index": 0, "scheme": "four_state", "noise": "photon"}


def assert_errors_of_demodulate(found, seen, method, side=1):
    truth = seen["true_stokes"].coarsen(y=side, x=side, boundary="trim").mean().values
    residual = (demodulate(seen, method, bin=side)["stokes"].values - truth)[..., 1:]
    expected = np.sqrt(np.mean(residual**2, axis=(0, 1, 2))) / truth[..., 0].mean()
    scatter = 1 / math.sqrt(2 * residual[..., 0].size)  # of an rms of so many noisy values
    np.testing.assert_allclose(found.sel(demodulator=method).squeeze(), expected, rtol=3 * scatter)


def test_the_errors_are_those_of_simulate_and_demodulate_with_and_without_bins():
    changes = ONE_SECOND | {"realisations": 4, "methods": ["linear", "shared"]}
    binned = forecasting.forecast(**settings_for(changes))["prebinned_error"]
    seen = simulate(**THE_SAME, region="penumbra", snr=1e3, trials=4)
    for method in ("linear", "shared"):
        for side in (1, 4, 5):
            assert_errors_of_demodulate(binned.sel(bin=side), seen, method, side)
    linear, shared = binned.transpose("demodulator", ...)
    assert np.all(linear.sel(bin=4) > 1.2 * linear.sel(bin=1) / 4)  # neighbours share cross-talk
    assert np.all(shared.sel(bin=16) < linear.sel(bin=16) / 3)  # though the field holds four bins


def test_the_results_of_every_scheme_and_frame_time_are_binned():
    changes = {"schemes": ["six_state", "four_state"], "frame_times": [0.02], "realisations": 4}
    found = forecast(**ONE_SECOND | changes)
    assert found["binned_error"].dims == ("scheme", "frame_time", "demodulator", "bin", "component")
    assert found["binned_error"].notnull().all()
    seen = simulate(**THE_SAME, region="penumbra", snr=1e3, trials=4)
    own = found["binned_error"].sel(scheme="four_state", frame_time=0.01, bin=4)
    assert_errors_of_demodulate(own, seen, "linear", 4)  # for which the order does not matter


@pytest.mark.parametrize("air", [{"ao_modes": 36}, {"aperture": 0.5, "wavelength_nm": 1083}])
def test_turbulence_is_that_of_simulate(air):
    found = forecast(**ONE_SECOND | {"duration": 0.32, "electrons": 1e8}, r0=0.1, **air)
    options = {"region": "penumbra", "snr": 1e4, "duration": 0.32, "trials": 1}
    seen = simulate(**THE_SAME, **options, r0=0.1, **air)
    assert np.all(found["seeing_error"] > 2 * found["photon_error"])
    assert_errors_of_demodulate(found["error"], seen, "linear")


def test_adaptive_optics_calms_a_slit():
    given = {"frame_time": 0.01, "duration": 0.32, "slit": True, "pixel_size": 0.1, "r0": 0.1}
    free, corrected = (forecast(**given, ao_modes=modes) for modes in (0, 36))
    assert corrected["motion"] < free["motion"] / 5
    assert corrected["seeing_error"].sum() < free["seeing_error"].sum()


@pytest.fixture(scope="module")
def settling():
    times = {"settling_time": 0.008, "dead_time": 0.008, "duration": 1.2, "slit": True}
    return times | {"schemes": ["six_state_interleaved", "rotating_waveplate"]}


def test_a_scheme_that_escapes_the_settling_time_is_never_the_headline(settling):
    found = forecast(**settling, target=0.1)
    assert found["error"].max("component").squeeze().idxmin() == "rotating_waveplate"
    assert "six-state" in Verdict(found).answer()
    advice = " ".join(Verdict(found).advice())
    assert "does not apply to the rotating waveplate" in advice
    assert "--switch-in-readout" in advice


def test_a_waveplate_alone_is_not_told_to_switch_in_readout(settling):
    found = forecast(**settling | {"schemes": ["rotating_waveplate"]}, target=0.1)
    [advice] = Verdict(found).advice()
    assert "does not apply to the rotating waveplate" in advice


@pytest.mark.parametrize(
    ("changes", "lost"),
    [
        ({}, 4 / 17),
        ({"switch_in_readout": True}, 0),
        ({"switch_in_readout": True, "dead_time": 0.005}, 3**2 / (2 * 8) / 20),
    ],
)
def test_the_efficiency_loses_the_ramp_that_the_camera_sees(settling, changes, lost):
    """A share `lost` of each frame sees the state before."""
    found = forecast(**settling | changes | {"schemes": ["six_state_interleaved"], "target": 0.1})
    rows = simulate(scheme="six_state_interleaved")["modulation"].values[:480:10]
    blended = (1 - lost) * rows + lost * np.vstack([rows[:1], rows[:-1]])
    both = np.vstack([blended, blended * [1, -1, -1, -1]])
    expected = np.diag(len(both) * np.linalg.inv(both.T @ both))[1:] ** -0.5
    np.testing.assert_allclose(found["efficiency"].squeeze(), expected, rtol=1e-9)
    suggested = "--switch-in-readout" in " ".join(Verdict(found).advice())
    assert suggested == (not changes)


def test_no_frame_time_past_the_cameras_limits_is_tried():
    limits = {"full_well": 60_000, "shortest_frame_time": 0.0125}
    assert ForecastSettings(**SHEET, **limits).swept_frame_times() == [0.0125, 0.025, 0.05]
    with pytest.warns(InputWarning, match="0.06 s is left out: it gathers 72,000 electrons"):
        found = forecast(**limits, frame_times=[0.06], duration=1, slit=True)
    assert list(found["frame_time"]) == [0.025]


def test_a_longer_observation_does_not_get_calmer_seeing():
    short, long = (forecast(duration=s, slit=True, realisations=6).squeeze() for s in (2, 200))
    assert float(long["motion"]) > float(short["motion"]) > 0.1
    ratio = np.sqrt((short["seeing_error"] ** 2).sum() / (long["seeing_error"] ** 2).sum())
    assert 7 < ratio < 14


@pytest.mark.parametrize("pixel_size", [0.07, 0.2, 0.5])
def test_a_pixel_of_any_size_averages_the_scene(pixel_size):
    stokes = np.zeros((200, 200, 4))
    stokes[..., 0] = 1 + 0.1 * np.cos(2 * np.pi * 0.2 * (np.arange(200) + 0.5) / 4)  # period 4″
    detector = Detector.over(
        Scene(stokes, (0.2, 0.2), np.s_[90:110, 90:110]), pixel_size, slit=False
    )
    light = detector.light(np.random.default_rng(0), SceneSeeing(), detector.shape)
    row = light.expose(np.zeros((1, 3, 1)), np.ones((1, 1, 2, 4))).stokes[0, 0, :, 0]
    phase = 2 * np.pi * pixel_size * np.arange(32) / 4
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    fitted = np.linalg.lstsq(waves, row - 1)[0]
    np.testing.assert_allclose(waves @ fitted, row - 1, atol=1e-4)
    assert np.hypot(*fitted) == pytest.approx(0.1 * np.sinc(pixel_size / 4), rel=0.005)


def verdict(photons, seeing, **changes):
    """On a made-up forecast, whose seeing error does not fall with binning."""
    coords = {"scheme": ["four_state"], "frame_time": [0.025], "demodulator": ["linear"]}
    shares = xr.DataArray([0.5, 1, 0.5], {"component": list("QUV")}).expand_dims(coords)
    crosstalk = seeing * shares.expand_dims(bin=simulation.BINS, axis=3)
    parts = xr.Dataset(
        {
            "photon_error": photons * shares.isel(demodulator=0, drop=True),
            "binned_seeing_error": crosstalk,
        },
        {"settles": ("scheme", [True]), "sampled": ("demodulator", [False])},
        {"pixel_size": [0.25, 0.25]},
    )
    made_up = summary.summarise(parts, ForecastSettings(**SHEET | changes))
    found = Verdict(summary.with_prebinned(made_up, crosstalk.values[0, 0]))
    return " ".join([found.answer(), *found.advice()])


@pytest.mark.parametrize(
    ("photons", "seeing", "changes", "said"),
    [
        (6e-5, 6e-5, {}, r"is met: .* 8\.5e-5 .* worst Stokes parameter, U \(.*\)\.$"),
        (3.5e-4, 0, {}, r"not met.* time of 130 s, or by binning 4 × 4 pixels \(1 arcsec"),
        (4.5e-4, 0, {}, "binning 5 × 5 pixels"),
        (3.5e-4, 0, {"slit": True}, "binning 13 pixels along the slit"),
        (1e-4, 2.1e-4, {}, r"time of 55 s\. Binning alone cannot .* seeing-induced crosstalk"),
        (1e-4, 1e-3, {}, r"\)\. One pixel cannot .* 600 s, being limited by seeing.* 1,100 s"),
        (3e-3, 0, {}, "binning 16 × 16 pixels .* for 36 s.* Binning .* limited by photon noise"),
    ],
)
def test_the_verdict_says_what_would_meet_the_target(photons, seeing, changes, said):
    assert re.search(said, verdict(photons, seeing, **changes))


def test_a_scheme_does_not_win_by_leaving_out_v():
    found = forecast(
        schemes=["iqu", "cube"], frame_time=0.001, duration=0.1, motion=0, slit=True, target=0.1
    )
    assert found["error"].sel(scheme="iqu").max() < found["error"].sel(scheme="cube").max()
    assert Verdict(found).best["scheme"] == "cube"
    assert "I, Q, U only" not in " ".join(Verdict(found).advice())


def test_the_command_writes_a_table_and_a_page(cli):
    name = "$my_cycle$.csv"  # not to be taken for mathematics
    (3 * simulate(scheme="four_state")["modulation"][:40:10]).to_pandas().to_csv(name)
    options = "--duration 1.6 --frame-times 0.05 --realisations 1 --motion 0.3 --electrons 1e7"
    done = cli(f"{LINE} {options} --schemes four_state iqu --modulation '{name}'")
    assert done.status == 0
    assert "your modulation with shared" in done.out
    assert "  0.58  0.58  0.58  four-state cycle\n" in done.out
    table = pd.read_csv("out/forecast.csv")
    assert list(table) == ["scheme", "frame_time", "method", "component", "error", "photon_error"]
    assert len(table) == (3 + 3 + 2) * 2 * 3
    assert np.all(table["error"] >= table["photon_error"])
    own, four = (table[table["scheme"] == scheme] for scheme in ("user", "four_state"))
    np.testing.assert_allclose(own["error"], four["error"], rtol=1e-3)
    by_method = four.groupby("method")["error"].mean()
    assert by_method["shared"] < by_method["linear"] / 2
    assert Path("out/forecast.png").read_bytes().startswith(b"\x89PNG")
    assert len(re.findall(rb"/Type /Page\b", Path("out/forecast.pdf").read_bytes())) == 1


def test_in_python_nothing_is_written_and_the_modulation_may_be_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = simulate(scheme="four_state")["modulation"][:40:10]
    found = forecasting.forecast(**settings_for({"duration": 0.4, "slit": True}), modulation=rows)
    np.testing.assert_allclose(*found["error"].sel(scheme=["user", "four_state"]))
    assert "your modulation" in found.attrs["verdict"]
    assert not list(tmp_path.iterdir())
    require_descriptions(found)
    found.to_netcdf("forecast.nc")
    with pytest.raises(InputError, match=r"has no setting electron$"):
        forecasting.forecast(**SHEET, electron=1)
    with pytest.raises(InputError, match="needs electrons"):
        forecasting.forecast(frame_time=0.1)


def test_workers_give_the_same_forecast():
    changes = {"duration": 0.4, "slit": True, "schemes": ["flc_naive"], "realisations": 2}
    alone, shared = (forecasting.forecast(**settings_for(changes), jobs=jobs) for jobs in (1, 2))
    xr.testing.assert_identical(alone, shared)


def test_telemetry_keeps_its_amplitude(tmp_path):
    series = np.random.default_rng(0).normal(0, 30, (2000, 2))
    np.savetxt(
        path := tmp_path / "t.csv", series, delimiter=",", header="x [mas],y [mas]", comments=""
    )
    found = forecast(seeing=str(path), slit=True)
    assert found["motion"].item() == pytest.approx(0.03, rel=0.05)
    assert found["simulated_frames"].item() == 80


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--electrons -5", "--electrons -5"),
        ("--target nan", "--target nan"),
        ("--dead-time 0.025", "longer than dead_time"),
        ("--frame-time 25", "outside the limits"),
        ("--duration 0.1", "fewer than 16 frames"),
        ("--frame-times 5", "fewer than 16 frames"),
        ("--schemes khz_camera", "its own frame time"),
        ("--methods best", "--methods best"),
        ("--pixel-size 30", "pixel_size"),
        ("--angle-unit deg", "needs a value for modulation"),
        ("--switch-in-readout", "needs a value for dead_time"),
        ("--aperture 1", "needs a value for r0"),
        ("--r0 0.1 --psf 0.2", "give r0 or psf, not both"),
        ("--r0 0.1 --wavelength-nm 0.617", "wavelength_nm must be from"),
        ("--r0 0.02", "past the limit"),
        ("--full-well 20000", "past full_well"),
        ("--shortest-frame-time 0.03", "under shortest_frame_time"),
        ("--scene none.nc", "none.nc"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, options, message):
    done = cli(f"{LINE} {options}")
    assert (done.status, list(Path().iterdir())) == (2, [])
    assert message in done.err
