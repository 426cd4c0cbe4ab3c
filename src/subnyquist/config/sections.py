"""The sections of the config beyond the Monte Carlo's. config/config.yaml explains every key."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from subnyquist.config.fields import (
    SORTED,
    Axes,
    Blur,
    Count,
    Counts,
    Index,
    Methods,
    Noise,
    NotNegative,
    Number,
    Points,
    Positive,
    SchemeName,
    Schemes,
    Section,
    Sequences,
    Trials,
    Vector,
    Whole,
)
from subnyquist.demodulators.methods import method_named


def _for_one_pixel(methods: list[str]) -> list[str]:
    for name in methods:
        if method_named(name)().couples(("y", "x")):
            raise ValueError(
                f"{name} needs many pixels, and this experiment has one; "
                "`subnyquist forecast` compares methods on a scene"
            )
    return methods


PixelMethods = Annotated[Methods, AfterValidator(_for_one_pixel)]
Realisations = Annotated[Whole, Field(ge=2, le=1000)]


class LambdaSweep(Section):
    lambdas: Points
    iterations: Count


class Order(Section):
    snr: Points


class Controls(Section):
    snr: Points
    program_beta: Vector


class Dwell(Section):
    snr: Points
    steps: Counts | None


class Coherence(Section):
    snr: Points
    trials: Trials


class LambdaGrid(Section):
    snr: Points
    trials: Trials
    lambdas: Points
    floor: NotNegative


class CalibrationSection(Section):
    snr: Points
    trials: Trials
    sequences: Sequences
    gradient: NotNegative


class Compare(CalibrationSection):
    schemes: Schemes
    methods: PixelMethods
    axes: Axes
    noise: Noise
    exposure_time: Positive | None
    settling_time: NotNegative
    dead_time: NotNegative
    seeing: str | None
    seeing_sample_time: Positive | None
    modulation: str | None
    angle_unit: Literal["deg", "rad"] | None
    dwell: Count | None


class Example(Section):
    profile: str | None
    snr: Positive
    scheme: SchemeName


class OnScene(Section):
    path: str | None
    region: str | None
    wavelength_index: Index | None
    schemes: Schemes
    methods: Methods
    realisations: Realisations
    sample: Count


class SceneSection(OnScene):
    motion: Positive
    snr: Positive
    motions: Points
    snrs: Points
    psf: NotNegative
    blur: Blur
    aligned: Methods | None
    further_realisations: Realisations


class TurbulenceSection(OnScene):
    r0: Positive
    aperture: Positive
    wavelength_nm: Positive
    ao_modes: Annotated[list[Index], *SORTED]
    step_time: Positive
    exposure_time: Positive
    exposures: Annotated[list[Annotated[Count, Field(ge=4)]], *SORTED]
    snr: Points
    bins: Counts
    short_realisations: Realisations
    headline_realisations: Realisations


class Window(Section):
    lengths: Points
    frequencies: Points
    amplitude: Positive
    snr: Positive
    trials: Trials
    scheme: SchemeName
    methods: Methods


class Figures(Section):
    dpi: Annotated[Whole, Field(ge=30, le=1200)]
    font_size: Annotated[Number, Field(ge=4, le=16)]
