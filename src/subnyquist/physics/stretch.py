"""emcee's stretch move (Goodman & Weare 2010), with its loops over the walkers as arrays."""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from subnyquist.core.arrays import Bools, Floats


class StretchMove(emcee.moves.StretchMove):
    """It draws the same random numbers as emcee's own, so the chain is the same, but sooner.

    Each half of the walkers in turn is offered Y = X' + z (X − X'), with X' from the other half,
    and takes it with the probability z^(d − 1) p(Y) / p(X).
    """

    def __init__(self, log_density: Callable[[Floats], Floats]) -> None:
        super().__init__()
        self.log_density = log_density

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Bools]:
        accepted = np.zeros(len(state.coords), bool)
        half = np.arange(len(accepted)) % 2
        model.random.shuffle(half)
        for moving in (half == 0, half == 1):
            offer, log_factor = self.get_proposal(
                state.coords[moving], [state.coords[~moving]], model.random
            )
            log_density = self.log_density(offer)
            log_odds = log_factor + log_density - state.log_prob[moving]
            accepted[moving] = log_odds > np.log(model.random.rand(len(offer)))
            state = self.update(state, emcee.State(offer, log_prob=log_density), accepted, moving)
        return state, accepted
