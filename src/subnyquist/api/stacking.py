"""`stack`: a camera's FITS frames, or two cameras', to an observation."""

import math
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from subnyquist.core import checks
from subnyquist.core.arrays import Floats
from subnyquist.core.errors import InputError, naming
from subnyquist.core.progress import showing
from subnyquist.files.atomic import replacing
from subnyquist.files.formats import EXTENSIONS, format_of
from subnyquist.files.observations import LOADED_BYTES, open_arrays
from subnyquist.files.outputs import check_outputs
from subnyquist.files.regions import Region, size_of
from subnyquist.files.tables.modulation import read_modulation
from subnyquist.frames import summary
from subnyquist.frames.camera import CalibratedCamera, Sources, check_detector
from subnyquist.frames.headers import Keys, read_frames
from subnyquist.frames.images import find_files
from subnyquist.frames.series import Series, paired, require_one_profile, series_of
from subnyquist.frames.stacker import Stacker
from subnyquist.frames.states import PlateAngle, TableState
from subnyquist.observation.belonging import is_spectrum
from subnyquist.observation.bursts import Labels
from subnyquist.observation.names import listed, plain_names
from subnyquist.options import StackOptions, expanded, keywords_of

Name = str | os.PathLike[str]
Files = Name | Iterable[Name]

OUTPUTS = re.compile(f"(?i){EXTENSIONS['netcdf']}|{EXTENSIONS['fits']}")
LONGEST_NAME = 100
"""Characters of a split value that go into a file's name; file systems allow 255 bytes."""
WHY_TWO_BEAMS = (
    "Two simultaneous beams are needed: in one alone, a change of the seeing cannot be told from "
    "polarization"
)


@keywords_of(StackOptions)
def stack(frames: Files, **keywords: Any) -> xr.Dataset | xr.DataTree:
    """An observation from FITS frames or cubes, as `subnyquist stack` makes it.

    Args:
        frames: files, folders or patterns; so are `second` and the darks and flats.

    Returns:
        The observation, whose attribute `summary` holds what the command prints. With `split` and
        no one file as the output, a tree with one for each value:
        `tree["WAVELNTH_617.31"].to_dataset()`.

    Raises:
        InputError: a file is unreadable, or the parts do not fit together. Nothing is written.
    """
    options = StackOptions(**keywords)
    if not options.beam2:
        raise InputError(f"give --beam2, and --second if another camera took it. {WHY_TWO_BEAMS}")
    check_detector(options)
    output = None if options.output is None else _path(options.output)
    split = list({key.upper().removeprefix("HIERARCH "): None for key in listed(options.split)})
    is_tree = not _is_one_file(output, split) and bool(split)
    states, cycle = _states(options)
    ignored = plain_names(options.ignore)
    time_key = options.time_key or "DATE-OBS"
    keys = Keys(states, time_key, options.time_unit, options.frame_time, split, ignored)
    sources = _sources(frames, options)
    calibrations = [path for files in sources for path in chain(*files[1:])]

    with showing(options.progress):
        # The headers say which frames make each burst.
        taken, left_out = read_frames(sources[0].frames, keys, calibrations, is_second=False)
        firsts = [taken[0]]
        inputs = [*calibrations, *(frame.path for frame in taken)]
        for files in sources[1:]:
            second, also_left_out = read_frames(files.frames, keys, calibrations, is_second=True)
            firsts.append(second[0])
            inputs += [frame.path for frame in second]
            left_out += also_left_out
            taken = paired(taken, second, keys)
        bursts = series_of(taken, keys, cycle)
        if not is_tree and is_spectrum(split):
            require_one_profile(bursts.values(), ignored)

        names = _names(split, bursts.values())
        outputs = []
        if output:
            outputs = [output / f"{name}.nc" for name in names] if is_tree else [output]
        if isinstance(options.modulation, str | os.PathLike):
            inputs.append(_path(options.modulation))
        check_outputs(outputs, "stack", set(inputs), options.overwrite)

        # Only now are any pixels read.
        beams = _beams(options.beam1, options.beam2, [first.shape for first in firsts])
        cuts = [[beam] for beam in beams] if sources[1:] else [beams]
        stacker = Stacker(
            [CalibratedCamera(*own, options) for own in zip(sources, firsts, cuts, strict=True)],
            split,
        )
        if outputs:
            scans: list = [{(): series} for series in bursts.values()] if is_tree else [bursts]
            made = _written(stacker, scans, outputs)
        else:
            made = list(map(stacker.load, bursts.values(), names))

    notes = summary.of_files(left_out, taken)
    observations = [data.assign_attrs(summary="\n".join(lines + notes)) for data, lines in made]
    if is_tree:
        return xr.DataTree.from_dict(dict(zip(names, observations, strict=True)))
    return observations[0]


