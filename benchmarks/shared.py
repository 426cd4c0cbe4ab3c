"""For docs/shared.md: python benchmarks/shared.py PART.

The parts are accuracy, turbulence, bursts, hits, speed, length, cube and burst_cube. `accuracy`
uses the sunspot and the real frames in --data, or else the built-in sunspot alone; `turbulence`
and `bursts` need that sunspot. `cube` needs 2 GB of disk.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr
from cube import measure, write_cube
from threadpoolctl import threadpool_limits

from subnyquist import demodulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import scene_cases as cases
from real_frames import sst_observation

REALISATIONS = 12
TURBULENT_REALISATIONS = 8
BURST_REALISATIONS = 6
ROUNDS = 5
YX = ("y", "x")

Case = Callable[[int], xr.Dataset]
"""Gives the observation of a numbered realisation."""


def scene_cases(data: Path) -> dict[str, Case]:
    place, slit, umbra = cases.BUILT_IN, None, "umbra"
    if (scene := data / "sunspot_scene.nc").exists():
        place, slit = {"scene": scene, "region": "106:138,206:238"}, "60:188,206:238"
        umbra = "76:108,136:168"
    standard = partial(cases.observe, place=place)
    table: dict[str, Case] = {
        "four-state cycle": standard,
        "random held states": partial(standard, scheme="flc_independent", dwell=10),
        "the paper's scheme": partial(standard, scheme="flc_uniform"),
        "slit of 128 pixels": partial(standard, slit=True, region=slit),
        "1% flat errors": lambda seed: cases.with_flat_errors(standard(seed), 0.01, seed),
        "0.2% flat errors": lambda seed: cases.with_flat_errors(standard(seed), 0.002, seed),
        "1% flat errors in the umbra": lambda seed: cases.with_flat_errors(
            standard(seed, region=umbra), 0.01, seed
        ),
        "beams not complementary": partial(standard, modulation=cases.unequal_beams()),
        "unknown noise": lambda seed: standard(seed).drop_vars("counts_error"),
        "photon noise": partial(standard, noise="photon"),
        "2% of frames missing": lambda seed: cases.with_gaps(standard(seed), 0.02, seed),
        "a 20σ hit in every pixel": lambda seed: cases.with_hits(standard(seed), 20, seed),
        "a 1000σ hit in every pixel": lambda seed: cases.with_hits(standard(seed), 1000, seed),
        "5 s": partial(standard, duration=5),
        "16 exposures": partial(standard, duration=0.16),
        "0.3″ of motion": partial(standard, motion=0.3),
        "0.3″, registered": partial(cases.with_true_frames, place=place, motion=0.3),
        "local motion, 0.1″ over 3″": partial(standard, motion=0, local_motion=0.1),
        "6 × 6 pixels": lambda seed: standard(seed).isel(y=slice(6), x=slice(6)),
        "4 × 4 pixels": lambda seed: standard(seed).isel(y=slice(4), x=slice(4)),
        "motion that no sum shows": cases.hidden_motion,
        "pixels that share nothing": cases.unshared,
    }
    if (keck := data / "keck_ao_residual.csv").exists():
        table["Keck's residual motion"] = partial(standard, seeing=keck, motion=0.1)
    if (burst := data / "sst_burst.nc").exists():
        table["SST frames"] = lambda seed: sst_observation(burst, seed=seed)
    return table


def accuracy(data: Path) -> None:
    print("| case | ratio | covered | beyond 4σ | usable | shared |\n" + "|---" * 6 + "|")
    for name, case in scene_cases(data).items():
        options = {"register": YX} if "registered" in name else {}
        found = cases.score(map(case, range(REALISATIONS)), **options)
        print(
            f"| {name} | {found.ratio:.2f} | {found.coverage:.0%} | {found.beyond:.2%} "
            f"| {found.usable:.1%} | {found.shared:.0%} |",
            flush=True,
        )


def turbulence(data: Path) -> None:
    """Each field is the middle of the turbulent case: the ratio (covered, silent)."""
    print(
        "| optics | exposures | least squares | 64 × 64 | 32 × 32 | 16 × 16 |\n" + "|---" * 6 + "|"
    )
    for ao_modes, exposures in product((36, 0), (100, 16)):
        seen = [
            cases.turbulent(data / "sunspot_scene.nc", seed, ao_modes, duration=exposures / 100)
            for seed in range(TURBULENT_REALISATIONS)
        ]
        cells = [
            "AO" if ao_modes else "none",
            exposures,
            f"{cases.score(seen, 'linear').ratio:.1f}",
        ]
        for side in (64, 32, 16):
            middle = slice(32 - side // 2, 32 + side // 2)
            found = cases.score(each.isel(y=middle, x=middle) for each in seen)
            cells.append(f"{found.ratio:.2f} ({found.coverage:.0%}, {found.silent:.2%})")
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def bursts(data: Path) -> None:
    """With no options, and flat errors of 0.3%: the ratio (covered, silent)."""
    print("| scene | optics | frames | S/N | least squares | default |\n" + "|---" * 6 + "|")
    scene = data / "sunspot_scene.nc"
    rows: list[tuple[str, int, int, float, Case]] = [
        (
            "penumbra",
            modes,
            frames,
            snr,
            partial(cases.burst, scene, ao_modes=modes, frames=frames, snr=snr),
        )
        for modes in (36, 0)
        for frames, snr in ((4, 170), (4, 1e3), (4, 1e4), (8, 1e4), (16, 1e4))
    ]
    places = {
        "umbra": {"scene": scene, "region": "60:124,120:184"},
        "quiet Sun": {"scene": scene, "region": "0:64,0:64"},
        "built-in": {"scene": "sunspot", "region": "32:96,32:96"},
        "built-in, 32 × 32": cases.BUILT_IN,
    }
    for (name, place), frames in product(places.items(), (4, 16)):
        rows.append((name, 36, frames, 1e4, partial(_other_burst, place, frames)))
    for name, modes, frames, snr, case in rows:
        seen = list(map(case, range(BURST_REALISATIONS)))
        plain, found = (cases.score(seen, method, snr) for method in ("linear", "auto"))
        print(
            f"| {name} | {'AO' if modes else 'none'} | {frames} | {snr:g} | {plain.ratio:.3g} "
            f"| {found.ratio:.2f} ({found.coverage:.0%}, {found.silent:.2%}) |",
            flush=True,
        )


def _other_burst(place: dict, frames: int, seed: int) -> xr.Dataset:
    seen = cases.observe(seed, place, r0=0.1, ao_modes=36, duration=frames / 100)
    return cases.with_flat_errors(seen, 0.003, seed)


def hits() -> None:
    """16 frames at S/N 1e3, with a hit in each bin of 4 × 4 pixels."""
    for sigmas in (0, 30, 100, 300, 3000):
        covered, silent = cases.binned_hits(sigmas, range(BURST_REALISATIONS))
        print(f"{sigmas}σ: {covered:.0%} covered, {silent:.2%} silent")


def seconds(work: Callable[[], object]) -> float:
    """Of this process's own processor time."""
    start = time.process_time()
    work()
    return time.process_time() - start


