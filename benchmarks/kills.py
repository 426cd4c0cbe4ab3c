"""Kill the quick study twenty times, resume it, and compare it with an undisturbed run."""

import os
import random
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import sleep

KILLS = 20
STUDY = [sys.executable, "-m", "subnyquist", "run", "--configfile", "config/quick.yaml"]


def start(folder: str, *arguments: str) -> subprocess.Popen[bytes]:
    with Path(folder, "output.log").open("ab") as log:
        return subprocess.Popen(
            [*STUDY, *arguments], cwd=folder, stdout=log, stderr=log, start_new_session=True
        )


def finish(folder: str, *arguments: str) -> None:
    if start(folder, *arguments).wait():
        sys.exit(Path(folder, "output.log").read_text()[-3000:])


def paths(folder: str) -> list[Path]:
    """Every file but the jobs' logs and costs, and the hidden ones that a job is still writing."""
    files = Path(folder).glob("results/**/[!.]*.*")
    return [path for path in files if path.suffix not in (".log", ".tsv", ".part")]


def results(folder: str) -> dict[Path, bytes]:
    return {path.relative_to(folder): path.read_bytes() for path in paths(folder)}


def main() -> None:
    rng = random.Random(0)
    with TemporaryDirectory() as calm, TemporaryDirectory() as folder:
        finish(calm)
        expected = results(calm)
        # Each kill comes a random time after a random number of files, so all stages are hit.
        for kill, files in enumerate(sorted(rng.sample(range(len(expected) - 10), KILLS)), 1):
            study = start(folder)
            while study.poll() is None and len(paths(folder)) <= files:
                sleep(0.02)
            sleep(rng.uniform(0, 1))
            if study.poll() is not None:
                sys.exit(f"the study ended, with status {study.returncode}, before kill {kill}")
            os.killpg(study.pid, signal.SIGKILL)
            study.wait()
            found = results(folder)
            if wrong := [path for path in found if found[path] != expected[path]]:
                sys.exit(f"after kill {kill}, these are not whole: {wrong}")
            print(f"kill {kill}: {len(found)} of {len(expected)} files, all whole")
            finish(folder, "--unlock")
        finish(folder)
        if results(folder) != expected:
            sys.exit("the resumed study differs from the undisturbed one")
        print(f"All {len(expected)} files equal the undisturbed run's, byte for byte.")


if __name__ == "__main__":
    main()
