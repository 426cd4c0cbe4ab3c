import errno
import inspect
import os
import re
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import subnyquist
from subnyquist import demodulate, polarization, simulate
from subnyquist.api.demodulation import plan_for, request_for
from subnyquist.cli.main import COMMANDS
from subnyquist.cli.summary import summarise
from subnyquist.execution.fitted import fitted_channels
from subnyquist.options import DemodulateOptions


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples(cli, command):
    shown = cli(f"{command} --help")
    assert shown.status == 0
    assert f"examples:\n  subnyquist {command}" in shown.out


def test_help_loads_no_numerical_library():
    code = "import sys; from subnyquist.cli.main import main; main([sys.argv[1], '-h'])"
    code += "; print(*sys.modules)"
    for command in ("stack", "simulate", "run"):
        ran = subprocess.run([sys.executable, "-c", code, command], capture_output=True, text=True)
        assert {"subnyquist.options", "xarray", "astropy", "scipy"} & set(ran.stdout.split()) == {
            "subnyquist.options"
        }


@pytest.mark.parametrize(
    "function", ["simulate", "stack", "demodulate", "read_observation", "calibrate"]
)
def test_help_in_python_explains_every_keyword(function):
    function = getattr(subnyquist, function)
    parameters = inspect.signature(function).parameters.values()
    keywords = [own.name for own in parameters if own.kind == own.KEYWORD_ONLY]
    assert keywords
    assert [name for name in keywords if f"\n    {name}: " not in function.__doc__] == []


def test_the_summary_shows_values_errors_and_flags(cli, observation):
    observation["counts"][5] = np.nan
    observation.to_netcdf("o.nc")
    shown, q = cli("demodulate o.nc").out, demodulate(observation).sel(component="Q")
    assert f"{q['stokes'].item():.6g} ± {q['stokes_error'].item():.2g}" in shown
    assert "χ²" in shown
    assert "missing_frames" in shown
    assert list(files()) == [Path("o.nc")]


def test_the_summary_goes_by_what_is_usable(cli):
    """Most pixels are a frame out of step, and the one with a missing frame is sound."""
    seen = simulate(scheme="flc_naive", dwell=10, trials=5)
    seen["counts"][:3] = seen["counts"][:3].roll(exposure=1)
    seen["counts"][3, 7] = np.nan
    seen.to_netcdf("cube.nc")
    shown, u = cli("demodulate cube.nc").out, demodulate(seen)["stokes"].sel(component="U")
    assert "usable: 2 of 5 pixels" in shown
    assert f"{u[3:].mean().item():.6g} ± " in shown
    seen.isel(trial=0).to_netcdf("pixel.nc")
    assert "usable: NO" in cli("demodulate pixel.nc").out


def test_the_summary_leaves_out_values_that_do_not_exist(observation):
    result = demodulate(simulate(scheme="flc_naive", dwell=10, trials=3))
    result["stokes"][0, 0] = -1e-9  # dark sky
    shown = summarise(
        result.assign(found := polarization(result)),
        plan_for(observation, "gaussian", DemodulateOptions()),
    )
    assert "nan" not in shown
    assert f"{found['q'][1:].mean().item():.6g} ± " in shown


def test_streamed_windows_and_polarization_equal_the_librarys(cli, monkeypatch):
    seen = simulate(scheme="flc_naive", dwell=10, trials=9).assign_coords(trial=np.arange(9) / 2)
    seen.coords["time"] = ("exposure", 7 + np.arange(100) / 100, {"units": "s"})
    seen.to_netcdf("o.nc")
    monkeypatch.setattr("subnyquist.execution.reader.SLAB_PIXELS", (4, 4))
    assert cli("demodulate o.nc --window 0.3 --polarization --keep-seeing -j 1 -o s.nc").status == 0
    result, stored = demodulate(seen, window=0.3), xr.load_dataset("s.nc")
    xr.testing.assert_allclose(stored, result.assign(polarization(result)), 1e-6, 1e-9)
    np.testing.assert_allclose(stored["window_start"], [7, 7.3, 7.6])
    assert stored["angle"].attrs["units"] == "degree"


