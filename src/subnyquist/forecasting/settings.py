"""What a forecast is told. The options, the config keys and the keywords all come from here."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from subnyquist.config.fields import (
    Blur,
    Index,
    Methods,
    NotNegative,
    Points,
    Positive,
    Schemes,
    Section,
    Whole,
)
from subnyquist.core.errors import warn
from subnyquist.physics.schemes import scheme_named

LEAST_FRAMES = 16
"""In the duration. A rotating waveplate needs so many for one turn."""
SWEEP = (0.25, 0.5, 1, 2, 4)
"""The frame times that are tried unless others are given, over the user's own."""
SHORTEST_FRAME = 1e-4
LONGEST_FRAME = 10.0
"""The range of frame times that can be simulated, in seconds."""
OF_MOTION = ("motion", "psf", "blur")
OF_AIR = ("r0", "aperture", "ao_modes", "wavelength_nm")
NEEDS = {
    "angle_unit": "modulation",
    "seeing_sample_time": "seeing",
    "switch_in_readout": "dead_time",
    "aperture": "r0",
    "ao_modes": "r0",
    "wavelength_nm": "r0",
}


class ForecastSettings(Section):
    model_config = ConfigDict(use_attribute_docstrings=True)

    electrons: Annotated[Positive, Field(ge=10, le=1e12)]
    """The mean electrons in one pixel of one beam in one frame, as recorded."""
    frame_time: Positive
    """The seconds from one frame to the next, the dead time included."""
    read_noise: NotNegative = Field(2.0, le=1e6)
    """The rms read noise in electrons."""
    dead_time: NotNegative = 0.0
    """The seconds at the end of each frame in which the camera is blind."""
    settling_time: NotNegative = 0.0
    """The seconds that the modulator takes between states."""
    switch_in_readout: bool = False
    """The modulator starts to switch as the dead time begins."""
    full_well: Positive | None = None
    """No frame time is advised that gathers more electrons than this, on average."""
    shortest_frame_time: Positive | None = None
    """No frame time is advised that is shorter than so many seconds."""
    duration: Positive = Field(10.0, le=1e6)
    """The seconds of one observation."""
    target: Positive = Field(1e-4, ge=1e-9, lt=1)
    """The rms error that is wanted in each of Q, U and V, in units of the mean I."""
    longest_duration: Positive = 600.0
    """A target that needs more seconds than this counts as out of reach."""
    pixel_size: Annotated[Positive, Field(ge=1e-3)] | None = None
    """The side of a pixel in arcsec; the scene's own unless given."""
    slit: bool = False
    """Observe through a slit one pixel wide, in place of an imager."""
    motion: NotNegative | None = None
    """The rms motion in arcsec on each axis within one second; 0.1, or a seeing series' own."""
    psf: NotNegative | None = None
    """The sigma of the Gaussian blur in arcsec; 0.15 unless given."""
    blur: Blur | None = None
    """The rms of the logarithm of that sigma within one second; 0.2 unless given."""
    seeing: str | None = None
    """A table of telemetry or a spectrum; Lites (1987) unless given."""
    seeing_sample_time: Positive | None = None
    """The seconds between the rows of telemetry that has no time column; 1e-3 unless given."""
    r0: Positive | None = None
    """Fried's parameter in metres at 500 nm. Turbulence replaces motion, psf, blur and seeing."""
    aperture: Positive | None = None
    """With r0, the telescope's diameter in metres; 1 unless given."""
    ao_modes: Index | None = None
    """With r0, the Zernike modes that are corrected, piston included; none unless given."""
    wavelength_nm: Positive | None = None
    """With r0, the wavelength that is observed; 617 unless given."""
    scene: str = "sunspot"
    """What is observed: sunspot, or a file of Stokes maps."""
    region: str | None = None
    """The scene's pixels as Y0:Y1,X0:X1, or the sunspot's penumbra, umbra or granulation. Unless
    given, it is that penumbra, or all of a file."""
    wavelength_index: Index | None = None
    """Which of the scene's wavelengths, from 0; the first unless given."""
    modulation: str | None = None
    """A table of your own cycle, with a row for each frame."""
    angle_unit: Literal["deg", "rad"] | None = None
    """The unit of that table's angles, if its header does not say."""
    schemes: Schemes = Field(
        ["four_state", "six_state_interleaved", "random_held", "rotating_waveplate", "flc_uniform"]
    )
    """The modulation schemes to compare."""
    methods: Methods = Field(["linear", "gaussian", "shared"])
    """The demodulators to compare."""
    frame_times: Points | None = None
    """Other frame times to try at the same flux, in seconds; 1/4 to 4 times yours unless given."""
    realisations: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """The draws of the seeing for each point; unless given 2 to 12, by their length."""
    seed: Index = 0
    """The seed of all random draws."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse a frame time that cannot be simulated or taken, and settings that contradict."""
        for frame_time in (self.frame_time, *(self.frame_times or ())):
            reason = self._impossible(frame_time)
            if frame_time == self.frame_time:  # any other that is past the camera is just left out
                reason = reason or self._past_the_camera(frame_time)
            if reason:
                raise ValueError(f"a frame time of {frame_time:g} s {reason}")
        for name in self.schemes:
            if scheme_named(name).fast_camera:
                raise ValueError(f"{name} sets its own frame time; use four_state and frame_times")
        for name, needed in NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                raise ValueError(f"{name} needs a value for {needed}")
        for name in self.given(*OF_MOTION, "seeing"):
            if self.r0:
                raise ValueError(f"give r0 or {name}, not both: r0 sets all of the seeing")
        return self

    def given(self, *names: str) -> dict[str, Any]:
        """Those of `names` that have a value."""
        return self.model_dump(include=set(names), exclude_none=True)

    def _impossible(self, frame_time: float) -> str | None:
        """Why `frame_time` cannot be simulated, if it cannot."""
        if not SHORTEST_FRAME <= frame_time <= LONGEST_FRAME:
            return f"is outside the limits of {SHORTEST_FRAME:g} to {LONGEST_FRAME:g} s"
        for name in ("dead_time", "settling_time"):
            if getattr(self, name) > 0.999 * frame_time:
                return f"must be longer than {name} ({getattr(self, name):g} s)"
        if self.frames(frame_time) < LEAST_FRAMES:
            return f"leaves fewer than {LEAST_FRAMES} frames in the duration ({self.duration:g} s)"
        return None

    def _past_the_camera(self, frame_time: float) -> str | None:
        """Why the camera cannot run at `frame_time`, if it cannot."""
        if self.shortest_frame_time and frame_time < self.shortest_frame_time * (1 - 1e-9):
            return f"is under shortest_frame_time ({self.shortest_frame_time:g} s)"
        electrons = self.electrons_at(frame_time)
        if self.full_well and electrons > self.full_well * (1 + 1e-9):
            return f"gathers {electrons:,.0f} electrons, past full_well ({self.full_well:,.0f})"
        return None

    def observed_region(self) -> str | None:
        """`region`, or else the built-in sunspot's penumbra; None for all of a file."""
        return self.region or ("penumbra" if self.scene == "sunspot" else None)

    def frames(self, frame_time: float) -> int:
        """Whole frames in the observation."""
        return math.floor(self.duration / frame_time + 1e-6)

    def electrons_at(self, frame_time: float) -> float:
        """In a frame of another length, at the same flux and dead time."""
        return self.electrons * (frame_time - self.dead_time) / (self.frame_time - self.dead_time)

    def swept_frame_times(self) -> list[float]:
        """Those that the camera can take, in rising order. `frame_time` is always among them."""
        times = {self.frame_time}
        for time in self.frame_times or [factor * self.frame_time for factor in SWEEP]:
            reason = self._impossible(time) or self._past_the_camera(time)
            if not reason:
                times.add(time)
            elif self.frame_times:
                warn(f"the frame time of {time:g} s is left out: it {reason}")
        return sorted(times)
