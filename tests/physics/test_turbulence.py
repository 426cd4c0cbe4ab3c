"""Turbulence, against the closed forms of Fried (1966) and Noll (1976), and by brute force."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, special

from subnyquist import InputError, read_observation, simulate
from subnyquist.cli.main import main
from subnyquist.core.seeds import stream
from subnyquist.physics.modulator import both_beams
from subnyquist.physics.phase_screens import zernike_basis
from subnyquist.physics.scene import Scene
from subnyquist.physics.sunspot import PIXEL, sunspot
from subnyquist.physics.timing import Timing
from subnyquist.physics.turbulence import ARCSEC, Turbulence

SHORT = {"snr": math.inf, "duration": 0.04, "scheme": "four_state", "r0": 0.1}
PATCH = {"scene": "sunspot", "region": "56:68,70:80", "wavelength_index": 0}
NOLL = {3: 0.134, 6: 0.0648, 10: 0.0401, 21: 0.0208}
"""His table IV: the variance that is left after so many modes, over (D/r0)^(5/3)."""


def von_karman(distance, r0, outer_scale=25):
    """The phase's structure function. It tends to Fried's 6.88 (r/r0)^(5/3) as L0 grows."""
    x = 2 * np.pi * distance / outer_scale
    correlation = 2 ** (1 / 6) / special.gamma(5 / 6) * x ** (5 / 6) * special.kv(5 / 6, x)
    return 0.17253 * (outer_scale / r0) ** (5 / 3) * (1 - correlation)


def airy(lag):
    """A perfect telescope's transfer function, at a lag in diameters."""
    return 2 / np.pi * (np.arccos(lag) - lag * np.sqrt(1 - lag**2))


def phases(air, timing, trials=1):
    """(step, y, x)"""
    return np.concatenate([p for t in range(trials) for p in air.phases(timing, stream(0, t))])


def contrast(period, pixel, axis="x", **options):
    """What is left of a plane wave of `period` arcsec in each frame."""
    places = pixel * np.arange(-60, 61)
    wave = np.cos(2 * np.pi * places / period) * np.ones((121, 1))
    coords = {"y": places, "x": places, "component": list("IQUV")}
    maps = (2 + (wave if axis == "x" else wave.T))[..., None] * [1, 0, 0, 0]
    scene = xr.DataArray(maps, coords, ("y", "x", "component"))
    seen = simulate(scene=scene, region="60:61,60:61", **SHORT | options)
    return seen["counts"].mean("beam").values.ravel() - 2


def test_the_closed_form_tends_to_frieds():
    assert von_karman(0.1, 0.1, 1e6) == pytest.approx(6.88, rel=0.01)


def test_the_phase_has_von_karmans_structure_function_on_both_axes():
    air = Turbulence(r0=0.2, pixel=(0.2, -0.3), wavelength_nm=500)
    phase = phases(air, Timing(0.1, 1, 1600))
    for axis, spacing in enumerate(air.spacing):
        along = np.moveaxis(phase, axis + 1, 0)
        for lag in (4, 12, len(along) - 1):
            squares = np.mean((along[lag:] - along[:-lag]) ** 2, axis=(0, 2))
            stretches = squares.reshape(40, -1).mean(axis=1) / von_karman(lag * spacing, 0.2)
            error = stretches.std() / math.sqrt(40)
            assert error < 0.05
            assert stretches.mean() == pytest.approx(1, abs=3 * error)


@pytest.mark.parametrize("axis", ["y", "x"])
def test_a_long_exposure_has_frieds_transfer_function(axis):
    slow = {"step_time": 0.1, "exposure_time": 2, "duration": 100, "aperture": 0.3}
    frames = contrast(2.0, 0.3, axis, wavelength_nm=900, **slow)
    lag, error = 900e-9 / (2.0 * ARCSEC), frames.std() / math.sqrt(len(frames))
    expected = airy(lag / 0.3) * np.exp(-von_karman(lag, 0.1 * (900 / 500) ** 1.2) / 2)
    assert error < 0.04 * expected
    assert frames.mean() == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize("period", [0.17, 0.3, 1.0])