def test_the_summary_names_the_method_that_was_chosen_and_says_when_it_fell_back(cli):
    simulate(
        scheme="four_state", scene="sunspot", region="penumbra", wavelength_index=0, duration=0.4
    ).to_netcdf("a.nc")
    simulate(scheme="four_state", trials=100).rename(trial="x").to_netcdf("apart.nc")
    shown = cli("demodulate a.nc -j 1").out
    assert shown.startswith("shared method, 40 exposures of 0.01 s, sharing along y x")
    assert "note:" not in shown
    assert "could not be shared" in cli("demodulate apart.nc -j 1").out


def test_shifts_go_beside_a_table(cli):
    seen = simulate(
        scheme="four_state", scene="sunspot", region="penumbra", wavelength_index=0, duration=0.16
    )
    seen.to_netcdf("o.nc")
    assert cli("demodulate o.nc --method linear --register y x -j 1 -o s.csv").status == 0
    shifts = demodulate(seen, "linear", register=("y", "x"))["frame_shift"].values.ravel()
    np.testing.assert_allclose(pd.read_csv("s_frame_shift.csv")["frame_shift"], shifts, atol=1e-9)
    ran = cli("demodulate o.nc --register y x --modulation s_frame_shift.csv -o s.csv")
    assert "also an input" in ran.err


def test_the_plotted_fit_lacks_the_frames_that_were_left_out(observation):
    observation["counts"][20, 0] += 5
    observation["counts"][70] = np.nan
    fit = fitted_channels(
        request_for(observation, "gaussian", DemodulateOptions()), demodulate(observation)
    )
    assert np.flatnonzero(fit["observed"].isnull().any("channel")).tolist() == [20, 70]
    assert abs(fit["residual"]).max() < 5e-3


def test_one_pixels_windows_are_listed(cli):
    (seen := simulate(scheme="flc_naive", dwell=10)).to_netcdf("o.nc")
    rows = [line.split() for line in cli("demodulate o.nc --window 0.5").out.splitlines()]
    u = demodulate(seen, window=0.5)["stokes"].sel(component="U", time=0.75)
    assert (rows[3][0], rows[3][7], rows[3][-1]) == ("0.75", f"{u.item():.6g}", "yes")


@pytest.mark.parametrize(
    ("shape", "method"),
    [
        ((), "gaussian"),
        ((), "linear"),
        ((), "linear --window 1"),
        ((1,), "sparse"),
        ((4,), "sparse"),
        ((2, 2, 3), "gaussian"),
        ((2, 3), "linear --window 0.5 --polarization"),
    ],
)
def test_plots(cli, shape, method):
    seen = simulate(scheme="iqu" if method == "sparse" else "cube", trials=int(np.prod(shape)))
    dims = ("wavelength", "y", "x")[: len(shape)]
    seen["counts"] = ((*dims, "exposure", "beam"), seen["counts"].values.reshape(*shape, 100, 2))
    seen.to_netcdf("o.nc")
    assert cli(f"demodulate o.nc --method {method} --plot s.png").status == 0
    assert imread("s.png")[..., :3].std() > 0.05


