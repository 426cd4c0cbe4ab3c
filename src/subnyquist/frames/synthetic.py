"""A simulated observation as the folder of FITS frames that a camera would have left."""

import os
import shlex
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from astropy.io import fits

from subnyquist.core.arrays import COMPONENTS, Floats
from subnyquist.core.errors import InputError
from subnyquist.core.seeds import stream
from subnyquist.files.atomic import scratch
from subnyquist.observation.dataset import FRAME, Observation, check
from subnyquist.physics.modulator import both_beams

START = datetime(2024, 6, 21, 9)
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
    rows, columns = counts.shape[-2:]
    cards, table = _states(checked, "beam" in observation["modulation"].dims)
    headers = [fits.Header([card]) for card in cards]
    for number, header in enumerate(headers):
        start = START + timedelta(seconds=number * checked.timing.exposure_time)
        header["DATE-OBS"] = start.isoformat(timespec="microseconds")
    if cameras == 1:
        gap = np.zeros((len(counts), rows, GAP))
        lights = {"": np.dstack([counts[:, 0], gap, counts[:, 1]])}
        offset = columns + GAP
    else:
        lights = {"camera1": counts[:, 0], "camera2": counts[:, 1]}
        offset = 0

    random = stream(0, "detector")
    with scratch(folder.absolute()) as part:
        for name, light in lights.items():
            _write_camera(part / name, scale * light, headers, random)
        if table is not None:
            table.to_csv(part / "cycle.csv", index_label="state", lineterminator="\n")
            calibration = _calibration(table, random)
            calibration.to_csv(part / "calibration.csv", index=False, lineterminator="\n")
        if folder.exists():
            folder.rmdir()
        part.rename(folder)

    first, *second = (folder / name for name in lights)
    words = ["subnyquist", "stack", first, "--beam1", f"0:{rows},0:{columns}"]
    words += ["--beam2", f"0:{rows},{offset}:{offset + columns}"]
    words += ["--dark", first / "dark.fits", "--flat", first / "flat.fits"]
    for other in second:
        words += ["--second", other, "--second-dark", other / "dark.fits"]
        words += ["--second-flat", other / "flat.fits"]
    words += noise_options
    if table is None:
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


def _calibration(states: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """The counts in each state, under light of ±Q, ±U and ±V from a lamp that drifts."""
    rows = states.to_numpy()
    rows = rows.reshape(len(rows), 2, -1) if "I2" in states else both_beams(rows)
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
            f"frames need one trial of an image, or of a slit's spectrum; this has {found}"
        )
    values = counts.transpose(*FRAME, ...).values
    return values if values.ndim == 4 else values[..., None]


def _states(observation: Observation, measured: bool) -> tuple[list[tuple], pd.DataFrame | None]:
    """Each frame's keyword, and the table of states: the mean rows over an exposure."""
    rows = observation.rows.reshape(observation.timing.exposures, -1, *observation.rows.shape[1:])
    rows = rows.mean(axis=1).round(12)
    labels = COMPONENTS[: rows.shape[-1]]
    if not measured and len(labels) == 3:
        intensity, q, u = rows[:, 0].T
        if np.allclose([intensity, np.hypot(q, u)], 1, rtol=0, atol=1e-9):
            angles = (np.degrees(np.arctan2(u, q)) % 360 / 4).round(9)
            return [("HWPANGLE", angle, "[deg] half-wave plate") for angle in angles], None
    names = [label + beam for beam in (("1", "2") if measured else ("",)) for label in labels]
    table = pd.DataFrame(rows.reshape(len(rows), -1)[:, : len(names)], columns=names)
    states = table.groupby(names, sort=False).ngroup()
    cards = [("STATE", state, "row of cycle.csv") for state in states]
    return cards, table.drop_duplicates(ignore_index=True)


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
