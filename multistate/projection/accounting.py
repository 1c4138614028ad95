"""Run a projection that keeps each cohort's accounts, and label what it gives."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.kernels.cohorts import accounting_runs as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import choice, flag_unknown
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, SEX, STATE, YEAR, cells, show
from multistate.projection.constraints import Constraints
from multistate.projection.inputs import CELLS
from multistate.projection.plain_run import report_run
from multistate.projection.step_inputs import BOUND, COHORT

DETAILS = ("ages", "births", "flows", "assumptions")
BOUNDS = "_year"  # Every year of the result; `YEAR` itself has one label for each step.
FACTORS = {"births": "birth_factor", "deaths": "death_factor", "out_migration": "move_factor"}
# The axes of the kernel's results. Those of the accounts are NaN in the last year.
OUTPUTS: dict[str, tuple[str, ...]] = {
    "population": (BOUNDS, *CELLS),
    "accounts": ("_account", BOUNDS, SEX, ORIGIN),
    "lowest": (AGE,),
    "missed": (),
    "short": (YEAR, "_short"),
    "misses": (YEAR, "_control", "_miss"),
    "by_age": ("_account", BOUNDS, *CELLS),
    "by_mother": (BOUNDS, *CELLS),
    "flows": (BOUNDS, SEX, *MATRIX),
    "birth_factor": (YEAR, AGE, ORIGIN),
    "death_factor": (YEAR, *CELLS),
    "move_factor": (YEAR, ORIGIN),
}
ASKED_BY = {"by_age": "ages", "by_mother": "births", "flows": "flows"}
SHORTEST = 1e-6  # Persons.


def as_details(details: object, *, flows: bool) -> tuple[str, ...]:
    """The names of the further results that are wanted. `flows` says that there can be any."""
    names: Any = [details] if isinstance(details, str) else details or ()
    if not isinstance(names, Collection):
        raise MultistateError(f"`details` must be 'all' or some of {DETAILS}, not {details!r}.")
    for name in names:
        choice(name, (*DETAILS, "all"), "details")
    if "flows" in names and not flows:
        raise MultistateError(
            "Flows by origin and destination need dense `rates`. Leave them out of `details`."
        )
    return tuple(x for x in DETAILS if x in names or ("all" in names and (flows or x != "flows")))


def _axes(array: xr.DataArray) -> list[Hashable | None]:
    """The dimension along each axis of the kernel, or None where the array has none."""
    options = [(YEAR, BOUND), (SEX,), (AGE, COHORT), (ORIGIN,)]
    axes: list[Hashable | None] = [next((d for d in o if d in array.dims), None) for o in options]
    return [*axes, DESTINATION] if DESTINATION in array.dims else axes


def _report_shortfall(_: xr.DataArray, short: xr.DataArray, *, like: xr.DataArray) -> None:
    persons, place = (short.isel(_short=k) for k in (0, 1))
    if (found := persons > SHORTEST).any():
        worst = np.unravel_index(int(place.values.flat[persons.values.argmax()]), like.shape)
        labels = {dim: like[dim].values[k] for dim, k in zip(like.dims, worst, strict=True)}
        cell = ", ".join(f"{STATE if d == ORIGIN else d}={show(x)}" for d, x in labels.items())
        warn(
            f"More people are to leave than there are, most of all in {cell}. Such cells end "
            f"empty, and the accounts have fewer leavers than `net_migration` or "
            f"`fixed_emigrants` give, by ({cells(found, persons)}). Give leaving as a rate, with "
            "`emigration`."
        )


def _without_sex(*arrays: Array, plan: kernel.Plan) -> tuple[Array, ...]:
    """The kernel's results for a population that is not by sex."""
    results = kernel.run(*arrays, plan=plan)
    return tuple(
        x.squeeze(dims.index(SEX) - len(dims)) if SEX in (dims := OUTPUTS[name]) else x
        for name, x in zip(plan.outputs, results, strict=True)
    )


