"""Every option, declared once: its name, type, default and meaning.

Each class below is the keywords of a public function, and also the flags of a command, which
cyclopts derives from it. This module imports no numerical library, so that `--help` is quick.
The forecast's options are also keys of the study's config, and so are in `forecasting/settings.py`.
"""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_type_hints

import docstring_parser
from cyclopts import Parameter, Token

Function = TypeVar("Function", bound=Callable[..., Any])


def keywords_of(options: type) -> Callable[[Function], Function]:
    """Make `help()` show a function's `**keywords` as the fields of the class `options`."""

    def decorate(function: Function) -> Function:
        *leading, _ = inspect.signature(function).parameters.values()
        types = get_type_hints(options)
        keywords = inspect.signature(options).parameters.values()
        function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [*leading, *(keyword.replace(annotation=types[keyword.name]) for keyword in keywords)]
        )
        function.__doc__ = f"{inspect.getdoc(function)}\n\nKeywords:"
        for base in reversed(options.__mro__[:-1]):
            for keyword in docstring_parser.parse_from_object(base).params:
                meaning = " ".join(str(keyword.description).split())
                function.__doc__ += f"\n    {keyword.arg_name}: {meaning}"
        return function

    return decorate


def given(options: Any, *groups: type) -> dict[str, Any]:
    """Those `options` that the classes `groups` declare, and that differ from their defaults."""
    declared = [field for group in groups for field in fields(group)]
    values = {field.name: (getattr(options, field.name), field.default) for field in declared}
    return {
        name: value
        for name, (value, default) in values.items()
        if value is not default and value is not None
    }


def expanded(name: str | os.PathLike[str]) -> Path:
    """With ~ for the home folder. `Path.expanduser` would refuse a name such as ~lock.csv."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _path(_: type, tokens: Sequence[Token]) -> Path:
    return expanded(tokens[-1].value)


def _whole(_: type, tokens: Sequence[Token]) -> int:
    """1e3 is a whole number too, and 2.5 is refused, where cyclopts would round it."""
    text = tokens[-1].value
    if re.fullmatch(r"[+-]?\d{1,30}", text):  # a large seed keeps its digits
        return int(text)
    if not float(text).is_integer():
        raise ValueError("It must be a whole number.")
    return int(float(text))


File = Annotated[Path, Parameter(converter=_path)]
Output = Annotated[File, Parameter(alias="-o")]
Data = Annotated[Any, Parameter(converter=_path, metavar="FILE")]
"""The path of a file; in Python, also an array or a dataset."""
Whole = Annotated[int, Parameter(converter=_whole)]
Several = Parameter(consume_multiple=True)
"""Takes all the words up to the next flag. Any other list takes one each time that it is given."""
Files = Annotated[list[Path] | None, Several]
Slices = Annotated[str, Parameter(allow_leading_hyphen=True, metavar="ROWS,COLUMNS")]
Seconds = Annotated[float, Parameter(metavar="SECONDS")]
Arcsec = Annotated[float, Parameter(metavar="ARCSEC")]
Switch = Annotated[bool, Parameter(show_default=False)]
PythonOnly = Parameter(parse=False)
Flags = Parameter(name="*")
"""Marks a class, and its subclasses, so that each field is a flag of a command that takes it."""


@Flags
@dataclass(frozen=True, kw_only=True)
class Overwriting:
    overwrite: Switch = False
    """Replace a file that is not an earlier output of the same kind."""


@Flags
@dataclass(frozen=True, kw_only=True)
class Processes:
    jobs: Annotated[Whole | None, Parameter(alias="-j")] = None
    """The number of processes; one for each core unless given, or the work is small."""


@dataclass(frozen=True, kw_only=True)
class OwnModulation:
    modulation: Data = None
    """Your modulation: a table of matrix rows, plates' angles or retardances. In Python, also an
    array of rows, or what `calibrate` returns."""
    angle_unit: Literal["deg", "rad"] | None = None
    """The unit of angles that do not state their own."""


@dataclass(frozen=True, kw_only=True)
class OwnSeeing:
    seeing: Data = None
    """Your seeing: a table of its spectrum, or of image motion against time. In Python, also a
    DataArray of power over `frequency`."""
    seeing_sample_time: Seconds | None = None
    """The time between the rows of a seeing series that has no time column; 1e-3 unless given."""


@dataclass(frozen=True, kw_only=True)
class Belonging:
    split: list[str] | None = None
    """A keyword or column, such as WAVELNTH or filter, whose values are kept apart. May be
    repeated."""
    ignore: list[str] | None = None
    """Go on although this keyword or column differs, or without this mask. May be repeated."""


@Flags
@dataclass(frozen=True, kw_only=True)
class ReadOptions(Belonging, OwnModulation):
    step_time: Seconds | None = None
    """How long each row of the modulation lasts. Like `modulation`, it replaces the file's own."""
    repeat: Switch = False
    """The modulation is one cycle, to be repeated. This needs the next two."""
    exposure_time: Seconds | None = None
    """The time from one frame to the next. It is checked against the modulation."""
    exposures: Whole | None = None
    """The number of frames that there should be. It is checked against the counts."""


