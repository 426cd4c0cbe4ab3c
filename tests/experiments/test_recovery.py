"""The study's stages on one pixel, against the public functions and closed forms."""

import numpy as np
import pytest
import xarray as xr

from subnyquist import demodulate
from subnyquist.core import paper
from subnyquist.demodulators.gaussian.solver import Gaussian
from subnyquist.demodulators.sparse import Sparse
from subnyquist.experiments.beyond import vary
from subnyquist.experiments.paper import lambda_grid
from subnyquist.experiments.stages import modulation, seeing
from subnyquist.experiments.stages.observing import observe
from subnyquist.experiments.stages.recovery import recover

TIMING = {"duration": 0.2, "step_time": 1e-3, "exposure_time": 1e-2}


def observed(first=0):
    common = {"seed": 0, "timing": TIMING}
    return observe(
        seeing.generate(source=None, periodic=True, trials=5, first=first, **common),
        [modulation.generate(scheme="cube", sequences=2, chain={}, **common)],
        cases={"cube": {"scheme": "cube", "beta": list(paper.BETA)}},
        stokes=list(paper.STOKES),
        snr=1e3,
        trials=5,
        **common,
    )


def test_schemes_with_and_without_v_are_recovered_side_by_side():
    common, schemes = {"seed": 0, "timing": TIMING}, ["iqu", "four_state"]
    observations = observe(
        seeing.generate(source=None, periodic=True, trials=2, **common),
        [modulation.generate(scheme=name, sequences=1, chain={}, **common) for name in schemes],
        cases={name: {"scheme": name, "beta": list(paper.BETA)} for name in schemes},
        **{"stokes": list(paper.STOKES), "snr": 1e4, "trials": 2, **common},
    )
    recovery = recover(Gaussian(), observations)
    error = (recovery["stokes"] - observations["true_stokes"]) / recovery["stokes_error"]
    assert error.isnull().sum("trial").values.tolist() == [[0, 0, 0, 2], [0, 0, 0, 0]]
    assert abs(error).max() < 4


def test_each_trial_gets_what_demodulate_gives_it():
    observations = observed()
    recovery = recover(Sparse(iterations=50), observations)
    for trial in range(5):
        own = observations.isel(case=0, trial=trial, sequence=trial % 2, drop=True)
        alone = demodulate(own[["counts", "modulation", "step_time"]], "sparse", iterations=50)
        np.testing.assert_allclose(recovery["stokes"][0, trial], alone["stokes"], rtol=1e-7)


def test_the_best_lambda_is_the_one_with_the_least_error_and_is_scored_on_other_trials():
    grid = lambda_grid.recover_at_each(observed(first=1000), thresholds=[1e-5, 1e-4, 1e-3])
    off = xr.DataArray([2e-3, 1e-3, 3e-3], dims="threshold")
    grid["stokes"] = (grid["true_stokes"] + off).broadcast_like(grid["stokes"])
    others = observed()
    assert not np.allclose(others["counts"], observed(first=1000)["counts"], atol=0.01)
    best = lambda_grid.recover_at_best(others, grid, keep_seeing=False)
    assert (best["threshold"], best["at_edge"]) == (1e-4, 0)
    xr.testing.assert_allclose(
        best.drop_vars("at_edge"), recover(Sparse(lam=1e-4, keep_seeing=False), others)
    )
    assert lambda_grid.recover_at_best(others, grid.isel(threshold=[1, 2]), keep_seeing=False)[
        "at_edge"
    ]


@pytest.mark.parametrize("exposure_time", [2e-3, 5e-2])
def test_at_one_flux_and_with_no_seeing_any_exposure_gives_the_photon_floor(exposure_time):
    common = {"seed": 0, "timing": TIMING | {"duration": 1, "exposure_time": exposure_time}}
    point = vary.measure(
        [modulation.generate(scheme="four_state", sequences=1, chain={}, **common)],
        cases={"cycle": {"scheme": "four_state", "beta": [0.0] * 4}},
        **{"snr": [1e3], "photons": exposure_time / 1e-2, "methods": ["linear"], "sparse": {}},
        **{"source": None, "periodic": True, "replicates": 20, "trials": 1000},
        stokes=list(paper.STOKES),
        **common,
    )
    assert point["snr"].item() == 1e3
    assert point["polarized"].item() == pytest.approx(np.sqrt(1.5), rel=0.05)
