"""The committed results meet their targets, the docs quote them, and the comparison can fail."""

import json
import re
import shutil

import jsonschema
import numpy as np
import pytest
import quotes
import reference
import schema
import xarray as xr
import yaml

NUMBERS = reference.numbers(reference.REFERENCE)


@pytest.mark.parametrize("scheme", ["flc_uniform", "random_held", "four_state"])
@pytest.mark.parametrize("snr", ["1e2", "1e3", "1e4"])
def test_the_gaussian_method_is_near_the_bound_with_honest_errors(scheme, snr):
    for axes, limit in ((1, 1.2), (2, 2 if snr == "1e4" else 1.35)):
        point = f"{scheme}/{axes}/{snr}/gaussian"
        assert 0.9 < NUMBERS[f"calibration/over_bound/{point}"] <= limit
        assert all(0.60 <= NUMBERS[f"calibration/coverage/{point}/{k}"] <= 0.76 for k in "IQUV")


def test_sharing_the_seeing_reaches_the_floor_on_the_studys_scene():
    for scheme, limit in (("four_state", 1.6), ("random_held", 2.3), ("flc_uniform", 8)):
        point = f"{scheme}/shared/1e-1/1e4"
        assert 1.2 < NUMBERS[f"scene/ratio/{point}"] <= limit
        assert 0.60 <= NUMBERS[f"scene/coverage/{point}"] <= 0.76


def test_the_committed_summaries_are_small_and_hold_the_committed_numbers():
    assert list(reference.stale_summaries()) == []
    assert sum(path.stat().st_size for path in reference.REFERENCE.glob("data/*")) < 2_000_000


def test_no_method_is_below_its_bound_by_more_than_its_error():
    for name, ratio in NUMBERS.items():
        if re.fullmatch(r"comparison/ratio/\w+/1/\w+/gaussian", name):
            bound = NUMBERS[name.replace("/ratio/", "/bound/").removesuffix("/gaussian")]
            assert ratio > bound - 3 * NUMBERS[name.replace("/ratio/", "/ratio_error/")], name


def test_the_papers_program_gives_what_the_findings_say_and_what_we_get(shared):
    runs = xr.load_dataset(shared("original_runs.nc")).sel(snr=1e4)
    low, high = (runs["original_stokes"] - runs["true_stokes"]).quantile([0.16, 0.84], "trial")
    theirs = float(np.sqrt(np.mean(((high - low)[1:] / 2) ** 2))) * 1e5
    assert f"gives {theirs:.1f}" in (reference.ROOT / "docs/findings.md").read_text("utf-8")
    assert NUMBERS["short_runs/polarized/program_beta/1e4"] == pytest.approx(theirs, rel=0.1)


def test_the_docs_quote_the_reference():
    assert list(reference.stale_quotes()) == []


@pytest.mark.parametrize("page", ["README.md", "docs/findings.md"])
def test_no_result_is_quoted_without_its_source(page):
    text = (reference.ROOT / page).read_text(encoding="utf-8")
    bare = re.findall(r"(?<![\d.])(?:\d+\.\d+|\d+%)", quotes.QUOTE.sub("", text))
    constants = {"1.5", "1.22", "0.71", "3.87", "68%", "10%", "84%", "3.11", "3.14", "1601.05211"}
    constants |= {"0.1", "0.3", "0.12", "0.025", "1.2", "3.5"}  # settings and limits
    constants |= {"4%"}  # short_runs/share/3e0 with the seed 1
    shared = (reference.ROOT / "docs/shared.md").read_text(encoding="utf-8")
    real_frames = re.search(r"(?s)\| SST frames \| ([\d.]+) .*squares gives ([\d.]+\d)", shared)
    if page != "README.md":  # these need outside data: a benchmark's, and that of the test above
        constants |= {"4.1", *(f"{float(ratio):.1f}" for ratio in real_frames.groups())}
    assert set(bare) <= constants


def test_a_quote_keeps_its_format():
    numbers = {"a/x": -1.914, "b/x": 0.634, "b/y": 0.712}
    text = "0.0<!--a/x-->, 1%<!--min b/*-->, 9.99<!--max b/*-->"
    assert quotes.requote(text, numbers) == "−1.9<!--a/x-->, 63%<!--min b/*-->, 0.71<!--max b/*-->"
    with pytest.raises(LookupError):
        quotes.requote("1<!--b/*-->", numbers)


def test_the_comparison_names_what_moved(tmp_path):
    fresh = shutil.copytree(reference.REFERENCE, tmp_path / "paper")
    assert list(reference.differences(fresh, reference.REFERENCE)) == []
    name = "snr_ratio/ratio/flc_uniform/1e3/Q"
    moved = NUMBERS | {name: NUMBERS[name] * 1.02}
    lines = [f"{key},{value}\n" for key, value in moved.items()]
    (fresh / "numbers.csv").write_text("quantity,value\n" + "".join(lines))
    claims = (fresh / "claims.csv").read_text(encoding="utf-8")
    changed = claims.replace(",does not hold,", ",holds,", 1)
    (fresh / "claims.csv").write_text(changed, encoding="utf-8")
    number, claim = reference.differences(fresh, reference.REFERENCE)
    assert number.startswith(f"{name} moved")
    assert claim.startswith("claim 6")


def test_the_schema_is_the_models_and_tells_sound_configs_from_unsound():
    assert schema.PATH.read_text(encoding="utf-8") == schema.text(), "run: python3 run.py refresh"
    validator = jsonschema.Draft202012Validator(json.loads(schema.text()))
    for path in (reference.ROOT / "config").glob("*.yaml"):
        validator.validate(yaml.safe_load(path.read_text(encoding="utf-8")))
    for unsound in ("sed: 1", "seed: -1", "seed: one", "monte_carlo: {noise: loud}", "beta: [1]"):
        assert not validator.is_valid(yaml.safe_load(unsound))


def test_the_config_page_names_every_section():
    page = (reference.ROOT / "docs/config.md").read_text(encoding="utf-8")
    config = yaml.safe_load((reference.ROOT / "config/config.yaml").read_text(encoding="utf-8"))
    assert [key for key in config if f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", reference.DOCS, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_a_coherence_near_zero_may_move_by_less_than_its_error_but_no_more():
    name = "coherence/band_coherence/inf/top"
    assert not list(reference.moved({name: 0.00072}, {name: 0.0006}))
    assert list(reference.moved({name: 0.0012}, {name: 0.0006}))
