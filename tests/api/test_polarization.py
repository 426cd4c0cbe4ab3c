import numpy as np
import pandas as pd
import pytest
import xarray as xr

from subnyquist import InputError, demodulate, polarization, simulate

NAMES = ["q", "u", "v", "linear_degree", "angle"]


def result_of(stokes, covariance=None):
    labels = list("IQUV")
    result = xr.Dataset(
        {"stokes": (("trial", "component"), np.atleast_2d(stokes).astype(float))},
        coords={"component": labels, "other_component": labels},
    )
    if covariance is not None:
        result["stokes_covariance"] = (("component", "other_component"), covariance)
    return result


def draws(truth, covariance):
    noisy = np.random.default_rng(0).multivariate_normal(truth, covariance, 40_000)
    return polarization(result_of(noisy, covariance))


@pytest.mark.parametrize(
    ("q", "u", "angle"),
    [(1, 0, 0), (0, 1, 45), (-1, 0, 90), (0, -1, 135), (1, -1, 157.5), (1, -1e-20, 0), (0, 0, 0)],
)
def test_known_vectors(q, u, angle):
    found = polarization(result_of([200, 2 * q, 2 * u, -6], np.zeros((4, 4)))).squeeze()
    expected = [q / 100, u / 100, -0.03, np.hypot(q, u) / 100, angle]
    np.testing.assert_allclose([found[name] for name in NAMES], expected)
    assert found.to_dataarray().notnull().all()


def test_errors_equal_the_scatter_of_correlated_draws():
    root = np.random.default_rng(1).normal(size=(4, 4)) * [[3], [0.5], [1], [1]]
    found = draws([500, -150, 200, 100], root @ root.T)
    for name in NAMES:
        assert found[f"{name}_error"].median() == pytest.approx(found[name].std().item(), rel=0.02)


@pytest.mark.parametrize("direction", [0.3, 2.0, 4.0])
def test_the_degree_loses_its_bias(direction):
    """At p = 2.5σ, with unequal and correlated errors."""
    covariance = np.diag([1e-6, 1.2, 0.8, 1])
    covariance[1, 2] = covariance[2, 1] = 0.2
    found = draws([1000, 2.5 * np.cos(direction), 2.5 * np.sin(direction), 0], covariance)
    assert np.hypot(found["q"], found["u"]).mean() - 2.5e-3 > 0.15e-3
    assert abs(found["linear_degree"].mean() - 2.5e-3) < 0.03e-3
    offset = (found["angle"] - np.degrees(direction) / 2 + 90) % 180 - 90
    assert 0.64 < (abs(offset) < found["angle_error"]).mean() < 0.74


def test_unpolarized_light_has_a_small_degree_and_no_sure_angle():
    found = draws([1000, 0, 0, 0], np.eye(4))
    assert (found["linear_degree"] >= 0).all()
    assert found["linear_degree"].mean() < 0.8 * np.sqrt(np.pi / 2) * 1e-3  # Rayleigh's mean
    assert found["angle_error"].max() == pytest.approx(found["angle"].std().item(), rel=0.01)


def test_the_errors_of_demodulated_trials_cover():
    seen = simulate(
        scheme="flc_naive", dwell=10, stokes=(5, 0.03, -0.04, 0.01), trials=400, periodic=False
    )
    found = polarization(demodulate(seen, keep_seeing=False))
    truths = [6e-3, -8e-3, 2e-3, 1e-2, 180 - np.degrees(np.arctan(4 / 3)) / 2]
    for name, truth in zip(NAMES, truths, strict=True):
        assert 0.6 < (abs(found[name] - truth) < found[f"{name}_error"]).mean() < 0.76


def test_what_a_result_lacks_is_left_out():
    seen = simulate(scheme="iqu")
    assert "v" not in (found := polarization(demodulate(seen)))
    assert {"q_error", "angle_error", "flag"} <= set(found)
    bare = polarization(demodulate(seen, "sparse", iterations=20))
    assert not [name for name in bare if name.endswith("_error")]
    assert bare["linear_degree"] == np.hypot(bare["q"], bare["u"])


