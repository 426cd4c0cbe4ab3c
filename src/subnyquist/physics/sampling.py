"""Random modulator settings, drawn by emcee, or evenly."""

import math
from typing import NamedTuple

import numpy as np

from subnyquist.core import progress
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.physics.optics import Modulator

THINNING = 150
"""Chain steps between states that count as independent: about two autocorrelation times."""
MOST_PER_WALKER = 24
LONGEST_RUN = 1200
"""A large sample takes so many states from each walker, within so many steps. They lie closer
than `THINNING`, but once they are shuffled among thousands, they hardly ever meet."""

BURN_IN_TIMES = 5
CHAIN_TIMES = 10
"""Autocorrelation times that the burn-in and the whole chain must last."""


class Chain(NamedTuple):
    """The ensemble run. The defaults are those of the paper's program."""

    walkers: int = 200
    burn_in: int = 900
    keep: int = 100


class Draw(NamedTuple):
    settings: Floats
    """Shape (state, setting), in playing order."""
    convergence: dict[str, float]


def sample(
    modulator: Modulator,
    count: int,
    rng: np.random.Generator,
    *,
    uniform: bool,
    chain_order: bool,
    chain: Chain,
) -> Draw:
    """Draw `count` settings, even on the sphere if `uniform` and even in the settings if not.

    Chain order plays each walker's last `chain.keep` states, walker after walker. Otherwise
    the chain is thinned and shuffled.
    """
    dimensions = len(modulator.settings)
    if not uniform and not chain_order:
        return Draw(rng.uniform(0, modulator.span, (count, dimensions)), {})

    import emcee  # imports scipy.stats, which nothing else needs

    def log_density(settings: Floats) -> Floats:
        inside = np.all((settings >= 0) & (settings <= modulator.span), axis=-1)
        with np.errstate(divide="ignore"):
            return np.log(inside * (modulator.solid_angle(settings) if uniform else 1.0))

    per_walker = chain.keep if chain_order else MOST_PER_WALKER
    thin = 1
    walkers = max(chain.walkers, math.ceil(count / per_walker))
    if not chain_order:
        per_walker = math.ceil(count / walkers)
        thin = min(THINNING, LONGEST_RUN // per_walker)
    sampler = emcee.EnsembleSampler(walkers, dimensions, log_density, vectorize=True)
    # emcee ignores an integer seed; it takes the state of a legacy generator.
    legacy = np.random.RandomState(rng.integers(2**32)).get_state()
    start = emcee.State(rng.uniform(0, modulator.span, (walkers, dimensions)), random_state=legacy)

    watched = []  # every step of the first walkers, for the autocorrelation time
    kept = []  # every walker, at the steps that are played
    length = chain.burn_in + per_walker * thin
    with progress.stage("modulation", length) as advance:
        for step, state in enumerate(sampler.sample(start, iterations=length, store=False), 1):
            watched.append(state.coords[: chain.walkers].copy())
            if step > chain.burn_in and (step - chain.burn_in) % thin == 0:
                kept.append(state.coords.copy())
            advance(1)

    needed = max(CHAIN_TIMES, BURN_IN_TIMES * length / chain.burn_in)
    try:
        time = float(emcee.autocorr.integrated_time(np.array(watched), tol=needed).max())
    except emcee.autocorr.AutocorrError as error:
        raise InputError(
            f"modulation.burn_in: {chain.burn_in} steps are too few for a chain whose "
            f"autocorrelation time is at least {error.tau.max():.0f} steps; "
            f"use {Chain().burn_in} or more"
        ) from None
    settings = np.swapaxes(kept, 0, 1).reshape(-1, dimensions)
    if not chain_order:
        rng.shuffle(settings)
    return Draw(settings[:count], {"autocorrelation_steps": time})
