"""Run cohort-component projections for a stack of scenarios or draws."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from multistate.kernels.cohorts.cohort_step import (
    ACCOUNTS,
    DenseStep,
    Step,
    Vitals,
    advance,
    project,
)
from multistate.kernels.core.twins import MOST_LANES, map_twins
from multistate.kernels.matrices.blocks import Shapes, Stack, map_blocks
from multistate.kernels.matrices.stacks import Array, off_diagonal

BLOCK_CELLS = 600_000
FEW_CELLS = 4096  # Of one draw's matrices: so few that empty lanes cost little.


@dataclass(frozen=True)
class Plan:
    """What to project.

    `present` says which of year, sex, age, origin and destination each input has.
    """

    present: list[tuple[bool, ...]]
    steps: int
    width: float
    method: str
    pooled: bool
    moves: bool
    mothers: int
    newborn: Array
    sparse: list[Any] | None = None


def _block(*arrays: Array, plan: Plan) -> None:
    """With `plan.sparse`, the block is one problem and `rates` holds positions in that list."""
    persons, rates, mortality, emigration, fertility, immigration, totals = arrays[:7]
    population, accounts, lowest, missed = arrays[7:]
    shape = persons[:, 0].shape
    fertility = fertility * (np.arange(shape[1]) == plan.mothers)[:, None, None]
    varying = any(array.shape[1] > 1 for array in (rates, mortality, emigration))
    lowest[...] = missed[...] = 0.0
    held: list[Step] = []

    def at(array: Array, k: int) -> Array:
        return np.asarray(array[:, min(k, array.shape[1] - 1)])

    def matrices(moving: Array, vitals: Vitals) -> Step:
        loss = vitals.mortality + vitals.emigration
        options = plan.width, plan.method, plan.pooled
        if plan.sparse is None:
            moving = np.broadcast_to(moving, (*moving.shape[:2], shape[2], *moving.shape[3:]))
            step: Step = DenseStep(
                moving, np.broadcast_to(loss, (*loss.shape[:2], *shape[2:])), *options
            )
        else:
            from multistate.kernels.cohorts.sparse_step import SparseStep

            positions = np.broadcast_to(moving[0, :, :, 0, 0], shape[1:3]).astype(int)
            chosen = [[plan.sparse[position] for position in ages] for ages in positions]
            step = SparseStep(chosen, np.broadcast_to(loss, shape)[0], *options)
        np.minimum(lowest[:, :-1], step.lowest.min(axis=1), out=lowest[:, :-1])
        return step

    def one_step(k: int, start: Array) -> tuple[Array, list[Array]]:
        own = [np.asarray(at(x, k), float) for x in (mortality, emigration, fertility, immigration)]
        vitals = Vitals(own[0], own[1], own[2], own[3], plan.newborn)
        forward = partial(advance, start, vitals=vitals, width=plan.width, pooled=plan.pooled)
        if not plan.moves:
            if varying or not held:
                held.clear()
                held.append(matrices(at(rates, k), vitals))
            end, _, flows = forward(held[0])
            return end, flows
        # The rates that give the moves depend on the person-years, which depend on the rates.
        moves = plan.width * off_diagonal(at(rates, k))
        leaving = moves.sum(axis=-1)
        years = plan.width * start + leaving
        for _ in range(60):
            used = np.maximum(years, np.maximum(leaving / 10, 1e-300))
            end, years, flows = forward(matrices(moves / used[..., None], vitals))
            unsettled = ((np.abs(years / used - 1) > 1e-9) & (leaving > 0)).any(axis=(1, 2, 3))
            if not unsettled.any():
                break
        missed[unsettled] = 1.0
        return end, flows

    project(
        persons[:, 0],
        plan.steps,
        one_step,
        totals if plan.present[-1][0] else None,
        population,
        accounts,
    )


def _suits_core(inputs: list[tuple[Array, int]], plan: Plan) -> bool:
    """Memory sets the limit: the core holds all of a draw's matrices in each lane, used or not."""
    if plan.method != "exponential" or plan.moves or plan.sparse is not None:
        return False
    sexes, ages, states = inputs[0][0].shape[-3:]
    filled = Stack(inputs).count >= 4 * MOST_LANES
    return bool(sexes * ages * states**2 <= (BLOCK_CELLS // MOST_LANES if filled else FEW_CELLS))


def _with_core(inputs: list[tuple[Array, int]], outputs: Shapes, plan: Plan) -> tuple[Array, ...]:
    """As `map_blocks(_block, ...)`. The core needs each sex, age and state, if only as a view."""
    persons, rates, mortality, emigration, fertility, immigration, totals = (x for x, _ in inputs)
    cells = sexes, ages, states = persons.shape[-3:]

    def spread(array: Array, shape: tuple[int, ...]) -> tuple[Array, int]:
        return np.broadcast_to(array, array.shape[: -len(shape)] + shape), len(shape) + 1

    def twin(base: Array, *arrays: Array) -> None:
        own: list[Any] = [(..., *map(slice, array.shape[-rank:])) for array, rank in inputs[1:]]
        given = (array[axes] for array, axes in zip(arrays, own, strict=False))
        _block(base[:, None], *given, *arrays[len(own) :], plan=plan)

    whole = [
        (persons[..., 0, :, :, :], 3),
        spread(rates, (sexes, ages, states, states)),
        spread(mortality, cells),
        spread(emigration, cells),
        spread(fertility, (1, ages, states)),
        spread(immigration, cells),
        (totals, 4),
    ]
    settings = (plan.width, plan.pooled, plan.mothers, *plan.newborn)
    return map_twins(
        "projection",
        twin,
        whole,
        outputs,
        states=states,
        settings=settings,
        block_cells=BLOCK_CELLS,
    )


def run(*arrays: Array, plan: Plan) -> tuple[Array, ...]:
    """Population, accounts, the linear method's lowest probability by age, and a flag for missed
    moves.
    """
    full = []
    for position, (array, present) in enumerate(zip(arrays, plan.present, strict=True)):
        rank = 5 if position == 1 else 4
        axes: Any = (..., *(slice(None) if has else None for has in present[:rank]))
        full.append((np.asarray(array)[axes], rank))
    sexes, ages, states = full[0][0].shape[-3:]
    outputs = [
        (plan.steps + 1, sexes, ages, states),
        (len(ACCOUNTS), plan.steps + 1, sexes, states),
        (ages,),
        (),
    ]
    if _suits_core(full, plan):
        results = _with_core(full, outputs, plan)
    else:
        block_cells = BLOCK_CELLS if plan.sparse is None else 1
        results = map_blocks(partial(_block, plan=plan), full, outputs, block_cells=block_cells)
    population, accounts, lowest, missed = results
    if not plan.present[0][1]:
        population, accounts = population[..., 0, :, :], accounts[..., 0, :]
    return population, accounts, lowest, missed
