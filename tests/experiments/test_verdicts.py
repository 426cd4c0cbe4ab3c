"""Each verdict, from summaries that are made to agree with the paper, and then changed."""

import numpy as np
import pytest
import xarray as xr

from subnyquist.experiments.verdicts.claims import judge
from subnyquist.experiments.verdicts.evidence import Estimate

HOLDS, IN_PART, FAILS, UNTESTED = "holds", "holds in part", "does not hold", "not tested"


def ratios(**curves):
    """Ratios at S/N 1e3 and 1e4."""
    coords = {"scheme": list(curves), "snr": [1e3, 1e4]}
    polarized = xr.DataArray(np.array(list(curves.values()), float), coords)
    intensity = xr.full_like(polarized, 0.7).expand_dims(component=["I"]).copy()
    variables = {"polarized": polarized, "polarized_error": 0.1, "floor": 1.2}
    variables |= {"ratio": intensity, "ratio_error": 0.03}
    variables["polarized_replicates"] = polarized + xr.DataArray([-0.1, 0.1], dims="replicate")
    return xr.Dataset(variables, attrs={"trials": 400, "threshold": 5e-6})


@pytest.fixture
def study():
    schemes = ["flc_naive", "flc_uniform", "lcvr_uniform", "flc_independent", "lcvr_independent"]
    bins = {"scheme": schemes, "element": ["M2", "M3", "M4"], "value": [-0.95, 0.05, 0.5]}
    density = xr.DataArray(np.ones((5, 3, 3)), bins)
    grid = xr.DataArray(np.ones((1, 3)), {"snr": [1e3], "threshold": [1e-8, 1e-6, 1e-4]})
    bands = {"snr": [np.inf], "band": ["resolved", "beyond", "top"]}
    return {
        "seeing_spectrum": xr.Dataset({"slope": -2.0, "slope_error": 0.1}, {"frequency": [1, 500]}),
        "distributions": xr.Dataset(
            {"density": density, "density_error": density / 100, "states": 20_000}
            | {"distance_from_flat": density.sum("value") / 300}
        ),
        "snr_ratio": ratios(
            flc_uniform=[1.5, 3],
            lcvr_uniform=[1.5, 3],
            flc_independent=[4, 9],
            cube=[4, 9],
            iqu=[4, 9],
        ),
        "controls": ratios(
            program_beta=[1.5, 3], photon=[1.5, 6], frozen=[1.5, 3], frozen_known=[1.5, 1.5]
        ),
        "order": ratios(
            flc_uniform=[1.5, 3], flc_naive_chain=[3, 6], flc_independent=[4, 9], flc_naive=[8, 18]
        ),
        "chosen_lambda": ratios(flc_uniform=[1.5, 3]).assign(
            threshold=("snr", [1e-4, 1e-6]), at_edge=("snr", [1, 0])
        ),
        "lambda_grid": xr.Dataset(
            {"stokes_width": grid * [2, 1, 2], "active": grid * [0.9, 0.1, 0.02]}
            | {"fast_power": 10 * grid, "fast_slope": 0 * grid}
            | {f"{name}_error": 0.1 for name in ("stokes_width", "fast_power", "fast_slope")},
            attrs={"trials": 80, "per_exposure": 10},
        ),
        "coherence": xr.Dataset(
            {"band_coherence": xr.DataArray([[0.9, 0.8, 0.7]], bands), "correlation": 0.99}
            | {"band_coherence_error": 0.01},
            {"band_low": ("band", [0, 50, 250]), "band_high": ("band", [50, 100, 500])},
            {"trials": 200, "camera_nyquist": 50},
        ),
    }


def verdict(study, claim, row=0):
    return [each for each in judge(**study) if each.claim == claim][row].verdict


def test_a_study_that_agrees_with_the_paper_upholds_every_claim(study):
    assert {(row.claim, row.verdict) for row in judge(**study)} == {
        (n, HOLDS) for n in range(1, 14)
    }


def scheme(name, snr=1e3):
    return {"scheme": name, "snr": snr}


