"""The quick study, run once in a copy of the project, and what each edit then reruns."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from forked_runs import dry_run, environment, forked_snakemake
from matplotlib.image import imread
from snakemake.cli import parse_args

from subnyquist.cli.shipped import ROOT
from subnyquist.dag.loading import merge

FIGURES = sorted(path.stem for path in (ROOT / "results/reference/figures").iterdir())
QUICK = yaml.safe_load((ROOT / "config/quick.yaml").read_text())


def python(project, *arguments, check=True, folder=None):
    ran = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder or project,
        env=environment(project),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert not (check and ran.returncode), ran.stdout[-3000:]
    return ran


def configured(project, changes):
    config = merge(QUICK, changes or {})
    (project / "mine.yaml").write_text(yaml.safe_dump(config))  # in another order, with no comments
    return ["--configfile", "mine.yaml"]


def snakemake(project, *arguments, changes=None, cores="all", **how):
    own = ["-c", cores, *configured(project, changes)]
    return forked_snakemake(project, *arguments, *own, **how)


def planned(project, *targets, changes=None):
    """The jobs that a run would have, each by its first output, without folder or extension."""
    shown = dry_run(project, *targets, *configured(project, changes))
    outputs = re.findall(r"(?m)^    output: results/\w+/(?:data/)?([^,\s]+)\.\w+", shown)
    return set(outputs) - {"config"}


def copy_project(copy):
    for name in ("config", "profiles", "scripts", "workflow", "src", "docs"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "Snakefile", copy)
    # The study needs no dask, but where that is installed, xarray spends a third of a job on it.
    (copy / "src/sitecustomize.py").write_text("import sys\n\nsys.modules['dask'] = None\n")
    shutil.copytree(ROOT / "results/reference/data", copy / "results/reference/data")
    return copy


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    copy = copy_project(tmp_path_factory.mktemp("a project"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "Snakefile"], [*author, "commit", "-m", "A copy"]):
        subprocess.run(["git", *command], cwd=copy, check=True, capture_output=True)
    ran = forked_snakemake(copy, "-c", "all", *configured(copy, {}))
    (copy / "first_run.log").write_text(ran.stdout, encoding="utf-8")
    return copy


@pytest.fixture
def edit(project):
    """Change a file of the copy for one test."""
    saved = {}

    def change(name, old, new, count=-1):
        path = project / name
        text = saved.setdefault(path, path.read_text(encoding="utf-8"))
        assert old in text
        path.write_text(text.replace(old, new, count), encoding="utf-8")

    yield change
    for path, text in saved.items():
        path.write_text(text, encoding="utf-8")


def test_every_figure_is_made_as_png_and_pdf(project):
    assert len(FIGURES) >= 14
    for name in FIGURES:
        for kind, start in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
            assert (project / f"results/quick/figures/{name}.{kind}").read_bytes()[:4] == start


def test_the_ratios_have_the_promised_layout_and_the_known_floors(project):
    ratio = xr.load_dataset(project / "results/quick/data/snr_ratio.nc")["ratio"]
    assert ratio.dims == ("scheme", "snr", "component")
    assert ratio.sizes["scheme"] == 7
    assert ratio.sel(scheme="iqu", component="V").isnull().all()
    assert ratio.isnull().sum() == ratio.sizes["snr"]
    assert 0.5 < ratio.sel(component="I").mean() < 0.9
    polarized = ratio.sel(snr=1e3, component=["Q", "U"]).mean("component")
    assert 1 < polarized.sel(scheme="flc_uniform") < 2.2 < polarized.sel(scheme="flc_independent")


UNITS = {
    "seeing_spectrum": {"power": "1/Hz", "frequency": "Hz", "time": "s", "slope": "1"},
    "distributions": {"autocorrelation_steps": "chain step"},
    "snr_ratio": {"ratio": "1", "error_low": "mean intensity", "effective_dwell": "step"},
    "lambda_sweep": {"stokes": "count", "beta": "1"},
    "lambda_grid": {"stokes_width_error": "mean intensity"},
    "modulation/flc_uniform": {"half_wave": "rad"},
    "example": {"wavelength": "angstrom", "stokes_covariance": "(count)^2"},
}


def test_every_array_says_what_it_is_and_what_made_it(project):
    folder = project / "results/quick/data"
    paths = list(folder.rglob("*.nc"))
    assert len(paths) > 50
    for path in paths:
        with xr.open_dataset(path, decode_timedelta=False) as data:
            assert path.relative_to(folder).as_posix()[:-3] in json.loads(data.attrs["settings"])
            assert (data.attrs["seed"], "numpy" in data.attrs["versions"]) == (0, True)
            for name, variable in data.variables.items():
                assert variable.attrs.get("long_name"), (path, name)
                assert variable.dtype.kind not in "fi" or variable.attrs.get("units"), (path, name)
    for name, units in UNITS.items():
        with xr.open_dataset(folder / f"{name}.nc", decode_timedelta=False) as data:
            assert {key: data[key].attrs["units"] for key in units} == units


def test_every_array_and_figure_records_the_commit_and_a_hash_of_its_settings(project):
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=project, text=True).strip()
    for path in (project / "results/quick/data").rglob("*.nc"):
        with xr.open_dataset(path, decode_timedelta=False) as data:
            digest = hashlib.sha256(data.attrs["settings"].encode()).hexdigest()
            assert (data.attrs["commit"], data.attrs["settings_hash"]) == (commit, digest[:16])
    note = re.compile(rf"commit {commit}, settings (\w{{16}})".encode())
    hashes = {
        path.name: note.search(path.read_bytes())[1]
        for path in (project / "results/quick/figures").iterdir()
    }
    assert hashes["dwell.png"] == hashes["dwell.pdf"] != hashes["order.png"]


def test_provenance_keeps_the_settings_of_every_input(project):
    with xr.open_dataset(project / "results/quick/data/distributions.nc") as data:
        settings = json.loads(data.attrs["settings"])
    assert settings["modulation/flc_uniform"]["chain"]["keep"] == 100
    assert settings["modulation/flc_naive"]["chain"] == {}


def test_every_claim_has_a_verdict(project):
    claims = pd.read_csv(project / "results/quick/claims.csv")
    assert claims["claim"].tolist() == list(range(1, 14))
    assert claims["verdict"][0] == "an input"
    assert set(claims["verdict"][1:]) == {"holds", "holds in part", "does not hold", "undecided"}
    assert not claims["measured"].str.contains(r"nan|± 0\.0+\b").any()


def drawn(*names):
    return {f"figures/{name}" for name in names}


def points(study):
    return {study, f"{study}/trials", *drawn(study)}


TABLES = {"claims", "numbers"}
SWEEP = {"lambda_sweep", "numbers", *drawn("lambda_sweep")}
VARIED, VARY = "vary/timing.exposure_time", {"vary", "numbers", *drawn("vary")}
VARY_POINTS = {f"{VARIED}/{value}/ratios" for value in (0.005, 0.01)}
CURVES = drawn("snr_errors", "snr_ratio", "schemes", "high_snr")
EDITS_OF_CONFIG = {
    "1000 for 1e3, and another order": ({"monte_carlo": {"snr": [10000, 1000]}}, set()),
    "one more λ": (
        {"lambda_sweep": {"lambdas": [5e-3, 5e-4, 5e-5, 5e-7]}},
        {"recoveries/lambda_sweep/snr_inf_lambda_0.0005", *SWEEP},
    ),
    "one λ fewer": ({"lambda_sweep": {"lambdas": [5e-3, 5e-7]}}, SWEEP),
    "one more S/N": (
        {"monte_carlo": {"snr": [1e3, 3e3, 1e4]}},
        {"observations/monte_carlo/snr_3000", "recoveries/monte_carlo/snr_3000", "snr_ratio"}
        | TABLES
        | CURVES,
    ),
    "one more S/N of the λ grid": (
        {"lambda_grid": {"snr": [1e3, 3e3, 1e4]}},
        {
            f"{stage}/{name}/snr_3000"
            for stage in ("observations", "recoveries")
            for name in ("lambda_grid", "chosen_lambda")
        }
        | {"lambda_grid", "chosen_lambda", *TABLES, *drawn("lambda_grid", "high_snr")},
    ),
    "one more value to vary": (
        {"vary": {"values": [5e-3, 1e-2, 2e-2]}},
        {f"{VARIED}/0.02/ratios", f"{VARIED}/0.02/modulation/four_state", *VARY},
    ),
    "the figures' style": ({"figures": {"font_size": 9}}, drawn(*FIGURES)),
    "the bootstrap": (
        {"monte_carlo": {"bootstrap": 50}},
        {"snr_ratio", "controls", "dwell", "order", "chosen_lambda", "short_runs"}
        | VARY
        | VARY_POINTS
        | TABLES
        | CURVES
        | drawn("dwell", "order"),
    ),
    "the camera's dead time": (
        {"compare": {"dead_time": 1e-3}},
        {"numbers", *points("comparison")},
    ),
}
SOURCE = "src/subnyquist"
EDITS_OF_CODE = {
    "a comment and a docstring": (f"{SOURCE}/core/seeds.py", '"""Random', '# a\n"""Seeded', set()),
    "a script's layout": ("scripts/observe.py", "as job:", "as job:  # note\n", set()),
    "one figure": (f"{SOURCE}/figures/dwell.py", "ms=8", "ms=7", drawn("dwell")),
    "the colours": (f"{SOURCE}/figures/style.py", "#666666", "#555555", drawn(*FIGURES)),
    "a criterion": (f"{SOURCE}/experiments/verdicts/claims.py", "= 1000", "= 999", {"claims"}),
    "a summary": (
        f"{SOURCE}/experiments/paper/coherence.py",
        "1e-300",
        "1e-299",
        {"coherence", *TABLES, *drawn("coherence")},
    ),
}


