"""The scene simulator, against closed forms and a step-by-step simulation."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from subnyquist import InputError, demodulate, simulate
from subnyquist.files.scenes import read_scene
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.scene import WIDTH, X, Y
from subnyquist.physics.scene_seeing import SceneSeeing
from subnyquist.physics.schemes import SCHEMES
from subnyquist.physics.sunspot import PIXEL, sunspot
from subnyquist.physics.timing import Timing
from subnyquist.physics.warping import Warp

SHORT = {"snr": math.inf, "duration": 0.12, "scheme": "four_state"}
PENUMBRA = {"scene": "sunspot", "region": "penumbra", "wavelength_index": 0}
AMPLITUDES = np.array([0.2, 0.03, -0.02, 0.05])


def ripple(y, x, width=0.0):
    """A plane wave, as it looks through a Gaussian of σ = `width`."""
    wave = np.exp(-(width**2) * (2.0**2 + 3.0**2) / 2) * np.sin(2.0 * y + 3.0 * x)
    return np.array([1, 0, 0, 0.1]) + wave[..., None] * AMPLITUDES


def rippled(pixel=(0.1, 0.15)):
    y, x = pixel[0] * np.arange(70), pixel[1] * np.arange(60)
    coords = {"y": y, "x": x, "component": list("IQUV")}
    return xr.DataArray(ripple(y[:, None], x), coords, ("y", "x", "component"))


def exposed(light, seen):
    """The counts of `light` (y, x, step, component)."""
    beams = np.einsum("yxsk,sbk->yxsb", light, both_beams(seen["modulation"].values))
    return beams.reshape(*beams.shape[:2], seen.sizes["exposure"], -1, 2).mean(axis=3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scheme": "cube"},
        {"scheme": "rotating_waveplate", "dead_time": 2.5e-3},
        {"scheme": "six_state", "settling_time": 3e-3},
        {"modulation": np.array([1, 0, 0, 0]) + 0.1 * np.cos(np.arange(48).reshape(6, 2, 4) ** 2)},
    ],
)
@pytest.mark.parametrize("pixel", [(0.1, 0.15), (-0.1, 0.15)])
def test_a_plane_wave_moves_and_fades_as_in_closed_form(options, pixel):
    seen = simulate(scene=rippled(pixel), region="30:40,25:33", **SHORT | options)
    y = seen["y"] - seen["true_motion"].sel(axis="y", drop=True)
    x = seen["x"] - seen["true_motion"].sel(axis="x", drop=True)
    light = ripple(y.values[:, None], x.values, seen["true_blur"].values)
    np.testing.assert_allclose(seen["counts"], exposed(light, seen), atol=1e-5)
    np.testing.assert_allclose(seen["true_stokes"], light.mean(axis=2), atol=1e-5)


def test_the_sunspot_matches_a_shift_and_blur_at_every_step():
    # A corner, so that the mirrored edges count too. SciPy works on the pixels, with no FFT.
    options = SHORT | {"scheme": "cube", "duration": 0.04, "psf": 0.35, "motion": 0.6}
    seen = simulate(scene="sunspot", region="0:12,30:40", wavelength_index=2, **options)
    maps, frames = (
        np.pad(sunspot(None, 2).stokes[:40, :70], [(20, 0), (0, 0), (0, 0)], "symmetric"),
        [],
    )
    for shift, width in zip(seen["true_motion"].values, seen["true_blur"].values, strict=True):
        blurred = ndimage.gaussian_filter(maps, width / PIXEL, axes=(0, 1), truncate=6)
        moved = [ndimage.shift(blurred[..., k], shift / PIXEL, order=5) for k in range(4)]
        frames.append(np.stack(moved, axis=-1)[20:32, 30:40])
    light = np.stack(frames, axis=2)
    assert light.std(axis=2).mean() > 3e-3
    np.testing.assert_allclose(seen["counts"], exposed(light, seen), atol=1e-5)
    np.testing.assert_allclose(seen["true_stokes"], light.mean(axis=2), atol=1e-5)


def test_local_motion_moves_each_pixel_by_its_own_displacement():
    options = SHORT | {"scheme": "khz_camera", "duration": 0.03}  # an exposure is a step
    # In 30 ms the air moves by a fifth of its rms within 1 s.
    seen = simulate(
        scene=rippled(), region="25:45,20:40", local_motion=0.5, local_scale=1, **options
    )
    local = seen["true_local_motion"].values
    shift = local + seen["true_motion"].values
    y, x = seen["y"].values[:, None, None], seen["x"].values[:, None]
    light = ripple(y - shift[..., 0], x - shift[..., 1], seen["true_blur"].values)
    assert local.std() == pytest.approx(0.1, rel=0.3)
    assert local.std(axis=(0, 1)).mean() > 0.04
    np.testing.assert_allclose(seen["counts"], exposed(light, seen), atol=5e-5)
    np.testing.assert_allclose(seen["true_stokes"], light.mean(axis=2), atol=5e-5)


def test_local_motion_has_the_stated_correlation():
    warp = Warp.of((30, 40), (0.2, -0.1), 1.5)
    fields = warp.field(np.eye(warp.amplitudes))
    y, x = np.ogrid[:30, :40]
    expected = np.exp(-((0.2 * (y - 5)) ** 2 + (0.1 * (x - 7)) ** 2) / (2 * 1.5**2))
    covariance = np.einsum("myxa,mb->abyx", fields, fields[:, 5, 7])
    np.testing.assert_allclose(covariance, np.eye(2)[..., None, None] * expected, atol=3e-3)


@pytest.mark.parametrize("scheme", [s.name for s in SCHEMES if not s.chain_settings])
def test_without_seeing_every_scheme_returns_the_scene(scheme):
    options = SHORT | {"scheme": scheme, "duration": 0.32, "motion": 0, "psf": 0}
    seen = simulate(scene="sunspot", region="60:63,80:82", **options)
    expected = sunspot().stokes[60:63, 80:82, :, : seen.sizes["component"]]
    np.testing.assert_allclose(seen["true_stokes"], expected, atol=1e-12)
    np.testing.assert_allclose(demodulate(seen, method="linear")["stokes"], expected, atol=1e-9)


def test_a_slit_is_the_middle_column_and_a_trial_needs_no_others():
    image = simulate(scene="sunspot", region="penumbra", **SHORT)
    slit = simulate(scene="sunspot", region="penumbra", slit=True, trials=2, **SHORT)
    assert slit["counts"].dims == ("trial", "y", "wavelength", "exposure", "beam")
    # The scene is not band-limited, so a narrower cutout changes it a little.
    xr.testing.assert_allclose(slit.isel(trial=0), image.isel(x=16), atol=5e-5)


def test_the_seeing_has_the_stated_size_and_the_noise_refers_to_the_mean_intensity():
    options = PENUMBRA | {"scheme": "four_state", "motion": 0.3, "psf": 0.2, "blur": 0.1}
    seen, clean = simulate(snr=100, **options), simulate(snr=math.inf, **options)
    np.testing.assert_allclose(seen["true_motion"].std("step"), 0.3)
    np.testing.assert_allclose(np.log(seen["true_blur"] / 0.2).std(), 0.1)
    noise = float((seen["counts"] - clean["counts"]).std())
    assert noise == pytest.approx(sunspot("penumbra", 0).seen[..., 0].mean() / 100, rel=0.01)
    assert float(seen["counts_error"]) == pytest.approx(noise, rel=0.01)


def test_a_scene_is_not_periodic_unless_asked():
    def jump(**options):
        seen = simulate(scene=rippled(), region="0:1,0:1", trials=6, scheme="four_state", **options)
        return float((seen["true_motion"][:, 0] - seen["true_motion"][:, -1]).std())

    assert jump() > 0.07
    assert jump(periodic=True) < 0.03


@pytest.mark.parametrize("seconds", [0.2, 1, 20])
def test_the_rms_can_be_held_within_a_second(seconds):
    timing = Timing(1e-3, 10, round(100 * seconds))
    motion = SceneSeeing(motion=0.2, rms_within=1).draw(timing, seed=0, trials=range(4))
    if seconds < 1:
        assert motion[:, [X, Y]].std() < 0.16
    else:
        windows = motion.reshape(4, 3, -1, 1000)
        np.testing.assert_allclose(windows[:, [X, Y]].var(axis=-1).mean(axis=-1), 0.2**2)
        np.testing.assert_allclose(np.log(windows[:, WIDTH]).var(axis=-1).mean(axis=-1), 0.2**2)


@pytest.mark.parametrize(("header", "arcsec"), [("x,y", 1), ("x [mas],y [mas]", 1e-3)])
def test_telemetry_keeps_its_amplitude_unless_motion_is_given(tmp_path, header, arcsec):
    series = np.random.default_rng(0).normal(0, [0.02, 0.07], (120, 2))
    np.savetxt(
        path := tmp_path / "t.csv", series / arcsec, delimiter=",", header=header, comments=""
    )
    own = simulate(seeing=path, **PENUMBRA, **SHORT)["true_motion"]
    np.testing.assert_allclose(own.sel(axis=["x", "y"]), series - series.mean(axis=0), atol=1e-12)
    scaled = simulate(seeing=path, motion=0.3, **PENUMBRA, **SHORT)["true_motion"]
    np.testing.assert_allclose(scaled, 0.3 * own / own.std("step"), atol=1e-12)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x", {}, "columns x and y"),
        ("x [pixel],y [pixel]", {}, "give motion"),
        ("x,y", {"periodic": True}, "periodic does not apply"),
    ],
)
def test_telemetry_that_cannot_move_a_scene_is_refused(tmp_path, header, options, message):
    series = np.random.default_rng(0).normal(0, 0.1, (200, header.count(",") + 1))
    np.savetxt(path := tmp_path / "t.csv", series, delimiter=",", header=header, comments="")
    with pytest.raises(InputError, match=message):
        simulate(seeing=path, **PENUMBRA, **SHORT, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scene": None, "motion": 0}, "motion needs a scene"),
        ({"scene": None, "slit": True}, "slit needs a scene"),
        ({"beta": (1, 1, 1, 1)}, "beta does not apply"),
        ({"axes": 2}, "axes does not apply"),
        ({"psf": 0, "blur": 0.2}, "needs a psf"),
        ({"local_scale": 2}, "needs a local_motion"),
        ({"motion": -1}, "motion must be zero or more"),
        ({"motion": math.nan}, "motion must be a finite"),
        ({"motion": 100}, "all in arcsec"),
        ({"blur": 20}, "at most 1"),
        ({"region": "plage"}, "penumbra, umbra"),
        ({"region": "100:140,0:10"}, "100:140 leaves the frame, which has 128 rows"),
        ({"region": np.s_[::2, :]}, "no step"),
        ({"slit": 20}, "True or False"),
        ({"wavelength_index": 6173.3}, "whole numbers, 0 to 3"),
        ({"wavelength_index": [0, -4]}, "twice"),
        ({"trials": 1000}, "past the limit"),
        ({"scene": "sunspots"}, 'a scene is "sunspot"'),
        ({"scene": np.ones((4, 4, 4))}, "not a ndarray"),
    ],
)
def test_no_option_is_ignored(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"scene": "sunspot", "scheme": "four_state"} | options)


def standard_cases(shared):
    real = {"scene": shared("sunspot_scene.nc"), "region": "106:138,206:238", "wavelength_index": 0}
    return real, PENUMBRA


def statistics(case):
    """Contrast, degree of polarization, and the gradients of I and of (Q, U, V), over mean I."""
    scene = read_scene(**case).scene
    blurred = ndimage.gaussian_filter(scene.stokes, 0.15 / PIXEL, axes=(0, 1))
    squared = sum(slope[scene.region] ** 2 for slope in np.gradient(blurred, PIXEL, axis=(0, 1)))
    intensity, polarized = scene.seen[..., 0], (scene.seen[..., 1:] ** 2).sum(axis=-1)
    variances = [
        intensity.var(),
        polarized.mean(),
        squared[..., 0].mean(),
        3 * squared[..., 1:].mean(),
    ]
    return np.sqrt(variances) / intensity.mean()


@pytest.mark.parametrize(("whole", "tolerance"), [({}, 0.15), ({"region": None}, 0.35)])
def test_the_built_in_sunspot_resembles_a_real_one(shared, whole, tolerance):
    real, ours = (statistics(case | whole) for case in standard_cases(shared))
    np.testing.assert_allclose(ours, real, rtol=tolerance)


def test_findings_on_the_built_in_sunspot_carry_over(shared):
    def ratio(case, scheme, method, every):
        seen = simulate(**case, scheme=scheme, snr=1e4, trials=6)
        seen = seen.isel(y=slice(None, None, every), x=slice(None, None, every))
        residual = (demodulate(seen, method=method)["stokes"] - seen["true_stokes"])[..., 1:]
        return float(np.sqrt((residual**2).mean()) / seen["counts_error"] * 10)

    runs = [
        ("four_state", "gaussian", 7),
        ("six_state_interleaved", "linear", 1),
        ("four_state", "linear", 1),
        ("six_state", "linear", 1),
        ("two_state_held", "linear", 1),
    ]
    real, ours = ([ratio(case, *run) for run in runs] for case in standard_cases(shared))
    np.testing.assert_allclose(ours, real, rtol=0.25)
    # Six realisations cannot rank the two best cycles, which differ by a sixth.
    for gaussian, interleaved, four, six, random in (real, ours):
        assert 5 < gaussian < min(interleaved, four) <= max(interleaved, four) < six < random
