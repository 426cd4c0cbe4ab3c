"""`stack`: a camera's FITS frames, or two cameras', to an observation."""

import math
import os
import re
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.notices import warn
from subnyquist.core.progress import showing
from subnyquist.files.atomic import replacing
from subnyquist.files.fits.reading import open_fits
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.observations import LOADED_BYTES
from subnyquist.files.outputs import check_outputs
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.frames import consistency, summary
from subnyquist.frames.beams import WHY_TWO_BEAMS, Beam, parse_beams
from subnyquist.frames.calibration import Camera, Noise
from subnyquist.frames.headers import Frame, Keys, read_frames
from subnyquist.frames.images import Section, find_files, open_image
from subnyquist.frames.masters import Readout, normalised, read_master
from subnyquist.frames.series import paired, series_of
from subnyquist.frames.stacking import Stack
from subnyquist.frames.states import PlateAngle, TableState

Name = str | os.PathLike[str]
Files = Name | Iterable[Name]

OUTPUTS = (".nc", ".nc4", ".netcdf", ".fits", ".fit", ".fts")
LONGEST_NAME = 100


class _Sources(NamedTuple):
    """One camera's files."""

    frames: list[Path]
    dark: list[Path]
    flat: list[Path]
    flat_dark: list[Path]


def stack(
    frames: Files,
    *,
    beam1: str,
    beam2: str | None = None,
    second: Files | None = None,
    angle_key: str | None = None,
    angle_unit: str | None = None,
    sweep: float | None = None,
    modulation: ModulationLike | None = None,
    state_key: str | None = None,
    dark: Files | None = None,
    flat: Files | None = None,
    second_dark: Files | None = None,
    second_flat: Files | None = None,
    flat_dark: Files | None = None,
    second_flat_dark: Files | None = None,
    gain: float | Literal["header"] | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    time_key: str = "DATE-OBS",
    time_unit: float | None = None,
    frame_time: float | None = None,
    split: str | None = None,
    ignore: str | Iterable[str] | None = None,
    align: bool = True,
    output: Name | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset | xr.DataTree:
    """An observation from FITS frames or cubes, as `subnyquist stack` makes it.

    Args:
        frames: files, folders or patterns; so are `second` and the darks and flats.
        beam1, beam2: NumPy slices as text, rows first, such as "0:40,209:109:-1".
        second: a second camera's frames, from which `beam2` is cut. They are paired by time.
        angle_key, angle_unit: the keyword of a half-wave plate's angle, and "deg" or "rad".
        sweep: the degrees by which the plate turns on during a frame.
        modulation: a table's path, or rows. They are played in the frames' order, and repeat,
            unless `state_key` is a keyword that names each frame's row.
        dark, flat, second_dark, second_flat: several are combined by the median.
        flat_dark, second_flat_dark: the darks of raw flats. Without them, a flat has had its dark
            subtracted.
        gain, read_noise: electrons per count, or "header"; and electrons. They give the errors.
        saturation: a raw level, if below the header's and the integer type's.
        time_key, time_unit: the keyword of a frame's time, and the seconds in a unit of a number.
        frame_time: the seconds between the frames of a cube, or between frames without times.
        split: a keyword, for each value of which there is to be an observation.
        ignore: keywords that may differ between the frames, or in their darks and flats.
        align: take out beam 2's shift, rotation and scale, where they are measured and significant.
        output: a .nc or .fits file, or with `split` a folder. The frames are then streamed to it.
        overwrite: replace a file that is not an earlier output of the same kind.
        progress: show bars for slow stages.

    Returns:
        The observation, whose attribute `summary` holds what the command prints. With `split`, a
        tree that has one for each value: `tree["WAVELNTH_617.31"].to_dataset()`.

    Raises:
        InputError: a file is unreadable, or the parts do not fit together. Nothing is written.
    """
    if not beam2:
        raise InputError(f"give --beam2, and --second if another camera took it. {WHY_TWO_BEAMS}")
    output = None if output is None else _path(output)
    _check_output(output, split)
    noise = Noise(gain, read_noise, saturation)
    states, cycle = _states(angle_key, angle_unit, sweep, modulation, state_key)
    keys = Keys(states, time_key or "DATE-OBS", time_unit, frame_time, split)
    sources = _sources(
        [frames, dark, flat, flat_dark], [second, second_dark, second_flat, second_flat_dark]
    )
    calibrations = [path for own in sources for path in (*own.dark, *own.flat, *own.flat_dark)]
    ignored = {str(key).upper() for key in ([ignore] if isinstance(ignore, str) else ignore or [])}

    with showing(progress):
        taken = [
            read_frames(own.frames, keys, calibrations, is_second=number > 0)
            for number, own in enumerate(sources)
        ]
        shots = paired([own for own, _ in taken])
        parts = series_of(shots, keys, cycle)
        names = _names(split, parts) if split else ["observation"]
        outputs = [output / f"{name}.nc" if split else output for name in names] if output else []
        table = _path(modulation) if isinstance(modulation, str | os.PathLike) else None
        inputs = [*sources[0].frames, *sources[-1].frames, *calibrations, table]
        check_outputs(outputs, "stack", inputs, overwrite)

        firsts = [own[0] for own, _ in taken]
        beams = parse_beams(beam1, beam2, [first.shape for first in firsts])
        cameras = _cameras(sources, firsts, beams, noise, ignored)
        stacks = [Stack(series, cameras) for series in parts.values()]
        for own in stacks:
            consistency.check(own.series, cameras, ignored)
        verdicts = [_compare_beams(own, align) for own in stacks]
        observations = _written(stacks, outputs) if output else [own.load() for own in stacks]

    notes = summary.of_files([path for _, left_out in taken for path in left_out], shots)
    for number, name in enumerate(outputs or names):
        lines = [*summary.of_stack(stacks[number], name), *notes, *verdicts[number]]
        observations[number].attrs["summary"] = "\n".join(lines)
    if split:
        return xr.DataTree.from_dict(dict(zip(names, observations, strict=True)))
    return observations[0]


def _path(name: Name) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"stack takes the names of files, not a {type(name).__name__}")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser refuses "~lock.csv")


