"""Errors and warnings whose message is all that a user needs to see."""

import warnings
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar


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


class InputWarning(UserWarning):
    """Something in the input was ignored or assumed. The message is one plain line."""


_prefix: ContextVar[str | None] = ContextVar("prefix", default="")


def warn(message: str) -> None:
    prefix = _prefix.get()
    if prefix is not None:
        warnings.warn(prefix + " ".join(message.split()), InputWarning, stacklevel=2)


@contextmanager
def about(source: object | None) -> Iterator[None]:
    """Put `source` in front of the warnings given inside. None silences them."""
    token = _prefix.set(None if source is None else f"{source}: ")
    try:
        yield
    finally:
        _prefix.reset(token)


LISTED = 4
"""Items that a message names, so that it stays on about one line."""


def some(items: Sequence[object]) -> str:
    """The first few, for a message."""
    more = f" and {len(items) - LISTED} more" if len(items) > LISTED else ""
    return ", ".join(map(str, items[:LISTED])) + more
