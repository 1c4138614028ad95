"""Draws around a projection's central paths, with the errors that a history suggests."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.curves.forecast_errors import Prior, draw_errors
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import align_except, by_state, require_dims, total
from multistate.labels.checks import as_count, choice, refuse, report_unused
from multistate.labels.intake import scalar_labels
from multistate.labels.names import DRAW, ORIGIN, SEX, STATE, YEAR, cells, listing, other_dims
from multistate.projection.path_anchors import (
    ERROR,
    KINDS,
    NET,
    as_path,
    read_errors,
    read_paths,
)

SHORTEST = 6
# In logarithms. The spreads are about those of national series in peacetime, and of regions' moves.
PRIORS = {
    "total_fertility": Prior(spread=0.025, ceiling=np.log(2.2), drift=0.008),
    "life_expectancy": Prior(spread=0.003, ceiling=np.log(1.2), drift=0.003),
    "mobility": Prior(spread=0.08, ceiling=np.log(4)),
}


def _prior(kind: str, values: Array) -> Prior:
    """Net migration has no usual size but that of its own history, `values` (year, series)."""
    if kind != NET:
        return PRIORS[kind]
    return Prior(np.sqrt((np.diff(values, axis=0) ** 2).mean(axis=0)), 4 * abs(values).max(axis=0))


def _with_own_labels(data: xr.DataArray) -> xr.DataArray:
    """One state or sex as a dimension, so that in a Dataset it labels no other variable."""
    return data.expand_dims([dim for dim in (ORIGIN, SEX) if dim in scalar_labels(data)])


def _as_history(given: object, kind: str) -> xr.DataArray:
    name = f"history['{kind}']"
    # Any index of mobility will do, so it has no usual range.
    past = as_path(given, NET if kind == "mobility" else kind, name).compute()
    require_dims(past, name, YEAR)
    if extra := other_dims(past, YEAR, ORIGIN, SEX):
        raise LabelError(f"`{name}` is by {listing(extra)}. Select the series that was observed.")
    return _with_own_labels(past)


def _before(past: xr.DataArray, kind: str, start: int) -> xr.DataArray:
    """The history before `start`, once it is seen to be whole and long enough."""
    name, years = past.name, past[YEAR].values
    if (later := years[years >= start]).size:
        warn(f"The years {listing(later, 4)} of `{name}` are not used, as `start` is {start}.")
    past = past.isel({YEAR: years < start})
    # A Dataset pads a shorter series with NaN.
    known = np.flatnonzero(past.notnull().any(other_dims(past, YEAR)).values)
    past = past.isel({YEAR: slice(known[0], known[-1] + 1) if known.size else slice(0)})
    years = past[YEAR].values
    if len(years) < SHORTEST or (np.diff(years) != 1).any() or years[0] % 1:
        raise MultistateError(
            f"`{name}` needs at least {SHORTEST} consecutive years before {start}, and has "
            f"{listing(years) or 'none'}. Give a yearly series, or leave this path without draws."
        )
    remedy = "Fill them in, or select the years that all series have."
    refuse(past.isnull(), None, f"`{name}` has unknown values", remedy)
    if kind != NET:
        refuse(past <= 0, past, f"`{name}` must be positive", "Merge small states.")
    if (flat := past.max(YEAR) == past.min(YEAR)).any():
        warn(f"`{name}` never changes ({cells(flat)}), so it tells nothing of the errors.")
    return past


def _in_same_detail(path: xr.DataArray, past: xr.DataArray) -> xr.DataArray:
    """A history of amounts, added up to what its path counts."""
    for dim in (ORIGIN, SEX):
        if dim in path.dims and dim not in past.dims:
            word = STATE if dim == ORIGIN else dim
            raise LabelError(
                f"`{path.name}` is by {word} and `{past.name}` is not. Give both by {word}, or "
                "add the path up."
            )
        if dim in past.dims and dim not in path.coords:
            past = total(past, dim)
    return past


def _warn_of_units(central: xr.DataArray, past: xr.DataArray, name: Hashable) -> None:
    ours, theirs = float(abs(central).max()), float(abs(past).max())
    if min(ours, theirs) > 0 and not 1 / 100 < ours / theirs < 100:
        warn(
            f"`{name}` reaches {ours:g} and `{past.name}` {theirs:g}. Give both in persons a year."
        )


def _errors(
    past: xr.DataArray, kind: str, years: Array, draws: int, random: np.random.Generator
) -> xr.DataArray:
    """Errors by draw, year and the history's labels: in persons, or else in logarithms."""
    dims = [dim for dim in (ORIGIN, SEX) if dim in past.dims]
    # Sorted, so that a seed gives the same draws however the labels are ordered.
    past = past.sortby([dim for dim in dims if dim in past.indexes] or YEAR).transpose(YEAR, *dims)
    values, shape = past.values.reshape(past.sizes[YEAR], -1), past.shape[1:]
    kinds = np.zeros((values.shape[1],) * 2, dtype=int)
    for label in np.indices(shape).reshape(len(shape), values.shape[1]):
        kinds = 2 * kinds + (label[:, None] != label)
    errors = draw_errors(
        values if kind == NET else np.log(values),
        kinds,
        int(years[-1] - past[YEAR].values[-1]),
        draws,
        random,
        _prior(kind, values),
    )
    coords = {DRAW: np.arange(draws), YEAR: years} | {
        dim: past[dim].values for dim in dims if dim in past.indexes
    }
    errors = errors[:, -len(years) :].reshape(draws, len(years), *shape)
    return xr.DataArray(errors, coords, (DRAW, YEAR, *dims))


