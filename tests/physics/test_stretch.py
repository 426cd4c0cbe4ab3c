import emcee
import numpy as np

from subnyquist.physics.stretch import StretchMove


def log_density(x):
    return np.where(np.all(np.abs(x) < 2, axis=-1), -np.sum(x**2, axis=-1), -np.inf)


def test_the_chain_is_emcees_own():
    def chain(move):
        sampler = emcee.EnsembleSampler(21, 2, log_density, moves=move, vectorize=True)
        start = np.random.default_rng(0).uniform(-1, 1, (21, 2))
        sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), 200)
        return sampler.get_chain()

    ours = chain(StretchMove(log_density))
    np.testing.assert_array_equal(ours, chain(None))
    assert 0.3 < np.mean(ours[1:] != ours[:-1]) < 0.9