@dataclass(frozen=True, kw_only=True)
class MethodOptions(OwnSeeing):
    """Those that go to the method itself. A method refuses any that it would ignore."""

    lam: Annotated[float | None, Parameter(name="--lambda")] = None
    """Sparse only: the soft threshold λ; 5e-6 unless given."""
    iterations: Whole | None = None
    """Sparse only: exactly so many. Unless given, each pixel runs until it has converged."""
    history: Annotated[bool, PythonOnly] = False
    """Sparse only: add `l0`, `l1` and `l2` for every iteration, and `converged`."""
    share: Annotated[list[str] | None, Several] = None
    """Shared only: the dimensions whose pixels share the seeing."""
    patch: Annotated[list[Whole] | None, Several] = None
    """Shared only: the size in pixels of a group that shares, along those dimensions."""
    register: Annotated[tuple[str, str] | None, Parameter(metavar="Y X")] = None
    """Align the frames first, along these two dimensions of the image."""
    reject_outliers: Annotated[bool | None, Parameter(negative="--no-reject-outliers")] = None
    """Leave out a frame that stands out, as from a cosmic ray. All methods but the sparse one do so
    unless told."""


@Flags
@dataclass(frozen=True, kw_only=True)
class DemodulateOptions(MethodOptions):
    keep_seeing: bool | None = None
    """Store the recovered seeing, which takes 8 bytes for each pixel and step. The command does so
    only for one pixel, unless told. The shared method recovers none, so this makes `auto` take the
    Gaussian method."""
    window: Seconds | None = None
    """Solve each window of this length alone, to give the Stokes vector against time."""
    bin: Whole | None = None
    """Average the counts over N × N pixels, or N along a slit, before they are solved."""
    mueller: Data = None
    """The 4 × 4 Mueller matrix of the optics in front of the modulator, which is taken out."""
    saturation: float | None = None
    """The count at which the camera clips, if the observation does not say."""


@dataclass(frozen=True, kw_only=True)
class Cameras:
    beam1: Slices
    """Where beam 1 lies in a frame, as NumPy slices with the rows first, such as 0:40,0:100."""
    beam2: Slices | None = None
    """The same for beam 2, which is needed. A negative step mirrors it."""
    second: Files = None
    """A second camera's frames, from which beam 2 is cut. They are paired by time."""
    dark: Files = None
    """A dark, which is subtracted from each frame. Of several darks or flats, the median is taken.
    """
    flat: Files = None
    """A flat field, by which each frame is divided."""
    flat_dark: Files = None
    """The dark of raw flats. Without it, a flat must have had its dark subtracted."""
    second_dark: Files = None
    """The second camera's dark."""
    second_flat: Files = None
    """The second camera's flat."""
    second_flat_dark: Files = None
    """The dark of the second camera's raw flats."""
    gain: Literal["header"] | float | None = None
    """Electrons per count, or `header` to read it there. Without it, no errors are stored."""
    read_noise: float | None = None
    """The read noise in electrons; 0 unless given."""
    saturation: float | None = None
    """The raw count at which the camera clips, if that is below what the files show."""
    align: Annotated[bool, Parameter(negative="--no-align")] = True
    """Take out beam 2's shift, rotation and scale, where they can be measured."""


@dataclass(frozen=True, kw_only=True)
class StackOptions(Overwriting, Belonging, OwnModulation, Cameras):
    state_key: str | None = None
    """The keyword that names each frame's row of the modulation. Without it, the rows are played
    in the frames' order, and repeat."""
    angle_key: str | None = None
    """The keyword of a turning plate's angle, in place of a modulation."""
    plate: Literal["half_wave", "quarter_wave"] | None = None
    """That plate's kind: half-wave, unless the keyword has QWP or QUART in its name."""
    sweep: float | None = None
    """The degrees by which that plate turns on during a frame."""
    time_key: str = "DATE-OBS"
    """The keyword of a frame's date and time, Julian date or number."""
    time_unit: Seconds | None = None
    """The seconds in one unit of that keyword, if it is a number."""
    frame_time: Seconds | None = None
    """The time between the frames of a cube, or between frames that have no times."""
    output: Output | None = None
    """A .nc or .fits file. With `split`, a .nc file for a scan, or a folder for a file each."""
    progress: Annotated[bool, PythonOnly] = False
    """Show bars for the slow stages."""


@dataclass(frozen=True, kw_only=True)
class CalibrateOptions(Overwriting):
    retardance_deg: float | None = None
    """The retardance of the retarder that follows the polarizer."""
    output: Output | None = None
    """A .csv file to write, which serves as a modulation."""


