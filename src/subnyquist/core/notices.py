"""Warnings about input that can be read, but perhaps not as its author meant."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar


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