def _path(name: Name) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"stack takes the names of files, not a {type(name).__name__}")
    return expanded(name)


def _is_one_file(output: Path | None, split: list[str]) -> bool:
    """Whether the output is a file, and not a folder."""
    is_file = output is not None and bool(OUTPUTS.fullmatch(output.suffix))
    if output and split and (format_of(output) != "netcdf" if is_file else output.is_file()):
        raise InputError(f"{output}: with --split, name a .nc file for a scan, or else a folder")
    if output and not split and not is_file:
        raise InputError(f"{output}: the extension must be .nc or .fits")
    return is_file


def _states(options: StackOptions) -> tuple[PlateAngle | TableState | None, Floats | None]:
    """What reads a frame's state from its header, or else the rows that are played in order."""
    modulation = options.modulation
    key = options.angle_key
    unit = options.angle_unit
    if options.state_key and modulation is None:
        raise InputError("--state-key needs --modulation, the table of the states that it names")
    if bool(key) == (modulation is not None):
        raise InputError("give either --angle-key, or --modulation with or without --state-key")
    if key:
        named = "quarter_wave" if re.search("(?i)QWP|QUART", key) else "half_wave"
        return PlateAngle(key, unit, options.sweep or 0, options.plate or named), None
    if options.sweep is not None or options.plate:
        raise InputError(
            "--sweep and --plate need --angle-key; a table's rows are the means over a frame"
        )
    if options.state_key:
        return TableState(options.state_key, modulation, unit), None
    return None, read_modulation(modulation, unit)


def _sources(frames: Files, options: StackOptions) -> list[Sources]:
    """The files of one camera, or of two."""
    of_first = frames, options.dark, options.flat, options.flat_dark
    of_second = options.second, options.second_dark, options.second_flat, options.second_flat_dark
    first = Sources(*map(_files, of_first))
    second = Sources(*map(_files, of_second))
    if not first.frames:
        raise InputError("name the frames: FITS files, folders of them, or patterns")
    if any(camera.flat_dark and not camera.flat for camera in (first, second)):
        raise InputError("--flat-dark needs --flat, and --second-flat-dark needs --second-flat")
    if not second.frames:
        if second.dark or second.flat:
            raise InputError("--second-dark and --second-flat need --second")
        return [first]
    both = {*map(Path.resolve, first.frames)} & {*map(Path.resolve, second.frames)}
    if both:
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
        cards = series.first.cards
        name = "_".join(f"{key}_{cards[key]}" for key in split) or "observation"
        names.append(re.sub(r"[^\w.+-]+", "_", name)[:LONGEST_NAME])
    if len({name.casefold() for name in names}) < len(names):
        return [f"{name}_{number}" for number, name in enumerate(names, 1)]
    return names


def _beams(first: str, second: str, frames: list[tuple[int, ...]]) -> list[Region]:
    """`frames` holds the shape of one camera's frames, or of each camera's."""
    with naming(f"--beam1 {first}"):
        one = Region.parse(first, frames[0])
    with naming(f"--beam2 {second}"):
        two = Region.parse(second, frames[-1])
    if one.shape != two.shape:
        raise InputError(
            f"--beam1 is {size_of(one.shape)} pixels and --beam2 is {size_of(two.shape)}; "
            "they must be of one size"
        )
    if len(frames) == 1 and set(one.rows) & set(two.rows) and set(one.columns) & set(two.columns):
        raise InputError(f"--beam1 {first} and --beam2 {second} overlap. {WHY_TWO_BEAMS}")
    checks.within("the number of pixels", math.prod(one.shape), checks.MAX_PIXELS)
    return [one, two]


def _written(
    stacker: Stacker, scans: list[dict[Labels, Series]], outputs: list[Path]
) -> list[tuple[xr.Dataset, list[str]]]:
    """All the files or none, and no new folder if none. Large ones are read when they are used."""
    with ExitStack() as files:
        for folder in reversed(outputs[0].parents):
            if not folder.exists():
                files.callback(_remove_if_empty, folder)
        parts = [files.enter_context(replacing(output)) for output in outputs]
        summaries = list(map(stacker.write, scans, outputs, parts))
    made = []
    for output, lines in zip(outputs, summaries, strict=True):
        with open_arrays(output, set()) as stored:
            is_small = stored.nbytes * len(outputs) <= LOADED_BYTES
            made.append((stored.load() if is_small else stored, lines))
    return made


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