def speed() -> None:
    field = partial(cases.observe, region=None)
    timed: dict[str, tuple[xr.Dataset, dict[str, Any]]] = {
        "32 × 32": (cases.observe(), {}),
        "128 × 128": (field(), {}),
        "128 × 128, S/N 170": (field(snr=170), {}),
        "128 × 128, turbulence": (field(r0=0.078), {}),
        "128 × 128, turbulence, S/N 170": (field(r0=0.078, snr=170), {}),
        "128 × 128, random held states": (field(scheme="flc_independent", dwell=10), {}),
        "128 × 128, registered": (field(), {"register": YX}),
        "32 × 32, local motion": (cases.observe(motion=0, local_motion=0.1), {}),
    }
    for name, (observation, options) in timed.items():
        work = partial(demodulate, observation, "shared", **options)
        pixels = work()["flag"].size
        times = [1e6 * seconds(work) / pixels for _ in range(ROUNDS)]
        print(f"{name:32}{np.median(times):.0f} µs a pixel ({min(times):.0f}–{max(times):.0f})")


def length() -> None:
    def cost(duration: float) -> float:
        """A new modulation each time, so that none is cached."""
        played = {"scheme": "flc_independent", "dwell": 10, "duration": duration}
        observations = (cases.observe(seed, **played) for seed in range(3))
        return float(np.median([seconds(partial(demodulate, o, "shared")) for o in observations]))

    for short in (1, 3):
        print(f"{short}→{10 * short} s multiplies the time by {cost(10 * short) / cost(short):.1f}")


def cube(**settings: float) -> int:
    """The built-in sunspot, repeated over 1000 × 1000 pixels, each with noise of its own."""
    with TemporaryDirectory() as folder:
        clean = cases.observe(region=None, snr=np.inf, **settings)
        write_cube(path := Path(folder, "cube.nc"), clean, 1e-4)
        return measure(path, "--method", "auto")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parts: dict[str, Callable[[], int | None]] = {
        "accuracy": lambda: accuracy(options.data),
        "turbulence": lambda: turbulence(options.data),
        "bursts": lambda: bursts(options.data),
        "hits": hits,
        "speed": speed,
        "length": length,
        "cube": cube,
        "burst_cube": partial(cube, duration=0.04, r0=0.078, ao_modes=36),
    }
    parser.add_argument("part", choices=parts)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    options = parser.parse_args()
    with threadpool_limits(1):
        return parts[options.part]() or 0


if __name__ == "__main__":
    sys.exit(main())
