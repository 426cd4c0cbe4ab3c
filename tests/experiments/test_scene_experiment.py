"""The study's experiments on a scene, on a user's scene and against closed forms."""

import numpy as np
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, simulate
from subnyquist.cli.shipped import configure
from subnyquist.dag import checked
from subnyquist.dag.user_files import with_contents
from subnyquist.experiments.beyond import scene, turbulence

TIMING = {"duration": 1, "step_time": 1e-3, "exposure_time": 1e-2}


def view(name, changes):
    section = configure([], "--set", {name: changes})[name]
    return with_contents(checked.scene(name, section, 100, "56:64,78:86", 32))


def through_turbulence(changes, ao_modes, headline_realisations=0, **cases):
    usual = {"exposures": [12, 16], "schemes": ["six_state", "four_state"], "methods": ["linear"]}
    point = turbulence.measure(
        **view("turbulence", changes),
        **usual | cases,
        **{"air": {"r0": 0.2, "ao_modes": ao_modes}, "snr": [1e4], "bins": [1, 2]},
        **{"realisations": 2, "short_realisations": 3, "sample": 16, "seed": 0},
        headline_realisations=headline_realisations,
        timing={"step_time": 1e-3, "exposure_time": 1e-2},
    )
    return turbulence.summarise([point], conditions="")


@pytest.fixture
def uniform(tmp_path):
    """Seeing does nothing to a scene with no structure."""
    arcsec = 0.2 * np.arange(50)
    maps = np.broadcast_to([200.0, 4, -2, 6], (50, 50, 4))
    coords = {"y": arcsec, "x": arcsec, "component": list("IQUV")}
    xr.DataArray(maps, coords, name="stokes").to_netcdf(path := tmp_path / "uniform.nc")
    return path


def test_a_uniform_scene_gives_the_photon_floor(uniform):
    common = view("scene", {"path": str(uniform)}) | {"timing": TIMING, "seed": 0, "source": None}
    common |= {"schemes": ["six_state"], "methods": ["linear"], "aligned": None, "sample": 16}
    common |= {"psf": 0.15, "blur": 0.2, "sequences": 4}
    summary = scene.summarise(
        [
            scene.measure(motion=0.1, realisations=[(1e3, 2), (1e4, 4)], mapped_snr=1e4, **common),
            scene.measure(motion=0.03, realisations=[(1e4, 2)], mapped_snr=None, **common),
        ]
    )
    assert summary["ratio"].sizes == {"scheme": 1, "pipeline": 1, "motion": 2, "snr": 2}
    floor = np.sqrt(1.5)
    np.testing.assert_allclose(summary["ratio"][0, 0], [[np.nan, floor], [floor] * 2], rtol=0.03)
    assert summary["ratio_error"].max() < 0.03
    assert summary["residual"].shape == (1, 32, 32, 4)
    np.testing.assert_allclose(summary["truth"][3, 3], [1, 0.02, -0.01, 0.03])


def test_a_bad_region_stops_the_study_before_any_job(uniform):
    with pytest.raises(InputError, match=r"scene: .*uniform\.nc: region 0:90,0:10: 0:90 leaves"):
        view("scene", {"path": str(uniform), "region": "0:90,0:10"})


def test_turbulence_on_a_uniform_scene_gives_the_photon_floor_however_it_is_binned(uniform):
    summary = through_turbulence(
        {"path": str(uniform), "region": "0:50,0:50"}, ao_modes=0, headline_realisations=4
    )
    np.testing.assert_allclose(summary["ratio"].sel(scheme="four_state"), np.sqrt(1.5), rtol=0.04)
    assert summary["realisations"].values.ravel().tolist() == [3, 2, 3, 4]


def test_the_turbulence_experiment_finds_what_a_user_would():
    summary = through_turbulence({}, ao_modes=36).sel(scheme="four_state", exposures=12).squeeze()
    options = {"r0": 0.2, "ao_modes": 36, "duration": 0.12, "snr": 1e4, "scheme": "four_state"}
    seen = simulate(scene="sunspot", region="56:64,78:86", wavelength_index=0, trials=3, **options)
    stokes = demodulate(seen, method="linear", reject_outliers=False)["stokes"]
    ideal = float(seen["counts_error"]) / np.sqrt(12)
    error = (stokes - seen["true_stokes"]).sel(component=list("QUV")) / ideal
    for side in (1, 2):
        rms = side * np.sqrt(np.mean(error.coarsen(y=side, x=side).mean() ** 2))
        assert float(summary["ratio"].sel(bin=side)) == pytest.approx(float(rms), rel=1e-5)


def test_a_series_too_short_for_a_scheme_or_a_method_is_left_empty():
    summary = through_turbulence({}, ao_modes=36, exposures=[4, 12], methods=["sparse", "shared"])
    solved = summary["ratio"].sel(bin=1).notnull().all(["ao_modes", "snr"])
    assert solved.sel(exposures=12).all() and solved.sel(exposures=4).sum() == 1
    assert solved.sel(exposures=4, scheme="four_state", demodulator="shared")
    assert summary["scheme"].values.tolist() == ["six_state", "four_state"]  # the config's order
    assert summary["demodulator"].values.tolist() == ["sparse", "shared"]


def test_turbulence_with_nothing_to_score_is_empty():
    summary = through_turbulence({}, ao_modes=36, exposures=[4], methods=["sparse"])
    assert summary["ratio"].isnull().all()


def on_a_falling_scene_without_v(tmp_path, scheme):
    coords = {"y": -0.2 * np.arange(12), "x": 0.2 * np.arange(12), "component": list("IQU")}
    maps = xr.DataArray(np.broadcast_to([200.0, 4, -2], (12, 12, 3)), coords, name="stokes")
    maps.to_netcdf(tmp_path / "linear.nc")
    return scene.measure(
        **view("scene", {"path": str(tmp_path / "linear.nc")}),
        **{"schemes": [scheme], "methods": ["linear"], "aligned": ["linear"], "sample": 16},
        **{"motion": 0.1, "psf": 0.15, "blur": 0.2, "realisations": [(1e3, 1)], "mapped_snr": 1e3},
        **{"timing": TIMING, "seed": 0, "source": None, "sequences": 1},
    )


def test_a_scene_without_v_serves_a_scheme_without_v_and_is_not_drawn_upside_down(tmp_path):
    point = on_a_falling_scene_without_v(tmp_path, "iqu")
    assert point["ratio"].notnull().all()
    np.testing.assert_allclose(point["y"], -0.2 * np.arange(12))
    with pytest.raises(InputError, match="no Stokes V"):
        on_a_falling_scene_without_v(tmp_path, "four_state")
