"""How the command meets its surroundings: signals, closed streams, warnings and cores."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TextIO

from subnyquist.core.errors import InputWarning
from subnyquist.files.atomic import discard_scratch

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def say(line: str) -> None:
    """Print on stderr, unless the terminal has gone."""
    with suppress(OSError):
        print(line, file=sys.stderr)


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """A polite kill or a hang-up unwinds like Ctrl-C: workers stop, and scratch files go.

    A second signal does not wait for that. One that is ignored, as under `nohup`, stays ignored.
    """
    heard = [stop for stop in STOPS if signal.getsignal(stop) is not signal.SIG_IGN]

    def listen(handler: Any) -> None:
        for stop in heard:
            signal.signal(stop, handler)

    def unwind(*_: object) -> None:
        listen(leave)
        raise KeyboardInterrupt

    def leave(*_: object) -> None:
        discard_scratch()
        os._exit(1)  # workers follow their parent

    listen(unwind)
    try:
        yield
    finally:
        listen(signal.SIG_IGN)  # only the exit is left
        discard_scratch()


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning that is meant for users once, as a line without Python's source."""
    say_once = cache(say)
    as_python_does = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, UserWarning):
            say_once(f"warning: {message}")
        else:
            as_python_does(message, category, *place)

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def tolerate_closed_streams() -> None:
    """Let the work go on, and its files be written, when nobody reads what is printed."""
    sys.stdout = _tolerant(sys.stdout)
    sys.stderr = _tolerant(sys.stderr)


class _Outlet(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _tolerant(stream: Any) -> TextIO:
    if stream is None:
        return open(os.devnull, "w", errors="replace")  # noqa: PTH123
    if stream.isatty():
        stream.reconfigure(errors="replace")
        return stream
    outlet = _Outlet(stream.fileno(), "w", closefd=False)
    return io.TextIOWrapper(outlet, stream.encoding, errors="replace", write_through=True)


def workers(jobs: int | None) -> int:
    """As many processes as `--jobs` asks for, but no more than there are cores."""
    from joblib import cpu_count

    from subnyquist.core.checks import whole

    return cpu_count() if jobs is None else min(whole("--jobs", jobs), cpu_count())