@pytest.mark.parametrize("name", EDITS_OF_CONFIG)
def test_what_a_change_of_config_reruns(project, name):
    changes, expected = EDITS_OF_CONFIG[name]
    assert planned(project, changes=changes) == expected


@pytest.mark.parametrize("name", EDITS_OF_CODE)
def test_what_a_change_of_code_reruns(project, edit, name):
    *change, expected = EDITS_OF_CODE[name]
    edit(*change)
    assert planned(project) == expected


def test_the_gaussian_method_reruns_what_uses_it_and_none_of_the_papers(project, edit):
    edit(f"{SOURCE}/demodulators/gaussian/solver.py", "\nMETHOD = ", "\nEDITED = 1\nMETHOD = ")
    jobs = {
        job for job in planned(project) if not re.match("(figures/)?(scene|turbulence|window)", job)
    }
    expected = {"example", "numbers", *drawn("example")}
    assert jobs == expected | VARY | VARY_POINTS | points("comparison") | points("calibration")


def test_the_sparse_kernels_rerun_the_recoveries_but_not_the_observations(project, edit):
    edit(f"{SOURCE}/demodulators/sparse_kernels.py", "1e-300", "1e-299")
    recoveries = {f"recoveries/monte_carlo/snr_{snr}" for snr in (1000, 10000)}
    assert planned(project, "monte_carlo") == {"snr_ratio", *recoveries}


