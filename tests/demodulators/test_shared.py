"""The shared method's accuracy and honesty. benchmarks/shared.py has the full table."""

import numpy as np
import pytest
import scene_cases as cases
import xarray as xr
from real_frames import sst_observation
from scene_cases import observe, score

from subnyquist import demodulate
from subnyquist.core import shifts
from subnyquist.demodulators.flags import Flag


@pytest.fixture(scope="module")
def standard():
    return [observe(seed) for seed in range(3)]


@pytest.fixture(scope="module")
def flawless(standard):
    return score(standard[:1])


def assert_sound(found, ratio):
    """Each `ratio` lies about 5% above what is measured."""
    assert found.ratio < ratio
    assert 0.63 < found.coverage < 0.73
    assert found.beyond < 0.004 and found.usable > 0.99 and found.shared > 0.99


def test_a_real_sunspot_nears_the_photon_floor(shared):
    place = {"scene": shared("sunspot_scene.nc"), "region": "106:138,206:238"}
    seen = [observe(seed, place) for seed in range(4)]
    assert_sound(score(seen), 1.3)
    assert score(seen[:2], "linear").ratio > 10


@pytest.mark.parametrize(
    ("settings", "ratio"),
    [
        ({}, 1.32),
        ({"scheme": "flc_independent", "dwell": 10}, 1.38),
        ({"scheme": "flc_uniform"}, 3.35),
        ({"slit": True, "region": None}, 1.45),
        ({"modulation": cases.unequal_beams()}, 1.49),
        ({"noise": "photon"}, 1.32),
        ({"modulation": np.array([[1, 1, 0], [1, 0, 1], [1, -1, 0], [1, 0, -1]])}, 1.06),
        ({"duration": 2.5}, 1.3),
    ],
    ids=["cycle", "held", "paper", "slit", "unequal", "photon", "iqu", "long"],
)
def test_schemes_and_instruments(settings, ratio):
    assert_sound(score([observe(seed, **settings) for seed in range(2)]), ratio)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda seen: seen.drop_vars("counts_error"),
        lambda seen: cases.with_flat_errors(seen, 0.01),
        lambda seen: cases.with_flat_errors(seen, 0.002),
        lambda seen: cases.with_gaps(seen, 0.02),
        lambda seen: cases.with_hits(seen, 60),
        lambda seen: cases.with_hits(seen, -3000),
    ],
    ids=["unknown noise", "flat 1%", "flat 0.2%", "gaps", "small hits", "large hits"],
)
def test_flaws_cost_little(standard, flawless, spoil):
    assert_sound(score([spoil(standard[0])]), 1.05 * flawless.ratio)


@pytest.mark.parametrize(
    ("place", "motion", "electrons", "flat"),
    [
        ({"region": "umbra"}, 0.1, 5e7, 0.01),
        ({"region": "granulation"}, 0.1, 5e7, 0.01),
        (cases.drawn_scene("limb"), 0.2, 1e6, 0),
        (cases.drawn_scene("stars"), 0.2, 3e5, 0),
    ],
    ids=["umbra", "quiet Sun", "limb", "stars"],
)
def test_other_scenes_with_each_frames_photon_errors(place, motion, electrons, flat):
    noiseless = observe(0, cases.BUILT_IN | place, motion=motion, snr=np.inf)
    seen = cases.with_flat_errors(cases.with_photons(noiseless, electrons), flat)
    result = demodulate(seen, "shared")
    error = (result["stokes"] - seen["true_stokes"]).values
    sigmas = np.abs(error) / result["stokes_error"].values
    ideal = np.sqrt(seen["counts"].mean(["exposure", "beam"]).values / 100)[..., None]
    assert np.sqrt(np.mean((error[..., 1:] / ideal) ** 2)) < 1.5
    assert 0.62 < np.mean(sigmas[..., 0] < 1) < 0.76 and 0.62 < np.mean(sigmas[..., 1:] < 1) < 0.76
    assert np.mean(sigmas.max(axis=-1) > 4) < 0.005 and result["usable"].mean() > 0.99
    assert np.mean(result["flag"] & (Flag.OUTLIERS | Flag.NOT_SHARED) > 0) < 0.01


