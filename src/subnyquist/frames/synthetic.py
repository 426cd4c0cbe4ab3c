"""A simulated observation as the folder of FITS frames that a camera would have left."""

import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.core.seeds import stream
from subnyquist.files.atomic import scratch
from subnyquist.files.tables.writing import write_modulation
from subnyquist.observation.dataset import FRAME, Observation, check
from subnyquist.observation.labels import labelled
from subnyquist.physics.modulator import both_beams

START = pd.Timestamp("2024-06-21T09:00")
"""The first frame's time stamp, which is arbitrary."""
GAP = 8
"""Columns between the beams."""
OFFSET, PEAK = 1000, 50_000
"""In counts: the dark's mean, and the most that a pixel's signal may be."""
DARK_RMS = 10
FLAT_RMS = 0.02
"""From pixel to pixel: the dark's scatter in counts, and the flat's as a fraction."""
LAMP = 1e9
"""Electrons in one measurement of the calibration, summed over the field."""


def write_frames(observation: xr.Dataset, folder: str | os.PathLike[str], cameras: int = 1) -> str:
    """Write 16-bit frames, `dark.fits`, `flat.fits`, and the modulator's `calibration.csv`.

    One camera has the beams side by side, and two have the folders `camera1` and `camera2`.
    A header holds `HWPANGLE` if a half-wave plate gives the modulation, and else `STATE`, a row of
    `cycle.csv`. Returns the `subnyquist stack` command that reads the folder back.
    """
    checked = check(observation)
    folder = Path(folder)
    counts = _as_images(checked.counts)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: it exists, and is no empty folder; choose another name")
    scale, noise_options = _camera(checked)
    rows = checked.rows if "beam" in observation["modulation"].dims else checked.rows[:, 0]
    cards, states = _states(rows.reshape(len(counts), -1, *rows.shape[1:]).mean(axis=1))
    times = pd.to_timedelta(np.arange(len(counts)) * checked.timing.exposure_time, "s")
    dates = (START + times.round("us")).strftime("%Y-%m-%dT%H:%M:%S.%f")
    headers = [
        fits.Header([card, ("DATE-OBS", date)]) for card, date in zip(cards, dates, strict=True)
    ]
    first, second = scale * counts.swapaxes(0, 1)
    _, height, width = first.shape
    lights = {"camera1": first, "camera2": second}
    offset = 0
    if cameras == 1:
        lights = {"": np.dstack([first, np.zeros((len(first), height, GAP)), second])}
        offset = width + GAP

    random = stream(0, "detector")
    with scratch(folder.absolute()) as part:
        for name, light in lights.items():
            _write_camera(part / name, light, headers, random)
        if states is not None:
            write_modulation(labelled(states), part / "cycle.csv")
            calibration = _calibration(states, random)
            calibration.to_csv(part / "calibration.csv", index=False, lineterminator="\n")
        if folder.exists():
            folder.rmdir()
        part.rename(folder)

    own, *others = (folder / name for name in lights)
    words = ["subnyquist", "stack", own, "--beam1", f"0:{height},0:{width}"]
    words += ["--beam2", f"0:{height},{offset}:{offset + width}"]
    words += ["--dark", own / "dark.fits", "--flat", own / "flat.fits"]
    for other in others:
        words += ["--second", other, "--second-dark", other / "dark.fits"]
        words += ["--second-flat", other / "flat.fits"]
    words += noise_options
    if states is None:
        words += ["--angle-key", "HWPANGLE", "--angle-unit", "deg"]
    else:
        words += ["--modulation", folder / "cycle.csv", "--state-key", "STATE"]
    return shlex.join(map(str, [*words, "-o", "stacked.nc"]))


def _write_camera(
    folder: Path, lights: Floats, headers: list[fits.Header], random: np.random.Generator
) -> None:
    folder.mkdir(parents=True)
    dark = random.normal(OFFSET, DARK_RMS, lights.shape[1:]).astype(np.float32)
    flat = random.normal(1, FLAT_RMS, dark.shape).astype(np.float32)
    fits.writeto(folder / "dark.fits", dark, fits.Header({"IMAGETYP": "DARK"}))
    fits.writeto(folder / "flat.fits", flat, fits.Header({"IMAGETYP": "FLAT"}))
    for number, (light, header) in enumerate(zip(lights, headers, strict=True)):
        raw = np.clip(np.rint(dark + flat * light), 0, 2**16 - 1).astype(np.uint16)
        fits.writeto(folder / f"frame_{number:05}.fits", raw, header)


def _calibration(states: Floats, random: np.random.Generator) -> pd.DataFrame:
    """The counts in each state, under light of ±Q, ±U and ±V from a lamp that drifts."""
    rows = both_beams(states)
    labels = COMPONENTS[: rows.shape[-1]]
    directions = np.eye(len(labels) - 1, dtype=int)
    lines = []
    for light in np.insert(np.vstack([directions, -directions]), 0, 1, axis=1):
        counts = random.poisson(random.normal(LAMP, LAMP / 100) * np.maximum(rows @ light, 0))
        lines += [[state, *light, *beams] for state, beams in enumerate(counts)]
    return pd.DataFrame(lines, columns=["state", *labels, "beam1", "beam2"])


def _as_images(counts: xr.DataArray) -> Floats:
    """Shape (exposure, beam, row, column)."""
    pixels = [dim for dim in counts.dims if dim not in FRAME]
    counts = counts.squeeze([dim for dim in pixels if counts.sizes[dim] == 1])
    if not 3 <= counts.ndim <= 4 or "trial" in counts.dims:
        found = ", ".join(str(dim) for dim in counts.dims if dim not in FRAME) or "one pixel"
        raise InputError(
            f"frames need one trial of an image, or of a slit's spectrum; this has {found}. "
            "Give one --wavelength-index or --slit, and no --trials"
        )
    values = counts.transpose(*FRAME, ...).values
    return values if values.ndim == 4 else values[..., None]


def _states(rows: Floats) -> tuple[list[tuple], Floats | None]:
    """Each frame's keyword, from its mean row; and the distinct states, unless a plate serves."""
    rows = rows.round(12)
    if rows.shape[1:] == (3,):
        intensity, q, u = rows.T
        if np.allclose([intensity, np.hypot(q, u)], 1, rtol=0, atol=1e-9):
            angles = (np.degrees(np.arctan2(u, q)) % 360 / 4).round(9)
            return [("HWPANGLE", angle, "[deg] half-wave plate") for angle in angles], None
    numbers, _ = pd.factorize(pd.Series(tuple(row.flat) for row in rows))
    _, firsts = np.unique(numbers, return_index=True)
    return [("STATE", number, "row of cycle.csv") for number in numbers], rows[firsts]


def _camera(observation: Observation) -> tuple[float, list[str]]:
    """The counts in one unit of the observation, and the options that give its noise.

    Photon noise has σ² = signal / electrons, which tells the electrons in one unit. The gain is
    the least round number at which the brightest pixel fits, and rounding is the read noise.
    """
    signal = observation.counts
    error = observation.counts_error
    brightest = float(signal.max())
    if error is None or error.size != signal.size:  # no noise, or additive noise
        return PEAK / brightest, []
    electrons = float((signal / error**2).median())
    least = electrons * brightest / PEAK
    decade = 10.0 ** np.floor(np.log10(least))
    gain = next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= least)
    return electrons / gain, ["--gain", f"{gain:g}", "--read-noise", f"{gain / np.sqrt(12):.2g}"]
