"""`stack`: a camera's FITS frames, or two cameras', to an observation."""

import math
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Literal

import xarray as xr

from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError
from subnyquist.core.progress import showing
from subnyquist.files.atomic import replacing
from subnyquist.files.fits.reading import open_fits
from subnyquist.files.formats import format_of
from subnyquist.files.netcdf.storage import open_netcdf
from subnyquist.files.observations import LOADED_BYTES
from subnyquist.files.outputs import check_outputs
from subnyquist.files.tables.modulation import ModulationLike, read_modulation
from subnyquist.frames import summary
from subnyquist.frames.beams import WHY_TWO_BEAMS, Beam, parse_beams
from subnyquist.frames.calibration import DetectorNoise
from subnyquist.frames.cameras import Calibrations, Sources
from subnyquist.frames.headers import Frame, Keys, read_frames
from subnyquist.frames.images import find_files, open_image
from subnyquist.frames.readout import Readout, overscan_of
from subnyquist.frames.series import Series, paired, require_one_scale, series_of
from subnyquist.frames.stacker import Stacker
from subnyquist.frames.states import PlateAngle, TableState
from subnyquist.observation.belonging import listed, plain
from subnyquist.observation.bursts import Labels

Name = str | os.PathLike[str]
Files = Name | Iterable[Name]

OUTPUTS = (".nc", ".nc4", ".netcdf", ".fits", ".fit", ".fts")
LONGEST_NAME = 100


