"""Observations that try the shared method, and their scores. The benchmark uses them too."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft, ndimage

from subnyquist import demodulate, simulate
from subnyquist.demodulators.flags import Flag
from subnyquist.execution.trials import aligned_truth
from subnyquist.physics.schemes import TETRAHEDRON

SNR = 1e4
BUILT_IN = {"scene": "sunspot", "region": "penumbra"}


def observe(seed=0, place=BUILT_IN, **settings):
    """The standard scene case, on 32 × 32 pixels of penumbra."""
    standard = {"wavelength_index": 0, "scheme": "four_state", "snr": SNR}
    if "modulation" in settings:
        del standard["scheme"]
    return simulate(seed=seed, **standard | place | settings)


def turbulent(path, seed=0, ao_modes=36, **settings):
    """64 × 64 pixels of the real sunspot in `path`, through a 1 m telescope and r0 = 0.078 m."""
    place = {"scene": path, "region": "90:154,190:254"}
    return observe(seed, place, r0=0.078, ao_modes=ao_modes, **settings)


def burst(path, seed, ao_modes, frames, snr):
    """A few cycles of the `turbulent` case, with flat errors of 0.3% in each beam."""
    seen = turbulent(path, seed, ao_modes, duration=frames / 100, snr=snr)
    return with_flat_errors(seen, 0.003, seed)


def drawn_scene(kind):
    """A `limb` or three `stars` on a faint sky, as a place for `observe`."""
    y, x = np.mgrid[-32:32, -32:32]
    if kind == "limb":
        light = 1 / (1 + np.exp((np.hypot(y - 90, x - 120) - 150) / 1.2))
        polarized = [0.02 * np.cos(y / 3), 0.01 * np.sin(x / 4), 0 * x]
    else:
        stars = (1, -5.3, 6.1), (0.2, 7.5, 2.4), (0.03, -2.2, -8.7)
        light = sum(peak * np.exp(-((y - v) ** 2 + (x - u) ** 2) / 4) for peak, v, u in stars)
        polarized = [0.03 * np.tanh(y), 0.02 * np.tanh(x), 0 * x + 0.004]
    stokes = np.stack([light + 3e-4, *(light * each for each in polarized)], axis=-1)
    axes = {"y": 0.18 * y[:, 0], "x": 0.18 * x[0], "component": list("IQUV")}
    scene = xr.Dataset({"stokes": (("y", "x", "component"), stokes)}, axes)
    return {"scene": scene, "region": "16:48,16:48", "wavelength_index": None, "psf": 0.3}


def with_photons(noiseless, electrons, seed=0):
    """Poisson counts, `electrons` in the brightest value, each with the error that it implies."""
    unit = electrons / noiseless["counts"].max().item()
    counts = np.random.default_rng(seed).poisson(unit * noiseless["counts"].clip(0))
    counts = noiseless["counts"].copy(data=counts.astype(float))
    truth = unit * noiseless["true_stokes"]
    return noiseless.assign(counts=counts, counts_error=counts.clip(1) ** 0.5, true_stokes=truth)


def with_true_frames(seed=0, place=BUILT_IN, **settings):
    """Also `true_frames`: the Stokes images of each exposure, seen with no modulation or noise."""
    beams = [
        observe(seed, place, **settings | {"snr": np.inf, "modulation": np.array([[1, *axis]])})
        for axis in np.eye(3)
    ]
    frames = [beams[0]["counts"].mean("beam")]
    frames += [-each["counts"].diff("beam").squeeze("beam", drop=True) / 2 for each in beams]
    frames = xr.concat(frames, "component").transpose(..., "component")
    return observe(seed, place, **settings).assign(true_frames=frames)


def texture(seed, shift=(0, 0), blur=1.0, side=48):
    """The middle of a periodic field, moved exactly in Fourier space."""
    white = np.random.default_rng(seed).normal(size=(128, 128))
    spectrum = ndimage.fourier_shift(ndimage.fourier_gaussian(fft.fft2(white), blur), shift)
    return 5 + fft.ifft2(spectrum).real[:side, :side]


def unequal_beams():
    """A cycle's measured rows: the second beam is dimmer, less polarizing and slightly turned."""
    first = np.column_stack([np.ones(4), 0.95 * np.array(TETRAHEDRON)])
    second = first * [0.9, -0.84, -0.9, -0.8] + np.random.default_rng(0).normal(0, 0.03, (4, 4))
    return np.stack([first, second], axis=1)


def with_flat_errors(observation, size, seed=0):
    shape = (*observation["counts"].shape[:-2], 1, 2)
    flat = np.random.default_rng(seed).normal(1, size, shape)
    truth = observation["true_stokes"] * flat.mean(axis=-1)
    return observation.assign(counts=observation["counts"] * flat, true_stokes=truth)


