"""A command replaces an earlier output of its own kind, and nothing else unless it is told to."""

import shutil
import stat
from pathlib import Path

import pytest
from matplotlib.figure import Figure

FORMAT1 = Path(__file__).parents[1] / "format1"
SIMULATE = "simulate --scheme four_state --duration 0.2"
DEMODULATE = "demodulate seen.nc --method linear"
STACK = "stack --beam1 0:4,0:4 --modulation night/cycle.csv --state-key STATE"
FORECAST = "forecast --electrons 3e4 --frame-time 0.025 --frame-times 0.025 --duration 0.5"
FORECAST += " --schemes four_state --methods linear --realisations 1 -j 1"
COMPARE = "compare --schemes four_state --methods linear --snr 1e3 --axes 1 --trials 2 -j 1"


@pytest.fixture
def run(cli):
    """In a folder with an observation, and with frames and their calibration in `night`."""
    assert cli(f"{SIMULATE} -o seen.nc").status == 0
    scene = "--scene sunspot --region 60:64,80:84 --wavelength-index 0 --frames night"
    beam2 = cli(f"{SIMULATE} {scene}").out.split("--beam2 ")[1].split()[0]
    return lambda line: cli(line.replace(STACK, f"{STACK} --beam2 {beam2}"))


def test_a_forgotten_output_name_costs_no_raw_frame(run):
    frames = sorted(Path("night").glob("frame_*.fits"))
    before = frames[0].read_bytes()
    ran = run(f"{STACK} -o {' '.join(map(str, frames))}")
    assert (ran.status, frames[0].read_bytes()) == (2, before)
    assert str(frames[0]) in ran.err
    assert "--overwrite" in ran.err


@pytest.mark.parametrize(
    ("command", "output"),
    [
        *((f"{SIMULATE} -o out.{kind}", f"out.{kind}") for kind in ("nc", "fits", "csv")),
        (f"{SIMULATE} -o out.csv", "out_states.csv"),
        *((f"{DEMODULATE} -o out.{kind}", f"out.{kind}") for kind in ("nc", "fits", "csv")),
        *((f"{DEMODULATE} --plot out.{kind}", f"out.{kind}") for kind in ("png", "pdf", "svg")),
        *((f"{STACK} night -o out.{kind}", f"out.{kind}") for kind in ("nc", "fits")),
        ("calibrate night/calibration.csv -o out.csv", "out.csv"),
        (f"{FORECAST} -o .", "forecast.csv"),
        (f"{COMPARE} -o .", "comparison.md"),
    ],
)
def test_only_an_earlier_output_is_replaced_and_it_keeps_its_permissions(run, command, output):
    path = Path(output)
    path.write_text("the notes of a night\n")
    refused = run(command)
    assert (refused.status, path.read_text()) == (2, "the notes of a night\n")
    assert "--overwrite" in refused.err

    path.chmod(0o640)
    for options in ("--overwrite", ""):
        inode = path.stat().st_ino
        assert run(f"{command} {options}").status == 0
        assert (path.stat().st_ino != inode, stat.S_IMODE(path.stat().st_mode)) == (True, 0o640)


@pytest.mark.parametrize(
    ("stored", "replaced_by"),
    [
        *((f"observation.{kind}", SIMULATE) for kind in ("nc", "fits", "csv")),
        *((f"windows.{kind}", DEMODULATE) for kind in ("nc", "fits", "csv")),
        *((f"stacked.{kind}", f"{STACK} night") for kind in ("nc", "fits")),
    ],
)
def test_a_file_of_ours_is_replaced_only_by_the_command_that_made_it(run, stored, replaced_by):
    for command in (SIMULATE, DEMODULATE, f"{STACK} night"):
        shutil.copy(FORMAT1 / stored, stored)
        assert (run(f"{command} -o {stored}").status == 0) == (command == replaced_by)


def test_another_programs_figure_stays_and_an_input_stays_even_with_overwrite(run):
    Figure().savefig("theirs.png")
    assert run(f"{DEMODULATE} --plot theirs.png").status == 2
    assert "also an input" in run(f"{DEMODULATE} -o seen.nc --overwrite").err


@pytest.mark.parametrize("command", [FORECAST, COMPARE])
def test_a_figure_that_fails_leaves_no_table_behind(cli, monkeypatch, command):
    def fail_for_pdf(figure, path, **options):
        if options["format"] == "pdf":
            raise OSError("no room")
        path.write_bytes(b"a picture")

    monkeypatch.setattr(Figure, "savefig", fail_for_pdf)
    assert cli(f"{command} -o .").status == 1
    assert not list(Path().iterdir())


def test_a_lack_of_memory_is_not_blamed_on_the_file(cli, monkeypatch):
    def exhausted(section, key):
        raise MemoryError

    assert cli(f"{SIMULATE} -o seen.fits").status == 0
    monkeypatch.setattr("astropy.io.fits.Section.__getitem__", exhausted)
    ran = cli("demodulate seen.fits -o out.nc")
    assert "out of memory" in ran.err
    assert ran.status == 1
    assert not Path("out.nc").exists()
