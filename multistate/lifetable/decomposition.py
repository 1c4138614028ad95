"""Why two life tables differ."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr

from multistate.errors import ConvergenceWarning, LabelError, warn
from multistate.kernels.cohorts import contributions as kernel
from multistate.labels.age_matching import on_groups_of
from multistate.labels.ages import with_ages
from multistate.labels.align import as_array, nearest_hint, total
from multistate.labels.apply import apply_kernel, checked, gather
from multistate.labels.checks import choice, flag_unknown
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, STATE, cells, listing, show
from multistate.lifetable.causes import CAUSE
from multistate.lifetable.expectancy_inputs import (
    CORES,
    Start,
    checked_table,
    expectancy_in_words,
    expectancy_of,
    step_method,
)
from multistate.lifetable.sensitivity import clock_slopes
from multistate.wording import either

SCHEMES = ("continuous", "symmetric", "arriaga")
EXAMPLE = either("`compare={'year': (1990, 2020)}`", "--compare year=1990,2020")


def _pair(compare: object, *, ordinary: bool) -> tuple[Hashable, list[Any]]:
    """The dimension along which the tables differ, and their two labels."""
    items = list(compare.items()) if isinstance(compare, Mapping) else []
    if len(items) != 1 or not isinstance(items[0][1], list | tuple) or len(items[0][1]) != 2:
        raise LabelError(f"`compare` must name one dimension and two labels, as in {EXAMPLE}.")
    dim, labels = items[0]
    if labels[0] == labels[1]:
        raise LabelError(f"`compare` names {show(labels[0])} twice. Give two, as in {EXAMPLE}.")
    if dim in (AGE, CAUSE, *MATRIX) or (dim == STATE and not ordinary):
        raise LabelError(
            f"`compare` cannot be along {dim!r}, which lies within one table. To compare two "
            "starting states, give `start_distribution` as two mixes along `scenario`."
        )
    return dim, list(labels)


def _both(given: dict[str, Any], dim: Hashable, labels: list[Any]) -> dict[str, Any]:
    """The inputs for the two tables only. One that lacks the dimension serves both."""
    arrays = {name: x for name, x in given.items() if isinstance(x, xr.DataArray)}
    along = {name: as_array(x, name) for name, x in arrays.items() if dim in x.dims}
    if arrays and not along:
        dims = list(dict.fromkeys(d for x in arrays.values() for d in x.dims))
        way = either(f" Join two tables with `xr.concat` along {dim!r}.", "")
        raise LabelError(
            f"`compare` is along {dim!r}{nearest_hint(dim, dims)}, but the inputs have only "
            f"{listing(dims)}.{way}"
        )
    for name, data in along.items():
        known = data[dim].values.tolist()
        if absent := [label for label in labels if label not in known]:
            raise LabelError(
                f"`{name}` has no {dim} {show(absent[0])}{nearest_hint(absent[0], known)}. Choose "
                f"`compare` from {listing(known)}."
            )
        along[name] = data.isel({dim: [known.index(label) for label in labels]})
    return given | along


def _warn_of_gap(_: xr.DataArray, gap: xr.DataArray) -> None:
    if (wide := abs(gap) > 1e-8).any():
        warn(
            f"The parts miss the difference by some years ({cells(wide, gap)}), as the tables' "
            "rates are thousands of times apart. Check that both are in the same units.",
            ConvergenceWarning,
        )


def _by_cause(
    whole: xr.DataArray, slope: xr.DataArray, first: xr.DataArray, second: xr.DataArray
) -> xr.DataArray:
    """Each cause's change times the `slope`, and a share of the little that other a(x) add."""
    change = second - first
    weights = abs(change).where(total(abs(change), CAUSE) > 0, first + second)
    shares = weights / total(weights, CAUSE).where(lambda x: x != 0, 1.0)
    return slope * change + (whole - slope * total(change, CAUSE)) * shares


