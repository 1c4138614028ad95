"""Run a kernel over a stack of problems in cache-sized blocks, on all cores."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import numpy as np

from multistate.kernels.matrices.stacks import Array

Inputs = Iterable[tuple[Array | float, int]]
Shapes = Sequence[tuple[int, ...]]

UNWANTED = (0,)  # The shape of an output that a kernel need not compute.
BLOCK_CELLS = 65_536
MOST_THREADS = 8  # Beyond this the threads wait for the interpreter lock.

_serial: ContextVar[bool] = ContextVar("serial", default=False)
_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)
_blas_limit = threading.Lock()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """Kept, as starting threads takes longer than a short stack. A forked process needs its own."""
    return ThreadPoolExecutor(MOST_THREADS - 1, "multistate")


@contextmanager
def serial() -> Iterator[None]:
    """Use one thread, BLAS included: for work that is already one of several parallel tasks."""
    with ExitStack() as stack:
        stack.callback(_serial.reset, _serial.set(True))
        # The BLAS limit is process-wide, and only the thread that set it can lift it.
        if _blas_limit.acquire(blocking=False):
            stack.callback(_blas_limit.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


@contextmanager
def watching(watcher: Callable[[float], None]) -> Iterator[None]:
    """Tell `watcher` what share of each outermost `run_all` has been started."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def thread_count() -> int:
    """As many threads as BLAS may use, so one setting (`OMP_NUM_THREADS`) governs both."""
    if _serial.get():
        return 1
    allowed = [library.num_threads for library in _blas().lib_controllers]
    return int(min([*allowed, os.cpu_count() or 1, MOST_THREADS]))


def run_all(task: Callable[[int], None], items: Sequence[int]) -> None:
    """Call `task` on each item, sharing the items among the threads."""
    threads = min(thread_count(), len(items)) if len(items) > 1 else 1
    pending, watcher = enumerate(items, 1), None if _serial.get() else _watcher.get()

    def work() -> None:
        try:
            with serial() if threads > 1 else nullcontext():
                for count, item in pending:
                    if watcher is not None:
                        watcher(count / len(items))
                    task(item)
        finally:
            for _ in pending:  # After a failure or an interrupt, leave the others nothing to do.
                pass

    if threads == 1:
        return work()
    with serial():
        # The context says where warnings go, and which are muted.
        others = [_pool(os.getpid()).submit(copy_context().run, work) for _ in range(threads - 1)]
        try:
            work()
        finally:
            started = [other for other in others if not other.cancel()]
            wait(started)
        for other in started:
            other.result()


class Stack:
    """Problems that arrays make together, each given with the number of its own trailing axes.

    The other axes broadcast to the `batch`, along which the problems are counted.
    """

    def __init__(self, inputs: Inputs) -> None:
        given = [(np.asarray(array), np.ndim(array) - rank) for array, rank in inputs]
        self.shapes = [array.shape[lead:] for array, lead in given]
        self.batch = np.broadcast_shapes(*(array.shape[:lead] for array, lead in given)) or (1,)
        self.is_single = not any(lead for _, lead in given)
        self.count = math.prod(self.batch)
        self.arrays = [np.broadcast_to(x, self.batch + x.shape[lead:]) for x, lead in given]

    def pick(self, problems: Array) -> list[Array]:
        """Copies of some problems, along one axis."""
        places = np.unravel_index(problems, self.batch)
        return [array[places] for array in self.arrays]

    def run(self, start: int, stop: int) -> Iterator[Array]:
        """Neighbouring problems along one axis, without ever copying a whole array."""
        for array, shape in zip(self.arrays, self.shapes, strict=True):
            try:
                yield np.reshape(array, (self.count, *shape), copy=False)[start:stop]
            except ValueError:
                yield array[np.unravel_index(np.arange(start, stop), self.batch)]

    def step(self, outputs: Shapes, block_cells: int | None) -> int:
        """How many problems make a block."""
        cells = max(1, *map(math.prod, [*outputs, *self.shapes]))
        if (
            block_cells is None
        ):  # Larger blocks wait less for the interpreter lock, but need memory.
            block_cells = min(max(self.count * cells // 22, BLOCK_CELLS // 2), 2 * BLOCK_CELLS)
        return max(1, block_cells // cells)

    def allocate(self, outputs: Shapes) -> list[Array]:
        """Room for the results, along one axis."""
        return [np.empty((self.count, *shape)) for shape in outputs]

    def shaped(self, results: Iterable[Array]) -> tuple[Array, ...]:
        """The results along the axes of the batch."""
        batch = () if self.is_single else self.batch
        return tuple(out.reshape(batch + out.shape[1:]) for out in results)


def map_blocks(
    kernel: Callable[..., None], inputs: Inputs, outputs: Shapes, *, block_cells: int | None = None
) -> tuple[Array, ...]:
    """Call `kernel(*input_blocks, *output_blocks)`, each block with one leading axis.

    `inputs` are as for `Stack`. `outputs` holds the shape of each result for one problem.
    """
    stack = Stack(inputs)
    results, step = stack.allocate(outputs), stack.step(outputs, block_cells)

    def task(start: int) -> None:
        stop = min(start + step, stack.count)
        kernel(*stack.run(start, stop), *(out[start:stop] for out in results))

    run_all(task, range(0, stack.count, step))
    return stack.shaped(results)
