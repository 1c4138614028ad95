"""Wider or narrower age groups, larger regions, and whole years."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from multistate.ages.calendar_years import annual_sums
from multistate.errors import LabelError, MultistateError
from multistate.kernels.curves.splitting import split_groups
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import age_widths, by_age, combine, combine_ages, with_ages
from multistate.labels.align import (
    as_by_origin,
    as_matrix,
    by_state,
    nearest_hint,
    on_diagonal,
    require_dims,
    stayers,
)
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import (
    as_non_negative,
    as_per_person,
    as_per_state,
    flag_unknown,
    report_unused,
)
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import (
    AGE,
    DESTINATION,
    MATRIX,
    ORIGIN,
    STATE,
    YEAR,
    label,
    listing,
    show,
)
from multistate.labels.units import warn_if_named_as_counts, warn_if_named_as_rates
from multistate.wording import either


def _merge_ages(counts: xr.DataArray, ages: Sequence[float]) -> xr.DataArray:
    require_dims(counts, "the table", AGE)
    counts = by_age(counts, "the table")
    old, new = counts[AGE].values, np.unique(ages)
    if new.dtype.kind in "iuf":
        new = Groups(new, np.inf).snapped(old.astype(float)).starts
    if not len(new) or new[0] != old[0] or not np.isin(new, old).all():
        raise LabelError(
            f"`ages` ({listing(np.unique(ages))}) must be some of the table's lower bounds "
            f"({listing(old)}), the first among them. For other bounds, "
            + either("use `split_ages` first.", "add --split-ages.")
        )
    member = np.equal.outer(np.arange(len(new)), np.searchsorted(new, old, side="right") - 1)
    widths = np.diff(np.append(new, old[-1] + age_widths(counts)[-1]))
    return combine_ages(counts, member.astype(float), new, widths)


def _merge_states(counts: xr.DataArray, states: Mapping[Hashable, Hashable]) -> xr.DataArray:
    if not isinstance(states, Mapping) or not all(isinstance(s, Hashable) for s in states.values()):
        raise LabelError("`states` maps each old label to its new one, as in {'NSW': 'East'}.")
    dims = [dim for dim in (*MATRIX, STATE) if dim in counts.dims]
    require_dims(counts, "the table", *(dims or [STATE]))
    for dim in dims:
        old = counts[dim].values.tolist()
        if unknown := [state for state in states if state not in old]:
            raise LabelError(
                f"`states` names {show(unknown[0])}{nearest_hint(unknown[0], old)}, which is not "
                "in the table. It maps the table's labels to new ones."
            )
        groups = [states.get(state, state) for state in old]
        new = list(dict.fromkeys(groups))
        member = np.array([[group == name for group in groups] for name in new], dtype=float)
        counts = combine(counts, dim, member).assign_coords({dim: new})
    return counts


def _merged(
    counts: xr.DataArray,
    ages: Sequence[float] | None,
    states: Mapping[Hashable, Hashable] | None,
    over: Sequence[Hashable] | str,
) -> xr.DataArray:
    dims = [over] if isinstance(over, str) else list(over)
    require_dims(counts, "the table", *dims)
    counts = counts.sum(dims, skipna=False) if dims else counts
    if ages is not None:
        counts = _merge_ages(counts, ages)
    if states is None:
        return counts
    if not set(MATRIX) <= set(counts.dims):
        return _merge_states(counts, states)
    counts = as_matrix(counts, "the table")
    merged = _merge_states(counts, states)
    # Moves inside a new region must not pass for the stayers of a table that has none.
    return merged.where((stayers(counts) > 0).any(ORIGIN) | ~on_diagonal(merged), 0.0)


def regroup_counts(
    counts: xr.DataArray,
    *,
    ages: Sequence[float] | None = None,
    states: Mapping[Hashable, Hashable] | None = None,
    over: Sequence[Hashable] | str = (),
    annual: bool = False,
) -> xr.DataArray:
    """Add counts into wider age groups, larger regions or whole years.

    Parameters
    ----------
    counts
        Moves, transitions or stocks. An empty diagonal stays empty: moves inside a new region
        are no longer migration.
    ages
        The lower bounds of the new groups, each one of the old.
    states
        Old labels to new. A state that is not named keeps its label.
    over
        Dimensions to pool whole, such as "sex".
    annual
        Add quarters, months or days, labelled by their start as in 1990.25, into calendar years.
        A year that lacks one is NaN, with a warning. This is for events: stocks and transitions
        do not add over time.

    Returns
    -------
    xarray.DataArray
        The sums, on the new groups.

    Examples
    --------
    >>> people = xr.DataArray([1, 2, 3, 4], {"age": [0, 5, 10, 15]})
    >>> ms.regroup_counts(people, ages=[0, 10]).values
    array([3., 7.])
    >>> moves = xr.DataArray([1, 2, 3, 4], {"year": [1990, 1990.25, 1990.5, 1990.75]})
    >>> ms.regroup_counts(moves, annual=True).values
    array([10.])
    """
    way = either("Average rates with `regroup_rates`.", "For rates, use --from rates.")
    table = checked(partial(warn_if_named_as_rates, way=way), as_non_negative(counts, "counts"))
    if annual and YEAR in ([over] if isinstance(over, str) else over):
        report_unused("annual", "`over` pools all the years")
        annual = False
    merged = flag_unknown(_merged(table, ages, states, over))
    return label(
        annual_sums(merged) if annual else merged,
        str(counts.name or "count"),
        counts,
        **counts.attrs,
    )


def regroup_rates(
    rates: xr.DataArray,
    population: xr.DataArray,
    *,
    ages: Sequence[float] | None = None,
    states: Mapping[Hashable, Hashable] | None = None,
    over: Sequence[Hashable] | str = (),
) -> xr.DataArray:
    """Average rates or probabilities into wider groups, weighting by `population`.

    Parameters
    ----------
    rates
        Rates or probabilities, by `origin` and `destination` or by `state`.
    population
        The exposure for rates, and the starting population for probabilities.
    ages
        The lower bounds of the new groups, each one of the old.
    states
        Old labels to new. A state that is not named keeps its label.
    over
        Dimensions to pool whole, such as "sex".

    Returns
    -------
    xarray.DataArray
        The weighted means. A group with no people is NaN.

    Examples
    --------
    >>> rates = xr.DataArray([0.01, 0.05], {"age": [0, 5]})
    >>> people = xr.DataArray([300, 100], {"age": [0, 5]})
    >>> ms.regroup_rates(rates, people, ages=[0]).values
    array([0.02])
    """
    values = checked(warn_if_named_as_counts, as_per_person(rates, "rates"))
    values = (
        as_matrix(values, "rates") if DESTINATION in values.dims else as_by_origin(values, "rates")
    )
    weights = as_per_state(population, "population")
    values, weights = take_in("rates", rates=values, population=Amount(weights))
    over = [over] if isinstance(over, str) else list(over)
    require_dims(rates, "rates", *over, *([AGE] * (ages is not None)))
    require_dims(by_state(weights), "population", *(STATE if d == ORIGIN else d for d in over))
    require_dims(weights, "population", *([AGE] * (ages is not None)))
    over = [ORIGIN if dim == STATE else dim for dim in over]
    merge = partial(_merged, ages=ages, states=states, over=over)
    persons = merge(weights)
    mean = merge(values * weights) / persons.where(persons != 0)
    mean = flag_unknown(mean if ORIGIN in rates.dims else by_state(mean))
    return label(mean, str(rates.name or "rates"), rates, **rates.attrs)


def _split(counts: Array, widths: Array, first_age: float) -> Array:
    closed = np.isfinite(widths)
    single = split_groups(counts[..., closed], widths[closed].astype(int), first_age)
    return np.concatenate([single, counts[..., ~closed]], axis=-1)


def split_ages(counts: xr.DataArray) -> xr.DataArray:
    """Counts by single year of age: smooth, non-negative, and with each group's total kept.

    An open last group stays as it is. For rates, split the events and the exposure, then divide.
    Where counts fall steeply, as in infancy and old age, their logarithm is smoothed. A steep fall
    from birth that then eases is taken to be deaths, most of which are in the first year. A group
    of 0 or NaN stays so, and every year of a positive group is positive.

    Parameters
    ----------
    counts
        Persons or events by `age`, in groups whose widths are whole years.

    Returns
    -------
    xarray.DataArray
        The counts by single year of `age`.

    Examples
    --------
    >>> ms.split_ages(xr.DataArray([3, 7, 9], {"age": [0, 2, 4]})).values.round(3)
    array([1., 2., 3., 4., 9.])
    """
    way = "For rates, split the events and the exposure, then divide."
    table = checked(partial(warn_if_named_as_rates, way=way), as_non_negative(counts, "counts"))
    require_dims(table, "counts", AGE)
    table = by_age(table, "counts")
    widths = age_widths(table)
    closed = widths[np.isfinite(widths)]
    if not len(closed) or (closed != np.round(closed)).any():
        raise MultistateError("Splitting takes closed age groups whose widths are whole years.")
    new_widths = np.append(np.ones(int(closed.sum())), widths[len(closed) :])
    ages = table[AGE].values[0] + np.arange(len(new_widths))
    (single,) = apply_kernel(
        partial(_split, widths=widths, first_age=float(ages[0])),
        [(table, [AGE])],
        [["_new"]],
        {"_new": len(ages)},
    )
    single = flag_unknown(with_ages(single.rename({"_new": AGE}), ages, new_widths), [AGE])
    return label(single, str(counts.name or "count"), counts, **counts.attrs)
