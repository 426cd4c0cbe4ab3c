"""Each verdict, from summaries that are made to agree with the paper, and then changed."""

import numpy as np
import pytest
import xarray as xr

from subnyquist.experiments.verdicts import tables
from subnyquist.experiments.verdicts.claims import judge
from subnyquist.experiments.verdicts.evidence import Estimate, check

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
UNDECIDED, UNTESTED = "undecided", "not tested"


def ratios(**curves):
    """Ratios at S/N 1e3 and 1e4."""
    coords = {"scheme": list(curves), "snr": [1e3, 1e4]}
    polarized = xr.DataArray(np.array(list(curves.values()), float), coords)
    intensity = xr.full_like(polarized, 0.7).expand_dims(component=["I"]).copy()
    variables = {"polarized": polarized, "polarized_error": 0.1, "floor": 1.2}
    variables |= {"ratio": intensity, "ratio_error": 0.03}
    variables["polarized_replicates"] = polarized + xr.DataArray([-0.1, 0.1], dims="replicate")
    return xr.Dataset(
        variables, {"threshold": ("snr", [5e-6, 5e-6])}, {"trials": 400, "like_for_like": 1}
    )


@pytest.fixture
def study():
    schemes = ["flc_naive", "flc_uniform", "lcvr_uniform", "flc_independent", "lcvr_independent"]
    bins = {"scheme": schemes, "element": ["M2", "M3", "M4"], "value": [-0.95, 0.05, 0.5]}
    density = xr.DataArray(np.ones((5, 3, 3)), bins)
    grid = xr.DataArray(np.ones((1, 3)), {"snr": [1e3], "threshold": [1e-8, 1e-6, 1e-4]})
    bands = {"snr": [np.inf], "band": ["resolved", "beyond", "top"]}
    return {
        "seeing_spectrum": xr.Dataset({"slope": -2.0, "slope_error": 0.1}),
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
        "short_runs": ratios(program_beta=[1.5, 3]).assign(
            share=xr.DataArray([0.5, 0.9], {"limit": [3, 3.5]}), share_error=0.05
        ),
        "order": ratios(
            flc_uniform=[1.5, 3], flc_naive_chain=[3, 6], flc_independent=[4, 9], flc_naive=[8, 18]
        ),
        "chosen_lambda": ratios(flc_uniform=[1.5, 3]).assign_coords(
            threshold=("snr", [1e-4, 1e-6]), at_edge=("snr", [0, 1])
        ),
        "lambda_grid": xr.Dataset(
            {"excess": grid * [2, 1, 2], "active": grid * [0.9, 0.1, 0.02]}
            | {"fast_power": 10 * grid, "whiteness": 1 * grid}
            | {f"{name}_error": 0.02 for name in ("excess", "fast_power", "whiteness")},
            attrs={"trials": 80, "per_exposure": 10},
        ),
        "coherence": xr.Dataset(
            {
                "band_coherence": xr.DataArray([[0.9, 0.8, 0.7]], bands),
                "band_coherence_error": 0.01,
            },
            {"band_low": ("band", [0, 50, 250]), "band_high": ("band", [50, 100, 500])}
            | {"threshold": 1e-8},
            {"trials": 200, "camera_nyquist": 50},
        ),
    }


def verdict(study, claim):
    return list(judge(**study))[claim - 1].verdict


def test_a_study_that_agrees_with_the_paper_upholds_every_claim_but_the_input(study):
    found = [(each.claim, each.verdict) for each in judge(**study)]
    assert found == [(1, "an input"), *((claim, HOLDS) for claim in range(2, 14))]


def scheme(name, snr=1e3):
    return {"scheme": name, "snr": snr}