def _check_output(output: Path | None, split: str | None) -> None:
    if output and split and (output.suffix.lower() in OUTPUTS or output.is_file()):
        raise InputError(f"{output}: --split writes a file for each value; name a folder")
    if output and not split and output.suffix.lower() not in OUTPUTS:
        raise InputError(f"{output}: the extension must be .nc or .fits")


def _states(
    angle_key: str | None,
    angle_unit: str | None,
    sweep: float | None,
    modulation: ModulationLike | None,
    state_key: str | None,
) -> tuple[PlateAngle | TableState | None, Floats | None]:
    """What reads a frame's state from its header, or else the rows that are played in order."""
    if state_key and modulation is None:
        raise InputError("--state-key and --modulation go together")
    if bool(angle_key) == (modulation is not None):
        raise InputError("give either --angle-key, or --modulation with or without --state-key")
    if modulation is None:
        return PlateAngle(str(angle_key), angle_unit, 0 if sweep is None else sweep), None
    if sweep is not None:
        raise InputError("--sweep needs --angle-key; a table's rows are the means over a frame")
    if state_key:
        return TableState(state_key, modulation, angle_unit), None
    return None, read_modulation(modulation, angle_unit)


def _sources(*cameras: list[Files | None]) -> list[_Sources]:
    first, second = (_Sources(*map(_files, given)) for given in cameras)
    if not first.frames:
        raise InputError("name the frames: FITS files, folders of them, or patterns")
    if any(own.flat_dark and not own.flat for own in (first, second)):
        raise InputError("--flat-dark needs --flat, and --second-flat-dark needs --second-flat")
    if not second.frames:
        if second.dark or second.flat:
            raise InputError("--second-dark and --second-flat need --second")
        return [first]
    if both := {*map(Path.resolve, first.frames)} & {*map(Path.resolve, second.frames)}:
        raise InputError(f"{min(both)}: it is among both cameras' frames. {WHY_TWO_BEAMS}")
    if bool(first.dark) != bool(second.dark):
        raise InputError("only one camera has a dark; give both --dark and --second-dark")
    if bool(first.flat) != bool(second.flat):
        warn("only one camera has a flat; give both --flat and --second-flat")
    return [first, second]


