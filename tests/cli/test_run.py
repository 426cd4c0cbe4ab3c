"""`subnyquist run` on a toy workflow, and run.py with pip and the platform mocked."""

import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from subnyquist.cli import outcome

ROOT = Path(__file__).parents[2]
TOY = r"""
rule all:
    input: "results/toy/numbers.csv", "results/toy/claims.csv", "results/toy/figures/a.png"

rule numbers:
    output: "results/toy/numbers.csv"
    params: seed=config["seed"]
    shell: "printf 'quantity,value\nsnr_ratio/polarized/flc_uniform/1e3,1.5{params.seed}' >{output}"

rule verdicts:
    output: "results/toy/claims.csv"
    shell: "printf 'claim,verdict\n1,holds\n2,not tested\n3,holds' > {output}"

rule figure:
    output: "results/toy/figures/a.png"
    message: "The figure is on its way."
    shell: "touch {output}"

rule broken:
    output: "never"
    log: "broken.log"
    shell: "echo the cause is $((6 * 7)) > {log}; false"
"""


@pytest.fixture
def toy(tmp_path):
    """Run `subnyquist run` in a process of its own, with TOY in place of the Snakefile."""
    (tmp_path / "Snakefile").write_text(TOY)
    shutil.copytree(ROOT / "profiles/default", tmp_path / "profiles/default")
    program = "import pathlib; from subnyquist.cli import main, run; run.ROOT = pathlib.Path.cwd()"

    def run(*arguments):
        command = [sys.executable, "-c", f"{program}; main.program()", "run", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_a_run_shows_progress_and_then_only_what_is_current(toy):
    ran = toy("--set", "seed=3")
    assert ran.returncode == 0
    assert "4 of 4 jobs done" in ran.stderr
    assert "The figure is on its way." in ran.stderr
    assert len(ran.stderr.splitlines()) <= 7
    assert "is 1.53 times the ideal" in ran.stdout
    assert "holds: 2, not tested: 1" in ran.stdout
    assert "results/toy/figures/a.png" in ran.stdout
    # The numbers on disk are now those of another seed.
    partial = toy("--set", "seed=4", "figure")
    assert partial.stdout == ""
    assert "Nothing to be done" in partial.stderr
    partial = toy("--set", "seed=4", "figure", "--force")
    assert partial.stdout == "Up to date:\n  results/toy/figures/a.png\n"


def test_a_failure_is_loud(toy):
    ran = toy("broken")
    assert (ran.returncode, ran.stdout) == (1, "")
    for part in ("Error in rule broken", "the cause is 42", "snakemake.log"):
        assert part in ran.stderr


@pytest.mark.parametrize(
    ("flag", "shown"), [("--full-log", "rule verdicts:"), ("-n", "dry-run"), ("--list", "verdicts")]
)
def test_snakemakes_own_output_can_be_had(toy, flag, shown):
    ran = toy(flag)
    assert ran.returncode == 0
    assert shown in ran.stdout + ran.stderr
    assert "Up to date:" not in ran.stdout


@pytest.mark.parametrize("words", ["--config seed=1 a.b=2", "-C a.b=2", "--config=a.b=2"])
def test_a_dotted_key_points_to_set(cli, words):
    ran = cli(f"run {words}")
    assert ran.status == 2
    assert "--set a.b=2" in ran.err


@pytest.mark.parametrize(
    ("rows", "shown"),
    [
        (["cube/1e3,9", "flc_uniform/1e2,1", "flc_uniform/5e3,2"], "flc_uniform, S/N 5e3"),
        (["four_state/1e4,3", "four_state/1e3,1.25"], "1.25 times"),
        ([], "Up to date"),
    ],
)
def test_the_headline_is_the_nearest_that_the_study_has(tmp_path, rows, shown):
    lines = ["quantity,value", "slope,-2", *(f"snr_ratio/polarized/{row}" for row in rows)]
    (tmp_path / "results").mkdir()
    (numbers := tmp_path / "results/numbers.csv").write_text("\n".join(lines))
    assert shown in outcome.describe([numbers]).splitlines()[0]


def test_a_folder_that_also_holds_stale_files_says_so(tmp_path):
    (folder := tmp_path / "results/mine/figures").mkdir(parents=True)
    files = [folder / f"{name}.png" for name in "abcdef"]
    for file in files:
        file.touch()
    assert f"{folder}/  (4 of its 6 files)" in outcome.describe(files[:4])


class Replaced(Exception):
    """The process became another."""


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    """run.py in a fresh clone, where the commands that `fails` picks have status 1."""

    def load(platform="linux", fails=lambda command: False):
        for name in ("run.py", "pyproject.toml", "requirements.lock"):
            shutil.copy(ROOT / name, tmp_path)
        spec = importlib.util.spec_from_file_location("launcher", tmp_path / "run.py")
        module, calls = importlib.util.module_from_spec(spec), []
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            spec.loader.exec_module(module)

        def create(folder, **_):
            python = folder / ("Scripts/python.exe" if platform == "win32" else "bin/python")
            python.parent.mkdir(parents=True, exist_ok=True)
            python.touch()

        def call(command, **_):
            calls.append(command)
            return int(fails(command))

        def execv(_, command):
            raise Replaced(command)

        module.venv = SimpleNamespace(create=create)
        module.subprocess = SimpleNamespace(call=call)
        module.os = SimpleNamespace(execv=execv, environ={})
        module.signal = SimpleNamespace(signal=lambda *_: None, SIGINT=2)
        return module.main, calls

    return load


@pytest.mark.parametrize("lock_is_met", [True, False])
def test_the_bounds_serve_where_the_lock_has_no_wheel(launcher, capsys, lock_is_met):
    main, calls = launcher("darwin", lambda command: "-c" in command and not lock_is_met)
    for _ in range(2):
        with pytest.raises(Replaced, match="'run', '-n'"):
            main(["-n"])
        assert ("within the bounds" in capsys.readouterr().err) != lock_is_met
    assert ["requirements.lock" in call for call in calls] == (
        [True] if lock_is_met else [True, False]
    )
    assert "netcdf4,numba" in calls[0][calls[0].index("--only-binary") + 1]


def test_an_installation_that_fails_is_tried_again(launcher):
    main, calls = launcher(fails=lambda command: True)
    for _ in range(2):
        with pytest.raises(SystemExit, match="installation failed"):
            main([])
    assert len(calls) == 4


def test_windows_installs_once_and_waits_for_the_study(launcher):
    main, calls = launcher("win32", lambda command: "subnyquist" in command)
    assert [main(["--set", "name=a b"]) for _ in range(2)] == [1, 1]
    assert ["pip" in call for call in calls] == [True, False, False]
    assert calls[-1][0].endswith("python.exe")
    assert calls[-1][-1] == "name=a b"


def test_every_profile_counts(toy, tmp_path):
    for name, text in {"first": "until: [numbers]", "second": "cores: 1"}.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "config.yaml").write_text(text)
    ran = toy("--set", "seed=3", "--profile", "first", "--profile", "second")
    assert ran.returncode == 0, ran.stderr
    assert [path.name for path in tmp_path.glob("results/toy/*")] == ["numbers.csv"]