@pytest.mark.parametrize(
    ("claim", "summary", "variable", "where", "value", "expected"),
    [
        (2, "distributions", "density", {"value": [-0.95, 0.05]}, [0.5, 1], IN_PART),
        (2, "distributions", "density", {"value": [-0.95, 0.05]}, [0.7, 0.7], FAILS),
        (3, "distributions", "distance_from_flat", {"scheme": "lcvr_independent"}, 0.07, IN_PART),
        (3, "distributions", "distance_from_flat", {}, 0.2, FAILS),
        (4, "order", "polarized", scheme("flc_naive"), 4.5, IN_PART),
        (4, "order", "polarized", scheme(["flc_naive", "flc_naive_chain"]), 1.0, FAILS),
        (5, "snr_ratio", "polarized", scheme("lcvr_uniform"), 1.1, FAILS),
        (5, "snr_ratio", "polarized", scheme("lcvr_uniform"), 2.4, FAILS),
        (6, "coherence", "band_coherence", {"snr": np.inf}, [0.9, 0.6, 0.1], IN_PART),
        (6, "coherence", "band_coherence", {"snr": np.inf}, [0.9, 0.51, 0.1], UNDECIDED),
        (6, "coherence", "band_coherence", {"snr": np.inf}, [0.9, 0.4, 0.1], FAILS),
        (7, "lambda_grid", "active", {}, [0.9, 0.5, 0.1], IN_PART),
        (7, "lambda_grid", "excess", {}, [1, 2, 2], FAILS),
        (7, "lambda_grid", "excess", {}, [1, 1.12, 2], UNDECIDED),
        (8, "lambda_grid", "whiteness", {}, 0.1, IN_PART),
        (8, "lambda_grid", "fast_power", {}, 2, IN_PART),
        (9, "snr_ratio", "ratio", scheme("flc_uniform", 1e4), 1.2, FAILS),
        (10, "controls", "polarized", scheme("program_beta"), 2, UNDECIDED),
        (10, "controls", "polarized", scheme("program_beta"), 2.3, FAILS),
        (11, "short_runs", "polarized", scheme("program_beta", 1e4), 5, IN_PART),
        (11, "chosen_lambda", "polarized", scheme("flc_uniform", 1e4), 1.5, IN_PART),
        (11, "controls", "polarized", scheme("photon", 1e4), 3, IN_PART),
        (12, "snr_ratio", "polarized", scheme("iqu"), 5.5, FAILS),
        (13, "snr_ratio", "polarized", scheme("cube"), 5.5, FAILS),
    ],
)
def test_each_verdict_follows_its_measurement(
    study, claim, summary, variable, where, value, expected
):
    study[summary][variable].loc[where] = value
    assert verdict(study, claim) == expected


def test_a_far_higher_ratio_is_no_part_of_claim_11(study):
    for summary in ("short_runs", "chosen_lambda", "snr_ratio", "controls"):
        study[summary]["polarized"].loc[{"snr": 1e4}] = 30
    assert verdict(study, 11) == FAILS


@pytest.mark.parametrize(
    ("value", "outcome"),
    [
        (0.7, FAILS),
        (0.9, UNDECIDED),
        (1.1, UNDECIDED),
        (1.5, HOLDS),
        (1.9, UNDECIDED),
        (2.3, FAILS),
    ],
)
def test_a_value_within_two_errors_of_a_threshold_is_undecided(value, outcome):
    assert check("x", Estimate(value, 0.1), least=1, most=2).outcome == outcome


@pytest.mark.parametrize(
    ("claims", "summary", "narrow"),
    [
        ({2, 3}, "distributions", lambda s: s.assign(states=120)),
        ({4}, "order", lambda s: s.assign_attrs(trials=2)),
        ({5, 9, 11, 12, 13}, "snr_ratio", lambda s: s.assign_attrs(trials=2)),
        ({5, 12, 13}, "snr_ratio", lambda s: s.sel(scheme=["flc_uniform"])),
        ({5, 9, 11}, "snr_ratio", lambda s: s.drop_sel(scheme="flc_uniform")),
        ({10}, "controls", lambda s: s.sel(snr=[1e4])),
        ({11}, "controls", lambda s: s.sel(snr=[1e3])),
        ({6}, "coherence", lambda s: s.assign_attrs(camera_nyquist=500)),
        ({6}, "coherence", lambda s: s.assign_coords(band_high=s["band_high"] / 5)),
        ({7}, "lambda_grid", lambda s: s.assign(active=0 * s["active"] + 0.99)),
        ({7, 8}, "lambda_grid", lambda s: s.assign_coords(threshold=[1e-4, 1e-3, 1e-2])),
    ],
)
def test_what_a_config_cannot_test_says_so(study, claims, summary, narrow):
    study[summary] = narrow(study[summary])
    assert {each.claim for each in judge(**study) if each.verdict == UNTESTED} == claims


def test_the_page_gives_one_verdict_for_each_claim_with_its_evidence_beneath(study):
    page = tables.markdown(list(judge(**study)))
    assert page.count("Verdict: ") == 13
    eleventh = page.split("## 11.")[1].split("## 12.")[0]
    assert "program's β (S/N 1e4, λ = 5e-6): 3.00 ± 0.10. The claim needs at least 2.25" in eleventh
    assert "λ = 1e-6, at the edge of the grid" in eleventh
    assert "50 trials that give 3 or less: 50 ± 5." in eleventh


def test_an_error_is_never_shown_as_zero():
    shown = [str(Estimate(*pair)) for pair in ((97.2, 8.1), (-1.914, 0.04), (4e-4, 4e-4), (2, 0))]
    assert shown == ["97 ± 8", "−1.91 ± 0.04", "0.0004 ± 0.0004", "2.00"]


@pytest.mark.parametrize("claim", [10, 11])
def test_the_papers_ratios_are_not_tested_at_other_settings_than_its_programs(study, claim):
    study["controls"].attrs["like_for_like"] = 0
    assert verdict(study, claim) == UNTESTED
