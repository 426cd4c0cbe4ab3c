"""The forecast, against closed forms and against `simulate` followed by `demodulate`."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import demodulate, simulate
from subnyquist.files.forecasts import read_inputs
from subnyquist.forecasting import simulation, summary
from subnyquist.forecasting.detector import Detector
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.verdict import Verdict
from subnyquist.physics.camera import Camera
from subnyquist.physics.scene import Scene
from subnyquist.physics.timing import Timing

SHEET = {"electrons": 30_000, "read_noise": 2, "frame_time": 0.025, "duration": 10}
QUICK = {"schemes": ["four_state"], "methods": ["linear"], "realisations": 1}
LINE = "forecast -o out --electrons 30000 --frame-time 0.025 -j 1"


def forecast(**changes):
    given = SHEET | QUICK | changes
    settings = ForecastSettings(**{"frame_times": [given["frame_time"]]} | given)
    return summary.summarise(simulation.by_scheme(read_inputs(settings)), settings)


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


@pytest.mark.parametrize("method", ["linear", "shared"])
def test_the_errors_are_those_of_simulate_and_demodulate(method):
    # In one second, the two ways to state the seeing coincide, and the seed gives the same draws.
    camera = {"electrons": 1e6, "read_noise": 0, "frame_time": 0.01, "duration": 1}
    found = forecast(**camera, realisations=4, methods=[method])
    options = {"scheme": "four_state", "snr": 1e3, "noise": "photon", "trials": 4}
    seen = simulate(scene="sunspot", region="penumbra", wavelength_index=0, **options)
    residual = (demodulate(seen, method=method)["stokes"] - seen["true_stokes"])[..., 1:]
    residual /= seen["true_stokes"][..., 0].mean().item()
    for side in (1, 4):
        binned = residual.coarsen(y=side, x=side).mean()
        expected = np.sqrt((binned**2).mean(("trial", "y", "x")))
        scatter = 1 / math.sqrt(2 * binned[..., 0].size)  # of an rms of so many noisy values
        np.testing.assert_allclose(
            found["binned_error"].sel(bin=side).squeeze(), expected, rtol=3 * scatter
        )
    if method == "linear":  # neighbours share their cross-talk
        assert np.all(found["binned_error"].sel(bin=4) > 1.2 * found["error"] / 4)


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
    light = detector.light(np.random.default_rng(0))
    row = light.expose(np.zeros((1, 3, 1)), np.ones((1, 1, 2, 4))).stokes[0, 0, :, 0]
    phase = 2 * np.pi * pixel_size * np.arange(32) / 4
    waves = np.stack([np.cos(phase), np.sin(phase)], axis=1)
    fitted = np.linalg.lstsq(waves, row - 1)[0]
    np.testing.assert_allclose(waves @ fitted, row - 1, atol=1e-4)
    assert np.hypot(*fitted) == pytest.approx(0.1 * np.sinc(pixel_size / 4), rel=0.005)


def verdict(photons, seeing, **changes):
    """On a made-up forecast, whose seeing error does not fall with binning."""
    scheme = xr.Dataset(
        coords={"scheme": "four_state", "frame_time": [0.025], "demodulator": ["linear"]}
        | {"bin": list(simulation.BINS), "component": list("QUV"), "motion": 0.1},
        attrs={"pixel_size": [0.25, 0.25]},
    )
    by_component = xr.DataArray([[0.5, 1, 0.5]], dims=("frame_time", "component"))
    scheme["photon_error"] = photons * by_component
    scheme["seeing_scatter"] = 0 * by_component
    scheme["binned_seeing_error"] = (seeing * by_component).expand_dims(demodulator=1, bin=8)
    found = Verdict.on(summary.summarise([scheme], ForecastSettings(**SHEET | changes)))
    return " ".join([found.answer(), *found.advice()])


@pytest.mark.parametrize(
    ("photons", "seeing", "changes", "said"),
    [
        (6e-5, 6e-5, {}, r"is met: .* 8\.5e-5 in its worst component, U \(.*\)\.$"),
        (3.5e-4, 0, {}, r"not met.* duration of 130 s, or by binning 4 × 4 pixels \(1 arcsec"),
        (3.5e-4, 0, {"slit": True}, "binning 16 pixels along the slit"),
        (1e-4, 2.1e-4, {}, r"duration of 55 s\. Seeing forbids it by binning alone"),
        (1e-4, 1e-3, {}, r"\)\. Seeing forbids it in one pixel within 600 s: .* 1,100 s"),
        (3e-3, 0, {}, "binning 16 × 16 pixels .* for 36 s.* too few photons"),
    ],
)
def test_the_verdict_says_what_would_meet_the_target(photons, seeing, changes, said):
    assert re.search(said, verdict(photons, seeing, **changes))


def test_a_scheme_does_not_win_by_leaving_out_v():
    found = forecast(schemes=["iqu", "cube"], frame_time=0.001, duration=0.1, motion=0, slit=True)
    assert found["error"].sel(scheme="iqu").max() < found["error"].sel(scheme="cube").max()
    assert Verdict.on(found).best["scheme"] == "cube"
    assert "I, Q, U only" not in " ".join(Verdict.on(found).advice())


def test_the_command_writes_a_table_and_a_page(cli):
    name = "$my_cycle$.csv"  # not to be taken for mathematics
    (3 * simulate(scheme="four_state")["modulation"][:40:10]).to_pandas().to_csv(name)
    options = "--duration 1.6 --frame-times 0.05 --realisations 1 --motion 0.3 --electrons 1e7"
    done = cli(f"{LINE} {options} --schemes four_state iqu --modulation '{name}'")
    assert done.status == 0
    assert "your modulation with the shared" in done.out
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
        ("--angle-unit deg", "needs a modulation"),
        ("--scene none.nc", "none.nc"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(cli, options, message):
    done = cli(f"{LINE} {options}")
    assert (done.status, list(Path().iterdir())) == (2, [])
    assert message in done.err
