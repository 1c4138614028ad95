"""Scale a projection's base age patterns so that they follow paths of summary measures."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.kernels.cohorts.mortality_levels import expectancy, scaled_to_expectancy
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import along_age, by_age
from multistate.labels.align import align, by_state, require_dims, total
from multistate.labels.apply import apply_kernel, checked, is_lazy
from multistate.labels.checks import refuse
from multistate.labels.intake import scalar_labels
from multistate.labels.names import AGE, DRAW, MORTALITY, ORIGIN, SEX, STATE, YEAR, cells, listing
from multistate.labels.sexes import with_one_sex_dimension
from multistate.projection.infant_deaths import separation_by_step, with_separation
from multistate.projection.inputs import CELLS
from multistate.projection.path_anchors import NET, anchored, on_steps, read_paths, with_errors

__all__ = [
    "life_expectancy",
    "on_all_labels",
    "on_steps",
    "read_paths",
    "total_fertility",
    "with_life_expectancy",
    "with_net_migration",
    "with_total_fertility",
]

SIGNS = {"immigration": 1, "fixed_emigrants": -1, NET: 1, "expected_emigrants": -1}


def total_fertility(fertility: xr.DataArray) -> xr.DataArray:
    """Children per woman, from fertility over all ages. An open group is as wide as the last."""
    groups = Groups.of(fertility)
    widths = np.where(np.isinf(groups.widths), np.roll(groups.widths, 1), groups.widths)
    return total(fertility * along_age(widths, groups.starts).variable, AGE)


def _check_fertile(wanted: xr.DataArray, level: xr.DataArray) -> None:
    problem = "`fertility` is 0 at all ages, so it cannot be scaled to `paths['total_fertility']`"
    refuse(by_state((level == 0) & (wanted > 0)), None, problem, "Give it an age pattern there.")


def with_total_fertility(
    fertility: xr.DataArray, path: xr.DataArray, years: Array, errors: xr.DataArray | None = None
) -> xr.DataArray:
    """Fertility by step, with one factor on all ages so that its total follows `path`."""
    level = total_fertility(fertility)
    level, wanted = align(
        fertility=level, paths=with_errors(on_steps(path, years, level), errors, years)
    )
    factor = checked(_check_fertile, wanted, level) / level.where(level != 0, 1.0)
    fertility, factor = align(fertility=fertility, paths=factor)
    return fertility * factor


def _life_table_inputs(
    mortality: xr.DataArray, separation: object, *, by_cohort: bool, width: float | None
) -> tuple[xr.DataArray, xr.DataArray, dict[str, Any]]:
    """Mortality by rising age, its infant separation or NaN, and the kernels' options."""
    if separation is None or by_cohort:
        require_dims(mortality, MORTALITY, AGE)
        mortality, infants = by_age(mortality, MORTALITY), xr.DataArray(np.nan)
    else:
        mortality, infants = with_separation(mortality, separation)
    widths = np.append(Groups.of(mortality).widths[:-1], np.inf)
    step = (width or float(widths.min())) if by_cohort else None
    return mortality, infants, {"widths": widths, "step": step}


def _with_ages(mortality: xr.DataArray) -> xr.DataArray:
    """Mortality that is the same at all ages, as one open group."""
    if AGE in mortality.dims:
        return mortality
    return mortality.drop_vars(AGE, errors="ignore").expand_dims({AGE: [0]})


def life_expectancy(
    mortality: xr.DataArray,
    *,
    infant_separation: object,
    by_cohort: bool,
    width: float | None = None,
) -> xr.DataArray:
    """Life expectancy at birth; infinite if no one dies in the last group.

    With `by_cohort`, `width` is the years of a step: by default those of the narrowest group.
    """
    rates, infants, options = _life_table_inputs(
        _with_ages(mortality), infant_separation, by_cohort=by_cohort, width=width
    )
    (years,) = apply_kernel(partial(expectancy, **options), [(rates, [AGE]), (infants, [])], [[]])
    return years.where(~(years > 1e100), np.inf)


def _check_mortal(level: xr.DataArray) -> None:
    problem = "No one dies in the last age group of `mortality`, so it has no life expectancy"
    way = "Give that group's mortality, or leave out the path."
    refuse(by_state(level == np.inf), None, problem, way)


def _report_spared(level: xr.DataArray, oldest: xr.DataArray) -> None:
    if (spared := (oldest == 0) & (level < np.inf)).any():
        warn(
            f"`mortality` is 0 in the last age group ({cells(by_state(spared))}). For life "
            "expectancy, the last probability above 0 is taken to hold from there on.",
            AssumptionWarning,
        )


