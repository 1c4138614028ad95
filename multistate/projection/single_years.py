"""A projection's inputs by single year of age, from wider groups."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.kernels.curves.graduation import (
    graduate,
    graduate_mortality,
    graduate_shares,
    split_part,
    split_signed,
)
from multistate.kernels.curves.splitting import split_groups
from multistate.kernels.matrices.stacks import Array, is_sparse
from multistate.labels.age_matching import Groups
from multistate.labels.ages import by_age, with_ages
from multistate.labels.align import as_array, as_by_origin, by_state, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    as_flows,
    as_loss_rates,
    as_per_person,
    as_per_state,
    report_unused,
)
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, ORIGIN, YEAR, listing
from multistate.labels.sexes import female_position, sex_dimension
from multistate.projection.census_rates import is_grouped, without_census
from multistate.projection.step_ages import as_fertility, step_groups, step_length
from multistate.projection.step_inputs import special_on_all_labels, warn_if_death_chances

Curve = Callable[..., Array]
NUMBERS = ("immigration", "fixed_emigrants")
OWN_AGE = "_year_of_age"


def _in_years(
    values: Array, *people: Array, curve: Curve, widths: Array, first_age: float, split: int
) -> Array:
    """The first `split` groups as single years. Later closed ones only shape the curve."""
    single = curve(values[..., : len(widths)].astype(float), *people, widths, first_age)
    rest = np.broadcast_to(values[..., split:], (*single.shape[:-1], values.shape[-1] - split))
    return np.concatenate([single[..., : widths[:split].sum()], rest], axis=-1)


def _by_year_of_age(
    data: xr.DataArray,
    name: str,
    curve: Curve,
    people: xr.DataArray | None = None,
    core: tuple[str, ...] = (),
) -> xr.DataArray:
    """Checked `data` through `curve`; with single years of `people`, up to their open group."""
    data = by_age(data, name)
    own = Groups.of(data)
    closed = own.widths[np.isfinite(own.widths)]
    widths = np.round(closed).astype(int)
    if not np.allclose(closed, widths, rtol=0, atol=1e-3):
        raise LabelError(
            f"`single_years` takes age groups of whole years, and those of `{name}` are "
            f"{listing(np.unique(closed))} wide. Merge them into whole years."
        )
    first = round(own.starts[0])
    ages, split = first + np.arange(widths.sum()), len(widths)
    inputs = [(data, [*core, AGE])]
    if people is not None:
        split = int((first + np.cumsum(widths) <= people[AGE].values[-1]).sum())
        weights = people.isel({AGE: slice(-1)}).drop_vars(AGE_WIDTH, errors="ignore")
        weights = weights.reindex({AGE: ages}, fill_value=0).rename({AGE: OWN_AGE})
        weights, data = take_in(**{"population": weights, name: data})
        inputs = [(data, [*core, AGE]), (weights, [*core, OWN_AGE])]
    starts = np.append(ages[: widths[:split].sum()], own.starts[split:])
    kernel = partial(_in_years, curve=curve, widths=widths, first_age=float(first), split=split)
    (single,) = apply_kernel(kernel, inputs, [[*core, "_new"]], {"_new": len(starts)})
    single = with_ages(single.rename(_new=AGE), starts, Groups(starts, own.end).widths)
    return single.rename(data.name)


def _mothers(people: xr.DataArray, female: Hashable | None) -> xr.DataArray:
    if (sex := sex_dimension(people)) is None:
        return people
    return people.isel({sex: female_position(people, female)}, drop=True)


def _pool(departures: object, people: xr.DataArray, *, moves: bool) -> xr.DataArray:
    """Those who leave any state, by the ages of `people`."""
    leaving = by_age(as_per_state(departures, "departures"), "departures")
    if AGE in leaving.dims:
        leaving = leaving.drop_vars(AGE_WIDTH, errors="ignore")
        leaving = leaving.reindex({AGE: people[AGE].values}, method="ffill", fill_value=0)
    people, leaving = take_in(population=people, departures=leaving)
    leaving = leaving.mean(YEAR) if YEAR in leaving.dims else leaving
    return total(leaving if moves and AGE in leaving.dims else leaving * people, ORIGIN)


def _migration(rates: xr.DataArray, people: xr.DataArray, *, moves: bool) -> xr.DataArray:
    if is_sparse(rates.data):
        warn(
            "Sparse `rates` is not graduated: each age group's rates serve all its years. For "
            "smooth ones, give `rates` by single year of age.",
            AssumptionWarning,
        )
        return rates
    if moves:
        return _by_year_of_age(as_flows(rates, "rates"), "rates", split_groups)
    return _by_year_of_age(as_per_person(rates, "rates"), "rates", graduate, people)


def _base(population: xr.DataArray, start: float | None) -> xr.DataArray:
    """The people who weight the rates: those of the year `start`, or else of the first."""
    if YEAR in population.dims:
        years = population[YEAR].values
        population = population.isel({YEAR: np.argmax(years == start) if start in years else 0})
    return population.drop_vars(YEAR, errors="ignore")


def in_single_years(
    inputs: dict[str, object],
    *,
    measure: str,
    age_at: str | None,
    youngest: xr.DataArray | str | None,
    start: float | None = None,
    female: Hashable | None = None,
) -> tuple[dict[str, object], str]:
    """The arguments of `project_population` by single year of age, and their new `measure`.

    Numbers keep their total in each group, and rates the events that they give its people.
    """
    persons = by_age(as_per_state(inputs["population"], "population"), "population")
    step = step_groups(persons, "population")
    width, given = step_length(step), dict(inputs)
    if given.get("special") is not None:
        given["special"] = special_on_all_labels(given["special"], persons, step)
    if measure == "probabilities":
        measure = without_census(given, width, age_at, youngest)
    grouped = [name for name, data in given.items() if is_grouped(data, name)]
    if not grouped and given.get("rates") is inputs.get("rates"):
        report_unused("single_years", "no input has wider age groups")
    if "population" in grouped:
        persons = _by_year_of_age(persons, "population", split_groups)
        given["population"] = by_state(persons)
    people, moves = _base(persons, start), measure == "moves"
    curves: dict[str, tuple[Curve, xr.DataArray | None]] = {
        **dict.fromkeys(NUMBERS, (split_groups, None)),
        "mortality": (graduate_mortality, people),
        "emigration": (graduate, people),
        "departures": (split_groups, None) if moves else (graduate, people),
        "special": (split_part, people),
    }
    if "mortality" in grouped:
        dying = as_loss_rates(given["mortality"])
        given["mortality"] = checked(warn_if_death_chances, dying, whole=dying.dims)
    for name in (name for name in curves if name in grouped):
        given[name] = _by_year_of_age(as_per_state(given[name], name), name, *curves[name])
    if "rates" in grouped and isinstance(rates := given["rates"], xr.DataArray):
        given["rates"] = _migration(rates, people, moves=moves)
    if "fertility" in grouped:
        births = as_fertility(given["fertility"], Groups.of(people))
        given["fertility"] = _by_year_of_age(
            births, "fertility", graduate, _mothers(people, female)
        )
    if "net_migration" in grouped:
        net = as_by_origin(as_array(given["net_migration"], "net_migration"), "net_migration")
        given["net_migration"] = _by_year_of_age(net, "net_migration", split_signed)
    if "arrivals" in grouped and given.get("departures") is not None:
        shares = as_array(given["arrivals"], "arrivals")
        shares = shares.rename({DESTINATION: ORIGIN}) if DESTINATION in shares.dims else shares
        pool = _pool(given["departures"], people, moves=moves)
        shares = as_per_state(shares, "arrivals")
        if ORIGIN in shares.dims:
            given["arrivals"] = _by_year_of_age(
                shares, "arrivals", graduate_shares, pool, (ORIGIN,)
            )
    return given, measure
