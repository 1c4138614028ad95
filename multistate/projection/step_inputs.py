"""Check a projection's vital rates and numbers, and bring them to its steps."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups, spread
from multistate.labels.ages import by_age, combine, has_numeric_ages
from multistate.labels.align import as_by_origin, by_state
from multistate.labels.apply import checked
from multistate.labels.checks import (
    as_per_state,
    refuse,
)
from multistate.labels.intake import Amount, scalar_labels, selecting, take_in
from multistate.labels.names import AGE, AGE_WIDTH, MATRIX, ORIGIN, SEX, STATE, YEAR, listing
from multistate.labels.sexes import (
    with_one_sex_dimension,
)
from multistate.labels.units import (
    like_death_rates,
    warn_if_stayers,
    warn_unless_loss_rates,
    warn_unless_persons,
)
from multistate.projection.inputs import (
    CELLS,
    by_step,
    report_unused_years,
)
from multistate.projection.step_ages import (
    at_all_ages,
    step_template,
)
from multistate.relay import collected
from multistate.wording import either

COHORT, BOUND = "_cohort", "_bound"


def _lacking(data: xr.DataArray, name: str, absent: list[str]) -> str:
    """The message for persons that lack dimensions of the population."""
    names = [STATE if dim == ORIGIN else dim for dim in absent]
    way = f"Share it out by {' and '.join(names)} first, if need be as the population is."
    if set(absent) <= set(scalar_labels(data)):
        way = "It is for one label: give the others too, as 0 if no one comes."
    elif name == "net_migration":
        way = (
            "Give these totals as a path, `paths={'net_migration': ...}`, and a pattern by state, "
            "age and sex, which is scaled to them, as `net_migration` or `immigration`."
        )
    lacks = " or ".join(map(repr, names))
    return f"`{name}` counts persons and has no dimension {lacks}, as `population` has. {way}"


def on_steps(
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
            raise LabelError(_lacking(data, name, absent))
    stepped = {
        name: by_step(data, name, years, averaging=not (sparse and name == "rates"))
        for name, data in given.items()
    }
    report_unused_years(given, years)
    marked = {k: Amount(v, each=(YEAR,)) if k in amounts else v for k, v in stepped.items()}
    _, *matched = take_in("the projection", **{"the projection": step_template(step)}, **marked)
    return dict(zip(given, matched, strict=True))


def _with_both_oldest(data: xr.DataArray, name: str, step: Groups) -> xr.DataArray:
    """An open group that is the population's own holds for both of the cohorts that end in it."""
    if AGE not in data.dims:
        return data
    data = by_age(data, name)
    own = Groups.of(data).snapped(step.starts)
    if own.starts[-1] != step.starts[-1] or np.isfinite(own.end):
        return data
    return spread(data, own, own.cut_at(cohort_groups(step).starts[-1:]))


def on_cohorts(
    given: dict[str, xr.DataArray], persons: xr.DataArray, step: Groups, years: Array
) -> dict[str, xr.DataArray]:
    """Probabilities by age at the end, along `COHORT`: the newborn, and each group at the start."""
    like = persons.isel({AGE: 0}, drop=True).drop_vars(AGE_WIDTH, errors="ignore")
    given = {name: _with_both_oldest(data, name, step) for name, data in given.items()}
    stepped = on_steps({"population": like, **given}, [], cohort_groups(step), years, sparse=False)
    count = len(step.starts) + 1
    return {
        name: data.drop_vars([AGE, AGE_WIDTH], errors="ignore").rename({AGE: COHORT})
        if AGE in data.dims
        else data.expand_dims({COHORT: count})
        for name, data in stepped.items()
        if name in given
    }


def cohort_groups(step: Groups) -> Groups:
    """The ages that the newborn and each group have at the end of a step."""
    return Groups(np.append(step.starts, step.starts[-1] + step.widths[0]), np.inf)


def checked_amount(amount: xr.DataArray, persons: xr.DataArray, name: str) -> xr.DataArray:
    """Yearly moves or migrants, once they are seen to be that."""
    if name == "rates":
        amount = checked(partial(warn_if_stayers, name=name), amount, persons, whole=MATRIX)
    return checked(partial(_warn_unless_persons, name=name), amount, persons)


def _warn_unless_persons(amount: xr.DataArray, persons: xr.DataArray, name: str) -> None:
    warn_unless_persons(abs(amount) if name == "net_migration" else amount, persons, name)


def _check_finite(net: xr.DataArray) -> None:
    refuse(abs(net) == np.inf, None, "`net_migration` is infinite", "Correct it.")


def as_net_migration(data: object) -> xr.DataArray:
    """Persons by state, of either sign."""
    return checked(_check_finite, as_by_origin(data, "net_migration"))


def _check_chances(chances: xr.DataArray, name: str) -> None:
    refuse(
        chances > 1,
        chances,
        f"With `by_cohort`, `{name}` holds probabilities, but some exceed 1",
        "Divide counts by the cohort at the start, and per cent by 100.",
    )


def as_chances(data: object, name: str) -> xr.DataArray:
    """Cohorts' probabilities of dying or emigrating. None is 0."""
    chances = as_per_state(0.0 if data is None else data, name)
    return checked(partial(_check_chances, name=name), chances)