def _errors_around(
    path: xr.DataArray,
    past: xr.DataArray,
    kind: str,
    years: Array,
    draws: int,
    random: np.random.Generator,
) -> xr.DataArray:
    """The errors of `path`, once its history is seen to suit it."""
    name = str(path.name)
    if DRAW in path.dims:
        raise LabelError(f"`{name}` has draws already. Give its central path, or no history.")
    for dim in {ORIGIN, SEX} & {*path.indexes} & {*past.indexes}:
        if not path.indexes[dim].isin(past.indexes[dim]).all():
            align_except({name: path, str(past.name): past}, YEAR)  # Says how the labels differ.
    if kind == NET:
        past = _in_same_detail(path, past)
        _warn_of_units(path, past, name)
    return _errors(past, kind, years, draws, random)


def _span(
    paths: list[xr.DataArray], pasts: list[xr.DataArray], start: int | None, end: int | None
) -> Array:
    """The calendar years of the draws."""
    after = max(int(past[YEAR].values[-1]) for past in pasts) + 1
    first = after if start is None else as_count(start, "start")
    anchors = [int(np.ceil(path[YEAR].values[-1])) for path in paths if YEAR in path.dims]
    last = max(anchors, default=0) if end is None else as_count(end, "end")
    if last < first:
        raise MultistateError(
            f"The draws start in {first}, and need a later `end`: give the projection's last year."
        )
    return np.arange(first, last + 1)


def draw_paths(
    paths: Mapping[Any, Any],
    history: Mapping[Any, Any],
    draws: int,
    *,
    seed: int | np.random.Generator | None,
    start: int | None = None,
    end: int | None = None,
) -> xr.Dataset:
    """Draw paths around a projection's assumptions, to give it intervals.

    Errors are correlated over time and between states and sexes, as in the history. Those of
    fertility and life expectancy add up from year to year; those of migration fade. Different
    kinds of path are independent. See the guide "Assumptions and intervals".

    Parameters
    ----------
    paths
        The central paths, as for `project_population`; they are the draws' medians.
    history
        Observed values under the same names, for six or more consecutive years, by `year` and
        perhaps `state` and `sex`. For "mobility" any index will do, such as moves per person.
        A path without a history gets no draws.
    draws, seed
        How many sets of paths to draw, and their seed.
    start, end
        The projection's first and last years. By default, the year after the history and the last
        anchor.

    Returns
    -------
    xarray.Dataset
        To pass as `paths` to `project_population`: the central paths as given, and errors by `draw`
        and `year`, as `total_fertility_error` and so on. Those of net migration are persons to add;
        the others are logarithms of factors.

    Examples
    --------
    >>> seen = dict(zip(range(2016, 2024), [1.79, 1.74, 1.74, 1.67, 1.59, 1.70, 1.63, 1.50]))
    >>> drawn = ms.draw_paths(
    ...     {"total_fertility": {2030: 1.6}}, {"total_fertility": seen}, 500, seed=1, end=2040
    ... )
    >>> dict(drawn.total_fertility_error.sizes)
    {'draw': 500, 'year': 17}
    """
    central = {kind: _with_own_labels(path) for kind, path in read_paths(paths).items()}
    count = as_count(draws, "draws")
    if read_errors(paths):
        raise LabelError("`paths` has draws already. Give the central paths and all histories.")
    if not isinstance(history, Mapping):
        raise MultistateError(
            "`history` must map the names of paths to their past, as {'total_fertility': series} "
            f"does, and not be a {type(history).__name__}."
        )
    pasts = {}
    for kind, given in history.items():
        choice(kind, tuple(KINDS), "history")
        if kind in central:
            pasts[kind] = _as_history(given, kind)
        else:
            report_unused(f"history['{kind}']", "`paths` has no such path")
    if not pasts:
        raise MultistateError(f"`history` has none of the paths ({listing(central)}). Give one.")
    years = _span(list(central.values()), list(pasts.values()), start, end)
    # Each kind has its own stream, so that adding a path leaves the others' draws as they were.
    streams = dict(zip(KINDS, np.random.default_rng(seed).spawn(len(KINDS)), strict=True))
    errors = {
        kind + ERROR: _errors_around(
            central[kind], _before(past, kind, years[0]), kind, years, count, streams[kind]
        )
        for kind, past in pasts.items()
    }
    named = {name: by_state(data) for name, data in (central | errors).items()}
    return xr.Dataset(dict(zip(named, xr.align(*named.values(), join="outer"), strict=True)))
