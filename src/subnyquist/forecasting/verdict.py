"""Whether a forecast meets its target and what would, and its conditions, in words."""

import math
from pathlib import PurePath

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


class Verdict:
    """On the best scheme and method at the given frame time, or on the user's own modulation."""

    def __init__(self, forecast: xr.Dataset) -> None:
        self.forecast = forecast
        self.settings = settings_of(forecast)
        self.best = headline(forecast)
        self.error = _error(self.best)
        self.met = self.error <= self.settings.target

    def duration_for(self, error: float) -> float:
        """Seconds in which `error` falls to the target, since it falls as 1/√duration."""
        used = self.settings.frames(self.settings.frame_time) * self.settings.frame_time
        return used * (error / self.settings.target) ** 2

    def answer(self) -> str:
        """One sentence."""
        worst = self.best.isel(self.best["error"].argmax(...))
        outcome = "met" if self.met else "not met"
        return (
            f"The target sensitivity of {scientific(self.settings.target)} is {outcome}"
            f": in {self.settings.duration:g} s, {_named(self.best)} reaches "
            f"{short(self.error)} in one pixel in its worst Stokes parameter, "
            f"{worst['component'].item()} ({short(float(worst['photon_error']))} from photon noise "
            f"and {short(float(worst['seeing_error']))} from {CROSSTALK})."
        )

    def advice(self) -> list[str]:
        """Sentences on what would meet the target, and on better choices if there are any."""
        return [*([] if self.met else self._remedies()), *self._better_choice(), *self._settling()]

    def _remedies(self) -> list[str]:
        """Sentences on what would meet the target: more time, binning or both; or why not."""
        longest = max(self.settings.longest_duration, self.settings.duration)
        binned = worst(self.forecast["prebinned_error"]).isel(bin=slice(1, None))
        enough = (binned <= self.settings.target).any("demodulator")
        tried = binned.isel(bin=enough.values.argmax()) if enough.any() else binned
        chosen = tried.isel(tried.argmin(...))
        seconds = self.duration_for(self.error)
        if_binned = self.duration_for(float(chosen))
        ways = []
        if seconds <= longest:
            ways.append(f"an integration time of {_at_least(seconds)} s")
        if enough.any():
            ways.append(self._binning(chosen))
        elif not ways and if_binned <= longest:
            ways.append(f"{self._binning(chosen)} for {_at_least(if_binned)} s")
        sentences = [f"It would be met by {', or by '.join(ways)}."] if ways else []
        if seconds > longest:
            sentences.append(self._why_not_longer(seconds, longest))
        if not enough.any():
            sentences.append(self._why_not_binning(chosen))
        return sentences

    def _binning(self, choice: xr.DataArray) -> str:
        method = choice["demodulator"].item()
        other = "" if method == self.best["demodulator"] else f" with {demodulation(method)}"
        return f"binning {self._bin(choice)}{other}"

    def _why_not_longer(self, seconds: float, longest: float) -> str:
        calm = self.duration_for(_error(self.best, "photon_error"))
        return (
            f"One pixel cannot meet it within {longest:g} s, being limited by "
            f"{CROSSTALK if calm <= longest else 'photon noise'}: it would take "
            f"{_at_least(seconds)} s, and {_at_least(calm)} s with no seeing."
        )

    def _why_not_binning(self, best: xr.DataArray) -> str:
        """Photons are the limit if they alone miss the target, and are most of the variance."""
        photons = _error(self.best, "photon_error") / math.sqrt(best["binned_pixels"])
        limiting = photons > max(self.settings.target, float(best) / math.sqrt(2))
        return (
            "Binning alone cannot meet it, being limited by "
            f"{'photon noise' if limiting else CROSSTALK}: at best, "
            f"{self._bin(best)} leave {short(float(best))}."
        )

    def _better_choice(self) -> list[str]:
        other = best_of(contenders(self.forecast))
        newly_met = not self.met and _error(other) <= self.settings.target
        if _error(other) > WORTH_A_CHANGE * self.error and not newly_met:
            return []
        return [
            f"With {milliseconds(float(other['frame_time']))} frames, {_named(other)} would reach "
            f"{short(_error(other))}{', which meets the target' if newly_met else ''}."
        ]

    def _settling(self) -> list[str]:
        """On the ways around a settling time."""
        settings = self.settings
        given = at_frame_time(self.forecast)
        sentences = []
        slowed = settings.settling_time and self.best["settles"]
        if slowed and settings.dead_time and not settings.switch_in_readout:
            sentences.append(
                "If the modulator can switch while the camera reads out, less efficiency is lost "
                "to settling: try --switch-in-readout."
            )
        if settings.settling_time and not given["settles"].all():
            exempt = best_of(given.isel(scheme=~given["settles"].values))
            sentences.append(
                f"The settling time does not apply to the {label(exempt['scheme'].item())}, which "
                f"turns steadily and would reach {short(_error(exempt))}."
            )
        return sentences

    def _bin(self, choice: xr.DataArray) -> str:
        side = int(choice["bin"])
        arcsec = f"{side * self.forecast.attrs['pixel_size'][0]:.2g} arcsec"
        if self.settings.slit:
            return f"{side} pixels along the slit ({arcsec})"
        return f"{side} × {side} pixels ({arcsec})"


