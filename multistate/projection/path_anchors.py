"""Paths as users give them, at a few anchor years, and their values in the years between."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import align, as_array, as_by_origin, by_state
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import choice, refuse
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, DRAW, SEX, YEAR, cells, listing
from multistate.labels.sexes import with_one_sex_dimension

NET = "net_migration"
ERROR = "_error"  # Ends the name of the errors that `draw_paths` gives a path.
# The usual range of each path, and what it holds.
KINDS = {
    "total_fertility": (0.3, 10.0, "children per woman, such as 1.6"),
    "life_expectancy": (20.0, 110.0, "years at birth, such as 84.5"),
    NET: (-np.inf, np.inf, "persons a year"),
    "mobility": (0.0, 5.0, "a multiple of the base rates, such as 0.9 for a tenth less"),
}


def _check_values(path: xr.DataArray, kind: str, name: str) -> None:
    low, high, units = KINDS[kind]
    path = by_state(path)
    wrong = (abs(path) == np.inf) | (path < 0) & (kind != NET)
    wrong |= (path == 0) & (kind == "life_expectancy")
    refuse(wrong, path, f"`{name}` is out of range", f"Give {units}.")
    odd = (path != 0) & (path < low) | (path > high)
    if DRAW in odd.dims:  # The tails of honest draws are unusual too.
        odd = odd & (odd.mean(DRAW) > 0.5)
    if odd.any():
        warn(f"`{name}` has unusual values ({cells(odd, path)}). It should be {units}.")


def _from_mapping(anchors: Mapping[object, object], name: str) -> xr.DataArray:
    try:
        years = np.array([float(str(year)) for year in anchors])  # TOML's keys are text.
    except ValueError:
        years = np.array([])
    if not years.size:
        raise LabelError(
            f"`{name}` must map years to values, as {{2030: 1.6}} does, but has "
            f"{listing(anchors) or 'nothing'}. For states or sexes, give an array."
        )
    values = {
        f"{name} in {year}": as_by_origin(value, name).drop_vars(YEAR, errors="ignore")
        for year, value in anchors.items()
    }
    if any(YEAR in value.dims for value in values.values()):
        raise LabelError(f"The anchors of `{name}` are themselves by year. Give one array.")
    joined = xr.concat(xr.broadcast(*align(**values)), YEAR, coords="minimal", compat="override")
    return joined.assign_coords({YEAR: years.astype(int) if (years % 1 == 0).all() else years})


def as_path(given: object, kind: str, name: str) -> xr.DataArray:
    """One checked path called `name`, by rising `year` if it has any, its states along `origin`."""
    path = _from_mapping(given, name) if isinstance(given, Mapping) else as_array(given, name)
    path = with_one_sex_dimension({name: as_by_origin(path, name)}, SEX)[name].astype(float)
    if AGE in path.dims or (SEX in path.dims and kind == "total_fertility"):
        dim = AGE if AGE in path.dims else SEX
        way = "Use `constraints` for that." if kind == NET else "Select the one that you mean."
        raise LabelError(f"`{name}` is one level for every {dim}, and cannot be by `{dim}`. {way}")
    if AGE in path.coords:
        if path[AGE] != 0:
            raise LabelError(f"`{name}` is for age {path[AGE].item()}. Give it for whole lives.")
        path = path.drop_vars(AGE)
    if YEAR in path.coords and YEAR not in path.dims:
        path = path.expand_dims(YEAR)
    if YEAR in path.dims:
        years = path[YEAR].values
        if YEAR not in path.indexes or years.dtype.kind not in "iuf" or np.isnan(years).any():
            raise LabelError(f"Label the years of `{name}` with numbers, such as 2030.")
        path = path.sortby(YEAR)
    return checked(partial(_check_values, kind=kind, name=name), path, whole=[DRAW]).rename(name)


def read_paths(paths: object) -> dict[str, xr.DataArray]:
    """The checked paths by kind, each named as messages should call it. None gives none."""
    if paths is None:
        return {}
    if not isinstance(paths, Mapping):
        raise MultistateError(
            "`paths` must map names to paths, as {'total_fertility': {2030: 1.6}} does, and not "
            f"be a {type(paths).__name__}."
        )
    found = {}
    for key, given in paths.items():
        kind = str(key).removesuffix(ERROR)
        choice(kind, tuple(KINDS), "paths")
        if kind not in paths:
            raise MultistateError(f"`paths` has {key!r} and no {kind!r}. Give that path too.")
        if key == kind:
            found[kind] = _without_empty_years(as_path(given, kind, f"paths['{kind}']"))
    return found


def _without_empty_years(path: xr.DataArray) -> xr.DataArray:
    """A Dataset pads each variable with the years of the others."""
    padded = YEAR in path.dims and path.chunks is None and path.notnull().any()
    return path.dropna(YEAR, how="all") if padded else path


def read_errors(paths: object) -> dict[str, xr.DataArray]:
    """The errors among the `paths` that `read_paths` has checked, by the kind of their path."""
    return {
        kind: _without_empty_years(as_path(paths[kind + ERROR], NET, f"paths['{kind}']"))
        for kind in KINDS
        if isinstance(paths, Mapping) and kind + ERROR in paths
    }


def between_anchors(values: Array, level: Array, *, anchors: Array, times: Array) -> Array:
    """Paths (..., anchor) at `times`: linear between known anchors, and held after the last.

    One whose first anchor is after the first time starts from `level` (...). With none it is NaN.
    """
    batch = np.broadcast_shapes(values.shape[:-1], level.shape)
    values = np.broadcast_to(values, (*batch, len(anchors))).reshape(-1, len(anchors))
    level, result = np.broadcast_to(level, batch).ravel(), np.empty((len(values), len(times)))
    unknown = np.isnan(values)
    alike = np.unique(np.packbits(unknown, axis=1), axis=0, return_inverse=True)[1].ravel()
    for pattern in range(alike.max() + 1):
        rows = np.flatnonzero(alike == pattern)
        known = ~unknown[rows[0]]
        own, at = values[rows][:, known], anchors[known]
        if not at.size:
            result[rows] = np.nan
            continue
        if at[0] > times[0]:
            own, at = np.column_stack([level[rows], own]), np.append(times[0], at)
        position = np.interp(times, at, np.arange(len(at)))
        before, after = (
            own[:, np.floor(position).astype(int)],
            own[:, np.ceil(position).astype(int)],
        )
        result[rows] = before + position % 1 * (after - before)
    return result.reshape(*batch, len(times))


def _step_means(values: Array, level: Array, *, anchors: Array, times: Array) -> Array:
    """`times` are (step, calendar year within it)."""
    yearly = between_anchors(values, level, anchors=anchors, times=times.ravel())
    return np.asarray(yearly.reshape(*yearly.shape[:-1], *times.shape).mean(axis=-1))


def _report_idle_anchors(path: xr.DataArray, years: Array) -> None:
    anchors = path[YEAR].values
    span = f"steps run from {years[0]:g} to {years[-1]:g}. Check `start` and `steps`."
    if anchors[-1] < years[0]:
        warn(f"`{path.name}` ends in {anchors[-1]:g}, and that value is held: {span}")
        return
    if DRAW in path.dims and len(anchors) > 2 and anchors[-2] + 1 == anchors[-1] < years[-1] - 1:
        warn(
            f"The draws of `{path.name}` end in {anchors[-1]:g} and are held from then on, which "
            f"makes later intervals too narrow. Draw them with `end={years[-1]:g}`."
        )
    # Unless each series has anchors of its own, only the nearest one outside the steps counts.
    idle = np.append(anchors[anchors <= years[0]][:-1], anchors[anchors >= years[-1]][1:])
    if idle.size and path.chunks is None and not path.isnull().any():
        warn(f"The years {listing(idle, 4)} of `{path.name}` are not used: {span}")


def anchored(path: xr.DataArray, years: Array) -> xr.DataArray:
    """`path` by anchor year: one without years holds from the start."""
    return path if YEAR in path.dims else path.expand_dims({YEAR: years[:1]})


def with_errors(
    central: xr.DataArray, errors: xr.DataArray | None, years: Array, *, added: bool = False
) -> xr.DataArray:
    """A path by step, with yearly `errors` in its logarithm, or else `added`."""
    if errors is None:
        return central
    name, errors = central.name, on_steps(errors, years, 0.0)
    central, errors = align(paths=central, history=errors)
    drawn = central + errors if added else central * np.exp(errors)
    return drawn.transpose(YEAR, ...).rename(name)


def on_steps(path: xr.DataArray, years: Array, base: xr.DataArray | float) -> xr.DataArray:
    """The mean of `path` over each step's calendar years, by the step's first year.

    `base` is the level without a path, perhaps by step. It stays where there is no anchor.
    """
    path, name = anchored(path, years), str(path.name or "paths")
    _report_idle_anchors(path, years)
    anchors, width = path[YEAR].values.astype(float), float(years[1] - years[0])
    parts = math.ceil(width - 1e-6)
    times = years[:-1, None] + np.arange(parts) * width / parts
    base = as_array(base, "the base")
    path = path.drop_vars(YEAR).rename({YEAR: "_anchor"})
    base, path = take_in(**{"the base": base, name: path})
    first = base.isel({YEAR: 0}, drop=True, missing_dims="ignore")
    (means,) = apply_kernel(
        partial(_step_means, anchors=anchors, times=times),
        [(path, ["_anchor"]), (first, [])],
        [[YEAR]],
        {YEAR: len(times)},
    )
    means = means.assign_coords({YEAR: years[:-1]})
    return means.where(path.notnull().any("_anchor"), base).transpose(YEAR, ...).rename(name)
