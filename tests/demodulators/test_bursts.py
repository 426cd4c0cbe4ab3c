"""One to four cycles of an image, with no options. benchmarks/shared.py has more realisations."""

import numpy as np
import pytest
import scene_cases as cases
from scene_cases import observe, score

from subnyquist import demodulate
from subnyquist.demodulators.flags import Flag


def assert_honest(found, most=0.85):
    assert 0.6 < found.coverage < most and found.silent < 0.01 and found.usable > 0.99


@pytest.mark.parametrize(
    ("ao_modes", "frames", "snr", "ratio"),
    [
        (36, 4, 1e4, 2.8),
        (36, 8, 1e4, 2.6),
        (36, 16, 1e4, 2.1),
        (0, 4, 1e3, 2.0),
        (0, 8, 1e4, 5.5),
        (0, 16, 1e4, 3.0),
    ],
)
def test_a_real_sunspot_through_turbulence(shared, ao_modes, frames, snr, ratio):
    scene, seeds = shared("sunspot_scene.nc"), range(6 if frames == 4 else 2)
    found = score([cases.burst(scene, seed, ao_modes, frames, snr) for seed in seeds], "auto", snr)
    assert found.ratio < ratio
    assert_honest(found)


def built_in(seed=0, frames=4, **settings):
    settings = {"region": "32:96,32:96", "r0": 0.1, "ao_modes": 36, **settings}
    return cases.with_flat_errors(observe(seed, duration=frames / 100, **settings), 0.003, seed)


@pytest.fixture(scope="module")
def one_cycle():
    return [built_in(seed) for seed in range(3)]


@pytest.mark.parametrize("stated", [True, False])
def test_one_cycle_beats_the_double_ratio(one_cycle, stated):
    found = score(
        [each if stated else each.drop_vars("counts_error") for each in one_cycle], "auto"
    )
    assert found.ratio < score(one_cycle, "gaussian").ratio / 3
    assert_honest(found, most=0.85 if stated else 0.9)  # some seeing passes for unknown noise


def test_four_cycles_of_the_built_in_sunspot():
    found = score([built_in(seed, 16) for seed in range(2)], "auto")
    assert found.ratio < 1.8
    assert_honest(found)


@pytest.mark.parametrize("frames", [4, 16])
def test_clouds_and_unequal_beams_cost_nothing(frames):
    clear = built_in(frames=frames, snr=1e3)
    transparency = np.random.default_rng(0).uniform(0.8, 1.2, (frames, 1))
    factor = transparency / transparency.mean() * [1.05, 0.95]
    cloudy = clear.assign(counts=clear["counts"] * factor)
    found = score([cloudy], "auto", 1e3)
    assert found.ratio < 1.1 * score([clear], "auto", 1e3).ratio
    assert_honest(found)


@pytest.mark.parametrize("snr", [170, 1e4])
@pytest.mark.parametrize("frames", [4, 8, 16])
def test_a_hit_is_found_by_its_neighbours(frames, snr):
    seen = built_in(frames=frames, snr=snr)
    rng, hit = np.random.default_rng(0), np.zeros((64, 64), bool)
    hit[5::13, 5::13] = True
    seen["counts"].values[*hit.nonzero(), rng.integers(frames, size=25), 0] += 0.2
    result = demodulate(seen)
    found = result["flag"].values & Flag.OUTLIERS > 0
    assert found[hit].all() and found[~hit].mean() < 0.002
    assert (result["usable"].values[hit] == (frames > 4)).all()
    assert score([seen], "auto", snr).silent < 0.01


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("frames", [4, 16])
def test_a_star_on_a_sky_that_was_subtracted(frames, stated):
    place = cases.drawn_scene("stars")
    seen = observe(place=place, duration=frames / 100, motion=0.05, snr=np.inf)
    sky, noise = seen["counts"].min().item(), 1e-4
    seen["counts"] += np.random.default_rng(0).normal(-sky, noise, seen["counts"].shape)
    result = demodulate(
        seen.assign(counts_error=noise)
        if stated
        else seen.drop_vars("counts_error", errors="ignore")
    )
    dark = (seen["counts"].max(["exposure", "beam"]) < 5 * noise).values & (
        result["usable"] == 1
    ).values
    error = (result["stokes"] - seen["true_stokes"]).values[dark, 1:]
    assert dark.sum() > 100
    assert np.std(error) < 1.1 * noise * (1.5 / frames) ** 0.5  # the photon floor
    assert 0.6 < np.mean(np.abs(error) < result["stokes_error"].values[dark, 1:]) < 0.85


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("kind", ["wild", "faint", "constant"])
def test_any_image_gives_values_or_a_flag(kind, stated):
    seen, rng = observe(duration=0.04), np.random.default_rng(0)
    shape = seen["counts"].shape
    counts = {"wild": rng.standard_cauchy(shape) ** 3, "faint": rng.poisson(0.3, shape)}
    seen["counts"].values[:] = counts.get(kind, [1, 1.1])
    result = demodulate(seen if stated else seen.drop_vars("counts_error"), bin=2)
    usable = result["usable"].values == 1
    assert np.isfinite(result["stokes"].values[usable]).all()
    assert (result["stokes_error"].values[usable] > 0).all()