def _files(names: Files | None) -> list[Path]:
    if names is None:
        return []
    is_one = isinstance(names, str | os.PathLike) or not isinstance(names, Iterable)
    return find_files(map(_path, [names] if is_one else names))  # type: ignore[arg-type]


def _names(key: str, values: Iterable[str]) -> list[str]:
    """For files: KEY_value, made safe, and numbered if two would then be one."""
    names = [re.sub(r"[^\w.+-]+", "_", f"{key}_{value}")[:LONGEST_NAME] for value in values]
    if len({name.casefold() for name in names}) < len(names):
        return [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return names


def _cameras(
    sources: list[_Sources],
    firsts: list[Frame],
    beams: tuple[Beam, Beam],
    noise: Noise,
    ignored: Collection[str],
) -> list[Camera]:
    """Each camera with its dark and its flat. `firsts` holds the first frame of each."""
    cuts = [list(beams)] if len(sources) == 1 else [[beam] for beam in beams]
    darks, flats, overscans = [], [], []
    for own, first, cut in zip(sources, firsts, cuts, strict=True):
        readout = Readout(first.shape, cut, _overscan(first, cut), noise.saturation or math.inf)
        flat_dark = read_master("dark", own.flat_dark, readout) if own.flat_dark else None
        flat = read_master("flat", own.flat, readout, flat_dark) if own.flat else None
        if flat and flat_dark:
            consistency.require_match("dark", flat_dark, flat.headers[flat.name][1], ignored)
        darks.append(read_master("dark", own.dark, readout) if own.dark else None)
        flats.append(flat)
        overscans.append(readout.overscan)
    parts = zip(cuts, darks, normalised(flats), overscans, strict=True)
    return [Camera(noise, *own) for own in parts]


def _overscan(frame: Frame, beams: list[Beam]) -> Section | None:
    """The frame's overscan. A section that reaches into a beam has light, and is none."""
    with open_image(frame.path) as image:
        section = image.overscan
    if section is None:
        return None
    is_inside = np.zeros(frame.shape, bool)
    is_inside[section] = True
    return None if any(beam.cut(is_inside).any() for beam in beams) else section


def _compare_beams(own: Stack, align: bool) -> list[str]:
    """Measure the misalignment, and have it taken out if `align`. Returns what to tell of it."""
    found = own.measure_misalignment()
    verdict = summary.of_misalignment(found, own.beams[1], align)
    if found.mirror:
        raise InputError(f"{own.series.start.frames[-1].path}: {verdict[0]}")
    if align:
        own.correct(found)
    return verdict


def _written(stacks: list[Stack], outputs: list[Path]) -> list[xr.Dataset]:
    """All the files or none, and no new folder if none. Large ones are read when they are used."""
    with ExitStack() as files:
        for folder in reversed(outputs[0].parents):
            if not folder.exists():
                files.callback(_remove_if_empty, folder)
        for own, output in zip(stacks, outputs, strict=True):
            own.write(output, files.enter_context(replacing(output)))
    observations = []
    for output in outputs:
        with open_netcdf(output) if format_of(output) == "netcdf" else open_fits(output) as stored:
            is_small = stored.nbytes * len(outputs) <= LOADED_BYTES
            observations.append(stored.load() if is_small else stored)
    return observations


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