def _error(choice: xr.Dataset, part: str = "error") -> float:
    return float(worst(choice[part]))


def conditions(forecast: xr.Dataset) -> dict[str, str]:
    """The inputs, by what a reader would call them."""
    settings = settings_of(forecast)
    region = settings.observed_region() or "all"
    pixel = " × ".join(dict.fromkeys(f"{size:.3g}″" for size in forecast.attrs["pixel_size"]))
    well = f", full well {settings.full_well:,.0f} e⁻" if settings.full_well else ""
    return {
        "Electrons": f"{settings.electrons:,.0f} per pixel, beam and frame",
        "Camera": f"read noise {settings.read_noise:g} e⁻{well}",
        "Frame time": f"{milliseconds(settings.frame_time)}, "
        f"with {milliseconds(settings.dead_time)} dead",
        "Settling time": milliseconds(settings.settling_time)
        + ", from readout" * settings.switch_in_readout,
        "Integration": f"{settings.duration:g} s ({settings.frames(settings.frame_time):,} frames)",
        "Modulation": _file(settings.modulation)
        if settings.modulation
        else "the best of those below",
        "Instrument": f"{'slit' if settings.slit else 'imager'}, two beams, {pixel} pixels",
        "Scene": f"{_file(settings.scene)}, {region}",
        "Wavelength": f"index {settings.wavelength_index or 0} of the scene",
        **_seeing(settings, float(at_frame_time(forecast)["motion"])),
    }


def _seeing(settings: ForecastSettings, motion: float) -> dict[str, str]:
    """The page's lines on the seeing. `motion` is the rms that was simulated, in arcsec."""
    found = f"{motion:.2g}″ rms"
    if settings.r0:
        aperture = settings.aperture or Turbulence.aperture
        modes = settings.ao_modes
        return {
            "Seeing": f"r₀ = {100 * settings.r0:g} cm at 500 nm; motion {found}",
            "Telescope": f"{aperture:g} m, "
            f"at {settings.wavelength_nm or Turbulence.wavelength_nm:g} nm",
            "Adaptive optics": f"{modes} Zernike modes" if modes else "none",
        }
    stated = {"motion": STANDARD_MOTION, "psf": STANDARD_PSF, "blur": STANDARD_BLUR}
    stated |= settings.given(*stated)
    recorded = settings.seeing and settings.motion is None
    return {
        "Image motion": f"{found} per axis"
        if recorded
        else f"{stated['motion']:g}″ rms per axis in 1 s",
        "Seeing": _file(settings.seeing) if settings.seeing else "spectrum of Lites (1987)",
        "Blur": f"σ = {stated['psf']:g}″, varying by {stated['blur']:.0%}",
    }


def _file(path: str) -> str:
    name = "".join(char if char.isprintable() else "?" for char in PurePath(path).name)
    return name if len(name) <= 26 else f"{name[:14]}…{name[-11:]}"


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


def short(value: float) -> str:
    """Two digits, as 3.5e-4."""
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:g} ms"


def _at_least(seconds: float) -> str:
    """Rounded up to two digits."""
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return f"{math.ceil(seconds / unit) * unit:,.10g}"
