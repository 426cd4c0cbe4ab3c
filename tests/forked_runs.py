"""Snakemake in a copy of the project, each time in a fork of a process with the slow imports."""

import gc
import multiprocessing
import os
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from subprocess import CompletedProcess
from unittest.mock import patch

SLOW_IMPORTS = [
    "snakemake.cli",
    "snakemake.workflow",
    "snakemake.script",
    "snakemake.benchmark",
    "snakemake.executors.local",
    "snakemake.scheduling.milp",
    "snakemake.report.html_reporter",
    "yte",
    "smart_open",
    "nbformat",
    "xarray",
    "netCDF4",
    "pydantic.main",
    "ruamel.yaml",
    "yaml",
    "numba.np.arraymath",
    "emcee",
    "scipy.fft",
    "scipy.linalg",
    "scipy.ndimage",
    "scipy.stats",
    "matplotlib.figure",
    "matplotlib.style",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
]
CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


def environment(project):
    """In it, a process imports the copy's library and compiles that only once."""
    return os.environ | {"PYTHONPATH": str(project / "src"), "PYTHONDONTWRITEBYTECODE": ""}


def forked_snakemake(project, *arguments, check=True, fork_jobs=True):
    """Its exit status, and all that it prints as `stdout`.

    With `fork_jobs`, each job's script is run in a fork too, and not in a new Python.
    """
    context = multiprocessing.get_context("forkserver" if CAN_FORK else "spawn")
    context.set_forkserver_preload(SLOW_IMPORTS)
    with patch.dict(os.environ, environment(project)):  # so that the copy's sitecustomize is read
        status = _exit_status(context, _snakemake, project, list(arguments), fork_jobs and CAN_FORK)
    shown = (project / "forked_run.log").read_text(encoding="utf-8")
    assert not (check and status), shown[-3000:]
    return CompletedProcess(arguments, status, shown)


def dry_run(project, *arguments):
    """What `snakemake -n` prints there."""
    return forked_snakemake(project, "-n", *arguments, fork_jobs=False).stdout


def _exit_status(context, function, *arguments):
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


def _snakemake(project, arguments, fork_jobs):
    from snakemake.cli import main

    assert "subnyquist" not in sys.modules  # it must be the copy's
    gc.freeze()
    sys.path.insert(0, str(project / "src"))
    sys.dont_write_bytecode = False
    os.environ.update(environment(project))
    os.chdir(project)
    with (project / "forked_run.log").open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    if not fork_jobs:
        return main(arguments)
    # Snakemake has threads, and so must not fork. These processes are made before it has any.
    with ProcessPoolExecutor(min(os.cpu_count(), 4), multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        _send_scripts_to(pool)
        return main(arguments)


def _send_scripts_to(pool):
    from snakemake.benchmark import benchmarked
    from snakemake.script import PythonScript

    def execute_script(script, path, edit=False):
        with benchmarked(benchmark_record=script.bench_record):
            status = pool.submit(_script_in_a_fork, path).result()
        assert status == 0, f"exit status {status}; see {script.log}"

    PythonScript.execute_script = execute_script


def _script_in_a_fork(path):
    fork = multiprocessing.get_context("fork")
    return _exit_status(fork, runpy.run_path, path, None, "__main__")