def decompose_difference(
    rates: xr.DataArray | None = None,
    mortality: xr.DataArray | float | None = None,
    *,
    compare: Mapping[Hashable, Sequence[Hashable]],
    state: Hashable | Sequence[Hashable] | None = None,
    start_state: Hashable = None,
    start_distribution: xr.DataArray | None = None,
    from_age: float | None = None,
    to_age: float | None = None,
    scheme: str = "continuous",
    probabilities: xr.DataArray | None = None,
    interval: float | str | None = None,
    method: str = "exponential",
    separation: xr.DataArray | float | str | None = None,
    infant_separation: xr.DataArray | float | None = None,
    mortality_measure: str = "rates",
) -> xr.Dataset:
    """The difference in an expectancy between two tables, by age, move, mortality and start.

    Parameters
    ----------
    rates, mortality, method, separation, infant_separation, mortality_measure
        As in `life_table`, for both tables. An input that lacks their dimension serves both.
        Death rates by `cause` are added up, and each cause gets its part.
    compare
        The dimension that holds the two tables, and their labels: `{"year": (1990, 2020)}`. The
        difference is the second less the first.
    state, start_state, start_distribution, from_age, to_age, probabilities, interval
        Which expectancy, and tables of probabilities: as in `expectancy_sensitivity`.
    scheme
        "continuous" changes all rates together, along a straight line (Horiuchi's method).
        "arriaga" changes one age at a time, with the first table's survivors and the second's
        expectancies. "symmetric" is the mean of that in both directions.

    Returns
    -------
    xarray.Dataset
        In years: `first` and `second`, the expectancies, and their `difference`. That is the sum
        of `from_moves` by `age`, `origin` and `destination`, `from_mortality` by `age`, `origin`
        and any `cause`, and `from_start`. `by_age` adds up the first two. An ordinary table has
        no moves and no start. A difference in a(x) counts as one in mortality.

    Examples
    --------
    >>> mortality = xr.DataArray(
    ...     [[0.004, 0.06], [0.002, 0.05]], {"year": [1990, 2020], "age": [0, 60]}
    ... )
    >>> parts = ms.decompose_difference(None, mortality, compare={"year": (1990, 2020)})
    >>> parts.by_age.values.round(1), round(float(parts.difference), 1)
    (array([5. , 2.8]), 7.8)
    """
    choice(scheme, SCHEMES, "scheme")
    method = step_method(method, probabilities)
    dim, labels = _pair(compare, ordinary=rates is None and probabilities is None)
    inputs = {"rates": rates, "mortality": mortality, "probabilities": probabilities}
    timing = {"separation": separation, "infant_separation": infant_separation}
    given = _both(inputs | timing | {"start_distribution": start_distribution}, dim, labels)
    start = Start(start_state, given.pop("start_distribution"))
    table = checked_table(
        **given, interval=interval, method=method, mortality_measure=mortality_measure
    )
    steps, parts, ages = expectancy_of(table, method, state, start, from_age, to_age)

    def ends(data: xr.DataArray) -> list[xr.DataArray]:
        if dim not in data.dims:
            return [data.drop_vars([dim], errors="ignore")] * 2
        return [data.sel({dim: label}, drop=True) for label in labels]

    def counted(data: xr.DataArray) -> xr.DataArray:
        return with_ages(data.isel({AGE: ages}), table.groups.starts[ages], steps.widths)

    first, second = zip(*map(ends, parts), strict=True)
    *slopes, before, after, gap = apply_kernel(
        partial(kernel.mean_slopes, steps=steps, scheme=scheme),
        list(zip((*first, *second), CORES * 2, strict=True)),
        [*CORES, [], [], []],
    )
    moves, deaths, clock, mix = (x * (b - a) for x, a, b in zip(slopes, first, second, strict=True))
    deaths = deaths + clock
    results = {
        "first": before,
        "second": after,
        "difference": flag_unknown(checked(_warn_of_gap, after - before, gap)),
        "by_age": total(total(moves, DESTINATION) + deaths, ORIGIN),
    }
    if table.causes is not None:
        slope = slopes[1]
        if table.own_mortality is not None:
            own = clock_slopes(table, method, given["separation"], given["infant_separation"])[1]
            one, other = ends(counted(on_groups_of(own, table.deaths)))
            slope = slope + slopes[2] * (one + other) / 2
        deaths = _by_cause(deaths, slope, *ends(counted(table.causes)))
    results["from_mortality"] = table.labelled(deaths)
    if not table.ordinary:
        results |= {"from_moves": moves, "from_start": total(mix, ORIGIN)}
    return gather(results, dict.fromkeys(results, "years"), moves).assign_attrs(
        measure=expectancy_in_words(table, ages, state, start),
        compared=[str(label) for label in labels],
    )