@pytest.mark.parametrize(
    "module",
    ["screening/__init__", "observation/__init__", "execution/plan", "files/observations"],
)
def test_code_for_users_data_reruns_none_of_the_papers_jobs(project, edit, module):
    edit(f"{SOURCE}/{module}.py", '"""\n', '"""\nEDITED = 1\n', 1)
    assert planned(project, "paper") == set()


def test_the_papers_figures_and_verdicts_come_first_and_are_announced(project):
    log = (project / "first_run.log").read_text(encoding="utf-8")
    before, after = log.split("The paper's six figures are in results/quick/figures/")
    for name in (
        "seeing_spectrum",
        "modulation_naive",
        "modulation_uniform",
        "lambda_sweep",
        "snr_errors",
        "snr_ratio",
    ):
        assert f"rule {name}_figure:" in before
    assert "rule verdicts:" in after
    assert "rule numbers:" in after.split("The verdicts are in results/quick/claims.md")[1]


def test_every_job_records_its_cost(project):
    logs, costs = (project / f"results/quick/{folder}" for folder in ("logs", "benchmarks"))
    jobs = [path.relative_to(logs) for path in logs.rglob("*.log")]
    assert len(jobs) > 50
    assert all(pd.read_table(costs / job.with_suffix(".tsv"))["s"][0] > 0 for job in jobs)


def test_the_rule_graph_in_the_docs_is_the_workflows(project):
    page = (ROOT / "docs/workflow.md").read_text(encoding="utf-8")
    drawn = set(re.findall(r"(\w+) --> (\w+)", page))
    graph = dry_run(project, "paper_figures", "--rulegraph", "dot", *configured(project, {}))
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    shown = {name for edge in drawn for name in edge}
    assert {"seeing", "modulation", "observe", "recover", "lambda_sweep", "monte_carlo"} <= shown
    assert drawn == {edge for edge in edges if set(edge) <= shown}