def warn_if_death_rates(dying: xr.DataArray, width: float) -> None:
    """Annual rates in place of the probabilities of a longer step."""
    if width > 1 and AGE in dying.dims:
        dying = by_age(dying, "mortality")
        if like_death_rates(dying, np.full(dying.sizes[AGE], width)).any():
            warn(
                f"With `by_cohort`, `mortality` holds probabilities over {width:g} years, but it "
                "is as low as annual rates are. If it holds those, leave out `by_cohort`."
            )


def warn_if_death_chances(mortality: xr.DataArray) -> None:
    """Several years' deaths or probabilities: the old die as nowhere that children survive."""
    if not has_numeric_ages(mortality) or mortality.sizes[AGE] < 8:
        return
    with collected() as told:
        warn_unless_loss_rates(mortality, name="mortality")
    if any("several years" in str(warning) for warning in told):  # `as_loss_rates` has said so.
        return
    mortality = by_age(mortality, "mortality")
    ages, most = mortality[AGE].values, float(mortality.max())
    if ages[-1] < 75 or most == 1 or (ages[-1] > 90 and most < 1):
        return  # Probabilities that go further, or end in 1, are told by their shape.
    age = ages[-1] if ages[-1] <= 90 else ages[ages <= 88].max(initial=ages[0])
    old, children = mortality.sel({AGE: age}), mortality.isel({AGE: 1})
    if ((old > (0.55 if age > 88 else 0.4)) & (children < 0.003)).mean() > 0.5:
        chances = (
            " If it holds probabilities over five years, give deaths per person-year"
            + either(", or set `by_cohort`", ", or use --mortality with --by-cohort")
            + " for those of cohorts."
        )
        warn(
            f"By `mortality`, those aged {age:g} have only {1 / float(old.median()):.1f} years "
            "left, though few children die. Are these several years' deaths? If so, divide them "
            "by the number of years." + chances * (most < 1)
        )


def check_competing(emigration: xr.DataArray, leaving: xr.DataArray) -> None:
    """Refuse probabilities that take more than the whole cohort."""
    both = emigration + leaving
    if (both > 1 + 1e-9).any():
        raise MultistateError(
            f"The probabilities of moving in `rates` and of `emigration` add up to as much as "
            f"{float(both.max()):.3g}. With `by_cohort` both are shares of the same people."
        )


def check_classic(mortality: xr.DataArray, emigration: xr.DataArray) -> None:
    """The classic open group is filled by dividing by its losses."""
    loss = (mortality + emigration).isel({AGE: -1}, missing_dims="ignore")
    refuse(loss == 0, None, "No one dies in the open age group", "Use `open_group='pooled'`.")


def _check_special(special: xr.DataArray, persons: xr.DataArray) -> None:
    refuse(
        by_state(special > persons * (1 + 1e-9)),
        by_state(special),
        "`special` has more people than `population`",
        "They are a part of the population, and must be counted in it.",
    )


def special_on_all_labels(special: object, persons: xr.DataArray, step: Groups) -> xr.DataArray:
    """The people held apart, with none in the states, sexes and ages that are not given."""
    persons = with_one_sex_dimension({"population": persons}, SEX)["population"]
    people = with_one_sex_dimension({"special": as_per_state(special, "special")}, SEX)["special"]
    kinds = [dim for dim in CELLS if dim in persons.dims]
    people = people.expand_dims([d for d in kinds if d in scalar_labels(people)])
    if absent := [dim for dim in kinds if dim not in people.dims]:
        what = " and ".join(STATE if dim == ORIGIN else dim for dim in absent)
        raise LabelError(f"`special` counts persons, so give it by {what}, as `population` is.")
    if SEX in people.dims and SEX not in kinds:
        raise LabelError("`special` is by `sex` and `population` is not. Sum it, or select one.")
    for dim in {ORIGIN, SEX} & {*people.indexes} & {*persons.indexes}:
        if people.indexes[dim].isin(persons.indexes[dim]).all():
            people = people.reindex({dim: persons[dim].values}, fill_value=0)
    return at_all_ages(people, "special", step)


def special_people(
    special: object, persons: xr.DataArray, step: Groups, years: Array
) -> xr.DataArray:
    """The people held apart, in each of `years` along `BOUND`."""
    people = special_on_all_labels(special, persons, step)
    if YEAR in people.dims:
        if people[YEAR].dtype.kind not in "iuf":
            raise LabelError(f"The years of `special` ({listing(people[YEAR].values)}) are text.")
        people = people.sortby(YEAR)
        weights = [np.interp(years, people[YEAR], one) for one in np.eye(people.sizes[YEAR])]
        people = combine(people, YEAR, np.transpose(weights)).drop_vars(YEAR, errors="ignore")
        people = people.rename({YEAR: BOUND})
    marked = Amount(people.drop_vars(YEAR, errors="ignore"), each=(BOUND,))
    everyone = Amount(persons, each=(BOUND,))
    people = take_in("population", population=everyone, special=marked)[1]
    _check_special(people.isel({BOUND: 0}, missing_dims="ignore").compute(), persons.compute())
    return people