@pytest.mark.parametrize(
    ("claim", "row", "summary", "variable", "where", "in_part", "fails"),
    [
        (1, 0, "seeing_spectrum", "slope", {}, -2.5, -1.3),
        (2, 0, "distributions", "density", {"value": [-0.95, 0.05]}, [0.5, 1], [0.7, 0.7]),
        (3, 0, "distributions", "distance_from_flat", {"scheme": "lcvr_independent"}, 0.07, 0.2),
        (4, 0, "order", "polarized", scheme("flc_naive"), 4.5, 2),
        (5, 0, "snr_ratio", "polarized", scheme("lcvr_uniform"), 1.1, 2.4),
        (6, 0, "coherence", "band_coherence", {"snr": np.inf}, [0.9, 0.6, 0.1], [0.9, 0.4, 0.1]),
        (8, 0, "lambda_grid", "fast_slope", {}, -1, None),
        (8, 0, "lambda_grid", "fast_power", {}, None, 2),
        (9, 0, "snr_ratio", "ratio", scheme("flc_uniform", 1e4), 1.2, 1.6),
        (10, 0, "snr_ratio", "polarized", scheme("flc_uniform"), 2, 2.3),
        (10, 1, "controls", "polarized", scheme("program_beta"), 2, 2.3),
        (11, 0, "snr_ratio", "polarized", scheme("flc_uniform", 1e4), 5, 1.5),
        (11, 1, "controls", "polarized", scheme("program_beta", 1e4), 5, 1.5),
        (10, 2, "chosen_lambda", "polarized", scheme("flc_uniform"), 2, 2.3),
        (11, 2, "chosen_lambda", "polarized", scheme("flc_uniform", 1e4), 5, 1.5),
        (11, 3, "controls", "polarized", scheme("photon", 1e4), 4, 3),
        (12, 0, "snr_ratio", "polarized", scheme("iqu"), 5.5, 6.5),
        (13, 0, "snr_ratio", "polarized", scheme("cube"), 5.5, 6.5),
    ],
)
def test_each_verdict_follows_its_measurement(
    study, claim, row, summary, variable, where, in_part, fails
):
    for value, expected in ((in_part, IN_PART), (fails, FAILS)):
        if value is not None:
            study[summary][variable].loc[where] = value
            assert verdict(study, claim, row) == expected


def test_the_best_lambda_is_judged_at_the_noise_power_and_at_a_tenth_active(study):
    grid = study["lambda_grid"]
    grid["active"][:] = [0.9, 0.5, 0.1]
    assert verdict(study, 7) == IN_PART
    grid["stokes_width"][:] = [1, 2, 2]
    assert verdict(study, 7) == FAILS


@pytest.mark.parametrize(
    ("claims", "summary", "narrow"),
    [
        ({1}, "seeing_spectrum", lambda s: s.assign_coords(frequency=[1, 100])),
        ({2, 3}, "distributions", lambda s: s.assign(states=120)),
        ({4}, "order", lambda s: s.assign_attrs(trials=2)),
        ({5, 9, 10, 11, 12, 13}, "snr_ratio", lambda s: s.assign_attrs(trials=2)),
        ({5, 12, 13}, "snr_ratio", lambda s: s.sel(scheme=["flc_uniform"])),
        ({5, 9, 10, 11}, "snr_ratio", lambda s: s.drop_sel(scheme="flc_uniform")),
        ({10}, "snr_ratio", lambda s: s.sel(snr=[1e4])),
        ({11}, "controls", lambda s: s.sel(snr=[1e3])),
        ({6}, "coherence", lambda s: s.assign_attrs(camera_nyquist=500)),
        ({6}, "coherence", lambda s: s.assign_coords(band_high=s["band_high"] / 5)),
        ({7}, "lambda_grid", lambda s: s.assign(active=0 * s["active"] + 0.99)),
        ({7, 8}, "lambda_grid", lambda s: s.assign_coords(threshold=[1e-4, 1e-3, 1e-2])),
    ],
)
def test_what_a_config_cannot_test_says_so(study, claims, summary, narrow):
    study[summary] = narrow(study[summary])
    assert {row.claim for row in judge(**study) if row.verdict == UNTESTED} == claims


def test_each_ratio_states_its_lambda_and_says_when_that_is_at_the_edge_of_the_grid(study):
    rows = [row for row in judge(**study) if row.claim in (7, 10, 11)]
    assert "fixed λ = 5e-6" in rows[1].paper
    assert rows[3].measured == "1.50 ± 0.10 at S/N 1e3 (λ = 1e-4, at the edge of the grid)."
    assert rows[6].measured == "3.00 ± 0.10 at S/N 1e4 (λ = 1e-6)."
    assert "edge" not in rows[0].measured
    study["lambda_grid"]["stokes_width"][:] = [3, 2, 1]
    assert "least at λ = 1e-4 (2% active), at the edge" in judge(**study)[6].measured


def test_another_beta_is_not_called_the_papers(study):
    study["snr_ratio"].attrs["papers_beta"] = 0
    assert not any("the paper's β" in row.paper for row in judge(**study))


def test_an_error_is_never_shown_as_zero():
    shown = [str(Estimate(*pair)) for pair in ((97.2, 8.1), (-1.914, 0.012), (4e-4, 2e-4), (2, 0))]
    assert shown == ["97 ± 8", "−1.91 ± 0.01", "0.0004 ± 0.0002", "2.00"]
