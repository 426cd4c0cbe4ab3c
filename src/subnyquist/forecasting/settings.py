"""What a forecast is told. The options, the config keys and the keywords all come from here."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from subnyquist.config.fields import Methods, NotNegative, Points, Positive, Schemes, Section, Whole
from subnyquist.physics.scene_seeing import STANDARD_BLUR, STANDARD_PSF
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
    **dict.fromkeys(OF_AIR[1:], "r0"),
}


class ForecastSettings(Section):
    electrons: Annotated[Positive, Field(ge=10, le=1e12)] = Field(
        description="mean electrons in one pixel of one beam in one frame, as recorded"
    )
    frame_time: Positive = Field(
        description="seconds from one frame to the next, the dead time included"
    )
    read_noise: Annotated[NotNegative, Field(le=1e6)] = Field(
        2.0, description="rms read noise in electrons"
    )
    dead_time: NotNegative = Field(
        0.0, description="seconds at the end of each frame in which the camera is blind"
    )
    settling_time: NotNegative = Field(
        0.0, description="seconds that the modulator takes between states"
    )
    switch_in_readout: bool = Field(
        False, description="the modulator starts to switch as the dead time begins"
    )
    full_well: Positive | None = Field(
        None, description="electrons; no frame time is advised whose mean is more"
    )
    shortest_frame_time: Positive | None = Field(
        None, description="seconds; no shorter frame time is advised"
    )
    duration: Annotated[Positive, Field(le=1e6)] = Field(
        10.0, description="seconds of one observation"
    )
    target: Annotated[Positive, Field(ge=1e-9, lt=1)] = Field(
        1e-4, description="rms error wanted in each of Q, U and V, in units of the mean I"
    )
    longest_duration: Positive = Field(
        600.0, description="seconds; a target that needs longer counts as out of reach"
    )
    pixel_size: Annotated[Positive, Field(ge=1e-3)] | None = Field(
        None, description="arcsec; the scene's own if not given"
    )
    slit: bool = Field(False, description="a slit one pixel wide, in place of an imager")
    motion: NotNegative | None = Field(
        None,
        description="arcsec rms on each axis within one second; if not given 0.1, "
        "or the own amplitude of a recorded seeing series",
    )
    psf: NotNegative | None = Field(
        None, description=f"arcsec, sigma of the Gaussian blur; {STANDARD_PSF} if not given"
    )
    blur: Annotated[NotNegative, Field(le=1)] | None = Field(
        None,
        description=f"rms of the logarithm of that sigma within one second; {STANDARD_BLUR} if "
        "not given",
    )
    seeing: str | None = Field(
        None, description="a table of telemetry or a spectrum; Lites (1987) if not given"
    )
    seeing_sample_time: Positive | None = Field(
        None, description="seconds, for telemetry with no time column; 1e-3 if not given"
    )
    r0: Positive | None = Field(
        None,
        description="metres at 500 nm: Fried's parameter of turbulence, which takes the place of "
        "motion, psf, blur and seeing",
    )
    aperture: Positive | None = Field(None, description="metres, with r0; 1 if not given")
    ao_modes: Annotated[Whole, Field(ge=0)] | None = Field(
        None, description="Zernike modes that are corrected, piston included; 0 if not given"
    )
    wavelength_nm: Positive | None = Field(
        None, description="the wavelength observed, with r0; 617 if not given"
    )
    scene: str = Field("sunspot", description="sunspot, or a file of Stokes maps")
    region: str | None = Field(
        None,
        description="the scene's pixels as Y0:Y1,X0:X1, or the sunspot's penumbra, umbra or "
        "granulation; if not given that penumbra, or all of a file",
    )
    wavelength_index: Annotated[Whole, Field(ge=0)] | None = Field(
        None, description="which of the scene's wavelengths, from 0; the first if not given"
    )
    modulation: str | None = Field(
        None, description="a table of your own cycle, with a row for each frame"
    )
    angle_unit: Literal["deg", "rad"] | None = Field(
        None, description="the unit of that table's angles, if its header does not say"
    )
    schemes: Schemes = Field(
        ["four_state", "six_state_interleaved", "random_held", "rotating_waveplate", "flc_uniform"],
        description="the modulation schemes to compare",
    )
    methods: Methods = Field(
        ["linear", "gaussian", "shared"], description="the demodulators to compare"
    )
    frame_times: Points | None = Field(
        None, description="seconds, to sweep at the same flux; if not given 1/4 to 4 of frame_time"
    )
    realisations: Annotated[Whole, Field(ge=1, le=1000)] | None = Field(
        None,
        description="draws of the seeing for each point; if not given 2 to 12, by their length",
    )
    seed: Annotated[Whole, Field(ge=0)] = Field(0, description="the seed of all random draws")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        """Refuse a frame time that the camera cannot take, and settings that contradict."""
        for frame_time in (self.frame_time, *(self.frame_times or ())):
            reason = self._impossible(frame_time)
            if reason:
                raise ValueError(f"a frame time of {frame_time:g} s {reason}")
        reason = self.past_the_camera(self.frame_time)
        if reason:
            raise ValueError(f"a frame time of {self.frame_time:g} s {reason}")
        for name in self.schemes:
            if scheme_named(name).fast_camera:
                raise ValueError(f"{name} sets its own frame time; use four_state and frame_times")
        for name, needed in NEEDS.items():
            if getattr(self, name) and not getattr(self, needed):
                raise ValueError(f"{name} needs a value for {needed}")
        other = self.given(*OF_MOTION, "seeing")
        if self.r0 and other:
            raise ValueError(f"give r0 or {next(iter(other))}, not both: r0 sets all of the seeing")
        return self

    def given(self, *names: str) -> dict[str, Any]:
        """Those of `names` that have a value."""
        return self.model_dump(include=set(names), exclude_none=True)

    def _impossible(self, frame_time: float) -> str | None:
        if not SHORTEST_FRAME <= frame_time <= LONGEST_FRAME:
            return f"is outside the limits of {SHORTEST_FRAME:g} to {LONGEST_FRAME:g} s"
        for name in ("dead_time", "settling_time"):
            if getattr(self, name) > 0.999 * frame_time:
                return f"must be longer than {name} ({getattr(self, name):g} s)"
        if self.frames(frame_time) < LEAST_FRAMES:
            return f"leaves fewer than {LEAST_FRAMES} frames in the duration ({self.duration:g} s)"
        return None

    def past_the_camera(self, frame_time: float) -> str | None:
        """Why the camera cannot run at `frame_time`, if it cannot."""
        if frame_time < (self.shortest_frame_time or 0) * (1 - 1e-9):
            return f"is under shortest_frame_time ({self.shortest_frame_time:g} s)"
        electrons = self.electrons_at(frame_time)
        if electrons > (self.full_well or math.inf) * (1 + 1e-9):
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
        """In rising order; `frame_time` is always among them."""
        times = self.frame_times or [factor * self.frame_time for factor in SWEEP]
        fit = (time for time in times if not (self._impossible(time) or self.past_the_camera(time)))
        return sorted({self.frame_time, *fit})