def test_a_new_seed_or_lost_records_rerun_everything(project):
    everything = planned(project, changes={"name": "fresh"})
    assert len(everything) > 70
    assert planned(project, changes={"seed": 1}) == everything
    (project / ".snakemake").rename(project / "records")
    try:
        assert planned(project) == everything
        figure = "results/quick/figures/seeing_spectrum.png"
        assert "seeing/example" in planned(project, figure)
    finally:
        shutil.rmtree(project / ".snakemake")
        (project / "records").rename(project / ".snakemake")
    assert not (project / "results/fresh").exists()
    assert not (project / ".snakemake/ledgers/fresh").exists()


def test_every_documented_target_and_every_rule_of_the_slurm_profile_exists(project):
    listed = set(re.findall(r"(?m)^\w+", dry_run(project, "--list-rules")))
    stages = "seeings modulations observations sweep monte_carlo paper_figures figures claims"
    rules = "vary scene dwell compare numbers paper forecast restyled"
    slurm = yaml.safe_load((ROOT / "profiles/slurm/config.yaml").read_text())["set-resources"]
    assert listed >= {*stages.split(), *rules.split(), *slurm}


def test_snakemake_reads_the_slurm_profile_as_one_for_slurm_with_resources_for_every_job():
    _, flags = parse_args(["--profile", str(ROOT / "profiles/slurm")])
    assert (flags.executor, flags.jobs, flags.latency_wait) == ("slurm", 50, 60)
    assert [flags.default_resources[name].value for name in ("mem_mb", "runtime")] == [2000, 10]


