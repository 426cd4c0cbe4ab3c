import xarray as xr

from subnyquist.core import paper
from subnyquist.experiments.stages import modulation, observing, recovery, seeing


def test_a_grid_of_lambdas_gives_what_each_gives_alone():
    common = {"seed": 0, "timing": {"duration": 0.2, "step_time": 1e-3, "exposure_time": 1e-2}}
    observations = observing.observe_schemes(
        seeing=seeing.generate(source=None, periodic=True, trials=5, **common),
        modulations=[modulation.generate(scheme="cube", sequences=2, chain={}, **common)],
        **{"schemes": ["cube"], "stokes": paper.STOKES, "beta": paper.BETA, "snr": 1e3},
        **{"trials": 5, **common},
    )
    thresholds = [1e-6, 1e-4, 1e-2]
    grid = recovery.recover_at_each(observations, thresholds=thresholds, iterations=50)
    for threshold in thresholds:
        alone = recovery.recover(observations, threshold=threshold, iterations=50, keep_seeing=True)
        xr.testing.assert_allclose(grid.sel(threshold=threshold), alone, atol=1e-9)
    assert grid["seeing"].std("threshold").mean() > 0.01
