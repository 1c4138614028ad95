"""The variables of a life table, each computed only if it is asked for."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.kernels.cohorts import life_recursions as kernel
from multistate.kernels.matrices.stacks import Array, times_vector
from multistate.labels.align import require_dims, total
from multistate.labels.apply import apply_kernel, checked, gather, is_lazy, product
from multistate.labels.checks import (
    as_per_state,
    as_positive,
    choice,
    flag_unknown,
    refuse,
    report_unused,
)
from multistate.labels.intake import selecting, take_in
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN, STATE
from multistate.lifetable.birthplaces import are_cohorts, own_cohorts
from multistate.lifetable.steps import TABLE, survivorship
from multistate.lifetable.time_in_state import MEASURES, OF_MIX, Counting, for_population

UNITS = {
    "probabilities": "1",
    "death_probability": "1",
    "survivors": "persons",
    "deaths": "persons",
    "person_years": "years",
    "survivorship": "1",
    "life_expectancy": "years",
    "life_expectancy_by_residence": "years",
    "moves": "moves",
    "net_migraproduction": "moves per person",
    "population_life_expectancy": "years",
}
ORDINARY = (
    "probabilities",
    "death_probability",
    "survivors",
    "deaths",
    "person_years",
    "survivorship",
    "life_expectancy",
)
OF_RADIX = ("survivors", "deaths", "person_years", "moves")
MADE_OF = {
    **{part: [part] for part in kernel.LIVES},
    **{name: ["person_years"] for name in ("deaths", "moves", "net_migraproduction")},
    "population_life_expectancy": ["survivors", "life_expectancy"],
    **{name: ["survivors"] for name in OF_MIX},
}
ALL_UNITS = UNITS | MEASURES | OF_MIX


def _check_start(start: xr.DataArray) -> None:
    refuse(total(start, ORIGIN) == 0, None, "`start_distribution` is all 0", "Give it people.")


def as_mix(data: object, name: str) -> xr.DataArray:
    """Persons or shares along `origin`. A table's own are by `destination`, as `prevalence` is."""
    if isinstance(data, xr.DataArray) and {*data.dims} & {*MATRIX, STATE} == {DESTINATION}:
        data = data.drop_vars([ORIGIN, STATE], errors="ignore").rename({DESTINATION: STATE})
    return as_per_state(data, name)


def _as_cohort(data: object, name: str, like: xr.DataArray) -> xr.DataArray:
    cohort, first = as_mix(data, name), like.isel({AGE: 0})
    if AGE in cohort.dims:
        way = selecting(AGE, first[AGE].item())
        raise LabelError(f"`{name}` is for the first age only. Pick that from it with {way}.")
    cohort = take_in(**{"the table": first, name: cohort})[1]
    return flag_unknown(cohort.drop_vars([AGE, AGE_WIDTH], errors="ignore"), ())


