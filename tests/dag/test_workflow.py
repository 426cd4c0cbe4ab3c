"""The quick study, run once in a copy of the project, and what each edit then reruns."""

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


def snakemake(project, *arguments, changes=None, cores="all", check=True):
    own = ["-c", cores, *configured(project, changes)]
    return forked_snakemake(project, *arguments, *own, check=check)


def planned(project, *targets, changes=None):
    """The jobs that a run would have, each by its first output, without folder or extension."""
    shown = dry_run(project, *targets, *configured(project, changes))
    outputs = re.findall(r"(?m)^    output: results/\w+/(?:data/)?([^,\s]+)\.\w+", shown)
    return set(outputs) - {"config"}


def copy_project(copy):
    for name in ("config", "profiles", "scripts", "workflow", "src"):
        shutil.copytree(ROOT / name, copy / name)
    shutil.copy(ROOT / "Snakefile", copy)
    return copy


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    copy = copy_project(tmp_path_factory.mktemp("a project"))
    ran = python(copy, "-m", "snakemake", "-c", "all", *configured(copy, {}))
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


def test_provenance_keeps_the_settings_of_every_input(project):
    with xr.open_dataset(project / "results/quick/data/distributions.nc") as data:
        settings = json.loads(data.attrs["settings"])
    assert settings["modulation/flc_uniform"]["chain"]["keep"] == 100
    assert settings["modulation/flc_naive"]["chain"] == {}


def test_every_claim_has_a_verdict(project):
    claims = pd.read_csv(project / "results/quick/claims.csv")
    assert sorted(set(claims["claim"])) == list(range(1, 14))
    assert set(claims["verdict"]) == {"holds", "holds in part", "does not hold"}
    assert not claims["measured"].str.contains(r"nan|± 0\.0+\b").any()


def drawn(*names):
    return {f"figures/{name}" for name in names}


def points(study):
    return {study, f"{study}/trials", *drawn(study)}


TABLES = {"claims", "numbers"}
SWEEP = {"lambda_sweep", "numbers", *drawn("lambda_sweep")}
CURVES = drawn("snr_errors", "snr_ratio", "high_snr")
EDITS_OF_CONFIG = {
    "1000 for 1e3, and another order": ({"monte_carlo": {"snr": [10000, 1000]}}, set()),
    "one more λ": (
        {"lambda_sweep": {"lambdas": [5e-3, 5e-4, 5e-5, 5e-7]}},
        {"recoveries/lambda_sweep/snr_inf_lambda_0.0005", *SWEEP},
    ),
    "one λ fewer": ({"lambda_sweep": {"lambdas": [5e-3, 5e-7]}}, SWEEP),
    "one more S/N": (
        {"monte_carlo": {"snr": [1e3, 3e3, 1e4]}},
        {f"observations/{name}/snr_3000" for name in ("monte_carlo", "lambda_grid")}
        | {
            f"recoveries/{name}/snr_3000"
            for name in ("monte_carlo", "lambda_grid", "chosen_lambda")
        }
        | {"snr_ratio", "chosen_lambda"}
        | TABLES
        | CURVES,
    ),
    "the figures' style": ({"figures": {"font_size": 9}}, drawn(*FIGURES)),
    "the bootstrap": (
        {"monte_carlo": {"bootstrap": 50}},
        {"snr_ratio", "controls", "dwell", "order", "chosen_lambda"}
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
    "a script's layout": ("scripts/compute.py", "as job:", "as job:  # note\n", set()),
    "one figure": (f"{SOURCE}/figures/dwell.py", "ms=9", "ms=8", drawn("dwell")),
    "the colours": (f"{SOURCE}/figures/style.py", "#666666", "#555555", drawn(*FIGURES)),
    "a criterion": (f"{SOURCE}/experiments/verdicts/claims.py", "<= 0.3", "<= 0.2", {"claims"}),
    "a summary": (
        f"{SOURCE}/experiments/paper/coherence.py",
        "REPLICATES = 200",
        "REPLICATES = 201",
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
    assert jobs == expected | points("comparison") | points("calibration")


def test_the_sparse_kernels_rerun_the_recoveries_but_not_the_observations(project, edit):
    edit(f"{SOURCE}/demodulators/sparse_kernels.py", "1e-300", "1e-299")
    recoveries = {f"recoveries/monte_carlo/snr_{snr}" for snr in (1000, 10000)}
    assert planned(project, "monte_carlo") == {"snr_ratio", *recoveries}


@pytest.mark.parametrize(
    "module",
    ["screening/__init__", "observation/__init__", "execution/driver", "files/observations"],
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
    assert "rule verdicts:" in before
    assert "rule numbers:" in after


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


def test_every_released_target_and_every_rule_of_the_slurm_profile_exists(project):
    listed = set(re.findall(r"(?m)^\w+", dry_run(project, "--list-rules")))
    stages = "seeings modulations observations sweep monte_carlo paper_figures figures claims"
    rules = "compare numbers verdicts comparison_table seeing_spectrum distributions"
    slurm = yaml.safe_load((ROOT / "profiles/slurm/config.yaml").read_text())["set-resources"]
    assert listed >= {*stages.split(), *rules.split(), "example_recovery", "dwell_figure", *slurm}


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
    snakemake(project, "results/other/figures/snr_ratio.png", changes=changes, cores="1")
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
    assert snakemake(project, str(target), changes={"name": "broken"}, check=False).returncode == 1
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