def test_still_air_leaves_the_telescopes_own_transfer_function(period):
    with pytest.warns(UserWarning, match="in metres"):
        measured = contrast(period, 0.05, r0=1e4).mean()
    assert measured == pytest.approx(airy(617e-9 / (period * ARCSEC)), abs=0.01)


def test_fine_pixels_cost_no_more_than_those_that_resolve_the_telescope():
    finest, fine = (Turbulence(r0=0.1, pixel=(pixel, -pixel)) for pixel in (0.005, 0.06))
    assert finest.shape == fine.shape
    np.testing.assert_allclose(finest.psf_pixel, [0.0636, -0.0636], atol=1e-4)


def test_each_mode_takes_out_the_variance_that_noll_found():
    air = Turbulence(r0=0.1, pixel=(0.2, 0.2), wavelength_nm=500)
    y, x = (2 * (index - index.mean()) * air.spacing[0] for index in np.nonzero(air.pupil))
    phase = phases(air, Timing(0.1, 1, 500))[:, air.pupil].astype(float)
    basis = zernike_basis(y, x, 21).astype(float)
    for modes, variance in NOLL.items():
        left = phase - phase @ basis[:, :modes] @ basis[:, :modes].T
        assert np.mean(left**2) == pytest.approx(variance * 10 ** (5 / 3), rel=0.06)


def test_the_modes_are_in_nolls_order():
    y, x = (
        grid[np.hypot(*np.mgrid[-1:1:81j, -1:1:81j]) < 1] for grid in np.mgrid[-1:1:81j, -1:1:81j]
    )
    r2 = x**2 + y**2
    named = [1 + 0 * x, x, y, 2 * r2 - 1, x * y, x**2 - y**2, (3 * r2 - 2) * y, (3 * r2 - 2) * x]
    named += [y * (3 * x**2 - y**2), x * (x**2 - 3 * y**2), 6 * r2**2 - 6 * r2 + 1]
    overlap = zernike_basis(y, x, 11).T @ np.transpose(
        named / np.linalg.norm(named, axis=1)[:, None]
    )
    np.testing.assert_allclose(np.abs(overlap), np.eye(11), atol=0.03)


def test_adaptive_optics_subtracts_the_fit_of_two_milliseconds_before():
    timing, options = Timing(1e-3, 1, 12), {"r0": 0.1, "pixel": (0.2, 0.2)}
    air = Turbulence(**options)
    raw = phases(air, timing)[:, air.pupil]
    corrected = phases(Turbulence(**options, ao_modes=3), timing)[:, air.pupil]
    planes = np.column_stack([np.ones(raw.shape[1]), *np.nonzero(air.pupil)])
    fit = (planes @ np.linalg.lstsq(planes, raw.T)[0]).T
    np.testing.assert_allclose(corrected[2:], raw[2:] - fit[:-2], atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "cube", "ao_modes": 36}, {"dead_time": 2.5e-3, "slit": True}]
)
def test_the_counts_match_a_convolution_at_every_step(options):
    seen = simulate(**PATCH, **SHORT | options | {"r0": 0.3})
    air = Turbulence(r0=0.3, pixel=(PIXEL, PIXEL), ao_modes=options.get("ao_modes", 0))
    spreads = air.draw(Timing(1e-3, 10, 4), seed=0, trials=[0])[0]
    reach, maps = air.reach[0], sunspot(None, 0).stokes
    maps = maps[56 - reach : 68 + reach, 70 - reach : 80 + reach]
    windows = np.lib.stride_tricks.sliding_window_view(maps, air.shape, axis=(0, 1))
    light = np.einsum("yxkab,abs->yxsk", windows, spreads[::-1, ::-1], optimize=True)
    light = light[:, 5] if "slit" in options else light
    beams = np.einsum("...sk,sbk->...sb", light, both_beams(seen["modulation"].values))
    assert light.std(axis=-2).mean() > 1e-4
    counts = beams.reshape(*beams.shape[:-2], 4, 10, 2).mean(axis=-2)
    np.testing.assert_allclose(seen["counts"], counts, atol=1e-6)
    np.testing.assert_allclose(seen["true_stokes"], light.mean(axis=-2), atol=1e-6)


