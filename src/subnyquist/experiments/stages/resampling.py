"""The bootstrap behind every error bar of the study."""

from collections.abc import Callable
from typing import Any

import numpy as np

from subnyquist.core.arrays import Floats
from subnyquist.core.seeds import stream

REPLICATES = 200
"""An error bar from n draws is itself good to 1/√(2n), which is 5%."""
LEAST_CLUSTERS = 5
"""With fewer sequences, drawing them alone gives too few distinct samples."""


def bootstrap(
    statistic: Callable[[np.ndarray], Any],
    played: np.ndarray,
    seed: int,
    replicates: int = REPLICATES,
) -> Floats:
    """`statistic` of resampled trial numbers, stacked along a first axis.

    Trials that `played` the same sequence are not independent, so whole sequences are drawn.
    With too few sequences for that, trials are also drawn within them. The draws are the same
    for every case and S/N, which keeps differences between those paired.
    """
    rng = stream(seed, "bootstrap")
    clusters = [np.flatnonzero(played == sequence) for sequence in np.unique(played)]
    drawn = []
    for _ in range(replicates):
        chosen = [clusters[i] for i in rng.integers(len(clusters), size=len(clusters))]
        if len(clusters) < LEAST_CLUSTERS:
            chosen = [rng.choice(cluster, len(cluster)) for cluster in chosen]
        drawn.append(statistic(np.concatenate(chosen)))
    return np.array(drawn)


def with_errors(
    statistics: dict[str, Callable[[np.ndarray], Any]],
    dims: tuple[str, ...],
    played: np.ndarray,
    seed: int,
) -> dict[str, Any]:
    """A Dataset's variables along `dims`: each statistic of all the trials, and NAME_error."""
    variables = {}
    for name, statistic in statistics.items():
        variables[name] = dims, statistic(np.arange(len(played)))
        variables[f"{name}_error"] = dims, bootstrap(statistic, played, seed).std(axis=0)
    return variables