def test_flat_errors_cost_nothing_in_a_real_umbra(shared):
    seen = observe(0, {"scene": shared("sunspot_scene.nc"), "region": "76:108,136:168"})
    assert_sound(score([cases.with_flat_errors(seen, 0.01)]), 1.38)


def test_intensity_and_gains_are_recovered(standard):
    seen = cases.with_gaps(standard[0], 0.02)
    seen["counts"] *= [1.01, 0.99]
    result = demodulate(seen, "shared")
    sigmas = ((result["stokes"] - seen["true_stokes"]) / result["stokes_error"]).sel(component="I")
    assert sigmas.std() == pytest.approx(1, abs=0.15) and abs(sigmas.mean()) < 0.2
    np.testing.assert_allclose(result["gain_ratio"], 1.01 / 0.99, atol=3e-4)
    assert (result["flag"] & Flag.GAIN_FITTED).all()


def test_outliers_are_flagged_and_can_be_kept(standard):
    seen = cases.with_hits(standard[0], 100)
    assert (demodulate(seen, "shared")["flag"] & Flag.OUTLIERS > 0).mean() > 0.95
    kept = demodulate(seen, "shared", reject_outliers=False)
    assert not (kept["flag"] & Flag.OUTLIERS).any()


@pytest.mark.parametrize("factor", [1.01, 1.1])
def test_a_frame_that_is_spoilt_in_every_pixel_is_left_out(standard, factor):
    seen = standard[0].copy(deep=True)
    seen["counts"][..., 30, 0] *= factor
    found = score([seen])
    assert found.ratio < 2.5 and found.coverage > 0.6


def test_frames_that_every_pixel_lacks_widen_the_errors(standard):
    seen = [
        each.assign(counts=each["counts"].where(each["exposure"] % 37 != 5)) for each in standard
    ]
    found = score(seen)
    assert 0.6 < found.coverage < 0.85 and found.beyond < 0.01 and found.shared == 1


def test_a_gap_of_nearly_a_whole_segment_leaves_the_errors_honest():
    seen = observe(duration=3.0, region="56:64,80:88")
    seen["counts"].values[:, :, :95] = np.nan
    found = score([seen])
    assert found.usable > 0.9 and found.silent < 0.03


def test_a_short_burst_of_one_spectrum_has_honest_errors():
    """The spectrum is smooth, which says nothing of the image that the seeing moves across it."""
    profile = xr.DataArray(1 - 0.7 * np.exp(-(np.linspace(-3, 3, 40) ** 2)), dims="wavelength")
    image = observe(duration=0.04, snr=np.inf, region="56:64,80:88")
    image = image.drop_vars("wavelength", errors="ignore")
    counts = profile * image["counts"]
    cube = image.assign(
        counts=counts + np.random.default_rng(0).normal(0, 1e-4, counts.shape),
        counts_error=1e-4,
        true_stokes=profile * image["true_stokes"],
    )
    spectra = [cube.isel(y=place, x=place) for place in range(8)]
    found = score(spectra, "auto")
    assert found.usable == 1 and found.coverage > 0.6 and found.silent < 0.03


def test_misaligned_beams_and_understated_errors_stay_honest(standard):
    moved = standard[0].copy(deep=True)
    moved["counts"][..., 1] = shifts.move(moved["counts"].values[..., 1], (0.05, 0))
    truth = moved["true_stokes"]
    moved["true_stokes"] = (truth + shifts.move(truth.values, (0.05, 0))) / 2
    assert score([moved]).silent < 0.03
    understated = standard[0].assign(counts_error=standard[0]["counts_error"] / 3)
    found = score([understated])
    assert 0.6 < found.coverage < 0.76 and found.usable == 0


def test_saturation_and_a_lost_frame_are_not_silent(standard):
    seen = standard[0].isel(y=slice(16), x=slice(16))
    level = seen["counts"].quantile(0.97).item()
    clipped = seen.assign(counts=seen["counts"].clip(max=level))
    found, hit = (
        score([clipped], saturation=level),
        (seen["counts"] >= level).any(["exposure", "beam"]),
    )
    assert found.silent < 0.02
    assert demodulate(clipped, "shared", saturation=level)["usable"].where(~hit).mean() > 0.99
    late = seen["counts"].isel(exposure=[*range(40), *range(41, 100), 96])
    assert score([seen.assign(counts=late)]).silent < 0.02


