"""A projection's errors against the population that was later observed."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from multistate.errors import LabelError, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, combine_ages
from multistate.labels.align import align, nearest_hint, total
from multistate.labels.apply import checked, is_lazy
from multistate.labels.checks import as_level, flag_unknown, report_unused
from multistate.labels.intake import ALTERNATIVES, scalar_labels, selecting
from multistate.labels.names import AGE, DRAW, SEX, STATE, YEAR, cells, listing, show
from multistate.labels.sexes import sex_dimension, with_one_sex_dimension
from multistate.projection.cut_ages import checked_for_cut
from multistate.projection.indicators import persons_of

NAMES = ("population", "observed")
USUAL_LEVEL = 0.95
Pair = tuple[xr.DataArray, xr.DataArray]


def _on_common_years(projected: xr.DataArray, seen: xr.DataArray) -> Pair:
    pair = [x.expand_dims(YEAR) if YEAR in scalar_labels(x) else x for x in (projected, seen)]
    dated = [YEAR in x.dims for x in pair]
    if not all(dated):
        if any(x.sizes.get(YEAR, 1) > 1 for x in pair):
            name, last = NAMES[dated.index(True)], pair[dated.index(True)][YEAR].values[-1]
            raise LabelError(
                f"`{NAMES[dated.index(False)]}` does not say which year it is for. Label it, or "
                f"pick that year from `{name}`, as with {selecting(YEAR, last)}."
            )
        return projected, seen
    ours, theirs = (x[YEAR].values for x in pair)
    first, second = np.nonzero(np.abs(ours[:, None] - theirs) <= 10 * AGE_ROUNDING)
    if not first.size:
        raise LabelError(
            f"`observed` ({listing(theirs, 4)}) has none of the projected years "
            f"({listing(ours, 4)}). Project to a year that was observed."
        )
    seen = pair[1].isel({YEAR: second}).assign_coords({YEAR: ours[first]})
    return pair[0].isel({YEAR: first}), seen


def _in_detail_of(data: xr.DataArray, other: xr.DataArray, names: tuple[str, str]) -> xr.DataArray:
    """`data` for the people of `other`: those of its scalar labels, or else all."""
    labels = scalar_labels(other)
    for dim, value in scalar_labels(data).items():
        if dim in (STATE, SEX, AGE) and dim not in other.dims and labels.get(dim) != value:
            theirs = f"for {show(labels[dim])}" if dim in labels else "does not say that it is"
            warn(
                f"`{names[0]}` is for {dim} {show(value)} alone, and `{names[1]}` {theirs}. Give "
                "both for the same people."
            )
    for dim in [dim for dim in data.dims if dim not in other.dims]:
        if dim in labels:
            if labels[dim] not in (known := data[dim].values):
                raise LabelError(
                    f"`{names[1]}` is for {dim} {show(labels[dim])}"
                    f"{nearest_hint(labels[dim], known)}, and `{names[0]}` has only "
                    f"{listing(known)}. Select the one that goes with it."
                )
            data = data.sel({dim: labels[dim]})
        elif dim in (STATE, AGE, sex_dimension(data)):
            data = total(data, dim)
        elif dim not in ALTERNATIVES and data.sizes[dim] > 1:
            warn(
                f"`{names[0]}` is by {dim} and `{names[1]}` is not, so it is summed over "
                f"{listing(data[dim].values, 3)}. Alternatives belong along `scenario`."
            )
            data = total(data, dim)
    return data


def _on_common_ages(projected: xr.DataArray, seen: xr.DataArray) -> Pair:
    """Both added up to the finest groups that they share."""
    ours = Groups.of(projected)
    theirs = Groups.of(seen).snapped(ours.starts)
    bounds = np.intersect1d(np.append(ours.starts, ours.end), np.append(theirs.starts, theirs.end))
    if len(bounds) < 2:
        raise LabelError(
            f"The ages of `observed` ({listing(seen[AGE].values, 4)}) and of `population` "
            f"({listing(projected[AGE].values, 4)}) have no group in common. Regroup one of them."
        )
    common = Groups(bounds[:-1], float(bounds[-1]))
    if bounds[0] > min(ours.starts[0], theirs.starts[0]) or common.end < max(ours.end, theirs.end):
        warn(
            f"Only the ages from {common.name(0)} to {common.name(-1)} are in both `population` "
            "and `observed`, so the totals leave out the others. Give both for the same ages."
        )
    first, second = (
        combine_ages(
            data,
            1.0 * ((bounds[:-1, None] <= own.starts) & (own.starts < bounds[1:, None])),
            common.starts,
            common.widths,
        )
        for data, own in ((projected, ours), (seen, theirs))
    )
    return first, second


def _matched(population: object, observed: object) -> Pair:
    """The two with the same cells, but for the projection's alternatives."""
    given = {
        name: persons_of(x, name) for name, x in zip(NAMES, (population, observed), strict=True)
    }
    projected, seen = _on_common_years(*with_one_sex_dimension(given).values())
    if DRAW in seen.dims:
        raise LabelError("`observed` is by `draw`. Give the projection first, then what was seen.")
    projected, seen = (
        _in_detail_of(projected, seen, NAMES),
        _in_detail_of(seen, projected, NAMES[::-1]),
    )
    if AGE in seen.dims:
        seen = checked_for_cut(seen, projected, "observed")
        projected = checked_for_cut(projected, seen, "population")
        projected, seen = _on_common_ages(projected, seen)
    if STATE in seen.indexes and STATE in projected.indexes:
        known = projected.indexes[STATE].isin(seen.indexes[STATE])
        if known.sum() == seen.sizes[STATE] and not known.all():
            warn(
                f"`observed` lacks the states {listing(projected[STATE].values[~known])}, so the "
                "totals leave them out. Give both for the same states."
            )
            projected = projected.isel({STATE: known})
    projected, seen = align(population=projected, observed=seen)
    return projected, seen