@dataclass
class Accounting:
    """What to give besides the population. `factors` are the accounts whose scaling is wanted."""

    years: Array
    details: tuple[str, ...]
    constraints: Constraints | None
    factors: Collection[str]

    def _run(self, given: dict[str, xr.DataArray], **settings: Any) -> dict[str, xr.DataArray]:
        persons, steps = given["population"], len(self.years) - 1
        controls, targets = [], []
        if self.constraints is not None:
            controls, targets = self.constraints.controls, self.constraints.targets_like(given)
        new: dict[Hashable, int] = {BOUNDS: steps + 1, YEAR: steps, "_short": 2}
        new[DESTINATION] = persons.sizes[ORIGIN]
        new |= {"_account": len(kernel.ACCOUNTS), "_control": len(controls), "_miss": 3}
        sizes: dict[Hashable, int] = {SEX: 1, **persons.sizes, **new}
        names = [*OUTPUTS][: 6 if controls else 5]
        names += [name for name, detail in ASKED_BY.items() if detail in self.details]
        names += [FACTORS[name] for name in self.factors]
        plan = kernel.Plan(
            present={k: tuple(dim is not None for dim in _axes(x)) for k, x in given.items()},
            outputs={name: tuple(sizes[dim] for dim in OUTPUTS[name]) for name in names},
            steps=steps,
            controls=controls,
            **settings,
        )
        inputs = [(x, [dim for dim in _axes(x) if dim is not None]) for x in given.values()]
        inputs += [(target, [YEAR, target.dims[-1]]) for target in targets]
        known = {dim for array, _ in inputs for dim in array.dims}
        outputs = [[d for d in OUTPUTS[name] if d != SEX or SEX in persons.dims] for name in names]
        results = apply_kernel(
            partial(kernel.run if SEX in persons.dims else _without_sex, plan=plan),
            inputs,
            outputs,
            {dim: sizes[dim] for dims in outputs for dim in dims if dim not in known},
        )
        starts = {YEAR: self.years[:-1]}
        return {
            name: x.assign_coords(starts) if YEAR in x.dims else x
            for name, x in zip(names, results, strict=True)
        }

    def projected(
        self, given: dict[str, xr.DataArray], accounts: Collection[str], **settings: Any
    ) -> tuple[xr.Dataset, dict[str, xr.DataArray]]:
        """The result with these `accounts`, and the factors by which constraints changed some."""
        found, persons = self._run(given, **settings), given["population"]
        kinds = [dim for dim in CELLS if dim in persons.dims]
        people = checked(report_run, found["population"], found["lowest"], found["missed"])
        if {"net_migration", "fixed_emigrants"} & {*given}:
            like = persons.isel(dict.fromkeys({*persons.dims} - {*kinds}, 0)).transpose(*kinds)
            report = partial(_report_shortfall, like=like.copy(data=np.broadcast_to(0, like.shape)))
            people = checked(report, people, found["short"], whole=[YEAR, "_short"])
        if self.constraints is not None:
            people = self.constraints.check(people, found["misses"])
        people = people.rename({BOUNDS: YEAR}).assign_coords({YEAR: self.years})
        people = by_state(flag_unknown(people, [YEAR, *kinds]))
        variables = {"population": people.variable}
        for name in accounts:
            at = {"_account": kernel.ACCOUNTS.index(name)}
            variables[name] = found["accounts"].variable.isel(at)
            if "by_age" in found and name != "births":
                variables[f"{name}_by_age"] = found["by_age"].variable.isel(at)
        if "by_mother" in found:
            variables["births_by_age"] = found["by_mother"].variable
        names: dict[Hashable, str] = {BOUNDS: YEAR, ORIGIN: STATE}
        labelled = {
            name: (tuple(names.get(dim, dim) for dim in x.dims), x.data, {"units": "persons"})
            for name, x in variables.items()
        }
        result = people.coords.to_dataset().assign(labelled)
        if "flows" in found:
            flows = found["flows"].variable
            dims = tuple(YEAR if dim == BOUNDS else dim for dim in flows.dims)
            result = result.assign(flows=(dims, flows.data, {"units": "persons"}))
            if STATE in people.indexes:
                result = result.assign_coords(dict.fromkeys(MATRIX, people[STATE].values))
        return result, {name: found[FACTORS[name]] for name in self.factors}
