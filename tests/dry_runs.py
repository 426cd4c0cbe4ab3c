"""Dry runs of a copy of the project, each in a fork of a process that has the slow imports."""

import multiprocessing
import os
import sys

SLOW_IMPORTS = ["snakemake.cli", "xarray", "dask.array", "pydantic", "scipy.fft", "scipy.ndimage"]


def dry_run(project, *arguments):
    """What `snakemake -n` prints there."""
    if "forkserver" in multiprocessing.get_all_start_methods():
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(SLOW_IMPORTS)
    else:
        context = multiprocessing.get_context("spawn")
    process = context.Process(target=_snakemake, args=(project, ["-n", *arguments]))
    process.start()
    process.join()
    shown = (project / "dry_run.log").read_text(encoding="utf-8")
    assert process.exitcode == 0, shown[-3000:]
    return shown


def _snakemake(project, arguments):
    from snakemake.cli import main

    assert "subnyquist" not in sys.modules  # it must be the copy's
    sys.path.insert(0, str(project / "src"))
    sys.dont_write_bytecode = False
    os.chdir(project)
    with (project / "dry_run.log").open("wb") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    main(arguments)
