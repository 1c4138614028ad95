"""Run a kernel over a stack of problems in cache-sized blocks, on all cores."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

import numpy as np

from multistate.kernels.matrices.stacks import Array

BLOCK_CELLS = 65_536
MOST_THREADS = 8  # Beyond this the threads wait for the interpreter lock.

_serial: ContextVar[bool] = ContextVar("serial", default=False)
_watcher: ContextVar[Callable[[float], None] | None] = ContextVar("watcher", default=None)
_blas_limit = threading.Lock()


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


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
    with serial(), ThreadPoolExecutor(threads - 1) as pool:
        # The context says where warnings go, and which are muted.
        others = [pool.submit(copy_context().run, work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()


def _block_reader(array: Array, batch: tuple[int, ...], rank: int) -> Callable[[int, int], Array]:
    """Reads runs of problems from `array` without ever copying the whole of it."""
    core = array.shape[array.ndim - rank :]
    full = np.broadcast_to(array, batch + core)
    try:
        flat = np.reshape(full, (math.prod(batch), *core), copy=False)
    except ValueError:
        return lambda start, stop: full[np.unravel_index(np.arange(start, stop), batch)]
    return lambda start, stop: flat[start:stop]


def map_blocks(
    kernel: Callable[..., None],
    inputs: Iterable[tuple[Array | float, int]],
    outputs: Sequence[tuple[int, ...]],
    *,
    block_cells: int | None = None,
) -> tuple[Array, ...]:
    """Call `kernel(*input_blocks, *output_blocks)`, each block with one leading axis.

    `inputs` pairs each array with the number of trailing axes that make one problem; the other
    axes broadcast. `outputs` holds the shape of each result for one problem.
    """
    arrays = [(np.asarray(array), rank) for array, rank in inputs]
    batch = np.broadcast_shapes(*(array.shape[: array.ndim - rank] for array, rank in arrays))
    count = math.prod(batch)
    readers = [_block_reader(array, batch, rank) for array, rank in arrays]
    results = [np.empty((count, *shape)) for shape in outputs]
    shapes = [*outputs, *(array.shape[array.ndim - rank :] for array, rank in arrays)]
    cells = max(1, *map(math.prod, shapes))
    if block_cells is None:  # Larger blocks wait less for the interpreter lock, but need memory.
        block_cells = min(max(count * cells // 22, BLOCK_CELLS // 2), 2 * BLOCK_CELLS)
    step = max(1, block_cells // cells)

    def task(start: int) -> None:
        stop = min(start + step, count)
        kernel(*(read(start, stop) for read in readers), *(out[start:stop] for out in results))

    run_all(task, range(0, count, step))
    return tuple(out.reshape(batch + out.shape[1:]) for out in results)
