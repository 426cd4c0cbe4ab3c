"""Whether a forecast meets its target and what would, and its conditions, in words."""

import math
from dataclasses import dataclass
from pathlib import PurePath
from typing import Self

import numpy as np
import xarray as xr

from subnyquist.demodulators.methods import METHODS
from subnyquist.forecasting.settings import ForecastSettings
from subnyquist.forecasting.summary import settings_of
from subnyquist.physics.labels import label, scientific
from subnyquist.physics.scene_seeing import STANDARD_MOTION
from subnyquist.physics.schemes import Table

WORTH_A_CHANGE = 0.85
"""Another scheme or frame time is named if it leaves less than this fraction of the error."""


def worst(errors: xr.DataArray) -> xr.DataArray:
    """The largest over the components that are measured, since a target holds for each."""
    return errors.fillna(-1).max("component").where(lambda largest: largest >= 0)


def lowest(errors: xr.DataArray) -> xr.DataArray:
    """The lowest value, with the coordinates at which it lies."""
    return errors[np.unravel_index(np.nanargmin(errors.values), errors.shape)]


def _most_complete(forecast: xr.Dataset) -> xr.Dataset:
    """Without the schemes that lack V, unless all do."""
    measured = forecast["photon_error"].notnull()
    counts = measured.sum([dim for dim in measured.dims if dim != "scheme"]).values
    return forecast.isel(scheme=counts == counts.max())


@dataclass(frozen=True)
class Verdict:
    """On the best scheme and method at the given frame time, or on the user's own modulation."""

    forecast: xr.Dataset
    settings: ForecastSettings
    best: xr.Dataset
    """That scheme and method, by component and bin."""
    binning: xr.Dataset
    """The same, or that scheme with the best method whose residuals could be binned."""

    @classmethod
    def on(cls, forecast: xr.Dataset) -> Self:
        settings = settings_of(forecast)
        given = forecast.sel(frame_time=settings.frame_time)
        if Table.name in given["scheme"]:
            given = given.sel(scheme=[Table.name])
        else:
            given = _most_complete(given)
        errors = worst(given["error"])
        whole_field = given["binned_error"].count(("bin", "component")) > given.sizes["component"]
        # A method that was tried on a few pixels may win by luck, so it must win clearly.
        choice = lowest(errors.where(whole_field, errors / WORTH_A_CHANGE))
        own = given.sel(scheme=choice["scheme"].item())
        best = binning = own.sel(demodulator=choice["demodulator"].item())
        if (candidates := errors.where(whole_field).sel(scheme=choice["scheme"].item())).count():
            binning = own.sel(demodulator=lowest(candidates)["demodulator"].item())
        return cls(forecast, settings, best, binning)

    @property
    def error(self) -> float:
        return float(worst(self.best["error"]))

    @property
    def met(self) -> bool:
        return self.error <= self.settings.target

    def duration_for(self, error: float) -> float:
        """Seconds in which `error` falls to the target, since it falls as 1/√duration."""
        used = self.settings.frames(self.settings.frame_time) * self.settings.frame_time
        return used * (error / self.settings.target) ** 2

    def answer(self) -> str:
        """One sentence."""
        own = self.best.isel(component=int(np.nanargmax(self.best["error"].values)))
        outcome = "met" if self.met else "not met"
        return (
            f"The target of {scientific(self.settings.target)} is {outcome}"
            f": in {self.settings.duration:g} s, {_named(self.best)} reaches "
            f"{short(self.error)} in its worst component, {own['component'].item()} "
            f"({short(float(own['photon_error']))} from photons and "
            f"{short(float(own['seeing_error']))} from seeing)."
        )

    def advice(self) -> list[str]:
        """Sentences on what would meet the target, and on a better choice if there is one."""
        return [*([] if self.met else self._remedies()), *self._better_choice()]

    def _remedies(self) -> list[str]:
        longest = max(self.settings.longest_duration, self.settings.duration)
        binned = worst(self.binning["binned_error"]).dropna("bin")
        enough = binned["bin"].values[binned.values <= self.settings.target]
        seconds, largest = self.duration_for(self.error), lowest(binned)
        ways = []
        if seconds <= longest:
            ways.append(f"a duration of {_at_least(seconds)} s")
        if enough.size:
            ways.append(f"binning {self.bin_label(enough[0])}")
        elif not ways and (both := self.duration_for(float(largest))) <= longest:
            ways.append(f"binning {self.bin_label(int(largest['bin']))} for {_at_least(both)} s")
        sentences = [f"It would be met by {', or by '.join(ways)}."] if ways else []
        if seconds > longest:
            sentences.append(self._why_not_longer(seconds, longest))
        if not enough.size and binned.size > 1:
            sentences.append(self._why_not_binning(int(binned["bin"][-1])))
        return sentences

    def _why_not_longer(self, seconds: float, longest: float) -> str:
        calm = self.duration_for(float(worst(self.best["photon_error"])))
        cause = "Seeing forbids it" if calm <= longest else "It is out of reach"
        return (
            f"{cause} in one pixel within {longest:g} s: that would take {_at_least(seconds)} s, "
            f"and {_at_least(calm)} s with no seeing."
        )

    def _why_not_binning(self, side: int) -> str:
        own = self.binning.sel(bin=side)
        photons = float(worst(own["photon_error"])) / math.sqrt(own["binned_pixels"])
        total, seeing = (float(worst(own[f"binned_{name}"])) for name in ("error", "seeing_error"))
        cause = "Seeing forbids it by"
        if photons > self.settings.target and photons > seeing:
            cause = "There are too few photons for"
        return (
            f"{cause} binning alone: {self.bin_label(side)} leave {short(total)}, "
            f"with {short(seeing)} from seeing."
        )

    def _better_choice(self) -> list[str]:
        errors = worst(_most_complete(self.forecast)["error"])
        other = lowest(errors)
        newly_met = not self.met and float(other) <= self.settings.target
        if float(other) > WORTH_A_CHANGE * self.error and not newly_met:
            return []
        return [
            f"With {milliseconds(float(other['frame_time']))} frames, {_named(other)} would reach "
            f"{short(float(other))}{', which meets the target' if newly_met else ''}."
        ]

    def bin_label(self, side: int) -> str:
        arcsec = f"{side * self.forecast.attrs['pixel_size'][0]:.2g} arcsec"
        if self.settings.slit:
            return f"{side} pixels along the slit ({arcsec})"
        return f"{side} × {side} pixels ({arcsec})"


