"""The study's experiments on a scene, on a user's scene and against closed forms."""

import numpy as np
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, simulate
from subnyquist.cli.shipped import configure
from subnyquist.dag import plan
from subnyquist.experiments.beyond.scene import SceneExperiment
from subnyquist.experiments.beyond.turbulence import TurbulenceExperiment


def experiment(path, **changes):
    own = {"path": str(path), "motions": [0.1], "snrs": [1e3], "schemes": ["six_state"]}
    own |= {"methods": ["linear"], "aligned": None, "realisations": 4}
    return SceneExperiment(configure([], "--set", {"scene": own | changes}))


def turbulence(**changes):
    own = {"schemes": ["four_state"], "methods": ["linear"], "exposures": [12, 16], "r0": 0.2}
    own |= {"realisations": 2, "short_realisations": 3, "snr": [1e4], "bins": [1, 2]}
    return TurbulenceExperiment(configure([], "--set", {"turbulence": own | changes}))


def run(own):
    modulation, *steps = own.steps().values()
    points = [plan.compute(step, modulation=plan.compute(modulation)) for step in steps]
    return plan.compute(own.summary(), points=points)


@pytest.fixture
def uniform(tmp_path):
    """Seeing does nothing to a scene with no structure."""
    arcsec = 0.2 * np.arange(50)
    maps = np.broadcast_to([200.0, 4, -2, 6], (50, 50, 4))
    coords = {"y": arcsec, "x": arcsec, "component": list("IQUV")}
    xr.DataArray(maps, coords, name="stokes").to_netcdf(path := tmp_path / "uniform.nc")
    return path


def test_a_uniform_scene_gives_the_photon_floor(uniform):
    summary = run(experiment(uniform, motions=[0.03]))
    assert summary["ratio"].sizes == {"scheme": 1, "pipeline": 1, "motion": 2, "snr": 2}
    floor = np.sqrt(1.5)
    np.testing.assert_allclose(summary["ratio"][0, 0], [[np.nan, floor], [floor] * 2], rtol=0.03)
    assert summary["ratio_error"].max() < 0.03
    assert summary["residual"].shape == (1, 32, 32, 4)
    np.testing.assert_allclose(summary["truth"][3, 3], [1, 0.02, -0.01, 0.03])


def test_a_bad_region_stops_the_study_before_any_job(uniform):
    with pytest.raises(InputError, match=r"scene: .*uniform\.nc: region's rows 0:90"):
        plan.check_files(experiment(uniform, region="0:90,0:10"))


def test_turbulence_on_a_uniform_scene_gives_the_photon_floor_however_it_is_binned(uniform):
    summary = run(turbulence(path=str(uniform), ao_modes=[0]))
    np.testing.assert_allclose(summary["ratio"], np.sqrt(1.5), rtol=0.04)
    assert summary["realisations"].values.ravel().tolist() == [3, 2]


def test_the_turbulence_experiment_finds_what_a_user_would():
    summary = run(turbulence(region="56:64,78:86")).sel(ao_modes=36, exposures=12).squeeze()
    options = {"r0": 0.2, "ao_modes": 36, "duration": 0.12, "snr": 1e4, "scheme": "four_state"}
    seen = simulate(scene="sunspot", region="56:64,78:86", wavelength_index=0, trials=3, **options)
    stokes = demodulate(seen, method="linear", reject_outliers=False)["stokes"]
    ideal = float(seen["counts_error"]) / np.sqrt(12)
    error = (stokes - seen["true_stokes"]).sel(component=list("QUV")) / ideal
    for side in (1, 2):
        rms = side * np.sqrt(np.mean(error.coarsen(y=side, x=side).mean() ** 2))
        assert float(summary["ratio"].sel(bin=side)) == pytest.approx(float(rms), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"r0": 0.002}, "turbulence: pixels that the seeing reaches"),
        ({"ao_modes": [0, 5000]}, "turbulence: ao_modes"),
        ({"exposures": [50_000], "region": "0:8,0:8"}, "turbulence: .*shorter duration"),
        ({"exposures": [4, 100]}, "turbulence.exposures"),
        ({"exposure_time": 2.5e-3}, "turbulence: .*exposure_time"),
        ({"bins": [65]}, "turbulence: bins"),
    ],
)
def test_bad_turbulence_stops_the_study_before_any_job(changes, message):
    with pytest.raises(InputError, match=message):
        plan.check_files(turbulence(**changes))


def test_a_study_with_slow_frames_is_not_stopped_by_the_turbulence():
    slow = configure([], "--set", {"timing": {"duration": 12, "exposure_time": 1}})
    plan.check_files(TurbulenceExperiment(slow))
    assert TurbulenceExperiment(slow).common()["timing"]["exposure_time"] == 0.01
