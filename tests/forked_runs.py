"""Snakemake in a copy of the project, each time in a fork of a process with the slow imports."""

import gc
import multiprocessing
import os
import runpy
import sys
import threading
from multiprocessing.connection import wait
from subprocess import CompletedProcess

SLOW_IMPORTS = [
    "snakemake.cli",
    "snakemake.workflow",
    "xarray",
    "netCDF4",
    "pydantic",
    "scipy.fft",
    "scipy.ndimage",
]
SLOW_IMPORTS_OF_JOBS = [
    "snakemake.script",
    "xarray",
    "netCDF4",
    "numba",
    "emcee",
    "scipy.ndimage",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
]
ONE_AT_A_TIME = threading.Lock()
"""Starting a process polls all the others, and an exit status that two threads read is lost."""


def environment(project):
    """In it, a process imports the copy's library and compiles that only once."""
    return os.environ | {"PYTHONPATH": str(project / "src"), "PYTHONDONTWRITEBYTECODE": ""}


def forked_snakemake(project, *arguments, check=True, fork_jobs=False):
    """Its exit status, and all that it prints as `stdout`.

    With `fork_jobs`, each job's script is run in a fork too. That pays only for many jobs.
    """
    process = _fork(SLOW_IMPORTS, _snakemake, project, list(arguments), fork_jobs)
    process.join()
    shown = (project / "forked_run.log").read_text(encoding="utf-8")
    assert not (check and process.exitcode), shown[-3000:]
    return CompletedProcess(arguments, process.exitcode, shown)


def dry_run(project, *arguments):
    """What `snakemake -n` prints there."""
    return forked_snakemake(project, "-n", *arguments).stdout


def _fork(imports, function, *arguments):
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(imports)
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=function, args=arguments)
    with ONE_AT_A_TIME:
        process.start()
    return process


def _exit_status(process):
    wait([process.sentinel])
    with ONE_AT_A_TIME:
        process.join()
        return process.exitcode


def _enter(project):
    assert "subnyquist" not in sys.modules  # it must be the copy's
    gc.freeze()
    sys.path.insert(0, str(project / "src"))
    sys.dont_write_bytecode = False
    os.environ.update(environment(project))
    os.chdir(project)


def _snakemake(project, arguments, fork_jobs):
    from snakemake.benchmark import benchmarked
    from snakemake.cli import main
    from snakemake.script import PythonScript

    def execute_script(script, path, edit=False):
        job = _fork(SLOW_IMPORTS_OF_JOBS, _job, project, path)
        with benchmarked(job.pid, script.bench_record):
            status = _exit_status(job)
        assert status == 0, f"exit status {status}; see {script.log}"

    _enter(project)
    if fork_jobs:
        PythonScript.execute_script = execute_script
    with (project / "forked_run.log").open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    main(arguments)


def _job(project, path):
    _enter(project)
    runpy.run_path(path, run_name="__main__")
