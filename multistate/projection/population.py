"""Cohort-component projection of a multiregional population."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from multistate.convert.repairs import report_linear
from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.cohorts.cohort_step import ACCOUNTS
from multistate.kernels.cohorts.projection_runs import Plan, run
from multistate.kernels.matrices.stacks import is_sparse
from multistate.labels.ages import by_age
from multistate.labels.align import align, by_state, require_dims
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    as_count,
    as_flows,
    as_per_state,
    as_positive,
    as_rates,
    choice,
    flag_unknown,
    refuse,
)
from multistate.labels.names import AGE, MATRIX, ORIGIN, SEX, STATE, YEAR, label, listing
from multistate.projection.inputs import (
    at_all_ages,
    by_step,
    female_position,
    sparse_slices,
    step_length,
)

OPEN_GROUPS = ("pooled", "classic")
HIGHEST = {"fertility": 1.0, "rates": 5.0}
CELLS = (SEX, AGE, ORIGIN)


def _starting(population: xr.DataArray, start: float) -> xr.DataArray:
    persons = as_per_state(population, "population")
    require_dims(persons, "population", AGE)
    if ORIGIN not in persons.dims:
        require_dims(persons, "population", STATE)
    if YEAR in persons.dims:
        if start not in persons[YEAR].values:
            years = listing(persons[YEAR].values)
            raise LabelError(f"`population` has the years {years}, and not `start` ({start:g}).")
        persons = persons.sel({YEAR: start})
    return by_age(persons.drop_vars(YEAR, errors="ignore"), "population")


def _controls(totals: xr.DataArray, years: np.ndarray) -> xr.DataArray:
    wanted = as_per_state(totals, "totals")
    require_dims(wanted, "totals", YEAR)
    if not np.isin(wanted[YEAR].values, years[1:]).any():
        raise LabelError(f"`totals` has none of the projected years ({listing(years[1:])}).")
    return wanted.astype(float).reindex({YEAR: years[1:]}).assign_coords({YEAR: years[:-1]})


def _warn_if_high(rates: xr.DataArray, name: str) -> None:
    if rates.values.max() > HIGHEST[name]:
        warn(
            f"`{name}` reaches {float(rates.max()):g} per person-year. If these are counts or "
            "per 1,000, convert them; `rates_from_counts` gives rates."
        )


def _check_classic(mortality: xr.DataArray, emigration: xr.DataArray) -> None:
    loss = (mortality + emigration).isel({AGE: -1}, missing_dims="ignore")
    refuse(loss == 0, None, "No one dies in the open age group", "Use open_group='pooled'.")


def _report(_: xr.DataArray, lowest: xr.DataArray, missed: xr.DataArray) -> None:
    refuse(
        missed > 0,
        None,
        "The projected population is too small for the moves in `rates`",
        "Check that they are annual moves in the units of `population`, or pass rates.",
    )
    report_linear(_, lowest, allowed=True)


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
    sex_ratio: float = 1.05,
    female: Hashable | None = None,
    open_group: str = "pooled",
    totals: xr.DataArray | None = None,
    measure: str = "rates",
) -> xr.Dataset:
    """Project a population by state and age, after Rogers (1975).

    Any input but `population` may be by `year`; each step takes the mean of the years within it.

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
        model, and otherwise of the one sex.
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
    if (
        isinstance(start, bool)
        or not isinstance(start, int | float | np.number)
        or not np.isfinite(start)
    ):
        raise MultistateError(f"`start` must be a year such as 2020, not {start!r}.")
    persons = _starting(population, start)
    width, steps = step_length(persons, "population"), as_count(steps, "steps")
    years = start + (int(width) if width.is_integer() else width) * np.arange(steps + 1)
    sparse = None
    if measure == "rates" and is_sparse(getattr(rates, "data", None)):
        rates, sparse = sparse_slices(rates, persons)
    else:
        rates = as_rates(rates) if measure == "rates" else as_flows(rates, "rates")
    given = {
        "rates": rates,
        "mortality": as_per_state(mortality, "mortality"),
        "emigration": as_per_state(0.0 if emigration is None else emigration, "emigration"),
        "fertility": at_all_ages(fertility, persons[AGE].values),
        "immigration": as_per_state(0.0 if immigration is None else immigration, "immigration"),
    }
    given = {
        name: by_step(data, name, years, averaging=sparse is None or name != "rates")
        for name, data in given.items()
    }
    given["totals"] = xr.DataArray(np.nan) if totals is None else _controls(totals, years)
    persons, *rest = align(population=persons, **given)
    given = dict(zip(given, rest, strict=True))
    cells = [dim for dim in CELLS if dim in persons.dims]
    for name, data in given.items():
        if SEX in data.dims and SEX not in cells:
            raise LabelError(f"`{name}` is by `sex` and `population` is not. Select one sex.")
    if immigration is not None:
        require_dims(given["immigration"], "immigration", *cells)
    if measure == "moves":
        require_dims(given["rates"], "rates", *cells)
    for name in ("fertility", *(["rates"] if measure == "rates" and sparse is None else [])):
        given[name] = checked(partial(_warn_if_high, name=name), given[name])
    if open_group == "classic":
        given["mortality"] = checked(_check_classic, given["mortality"], given["emigration"])

    boys = as_positive(sex_ratio, "sex_ratio", "number") / (1 + sex_ratio)
    mothers = female_position(persons, female) if SEX in cells else 0
    newborn = np.where(np.arange(2) == mothers, 1 - boys, boys) if SEX in cells else np.ones(1)
    arrays, core = [persons, *given.values()], (YEAR, *CELLS, MATRIX[1])
    plan = Plan(
        present=[tuple(dim in array.dims for dim in core) for array in arrays],
        steps=steps,
        width=width,
        method=method,
        pooled=open_group == "pooled",
        moves=measure == "moves",
        mothers=mothers,
        newborn=newborn,
        sparse=sparse,
    )
    people, accounts, lowest, missed = apply_kernel(
        partial(run, plan=plan),
        [(array, [dim for dim in core if dim in array.dims]) for array in arrays],
        [["_year", *cells], ["_account", "_year", *cells[:-2], ORIGIN], [AGE], []],
        {"_year": steps + 1, "_account": len(ACCOUNTS)},
    )
    people = flag_unknown(checked(_report, people, lowest, missed), ["_year", *cells])
    variables = {"population": people} | {
        n: accounts.isel(_account=k) for k, n in enumerate(ACCOUNTS)
    }
    result = xr.Dataset({n: label(by_state(v), n, units="persons") for n, v in variables.items()})
    result = result.rename(_year=YEAR).assign_coords({YEAR: years})
    return result.transpose(YEAR, STATE, AGE, ...).assign_attrs(
        method=method, open_group=open_group
    )
