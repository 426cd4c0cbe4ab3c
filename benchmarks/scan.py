"""Time and peak memory of a filtergraph's scan: python benchmarks/scan.py [--wavelengths N].

Two cameras of 1024 × 1024 pixels take one cycle of 4 frames at each of 20 wavelengths. The image
moves from frame to frame, beam 2 is a third of a pixel off, and each wavelength has its own flats.
It needs 15 GB of disk.
"""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from cube import cost
from scipy import ndimage

SIDE = 1024
CYCLE = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
POLARIZATION = np.array([0.01, -0.005, 0.02])
STACK = (
    "stack camera1 --second camera2 --beam1 :,: --beam2 :,: --flat flats1 --second-flat flats2 "
    "--modulation cycle.csv --state-key STATE --gain 1 --split WAVELNTH -o scan.nc"
)


def save(path: Path, pixels: np.ndarray, cards: dict[str, object]) -> None:
    path.parent.mkdir(exist_ok=True)
    fits.writeto(path, pixels, fits.Header(cards))


def write_frames(folder: Path, wavelengths: int) -> None:
    random = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), 3, mode="wrap")
    spectrum = np.fft.rfft2(2e4 * (1 + 0.1 * texture / texture.std()))
    rows = np.insert(CYCLE, 0, 1, axis=1)
    np.savetxt(folder / "cycle.csv", rows, delimiter=",", header="I,Q,U,V")
    for tuning in range(wavelengths):
        label: dict[str, object] = {"WAVELNTH": round(6173 + 0.04 * tuning, 2), "WAVEUNIT": -10}
        motion = random.normal(0, 0.5, (4, 2))
        for camera, sign, offset in ((1, 1, 0), (2, -1, 0.33)):
            flat = random.normal(1, 0.02, (SIDE, SIDE)).astype(np.float32)
            save(folder / f"flats{camera}/{tuning}.fits", flat, label)
            for state in range(4):
                moved = ndimage.fourier_shift(spectrum, motion[state] + offset, SIDE)
                light = np.fft.irfft2(moved) * flat * (1 + sign * CYCLE[state] @ POLARIZATION)
                time = np.datetime64("2025-03-01T12:00") + np.timedelta64(
                    160 * tuning + 25 * state, "ms"
                )
                cards = label | {"DATE-OBS": str(time), "STATE": state}
                pixels = random.poisson(light).astype(np.uint16)
                save(folder / f"camera{camera}/{tuning}_{state}.fits", pixels, cards)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wavelengths", type=int, default=20)
    with TemporaryDirectory() as folder:
        write_frames(Path(folder), parser.parse_args().wavelengths)
        status = cost(*STACK.split(), folder=folder)
        return status or cost("demodulate", "scan.nc", "-o", "stokes.fits", folder=folder)


if __name__ == "__main__":
    sys.exit(main())
