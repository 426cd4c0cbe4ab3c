"""Progress bars for slow stages deep in the library, shown only where a caller asks for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
