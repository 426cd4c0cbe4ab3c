"""Progress bars for slow stages deep in the library, shown only where a caller asks for them."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_shown = ContextVar("shown", default=False)


@contextmanager
def showing(wanted: bool = True) -> Iterator[None]:
    token = _shown.set(wanted)
    try:
        yield
    finally:
        _shown.reset(token)


@contextmanager
def stage(name: str, steps: int, unit: str = "steps") -> Iterator[Callable[[int], object]]:
    """Yields a function to call with the steps just done.

    The bar appears after two seconds, and only on a terminal.
    """
    if not _shown.get():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=name,
        total=steps,
        unit=f" {unit}",
        unit_scale=True,
        delay=2,
        mininterval=1,
        disable=None,
    ) as bar:
        yield bar.update


def tracked(items: Collection[Item], name: str) -> Iterator[Item]:
    """The `items`, each of which is one step of a stage."""
    with stage(name, len(items)) as advance:
        for item in items:
            advance(1)
            yield item
