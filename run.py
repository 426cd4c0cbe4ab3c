#!/usr/bin/env python3
"""Run subnyquist from a fresh clone. The first call installs what it needs into .venv.

python3 run.py [ARGUMENTS]     the study; arguments go to `subnyquist run`
python3 run.py test [...]      the tests; arguments go to pytest
python3 run.py lint            ruff, mypy, snakefmt and Snakemake's own lint
python3 run.py check           the paper study, compared with results/reference
python3 run.py check-paper     the same for the paper's six figures alone
python3 run.py check-install   the wheel and the git URL, each in an empty environment
python3 run.py check-formats   each kind of output, by fitsverify and a CF checker
python3 run.py refresh         the paper study, copied to results/reference and into the docs
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
WINDOWS = sys.platform == "win32"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if WINDOWS else "bin/python")

COMPILED = "astropy,llvmlite,matplotlib,netcdf4,numba,numpy,pandas,scipy"
"""Building these takes long and needs compilers, so another version with a wheel is better."""
UNLOCKED = (
    "note: the versions of requirements.lock could not be installed here, so .venv holds others "
    "within the bounds of pyproject.toml. Results may differ a little from results/reference. "
    "Delete .venv to try the lock again."
)

FOR_TESTS = {
    "OPENBLAS_NUM_THREADS": "1",  # each core has a process of tests already
    "MALLOC_TOP_PAD_": str(2**28),  # glibc then keeps freed memory, as it does for the study's jobs
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}

STUDY = ["-m", "subnyquist", "run"]
TASKS = {
    "test": [
        [
            "-m",
            "pytest",
            "-n",
            "auto",
            "--maxprocesses",
            "4",
            "--dist",
            "loadfile",
            "--no-loadscope-reorder",
        ]
    ],
    "lint": [
        ["-m", "ruff", "check", "."],
        ["-m", "ruff", "format", "--check", "."],
        ["-m", "mypy"],
        ["-m", "snakefmt", "--check", "Snakefile", "workflow"],
        ["-m", "snakemake", "--lint"],
    ],
    "check": [STUDY, ["tools/reference.py", "check"]],
    "check-paper": [[*STUDY, "paper_figures"], ["tools/reference.py", "check-paper"]],
    "check-install": [["tools/install.py"]],
    "check-formats": [["tools/standards.py"]],
    "refresh": [["tools/schema.py"], STUDY, ["tools/reference.py", "refresh"]],
}


def install(extras: str) -> None:
    """Install the project at the locked versions if they can be had, unless that is done."""
    sources = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "requirements.lock")]
    digest = hashlib.sha256(b"".join([*sources, bytes(ROOT)])).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if (
        PYTHON.exists()
        and stamp.exists()
        and stamp.read_text() in (digest + extras, digest + "[dev]")
    ):
        return
    print(f"Installing into {ENVIRONMENT}; this takes a minute or two.", file=sys.stderr)
    if not (PYTHON.exists() and stamp.exists()):
        venv.create(ENVIRONMENT, with_pip=True, clear=True, symlinks=not WINDOWS)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["-e", f".{extras}"]
    if subprocess.call([*pip, "-c", "requirements.lock", "--only-binary", COMPILED], cwd=ROOT):
        print("The lock cannot be met; trying the declared bounds instead.", file=sys.stderr)
        if subprocess.call([*pip, "--prefer-binary"], cwd=ROOT):
            sys.exit("error: the installation failed; pip's message is above")
        (ENVIRONMENT / "unlocked").touch()
    else:
        (ENVIRONMENT / "unlocked").unlink(missing_ok=True)
    stamp.write_text(digest + extras)


def hand_over(command: list[str]) -> int:
    """Become `command`, so that signals and the exit status are its own."""
    if not WINDOWS:
        os.execv(command[0], command)
    # There, execv returns to the prompt at once and splits arguments at spaces.
    signal.signal(signal.SIGINT, lambda *_: None)  # the console tells the child too
    return subprocess.call(command)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this file is what an older Python would run)
        sys.exit("error: subnyquist needs Python 3.11 or later")
    task = arguments[0] if arguments else ""
    if task in ("-h", "--help"):
        print(__doc__)
        return 0
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # else each job compiles the library afresh
    install("[dev]" if task in ("test", "lint") else "")
    if (ENVIRONMENT / "unlocked").exists():
        print(UNLOCKED, file=sys.stderr)
    if task not in TASKS:
        return hand_over([str(PYTHON), *STUDY, *arguments])
    if arguments[1:] and task != "test":
        sys.exit(f"error: {task} takes no arguments")
    if task == "test":
        os.environ.update(FOR_TESTS | dict(os.environ))
    for command in TASKS[task]:
        if status := subprocess.call([str(PYTHON), *command, *arguments[1:]], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
