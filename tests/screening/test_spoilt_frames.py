"""Spoilt frames are left out or make the pixel unusable, and sound frames are left alone."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from measures import coverage, deviations, errors
from real_frames import sst_observation

from subnyquist import InputError, demodulate, simulate
from subnyquist.demodulators import outliers
from subnyquist.demodulators.channels import Batch, Channels
from subnyquist.demodulators.faults import FALSE_ALARM
from subnyquist.demodulators.flags import PRECEDENCE, Flag, keep_causes
from subnyquist.observation.dataset import check
from subnyquist.screening import sequence
from subnyquist.screening.hypotheses import Stretch, plain_chi2, stretches
from subnyquist.screening.saturation import clipped_values

stated_or_not = pytest.mark.parametrize("stated", [True, False])
SCENE = {"scene": "sunspot", "region": "56:72,56:72", "wavelength_index": 0, "trials": None}


@cache
def rows_of(scheme, frames=100):
    if scheme == "random_held":  # without the cost of a Markov chain
        states = np.random.default_rng(0).normal(size=(frames, 3))
        states /= np.linalg.norm(states, axis=1, keepdims=True)
        return np.repeat(np.column_stack([np.ones(frames), states]), 10, axis=0)
    return simulate(scheme=scheme, duration=frames / 100)["modulation"].values


def observe(scheme="four_state", frames=100, stated=True, rows=None, **settings):
    rows = rows_of(scheme, frames) if rows is None else rows
    settings = {"trials": 40, "periodic": False, **settings}
    seen = simulate(modulation=rows, duration=frames / 100, **settings)
    return seen if stated else seen.drop_vars("counts_error")


def somewhere(seen):
    """A random frame and beam of each pixel."""
    trials, frames, _ = seen["counts"].shape
    rng = np.random.default_rng(0)
    return np.arange(trials), rng.integers(frames, size=trials), rng.integers(2, size=trials)


def share(result, bit):
    return float((result["flag"] & bit > 0).mean())


def harmed(result):
    """The share of the pixels that lost a frame, or their `usable`."""
    return float(((result["flag"] & Flag.OUTLIERS > 0) | (result["usable"] == 0)).mean())


def rms(result, seen):
    return np.sqrt(np.mean(errors(result, seen)[:, 1:] ** 2))


def slipped(scheme, slip, place=40, frames=100):
    """The rows that the frames really saw."""
    time = np.arange(frames)
    rows = rows_of(scheme, frames).reshape(frames, -1, 4)
    further = rows_of(scheme, frames + 2).reshape(frames + 2, -1, 4)[frames:]
    return np.vstack([rows, further])[time + slip * (time >= place)].reshape(-1, 4)


def stating(seen, rows):
    seen = seen.drop_dims("step").drop_vars("exposure_time")
    return seen.assign(modulation=(("step", "component"), rows))


@stated_or_not
@pytest.mark.parametrize(
    ("scheme", "frames"), [("flc_uniform", 100), ("four_state", 16), ("four_state", 300)]
)
def test_one_wrong_value_of_any_size_is_left_out(scheme, frames, stated):
    seen = observe(scheme, frames, stated)
    clean = demodulate(seen)
    assert share(clean, Flag.OUTLIERS) <= 0.05
    seen["counts"].values[somewhere(seen)] += np.resize([0.1, -0.2, 1, -999, 1e30], 40)
    result = demodulate(seen)
    assert share(result, Flag.OUTLIERS) == 1
    assert result["usable"].mean() >= clean["usable"].mean() - 0.05
    seen["counts"].values[somewhere(seen)] = np.nan
    assert rms(result, seen) < 1.05 * rms(demodulate(seen), seen)
    assert frames < 100 or rms(result, seen) < 1.3 * rms(clean, seen)


@pytest.mark.parametrize("frames", [16, 100])
@pytest.mark.parametrize("sentinel", [-0.0999, -999.0, 99999.0])
def test_a_sentinel_in_both_beams_is_a_missing_frame(frames, sentinel):
    seen = observe(frames=frames, snr=100, trials=20)
    frame = somewhere(seen)[:2]
    seen["counts"].values[frame] = np.nan
    expected = demodulate(seen, "linear")
    seen["counts"].values[frame] = sentinel
    result = demodulate(seen, "linear")
    xr.testing.assert_allclose(result["stokes"], expected["stokes"])
    assert (share(result, Flag.OUTLIERS), share(result, Flag.SATURATED)) == (1, 0)


def test_outliers_do_not_hide_one_another():
    seen = observe(stated=False, trials=10)
    seen["counts"][:, [5, 30, 31, 64, 99], 0] += 0.05
    result = demodulate(seen)
    seen["counts"][:, [5, 30, 31, 64, 99]] = np.nan
    xr.testing.assert_allclose(result["stokes"], demodulate(seen)["stokes"], atol=1e-6)


def test_an_outlier_shows_through_a_second_axis():
    seen = observe(axes=2, trials=20)
    seen["counts"].values[somewhere(seen)] += 0.3
    result = demodulate(seen)
    assert share(result, Flag.OUTLIERS) == 1
    assert deviations(result, seen)[:, 1:].max() < 4


def test_rejection_is_an_option_and_is_off_in_the_papers_method():
    seen = observe(trials=2)
    seen["counts"][:, 50, 0] += 5
    assert share(demodulate(seen, reject_outliers=False), Flag.OUTLIERS) == 0
    assert share(demodulate(seen, "sparse", iterations=10), Flag.OUTLIERS) == 0
    asked = demodulate(seen, "sparse", iterations=10, reject_outliers=True)
    assert share(asked, Flag.OUTLIERS) == 1


@pytest.mark.parametrize("source", ["keck_tip_tilt.csv", "keck_ao_residual.csv", "sst_burst.nc"])
def test_real_seeing_is_no_fault(shared, source):
    if source.endswith(".nc"):
        seen = sst_observation(shared(source)).isel(y=slice(None, None, 2), x=slice(None, None, 2))
    else:
        seen = observe(seeing=shared(source), axes=2, snr=1e4, trials=50)
    result = demodulate(seen)
    assert share(result, Flag.OUTLIERS | Flag.SATURATED | Flag.OUT_OF_STEP) < 0.01


@pytest.mark.parametrize("scheme", ["four_state", "random_held"])
def test_a_scene_under_adaptive_optics_is_no_fault(shared, scheme):
    part = {"scene": shared("sunspot_scene.nc"), "region": "106:122,206:222", "wavelength_index": 0}
    motion = {"seeing": shared("keck_ao_residual.csv"), "motion": 0.1}
    seen = observe(scheme, **part, **motion, snr=1e4, trials=8)
    assert harmed(demodulate(seen.isel(y=slice(0, None, 3), x=slice(0, None, 3)))) < 0.01


@stated_or_not
def test_a_moving_star_is_no_fault(stated):
    y, x = np.mgrid[-16:16, -16:16]
    light = np.exp(-(x**2 + y**2) / 4)[..., None] * [1, 0.03, 0.01, -0.02] + [3e-4, 0, 0, 0]
    axes = {"y": 0.18 * y[:, 0], "x": 0.18 * x[0], "component": list("IQUV")}
    scene = xr.Dataset({"stokes": (("y", "x", "component"), 2e5 * light)}, axes)
    seen = observe(scene=scene, region="8:24,8:24", motion=0.2, psf=0.3, snr=1e9, trials=None)
    seen["counts"].values[:] = np.random.default_rng(0).poisson(seen["counts"].clip(0))
    seen["counts_error"] = np.sqrt(seen["counts"].clip(1))
    assert (seen["counts"].max("exposure") > 10 * seen["counts"].median("exposure")).any()
    assert harmed(demodulate(seen if stated else seen.drop_vars("counts_error"))) < 0.01


def test_least_squares_keeps_every_sound_frame():
    seen = observe("flc_uniform", trials=300, snr=1e4)
    kept = demodulate(seen, "linear", reject_outliers=False)
    xr.testing.assert_identical(demodulate(seen, "linear"), kept)


@pytest.mark.parametrize("method", ["gaussian", "linear"])
@pytest.mark.parametrize("told", ["type", "attribute", "option", "infinity", "ties", "one beam"])
def test_saturation(method, told):
    seen = observe(trials=8, stated=False)
    counts = seen["counts"] / seen["counts"].max(("exposure", "beam"))
    counts = counts * xr.DataArray([66_000, 50_000] * 4, dims="trial")
    options = {"saturation": 65_535} if told == "option" else {}
    if told == "type":
        counts = counts.clip(0, 65_535).astype(np.uint16)
    elif told == "attribute":
        counts.attrs["saturation"] = 65_535
    elif told == "infinity":
        counts = counts.where(counts < 65_535, np.inf)
    elif told == "ties":
        counts = counts.clip(max=55_000).round()
    elif told == "one beam":
        counts[..., 1] = counts[..., 1].clip(max=52_000)
    result = demodulate(seen.assign(counts=counts), method, **options)
    assert (result["flag"][::2] == Flag.SATURATED).all()
    assert not result["usable"][::2].any()
    assert share(result.isel(trial=slice(1, None, 2)), Flag.SATURATED) == 0


def test_a_cosmic_ray_that_saturates_is_only_an_outlier():
    seen = observe(trials=4, stated=False)
    seen["counts"] = (1e4 * seen["counts"]).astype(np.uint16)
    seen["counts"][:, 17, 1] = 65_535
    assert (demodulate(seen)["flag"] == Flag.OUTLIERS).all()


@pytest.mark.parametrize("electrons", [3, 30, 3000])
def test_whole_counts_are_neither_clipped_nor_outlying(electrons):
    seen = observe(trials=300, stated=False)
    seen["counts"].values[:] = np.random.default_rng(0).poisson(electrons, seen["counts"].shape)
    result = demodulate(seen, "linear")
    short = demodulate(seen.isel(exposure=slice(16), step=slice(160)), "linear")
    assert share(short, Flag.SATURATED | Flag.OUT_OF_STEP) < 0.01
    assert share(result, Flag.SATURATED | Flag.OUTLIERS | Flag.OUT_OF_STEP) < 0.01


@pytest.mark.parametrize("level", [np.inf, 65_535])
@pytest.mark.parametrize("scatter", [300, 1500])
def test_whole_counts_under_a_dark_and_a_flat_may_tie_at_the_top(level, scatter):
    rng, pixels = np.random.default_rng(0), (100_000, 1, 2)
    raw = np.rint(rng.normal(2e4, scatter, (100_000, 25, 2)))
    counts = ((raw - rng.normal(1000, 10, pixels)) / rng.normal(1, 0.02, pixels)).astype("f4")
    top = np.sort(counts, axis=1)
    assert np.sum(top[:, -1] == top[:, -2]) > 100
    assert not clipped_values(counts.astype(float), counts[..., 0] > 0, level).any()


@pytest.mark.parametrize(("scheme", "frames"), [("four_state", 12), ("iqu", 8)])
def test_the_shortest_series_can_spare_a_frame(scheme, frames):
    angles = np.arange(frames) * np.pi / 2
    plate = np.column_stack([np.ones(frames), np.cos(angles), np.sin(angles)])
    rows = np.repeat(plate, 10, axis=0) if scheme == "iqu" else rows_of("four_state", frames)
    seen = observe(frames=frames, rows=rows, trials=200, beta=(0.01, 0.1, 0.1, 0.1))
    seen["counts"].values[somewhere(seen)] += 5
    result = demodulate(seen)
    assert (result["flag"] & (Flag.OUTLIERS | Flag.NO_SOLUTION) == Flag.OUTLIERS).all()
    assert 0.58 <= coverage(result, seen) <= 0.85
    assert np.mean(deviations(result, seen).max(axis=1) > 4) < 0.02


@stated_or_not
@pytest.mark.parametrize("scheme", ["four_state", "flc_uniform", "rotating_waveplate"])
@pytest.mark.parametrize("slip", [1, -1, 2])
def test_frames_lost_or_doubled_in_mid_run(scheme, slip, stated):
    seen = observe(rows=slipped(scheme, slip), stated=stated, trials=6)
    result = demodulate(stating(seen, rows_of(scheme)), "linear")
    assert (result["flag"] == Flag.OUT_OF_STEP).all()


@pytest.mark.parametrize(
    ("scheme", "frames", "place", "slip"),
    [("random_held", 100, 94, 1), ("random_held", 100, 96, 2), ("four_state", 30, 24, 2)],
)
def test_a_lone_pixel_shows_a_slip_shortly_before_the_end(scheme, frames, place, slip):
    seen = observe(rows=slipped(scheme, slip, place, frames), frames=frames, snr=1e4)
    result = demodulate(stating(seen, rows_of(scheme, frames)))
    is_wrong = np.abs(deviations(result, seen)[:, 1:]).max(axis=1) > 4
    assert np.mean(is_wrong & (result["usable"] == 1)) <= 0.1


def test_a_lost_frame_is_not_taken_for_a_second_axis():
    seen = observe(rows=slipped("four_state", 1), axes=2)
    assert share(demodulate(stating(seen, rows_of("four_state"))), Flag.OUT_OF_STEP) >= 0.9
    assert share(demodulate(observe(axes=2)), Flag.OUT_OF_STEP) <= 0.025


def test_a_lost_frame_that_is_only_likely_widens_the_errors():
    """At S/N 100, 46% of these pixels escape the flag. With unwidened errors 38% are silent."""
    seen = observe(rows=slipped("four_state", 1), axes=2, snr=100, trials=100)
    result = demodulate(stating(seen, rows_of("four_state")))
    is_wrong = np.abs(deviations(result, seen)[:, 1:]).max(axis=1) > 4
    assert np.mean(is_wrong & (result["usable"] == 1)) <= 0.25
    variance = np.linalg.diagonal(result["stokes_covariance"].values)
    np.testing.assert_allclose(result["stokes_error"] ** 2, variance)


def test_a_lost_frame_on_a_scene_is_not_taken_for_a_second_axis():
    seen = observe(rows=slipped("four_state", 1), **SCENE).isel(y=slice(0, None, 2))
    result = demodulate(stating(seen, rows_of("four_state")), "linear")
    assert share(result, Flag.OUT_OF_STEP) >= 0.98


@pytest.mark.parametrize("scheme", ["four_state", "flc_uniform", "random_held"])
def test_a_second_axis_is_not_taken_for_a_slip(scheme):
    result = demodulate(observe(scheme, axes=2, trials=1000), "linear")
    assert share(result, Flag.OUT_OF_STEP | Flag.FRAMES_SHIFTED | Flag.OUTLIERS) < 0.01


@pytest.mark.parametrize("place", [100, 150, 251])
def test_a_lost_frame_shows_anywhere_in_a_long_cycle(place):
    seen = observe(rows=slipped("four_state", 1, place, 300), frames=300, trials=4)
    result = demodulate(stating(seen, rows_of("four_state", 300)), "linear")
    assert (result["flag"] == Flag.OUT_OF_STEP).all()


@stated_or_not
@pytest.mark.parametrize(("played", "given"), [(5, 4), (4, 5), (6, 4), (8, 4), (4, 8)])
def test_a_cycle_of_another_length(played, given, stated):
    states = rows_of("random_held")[:80:10]

    def cycle(length):
        return np.repeat(states[np.arange(100) % length], 10, axis=0)

    result = demodulate(stating(observe(rows=cycle(played), stated=stated, trials=4), cycle(given)))
    assert (result["flag"] == Flag.OUT_OF_STEP).all()


@stated_or_not
@pytest.mark.parametrize("frames", [20, 50])
def test_a_series_cut_short(frames, stated):
    seen = observe("flc_uniform", stated=stated, trials=6).drop_vars("exposure_time")
    assert not demodulate(seen.isel(exposure=slice(frames)))["usable"].any()


def test_a_scene_with_spoilt_frames():
    seen = observe(**SCENE)
    seen["counts"][8, 8, 30, 0] += 20
    seen["counts"][5, 10, 60] = np.inf
    flag = demodulate(seen, "shared")["flag"]
    assert flag[8, 8] & Flag.OUTLIERS
    assert np.argwhere(flag.values & Flag.SATURATED).tolist() == [[5, 10]]
    aligned = demodulate(seen, "shared", register=("y", "x"))
    assert 0 < share(aligned, Flag.SATURATED) < 0.05
    assert share(aligned, Flag.MISSING_FRAMES | Flag.OUT_OF_STEP) == 0
    lost = stating(observe(rows=slipped("four_state", 1), **SCENE), rows_of("four_state"))
    assert (demodulate(lost, "shared")["flag"] & Flag.OUT_OF_STEP).all()


@pytest.mark.parametrize("error", [0, -1])
def test_a_bad_error_spoils_its_frame_however_many_pixels_have_one(error):
    seen = observe(trials=600)
    seen["counts_error"] = xr.full_like(seen["counts"], 1e-3)
    seen["counts_error"][:500] = error
    seen["counts_error"][550, 7, 1] = error
    flag = demodulate(seen, "linear")["flag"]
    assert (flag[:500] == Flag.NO_SOLUTION).all()
    assert np.flatnonzero(flag & Flag.MISSING_FRAMES).tolist() == [550]
    with pytest.raises(InputError, match="above zero"):
        demodulate(seen.isel(trial=slice(500)))


def test_a_stuck_or_copied_beam_is_not_usable():
    seen = observe(trials=20, stated=False)
    seen["counts"][3, :, 1] = seen["counts"][3, :, 0]
    seen["counts"][4, :, 1] = 1
    assert not demodulate(seen)["usable"][3:5].any()


def test_a_flat_error_leaves_pixels_usable():
    seen = observe("flc_uniform", trials=100)
    result = demodulate(seen.assign(counts=seen["counts"] * [1.001, 0.999]))
    assert share(result, Flag.GAIN_FITTED) > 0.9
    assert result["usable"].mean() >= 0.99


def test_screening_does_not_depend_on_the_other_pixels():
    seen = observe("flc_uniform", trials=12, stated=False)
    seen["counts"][1, 40, 0] += 0.05
    seen["counts"][2, 10:14] = np.nan
    seen["counts"][2, 70] = -999
    seen["counts"][3] = seen["counts"][3].clip(max=1.2)
    seen["counts"][4, 50:] = seen["counts"][4].roll(exposure=-1)[50:]
    together = demodulate(seen, "linear")
    alone = xr.concat([demodulate(seen.isel(trial=k), "linear") for k in range(6)], "trial")
    xr.testing.assert_allclose(together.isel(trial=slice(6)), alone)


def test_a_cause_silences_its_symptoms():
    symptoms = Flag.POOR_FIT | Flag.NOT_CONVERGED | Flag.UNEXPECTED_SEEING
    raised = [Flag.SATURATED | Flag.OUT_OF_STEP | symptoms, Flag.OUT_OF_STEP | symptoms | 1]
    assert keep_causes(np.array(raised)).tolist() == [Flag.SATURATED, Flag.OUT_OF_STEP | 1]


def test_only_the_first_fault_of_the_list_is_named():
    assert keep_causes(np.array([sum(PRECEDENCE[rank:]) for rank in range(6)])).tolist() == list(
        PRECEDENCE
    )


@pytest.fixture
def dense():
    """One pixel of a cycle with a missing frame: its channels and its batch."""
    seen = check(observe(axes=2, trials=1))
    valid = np.arange(100)[None] != 30
    total, difference = np.moveaxis(seen.counts.values @ [[0.5, 0.5], [0.5, -0.5]], -1, 0) * valid
    batch = Batch(total, difference, valid, np.full((1, 100), 5e-7), True)
    return Channels(seen.rows, seen.timing), batch


@pytest.mark.parametrize("slip", [0, 1, -1, 2])
def test_the_likelihood_of_a_slip_matches_a_dense_solve(dense, slip):
    channels, batch = dense
    time = np.arange(100)
    exposure = time + slip * (time >= 60)
    valid = batch.valid[0] & (exposure < 100) & ((time != 60) | (slip >= 0))
    design, total = channels.design[exposure[valid]], batch.total[0, valid, None]
    columns = np.hstack([design, design * (total - total.mean()), total])
    walk = np.minimum.outer(exposure[valid], exposure[valid]) * (design @ design.T) * 3
    freedom, expected = valid.sum() - 7, []
    for tau in sequence.WALK_STRENGTHS:
        root = np.linalg.cholesky(np.eye(valid.sum()) + tau * walk)
        white, data = (np.linalg.solve(root, own) for own in (columns, batch.difference[0, valid]))
        volume = np.linalg.slogdet(white.T @ white)[1] - np.linalg.slogdet(columns.T @ columns)[1]
        squares = np.linalg.lstsq(white, data)[1][0]
        expected.append(freedom * np.log(squares) + 2 * np.log(np.diag(root)).sum() + volume)
    stated, moved = sequence.before_and_after(batch, np.array([slip]), np.array([60]))
    stretch = Stretch(channels, 0, 100)
    found = sequence._deviances(stretch, moved, stretch.walk())
    np.testing.assert_allclose(found[0], expected, atol=0.05)
    plain = plain_chi2(channels.design[exposure % 100][None], stated)
    assert freedom * np.log(plain.item()) == pytest.approx(expected[0], abs=1e-3)


def test_a_frames_deviation_is_that_from_a_fit_of_the_others():
    rng = np.random.default_rng(0)
    columns, data, root = rng.normal(size=(20, 3)), rng.normal(size=20), rng.normal(size=(20, 40))
    covariance = root @ root.T

    def chi2(used):
        whitening = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(used, used)]))
        return np.linalg.lstsq(whitening @ columns[used], whitening @ data[used])[1][0]

    precision = np.linalg.inv(covariance)
    fitted = np.linalg.inv(columns.T @ precision @ columns)
    pull = precision @ (data - columns @ fitted @ columns.T @ precision @ data)
    arrays = (pull, np.diag(precision), columns.T @ precision, fitted)
    fall, whole = outliers.falls(*(own[None] for own in arrays)), chi2(np.arange(20))
    without = np.array([chi2(np.arange(20) != frame) for frame in range(20)])
    found = outliers.deviation(fall, np.array([whole]), np.array([17]))
    np.testing.assert_allclose(found[0], (whole - without) / (without / 16))


@pytest.mark.parametrize("freedom", [5, outliers.GUSTS])
def test_the_outlier_test_has_its_stated_rate(freedom):
    deviation = np.random.default_rng(0).standard_t(freedom, (400_000, 10)) ** 2
    found = outliers.worst(deviation, np.array([freedom])).sum()
    assert found == pytest.approx(400_000 * FALSE_ALARM, abs=20)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["gaussian", "linear"])
@stated_or_not
@pytest.mark.parametrize(("scheme", "frames"), [("four_state", 16), ("random_held", 70)])
def test_any_counts_give_values_or_a_flag(scheme, frames, stated, method):
    seen, rng = observe(scheme, frames, stated, axes=2, trials=36), np.random.default_rng(0)
    counts, shape = seen["counts"].values, (3, frames, 2)
    counts[0:3] = rng.standard_cauchy(shape) ** 3
    counts[3:6] = rng.poisson(0.3, shape)
    counts[6:9, :, 1] = rng.normal(0, 1e-9, shape[:2])
    counts[9:12] = rng.normal(1e-3, 1, shape)
    counts[12:15, frames // 2 :] *= 1e-30
    counts[15:18] = 1 + rng.normal(0, 1e-15, shape)
    counts[18:21] = np.exp(rng.normal(0, 30, shape))
    counts[21:24] = counts[21:24].round(1)
    counts[24:27] = np.arange(1, frames + 1)[:, None] * [1, 1.5]
    counts[27:30] *= 1e90
    counts[30:33] = rng.integers(1, 3, shape)
    counts[::3][rng.random((12, frames)) < 0.4] = np.nan
    result = demodulate(seen, method)
    usable = result.isel(trial=result["usable"].values == 1)
    assert np.isfinite(usable["stokes"]).all() and (usable["stokes_error"] > 0).all()
    assert result["usable"][34:].all() or method == "linear"


def test_the_stretches_of_a_cycle_share_their_walks():
    """Each takes 130 kB, and 100,000 frames make 1,500 stretches."""
    seen = check(simulate(scheme="four_state", step_time=1e-2, duration=100))
    every = stretches(Channels(seen.rows, seen.timing))
    walks = [stretch.walk() for stretch in every]
    assert len(every) > 150
    assert len(set(map(id, walks))) <= 12


@pytest.mark.parametrize(("period", "visits"), [(12, 2), (12, 4), (20, 4), (5, 1)])
def test_cycles_with_pauses_between_them_are_sound(period, visits):
    seen = observe(frames=period * visits, stokes=[1, 0, 0, 0], trials=100)
    is_taken = xr.DataArray(np.arange(period * visits) % period < 4, dims="exposure")
    result = demodulate(seen.assign(counts=seen["counts"].where(is_taken)))
    assert result["usable"].mean() >= 0.99
    assert coverage(result, seen) > 0.6  # with a cycle or two, the errors are cautious


@pytest.mark.parametrize("frames", [24, 64])
@pytest.mark.parametrize("degree", [0.2, 0.5])
def test_strong_polarization_under_unequal_gains_is_in_step(frames, degree):
    angles = np.pi / 2 * np.arange(frames)
    rows = np.column_stack([np.ones(frames), np.cos(angles), np.sin(angles)])
    seen = observe(rows=rows, frames=frames, stokes=[1, degree, 0], beta=[0.01] * 3)
    result = demodulate(seen.assign(counts=seen["counts"] * xr.DataArray([1, 0.9], dims="beam")))
    assert result["usable"].all()