@pytest.fixture(scope="module")
def bad_files(tmp_path_factory):
    folder, seen = tmp_path_factory.mktemp("bad"), simulate(scheme="cube")
    seen.to_netcdf(folder / "o.nc")
    (folder / "old.csv").write_text("an earlier result")
    seen.isel(exposure=slice(1, None)).to_netcdf(folder / "dropped.nc")
    seen.drop_vars("counts").to_netcdf(folder / "bare.nc")
    seen.assign(counts_error=0.0).to_netcdf(folder / "zero.nc")
    seen.assign(counts=seen["counts"] * np.nan).to_netcdf(folder / "blank.nc")
    seen.assign(counts=seen["counts"] - 9).to_netcdf(folder / "dark.nc")
    seen.assign(counts=seen["counts"] * [1, np.nan]).to_netcdf(folder / "one.nc")
    seen.assign(counts=seen["counts"].where(seen["exposure"] < 2)).to_netcdf(folder / "few.nc")
    (seen["modulation"] * [1, 1, 1, 0]).to_pandas().to_csv(folder / "flat.csv")
    return folder


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("demodulate absent.nc -o s.nc", "absent.nc: cannot be read"),
        ("demodulate o.nc -o ./o.nc", "also an input"),
        ("demodulate o.nc -o link.nc", "also an input"),
        ("demodulate o.nc --modulation flat.csv -o flat.csv", "also an input"),
        ("demodulate o.nc -o s.xlsx", ".nc, .csv or .fits"),
        ("demodulate o.nc -o s.nc --plot s.txt", ".png"),
        ("demodulate o.nc -o s.nc --lambda 1e-5", "sparse method only"),
        ("demodulate o.nc -o s.nc --step-time -1e-3", "above 0"),
        ("demodulate o.nc -o s.nc --exposures 50", "50 exposures are expected"),
        ("demodulate o.nc -o s.nc --metod sparse", "Unknown option.*--metod"),
        ("demodulate o.nc -o new/s.fits --modulation flat.csv --plot s.png", "Lost: V"),
        ("demodulate o.nc -o s.nc --window 0.02", "o.nc: window .*too short"),
        ("demodulate o.nc -o s.nc --saturation -5", "saturation must be above 0"),
        ("demodulate o.nc -o s.nc --bin 2", "o.nc: bin needs an image or a slit"),
        ("demodulate o.nc -o s.nc --mueller absent.csv", "error: absent.csv: cannot be read"),
        ("demodulate o.nc -o s.nc --share y --method gaussian", "only, not to gaussian"),
        ("demodulate dropped.nc -o s.nc", "dropped.nc: .*frame dropped"),
        ("demodulate bare.nc -o s.nc", "bare.nc: the variable counts is missing"),
        ("demodulate zero.nc -o old.csv --overwrite", "zero.nc: counts_error must be above zero"),
        ("demodulate blank.nc -o s.nc", "no pixel can be solved.*every count is blank"),
        ("demodulate dark.nc -o s.nc", "no pixel can be solved.*hold no light"),
        ("demodulate one.nc -o s.nc", "no pixel can be solved.*beam 2 holds no light"),
        ("demodulate few.nc -o s.nc", "no pixel can be solved.*only 2 of the 100 frames"),
        ("simulate -o s.nc --trials 1e9", "past the limit"),
        ("simulate -o s.csv --trials 5", "--trials needs"),
        ("simulate -o s.nc --snr many", "--snr.*many"),
        ("simulate -o s.nc --trials 2.5", "--trials.*must be a whole number"),
        ("simulate -o s.nc --trials few", "--trials.*few"),
        ("forecast -o f --electrons 1 --frame-time 0.1", "--electrons 1.*10"),
        ("forecast -o f --electrons 100", "needs frame_time"),
        ("stack night -o o2.nc", "--beam1"),
        ("compare -o c --modulation flat.csv", "flat.csv: .*Lost: V"),
        ("compare -o c --snr 1e9 --schemes four_state --methods linear -j 1", "lower S/N"),
        ("compare -o c --dead-time 1", "dead_time"),
        ("compare -o old.csv", "name a folder"),
        ("run --set monte_carlo.trails=5", "monte_carlo.trails: unknown key"),
        ("run --set seed", "KEY=VALUE"),
        ("run --configfile absent.yaml", "absent.yaml"),
    ],
)
def test_bad_input_gives_status_2_a_cause_and_no_file(cli, bad_files, line, cause):
    shutil.copytree(bad_files, ".", dirs_exist_ok=True)
    Path("link.nc").symlink_to("o.nc")
    before, ran = files(), cli(line)
    assert ran.status == 2
    assert pd.Series(ran.err).str.contains(cause).item(), ran.err
    assert files() == before


