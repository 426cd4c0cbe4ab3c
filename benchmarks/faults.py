"""How often each kind of spoilt frame leaves a pixel usable and wrong.

    python benchmarks/faults.py [--method shared] [--scene PATH] [--kinds lost clean]

A row for each kind gives the mean and the worst over the conditions: schemes, S/N, and stated or
unknown noise. `--each` prints every condition. Every pixel is scored. A pixel is harmed if it
loses a frame or its `usable`.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from subnyquist import demodulate, simulate
from subnyquist.demodulators.flags import Flag

Spoil = Callable[[xr.Dataset, np.random.Generator], xr.Dataset]
SCHEMES = ("flc_uniform", "random_held", "four_state")
CYCLES = {"four_state": 4, "six_state": 6, "six_state_interleaved": 6, "rotating_waveplate": 8}


@cache
def rows_of(scheme: str, frames: int) -> np.ndarray:
    """(exposure, step, component). Drawing a random sequence takes longer than all the rest."""
    seen = simulate(duration=frames / 100, scheme=scheme)
    return seen["modulation"].values.reshape(frames, -1, 4)


def hit(size: float, beams: int = 1, frames: int = 1) -> Spoil:
    """Values of each pixel off by `size` σ, up or down."""

    def spoil(seen: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        counts = seen["counts"].values.reshape(-1, seen.sizes["exposure"], 2)
        pixels, sigma = np.arange(len(counts)), float(seen["counts_error"].mean())
        for _ in range(frames):
            frame, beam = rng.integers(counts.shape[1:], size=(len(counts), 2)).T
            offset = size * sigma * rng.choice([-1, 1], len(counts))
            for other in range(beams):
                counts[pixels, frame, beam - other] += offset * rng.uniform(0.8, 1.2, len(counts))
        return seen

    return spoil


def sentinel(seen: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """−999 in both beams, among counts of 10,000."""
    counts = seen["counts"].values.reshape(-1, seen.sizes["exposure"], 2)
    counts[np.arange(len(counts)), rng.integers(counts.shape[1], size=len(counts))] = -0.0999
    return seen


def clipped(share: float) -> Spoil:
    """The highest `share` of each pixel's values, at a level that is not stated."""

    def spoil(seen: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        counts = seen["counts"].values
        np.minimum(counts, np.quantile(counts, 1 - share, axis=(-2, -1), keepdims=True), out=counts)
        return seen

    return spoil


def flat_error(seen: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    counts = seen["counts"].values
    counts *= 1 + 0.001 * rng.choice([-1, 1], (*counts.shape[:-2], 1, 1)) * np.array([1, -1])
    return seen


SPOILS: dict[str, Spoil] = {
    "clean": lambda seen, rng: seen,
    "flat": flat_error,
    **{f"hit{size}": hit(size) for size in (10, 30, 100, 1000)},
    "three": hit(100, frames=3),
    **{f"both{size}": hit(size, beams=2) for size in (30, 300, 3000)},
    "sentinel": sentinel,
    "clip1": clipped(0.01),
    "clip10": clipped(0.1),
}
SEQUENCES = ("lost", "lost_late", "doubled", "cycle", "cut")


def spoilt(kind: str, frames: int, scheme: str, **settings: Any) -> xr.Dataset | None:
    """An observation of `frames` with one kind of fault, or None if the scheme cannot have it."""
    rng, time = np.random.default_rng(1), np.arange(frames)
    sequence = rows_of(scheme, frames + 1)  # after a lost frame, the last one shows a further state
    stated = played = sequence[:frames]
    if kind == "cycle":  # one state more was played than is stated
        if scheme not in CYCLES:
            return None
        cycle = np.concatenate([stated[: CYCLES[scheme]], np.full_like(stated[:1], [1, 0, 0, 1])])
        played = cycle[time % len(cycle)]
    elif kind == "cut":  # the modulation is of a series twice as long
        if scheme in CYCLES:
            return None
        stated = rows_of(scheme, 2 * frames)
        played = stated[:frames]
    elif kind in SEQUENCES:
        place = frames - 5 if kind == "lost_late" else rng.integers(frames // 5, frames * 4 // 5)
        played = sequence[time + (-1 if kind == "doubled" else 1) * (time >= place)]
    seen = simulate(duration=frames / 100, modulation=played.reshape(-1, 4), **settings)
    if kind in SPOILS:
        return SPOILS[kind](seen, rng)
    seen = seen.drop_dims("step").drop_vars("exposure_time")
    return seen.assign(modulation=(("step", "component"), stated.reshape(-1, 4)))


def score(seen: xr.Dataset, method: str) -> dict[str, float]:
    result = demodulate(seen, method, keep_seeing=False)
    polarized = {"component": slice(1, None)}
    error = result["stokes"] - seen["true_stokes"]
    wrong = (abs(error) > 4 * result["stokes_error"]).isel(polarized).any("component")
    wrong_i = (abs(error) > 4 * result["stokes_error"]).isel(component=0)
    outliers = result["flag"] & Flag.OUTLIERS > 0
    return {
        "silent": 100 * float((wrong & (result["usable"] == 1)).mean()),
        "silent I": 100 * float((wrong_i & (result["usable"] == 1)).mean()),
        "harmed": 100 * float(((result["usable"] == 0) | outliers).mean()),
        "unusable": 100 * float((result["usable"] == 0).mean()),
        "outliers": 100 * float(outliers.mean()),
        "step": 100 * float((result["flag"] & Flag.OUT_OF_STEP > 0).mean()),
        "rms": float(np.sqrt((error.isel(polarized) ** 2).mean())),
    }


def measure(options: argparse.Namespace) -> Iterator[dict[str, object]]:
    for scheme, snr, known in product(options.schemes, options.snr, (True, False)):
        settings = {"scheme": scheme, "snr": snr, "trials": options.trials, "periodic": False}
        if options.scene:
            settings |= {"scene": options.scene, "region": options.region, "wavelength_index": 0}
        else:
            settings["axes"] = options.axes
        if options.seeing:
            settings["seeing"] = options.seeing
        clean = None
        for kind in dict.fromkeys(["clean", *options.kinds]):
            if (seen := spoilt(kind, options.frames, **settings)) is not None:
                row = score(seen if known else seen.drop_vars("counts_error"), options.method)
                clean = clean or row["rms"]
                row["rms"] /= clean
                yield {"kind": kind, "scheme": scheme, "snr": snr, "known": known, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="gaussian")
    parser.add_argument("--kinds", nargs="+", default=[*SPOILS, *SEQUENCES])
    parser.add_argument("--schemes", nargs="+", default=SCHEMES)
    parser.add_argument("--snr", nargs="+", type=float, default=[1e2, 1e3, 1e4])
    parser.add_argument("--axes", type=int, default=1)
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--scene")
    parser.add_argument("--region")
    parser.add_argument("--seeing", help="a spectrum or a series of image motion")
    parser.add_argument("--each", action="store_true")
    options = parser.parse_args()
    rows = []
    for row in measure(options):
        rows.append(row)
        if options.each:
            print(*(f"{x:.2f}" if isinstance(x, float) else x for x in row.values()), flush=True)
    table = pd.DataFrame(rows)
    scores = table.drop(columns=["scheme", "snr", "known"]).groupby("kind", sort=False)
    print(scores.agg(["mean", "max"]).round(2).to_string())


if __name__ == "__main__":
    main()
