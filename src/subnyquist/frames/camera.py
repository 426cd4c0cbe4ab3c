"""One camera: from its raw frames to the beams' counts and their variances."""

from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.files.fits import keywords
from subnyquist.files.regions import Region
from subnyquist.frames import masters
from subnyquist.frames.headers import Frame
from subnyquist.frames.images import Cards, Image
from subnyquist.frames.readout import Readout, require_32_bits
from subnyquist.observation.names import plain_names
from subnyquist.options import StackOptions

LEAST_VARIANCE = 1.0
"""No variance is below this, in electrons squared. A pixel that caught no light is not exact."""
ELECTRONS = (1e-6, 1e12)
"""The range of a gain. It is wider than any camera's, and keeps the errors within 32 bits."""


class Sources(NamedTuple):
    """One camera's files."""

    frames: list[Path]
    dark: list[Path]
    flat: list[Path]
    flat_dark: list[Path]


def check_detector(options: StackOptions) -> None:
    """Refuse a gain, a read noise or a level of saturation that no detector has."""
    if options.gain not in (None, "header"):
        _checked_gain("--gain", checks.positive("--gain", options.gain))
    if options.saturation is not None:
        checks.positive("--saturation", options.saturation)
    if options.read_noise is None:
        return
    if options.gain is None:
        raise InputError("--read-noise is in electrons, and so needs --gain")
    if checks.positive("--read-noise", options.read_noise, or_zero=True) > ELECTRONS[1]:
        raise InputError(f"--read-noise is in electrons, and cannot be {options.read_noise:g}")


class CalibratedCamera:
    """counts = (raw − dark) / flat, and σ² = (gain (raw − dark) + read_noise²) / (gain flat)².

    `dark` and `flat` are those of the burst that it was last told to `calibrate_for`.
    """

    def __init__(
        self, files: Sources, first: Frame, beams: list[Region], options: StackOptions
    ) -> None:
        self.files = files
        self.options = options
        # A cube is opened once for all its frames, and a master is kept for the next burst.
        self.image = lru_cache(1)(partial(Image, ignored=plain_names(options.ignore)))
        self.readout = Readout(self.image(first.path), beams, options.saturation)
        self._master = lru_cache(3)(partial(masters.read_master, self.readout))
        self._cards = {path: Image(path).cards for path in chain(*files[1:])}

    def calibrate_for(self, frame: Frame, labels: Cards) -> None:
        """Take the dark and the flat that belong to a burst with this first frame and `labels`."""

        def belonging(role: str, paths: list[Path], cards: Cards) -> tuple[Path, ...]:
            candidates = {path: self._cards[path] for path in paths}
            return masters.belonging_to(cards, role, candidates, labels, self.readout.first.ignored)

        cards = {**labels, **frame.cards}  # a second camera need not repeat the labels
        self.dark = self._master("dark", belonging("dark", self.files.dark, cards))
        self.flat = None
        flats = belonging("flat", self.files.flat, cards)
        if flats:
            its_darks = belonging("dark", self.files.flat_dark, self._cards[flats[0]])
            self.flat = self._master("flat", flats, self._master("dark", its_darks))
        if self.dark:
            masters.check_levels(self._above_zero(frame), self.dark, self.flat)

    def gain_of(self, frame: Frame) -> float | None:
        if self.options.gain != "header":
            return self.options.gain
        with naming(frame.path):
            return _checked_gain(*keywords.gain(self.image(frame.path).header))

    def read(self, frame: Frame) -> Floats:
        """(variable, beam, y, x): the counts, and their variance if the gain is known.

        Both are NaN where the frame, the dark or the flat has no value. A saturated count is +inf.
        """
        flat = self.flat.values if self.flat else 1.0
        signal = self._above_zero(frame) - (self.dark.values if self.dark else 0.0)
        counts = signal / flat
        divided = f", divided by {self.flat.name}," if self.flat else ""
        require_32_bits(counts, f"{frame.label}: a pixel{divided}")
        gain = self.gain_of(frame)
        if not gain:
            return counts[None]
        read_variance = (self.options.read_noise or 0) ** 2
        variance = np.maximum(gain * signal + read_variance, max(read_variance, LEAST_VARIANCE))
        variance[np.isinf(signal)] = np.nan
        return np.array([counts, variance / (gain * flat) ** 2])

    def _above_zero(self, frame: Frame) -> Floats:
        """The beams' counts above the zero level, shape (beam, y, x)."""
        whole, zero_level = self.readout.read(self.image(frame.path), frame.plane)
        counts = self.readout.cut(whole)
        if np.all(counts == -zero_level):  # a camera's mark for a lost frame is a frame of zeros
            counts[:] = np.nan
        return counts


def _checked_gain(name: str, gain: float) -> float:
    if not ELECTRONS[0] <= gain <= ELECTRONS[1]:
        raise InputError(f"{name} is {gain:g} electrons per count, which no camera has")
    return gain
