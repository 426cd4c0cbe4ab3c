"""The study's scene experiment, on a user's scene and against closed forms."""

import numpy as np
import pytest
import xarray as xr

from subnyquist import InputError
from subnyquist.cli.shipped import configure
from subnyquist.dag import plan
from subnyquist.experiments.beyond.scene import SceneExperiment


def experiment(path, **changes):
    own = {"path": str(path), "motions": [0.1], "snrs": [1e3], "schemes": ["six_state"]}
    own |= {"methods": ["linear"], "aligned": None, "realisations": 4}
    return SceneExperiment(configure([], "--set", {"scene": own | changes}))


@pytest.fixture
def uniform(tmp_path):
    """Seeing does nothing to a scene with no structure."""
    arcsec = 0.2 * np.arange(50)
    maps = np.broadcast_to([200.0, 4, -2, 6], (50, 50, 4))
    coords = {"y": arcsec, "x": arcsec, "component": list("IQUV")}
    xr.DataArray(maps, coords, name="stokes").to_netcdf(path := tmp_path / "uniform.nc")
    return path


def test_a_uniform_scene_gives_the_photon_floor(uniform):
    own = experiment(uniform)
    steps = own.steps()
    modulation = plan.compute(steps.pop("scene/modulation"))
    maps, *points = (plan.compute(step, modulation=modulation) for step in steps.values())
    summary = plan.compute(own.summary(), maps=maps, points=points)
    np.testing.assert_allclose(summary["ratio"], np.sqrt(1.5), rtol=0.03)
    assert (summary["ratio_error"] < 0.03).all()
    assert summary["residual"].shape == (1, 32, 32, 4)
    np.testing.assert_allclose(summary["truth"][3, 3], [1, 0.02, -0.01, 0.03])


def test_a_bad_region_stops_the_study_before_any_job(uniform):
    with pytest.raises(InputError, match=r"scene: .*uniform\.nc: region's rows 0:90"):
        plan.check_files(experiment(uniform, region="0:90,0:10"))
