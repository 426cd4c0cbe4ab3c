"""Time and peak memory of `demodulate`: python benchmarks/cube.py [--side N] [OPTION...].

Other options go to the command. The default, 1000 × 1000 pixels, needs 2 GB of disk.
"""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import psutil
import xarray as xr

from subnyquist import simulate

SIDE = 1000


def write_cube(path: Path, clean: xr.Dataset, noise: float, side: int = SIDE) -> None:
    """Repeat the `clean` counts (y, x, exposure, beam) over the cube, and add noise to each."""
    rng, signal = np.random.default_rng(0), clean["counts"].values
    clean[["modulation", "step_time"]].assign(counts_error=noise).to_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        sizes = {"y": side, "x": side, "exposure": signal.shape[2], "beam": 2}
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        counts = file.createVariable("counts", "f8", tuple(sizes))
        for y in range(side):
            row = signal[y % len(signal)]
            counts[y] = rng.normal(row[np.arange(side) % len(row)], noise)


def measure(cube: Path, *options: str) -> int:
    """Demodulate `cube` into its own folder, print the cost, and return the exit status."""
    output = str(cube.with_name("stokes.fits"))
    return cost("demodulate", str(cube), "-o", output, "--method", "gaussian", *options)


def cost(*arguments: str, folder: str | None = None) -> int:
    """Run a command of ours in `folder`, print its time and memory, and return the exit status."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "subnyquist", *arguments], cwd=folder)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.1)
    print(f"{time.perf_counter() - start:.0f} s; all processes peak at {peak / 1e6:.0f} MB")
    return process.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=SIDE)
    own, options = parser.parse_known_args()
    with TemporaryDirectory() as folder:
        clean = simulate(trials=own.side, snr=np.inf, periodic=False)
        clean["counts"] = clean["counts"].expand_dims("y")
        write_cube(cube := Path(folder, "cube.nc"), clean, 1e-3, own.side)
        return measure(cube, *options)


if __name__ == "__main__":
    sys.exit(main())
