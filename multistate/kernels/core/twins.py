"""Run a compiled kernel over a stack, and its NumPy twin on the problems that it leaves."""

import math
from collections.abc import Callable

import numpy as np

from multistate.kernels.core.dispatch import NUMPY, in_use
from multistate.kernels.matrices.blocks import (
    BLOCK_CELLS,
    Inputs,
    Shapes,
    Stack,
    map_blocks,
    run_all,
)
from multistate.kernels.matrices.stacks import Array

# BLAS is faster on larger matrices, and on a few that would leave most lanes empty.
MOST_STATES = {"avx512": 64, "avx2": 64, "portable": 24, NUMPY: 0}
FEW_STATES, MOST_LANES = 12, 8


class LeftError(Exception):
    """The core has left a problem, and there is no twin to take it."""


def _readable(values: Array | float) -> Array:
    array = np.asarray(values)
    readable = array.dtype in (float, np.float32) and array.flags.aligned
    return array if readable else array.astype(float)


def _for_core(inputs: Inputs, states: int) -> Stack | None:
    """The problems as the core reads them, if they suit it."""
    if states > MOST_STATES[in_use()]:
        return None
    stack = Stack([(_readable(array), rank) for array, rank in inputs])
    filled = states <= FEW_STATES or stack.count >= MOST_LANES
    return stack if filled and all(array.size for array in stack.arrays) else None


def _solve(
    name: str,
    stack: Stack,
    outputs: Shapes,
    settings: tuple[float, ...],
    on_left: Callable[[Array, list[Array]], None],
) -> tuple[Array, ...]:
    from multistate.kernels.core._compiled import solve

    results, instruction_set = stack.allocate(outputs), in_use()
    wanted = [out.reshape(stack.batch + out.shape[1:]) if out.size else None for out in results]
    arrays = (*stack.arrays, *wanted)
    step = MOST_LANES * math.ceil(stack.step(outputs, 2 * BLOCK_CELLS) / MOST_LANES)

    def task(start: int) -> None:
        stop = min(start + step, stack.count)
        if left := solve(instruction_set, name, arrays, settings, start, stop):
            on_left(start + np.flatnonzero(np.frombuffer(left, dtype=bool)), results)

    run_all(task, range(0, stack.count, step))
    return stack.shaped(results)


def map_twins(
    name: str,
    twin: Callable[..., None],
    inputs: Inputs,
    outputs: Shapes,
    *,
    states: int,
    settings: tuple[float, ...] = (),
    block_cells: int | None = None,
) -> tuple[Array, ...]:
    """As `map_blocks(twin, ...)`, with the core's kernel `name` solving what it can.

    `settings` are for that kernel alone, and `states` is the size of the matrices.
    """
    inputs = list(inputs)
    if (stack := _for_core(inputs, states)) is None:
        return map_blocks(twin, inputs, outputs, block_cells=block_cells)

    def on_left(problems: Array, results: list[Array]) -> None:
        # The copies in and out take memory, which a shorter block makes up for.
        step = math.ceil(stack.step(outputs, block_cells) / 2)
        for some in np.split(problems, range(step, len(problems), step)):
            solved = [np.empty((len(some), *shape)) for shape in outputs]
            twin(*stack.pick(some), *solved)
            for result, values in zip(results, solved, strict=True):
                result[some] = values

    return _solve(name, stack, outputs, settings, on_left)


def solve_all(name: str, inputs: Inputs, states: int) -> Array:
    """A kernel's first result, for values that it alone checks. Raises `LeftError` if it can't."""

    def on_left(_: Array, __: list[Array]) -> None:
        raise LeftError

    if (stack := _for_core(inputs, states)) is None:
        raise LeftError
    return _solve(name, stack, [(states, states)], (), on_left)[0]
