"""Whether a forecast meets its target and what would, and its conditions, in words."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context
from pathlib import PurePath
from typing import SupportsFloat

import numpy as np
import xarray as xr

from subnyquist.demodulators.methods import METHODS
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.summary import (
    WORTH_A_CHANGE,
    at_frame_time,
    best_of,
    contenders,
    headline,
    settings_of,
    worst,
)
from subnyquist.physics.labels import label, scientific
from subnyquist.physics.scene_seeing import STANDARD_BLUR, STANDARD_MOTION, STANDARD_PSF
from subnyquist.physics.schemes import TableScheme
from subnyquist.physics.turbulence import Turbulence

CROSSTALK = "seeing-induced crosstalk"
PHOTONS = "photon noise"


class Verdict:
    """On the best scheme and method at the given frame time, or on the user's own modulation."""

    def __init__(self, forecast: xr.Dataset) -> None:
        self.forecast = forecast
        self.settings = settings_of(forecast)
        self.best = headline(forecast)
        self.error = _error(self.best)
        self.met = self.error <= self.settings.target

    def _duration_for(self, error: float) -> float:
        """Seconds in which `error` falls to the target, since it falls as 1/√duration."""
        used = self.settings.frames(self.settings.frame_time) * self.settings.frame_time
        return used * (error / self.settings.target) ** 2

    def answer(self) -> str:
        """One sentence."""
        parts = self.best.isel(self.best["error"].argmax(...))
        outcome = "met" if self.met else "not met"
        return (
            f"The target sensitivity of {scientific(self.settings.target)} is {outcome}"
            f": in {self.settings.duration:g} s, {_named(self.best)} reaches "
            f"{short(self.error)} in one pixel in its worst Stokes parameter, "
            f"{parts['component'].item()} ({short(parts['photon_error'])} from photon noise "
            f"and {short(parts['seeing_error'])} from seeing-induced crosstalk)."
        )

    def advice(self) -> Iterator[str]:
        """Sentences on what would meet the target, and on better choices if there are any."""
        if not self.met:
            yield from self._remedies()
        yield from self._better_choice()
        if self.settings.settling_time:
            yield from self._settling()

    def _remedies(self) -> Iterator[str]:
        """Whether more time, binning or both would meet the target; and if not, why not."""
        target = self.settings.target
        longest = max(self.settings.longest_duration, self.settings.duration)
        seconds = self._duration_for(self.error)
        binned = self._least_binning()
        if_binned = self._duration_for(binned.item())
        ways = []
        if seconds <= longest:
            ways.append(f"an integration time of {_at_least(seconds)} s")
        if binned <= target:
            ways.append(self._binning(binned))
        if not ways and if_binned <= longest:
            ways.append(f"{self._binning(binned)} for {_at_least(if_binned)} s")
        if ways:
            yield f"It would be met by {', or by '.join(ways)}."

        photons = _error(self.best, "photon_error")
        if seconds > longest:
            calm = self._duration_for(photons)
            cause = CROSSTALK if calm <= longest else PHOTONS
            yield (
                f"One pixel cannot meet it within {longest:g} s, being limited by {cause}: it "
                f"would take {_at_least(seconds)} s, and {_at_least(calm)} s with no seeing."
            )
        if binned > target:
            # Photons are the limit if they alone miss the target, and are most of the variance.
            variance = photons**2 / binned["binned_pixels"]
            cause = PHOTONS if variance > max(target**2, binned.item() ** 2 / 2) else CROSSTALK
            yield (
                f"Binning alone cannot meet it, being limited by {cause}: at best, "
                f"{self._binning(binned)} leaves {short(binned)}."
            )

    def _least_binning(self) -> xr.DataArray:
        """The error of the smallest bin that meets the target, or else of the best bin."""
        errors = worst(self.forecast["prebinned_error"]).drop_sel(bin=1)
        enough = (errors <= self.settings.target).any("demodulator")
        if enough.any():
            errors = errors.isel(enough.argmax(...))
        return errors.isel(errors.argmin(...))

    def _binning(self, choice: xr.DataArray) -> str:
        side = choice["bin"].item()
        pixels = (
            f"{side} pixels along the slit" if self.settings.slit else f"{side} × {side} pixels"
        )
        arcsec = side * self.forecast.attrs["pixel_size"][0]
        method = demodulation(choice["demodulator"].item())
        return f"binning {pixels} ({arcsec:.2g} arcsec) with {method}"

    def _better_choice(self) -> Iterator[str]:
        other = best_of(contenders(self.forecast))
        error = _error(other)
        newly_met = error <= self.settings.target < self.error
        if newly_met or error <= WORTH_A_CHANGE * self.error:
            yield (
                f"With {milliseconds(other['frame_time'].item())} frames, {_named(other)} would "
                f"reach {short(error)}{', which meets the target' if newly_met else ''}."
            )

    def _settling(self) -> Iterator[str]:
        """The ways around a settling time."""
        if self.best["settles"] and self.settings.dead_time and not self.settings.switch_in_readout:
            yield (
                "If the modulator can switch while the camera reads out, less efficiency is lost "
                "to settling: try --switch-in-readout."
            )
        settles = self.forecast["settles"].values
        if not settles.all():
            exempt = best_of(at_frame_time(self.forecast).isel(scheme=~settles))
            yield (
                f"The settling time does not apply to the {label(exempt['scheme'].item())}, which "
                f"turns steadily and would reach {short(_error(exempt))}."
            )


