"""With no options, `demodulate` does as well as the best method, and as the textbook."""

import numpy as np
import pytest
import xarray as xr
from measures import coverage

from subnyquist import demodulate, polarization, simulate
from subnyquist.demodulators.flags import Flag

DEGREES = np.array([0.05, -0.03])
PENUMBRA = {"scene": "sunspot", "region": "penumbra", "scheme": "four_state", "snr": 1e4}


def stars(positions, clouds=0.0, photons=1e6, gain=1.05, trials=600):
    """Photon counts behind a half-wave plate that steps by 22.5°, under changing transparency."""
    rng, angle = np.random.default_rng(0), np.radians(90 * np.arange(positions))
    rows = np.column_stack([np.ones(positions), np.cos(angle), np.sin(angle)])
    light = photons * np.exp(clouds * rng.standard_normal((trials, positions)))
    signal = rows[:, 1:] @ DEGREES
    counts = rng.poisson(np.stack([gain * light * (1 + signal), light * (1 - signal)], -1))
    dims = ("trial", "exposure", "beam")
    variables = {"counts": (dims, counts.astype(float)), "counts_error": (dims, np.sqrt(counts))}
    variables |= {"modulation": (("step", "component"), rows), "step_time": 30.0}
    return xr.Dataset(variables, {"component": list("IQU")})


@pytest.mark.parametrize("clouds", [0, 0.2])
@pytest.mark.parametrize("positions", [4, 8, 16])
def test_a_star_is_measured_as_well_as_by_the_double_ratio(positions, clouds):
    seen = stars(positions, clouds)
    half_logarithm = np.log(seen["counts"][..., 0] / seen["counts"][..., 1]).values / 2
    double_ratio = np.linalg.lstsq(seen["modulation"].values, half_logarithm.T)[0][1:].T

    result = demodulate(seen)
    stokes, bars = result["stokes"].values, result["stokes_error"].values
    error, bar = stokes[:, 1:] / stokes[:, :1] - DEGREES, bars[:, 1:] / stokes[:, :1]
    assert result["usable"].mean() > 0.99
    assert np.sqrt(np.mean(error**2) / np.mean((double_ratio - DEGREES) ** 2)) < 1.2
    assert np.mean(np.abs(error) > 4 * bar) < 0.005
    # One cycle cannot tell a cloud from seeing, so its errors allow for both.
    assert 0.6 < np.mean(np.abs(error) < bar) <= (1 if positions == 4 and clouds else 0.85)
    assert result["gain_ratio"].median() == pytest.approx(1.05, abs=1e-3)


def test_one_cycle_of_four_states_is_solved_exactly_whatever_the_gain_and_the_clouds():
    seen = simulate(scheme="four_state", duration=0.04, beta=[0] * 4, snr=np.inf)
    seen["counts"] = seen["counts"] * np.outer([0.7, 1.3, 1.1, 0.9], [1.2, 0.8])
    result = demodulate(seen.assign(counts_error=1e-6))
    np.testing.assert_allclose(result["stokes"], seen["true_stokes"], rtol=1e-4)
    assert result["usable"] == 1


@pytest.mark.parametrize("exposures", [4, 8])
def test_a_lone_pixels_errors_allow_for_seeing_that_it_cannot_measure(exposures):
    options = {"scheme": "four_state", "snr": 1e4, "axes": 2, "periodic": False}
    seen = simulate(duration=exposures / 100, trials=400, **options)
    assert coverage(demodulate(seen), seen) > 0.68


def test_gains_too_small_to_be_sure_of_leave_no_pixel_silently_wrong():
    seen = simulate(scheme="four_state", axes=2, snr=1e4, periodic=False, trials=300)
    gain = 1e-3 * np.random.default_rng(0).standard_normal((300, 1, 1)) * [1, -1]
    result = demodulate(seen.assign(counts=seen["counts"] * (1 + gain)))
    deviation = abs(result["stokes"] - seen["true_stokes"]) / result["stokes_error"]
    assert (deviation[:, 1:] > 4).any("component").mean() < 0.01


@pytest.fixture(scope="module")
def cube():
    return simulate(duration=0.16, wavelength_index=[0, 1], **PENUMBRA)


def test_an_image_shares_its_seeing(cube):
    image = cube.isel(wavelength=0)
    xr.testing.assert_identical(demodulate(image), demodulate(image, "shared"))


@pytest.mark.parametrize(
    ("select", "options", "method", "dims"),
    [
        (lambda cube: cube, {}, "shared", "y x"),
        (lambda cube: cube.isel(x=0), {}, "shared", "y wavelength"),
        (lambda cube: cube.isel(x=0).rename(wavelength="time"), {}, "shared", "y"),
        (lambda cube: cube.isel(x=0).rename(y="trial"), {}, "gaussian", None),
        (lambda cube: cube.isel(wavelength=0), {"bin": 8}, "gaussian", None),
        (lambda cube: cube.isel(x=0), {"window": 0.08}, "shared", "y wavelength"),
        (lambda cube: cube.isel(x=0), {"keep_seeing": True}, "gaussian", None),
        (lambda cube: cube.isel(x=0), {"share": "y"}, "shared", "y"),
    ],
)
def test_the_result_names_what_was_chosen(cube, select, options, method, dims):
    result = demodulate(select(cube), **options)
    assert (result.attrs["method"], result.attrs.get("shared_dims")) == (method, dims)