def with_gaps(observation, share, seed=0):
    lost = np.random.default_rng(seed).random((*observation["counts"].shape[:-1], 1)) < share
    return observation.assign(counts=observation["counts"] + np.where(lost, np.nan, 0))


def with_hits(observation, sigmas, seed=0):
    """One value in every pixel is too high."""
    counts, rng = observation["counts"].values.copy(), np.random.default_rng(seed)
    flat = counts.reshape(-1, 2 * observation.sizes["exposure"])
    where = np.arange(len(flat)), rng.integers(flat.shape[1], size=len(flat))
    flat[where] += sigmas * observation["counts_error"].item()
    return observation.assign(counts=observation["counts"].copy(data=counts))


def binned_hits(sigmas, seeds, frames=16):
    """The shares that are covered, and usable but beyond 4σ, with a hit in each 4 × 4 bin."""
    deviations, usable = [], []
    for seed in seeds:
        seen = observe(seed, region="32:96,32:96", duration=frames / 100, snr=1e3)
        rng, (y, x) = np.random.default_rng(seed), np.mgrid[:64:4, :64:4]
        at = [y + rng.integers(4, size=y.shape), x + rng.integers(4, size=y.shape)]
        at += [rng.integers(frames, size=y.shape), rng.integers(2, size=y.shape)]
        seen["counts"].values[tuple(at)] += sigmas * seen["counts_error"].item()
        result = demodulate(seen, bin=4)
        truth = seen["true_stokes"].coarsen(y=4, x=4).mean().values
        deviations.append(
            (np.abs(result["stokes"] - truth) / result["stokes_error"]).values[..., 1:]
        )
        usable.append(result["usable"].values == 1)
    deviations = np.array(deviations)
    return np.mean(deviations < 1), np.mean((deviations.max(axis=-1) > 4) & usable)


def unshared(seed=0, pixels=128, axes=1):
    """Each pixel has seeing of its own."""
    trials = simulate(
        scheme="four_state", snr=SNR, trials=pixels, axes=axes, periodic=False, seed=seed
    )
    return trials.rename(trial="x")


def hidden_motion(seed=0, pixels=128):
    """A spectrum whose intensity only scales, while two axes of motion move its polarization."""
    base = simulate(scheme="four_state", snr=SNR, trials=3, periodic=False, seed=seed)
    cloud, *motion = base["true_seeing"].values.reshape(3, 100, -1).mean(axis=-1)
    rows, rng = base["modulation"].values[::10, 1:], np.random.default_rng(seed)
    polarized = rng.normal(0, 0.01, (pixels, 1, 3)) * (1 + 0.05 * cloud)[:, None]
    polarized += np.einsum("pak,aj->pjk", rng.normal(0, 0.01, (pixels, 2, 3)), motion)
    difference = np.sum(polarized * rows, axis=-1)
    counts = (1 + 0.05 * cloud)[:, None] + difference[..., None] * [1, -1]
    truth = np.column_stack([np.ones(pixels), polarized.mean(axis=1)])
    return base[["modulation", "step_time", "counts_error"]].assign(
        counts=(("wavelength", "exposure", "beam"), rng.normal(counts, 1 / SNR)),
        true_stokes=(("wavelength", "component"), truth),
    )


class Score(NamedTuple):
    """Of Q, U and V, over every pixel that has a solution and is not at a registered border."""

    ratio: float
    coverage: float
    beyond: float
    """The share of the pixels with any of the three beyond 4σ."""
    silent: float
    """The same, counting only those that are usable."""
    usable: float
    shared: float


def score(observations, method="shared", snr=SNR, **options):
    parts = [_scored(each, demodulate(each, method, **options), snr) for each in observations]
    ratio, sigmas, usable, flag = map(np.concatenate, zip(*parts, strict=True))
    beyond = (sigmas > 4).any(axis=1)
    return Score(
        np.sqrt(np.mean(ratio**2)),
        np.mean(sigmas <= 1),
        beyond.mean(),
        np.mean(beyond & (usable == 1)),
        usable.mean(),
        np.mean(flag & Flag.NOT_SHARED == 0),
    )


def _scored(observation, result, snr):
    truth = observation["true_stokes"]
    if "frame_shift" in result:
        frames = observation["true_frames"].values
        truth = truth.copy(data=aligned_truth(frames, result["frame_shift"].values))
    ideal = truth.sel(component="I").mean().item() / snr / observation.sizes["exposure"] ** 0.5
    error = (result["stokes"] - truth).values[..., 1:]
    kept = result["flag"].values & (Flag.BORDER | Flag.NO_SOLUTION) == 0
    sigmas = np.abs(error) / result["stokes_error"].values[..., 1:]
    return (
        error[kept] / ideal,
        sigmas[kept],
        result["usable"].values[kept],
        result["flag"].values[kept],
    )
