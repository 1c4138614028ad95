"""Cohort-component projection of a multiregional population."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.cohorts.cohort_step import ACCOUNTS
from multistate.kernels.cohorts.projection_runs import Plan
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import by_state
from multistate.labels.checks import (
    METHODS,
    as_count,
    choice,
)
from multistate.labels.names import AGE, SEX, STATE, YEAR
from multistate.projection.accounting import Accounting, as_details
from multistate.projection.assumptions import CHANGES, SET_BY_PATH, Assumptions
from multistate.projection.constraints import named, read_constraints
from multistate.projection.given_inputs import Given, check_by_cohort
from multistate.projection.inputs import (
    base_population,
    control_totals,
)
from multistate.projection.newborn import USUAL_SEX_RATIO, sexes_at_birth
from multistate.projection.path_anchors import read_errors
from multistate.projection.paths import on_all_labels, read_paths
from multistate.projection.plain_run import CORE, projected
from multistate.projection.single_years import in_single_years

OPEN_GROUPS = ("pooled", "classic")
MEASURES = ("rates", "moves", "probabilities")
PLAIN = ("population", "rates", "mortality", "emigration", "fertility", "immigration")


def _as_year(start: Any) -> float:
    is_number = isinstance(start, int | float | np.number) and not isinstance(start, bool)
    if not (is_number and np.isfinite(start)):
        raise MultistateError(f"`start` must be a year such as 2020, not {start!r}.")
    return int(start) if isinstance(start, int | np.integer) else float(start)


def _report_split_infants(mortality: xr.DataArray | float, separation: object) -> None:
    if separation is None or not isinstance(mortality, xr.DataArray) or AGE not in mortality.dims:
        return
    if age_widths(by_age(mortality, "mortality"))[0] > 1:
        warn(
            "With `single_years`, `infant_separation` is for age 0 alone, and not for the wider "
            "first group of `mortality`. It is then usually 0.1 to 0.3.",
            AssumptionWarning,
        )


def _plainly(
    given: Given, totals: xr.DataArray | None, newborn: Array, **settings: Any
) -> xr.Dataset:
    """The projection from rates or moves alone."""
    persons, controls = given.arrays["population"], given.totals(totals)
    if totals is not None:
        controls = control_totals(controls, persons, given.years)
    if SEX in controls.dims and SEX not in persons.dims:
        raise LabelError("`totals` is by `sex` and `population` is not. Sum it, or select one sex.")
    arrays = [*(given.arrays[name] for name in PLAIN), controls]
    present = [tuple(dim in array.dims for dim in CORE) for array in arrays]
    plan = Plan(present=present, steps=len(given.years) - 1, newborn=newborn, **settings)
    return projected(arrays, plan, given.years, None if totals is None else controls)


def _with_accounts(
    given: Given,
    assumptions: Assumptions,
    targets: list[tuple[str, str, object]],
    details: tuple[str, ...],
    **settings: Any,
) -> xr.Dataset:
    """The projection that keeps each cohort's accounts."""
    if "net_migration" in assumptions.paths:
        numbers, wanted = assumptions.net_migration(given.arrays, given.emigration(), given.named)
        given.arrays |= numbers
        targets = [*targets, ("net_migration", "the path of net_migration", wanted)]
    constraints = None
    if targets:
        constraints = read_constraints(targets, given.arrays["population"], given.years)
    factors = [
        account
        for account, path in SET_BY_PATH.items()
        if any(CHANGES.get(kind, kind) == account for kind, *_ in targets)
        and (path in assumptions.paths or "assumptions" in details)
    ]
    accounts = [*ACCOUNTS, *(name for name in ("net_migration", "special") if name in given.arrays)]
    result, scaled = Accounting(given.years, details, constraints, factors).projected(
        given.arrays, accounts, by_cohort=given.by_cohort, **settings
    )
    result["population"] = assumptions.checked(result["population"], scaled)
    if "assumptions" in details:
        result = result.assign(assumptions.achieved(result, scaled, settings["width"]))
    return result


