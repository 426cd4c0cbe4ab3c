"""An ordered map over worker processes that holds only a few tasks in memory, and stops at once.

`ProcessPoolExecutor` would not do: it waits for the tasks under way, and can hang if its workers
are killed. Here each worker has a pipe of its own, so that a kill just ends that pipe.
"""

import multiprocessing
import os
import signal
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, islice
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Answer = tuple[Any, list[Warning | str], Exception | None]

TASKS_PER_WORKER = 2
"""Held at once, so that no worker waits while the next task is read."""


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def ordered_map(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Generator[Result, None, None]:
    """Like `map`, on up to `jobs` processes. They are killed when the iterator ends or is closed.

    Raises:
        BrokenExecutor: a worker died.
    """
    tasks = iter(tasks)
    first = deque(islice(tasks, jobs))
    count = len(first)
    tasks = chain((first.popleft() for _ in range(count)), tasks)  # so that none is held on to
    if count < 2:
        yield from map(function, tasks)
        return
    with ThreadPoolExecutor(count) as couriers, _workers(count) as idle:
        pending: deque[Future[Answer]] = deque()
        for task in tasks:
            pending.append(couriers.submit(_ask, idle, function, [task]))
            if len(pending) >= TASKS_PER_WORKER * jobs:
                yield _opened(*pending.popleft().result())
        while pending:
            yield _opened(*pending.popleft().result())


def _opened(result: Any, given: list[Warning | str], error: Exception | None) -> Any:
    """A worker's warnings are given here, where they are filtered and shown."""
    if error is not None:
        raise error
    for warning in given:
        warnings.warn(warning, stacklevel=2)
    return result


@contextmanager
def _workers(count: int) -> Iterator[SimpleQueue[Connection]]:
    """The pipes of `count` new processes."""
    context = multiprocessing.get_context("spawn")  # not forked: the parent has HDF5 files open
    idle: SimpleQueue[Connection] = SimpleQueue()
    with ExitStack() as stop:
        for _ in range(count):
            ours, theirs = context.Pipe()
            worker = context.Process(target=_serve, args=(theirs,), daemon=True)
            with theirs, _interrupts_held():
                worker.start()
                stop.callback(worker.join)
                stop.callback(worker.kill)
            idle.put(ours)
        yield idle


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started inside is deaf to Ctrl-C even while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    resource_tracker.ensure_running()  # starting it later would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _ask(idle: SimpleQueue[Connection], function: Callable, parcel: list) -> Answer:
    """The task is taken out of its `parcel`, so that it is freed as soon as it has been sent."""
    pipe = idle.get()
    try:
        pipe.send((function, parcel.pop()))
        return pipe.recv()
    except (EOFError, OSError):
        raise BrokenExecutor("a worker died") from None
    finally:
        idle.put(pipe)


def _serve(pipe: Connection) -> None:
    """A worker's life. It leaves Ctrl-C to its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            pipe.send(_answer(*pipe.recv()))


def _answer(function: Callable[[Task], Result], task: Task) -> Answer:
    try:
        with warnings.catch_warnings(record=True) as given:
            return function(task), [own.message for own in given], None
    except Exception as error:
        error.add_note(f"In a worker:\n{traceback.format_exc()}")
        return None, [], error


def _follow_parent() -> None:
    """End when the parent does, even if it is killed in the middle of a task."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
