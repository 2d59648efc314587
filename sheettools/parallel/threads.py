"""The threads of one rank. Kernels, FFTs and numpy's loops release the interpreter lock."""

import atexit
import itertools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from sheettools.parallel import ranks

T = TypeVar("T")
R = TypeVar("R")

_inboxes: list[queue.SimpleQueue[Any]] = []
_count = 1
_recalls: list[Callable[[], None]] = []


def configure(requested: int | None) -> int:
    """Use the threads asked for by flag or environment, else this rank's share of the cores."""
    global _count
    names = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
    asked = [int(value) for name in names if (value := os.environ.get(name, "")).isdigit()]
    share = ranks.cores()
    _count = requested or next(filter(None, asked), share)
    return _count


def count() -> int:
    return _count


class PerThread(Generic[T]):
    """Working memory for `all` threads. It is made when first used, and if their number changes."""

    def __init__(self, make: Callable[[int], T]) -> None:
        self._make, self._threads = make, 0

    @property
    def all(self) -> T:
        if self._threads != _count:
            self.all = self._make(_count)
        return self._memory

    @all.setter
    def all(self, memory: T) -> None:
        self._memory, self._threads = memory, _count


def on_each(task: Callable[[int], R]) -> list[R]:
    """Run `task(thread)` on every thread at once. Tasks must not start tasks of their own."""
    results: list[Any] = [None] * _count
    done: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def attempt(thread: int) -> None:
        try:
            results[thread] = task(thread)
            done.put(None)
        except BaseException as error:
            done.put(error)

    _hand_out(attempt)
    attempt(0)
    for failure in [done.get() for _ in range(_count)]:
        if failure is not None:
            raise failure
    return results


def lend(task: Callable[[int], None], recall: Callable[[], None]) -> None:
    """Start `task(thread)` on the other threads. `recall` ends it, when they are next needed."""
    _hand_out(task)
    _recalls.append(recall)


@atexit.register
def _recall() -> None:
    """The interpreter must not free a kernel's code while a thread is still in it."""
    if _recalls:
        on_each(lambda _: None)


def _forget() -> None:
    """The child of a fork has none of its parent's threads."""
    _inboxes.clear()
    _recalls.clear()


os.register_at_fork(after_in_child=_forget)


def _hand_out(task: Callable[[int], None]) -> None:
    while _recalls:
        _recalls.pop()()
    while len(_inboxes) < _count - 1:
        _inboxes.append(queue.SimpleQueue())
        threading.Thread(target=_serve, args=(_inboxes[-1],), daemon=True).start()
    for thread in range(1, _count):
        _inboxes[thread - 1].put((task, thread))


def over_range(task: Callable[[int, int], R], items: int, multiple: int = 1) -> list[R]:
    """Run `task(start, stop)` on even shares of `items`, cut at multiples of `multiple`."""

    def own_share(thread: int) -> R:
        share = ranks.share(-(-items // multiple), thread, _count)
        return task(min(share.start * multiple, items), min(share.stop * multiple, items))

    return on_each(own_share)


def over_items(task: Callable[[T, int], R], items: Sequence[T]) -> list[R]:
    """Run `task(item, thread)` for each item, on whichever thread is free. Results keep order."""
    results: list[Any] = [None] * len(items)
    tickets = itertools.count()

    def take_items(thread: int) -> None:
        while (ticket := next(tickets)) < len(items):
            results[ticket] = task(items[ticket], thread)

    on_each(take_items) if len(items) > 1 else take_items(0)
    return results


def _serve(inbox: queue.SimpleQueue[Any]) -> None:
    while True:
        attempt, thread = inbox.get()
        attempt(thread)
        del attempt  # or an idle thread would keep the task's arrays alive
