"""How the states of each scheme are distributed (claims 2 and 3)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import xarray as xr
from scipy.stats import kstest

from subnyquist.core.descriptions import describe

BINS = 20
JOINT_BINS = 30
"""The bins from −1 to 1: of each marginal, and along each side of a joint density."""
ELEMENTS = ["M2", "M3", "M4"]
VARIABLES = {
    "density": ("probability density of the element", "1"),
    "joint_density": ("joint density of the pair, on an even grid over [-1, 1]", "1"),
    "distance_from_flat": ("Kolmogorov distance of the element from a flat distribution", "1"),
    "states": ("number of states", "1"),
    "neighbour_correlation": ("mean dot product of consecutive states", "1"),
    "autocorrelation_steps": ("autocorrelation time of the chain; 0 without one", "chain step"),
    "element": ("element of the modulation's row", None),
    "value": ("value of the element, at the bin's centre", "1"),
    "pair": ("elements along x and y", None),
}


def summarise(modulations: Sequence[xr.Dataset]) -> xr.Dataset:
    """Marginal and joint densities of (M2, M3, M4), and each marginal's distance from flat."""
    return describe(xr.concat([_one(each) for each in modulations], "scheme", "all"), VARIABLES)


def _one(modulation: xr.Dataset) -> xr.Dataset:
    """The densities of one scheme. The errors come from the scatter between its sequences."""
    sequences = modulation["modulation"].values[..., 1:]
    states = sequences.reshape(-1, 3).T
    marginal = np.array(
        [[np.histogram(m, BINS, (-1, 1), density=True)[0] for m in each.T] for each in sequences]
    )
    joint = [
        np.histogram2d(y, x, JOINT_BINS, [(-1, 1)] * 2, density=True)[0]
        for x, y in combinations(states, 2)
    ]
    marginal_error = marginal.std(axis=0) / np.sqrt(max(len(sequences) - 1, 1))
    distance = kstest(states, "uniform", (-1, 2), axis=1).statistic
    dims = ("element", "value")
    return xr.Dataset(
        {
            "density": (dims, marginal.mean(axis=0)),
            "density_error": (dims, marginal_error),
            "joint_density": (("pair", "y", "x"), joint),
            "distance_from_flat": ("element", distance),
            "states": states.shape[1],
            "neighbour_correlation": np.vecdot(sequences[:, 1:], sequences[:, :-1]).mean(),
            "autocorrelation_steps": modulation.attrs.get("autocorrelation_steps", 0.0),
        },
        coords={
            "scheme": modulation.scheme,
            "element": ELEMENTS,
            "value": (np.arange(BINS) + 0.5) * 2 / BINS - 1,
            "pair": [" ".join(pair) for pair in combinations(ELEMENTS, 2)],
        },
    )