def _error(choice: xr.Dataset, part: str = "error") -> float:
    return float(worst(choice[part]))


def conditions(forecast: xr.Dataset) -> dict[str, str]:
    """The inputs, by what a reader would call them."""
    settings = settings_of(forecast)
    pixel = " × ".join(f"{size:.3g}″" for size in forecast.attrs["pixel_size"])
    well = f", full well {settings.full_well:,.0f} e⁻" if settings.full_well else ""
    start = ", from readout" if settings.switch_in_readout else ""
    return {
        "Electrons": f"{settings.electrons:,.0f} per pixel, beam and frame",
        "Camera": f"read noise {settings.read_noise:g} e⁻{well}",
        "Frame time": f"{milliseconds(settings.frame_time)}, "
        f"with {milliseconds(settings.dead_time)} dead",
        "Settling time": milliseconds(settings.settling_time) + start,
        "Integration": f"{settings.duration:g} s ({settings.frames(settings.frame_time):,} frames)",
        "Modulation": _file(settings.modulation or "the best of those below"),
        "Instrument": f"{'slit' if settings.slit else 'imager'}, pixels of {pixel}",
        "Scene": f"{_file(settings.scene)}, {settings.observed_region() or 'all'}",
        "Wavelength": f"index {settings.wavelength_index or 0} of the scene",
        **_seeing(settings, at_frame_time(forecast)["motion"].item()),
    }


def _seeing(settings: ForecastSettings, simulated: float) -> dict[str, str]:
    """The page's lines on the seeing. `simulated` is the image's rms motion, in arcsec."""
    motion = f"{simulated:.2g}″ rms per axis"
    if settings.r0:
        return {
            "Image motion": motion,
            "Seeing": f"r₀ = {100 * settings.r0:g} cm at 500 nm",
            "Telescope": f"{settings.aperture or Turbulence.aperture:g} m, "
            f"at {settings.wavelength_nm or Turbulence.wavelength_nm:g} nm",
            "Adaptive optics": f"{settings.ao_modes or 'no'} Zernike modes",
        }
    stated = {"motion": STANDARD_MOTION, "psf": STANDARD_PSF, "blur": STANDARD_BLUR}
    stated |= settings.given(*stated)
    if settings.motion is not None or not settings.seeing:
        motion = f"{stated['motion']:g}″ rms per axis in 1 s"
    return {
        "Image motion": motion,
        "Seeing": _file(settings.seeing or "spectrum of Lites (1987)"),
        "Blur": f"σ = {stated['psf']:g}″, varying by {stated['blur']:.0%}",
    }


def _file(path: str) -> str:
    """Its name, as the page can print it and has room for."""
    name = "".join(filter(str.isprintable, PurePath(path).name))
    return name if len(name) <= 26 else f"…{name[-25:]}"


def _named(choice: xr.Dataset) -> str:
    scheme = choice["scheme"].item()
    modulation = (
        "your modulation" if scheme == TableScheme.name else f'the scheme "{label(scheme)}"'
    )
    return f"{modulation} with {demodulation(choice['demodulator'].item())}"


def demodulation(method: str) -> str:
    return f"{method_label(method)} demodulation"


def method_label(method: str) -> str:
    """With the name that the option and the table use, where its label is another."""
    words = METHODS[method].label
    return words if method in words.lower() else f"{method} ({words})"


def efficiencies(scheme: xr.Dataset) -> str:
    """Of Q, U and V."""
    return "  ".join(f"{value:.2f}".replace("nan", "none") for value in scheme["efficiency"].values)


def short(value: SupportsFloat) -> str:
    """Two digits, as 3.5e-4."""
    return np.format_float_scientific(float(value), precision=1, unique=False, exp_digits=1)


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:g} ms"


def _at_least(seconds: float) -> str:
    """Rounded up to two digits."""
    rounded = Context(prec=2, rounding=ROUND_CEILING).create_decimal(seconds)
    return f"{rounded:,f}"
