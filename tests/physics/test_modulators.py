import numpy as np
import pytest
from py_pol.mueller import Mueller
from scipy import stats

from subnyquist import InputError
from subnyquist.physics import optics, schemes
from subnyquist.physics.efficiency import beam_efficiency
from subnyquist.physics.sampling import Chain, sample
from subnyquist.physics.schemes import scheme_named
from subnyquist.physics.timing import Timing

TIMING = Timing(1e-3, 10, 100)


def sample_exactly(name, count, rng):
    """Independent settings of the "flc" or the "lcvr", even on the sphere, by inverse CDF."""
    first = rng.uniform(0, optics.MODULATORS[name].span, count)
    # An angle in [0, 2π) with density |sin|: one of the two lobes, then the place within it.
    angle = np.arccos(rng.uniform(-1, 1, count)) + np.pi * rng.integers(2, size=count)
    if name == "lcvr":
        return np.stack([first, angle], axis=-1)
    return np.stack([first, ((angle - np.pi / 2) / 4 + first / 2) % (np.pi / 2)], axis=-1)


def py_pol_row(*plates):
    """What a polarizer measures behind plates of (retardance, angle), in the light's order."""
    matrix = Mueller().diattenuator_perfect(azimuth=0)
    for retardance, angle in reversed(plates):
        matrix = matrix * Mueller().retarder_linear(R=retardance, azimuth=angle % np.pi)
    return 2 * matrix.M[0, :, 0]


@pytest.mark.parametrize("seed", range(8))
def test_rows_equal_py_pols(seed):
    a, b = settings = np.random.default_rng(seed).uniform(0, np.pi / 2, 2)
    quarter, half = np.pi / 2, np.pi
    for ours, theirs in [
        (optics.flc(settings), py_pol_row((quarter, a), (half, b))),
        (optics.lcvr(4 * settings), py_pol_row((4 * a, 0), (4 * b, np.pi / 4))),
        (optics.half_wave(settings[:1]), py_pol_row((half, a))[:3]),
        (optics.two_state_flc(settings), py_pol_row((half, a), (quarter, b))),
        (optics.retarders(settings[:1], (2.2,)), py_pol_row((2.2, a))),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_the_stated_sign_of_v():
    row = optics.retarders(np.radians([45]), (np.pi / 2,))
    np.testing.assert_allclose(row, [1, 0, 0, -1], atol=1e-15)


@pytest.mark.parametrize("name", ["flc", "lcvr"])
def test_the_chain_agrees_with_the_exact_sampler(name):
    modulator, rng = optics.MODULATORS[name], np.random.default_rng(0)
    chain = sample(modulator, 1600, rng, uniform=True, chain_order=False, chain=Chain())
    exact = sample_exactly(name, 20_000, rng)
    ours, theirs = (np.hstack([s, modulator.rows(s)[:, 1:]]).T for s in (chain.settings, exact))
    assert min(stats.ks_2samp(a, b).pvalue for a, b in zip(ours, theirs, strict=True)) > 1e-3
    assert min(stats.kstest(m, "uniform", (-1, 2)).pvalue for m in theirs[2:]) > 1e-3
    assert 30 < chain.convergence["autocorrelation_steps"] < 100


def test_naive_flc_has_the_known_second_moments():
    rows = scheme_named("flc_naive").play(TIMING, seed=0, sequences=40).rows
    np.testing.assert_allclose(np.mean(rows**2, axis=(0, 1)), [1, 0.25, 0.25, 0.5], atol=0.01)


@pytest.mark.parametrize(
    ("scheme", "low", "high"), [("flc_uniform", 0.8, 0.95), ("flc_independent", -0.05, 0.05)]
)
def test_order_sets_the_correlation_of_neighbours(scheme, low, high):
    states = scheme_named(scheme).play(TIMING, seed=0, sequences=2).rows[..., 1:]
    assert low < np.mean(np.sum(states[:, 1:] * states[:, :-1], axis=-1)) < high


def test_a_chain_repeats_with_its_seed_only():
    first, again, other = (
        scheme_named("lcvr_uniform").play(TIMING, seed=s).rows for s in (3, 3, 4)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_chain_that_has_not_converged_is_refused():
    with pytest.raises(InputError, match="burn_in"):
        scheme_named("flc_uniform").play(TIMING, seed=0, chain=Chain(burn_in=20))


def test_dwell_holds_each_state():
    rows = scheme_named("flc_naive").play(TIMING, seed=0, dwell=4).rows[0]
    assert np.flatnonzero(np.diff(rows[:, 1])).tolist() == list(range(3, 999, 4))


def test_two_state_flcs_are_fully_efficient_with_one_beam():
    found = beam_efficiency(optics.two_state_flc(schemes.TwoState.ANGLES), 1)
    np.testing.assert_allclose(found, [1, 0.5, 0.5, np.sqrt(0.5)])


def test_the_rotating_waveplate_has_its_closed_form_efficiencies():
    rows = scheme_named("rotating_waveplate").play(Timing(1e-3, 10, 96), seed=0).rows[0]
    delta = schemes.RotatingWaveplate.RETARDANCE
    linear = (1 - np.cos(delta)) / 2 * np.sinc(4 / 16) / np.sqrt(2)
    circular = np.sin(delta) * np.sinc(2 / 16) / np.sqrt(2)
    np.testing.assert_allclose(beam_efficiency(rows, 10)[1:], [linear, linear, circular], rtol=1e-3)
