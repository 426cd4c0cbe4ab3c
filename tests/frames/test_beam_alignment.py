"""Measuring how beam 2 lies against beam 1, and taking it out."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from nights import BEAMS, CYCLE, STATES, counts_of, put, refused, stacked, with_options, write_cycle
from scipy import ndimage

import subnyquist
from subnyquist.frames import alignment, resampling
from subnyquist.frames.intensity import intensities


def texture(seed, shift=(0, 0), shape=(32, 32)):
    """Part of a periodic random field of unit rms, moved exactly."""
    spectrum = np.fft.fft2(np.random.default_rng(seed).standard_normal((96, 96)))
    field = np.fft.ifft2(ndimage.fourier_shift(ndimage.fourier_gaussian(spectrum, 1.5), shift)).real
    return field[: shape[0], : shape[1]] / field.std()


def observe(shift, states, snr, polarization=0.01, motion=0.0):
    """Write frames with photon noise, in electrons. Returns the true Q, U, V in beam 1."""
    write_cycle()
    random, truth = np.random.default_rng(1), []
    for number, state in enumerate(states):
        seeing, beams = random.normal(0, motion, 2), []
        for sign, at in ((1, seeing), (-1, seeing + shift)):
            stokes = np.array([polarization * texture(seed, at) for seed in (1, 2, 3)])
            if polarization > 0.01:  # so that it imitates the gradient of I
                stokes[0] = polarization * np.gradient(texture(0, at), axis=1)
            light = 1 + 0.1 * texture(0, at) + sign * np.tensordot(CYCLE[state], stokes, 1)
            beams.append(random.poisson(snr**2 * light))
            truth += [snr**2 * stokes] if sign == 1 else []
        put(number, np.hstack(beams).astype(np.int32), STATE=state)
    return np.moveaxis(np.mean(truth, axis=0), 0, -1)


ALIGNED = STATES.replace(BEAMS, "--beam1 :,:32 --beam2 :,32: --gain 1")
IMAGES = with_options("--no-align", ALIGNED)


def test_aligning_wins_back_what_a_twentieth_of_a_pixel_costs(cli):
    def residuals(line):
        observation, shown = stacked(cli, line)
        result = subnyquist.demodulate(observation, method="linear")
        return (result["stokes"].values[..., 1:] - truth)[3:-3, 3:-3], shown

    states, ideal = np.arange(24) % 4, 1e4 * np.sqrt(1.5 / 24)
    truth = observe((0, 0.05), states, 1e4, polarization=1e-4, motion=0.5)
    before, shown = residuals(IMAGES)
    assert "x +0.050 ± 0.001; --align" in shown
    after, shown = residuals(ALIGNED)
    assert "corrected" in shown
    truth = observe((0, 0), states, 1e4, polarization=1e-4, motion=0.5)
    perfect, shown = residuals(IMAGES)
    assert "--align" not in shown
    print(*(f"{own.std() / ideal:.2f}" for own in (before, after, perfect)))  # docs/observing.md
    assert perfect.std() < 1.2 * ideal
    assert before.std() > 6 * perfect.std()
    assert after.std() == pytest.approx(perfect.std(), rel=0.05)


def test_polarization_does_not_pass_for_a_shift(cli):
    observe((0.02, -0.03), [0, 0, 0, 0, 0, 1, 2, 3], 1e4, polarization=0.05)
    observation, _ = stacked(cli, ALIGNED)
    np.testing.assert_allclose(observation.attrs["beam2_shift_removed"], (0.02, -0.03), atol=1e-3)
    means = counts_of(stacked(cli, IMAGES)[0]).mean(axis=0)
    assert abs(alignment.measure(*means).terms[1]) > 0.2


def test_seeing_on_a_polarized_scene_does_not_pass_for_a_shift():
    """Plain least squares on each beam would be off by about a hundredth of a pixel."""
    scene = {"scene": "sunspot", "region": "penumbra", "wavelength_index": 0}
    observation = subnyquist.simulate(**scene, scheme="random_held", snr=3e3, trials=3)
    rows = observation["modulation"].values[::10]
    for trial in observation["counts"].transpose("trial", "exposure", "beam", ...).values:
        frames = [own * [[[1]], [[0.9]]] for own in trial]
        found = alignment.measure(*intensities(frames.copy, rows))
        assert np.abs(found.terms[:2]).max() < 0.002
        assert not found.significant.any()


@pytest.mark.parametrize("wavelength", [0, 1])
def test_one_cycle_neither_invents_a_shift_nor_misses_a_real_one(wavelength):
    """Four frames cannot cancel the seeing, which imitates a shift of about 0.01 pixel."""
    scene = {"scene": "sunspot", "region": "penumbra", "wavelength_index": wavelength}
    observation = subnyquist.simulate(
        **scene, scheme="four_state", snr=1e4, duration=0.04, trials=6
    )
    rows = observation["modulation"].values[::10]
    for trial in observation["counts"].transpose("trial", "exposure", "beam", ...).values:
        first, second, false_shift = intensities(list(trial).copy, rows)
        assert not alignment.measure(first, second, false_shift).significant.any()
        shifted = resampling.resample(second, np.array([0, -0.4, 0, 0]))
        found = alignment.measure(first, shifted, false_shift).correction
        np.testing.assert_allclose(found, [0, 0.4, 0, 0], atol=0.05)


@pytest.mark.parametrize("shift", [(0.05, 0), (0.25, -0.5), (-2.3, 3.1)])
def test_noise_does_not_bias_the_shift(shift):
    random = np.random.default_rng(0)
    images = np.array([1 + 0.1 * texture(0), 0.8 + 0.08 * texture(0, shift)])
    found = [alignment.measure(*random.normal(images, 0.02)) for _ in range(40)]
    misses = np.array([own.terms[:2] for own in found]) - shift
    assert np.all(np.abs(misses.mean(axis=0)) < 3.5 * misses.std(axis=0) / np.sqrt(40))
    assert 0.5 < misses.std() / np.mean([own.error[:2] for own in found]) < 1.3


def test_only_what_has_structure_is_measured():
    random = np.random.default_rng(0)

    def spectrum(shift):
        return random.normal(np.tile(1 + 0.1 * texture(0, (0, shift))[0], (32, 1)), 1e-3)

    np.testing.assert_allclose(
        alignment.measure(spectrum(0), spectrum(0.2)).terms[:2], (np.nan, 0.2), atol=5e-3
    )
    for featureless in (np.ones((2, 32, 32)), np.ones((2, 32, 1)) + 0.01 * np.arange(32)):
        assert np.isnan(alignment.measure(*random.normal(featureless, 1e-2)).terms).all()


@pytest.mark.parametrize("mirrored", [":,63:31:-1", "::-1,32:", "::-1,63:31:-1"])
def test_a_forgotten_mirror_is_refused(cli, mirrored):
    observe((0, 0), range(4), 1e3)
    line = IMAGES.replace(":,32:", mirrored)
    refused(cli, line, "looks mirrored: try --beam2 0:32,32:64")


@pytest.mark.parametrize("shift", [(0, 0.05), (0.5, -1.4)])
def test_errors_stay_honest_after_aligning(cli, shift):
    observe(shift, np.arange(24) % 4, 1e3)
    observation, _ = stacked(cli, ALIGNED)
    counts, error = (counts_of(observation, name)[:, 1] for name in ("counts", "counts_error"))
    kept = np.isfinite(counts[0])
    assert kept[7:-7, 7:-7].all() and not kept[:, 0].any()
    assert np.nanstd((counts[4:] - counts[:-4]) / error[4:]) == pytest.approx(np.sqrt(2), rel=0.025)
    light = 1 + 0.1 * texture(0)
    assert np.std((counts.mean(axis=0) / 1e6 - light)[kept]) < 1.5 * 1e-3 / np.sqrt(24)


def test_aligning_spreads_a_bad_pixel_only_to_those_that_lean_on_it():
    truth, shift = 1 + 0.1 * texture(0), np.array([0, 1.05])
    counts = np.array([truth, 1 + 0.1 * texture(0, shift)])
    counts[1, 10, 11] = np.nan
    counts[1, 20, 21] = np.inf
    resampling.align(counts[None], np.array([*shift, 0, 0]))
    lost = np.isnan(counts[1])
    assert lost[:, -1].all()
    lost[:, :3] = False
    for marked, row, column in ((lost[:, :-4], 10, 10), (np.isinf(counts[1]), 20, 20)):
        assert marked[row, column - 1 : column + 2].all()
        assert marked.sum() == marked[row, column - 2 : column + 3].sum()
    assert np.nanmax(np.abs(np.where(np.isinf(counts[1]), truth, counts[1]) - truth)) < 1.5e-3


def seen(scene, terms=(0, 0, 0, 0), shape=(32, 32)):
    """`scene(y, x)`, shifted, turned and magnified about the centre, with no interpolation."""
    y, x = np.indices(shape) - (np.reshape(shape, (2, 1, 1)) - 1) / 2
    place = (x - terms[1] + 1j * (y - terms[0])) / (1 + terms[3]) / np.exp(1j * terms[2])
    return scene(place.imag, place.real)


def granules(y, x):
    random = np.random.default_rng(3)
    waves = random.normal(0, 0.4, (16, 3)) * [1, 1, 20]
    return 1 + 0.035 * sum(np.cos(a * y + b * x + phase) for a, b, phase in waves)


def star(y, x, width=1.3):
    return 0.002 + np.exp(-((y - 2) ** 2 + (x + 3) ** 2) / (2 * width**2))


def cluster(y, x):
    return sum(star(y - a, x - b) for a, b in np.random.default_rng(2).uniform(-12, 12, (8, 2)))


TURNED = np.array([0.3, -0.6, np.radians(1), 0.005])


def test_a_rotation_and_a_scale_are_taken_out(cli):
    def ratio(terms, options):
        """The rms error of q and u at S/N 1e3, over the photon limit."""
        random, frames = np.random.default_rng(1), []
        for number, (dy, dx) in enumerate(random.normal(0, 0.5, (32, 2))):
            signal = 0.05 * np.cos(number * np.pi / 2) - 0.03 * np.sin(number * np.pi / 2)
            one, two = (
                seen(lambda y, x, dy=dy, dx=dx: granules(y - dy, x - dx), own)
                for own in (0 * terms, terms)
            )
            frames.append(random.poisson(1e6 * np.hstack([one * (1 + signal), two * (1 - signal)])))
        frames = np.array(frames, np.int32)
        frames[:, [15, 10, 21], [14, 20, 41]] += 4_000_000  # hot pixels
        fits.writeto("cube.fits", frames, overwrite=True)
        observation, shown = stacked(cli, with_options(options, line))
        stokes = subnyquist.demodulate(observation, method="linear")["stokes"].values
        errors = (stokes[..., 1:] / stokes[..., :1] - [0.05, -0.03])[is_scored]
        assert np.isfinite(errors).mean() > 0.65
        return np.sqrt(np.nanmean(errors**2)) * 1e3 * np.sqrt(32), observation, shown

    Path("plate.csv").write_text("half_wave_deg\n0\n22.5\n45\n67.5\n")
    line = "stack cube.fits --beam1 :,:32 --beam2 :,32: --modulation plate.csv -o out.nc"
    line = with_options("--frame-time 0.1 --gain 1", line)
    is_scored = np.ones((32, 32), bool)
    is_scored[[15, 10, 21], [14, 20, 9]] = False
    perfect, observation, shown = ratio(0 * TURNED, "--align")
    assert "corrected" not in shown
    assert np.isfinite(observation["counts"]).all()
    before, _, shown = ratio(TURNED * [0, 0, 1, 1], "--no-align")
    assert shown.endswith("%; --align would correct it\n")
    after, observation, shown = ratio(TURNED * [0, 0, 1, 1], "")
    assert shown.endswith("%; corrected\n")
    assert observation.attrs["beam2_rotation_removed_deg"] == pytest.approx(1, abs=0.02)
    assert observation.attrs["beam2_scale_removed"] == pytest.approx(0.005, abs=3e-4)
    print(f"{before:.2f} {after:.2f} {perfect:.2f}")  # docs/observing.md
    assert after < 1.3 * perfect < before


@pytest.mark.parametrize("scene", [granules, cluster])
@pytest.mark.parametrize("terms", [0 * TURNED, TURNED])
def test_hot_pixels_fool_neither_the_terms_nor_their_significance(scene, terms):
    random = np.random.default_rng(0)
    for _ in range(3):
        light = np.array([seen(scene), 0.9 * seen(scene, terms)])
        images = random.normal(light, np.sqrt(light) / 3e3)
        images[tuple(random.integers(0, (2, 32, 32), (8, 3)).T)] += 10 ** random.uniform(-2, 1, 8)
        images[:, 12, 20] += 5  # the same in both beams, which speaks for no shift
        found = alignment.measure(*images)
        np.testing.assert_array_equal(found.significant, terms != 0)
        assert np.abs((found.terms - terms) * [1, 1, 13, 13]).max() < 0.01  # pixels


def test_a_lone_star_shows_a_shift_whatever_its_blur_and_no_rotation():
    images = np.array([seen(star), seen(lambda y, x: star(y, x, 1.45), (0.3, -1.2, 0, 0))])
    found = alignment.measure(*np.random.default_rng(0).normal(images, np.sqrt(images) / 3e3))
    np.testing.assert_allclose(found.terms, (0.3, -1.2, np.nan, np.nan), atol=3e-3)


def test_a_lone_star_whose_blur_is_turned_gives_no_rotation():
    """Each beam has its own astigmatism."""

    def oval(y, x):
        return 0.002 + np.exp(-((y / 2) ** 2) / 2 - (x / 3.5) ** 2 / 2)

    images = np.array([seen(oval), seen(oval, (0.3, -0.2, np.radians(8), 0))])
    found = alignment.measure(*np.random.default_rng(0).normal(images, np.sqrt(images) / 3e3))
    np.testing.assert_allclose(found.terms, (0.3, -0.2, np.nan, np.nan), atol=0.01)


def test_shading_does_not_pass_for_a_misalignment():
    shaded = seen(lambda y, x: granules(y, x) * (1 + x / 500 - (y**2 + x**2) / 1e4))
    images = np.random.default_rng(0).normal([seen(granules), shaded], 3e-4)
    assert not alignment.measure(*images).significant.any()


@pytest.mark.parametrize("fitted", [alignment.FITTED_PIXELS, 10_000])
def test_a_field_whose_edge_turns_by_many_pixels(monkeypatch, fitted):
    monkeypatch.setattr(alignment, "FITTED_PIXELS", fitted)  # above it, binning alone guesses
    noise = np.random.default_rng(0).normal(size=(200, 200))
    field = ndimage.gaussian_filter(noise, 1.5) + 3 * ndimage.gaussian_filter(noise, 6)
    terms = np.array([5.3, -7.2, np.radians(6), -0.03])
    images = [
        seen(lambda y, x: ndimage.map_coordinates(field, [y + 100, x + 100]), own, (100, 130))
        for own in (0 * terms, terms)
    ]
    assert np.abs((alignment.measure(*images).terms - terms) * [1, 1, 50, 50]).max() < 0.005


def test_resampling_carries_the_variance_exactly():
    """Against the sum of the squared weights, which are the responses to each pixel alone."""
    variance = np.random.default_rng(0).uniform(1, 2, (20, 19))
    impulses = np.eye(variance.size).reshape(-1, *variance.shape)
    weights = np.array([resampling.resample(own, 3 * TURNED)[9, 9] for own in impulses])
    carried = resampling.resample(variance, 3 * TURNED, power=2)[9, 9]
    assert carried == pytest.approx(weights**2 @ variance.ravel(), rel=1e-6)


@pytest.mark.parametrize("shape", [(12, 16), (16, 16)])
def test_a_small_field_looks_mirrored_only_if_it_has_structure(shape):
    random = np.random.default_rng(0)
    for _ in range(20):
        assert not alignment.measure(*random.normal(1, 0.01, (2, *shape))).mirror
    scene = 1 + 0.1 * texture(0, shape=shape)
    assert alignment.measure(*random.normal([scene, scene[:, ::-1]], 0.01)).mirror == (1,)