def test_under_local_motion_small_patches_help_and_leave_no_seams():
    seen = observe(motion=0, local_motion=0.1, scheme="four_state", step_time=1e-2)
    seen = seen.isel(y=slice(26), x=slice(26))  # too few pixels for neighbours to help
    result = demodulate(seen, "shared", patch=10)
    assert result["patch_pixels"].max() == 100
    found = score([seen], patch=10)
    assert found.ratio < 0.7 * score([seen]).ratio and 0.6 < found.coverage < 0.8
    assert found.beyond < 0.02 and found.usable > 0.99
    error = (result["stokes"] - seen["true_stokes"])[..., 1:] / result["stokes_error"][..., 1:]
    for dim in ("y", "x"):
        steps = np.sqrt((error.diff(dim) ** 2).mean([d for d in error.dims if d != dim]))
        # The scene makes some rows rougher than others. A seam is one step above both beside it.
        assert (steps[1:-1].values < 1.2 * np.maximum(steps[:-2].values, steps[2:].values)).all()


def test_a_few_pixels_fall_back_and_say_so(standard):
    few = standard[0].isel(y=slice(3), x=slice(3))
    result = demodulate(few, "shared")
    assert (result["flag"] & Flag.NOT_SHARED).all() and not result["patch_pixels"].any()
    assert result.attrs["shared_dims"] == "none"
    np.testing.assert_allclose(result["stokes"], demodulate(few)["stokes"], atol=1e-9)
    assert score([each.isel(y=slice(6), x=slice(6)) for each in standard]).beyond < 0.03


def test_pixels_that_share_nothing_fall_back():
    found = score([cases.unshared()])
    assert found.shared == 0 and found.beyond < 0.03 and found.ratio < 1.5


def test_motion_that_no_sum_shows_is_not_trusted_away():
    found = score([cases.hidden_motion(seed, pixels=40) for seed in range(4)])
    assert found.beyond < 0.03 and found.coverage > 0.55


def test_dead_and_broken_pixels_leave_the_others_alone(standard):
    seen = standard[0].copy(deep=True)
    seen["counts"][:4] = np.nan
    seen["counts"][9, 9] = 0
    seen["counts"][20, 20, :45] = np.nan
    result = demodulate(seen, "shared")
    assert (result["flag"] & Flag.NO_SOLUTION > 0).sum() == 4 * 32 + 1
    assert np.argwhere(result["flag"].values & Flag.NOT_SHARED).tolist() == [[20, 20]]
    seen["counts"][20, 20] = np.nan
    assert_sound(score([seen]), 1.36)


def test_noiseless_and_motionless_scenes_are_solved():
    for settings in ({"snr": np.inf}, {"snr": np.inf, "motion": 0, "blur": 0}):
        assert score([observe(**settings)]).ratio < 1
    assert_sound(score([observe(motion=0, blur=0)]), 1.27)


def test_real_frames(shared):
    seen = sst_observation(shared("sst_burst.nc"))
    found = score([seen])
    assert found.beyond < 0.03 and found.ratio < 0.6 * score([seen], "linear").ratio
    assert (demodulate(seen, "shared")["flag"] == 0).mean() > 0.85


def test_the_first_guess_at_the_gain_leaves_no_trace_in_i():
    """The paper's states are not balanced, so an error in g passes into the mean half-sum."""
    seen = observe(scheme="flc_uniform")
    result = demodulate(seen)
    sigmas = ((result["stokes"] - seen["true_stokes"]) / result["stokes_error"]).sel(component="I")
    assert np.sqrt(np.mean(sigmas**2)) == pytest.approx(1, abs=0.1)


def test_a_long_series_is_not_flagged_for_a_slight_excess_of_chi_squared():
    place = {"scene": "sunspot", "region": "56:68,78:90"}
    seen = observe(place=place, noise="photon", exposure_time=0.025, step_time=0.025, duration=100)
    seen["counts_error"] /= 1.06
    figures = score([seen])
    assert figures.usable > 0.99
    assert figures.silent < 0.01