def _warn_of_units(error: xr.DataArray) -> None:
    if (far := (error > 400) | (error < -80)).any():
        warn(
            f"The projected total is several times the observed one, or a fraction of it (per cent "
            f"error: {cells(far, error)}). Check that both count the same people, and that neither "
            "is in thousands."
        )


def _percent(part: xr.DataArray, whole: xr.DataArray) -> xr.DataArray:
    return 100 * part / whole.where(whole != 0)


def _summary(
    error: xr.DataArray, seen: xr.DataArray, dims: list[Hashable]
) -> dict[str, xr.DataArray]:
    """Over the cells along `dims`."""
    net, size = total(error, *dims), total(seen, *dims)
    each = abs(_percent(error, seen)).where(seen != 0, 0.0)
    counted = total(seen != 0, *dims)
    return {
        "error": net,
        "percent_error": _percent(net, size),
        "mape": total(each, *dims) / counted.where(counted > 0),
        "wape": _percent(total(abs(error), *dims), size),
    }


def _covered(draws: xr.DataArray, seen: xr.DataArray, level: float) -> xr.DataArray:
    """1 where the central interval holds what was seen, 0 where not, NaN if either is unknown."""
    draws = draws.chunk({DRAW: -1}) if is_lazy(draws) else draws
    ends = draws.quantile([(1 - level) / 2, (1 + level) / 2], DRAW, skipna=False)
    low, high = (ends.isel(quantile=k, drop=True) for k in (0, 1))
    slack = 1e-9 * seen  # In the base year every draw is what was seen, but for round-off.
    return ((low - slack <= seen) & (seen <= high + slack)).where((low + seen).notnull())


def projection_errors(
    population: xr.DataArray | xr.Dataset,
    observed: xr.DataArray | xr.Dataset,
    *,
    level: float = USUAL_LEVEL,
) -> xr.Dataset:
    """How far a projection is from the population that was observed.

    The two are compared in the years that both have, in the finest age groups that both add up
    to. If one lacks `state`, `age` or `sex`, the other is summed over it.

    Parameters
    ----------
    population
        A result of `project_population`, or projected persons. Each `scenario` is judged apart.
        With a `draw` dimension, the errors are those of the mean of the draws.
    observed
        Persons by `year`, and by any of `state`, `age` and `sex`.
    level
        The probability of the draws' central interval, for `coverage`.

    Returns
    -------
    xarray.Dataset
        For each cell: `projected`, `observed`, `error` (projected less observed) and
        `percent_error` (NaN where no one was observed). For each year: `total_error` and
        `total_percent_error`; `mape`, the mean absolute per cent error of the cells with people;
        and `wape`, the absolute errors as a per cent of the population. The same four for each
        state and each age, as in `percent_error_by_state` and `wape_by_age`. With draws:
        `coverage`, the share of cells whose interval holds what was observed; and
        `covered_by_state` and `total_covered`, 1 if that of the total does.

    Examples
    --------
    >>> projected = xr.DataArray([110, 285], {"state": ["town", "country"]})
    >>> observed = xr.DataArray([100, 300], {"state": ["town", "country"]})
    >>> errors = ms.projection_errors(projected, observed)
    >>> errors.percent_error.values, float(errors.mape), float(errors.wape)
    (array([10., -5.]), 7.5, 6.25)
    """
    level = as_level(level)
    draws, seen = _matched(population, observed)
    projected = draws.mean(DRAW, skipna=False) if DRAW in draws.dims else draws
    dims: list[Hashable] = [dim for dim in (STATE, AGE, sex_dimension(seen)) if dim in seen.dims]
    error = flag_unknown(projected - seen, dims)
    overall = _summary(error, seen, dims)
    figures = {
        "projected": projected,
        "observed": seen,
        "error": error,
        "percent_error": _percent(error, seen),
        "total_error": overall.pop("error"),
        "total_percent_error": checked(_warn_of_units, overall.pop("percent_error")),
        **overall,
    }
    others = {dim: [d for d in dims if d != dim] for dim in (STATE, AGE) if dim in dims}
    for dim, rest in others.items():
        figures |= {f"{name}_by_{dim}": x for name, x in _summary(error, seen, rest).items()}
    if DRAW in draws.dims:
        figures["coverage"] = _covered(draws, seen, level).mean(dims, skipna=False)
        sums = {"total_covered": dims} | (
            {"covered_by_state": others[STATE]} if STATE in dims else {}
        )
        for name, rest in sums.items():
            figures[name] = _covered(total(draws, *rest), total(seen, *rest), level)
    elif level != USUAL_LEVEL:
        report_unused("level", "`population` has no `draw` dimension")
    for name, value in figures.items():
        units = "1" if "cover" in name else "%" if "percent" in name or "ape" in name else "persons"
        value = value.transpose(*(dim for dim in error.dims if dim in value.dims))
        figures[name] = value.drop_attrs(deep=False).assign_attrs(units=units)
    return xr.Dataset(figures)