@dataclass(frozen=True, kw_only=True)
class Instrument(OwnSeeing, OwnModulation):
    duration: Seconds = 1.0
    """The length of the observation."""
    step_time: Seconds = 1e-3
    """The time of one step of the modulator."""
    exposure_time: Seconds = 1e-2
    """The time of one exposure of the camera."""
    settling_time: Seconds = 0.0
    """The time that the modulator takes to go from one state to the next."""
    dead_time: Seconds = 0.0
    """The time at the end of each exposure in which the camera is blind."""
    dwell: Whole | None = None
    """The steps for which each state is held. Unless given, a table with a row for every step is
    played as it is, and any other is a cycle with a row for each exposure."""
    noise: Literal["additive", "photon"] | None = None
    """The kind of noise. It is additive unless given, but photon noise for a camera's frames."""
    seed: Whole = 0
    """The seed of all random draws."""


@dataclass(frozen=True, kw_only=True)
class PixelLight:
    stokes: Annotated[tuple[float, float, float, float] | None, Parameter(metavar="I Q U V")] = None
    """The Stokes vector, averaged over the observation; 1, 1.2e-3, 5e-3 and 1e-3 unless given."""
    beta: Annotated[tuple[float, float, float, float] | None, Parameter(metavar="I Q U V")] = None
    """The rms relative change of each within one second; the paper's unless given."""
    gradient: float | None = None
    """With two axes, the length of (c_Q, c_U, c_V) on each, in units of I; 0.017 unless given."""


@dataclass(frozen=True, kw_only=True)
class OnePixel(PixelLight):
    axes: Literal[1, 2] | None = None
    """The axes along which one pixel's image moves; 1 unless given. With 2, `beta` applies to I
    only.
    """


@dataclass(frozen=True, kw_only=True)
class SceneView:
    region: Slices | None = None
    """The scene's pixels to observe, such as 106:138,206:238. The built-in sunspot also has
    `penumbra`, `umbra` and `granulation`."""
    wavelength_index: Annotated[list[Whole] | None, Several] = None
    """The scene's wavelengths to observe, from 0; all unless given. One number leaves no such
    dimension."""
    slit: Switch = False
    """Observe only the middle column of the region."""


@dataclass(frozen=True, kw_only=True)
class SceneMotion:
    motion: Arcsec | None = None
    """The scene's rms motion on each axis within one second; 0.1, or a seeing series' own."""
    psf: Arcsec | None = None
    """σ of its Gaussian blur; 0.15 unless given."""
    blur: float | None = None
    """The rms of the logarithm of that σ; 0.2 unless given."""
    local_motion: Arcsec | None = None
    """The rms, on each axis, of a displacement that varies over the field; 0 unless given."""
    local_scale: Arcsec | None = None
    """The correlation length of that displacement; 3 unless given."""


@dataclass(frozen=True, kw_only=True)
class SceneTurbulence:
    r0: Annotated[float | None, Parameter(name="--r0")] = None
    """Fried's parameter in metres at 500 nm. The scene is then seen through turbulence, in place of
    the seeing, motion and blur."""
    aperture: float | None = None
    """The telescope's diameter in metres; 1 unless given."""
    ao_modes: Whole | None = None
    """The Zernike modes that adaptive optics corrects, piston included; none unless given."""
    wavelength_nm: float | None = None
    """The wavelength at which the telescope observes; 617 unless given."""


@Flags
@dataclass(frozen=True, kw_only=True)
class SimulateOptions(SceneTurbulence, SceneMotion, SceneView, OnePixel, Instrument):
    scene: Data = None
    """In place of one pixel: `sunspot`, or a file of Stokes maps. In Python, also a Dataset."""
    scheme: str | None = None
    """A named modulation; flc_uniform unless given."""
    snr: float = 1e3
    """The mean I over the noise of one beam in one exposure; inf for no noise."""
    trials: Whole | None = None
    """Independent observations, along a first dimension `trial`. All share one modulation."""
    periodic: Annotated[bool | None, Parameter(negative="--no-periodic")] = None
    """Seeing that wraps around, as the paper's does, or that is cut from a longer series, as real
    seeing is. One pixel's is periodic unless told, and a scene's is not."""
    progress: Annotated[bool, PythonOnly] = False
    """Show a bar if the work takes more than two seconds."""


@Flags
@dataclass(frozen=True, kw_only=True)
class CompareOptions(PixelLight, Instrument):
    """What is not given is as in the section `compare` of the study's config."""

    schemes: Annotated[list[str] | None, Several] = None
    """The named modulations to compare; nine unless given."""
    methods: Annotated[list[str] | None, Several] = None
    """The demodulators; gaussian, sparse and linear unless given."""
    snr: Annotated[list[float] | None, Several] = None
    """The S/N of one exposure; 1e2, 1e3 and 1e4 unless given."""
    axes: Annotated[list[Literal[1, 2]] | None, Several] = None
    """The numbers of axes along which the image moves; both 1 and 2 unless given."""
    trials: Whole | None = None
    """The number of trials for each scheme and condition."""
    sequences: Whole | None = None
    """The number of sequences of states that are drawn for each random scheme."""
