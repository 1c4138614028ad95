"""Cohort-component projection of a multiregional population."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.convert.repairs import report_linear
from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.cohorts.cohort_step import ACCOUNTS
from multistate.kernels.cohorts.projection_runs import Plan, run
from multistate.kernels.matrices.stacks import Array, is_sparse
from multistate.labels.age_matching import Groups
from multistate.labels.align import by_state, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    as_count,
    as_flows,
    as_loss_rates,
    as_per_state,
    as_positive,
    as_rates,
    choice,
    flag_unknown,
    refuse,
    report_unused,
)
from multistate.labels.intake import ALTERNATIVES, Amount, scalar_labels, selecting, take_in
from multistate.labels.names import AGE, MATRIX, ORIGIN, SEX, STATE, YEAR, cells, other_dims
from multistate.labels.sexes import (
    female_position,
    sex_dimension,
    with_one_sex_dimension,
)
from multistate.labels.units import (
    warn_if_cut_short,
    warn_if_stayers,
    warn_unless_persons,
    warn_unless_sex_ratio,
)
from multistate.projection.inputs import (
    CELLS,
    base_population,
    by_step,
    control_totals,
    refuse_finer_sparse_ages,
    report_unused_years,
    sparse_slices,
)
from multistate.projection.step_ages import (
    as_fertility,
    share_of_girls,
    step_groups,
    step_length,
    step_template,
)
from multistate.wording import either

OPEN_GROUPS = ("pooled", "classic")
USUAL_SEX_RATIO = 1.05
CORE = (YEAR, *CELLS, MATRIX[1])
ONE_SEX = "`population` is not by sex, so `daughters` says what share of the births joins it"


def _as_year(start: Any) -> float:
    is_number = isinstance(start, int | float | np.number) and not isinstance(start, bool)
    if not (is_number and np.isfinite(start)):
        raise MultistateError(f"`start` must be a year such as 2020, not {start!r}.")
    return int(start) if isinstance(start, int | np.integer) else float(start)


def _newborn(
    persons: xr.DataArray, fertility: xr.DataArray, sex_ratio: float, female: Hashable | None
) -> tuple[int, Array]:
    """The position of the mothers' sex, and each sex's share of the births."""
    ratio = as_positive(sex_ratio, "sex_ratio", "number")
    if SEX in persons.dims:
        warn_unless_sex_ratio(ratio)
        mothers = female_position(persons, female)
        return mothers, np.where(np.arange(2) == mothers, 1.0, ratio) / (1 + ratio)
    for name, given in {
        "sex_ratio": ratio != USUAL_SEX_RATIO,
        "female": female is not None,
    }.items():
        if given:
            report_unused(name, ONE_SEX)
    for dim in other_dims(persons, *CELLS, *ALTERNATIVES, *fertility.dims):
        if persons.sizes[dim] == 2:
            way = either(f"`.rename({{{dim!r}: 'sex'}})`", f"--column {dim}=sex")
            warn(f"Both labels of `{dim}` bear children. If they are the sexes, say so with {way}.")
    return 0, np.ones(1)


def _on_steps(
    given: dict[str, xr.DataArray], amounts: list[str], step: Groups, years: Array, *, sparse: bool
) -> dict[str, xr.DataArray]:
    """Checked inputs, `population` first, aligned and on the ages and years of the steps."""
    kinds = [dim for dim in CELLS if dim in given["population"].dims]
    for name, data in given.items():
        if SEX in data.dims and SEX not in kinds:
            way = selecting(SEX, data[SEX].values[0])
            raise LabelError(
                f"`{name}` is by `sex` and `population` is not. Pick one, as with {way}."
            )
        if absent := [dim for dim in kinds if name in amounts and dim not in data.dims]:
            what = " and ".join(STATE if dim == ORIGIN else dim for dim in absent)
            raise LabelError(
                f"`{name}` counts persons and has no dimension {what!r}, as `population` has. "
                + (
                    "It is for one label: give the others too, as 0 if no one comes."
                    if set(absent) <= set(scalar_labels(data))
                    else f"Share it out by {what} first, if need be as the population is."
                )
            )
    stepped = {
        name: by_step(data, name, years, averaging=not (sparse and name == "rates"))
        for name, data in given.items()
    }
    report_unused_years(given, years)
    marked = {k: Amount(v, each=(YEAR,)) if k in amounts else v for k, v in stepped.items()}
    _, *matched = take_in("the projection", **{"the projection": step_template(step)}, **marked)
    return dict(zip(given, matched, strict=True))


def _checked_amount(amount: xr.DataArray, persons: xr.DataArray, name: str) -> xr.DataArray:
    """Yearly moves or immigrants, once they are seen to be that."""
    if name == "rates":
        amount = checked(partial(warn_if_stayers, name=name), amount, persons, whole=MATRIX)
    return checked(partial(warn_unless_persons, name=name), amount, persons)


def _warn_if_unmet(people: xr.DataArray, totals: xr.DataArray) -> None:
    reached = total(
        people, *(dim for dim in CELLS if dim in people.dims and dim not in totals.dims)
    )
    if (unmet := (reached == 0) & (totals > 0)).any():
        warn(
            f"`totals` is not met where no one is projected to live ({cells(unmet)}). Merge cells."
        )


def _check_classic(mortality: xr.DataArray, emigration: xr.DataArray) -> None:
    loss = (mortality + emigration).isel({AGE: -1}, missing_dims="ignore")
    refuse(loss == 0, None, "No one dies in the open age group", "Use `open_group='pooled'`.")


def _report(_: xr.DataArray, lowest: xr.DataArray, missed: xr.DataArray) -> None:
    refuse(
        missed > 0,
        None,
        "The projected population is too small for the moves in `rates`",
        "Check that they are annual moves in the units of `population`, or pass rates.",
    )
    report_linear(_, lowest, allowed=True)


def _migration(
    rates: xr.DataArray, measure: str, persons: xr.DataArray, step: Groups
) -> tuple[xr.DataArray, list[Any] | None]:
    """Checked rates or moves; for sparse rates, positions and the matrices that they pick."""
    if measure == "moves":
        return as_flows(rates, "rates"), None
    if not is_sparse(getattr(rates, "data", None)):
        return as_rates(rates), None
    positions, matrices = sparse_slices(rates, persons)
    refuse_finer_sparse_ages(positions, step)
    return positions, matrices


def _projected(
    arrays: list[xr.DataArray], plan: Plan, years: Array, totals: xr.DataArray | None
) -> xr.Dataset:
    """Run the kernel on the population and the other inputs, and label what it gives."""
    kinds = [dim for dim in CELLS if dim in arrays[0].dims]
    people, accounts, lowest, missed = apply_kernel(
        partial(run, plan=plan),
        [(array, [dim for dim in CORE if dim in array.dims]) for array in arrays],
        [["_year", *kinds], ["_account", "_year", *kinds[:-2], ORIGIN], [AGE], []],
        {"_year": len(years), "_account": len(ACCOUNTS)},
    )
    people = (
        checked(_report, people, lowest, missed).rename(_year=YEAR).assign_coords({YEAR: years})
    )
    if totals is not None:
        ends = totals.assign_coords({YEAR: years[1:]}).reindex({YEAR: years})
        people = checked(_warn_if_unmet, people, ends, whole=kinds)
    people = by_state(flag_unknown(people, [YEAR, *kinds]))
    # The accounts have no labels that `people` lacks, and aligning them is slower than projecting.
    names: dict[Hashable, str] = {"_year": YEAR, ORIGIN: STATE}
    variables = {"population": (people.dims, people.data, {"units": "persons"})}
    for position, name in enumerate(ACCOUNTS):
        own = accounts.variable.isel(_account=position)
        dims = tuple(names.get(dim, dim) for dim in own.dims)
        variables[name] = (dims, own.data, {"units": "persons"})
    return people.coords.to_dataset().assign(variables)


def project_population(
    population: xr.DataArray,
    rates: xr.DataArray,
    mortality: xr.DataArray | float,
    fertility: xr.DataArray,
    *,
    start: float,
    steps: int,
    method: str = "exponential",
    immigration: xr.DataArray | None = None,
    emigration: xr.DataArray | float | None = None,
    sex_ratio: float = USUAL_SEX_RATIO,
    female: Hashable | None = None,
    open_group: str = "pooled",
    totals: xr.DataArray | None = None,
    measure: str = "rates",
    daughters: float | None = None,
) -> xr.Dataset:
    """Project a population by state and age, after Rogers (1975).

    Any input but `population` may be by `year`; each step takes the mean of the years within it.
    Each may have its own age groups, and is brought to the step's with life-table weights.

    Parameters
    ----------
    population
        By `state` and `age`, and by `sex` for a two-sex model. The width of the age groups is
        the length of a step.
    rates
        Moves per person-year by `origin`, `destination` and age at the move. Rates that count
        repeat moves overstate redistribution here: see the guide "One year and five years".
        They may be backed by the `sparse` package, and no dense matrix is then formed.
    mortality, emigration
        Rates by `state` and `age`.
    fertility
        Births per woman-year, for the childbearing ages at least: of both sexes in a two-sex
        model, and otherwise of the one sex, or see `daughters`. Its last group is as wide as the
        one before.
    start, steps
        The first year, and the number of steps.
    method
        "exponential" or "linear", as in `life_table`.
    immigration
        Persons a year from outside, by `state`, `age` and `sex`. Half of a step's arrive at its
        start and half at its end.
    sex_ratio, female
        Boys born per girl; and the women's label, if it is not "F", "female" or "women".
    open_group
        "pooled" carries the last two age groups forward together. "classic" fills the open
        group from the one before alone, which can let survival exceed 1.
    totals
        Control totals by `year`, and perhaps `state`, `sex` or `age`, to scale the result to.
    measure
        "moves" if `rates` holds annual moves, such as those of `project_flows`. Each step then
        finds the rates that give those moves.
    daughters
        For women alone, the girls' share of `fertility`: 0.4878 if it counts all children at 1.05
        boys per girl, or 1 if it counts daughters only. By default all births join the population.

    Returns
    -------
    xarray.Dataset
        `population` by year, state, age and sex. By state and sex, for the step that starts in
        each year (NaN for the last): `births`, `deaths`, `in_migration`, `out_migration`,
        `immigration`, `emigration` and the `adjustment` to `totals`, which add up to the change.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> result = ms.project_population(
    ...     us.population, us.rates, us.mortality, us.fertility, start=1985, steps=2
    ... )
    >>> result.year.values
    array([1985, 1990, 1995])
    """
    choice(method, METHODS, "method")
    choice(open_group, OPEN_GROUPS, "open_group")
    choice(measure, ("rates", "moves"), "measure")
    start, steps = _as_year(start), as_count(steps, "steps")
    persons = base_population(population, start)
    step = step_groups(persons, "population")
    width = step_length(step)
    years = start + (int(width) if width.is_integer() else width) * np.arange(steps + 1)
    rates, sparse = _migration(rates, measure, persons, step)
    given = {
        "population": persons,
        "rates": rates,
        "mortality": checked(warn_if_cut_short, as_loss_rates(mortality), whole=[AGE]),
        "emigration": as_loss_rates(emigration, "emigration"),
        "fertility": as_fertility(fertility, step),
        "immigration": as_per_state(0.0 if immigration is None else immigration, "immigration"),
        "totals": as_per_state(np.nan if totals is None else totals, "totals"),
    }
    given, sexes = with_one_sex_dimension(given, SEX), sex_dimension(persons)
    controls = given.pop("totals")
    if sexes is None:
        girls = share_of_girls(daughters, fertility, persons, "population")
        given["fertility"] = given["fertility"] * girls
    elif daughters is not None:
        report_unused("daughters", "`population` is by sex, so `sex_ratio` divides the births")
    counted = {
        "population": True,
        "rates": measure == "moves",
        "immigration": immigration is not None,
    }
    amounts = [name for name, is_amount in counted.items() if is_amount]
    given = _on_steps(given, amounts, step, years, sparse=sparse is not None)
    persons = given.pop("population")
    given["totals"] = controls if totals is None else control_totals(controls, persons, years)
    if SEX in controls.dims and SEX not in persons.dims:
        raise LabelError("`totals` is by `sex` and `population` is not. Sum it, or select one sex.")
    given |= {name: _checked_amount(given[name], persons, name) for name in amounts[1:]}
    if open_group == "classic":
        given["mortality"] = checked(_check_classic, given["mortality"], given["emigration"])

    mothers, newborn = _newborn(persons, given["fertility"], sex_ratio, female)
    arrays = [persons, *given.values()]
    plan = Plan(
        present=[tuple(dim in array.dims for dim in CORE) for array in arrays],
        steps=steps,
        width=width,
        method=method,
        pooled=open_group == "pooled",
        moves=measure == "moves",
        mothers=mothers,
        newborn=newborn,
        sparse=sparse,
    )
    result = _projected(arrays, plan, years, None if totals is None else given["totals"])
    if sexes not in (None, SEX):
        result = result.rename({SEX: sexes})
    return result.transpose(YEAR, STATE, AGE, ...).assign_attrs(
        method=method, open_group=open_group
    )
