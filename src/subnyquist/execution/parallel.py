"""An ordered map over joblib's worker processes, which holds only a few tasks in memory."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from multiprocessing import resource_tracker
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "4000000000"}
"""These settings make a worker keep the memory that it has freed.

glibc would hand each large array back to the system, and spend a fifth of the time on that.
"""


def ordered_map(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Generator[Result, None, None]:
    """Like `map`, on up to `jobs` processes. They are killed when the iterator ends or is closed.

    `joblib.Parallel` would take up all the tasks at once, so its executor is fed directly: one
    task more than there are workers, which keeps them busy while the next is read.

    Raises:
        BrokenExecutor: a worker died.
    """
    tasks = iter(tasks)
    first = deque(islice(tasks, jobs))
    if len(first) < 2:
        yield from map(function, chain(first, tasks))
        return
    from joblib.externals.loky import ProcessPoolExecutor  # slow to import

    with _signals_held():
        pool = ProcessPoolExecutor(
            len(first), initializer=_follow, initargs=(os.getpid(),), env=KEEP_MEMORY
        )
        pending = deque(pool.submit(_answer, function, task) for task in first)
    first.clear()
    try:
        while pending:
            pending.extend(pool.submit(_answer, function, task) for task in islice(tasks, 1))
            result, given = pending.popleft().result()
            for warning in given:  # here they are filtered and shown
                warnings.warn(warning, stacklevel=2)
            yield result
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _signals_held() -> Iterator[None]:
    """A process started inside does not hear Ctrl-C or a hang-up, even while it is importing."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    from joblib.externals.loky.backend import resource_tracker as lokys

    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    for tracker in (resource_tracker, lokys):  # starting them later would let Ctrl-C through
        tracker.ensure_running()
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _answer(function: Callable[[Task], Result], task: Task) -> tuple[Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as given:
        return function(task), [warning.message for warning in given]


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it, even in the middle of a task."""

    def wait() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()