def _check_reached(wanted: xr.DataArray, miss: xr.DataArray) -> None:
    problem = "No multiple of `mortality` gives `paths['life_expectancy']`"
    refuse(by_state(abs(miss) > 1e-8), by_state(wanted), problem, "Check the units of both.")


def _second(check: Callable[..., None], _: xr.DataArray, *others: xr.DataArray) -> None:
    check(*others)


def with_life_expectancy(
    mortality: xr.DataArray,
    path: xr.DataArray,
    years: Array,
    *,
    infant_separation: object,
    by_cohort: bool,
    errors: xr.DataArray | None = None,
) -> xr.DataArray:
    """Mortality by step, with one factor on all ages so that life expectancy follows `path`."""
    separation, width = separation_by_step(infant_separation, years), float(years[1] - years[0])
    if SEX in mortality.dims and SEX not in path.coords:
        warn(
            "`mortality` is by sex and `paths['life_expectancy']` is not, so both sexes get the "
            "same life expectancy. Give the path by sex.",
            AssumptionWarning,
        )
    rates, infants, options = _life_table_inputs(
        _with_ages(mortality), separation, by_cohort=by_cohort, width=width
    )
    (level,) = apply_kernel(partial(expectancy, **options), [(rates, [AGE]), (infants, [])], [[]])
    level = checked(_check_mortal, level.where(~(level > 1e100), np.inf))
    if by_cohort:
        level = checked(_report_spared, level, rates.isel({AGE: -1}, drop=True))
    wanted = with_errors(on_steps(path, years, level), errors, years)
    rates, infants, wanted = align(mortality=rates, infant_separation=infants, paths=wanted)
    scaled, miss = apply_kernel(
        partial(scaled_to_expectancy, **options),
        [(rates, [AGE]), (infants, []), (wanted, [])],
        [[AGE], []],
    )
    scaled = checked(partial(_second, _check_reached), scaled, wanted, miss)
    return scaled if AGE in mortality.dims else scaled.isel({AGE: 0}, drop=True)


def on_all_labels(path: xr.DataArray, persons: xr.DataArray, kind: str) -> xr.DataArray:
    """A path for all the states and sexes, with no anchor for those that it lacks."""
    persons = with_one_sex_dimension({"population": persons}, SEX)["population"]
    for dim in (ORIGIN,) if kind == "total_fertility" else (ORIGIN, SEX):
        if dim in scalar_labels(path) and dim in persons.dims:
            path = path.expand_dims(dim)
        if dim in path.dims and dim not in persons.dims:
            way = "Add it up." if kind == NET else "Select one."
            raise LabelError(f"`{path.name}` is by `{dim}` and `population` is not. {way}")
        if dim in path.indexes and dim in persons.indexes:
            own = path.indexes[dim]
            if not (strange := own[~own.isin(persons.indexes[dim])]).empty:
                raise LabelError(
                    f"`{path.name}` has the {STATE if dim == ORIGIN else dim} {listing(strange)}, "
                    f"and `population` only {listing(persons[dim].values)}. Correct the labels."
                )
            path = path.reindex({dim: persons[dim].values})
    return path


def _check_pattern(wanted: xr.DataArray, gross: xr.DataArray) -> None:
    refuse(
        by_state((gross == 0) & (abs(wanted) > 0)),
        None,
        "`paths['net_migration']` has no migrants to scale",
        "Give their pattern by state, age and sex as `net_migration` or `immigration`.",
    )


def _tiny_anchor(path: xr.DataArray, level: xr.DataArray, gross: xr.DataArray) -> xr.DataArray:
    """The largest of the anchors that look like thousands, if many do; otherwise 0.

    The steps' values would hide them, as those start from the base's level.
    """
    limit = xr.apply_ufunc(np.maximum, gross / 500, abs(level) / 200, dask="allowed")
    limit, size = align(level=limit.mean({YEAR} & {*limit.dims}), paths=abs(path))
    tiny = (size > 0) & (size < limit)
    within = [dim for dim in (YEAR, *CELLS) if dim in tiny.dims]
    many = 4 * tiny.sum(within) > (size > 0).broadcast_like(tiny).sum(within)
    return size.where(tiny & many, 0.0).max(within)