def test_labels_are_honoured_and_errors_alone_will_do():
    result = result_of([[100, 3, 4, 1], [0, 1, 1, 1], [-5, 1, 1, 1]], np.diag([1.0, 4, 9, 16]))
    expected = polarization(result)
    assert expected.isel(trial=[1, 2]).to_dataarray().isnull().all()
    xr.testing.assert_identical(polarization(result.isel(component=[3, 1, 0, 2])), expected)
    errors = result.drop_vars("stokes_covariance").assign(stokes_error=("component", [1, 2, 3, 4]))
    xr.testing.assert_allclose(polarization(errors), expected)


@pytest.mark.filterwarnings("error")
def test_stacked_pixels_keep_their_index():
    result = result_of([[100, 3, 4, 1], [50, 1, 1, 1]]).expand_dims(y=2)
    result["flag"] = xr.zeros_like(result["stokes"].isel(component=0, drop=True), int)
    found = polarization(result.stack(pixel=("y", "trial"))).unstack()
    np.testing.assert_allclose(found["q"], [[0.03, 0.02]] * 2)


def test_lazy_windows_keep_their_coordinates():
    seen = simulate(scheme="flc_naive", dwell=10, trials=4).assign_coords(trial=list("abcd"))
    lazy = polarization(demodulate(seen.chunk(trial=2), window=0.5))
    assert lazy["angle"].chunks
    assert lazy["time"].attrs["units"] == "s"
    assert set(lazy.coords) == {"time", "window_length", "trial"}
    xr.testing.assert_allclose(lazy.compute(), polarization(demodulate(seen, window=0.5)))


def test_what_is_no_result_is_refused(observation):
    result = result_of([1, 0, 0, 0])
    for wrong, cause in [
        (observation, "stokes is missing"),
        (result["stokes"], "not a DataArray"),
        (result.sel(component="Q"), "dimension component"),
        (result.sel(component=["Q", "U", "V"]), "labelled I, Q, U, V"),
        (result.rename(trial="angle"), "dimension angle"),
    ]:
        with pytest.raises(InputError, match=cause):
            polarization(wrong)


@pytest.mark.parametrize("method", ["gaussian", "linear"])
def test_a_real_star_agrees_with_its_own_pipeline(shared, cli, method):
    """DIPOL-2's pipeline finds 0.596 ± 0.056%, and a plain mean 0.637 ± 0.104%."""
    star = pd.read_csv(shared("dipol2_star.csv"))
    ratio = 10 ** (-0.4 * star["Obj1"])
    table = star[["T (JD)"]].assign(
        half_wave_deg=22.5 * star.index % 360, beam1=ratio / (1 + ratio), beam2=1 / (1 + ratio)
    )
    table.to_csv("star.csv", index=False)
    line = f"demodulate star.csv --method {method} --polarization"
    assert cli(f"{line} -o screened.csv").status == 0
    assert cli(f"{line} --no-reject-outliers -o whole.csv").status == 0
    screened, whole = (pd.read_csv(name).iloc[0] for name in ("screened.csv", "whole.csv"))
    assert np.hypot(whole["q"], whole["u"]) == pytest.approx(0.637e-2, abs=0.003e-2)
    assert whole["linear_degree_error"] == pytest.approx(0.104e-2, abs=0.003e-2)
    assert whole["linear_degree"] == pytest.approx(0.596e-2, abs=0.056e-2)
    # The pipeline treats outliers in its own way, so here the two 1σ intervals need only overlap.
    assert "outliers" in screened["flags"]
    assert screened["linear_degree_error"] < whole["linear_degree_error"]
    assert abs(screened["linear_degree"] - 0.596e-2) < 0.056e-2 + screened["linear_degree_error"]