@pytest.mark.parametrize("copies", [1, 40])
def test_frames_that_the_camera_repeated_are_left_out(copies):
    seen = simulate(scheme="four_state", trials=3)
    lacking = seen.copy(deep=True)
    lacking["counts"][:, 60 : 60 + copies] = np.nan
    seen["counts"][:, 60 : 60 + copies] = seen["counts"].values[:, 59:60]
    xr.testing.assert_allclose(demodulate(seen), demodulate(lacking))


@pytest.mark.parametrize("photons", [0.5, 3, 100])
def test_faint_counts_that_repeat_or_are_zero_are_no_fault(photons):
    seen = stars(400, photons=photons, gain=1, trials=100).drop_vars("counts_error")
    result = demodulate(seen)
    assert result["stokes"][:, 0].mean() == pytest.approx(photons, rel=0.02)
    assert (result["flag"] & Flag.MISSING_FRAMES > 0).mean() <= 0.01
    assert result["usable"].mean() >= 0.95


def test_a_hit_in_every_frame_of_a_bin_costs_only_those_values():
    seen = stars(16, photons=5000, gain=1, trials=16 * 1600).coarsen(trial=160)
    seen, rng = seen.construct(trial=("y", "x")).copy(deep=True), np.random.default_rng(1)
    y, x, frame = np.mgrid[0:160:8, 0:160:8, 0:16].reshape(3, -1)
    seen["counts"].values[
        y + rng.integers(8, size=len(y)), x + rng.integers(8, size=len(y)), frame, 0
    ] += 2e4
    result = demodulate(seen, bin=8)
    error = (result["stokes"][..., 1:] - 5000 * DEGREES) / result["stokes_error"][..., 1:]
    assert result["usable"].mean() > 0.99
    assert 0.6 < (abs(error) < 1).mean() < 0.8


def star_under(rows, size=32):
    """Counts (y, x, exposure, beam) of a still star on a faint sky, and its Stokes maps."""
    y, x = np.indices((size, size)) - size / 2
    star = 2.5e4 * np.exp(-(y**2 + x**2) / 12)
    stokes = star[..., None] * [1, 0.03, -0.02, 0] + [100, 0, 0, 0]
    light = np.stack([stokes @ rows.T, stokes @ (rows * [1, -1, -1, -1]).T], axis=-1)
    dims = ("y", "x", "exposure", "beam")
    variables = {
        "counts": (dims, np.random.default_rng(0).poisson(light)),
        "counts_error": (dims, light**0.5),
        "modulation": (("step", "component"), rows),
        "step_time": 10.0,
    }
    return xr.Dataset(variables), stokes


@pytest.mark.parametrize("positions", [4, 5, 8])
def test_a_quarter_wave_plate_that_hardly_shows_the_gains_gets_honest_errors(positions):
    angle = np.radians(45 * np.arange(positions))  # twice the plate's
    cos, sin = np.cos(angle), np.sin(angle)
    seen, stokes = star_under(np.column_stack([np.ones(positions), cos**2, cos * sin, -sin]))
    result = demodulate(seen)
    pulls = ((result["stokes"] - stokes) / result["stokes_error"]).values
    assert np.sqrt(np.mean(pulls**2)) < 1.5
    assert np.mean(result["flag"] & Flag.GAIN_FITTED > 0) < 0.005


def test_a_hit_in_one_of_eight_rows_widens_the_errors():
    random = np.random.default_rng(0)
    angle = np.pi / 2 * np.arange(8)
    rows = np.column_stack([np.ones(8), np.cos(angle), np.sin(angle)])
    signal = rows[:, 1:] @ [0.03, -0.02]
    light = random.normal(1e6, 1e4, (200, 8, 1)) * np.column_stack([1 + signal, 1 - signal])
    counts = random.normal(light, 1e3)
    counts[np.arange(200), random.integers(8, size=200), 0] += 2e5
    variables = {
        "counts": (("trial", "exposure", "beam"), counts),
        "counts_error": 1e3,
        "modulation": (("step", "component"), rows),
        "step_time": 10.0,
    }
    found = polarization(demodulate(xr.Dataset(variables)))
    assert np.mean((abs(found["q"] - 0.03) > 4 * found["q_error"]) & found["usable"]) <= 0.02


@pytest.mark.parametrize(("rows", "most"), [(8, 0.02), (16, 0.01), (32, 0.002)])
def test_a_short_table_with_no_errors_has_honest_errors_with_long_tails(rows, most):
    """The noise is estimated from a few residuals, so the deviations follow Student's t."""
    angles = np.radians(90 * np.arange(rows))
    modulation = np.column_stack([np.ones(rows), np.cos(angles), np.sin(angles)])
    truth = 1e5 * np.array([1, 0.05, -0.03])
    light = np.column_stack([modulation @ truth, modulation @ (truth * [1, -1, -1])])
    counts = np.random.default_rng(0).poisson(light, (4000, rows, 2))
    seen = xr.Dataset(
        {
            "counts": (("trial", "exposure", "beam"), counts),
            "modulation": (("step", "component"), modulation, {"logged": "with each frame"}),
            "step_time": 30.0,
        }
    )
    result = demodulate(seen)
    sigmas = abs((result["stokes"] - truth) / result["stokes_error"]).values[:, 1:]
    beyond = np.mean(sigmas.max(axis=1) > 4)
    print(f"{np.mean(sigmas < 1):.1%} within 1σ, {beyond:.2%} beyond 4σ")  # docs/limits.md
    assert np.mean(sigmas < 1) == pytest.approx(0.683, abs=0.02)
    assert beyond < most