def _report_tiny(_: xr.DataArray, anchor: xr.DataArray, base: xr.DataArray) -> None:
    tiny = anchor > 0
    tiny = tiny & (tiny.mean(DRAW) > 0.5) if DRAW in tiny.dims else tiny
    if tiny.any():
        warn(
            f"`paths['net_migration']` has a value of {float(anchor.where(tiny).max()):,g}, which "
            f"is tiny beside the migrants given, who come to {float(base.where(tiny).max()):,.0f}. "
            "It should be persons a year, not thousands or a rate. For none, give 0."
        )


def _report_far(wanted: xr.DataArray, level: xr.DataArray, gross: xr.DataArray) -> None:
    """A balance near 0 may well be multiplied, so the path must be large beside all moves too."""
    sizes = [abs(x).where(wanted.notnull()) for x in (wanted, level, gross)]
    ours, base, moves = (x.sum([d for d in CELLS if d in x.dims]) for x in sizes)
    far = (ours > 3 * base) & (ours > moves / 2)
    far = far & (far.mean(DRAW) > 0.5) if DRAW in far.dims else far
    if far.any():
        warn(
            f"`paths['net_migration']` reaches {float(ours.where(far).max()):,.0f}, and the "
            f"migrants given come to {float(base.where(far).max()):,.0f}. Check that it is in "
            "persons a year, not over a step, and in thousands only if `population` is."
        )


def _shifted(
    numbers: dict[str, xr.DataArray], sums: dict[str, xr.DataArray], gap: xr.DataArray
) -> dict[str, xr.DataArray]:
    """The numbers with `gap` added in proportion to their sizes (the plus-minus method)."""
    fixed = [name for name in numbers if name != "expected_emigrants"]
    size = sum((sums[name] for name in fixed), xr.DataArray(0.0))
    change = (gap / size.where(size != 0)).where(size != 0, 0.0)
    result, net = dict(numbers), []
    for name in fixed:
        if name == NET:
            net.append(numbers[name] + change * abs(numbers[name]))
            continue
        factor = 1 + SIGNS[name] * change
        result[name] = numbers[name] * factor.clip(min=0)
        if is_lazy(factor) or (factor < 0).any():  # Those who came now leave, or the reverse.
            net.append(numbers[name] * (SIGNS[name] * factor.clip(max=0)))
    if (leaving := sums.get("expected_emigrants")) is not None:
        share = (gap / leaving.where(leaving != 0, 1.0)).where((size == 0) & (gap >= leaving), 0.0)
        if is_lazy(share) or share.any():
            net.append(numbers["expected_emigrants"] * share)
    return result | ({NET: sum(net[1:], net[0])} if net else {})


def with_net_migration(
    numbers: dict[str, xr.DataArray],
    path: xr.DataArray,
    years: Array,
    persons: xr.DataArray,
    errors: xr.DataArray | None = None,
) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
    """Yearly migrants that scaling can bring to `path`, and the path by step; NaN where free.

    Where people both come and go, scaling reaches any balance, and the numbers are left to it.
    Elsewhere they are shifted, and the result may have a `net_migration` that was not given.
    """
    path = anchored(on_all_labels(path, persons, NET), years)
    summed: list[Hashable] = [d for d in CELLS if d in persons.dims and d not in path.dims]

    def added(data: xr.DataArray) -> xr.DataArray:
        return total(data, *(dim for dim in summed if dim in data.dims))

    zero = xr.DataArray(0.0)
    sums = {name: added(abs(data)) for name, data in numbers.items()}
    level = sum((SIGNS[name] * added(data) for name, data in numbers.items()), zero)
    wanted = on_steps(path, years, level)
    level, wanted, free = align(level=level, paths=wanted, free=path.isnull().all(YEAR))
    gross = sum(sums.values(), zero)
    wanted = checked(_check_pattern, wanted.where(~free), gross)
    base = level.where(~free).sum({*CELLS} & {*wanted.dims})
    wanted = checked(_report_tiny, wanted, _tiny_anchor(path, level, gross), base)
    wanted = checked(_report_far, wanted, level, gross)
    wanted = with_errors(wanted, errors, years, added=True)
    leaving = sums.get("fixed_emigrants", zero) + sums.get("expected_emigrants", zero)
    both_ways = (sums.get("immigration", zero) > 0) & (leaving > 0)
    gap = (wanted - level).where(~(free | both_ways), 0.0)
    if is_lazy(gap) or gap.any():
        numbers = _shifted(numbers, sums, gap)
    return numbers, wanted.rename(path.name)