def test_a_point_is_the_same_on_one_core_under_another_name_and_among_others(project):
    """The other study also plays held states, a fast camera and a table, and is then overlaid."""
    rows = np.column_stack([np.ones(4), [[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]])
    table = pd.DataFrame(rows / [1, *[3**0.5] * 3], columns=list("IQUV"))
    (2 * table).to_csv(project / "my $cycle$.csv", index=False)
    schemes = ["four_state", "my $cycle$.csv", "flc_naive", "khz_camera"]
    changes = {"name": "other", "monte_carlo": {"snr": [1e3], "schemes": schemes}}
    snakemake(project, "results/other/figures/schemes.png", changes=changes, cores="1")
    quick, other = (
        xr.load_dataset(project / f"results/{name}/data/snr_ratio.nc").sel(snr=1e3)
        for name in ("quick", "other")
    )
    xr.testing.assert_equal(*(x["ratio"].sel(scheme="flc_naive") for x in (quick, other)))
    held = other.sel(scheme=["four_state", "my $cycle$.csv", "khz_camera"])
    np.testing.assert_allclose(held["floor"], np.sqrt(1.5))
    np.testing.assert_allclose(held["effective_dwell"], [10, 10, 1])
    np.testing.assert_allclose(held["ratio"][0], held["ratio"][1], rtol=1e-6)
    assert (held["polarized"] < 1.8).all()
    assert planned(project) == set()

    python(project, "-m", "subnyquist", "overlay", "quick", "other", "-o", "both.png")
    assert imread(project / "both.png")[..., :3].std() > 0.05
    ran = python(project, "-m", "subnyquist", "overlay", "quick", "no", "-o", "x.png", check=False)
    assert (ran.returncode, "results/no/data/snr_ratio.nc" in ran.stdout) == (2, True)


def test_an_overlay_of_a_study_with_no_values_is_refused(project, cli):
    empty = xr.load_dataset(project / "results/quick/data/snr_ratio.nc") * np.nan
    Path("results/empty/data").mkdir(parents=True)
    empty.to_netcdf("results/empty/data/snr_ratio.nc")
    ran = cli("overlay empty -o empty.png")
    assert (ran.status, Path("empty.png").exists()) == (2, False)
    assert "snr_ratio.nc: polarized has no value" in ran.err


def test_a_table_replaced_by_an_older_one_reruns_and_the_saved_config_never_lies(project):
    table, target = project / "spectrum.csv", "results/windy/data/seeing/example.nc"
    saved = project / "results/windy/config.yaml"
    changes = {"name": "windy", "seeing": {"table": table.name}}
    table.write_text("frequency,power\n1,1\n500,1e-5\n")
    snakemake(project, target, changes=changes)
    assert yaml.safe_load(saved.read_text())["seeing"]["table"] == table.name
    table.touch()
    assert planned(project, target, changes=changes) == set()
    table.write_text("frequency,power\n1,1\n500,1e-3\n")
    os.utime(table, (1e9, 1e9))
    assert planned(project, target, changes=changes) == {"seeing/example"}

    snakemake(project, target, "--config", "seeing={table: null}", changes=changes)
    with xr.open_dataset(project / target) as seeing:
        assert json.loads(seeing.attrs["settings"])["seeing/example"]["source"] is None
    assert not saved.exists()
    whole = yaml.safe_load((project / "results/quick/config.yaml").read_text())
    assert whole["monte_carlo"]["trials"] == QUICK["monte_carlo"]["trials"]


def test_another_workflow_imports_this_one_with_its_own_config(project, tmp_path):
    (tmp_path / "theirs.yaml").write_text("sample: 7\n")
    (tmp_path / "Snakefile").write_text(
        f"module study:\n    snakefile: {str(project / 'Snakefile')!r}\n"
        "    config: {'name': 'inner', 'seed': 5}\n    prefix: 'sun'\n"
        "use rule * from study as study_*\n"
    )
    target = "sun/results/inner/data/seeing_spectrum.nc"
    command = ["-m", "snakemake", target, "-c", "1", "--configfile", "theirs.yaml"]
    python(project, *command, folder=tmp_path)
    assert xr.load_dataset(tmp_path / target).attrs["seed"] == 5
    assert "Nothing to be done" in python(project, *command, folder=tmp_path).stdout


def test_the_forecast_is_a_target_outside_the_study_and_equals_the_commands(project):
    assert not (project / "results/quick/forecast.csv").exists()
    sheet = {"schemes": "four_state", "methods": "linear", "duration": 1, "realisations": 1}
    sheet |= {"frame_times": 0.025, "electrons": 20000, "frame_time": 0.025}
    snakemake(project, "forecast", changes={"name": "sheet", "forecast": sheet})
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in sheet.items()]
    python(project, "-m", "subnyquist", "forecast", *flags, "-o", "sheet")
    table = (project / "results/sheet/forecast.csv").read_text()
    assert table == (project / "sheet/forecast.csv").read_text()
    assert (project / "results/sheet/figures/forecast.pdf").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"r0": 0.002}, "turbulence: pixels that the seeing reaches"),
        ({"ao_modes": [0, 5000]}, "turbulence: ao_modes"),
        ({"exposures": [50_000], "region": "0:8,0:8"}, "turbulence: .*shorter duration"),
        ({"exposure_time": 2.5e-3}, "turbulence: .*exposure_time"),
        ({"bins": [65]}, "turbulence: bins"),
    ],
)
def test_bad_turbulence_stops_the_study_before_any_job(project, changes, message):
    ran = snakemake(project, changes={"name": "bad", "turbulence": changes}, check=False)
    assert (ran.returncode, bool(re.search(message, ran.stdout))) == (2, True)
    assert not (project / "results/bad").exists()


def test_a_study_with_slow_frames_leaves_the_turbulence_its_own_clock(project):
    slow = {"timing": {"duration": 12, "exposure_time": 1}}
    assert planned(project, "turbulence", changes=slow) == set()


def test_vary_repeats_the_monte_carlo_at_the_configs_own_value(project):
    vary, own = (
        xr.load_dataset(project / f"results/quick/data/{n}.nc") for n in ("vary", "snr_ratio")
    )
    assert vary["ratio"].dims[-3:] == ("value", "snr", "component")
    assert (vary["value"].units, vary.exposure_time) == ("s", 0.01)
    point = {"scheme": "flc_uniform", "snr": 1e4}
    varied = vary["ratio"].sel(point).sel(demodulator="sparse")
    np.testing.assert_allclose(varied.sel(value=0.01), own["ratio"].sel(point), rtol=1e-9)
    assert varied.sel(value=0.005)[1:].mean() < 0.7 * varied.sel(value=0.01)[1:].mean()