def conditions(forecast: xr.Dataset) -> dict[str, str]:
    """The inputs, by what a reader would call them."""
    own = settings_of(forecast)
    motion = f"{STANDARD_MOTION if own.motion is None else own.motion:g}″ rms per axis in 1 s"
    if own.seeing and own.motion is None:
        motion = f"{float(forecast['motion'].sel(frame_time=own.frame_time)):.2g}″ rms per axis"
    region = own.observed_region() or "all"
    height, width = forecast.attrs["pixel_size"]
    pixel = (
        f"{height:.3g}″"
        if math.isclose(height, width, rel_tol=1e-3)
        else f"{height:.3g}″ × {width:.3g}″"
    )
    return {
        "Electrons": f"{own.electrons:,.0f} per pixel, beam and frame",
        "Read noise": f"{own.read_noise:g} electrons",
        "Frame time": f"{milliseconds(own.frame_time)}, with {milliseconds(own.dead_time)} dead",
        "Settling time": milliseconds(own.settling_time),
        "Duration": f"{own.duration:g} s ({own.frames(own.frame_time):,} frames)",
        "Modulation": _file(own.modulation) if own.modulation else "the best of those below",
        "Instrument": f"{'slit' if own.slit else 'imager'}, two beams, {pixel} pixels",
        "Scene": f"{_file(own.scene)}, {region}",
        "Wavelength": f"index {own.wavelength_index or 0} of the scene",
        "Image motion": motion,
        "Seeing": _file(own.seeing) if own.seeing else "spectrum of Lites (1987)",
        "Blur": f"σ = {own.psf:g}″, varying by {own.blur:.0%}",
    }


def _file(path: str) -> str:
    name = "".join(char if char.isprintable() else "?" for char in PurePath(path).name)
    return name if len(name) <= 26 else f"{name[:14]}…{name[-11:]}"


def _named(choice: xr.Dataset | xr.DataArray) -> str:
    scheme, method = choice["scheme"].item(), method_label(choice["demodulator"].item())
    modulation = "your modulation" if scheme == Table.name else f'the scheme "{label(scheme)}"'
    return f"{modulation} with the {method} method"


def method_label(method: str) -> str:
    """With the name that the option and the table use, where its label is another."""
    words = METHODS[method].label
    return words if method in words.lower() else f"{method} ({words})"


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
