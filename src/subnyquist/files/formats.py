"""What all file formats share: their extensions, their version, and the sign convention."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path

from subnyquist.core.errors import InputError

FORMAT_VERSION = 1
VERSION_KEY = "subnyquist_format"
"""A NetCDF file's attribute, and a table's column."""
FITS_VERSION_KEY = "SNQFORM"
FIGURE_SIGNATURE = "Drawn by subnyquist."
"""Every figure has this in its metadata, so that we know it for ours."""
STATED_CADENCE = "stated_cadence"
"""A key of a dataset's `encoding`: the keyword that gives a frame's time, and its value."""
UNNAMED_AXES = "unnamed_axes"
"""Another: the dimensions that might have been the exposures, for all that the file says."""

SIGN_CONVENTION = (
    "Beam 1 measures M1*I + M2*Q + M3*U + M4*V, and beam 2 has Q, U, V negated unless its own "
    "rows are given. Q > 0 along beam 1's analyser (0 deg) and U > 0 at +45 deg. A quarter-wave "
    "plate with its fast axis at +45 deg makes beam 1 measure I - V. Modulation given as matrix "
    "rows sets its own signs."
)
SIGNS_IN_FRONT = (
    "Q, U and V are those in front of the optics, with the axes and signs of the Mueller matrix "
    "that was taken out."
)

EXTENSIONS = {
    "netcdf": r"\.(nc4?|netcdf)",
    "csv": r"\.(csv|tsv|txt|dat)",
    "fits": r"\.(fits?|fts)",
}
READ_ONLY = {"csv": rf"\.ecsv|{EXTENSIONS['csv']}\.gz", "fits": rf"\.fz|{EXTENSIONS['fits']}\.gz"}
"""These may be read too, but are not written."""
GZIP_MAGIC = b"\x1f\x8b"


def sign_convention(attrs: Mapping[Hashable, object]) -> str:
    """Of an observation or a result with these attributes."""
    return SIGNS_IN_FRONT if "mueller" in attrs else SIGN_CONVENTION


def input_format_of(path: Path) -> str:
    """As `format_of`, for files that are only read: FITS and tables may be compressed."""
    return _format_among(READ_ONLY, path) or format_of(path)


def format_of(path: Path) -> str:
    kind = _format_among(EXTENSIONS, path)
    if not kind:
        hint = "; unzip it" if path.suffix.lower() == ".gz" else ""
        raise InputError(f"{path}: the extension must be .nc, .csv or .fits{hint}")
    return kind


def _format_among(endings: Mapping[str, str], path: Path) -> str | None:
    return next((kind for kind in endings if re.search(f"(?i)({endings[kind]})$", path.name)), None)


def beginning_of(path: Path) -> bytes:
    """The first bytes of a file, which must exist, be readable and not be empty."""
    try:
        with path.open("rb") as file:
            beginning = file.read(8)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {str(error.strerror).lower()}") from None
    if not beginning:
        raise InputError(f"{path}: the file is empty")
    return beginning


def why_unreadable(path: Path, kind: str, beginnings: tuple[bytes, ...]) -> InputError:
    """For a file that a library has failed to open as a `kind` whose bytes begin so."""
    if beginning_of(path).startswith(beginnings):
        return InputError("it is truncated or damaged; copy it again from its source")
    return InputError(f"it is not a {kind} file, whatever its name says")


def check_version(version: object) -> None:
    """Refuse a file from a later release. A user's own file has no version."""
    if version is not None and str(version).removesuffix(".0") != str(FORMAT_VERSION):
        raise InputError(
            f"its format version is {version}, and this release reads version {FORMAT_VERSION}; "
            "upgrade subnyquist"
        )
