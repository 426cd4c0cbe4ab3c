"""Snakemake in a copy of the project, each time in a fork of a process with the slow imports."""

import multiprocessing
import os
import sys
from subprocess import CompletedProcess

SLOW_IMPORTS = [
    "snakemake.cli",
    "snakemake.workflow",
    "xarray",
    "dask.array",
    "pydantic",
    "scipy.fft",
    "scipy.ndimage",
]


def environment(project):
    """In it, a process imports the copy's library and compiles that only once."""
    return os.environ | {"PYTHONPATH": str(project / "src"), "PYTHONDONTWRITEBYTECODE": ""}


def forked_snakemake(project, *arguments, check=True):
    """Its exit status, and all that it prints as `stdout`."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(SLOW_IMPORTS)
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=_snakemake, args=(project, list(arguments)))
    process.start()
    process.join()
    shown = (project / "forked_run.log").read_text(encoding="utf-8")
    assert not (check and process.exitcode), shown[-3000:]
    return CompletedProcess(arguments, process.exitcode, shown)


def dry_run(project, *arguments):
    """What `snakemake -n` prints there."""
    return forked_snakemake(project, "-n", *arguments).stdout


def _snakemake(project, arguments):
    from snakemake.cli import main

    assert "subnyquist" not in sys.modules  # it must be the copy's
    sys.path.insert(0, str(project / "src"))
    sys.dont_write_bytecode = False
    os.environ.update(environment(project))
    os.chdir(project)
    with (project / "forked_run.log").open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    main(arguments)
