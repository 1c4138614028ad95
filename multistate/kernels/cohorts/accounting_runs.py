"""Run projections that keep each cohort's accounts, for a stack of scenarios or draws.

Inputs are (problem, year, sex, age, state), with length 1 where they are constant. A matrix has
its destination last.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from multistate.kernels.cohorts import cohort_accounts as model
from multistate.kernels.cohorts.cohort_accounts import Accounts, Numbers, Outcome, Rates, Table
from multistate.kernels.cohorts.cohort_step import Step
from multistate.kernels.cohorts.controls import Control, StepTargets
from multistate.kernels.cohorts.projection_runs import BLOCK_CELLS
from multistate.kernels.cohorts.series_step import Pool, series_step
from multistate.kernels.cohorts.still_step import StillStep
from multistate.kernels.matrices.blocks import map_blocks
from multistate.kernels.matrices.stacks import Array, off_diagonal, row_sums

ACCOUNTS = (
    *("births", "deaths", "in_migration", "out_migration", "immigration", "emigration"),
    *("adjustment", "net_migration", "special"),
)
OF_MATRICES = ("rates", "departures", "arrivals", "mobility", "mortality", "emigration")
ABROAD = {"immigration", "emigration", "net_migration"}


@dataclass(frozen=True)
class Plan:
    """What to project. `present` says which axes each input has; the controls' targets follow."""

    present: dict[str, tuple[bool, ...]]
    outputs: dict[str, tuple[int, ...]]
    steps: int
    width: float
    method: str
    pooled: bool
    moves: bool
    by_cohort: bool
    mothers: int
    sparse: list[Any] | None = None
    controls: list[Control] = field(default_factory=list)


def _factor(after: Array, before: Array) -> Array:
    return np.asarray(np.where(before == 0, 1.0, after / np.where(before == 0, 1.0, before)))


def _with_margins(flows: Array, leaving: Array, coming: Array) -> Array:
    """Flows (..., origin, destination), scaled to accounts that a constraint has changed."""
    for _ in range(2000):
        flows = flows * _factor(coming, flows.sum(axis=-2))[..., None, :]
        factor = _factor(leaving, row_sums(flows))
        flows = flows * factor[..., None]
        if not (np.abs(factor - 1) > 1e-10).any():
            break
    return flows