def stack(
    frames: Files,
    *,
    beam1: str,
    beam2: str | None = None,
    second: Files | None = None,
    angle_key: str | None = None,
    angle_unit: str | None = None,
    plate: Literal["half_wave", "quarter_wave"] | None = None,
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
    split: str | Iterable[str] | None = None,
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
        angle_key, angle_unit: the keyword of a plate's angle, and "deg" or "rad".
        plate: "half_wave" or "quarter_wave". Unless given, it is a half-wave plate, but for an
            `angle_key` with QWP or QUART in its name.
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
        split: keywords, such as "WAVELNTH". The frames of each value are a burst of their own.
        ignore: keywords that may differ between the frames, or in their darks and flats.
        align: take out beam 2's shift, rotation and scale, where they are measured and significant.
        output: a .nc or .fits file, to which the frames are streamed. With `split`, a .nc file
            for a scan, in which each keyword is a dimension, or a folder for a file to each burst.
        overwrite: replace a file that is not an earlier output of the same kind.
        progress: show bars for slow stages.

    Returns:
        The observation, whose attribute `summary` holds what the command prints. With `split` and
        no one file, a tree that has one for each value: `tree["WAVELNTH_617.31"].to_dataset()`.

    Raises:
        InputError: a file is unreadable, or the parts do not fit together. Nothing is written.
    """
    if not beam2:
        raise InputError(f"give --beam2, and --second if another camera took it. {WHY_TWO_BEAMS}")
    output = None if output is None else _path(output)
    split = list(dict.fromkeys(key.upper() for key in listed(split)))
    is_scan = _is_one_file(output, split) and bool(split)
    ignored = set(map(plain, listed(ignore)))
    noise = DetectorNoise(gain, read_noise, saturation)
    states, cycle = _states(angle_key, angle_unit, plate, sweep, modulation, state_key)
    keys = Keys(states, time_key or "DATE-OBS", time_unit, frame_time, split, ignored)
    sources = _sources(
        [frames, dark, flat, flat_dark], [second, second_dark, second_flat, second_flat_dark]
    )
    calibrations = [path for own in sources for path in (*own.dark, *own.flat, *own.flat_dark)]

    with showing(progress):
        taken = [
            read_frames(own.frames, keys, calibrations, is_second=number > 0)
            for number, own in enumerate(sources)
        ]
        shots = paired([own for own, _ in taken], keys)
        bursts = series_of(shots, keys, cycle)
        names = _names(split, bursts.values())
        is_tree = bool(split) and not is_scan
        outputs = [] if not output else [output / f"{n}.nc" for n in names] if is_tree else [output]
        table = _path(modulation) if isinstance(modulation, str | os.PathLike) else None
        inputs = [*sources[0].frames, *sources[-1].frames, *calibrations, table]
        check_outputs(outputs, "stack", inputs, overwrite)

        for series in bursts.values():
            series.require_belonging(ignored)
        if is_scan and "WAVELNTH" in split:
            require_one_scale(bursts.values(), ignored)
        firsts = [own[0] for own, _ in taken]
        beams = parse_beams(beam1, beam2, [first.shape for first in firsts])
        stacker = Stacker(beams, _cameras(sources, firsts, beams, noise, keys), noise, split, align)
        if outputs:
            made = _written(stacker, bursts, outputs, is_scan)
        else:
            made = list(map(stacker.load, bursts.values(), names))

    notes = summary.of_files([path for _, left_out in taken for path in left_out], shots)
    observations = [own.assign_attrs(summary="\n".join(lines + notes)) for own, lines in made]
    if is_tree:
        return xr.DataTree.from_dict(dict(zip(names, observations, strict=True)))
    return observations[0]


def _path(name: Name) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"stack takes the names of files, not a {type(name).__name__}")
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser refuses "~lock.csv")


def _is_one_file(output: Path | None, split: list[str]) -> bool:
    """Whether the output is a file, and not a folder."""
    is_file = output is not None and output.suffix.lower() in OUTPUTS
    if output and split and (format_of(output) != "netcdf" if is_file else output.is_file()):
        raise InputError(f"{output}: with --split, name a .nc file for a scan, or else a folder")
    if output and not split and not is_file:
        raise InputError(f"{output}: the extension must be .nc or .fits")
    return is_file


def _states(
    angle_key: str | None,
    angle_unit: str | None,
    plate: str | None,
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
        named = "quarter_wave" if re.search("(?i)QWP|QUART", str(angle_key)) else "half_wave"
        return PlateAngle(str(angle_key), angle_unit, sweep or 0, plate or named), None
    if sweep is not None or plate:
        raise InputError(
            "--sweep and --plate need --angle-key; a table's rows are the means over a frame"
        )
    if state_key:
        return TableState(state_key, modulation, angle_unit), None
    return None, read_modulation(modulation, angle_unit)


def _sources(*cameras: list[Files | None]) -> list[Sources]:
    first, second = (Sources(*map(_files, given)) for given in cameras)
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
        raise InputError("only one camera has a flat; give both --flat and --second-flat")
    return [first, second]


def _files(names: Files | None) -> list[Path]:
    if names is None:
        return []
    is_one = isinstance(names, str | os.PathLike) or not isinstance(names, Iterable)
    return find_files(map(_path, [names] if is_one else names))  # type: ignore[arg-type]


def _names(split: list[str], bursts: Iterable[Series]) -> list[str]:
    """For files: KEY_value, made safe, and numbered if two would then be one."""
    names = []
    for series in bursts:
        cards = series.frames(0)[0].cards
        name = "_".join(f"{key}_{cards[key]}" for key in split) or "observation"
        names.append(re.sub(r"[^\w.+-]+", "_", name)[:LONGEST_NAME])
    if len({name.casefold() for name in names}) < len(names):
        return [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return names


def _cameras(
    sources: list[Sources],
    firsts: list[Frame],
    beams: tuple[Beam, Beam],
    noise: DetectorNoise,
    keys: Keys,
) -> list[Calibrations]:
    """How each camera is read, with its darks and flats. `firsts` holds the first frame of each."""
    cuts = [list(beams)] if len(sources) == 1 else [[beam] for beam in beams]
    cameras = []
    for own, first, cut in zip(sources, firsts, cuts, strict=True):
        with open_image(first.path) as image:
            overscan = overscan_of(image, cut)
        readout = Readout(first.shape, cut, overscan, noise.saturation or math.inf, keys.ignored)
        cameras.append(Calibrations(own, readout, keys.split))
    return cameras


def _written(
    stacker: Stacker, bursts: dict[Labels, Series], outputs: list[Path], is_scan: bool
) -> list[tuple[xr.Dataset, list[str]]]:
    """All the files or none, and no new folder if none. Large ones are read when they are used."""
    with ExitStack() as files:
        for folder in reversed(outputs[0].parents):
            if not folder.exists():
                files.callback(_remove_if_empty, folder)
        parts = [files.enter_context(replacing(output)) for output in outputs]
        if is_scan:
            summaries = [stacker.write_scan(bursts, outputs[0], parts[0])]
        else:
            summaries = list(map(stacker.write, bursts.values(), outputs, parts))
    made = []
    for output, lines in zip(outputs, summaries, strict=True):
        with open_netcdf(output) if format_of(output) == "netcdf" else open_fits(output) as stored:
            is_small = stored.nbytes * len(outputs) <= LOADED_BYTES
            made.append((stored.load() if is_small else stored, lines))
    return made


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