def test_true_motion_is_where_a_star_goes():
    star, places = np.full((81, 81, 4), [1e-9, 0, 0, 0]), np.arange(-40, 41)
    star[40, 40, 0] = 1
    coords = {"y": -0.2 * places, "x": 0.25 * places, "component": list("IQUV")}
    scene = xr.DataArray(star, coords, ("y", "x", "component"))
    seen = simulate(scene=scene, **SHORT | {"scheme": "khz_camera"})
    image = seen["counts"].mean("beam")
    for axis in "yx":
        centroid = (image * image[axis]).sum(["y", "x"]) / image.sum(["y", "x"])
        assert np.abs(centroid).max() > 0.03
        np.testing.assert_allclose(centroid, seen["true_motion"].sel(axis=axis), atol=1e-4)


def test_a_draw_serves_a_scene_that_was_resampled():
    air = Turbulence(r0=0.2, pixel=(0.2, 0.2), ao_modes=10)
    motion, rows = air.draw(Timing(1e-3, 5, 2), seed=1, trials=[0]), np.ones((2, 5, 2, 4))
    fine = ndimage.gaussian_filter(stream(0).random((200, 200, 4)), (6, 6, 0))
    scenes = [
        Scene(fine[::2, ::2], (0.2, 0.2), (slice(45, 55),) * 2),
        Scene(fine, (0.1, 0.1), (slice(90, 110),) * 2),
    ]
    coarse, resampled = (air.light(scene).expose(motion, rows).signal for scene in scenes)
    np.testing.assert_allclose(resampled[:, ::2, ::2], coarse, atol=1e-3 * coarse.std())


def test_the_command_gives_what_python_does_and_a_trial_needs_no_others(tmp_path):
    words = "--scene sunspot --region 56:68,70:80 --wavelength-index 0 --duration 0.04 --snr inf"
    words += " --scheme four_state --r0 0.1 --aperture 0.7 --ao-modes 1e1 --wavelength-nm 854"
    assert main(["simulate", *words.split(), "-o", str(tmp_path / "air.nc")]) == 0
    written = read_observation(tmp_path / "air.nc")
    both = simulate(**PATCH, **SHORT, aperture=0.7, ao_modes=10, wavelength_nm=854, trials=2)
    np.testing.assert_array_equal(written["counts"], both["counts"][0])
    assert not np.allclose(*both["counts"], atol=1e-4)
    stated = {"r0": 0.1, "aperture": 0.7, "ao_modes": 10, "wavelength_nm": 854}
    assert stated.items() <= written.attrs.items()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({name: 0.1}, f"r0 or {name}") for name in ("motion", "psf", "blur", "local_motion")],
        ({"seeing": "mine.csv"}, "r0 or seeing"),
        ({"periodic": True}, "r0 or periodic"),
        ({"scene": None, "region": None, "wavelength_index": None}, "r0 needs a scene"),
        ({"r0": None, "ao_modes": 0}, "ao_modes needs r0"),
        *[({"r0": value}, "r0 must be") for value in (0, -1, math.nan, math.inf, "0.1", 1e-300)],
        *[({"ao_modes": value}, "ao_modes must be") for value in (-1, 2.5, True)],
        ({"ao_modes": 10**9}, "ao_modes: .* past the limit"),
        ({"wavelength_nm": 0.617}, "wavelength_nm must be from 100"),
        ({"aperture": 100}, "aperture must be from"),
        ({"aperture": 39}, "across the pupil"),
        ({"r0": 0.002}, "the seeing reaches"),
        ({"duration": 500}, "shorter duration"),
        ({"aperture": 8, "duration": 60}, "pupil's samples"),
        ({"duration": 4e3, "step_time": 10, "exposure_time": 10}, "air that blows past"),
    ],
)
def test_bad_turbulence_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**PATCH | SHORT | options)


def test_a_long_step_sees_the_mean_of_the_short_ones_in_it():
    air = Turbulence(r0=0.1, aperture=0.3, pixel=(0.2, 0.2), ao_modes=10)
    long, short = (air.draw(Timing(0.04 / n, n, 3), seed=0, trials=[0]) for n in (1, 8))
    np.testing.assert_allclose(long, short.reshape(*long.shape, 8).mean(axis=-1), atol=1e-7)