class _Projection:
    """A block of problems, as they go from step to step."""

    def __init__(self, inputs: dict[str, Array], out: dict[str, Array], plan: Plan) -> None:
        self.inputs, self.out, self.plan, self.k = inputs, out, plan, 0
        self.shape = inputs["population"][:, 0].shape
        varies = any(inputs[name].shape[1] > 1 for name in OF_MATRICES if name in inputs)
        self.varying = varies or plan.moves
        self.held: Step | None = None
        self.exits: dict[str, tuple[int, Array, Array]] = {}
        self.by_mother = self.natural = np.zeros(1)

    def now(self, name: str, otherwise: float = 0.0, later: int = 0) -> Array:
        """An input in this step."""
        if (array := self.inputs.get(name)) is None:
            return np.full((1, 1, 1, 1), otherwise)
        return np.asarray(array[:, min(self.k + later, array.shape[1] - 1)], float)

    def matrix(self, name: str) -> tuple[Array, Array]:
        """An input by origin and destination, and its sums off the diagonal, kept while it is."""
        year = min(self.k, self.inputs[name].shape[1] - 1)
        if name not in self.exits or self.exits[name][0] != year:
            matrix = off_diagonal(self.now(name))  # Contiguous too, which a series needs.
            self.exits[name] = year, matrix, row_sums(matrix)
        return self.exits[name][1:]

    def bear(self, both_ends: Array, targets: StepTargets) -> Array:
        """The newborn who outlive their birth."""
        women = both_ends[:, self.plan.mothers, None]
        births = self.plan.width / 2 * self.now("fertility") * women
        if "child_state" in self.inputs:
            births = (births[..., None, :] @ self.now("child_state"))[..., 0, :]
        if self.shape[1] > 1:
            ratio, girls = self.now("sex_ratio"), np.arange(2)[:, None, None] == self.plan.mothers
            births = births * np.where(girls, 1.0, ratio) / (1 + ratio)
        self.natural, self.by_mother = births, targets.births(births)
        return np.asarray(self.by_mother.sum(axis=-2, keepdims=True) * (1 - self.now("at_birth")))

    def _sparse_step(self, loss: Array) -> Step:
        from multistate.kernels.cohorts.sparse_step import SparseStep

        assert self.plan.sparse is not None
        positions = np.broadcast_to(self.now("rates")[0, :, :, 0], self.shape[1:3]).astype(int)
        scales = np.broadcast_to(self.now("mobility", 1.0), self.shape)[0]
        chosen = [
            [self.plan.sparse[k].multiply(x[:, None]).tocsr() for k, x in zip(*pair, strict=True)]
            for pair in zip(positions, scales, strict=True)
        ]
        return SparseStep(chosen, loss[0], self.plan.width, self.plan.method, self.plan.pooled)

    def step(self, loss: Array, scale: Array) -> tuple[Step, Array]:
        """The step's matrices for `scale` times the rates of moving, and the rates of leaving."""
        plan, moving = self.plan, {"rates", "departures"} & {*self.inputs}
        loss, options = np.broadcast_to(loss, self.shape), (plan.width, plan.method, plan.pooled)
        rates: Array | Pool = np.zeros(1)
        if "departures" in moving:
            exits, shares = (np.broadcast_to(self.now(x), self.shape) for x in OF_MATRICES[1:3])
            rates = Pool(exits, shares / row_sums(shares)[..., None])
        elif moving and plan.sparse is None:
            rates, exits = self.matrix("rates")
        if self.held is None or self.varying:
            self.held = None  # Its memory is free before the next is made.
            if not moving:
                self.held = StillStep(loss, *options)
            elif plan.sparse is not None:
                self.held = self._sparse_step(loss)
            else:
                self.held = series_step(rates, exits, scale, loss, *options, once=self.varying)
            lowest = self.out["lowest"][:, :-1]
            np.minimum(lowest, self.held.lowest.min(axis=1), out=lowest)
        return self.held, exits * scale if moving and plan.sparse is None else self.held.exits

    def table(self) -> Table:
        """The census table, or one in which no one moves."""
        if "table" in self.inputs:
            return Table(*self.matrix("table"), self.now("mobility", 1.0))
        ages, states = self.shape[2] + 1, self.shape[3]
        moves = np.broadcast_to(0.0, (ages, states, states))
        return Table(moves, np.zeros((ages, states)), np.ones(1))

    def live(self, start: Array, emigration: Array, targets: StepTargets) -> Outcome:
        """What the rates make of the people at the start."""
        plan, mortality = self.plan, self.now("mortality")
        table = self.table() if "table" in self.inputs else None
        bear, mobility = partial(self.bear, targets=targets), self.now("mobility", 1.0)

        def at_rates(scale: Array) -> Outcome:
            step, exits = self.step(mortality + emigration, scale)
            rates = Rates(mortality, emigration, exits)
            return model.by_rates(
                start, step, rates, bear, table, width=plan.width, pooled=plan.pooled
            )

        if not plan.moves:
            outcome, scale = at_rates(mobility), mobility
        else:  # The rates that give the moves depend on the years lived, and those on the rates.
            annual = self.matrix("rates")[1] if "rates" in self.inputs else self.now("departures")
            leaving = plan.width * mobility * annual
            years = plan.width * start + leaving
            for _ in range(60):
                used = np.maximum(years, np.maximum(leaving / 10, 1e-100))
                years = (outcome := at_rates(scale := plan.width * mobility / used)).movers
                unsettled = ((np.abs(years / used - 1) > 1e-9) & (leaving > 0)).any(axis=(1, 2, 3))
                if not unsettled.any():
                    break
            self.out["missed"][unsettled] = 1.0
        if table is not None:
            return outcome
        return Outcome(outcome.end, outcome.accounts, outcome.movers * scale)

    def abroad(self, start: Array, targets: StepTargets) -> tuple[Numbers, Array]:
        """The step's numbers and its emigration, brought near any constraint on them."""
        width, emigration = self.plan.width, self.now("emigration")
        names = ("immigration", "fixed_emigrants", "net_migration")
        coming, going, net = (np.broadcast_to(width * self.now(x), self.shape) for x in names)
        # By cohort, the constraint acts on the accounts alone, as the probabilities would.
        if self.plan.by_cohort or not any(c.kind in ABROAD for c in self.plan.controls):
            return Numbers(coming, going, net), emigration
        expected = going + width * emigration * start
        wanted = targets.steer(
            {"immigration": coming, "emigration": expected, "net_migration": net}
        )
        factor = _factor(wanted["emigration"], expected)
        self.varying |= bool(((factor != 1) & (emigration > 0)).any())
        numbers = Numbers(wanted["immigration"], going * factor, wanted["net_migration"])
        return numbers, emigration * factor

    def advance(self, persons: Array, targets: StepTargets) -> Accounts:
        """The closed accounts of step `k`."""
        special = np.broadcast_to(self.now("special"), self.shape)
        start = (persons - special).clip(min=0)
        numbers, emigration = self.abroad(start, targets)
        if self.plan.by_cohort:
            bear = partial(self.bear, targets=targets)
            live = partial(model.by_probabilities, start, self.now("mortality"), emigration)
            outcome, short = model.with_cohort_numbers(
                numbers, partial(live, bear=bear, table=self.table())
            )
        else:
            outcome, short = model.with_numbers(
                start, numbers, partial(self.live, emigration=emigration, targets=targets)
            )
        held = np.broadcast_to(self.now("special", later=1), self.shape)
        accounts = outcome.accounts | {"births": np.zeros(self.shape)}
        accounts["births"][..., 0, :] = self.by_mother.sum(axis=-2)
        accounts["deaths"][..., :1, :] += accounts["births"][..., :1, :] * self.now("at_birth")
        accounts["special"] = held - model.aged(special) if "special" in self.inputs else held
        if self.plan.controls:
            closed = accounts | targets.close(
                accounts | {"before": model.aged(persons), "held": held}
            )
        else:
            closed = accounts | {"population": outcome.end + held, "adjustment": 0 * outcome.end}
        self.record(closed, accounts, outcome.movers, short)
        return closed

    def record(self, accounts: Accounts, free: Accounts, movers: Array, short: Array) -> None:
        """Keep what is wanted of step `k`. `free` are the accounts before any constraint."""
        out, k = self.out, self.k
        for position, name in enumerate(ACCOUNTS):
            out["accounts"][:, position, k] = accounts[name].sum(axis=-2)
            if "by_age" in out:
                out["by_age"][:, position, k] = accounts[name]
        if "by_mother" in out:
            out["by_mother"][:, k] = self.by_mother
        if "birth_factor" in out:
            out["birth_factor"][:, k] = _factor(
                self.by_mother.sum(axis=1), self.natural.sum(axis=1)
            )
        if "death_factor" in out:
            out["death_factor"][:, k] = _factor(accounts["deaths"], free["deaths"])
        if "move_factor" in out:
            after, before = (x["out_migration"].sum(axis=(1, 2)) for x in (accounts, free))
            out["move_factor"][:, k] = _factor(after, before)
        if "flows" in out:
            matrix = self.matrix("table" if "table" in self.inputs else "rates")[0]
            matrix = np.broadcast_to(matrix, (*movers.shape, self.shape[3]))
            flows = off_diagonal(np.einsum("psao,psaod->psod", movers, matrix))
            margins = (accounts[name].sum(axis=-2) for name in ("out_migration", "in_migration"))
            out["flows"][:, k] = _with_margins(flows, *margins) if self.plan.controls else flows
        cells = np.nan_to_num(short).reshape(len(short), -1)
        out["short"][:, k] = np.column_stack([cells.sum(axis=1), cells.argmax(axis=1)])


