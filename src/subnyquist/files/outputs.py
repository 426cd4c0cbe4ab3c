"""What a command may write over: an earlier output of the same kind, and nothing else."""

from collections.abc import Iterable
from pathlib import Path

from subnyquist.core.errors import InputError
from subnyquist.files.atomic import require_room
from subnyquist.files.formats import FIGURE_SIGNATURE, FITS_VERSION_KEY, VERSION_KEY

FIGURES = (".png", ".pdf", ".svg")

KINDS = {
    "true_stokes": "simulation",
    "counts": "stack",
    "flag": "result",
    "frame_shift": "result",
    "beam1": "simulation",
    "state": "calibration",
    "time_s": "simulation",
    "bound": "comparison",
}
"""The first of these variables or columns that a file of ours holds tells its kind."""

BEGINNINGS = {
    b"# Modulation schemes at equal photons": "comparison",
    b"scheme,frame_time,method,component,error,photon_error": "forecast",
}
"""Two of our texts carry no format version. They are known by their first lines."""


def check_outputs(
    outputs: Iterable[Path | None], kind: str, inputs: Iterable[Path | None], overwrite: bool
) -> None:
    """Refuse to write `outputs` of this `kind` where something else would be lost.

    An input is never replaced, by any of its names, and no file is written twice.
    """
    taken = {_identity(source): "an input" for source in inputs if source}
    for output in filter(None, outputs):
        if output.is_dir():
            raise InputError(f"{output}: the output is a folder; name a file")
        role = taken.get(_identity(output))
        if role:
            raise InputError(f"{output}: the output is also {role}; choose another name")
        taken[_identity(output)] = "another output"
        holds_something = output.is_file() and output.stat().st_size > 0
        if holds_something and not overwrite and _kind_of(output) not in (kind, "figure"):
            raise InputError(
                f"{output}: the file exists, and is not an earlier {kind} of subnyquist's; "
                "choose another name for the output, or give --overwrite to replace it"
            )


def files_in(
    folder: Path, kind: str, suffixes: Iterable[str], inputs: Iterable[Path | None], overwrite: bool
) -> dict[str, Path]:
    """By suffix, the files of a command that writes a few small ones, once they can be written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: the output is a file; name a folder")
    paths = {suffix: folder / f"{kind}.{suffix}" for suffix in suffixes}
    check_outputs(paths.values(), kind, inputs, overwrite)
    require_room(next(filter(Path.is_dir, (folder, *folder.parents))), 5_000_000)
    return paths


def require_figure(path: Path) -> None:
    if path.suffix.lower() not in FIGURES:
        raise InputError(f"{path}: the extension must be .png, .pdf or .svg")


def _identity(path: Path) -> object:
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _kind_of(path: Path) -> str | None:
    """None for a file that is not ours, or that cannot be read."""
    try:
        if path.suffix.lower() in FIGURES:
            return "figure" if FIGURE_SIGNATURE.encode() in path.read_bytes() else None
        with path.open("rb") as file:
            line = file.readline(100_000).rstrip()
        names = _names_in(path, line)
    except (OSError, ValueError):
        return None
    return next((KINDS[name] for name in KINDS if name in names), BEGINNINGS.get(line))


def _names_in(path: Path, first_line: bytes) -> list[str]:
    """The variables or columns of a file that carries our format's version."""
    if first_line.startswith(b"\x89HDF"):
        import netCDF4

        with netCDF4.Dataset(path) as dataset:
            return list(dataset.variables) if VERSION_KEY in dataset.ncattrs() else []
    if first_line.startswith(b"SIMPLE  ="):
        from astropy.io import fits

        with fits.open(path) as parts:
            is_ours = FITS_VERSION_KEY in parts[0].header
            return [part.name.lower() for part in parts] if is_ours else []
    columns = first_line.decode().split(",")
    return columns if VERSION_KEY in columns else []
