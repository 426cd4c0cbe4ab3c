"""Errors whose message is all that a user needs to see."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is wrong. The message names the file, the field and the cause."""


class OutputError(OSError):
    """A result could not be written. Whatever was at its path before is untouched."""


def refuse_names(
    dims: Collection[Hashable], coords: Collection[Hashable], needed: Collection[str], option: str
) -> None:
    """Refuse a dimension or coordinate of the input that has a name which `option` will add."""
    for name in needed:
        if name in dims or name in coords:
            kind = "dimension" if name in dims else "coordinate"
            raise InputError(
                f"the input has a {kind} {name}, a name that {option} needs; rename it"
            )


@contextmanager
def reading() -> Iterator[None]:
    """Values are read long after their file is opened, and only then does damage to them show."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(f"it is truncated or damaged ({error})") from None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put `source` in front of any `InputError` raised inside, unless it is None or there."""
    try:
        yield
    except InputError as error:
        if source is None or str(error).startswith(str(source)):
            raise
        raise InputError(f"{source}: {error}") from None
