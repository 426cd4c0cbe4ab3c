"""Signals, closed streams, workers, and two runs onto one output."""

import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import BrokenExecutor
from pathlib import Path

import psutil
import pytest

from subnyquist import InputWarning
from subnyquist.cli import pipeline
from subnyquist.core.errors import OutputError
from subnyquist.execution.parallel import ordered_map
from subnyquist.files.atomic import replacing, write_text

# The real entry point, with a command that writes half a file and then waits for its workers.
STALLED = """
import sys, time
from subnyquist.cli import main, pipeline
from subnyquist.execution.parallel import ordered_map
from subnyquist.files.atomic import replacing

def execute(source, method, reading, solving, options):
    with replacing(options.output) as part:
        part.write_text("half")
        try:
            for _ in ordered_map(time.sleep, [0, 600, 600], 2):
                print("working")
        finally:
            if options.polarization:
                print("stuck")
                time.sleep(600)

pipeline.demodulate_file = execute
main.program()
"""


@pytest.fixture
def stalled(tmp_path):
    started = []

    def start(*flags, hangup=signal.SIG_DFL):
        def listen():
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.signal(signal.SIGHUP, hangup)

        run = psutil.Popen(
            [sys.executable, "-c", STALLED, "demodulate", "o.nc", "-o", "s.csv", *flags],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=listen,
        )
        started.append(run)
        assert run.stdout.readline() == "working\n"
        return run

    yield start
    for run in started:
        if run.poll() is None:
            run.kill()
        run.communicate(timeout=60)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_a_signal_stops_the_workers_and_leaves_no_file(stalled, tmp_path, stop, send):
    run = stalled()
    send(run.pid, stop)
    _, err = run.communicate(timeout=60)  # the workers hold these pipes for as long as they live
    assert (run.returncode, err) == (1, "error: interrupted\n")
    assert not list(tmp_path.iterdir())


def test_a_second_interrupt_does_not_wait(stalled, tmp_path):
    run = stalled("--polarization")
    run.send_signal(signal.SIGINT)
    assert run.stdout.readline() == "stuck\n"
    run.send_signal(signal.SIGINT)
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 1
    assert not list(tmp_path.iterdir())


def test_nohup_is_honoured(stalled):
    run = stalled(hangup=signal.SIG_IGN)
    os.killpg(run.pid, signal.SIGHUP)
    time.sleep(0.3)
    assert run.poll() is None


def test_a_killed_run_leaves_only_a_hidden_folder_that_hinders_no_other(stalled, tmp_path):
    run = stalled()
    (part,) = tmp_path.glob(".s.csv.*.part/*")
    write_text("second", tmp_path / "s.csv")
    assert part.read_text() == "half"
    run.kill()
    run.communicate(timeout=60)
    assert (tmp_path / "s.csv").read_text() == "second"
    write_text("third", tmp_path / "s.csv")
    assert set(tmp_path.iterdir()) == {tmp_path / "s.csv", part.parent}


def test_two_writers_in_one_process_each_publish_a_whole_file(tmp_path):
    with replacing(path := tmp_path / "s.csv") as part:
        part.write_text("first")
        write_text("second", path)
        assert path.read_text() == "second"
    assert path.read_text() == "first"


def test_a_scratch_folder_that_was_removed_is_not_published(tmp_path):
    with pytest.raises(OutputError, match=r"s\.csv"), replacing(tmp_path / "s.csv") as part:
        part.write_text("the first rows")
        shutil.rmtree(part.parent)
        part.write_text("the later rows only")
    assert not list(tmp_path.iterdir())


def test_workers_keep_the_order_and_pass_on_failures():
    assert list(ordered_map(abs, range(0, -30, -1), 2)) == list(range(30))
    with pytest.raises(ValueError, match="invalid literal"):
        list(ordered_map(int, ["1", "x"], 2))
    with pytest.warns(UserWarning, match="adrift"):
        list(ordered_map(warnings.warn, ["adrift", "adrift"], 2))
    with pytest.raises(BrokenExecutor):
        list(ordered_map(os._exit, [1, 1], 2))


@pytest.mark.parametrize("closed", ["pipe", "descriptor"])
def test_a_closed_stdout_costs_neither_the_result_nor_a_traceback(tmp_path, observation, closed):
    observation.to_netcdf(tmp_path / "o.nc")
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run(
        [sys.executable, "-m", "subnyquist", "demodulate", "o.nc", "--method=linear", "-o", "s.nc"],
        cwd=tmp_path,
        stdout=writer,
        stderr=subprocess.PIPE,
        preexec_fn=(lambda: os.close(1)) if closed == "descriptor" else None,
    )
    os.close(writer)
    assert ran.returncode == 0
    assert b"Error" not in ran.stderr
    assert Path(tmp_path, "s.nc").exists()


def test_a_warning_is_one_plain_line_said_once(cli, monkeypatch):
    def execute(*_):
        for _ in range(2):
            warnings.warn("o.csv: the column airmass is ignored", InputWarning, stacklevel=1)
        return 0

    monkeypatch.setattr(pipeline, "demodulate_file", execute)
    assert cli("demodulate o.csv").err == "warning: o.csv: the column airmass is ignored\n"