def project_population(
    population: xr.DataArray,
    rates: xr.DataArray | None,
    mortality: xr.DataArray | float,
    fertility: xr.DataArray | float,
    *,
    start: float,
    steps: int,
    method: str = "exponential",
    immigration: xr.DataArray | None = None,
    emigration: xr.DataArray | float | None = None,
    sex_ratio: xr.DataArray | float = USUAL_SEX_RATIO,
    female: Hashable | None = None,
    open_group: str = "pooled",
    totals: xr.DataArray | None = None,
    measure: str = "rates",
    daughters: float | None = None,
    age_at: str | None = None,
    youngest: xr.DataArray | str | None = None,
    by_cohort: bool = False,
    net_migration: xr.DataArray | None = None,
    fixed_emigrants: xr.DataArray | None = None,
    departures: xr.DataArray | float | None = None,
    arrivals: xr.DataArray | None = None,
    infant_separation: xr.DataArray | float | None = None,
    child_state: xr.DataArray | None = None,
    special: xr.DataArray | None = None,
    paths: Mapping[str, object] | xr.Dataset | None = None,
    constraints: Mapping[str, object] | xr.Dataset | None = None,
    single_years: bool = False,
    details: Sequence[str] | str = (),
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
        See `measure` for numbers and census tables. None if no one moves, or for a pool.
    mortality, emigration
        Rates by `state` and `age`.
    fertility
        Births per woman-year, for the childbearing ages at least: of both sexes in a two-sex
        model, and otherwise of the one sex, or see `daughters`. Its last group is as wide as the
        one before. 0 for no births.
    start, steps
        The first year, and the number of steps.
    method
        "exponential" or "linear", as in `life_table`.
    immigration
        Persons a year from outside, by `state`, `age` and `sex`. Half of a step's arrive at its
        start and half at its end.
    sex_ratio, female
        Boys born per girl, perhaps by `state` and `year`; and the women's label, if it is not
        "F", "female" or "women".
    open_group
        "pooled" carries the last two age groups forward together. "classic" fills the open
        group from the one before alone, which can let survival exceed 1.
    totals
        Control totals by `year`, and perhaps `state`, `sex` or `age`, to scale the result to.
    measure
        "moves" if `rates` holds annual moves, such as those of `project_flows`. Each step then
        finds the rates that give those moves. "probabilities" if it is a census table over one
        step, as counts or probabilities, which is used as it is.
    daughters
        For women alone, the girls' share of `fertility`: 0.4878 if it counts all children at 1.05
        boys per girl, or 1 if it counts daughters only. By default all births join the population.
    age_at
        When a census table's ages are measured: at the "end" or "start" of the step, or the "move".
    youngest
        For those born in the step, if the table lacks them: their own table, by birthplace; or
        "copy" or "extrapolate" the next cohorts' migration, for half the time.
    by_cohort
        With a table of probabilities: `mortality` and `emigration` are probabilities over the step
        too, all act on the cohort as it starts, and every input's ages are as `age_at` says.
    net_migration, fixed_emigrants
        Persons a year, like `immigration`: the balance with the outside, and those who go there.
    departures, arrivals
        A pool, in place of `rates`: rates of leaving each state (persons a year if `measure` is
        "moves"), and the numbers or shares by which all who leave are divided among the states.
    infant_separation
        The years lived by those who die in the first group of `mortality`, as in `life_table`.
    child_state
        The share of children in each `destination`, by their mother's state as `origin`.
    special
        People within `population`, such as students, who neither age, die, move nor bear children,
        as others take their place. By `state`, `age` and `sex`, and perhaps by anchor `year`.
    paths
        A mapping from "total_fertility", "life_expectancy", "net_migration" or "mobility" to
        values by anchor `year`. The age patterns are scaled to meet them. See the guide
        "Assumptions".
    constraints
        A mapping from "population" or an account's name to one or more arrays of totals to meet.
        Events are in persons a year. See the guide "Constraints".
    single_years
        Splits inputs in wider age groups into single years. A step is then one year.
    details
        Further results: "all", or some of "ages" (each account by age at the end of the step, as
        `deaths_by_age` and so on), "births" (`births_by_age` of the mother), "flows" (by `origin`
        and `destination`) and "assumptions" (`total_fertility`, `life_expectancy`,
        `annual_net_migration` and `mobility`, as achieved).

    Returns
    -------
    xarray.Dataset
        `population` by year, state, age and sex. By state and sex, for the step that starts in
        each year (NaN for the last): `births`, `deaths`, `in_migration`, `out_migration`,
        `immigration`, `emigration` and the `adjustment` to `totals`, which add up to the change.
        With those arguments, `net_migration` and the change in `special` are accounts too.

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
    choice(measure, MEASURES, "measure")
    start, steps = _as_year(start), as_count(steps, "steps")
    raw: dict[str, Any] = {"population": population, "rates": rates, "special": special}
    raw |= {"mortality": mortality, "fertility": fertility, "emigration": emigration}
    raw |= {"immigration": immigration, "net_migration": net_migration}
    raw |= {"fixed_emigrants": fixed_emigrants, "departures": departures, "arrivals": arrivals}
    if by_cohort:
        check_by_cohort(raw, measure, method, open_group, infant_separation, single_years)
    if single_years:
        raw["population"] = by_state(base_population(population, start))
        raw, new = in_single_years(
            raw, measure=measure, age_at=age_at, youngest=youngest, female=female
        )
        _report_split_infants(mortality, infant_separation)
        if new != measure:
            measure, age_at, youngest = new, None, None
    raw |= {"sex_ratio": sex_ratio, "child_state": child_state, "daughters": daughters}
    given = Given(raw, start, steps, measure, by_cohort)
    given.read(age_at, youngest)
    details = as_details(details, flows=given.has_flows)
    persons = given.arrays["population"]
    lines = {kind: on_all_labels(path, persons, kind) for kind, path in read_paths(paths).items()}
    errors = {kind: on_all_labels(x, persons, kind) for kind, x in read_errors(paths).items()}
    assumptions = Assumptions(lines, given.years, infant_separation, by_cohort, errors)
    given.arrays |= assumptions.followed(given.arrays, moving=given.moving)
    given.separate_infants(infant_separation)
    given.align(classic=open_group == "classic")

    arrays = given.arrays
    mothers, newborn = sexes_at_birth(arrays["population"], arrays["fertility"], sex_ratio, female)
    settings = {"width": given.width, "method": method, "pooled": open_group == "pooled"}
    settings |= {"moves": measure == "moves" and given.moving, "mothers": mothers}
    settings["sparse"] = given.sparse
    targets = [] if constraints is None else named(constraints)
    if {*arrays} == {*PLAIN} and not (lines or targets or details):
        result = _plainly(given, totals, newborn, **settings)
    else:
        targets += [] if totals is None else [("population", "`totals`", totals)]
        if SEX in arrays["population"].dims:
            arrays.setdefault("sex_ratio", xr.DataArray(newborn[1 - mothers] / newborn[mothers]))
        result = _with_accounts(given, assumptions, targets, details, **settings)
    if given.sexes not in (None, SEX):
        result = result.rename({SEX: given.sexes})
    return result.transpose(YEAR, STATE, AGE, ...).assign_attrs(
        method=method, open_group=open_group
    )
