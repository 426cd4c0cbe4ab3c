"""Install the wheel, and the git URL, as a user would, and run a piece of the study with each.

Each goes into an empty environment outside the clone, where pip resolves the dependencies itself.
"""

import os
import shutil
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
FIGURE = "results/quick/figures/seeing_spectrum.png"
AUTHOR = ["-c", "user.name=subnyquist", "-c", "user.email=subnyquist@example.invalid"]


def call(*command: object, folder: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    ran = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if ran.returncode:
        sys.exit(f"{' '.join(ran.args)} failed:\n{(ran.stdout + ran.stderr)[-3000:]}")


def repository(folder: Path) -> Path:
    """A repository of the files as they are now, committed or not."""
    skipped = shutil.ignore_patterns(".git", ".venv", ".snakemake", ".*_cache", "results")
    shutil.copytree(ROOT, folder, ignore=skipped)
    for words in (["init"], ["add", "--all"], [*AUTHOR, "commit", "--message", "To install"]):
        call("git", *words, folder=folder)
    return folder


def try_out(source: str, folder: Path) -> str:
    venv.create(folder / "env", with_pip=True)
    call(folder / "env/bin/pip", "install", "--no-compile", source, folder=folder)
    study = ["run", "--configfile", "config/quick.yaml", "--cores", "1", FIGURE]
    call(folder / "env/bin/subnyquist", *study, folder=folder)
    size = (folder / FIGURE).stat().st_size
    return f"From the {folder.name}, the study made {FIGURE}, of {size} bytes."


def main() -> None:
    with TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        home = Path(name)
        clone = repository(home / "clone")
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", clone, folder=home)
        sources = [str(next(home.glob("*.whl"))), f"git+{clone.as_uri()}"]
        print(*pool.map(try_out, sources, [home / "wheel", home / "repository"]), sep="\n")


if __name__ == "__main__":
    main()