@pytest.mark.parametrize("kind", ["nc", "csv", "fits"])
def test_a_write_that_fails_halfway_leaves_the_earlier_result(cli, kind):
    simulate(scheme="cube", trials=200).to_netcdf("o.nc")
    Path(f"s.{kind}").write_text("an earlier result")
    before = files()
    command = f"subnyquist demodulate o.nc --method linear -o s.{kind} --overwrite"
    ran = subprocess.run(
        [sys.executable, "-m", *command.split()],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 1
    assert ran.stderr.splitlines()[-1].startswith(f"error: cannot write s.{kind}")
    assert "Traceback" not in ran.stderr
    assert files() == before


def test_an_unwritable_folder_is_named(cli, monkeypatch):
    def refuse(path, mode):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))

    monkeypatch.setattr(os, "mkdir", refuse)  # a real folder would let root through
    ran = cli("simulate -o locked/o.nc --scheme cube")
    assert (ran.status, ran.err) == (1, "error: cannot write locked/o.nc: permission denied\n")


def test_compare_scores_a_users_table_like_the_same_scheme_built_in(cli):
    (3 * simulate(scheme="four_state")["modulation"][:40:10]).to_pandas().to_csv("mine.csv")
    ran = cli(
        "compare -o c --modulation mine.csv --schemes four_state two_state_fast --snr 1e2 "
        "--axes 1 --methods gaussian linear --trials 40 --sequences 2 --dead-time 5e-3 -j 1"
    )
    assert ran.status == 0
    table = pd.read_csv("c/comparison.csv", index_col="scheme").astype(float)
    np.testing.assert_allclose(table.loc["user"], table.loc["four_state"], rtol=1e-4)
    assert table["best"].to_dict() == {"four_state": 1, "two_state_fast": 0, "user": 1}
    assert table.loc["user", "bound"] == pytest.approx(np.sqrt(1.5 / 0.5), rel=0.02)
    assert {path.suffix for path in Path("c").iterdir()} == {".md", ".csv", ".nc", ".png", ".pdf"}


@pytest.mark.parametrize(("option", "processes"), [("", 1), ("--jobs 2", 2)])
def test_small_work_starts_workers_only_if_asked(cli, monkeypatch, option, processes):
    asked = []
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    monkeypatch.setattr(
        "subnyquist.execution.plan.ordered_map",
        lambda function, tasks, jobs: asked.append(jobs) or map(function, tasks),
    )
    cli("simulate --scheme four_state -o seen.nc")
    assert cli(f"demodulate seen.nc --window 0.2 {option}").status == 0
    assert asked == [processes]


def test_the_tables_beside_simulated_frames_are_the_same_on_windows(cli, monkeypatch):
    monkeypatch.setattr("os.linesep", "\r\n")
    scene = "--scene sunspot --region 60:64,80:84 --wavelength-index 0"
    assert cli(f"simulate --scheme four_state --duration 0.2 {scene} --frames night").status == 0
    for name in ("calibration.csv", "cycle.csv"):
        assert b"\r" not in Path("night", name).read_bytes()


def test_a_modulator_without_v_does_not_win_a_comparison_of_q_u_and_v(cli):
    Path("plate.csv").write_text("half_wave_deg\n0\n22.5\n45\n67.5\n")
    conditions = "--snr 1e2 --axes 1 --methods linear --trials 12 --duration 0.2"
    ran = cli(f"compare --modulation plate.csv --schemes four_state {conditions} -j 1 -o c")
    assert re.search(r"S/N 1e2: four_state [\d.]+, but yours [\d.]+", ran.out)
    assert "The scheme user measures no V" in ran.out
    assert "The scheme user measures no V" in Path("c/comparison.md").read_text(encoding="utf-8")