def test_the_strength_of_the_seeing_is_a_factor_on_beta(project):
    """Least squares takes all the seeing for polarization, so its error grows in proportion."""
    vary = {"key": "seeing.strength", "values": [0, 1, 3], "snr": [1e6], "methods": ["linear"]}
    snakemake(project, "vary", changes={"name": "strong", "vary": vary | {"schemes": ["cube"]}})
    calm, usual, rough = xr.load_dataset(project / "results/strong/data/vary.nc")[
        "polarized"
    ].squeeze()
    assert rough / usual == pytest.approx(3, rel=0.01)
    assert calm == pytest.approx(np.sqrt(15), rel=0.3)


def test_a_config_that_the_user_gave_is_never_removed_or_replaced(project):
    target, mine = "results/kept/data/seeing/example.nc", project / "results/kept/config.yaml"
    run = ["-m", "subnyquist", "run", target, "--configfile", "results/kept/config.yaml"]
    snakemake(project, target, changes={"name": "kept"})
    saved = mine.read_text()
    shown = python(project, *run, "--set", "seed=1").stdout
    assert mine.read_text() == saved
    assert re.search(r"Results in results/kept are replaced.*\n  seed: 0 → 1\n", shown)

    mine.write_text("name: kept  # by hand\n")
    snakemake(project, target, changes={"name": "kept", "seed": 2})
    assert mine.read_text() == "name: kept  # by hand\n"
    planned_files = dry_run(project, "--configfile", str(mine))
    assert "output: results/kept/config.used.yaml" in planned_files
    assert "output: results/kept/config.yaml" not in planned_files


def test_a_clone_that_runs_against_another_copy_is_told_so(project, tmp_path):
    other = copy_project(tmp_path)
    command = ["-m", "snakemake", "-n", "seeing"]
    assert "note: this Snakefile runs against" in python(project, *command, folder=other).stdout
    (other / SOURCE / "core/paper.py").write_text("LAMBDA = 1\n")
    ran = python(project, *command, folder=other, check=False)
    assert (ran.returncode, str(project / SOURCE) in ran.stdout) == (2, True)


def test_a_figure_is_restyled_from_the_committed_summaries_with_no_run(project):
    assert planned(project, "restyled", changes={"name": "look"}) == {
        f"restyled/{name}" for name in FIGURES
    }
    snakemake(project, "results/look/restyled/snr_ratio.png", changes={"name": "look"})
    assert imread(project / "results/look/restyled/snr_ratio.png")[..., :3].std() > 0.05


def test_the_findings_are_in_the_report_of_the_paper_study_only(project):
    assert "findings" in planned(project, changes={"name": "paper"})
    assert not (project / "results/quick/findings.html").exists()
    snakemake(project, "findings", changes={"name": "paper"})
    snakemake(project, "findings", "--report", "paper.html", changes={"name": "paper"})
    assert "findings.html" in (project / "paper.html").read_text(encoding="utf-8")
    page = (project / "results/paper/findings.html").read_text(encoding="utf-8")
    assert ("<table>" in page, "<img" in page, 'href="..' in page) == (True, False, False)


def test_a_bad_config_stops_before_any_job(project):
    ran = snakemake(project, changes={"name": "bad", "sparse": {"lambda": -1}}, check=False)
    assert ran.returncode == 2
    assert "mine.yaml: sparse.lambda" in ran.stdout
    assert "Traceback" not in ran.stdout
    assert not (project / "results/bad").exists()


def test_a_failed_jobs_log_holds_its_traceback_and_the_command_that_runs_it_alone(project, edit):
    source = f"{SOURCE}/experiments/stages/seeing.py"
    edit(source, "steps = round(", "steps = 1 / 0 + round(")
    target = Path("results/broken/data/seeing/example.nc")
    ran = snakemake(project, str(target), changes={"name": "broken"}, check=False, fork_jobs=False)
    assert ran.returncode == 1
    command, rest = (project / "results/broken/logs/seeing/example.log").read_text().split("\n", 1)
    assert "Traceback" in rest
    assert "ZeroDivisionError" in rest
    assert not (project / target).exists()

    edit(source, "steps = round(", "steps = round(")
    python(project, *shlex.split(command)[1:])
    quick = project / "results/quick/data/seeing/example.nc"
    xr.testing.assert_identical(xr.load_dataset(project / target), xr.load_dataset(quick))


def test_the_report_holds_every_figure_and_the_claims(project):
    snakemake(project, "--report", "report.html")
    page = (project / "report.html").read_text(encoding="utf-8")
    assert all(f"{name}.png" in page for name in FIGURES)
    assert "claims.html" in page
