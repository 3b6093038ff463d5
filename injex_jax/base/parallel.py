"""Running kernels that release the GIL on every core."""

import contextlib
import contextvars
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

MOST_THREADS = 16  # Each thread has working memory in proportion to the graph.

_WORKER = threading.local()


def in_threads(
    function: Callable[[Task], Result], tasks: Sequence[Task], most: int = MOST_THREADS
) -> list[Result]:
    """`function` of each task, in order, on up to `most` threads.

    An error or an interrupt cancels the tasks not yet begun. Within a task the cores are taken, so a
    nested call runs in that task's thread.
    """
    threads = min(cores(), MOST_THREADS, most, len(tasks))
    if threads <= 1 or hasattr(_WORKER, "busy"):
        return [function(task) for task in tasks]
    context = contextvars.copy_context()  # It holds the progress display.
    with ThreadPoolExecutor(threads, initializer=lambda: setattr(_WORKER, "busy", True)) as pool:
        return list(pool.map(lambda task: context.copy().run(function, task), tasks))


class _SerialProducts:
    """Keeps NumPy's matrix products in the thread that asks, while anyone is inside `with serial_products()`.

    Its own threads would spin beside ours between the many small products of answering.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _pools(self) -> Any:
        import threadpoolctl

        return threadpoolctl.ThreadpoolController()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(self._pools.limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


serial_products = _SerialProducts()


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workspaces(Generic[Result]):
    """Lends each thread working memory, which is reused because making it takes a pass over the graph."""

    def __init__(self, make: Callable[[], Result]) -> None:
        self._make, self._spare = make, list[Result]()

    @contextlib.contextmanager
    def borrow(self) -> Iterator[Result]:
        """After an error the workspace may be dirty, so it is dropped."""
        try:
            workspace = self._spare.pop()
        except IndexError:
            workspace = self._make()
        yield workspace
        self._spare.append(workspace)