def starting(
    like: xr.DataArray, radix: xr.DataArray | float, start_distribution: xr.DataArray | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """The size of each cohort, and their mix if there is one, aligned with an array by age."""
    if isinstance(radix, xr.DataArray):
        cohort = _as_cohort(radix, "radix", like)
    else:
        cohort = xr.DataArray(as_positive(radix, "radix", "number of persons"))
    if start_distribution is None:
        return cohort, None
    start = _as_cohort(start_distribution, "start_distribution", like)
    require_dims(start, "start_distribution", ORIGIN)
    return cohort, checked(_check_start, start, whole=[ORIGIN])


def chosen_variables(
    variables: Sequence[str] | None, radix: xr.DataArray | float, start: object, how: Counting
) -> list[str]:
    """The names of the variables to compute."""
    mixed = "population_life_expectancy"
    if variables is None:
        names = [*UNITS, *["time_in_state", "population_time_in_state"] * how.is_partial]
        names += ["prevalence"] * isinstance(start, str)
        return [name for name in names if start is not None or name not in (mixed, *OF_MIX)]
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        choice(name, tuple(ALL_UNITS), "variables")
    how.report_idle(names)
    of_mix = [name for name in names if name in (mixed, *OF_MIX)]
    if of_mix and start is None:
        raise MultistateError(f"{of_mix[0]!r} needs a `start_distribution`.")
    if not of_mix and start is not None:
        report_unused("start_distribution", f"`variables` lacks {mixed!r}")
    if (isinstance(radix, xr.DataArray) or radix != 1) and not {*names} & {*OF_RADIX}:
        report_unused("radix", "none of `variables` counts persons")
    return names


def _shortfall(probabilities: Array) -> Array:
    return np.asarray(np.maximum(1 - probabilities.sum(axis=-1), 0))


def _events(years: Array, rates: Array) -> Array:
    """Years by first state and residence, times rates by residence."""
    return np.asarray(years * rates[..., None, :])


def _moves(years: Array, rates: Array) -> Array:
    return _events(years, np.where(np.eye(rates.shape[-1], dtype=bool), 0.0, rates).sum(axis=-1))


def _without_state_notes(data: xr.DataArray) -> xr.DataArray:
    """`data` without extra coordinates of its states, on which the inputs need not agree."""
    coords = data.coords.variables
    notes = [k for k, coord in coords.items() if k not in MATRIX and {*coord.dims} & {*MATRIX}]
    return data.drop_vars(notes) if notes else data


def build_table(
    step: tuple[xr.DataArray, xr.DataArray],
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    *,
    cohort: xr.DataArray,
    start: xr.DataArray | None,
    names: Sequence[str],
    lives: dict[str, xr.DataArray] | None = None,
    measures: dict[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """The life table that follows from each age group's probabilities and years lived.

    `lives` holds the columns of cohorts with a memory, which do not follow from those.
    `measures` are those of `time_in_state` that `names` need.
    """
    probabilities, years = step[0], flag_unknown(step[1])

    wanted = [part for part in kernel.LIVES if any(part in MADE_OF.get(n, ()) for n in names)]
    parts = lives or {}
    if wanted and not parts:
        inputs = [(probabilities, TABLE), (years, TABLE)]
        found = apply_kernel(partial(kernel.lives, wanted=wanted), inputs, [TABLE] * len(wanted))
        parts = dict(zip(wanted, found, strict=True))

    # A `birthplace` that is the state at age 0 is no dimension of the cohorts' own columns.
    by_birthplace = are_cohorts(years, cohort, start)

    def own(values: xr.DataArray) -> xr.DataArray:
        return own_cohorts(values) if by_birthplace else values

    @cache
    def moves() -> xr.DataArray:
        if "moves" in parts:
            return own(parts["moves"])
        inputs = [(parts["person_years"], MATRIX), (_without_state_notes(rates), MATRIX)]
        return own(apply_kernel(_moves, inputs, [MATRIX])[0])

    def deaths() -> xr.DataArray:
        if "deaths" in parts:
            return own(parts["deaths"])
        inputs = [(parts["person_years"], MATRIX), (_without_state_notes(mortality), MATRIX[:1])]
        return own(apply_kernel(_events, inputs, [MATRIX])[0])

    def dying() -> xr.DataArray:
        return apply_kernel(_shortfall, [(probabilities, MATRIX)], [[ORIGIN]])[0]

    def of_population() -> xr.DataArray:
        assert start is not None
        alive = total(own(parts["survivors"]), DESTINATION)
        remaining = (alive * own(parts["life_expectancy"])).where(alive != 0, 0.0)
        persons = total(alive * start, ORIGIN)
        return total(remaining * start, ORIGIN) / persons.where(persons > 0)

    def per_survivor(by_first_state: xr.DataArray) -> xr.DataArray:
        assert start is not None
        persons = total(total(own(parts["survivors"]), DESTINATION) * start, ORIGIN)
        return total(own(by_first_state) * start, ORIGIN) / persons.where(persons > 0)

    def mean(values: xr.DataArray) -> xr.DataArray:
        dims = MATRIX if DESTINATION in values.dims else MATRIX[:1]
        summed = np.matmul if DESTINATION in values.dims else times_vector
        inputs = [(parts["survivors"], MATRIX), (values, dims)]
        return per_survivor(apply_kernel(summed, inputs, [dims])[0])

    more = measures or {}
    formulas: dict[str, Callable[[], xr.DataArray]] = {
        "probabilities": lambda: probabilities,
        "death_probability": dying,
        "survivors": lambda: product(own(parts["survivors"]), cohort),
        "deaths": lambda: product(deaths(), cohort),
        "person_years": lambda: product(own(parts["person_years"]), cohort),
        "survivorship": lambda: survivorship(probabilities, years, widths),
        "life_expectancy": lambda: own(parts["life_expectancy"]),
        "life_expectancy_by_residence": lambda: parts["life_expectancy_by_residence"],
        "moves": lambda: product(moves(), cohort),
        "net_migraproduction": lambda: total(moves(), AGE),
        "population_life_expectancy": of_population,
        **{name: partial(more.__getitem__, name) for name in MEASURES},
        **{name: partial(for_population, name, more, mean) for name in OF_MIX},
        "prevalence": lambda: per_survivor(parts["survivors"]),
    }
    like = rates if AGE in rates.dims else rates.expand_dims(AGE, axis=-1)
    results = {name: formulas[name]() for name in names}
    table = gather(results, ALL_UNITS, like)
    return table.unify_chunks() if is_lazy(*results.values()) else table