def _block(*arrays: Array, plan: Plan) -> None:
    inputs = dict(zip(plan.present, arrays, strict=False))
    targets = arrays[len(inputs) : len(inputs) + len(plan.controls)]
    out = dict(zip(plan.outputs, arrays[len(inputs) + len(targets) :], strict=True))
    for name, values in out.items():
        values[...] = 0.0 if name in ("lowest", "missed") else np.nan
    projection, people = _Projection(inputs, out, plan), out["population"]
    people[:, 0] = inputs["population"][:, 0]
    for k in range(plan.steps):
        projection.k = k
        wanted = StepTargets(plan.controls, [target[:, k] for target in targets])
        people[:, k + 1] = projection.advance(people[:, k], wanted)["population"]
        if plan.controls:
            out["misses"][:, k] = wanted.misses()


def run(*arrays: Array, plan: Plan) -> tuple[Array, ...]:
    """The results that `plan.outputs` names, which hold every axis of one problem."""
    inputs: list[tuple[Array, int]] = []
    for array, present in zip(arrays, plan.present.values(), strict=False):
        axes: Any = (..., *(slice(None) if has else None for has in present))
        inputs.append((np.asarray(array)[axes], len(present)))
    inputs += [(np.asarray(target), 2) for target in arrays[len(inputs) :]]
    sexes, ages, states = inputs[0][0].shape[-3:]
    # A block's matrices must fit as well as its inputs and results.
    shapes = list(plan.outputs.values())
    largest = max(map(math.prod, [*shapes, *(x.shape[-rank:] for x, rank in inputs)]))
    cells = BLOCK_CELLS * min(1.0, largest / (sexes * ages * states**2))
    block_cells = int(cells) if plan.sparse is None else 1
    return map_blocks(partial(_block, plan=plan), inputs, shapes, block_cells=block_cells)
