"""Read the constraints of a projection, and say which of them could not be met."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from multistate.errors import LabelError, MultistateError, warn
from multistate.kernels.cohorts.controls import SIGNS, Control
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups
from multistate.labels.ages import AGE_ROUNDING, by_age
from multistate.labels.align import as_array, as_by_origin, match_labels, nearest_hint, quoted
from multistate.labels.apply import apply_kernel, checked, is_lazy
from multistate.labels.checks import as_per_state, refuse, report_unused
from multistate.labels.intake import ALTERNATIVES, Amount, scalar_labels, take_in
from multistate.labels.names import AGE, AGE_WIDTH, ORIGIN, SEX, YEAR, listing, other_dims, show
from multistate.labels.sexes import NAMES, with_one_sex_dimension
from multistate.projection.constraint_groups import Grouping, by_age_group, by_label
from multistate.projection.constraint_reports import Described, report
from multistate.projection.cut_ages import checked_for_cut
from multistate.wording import either

CELLS = (SEX, AGE, ORIGIN)
TOTALS = "totals"  # Released before the constraints, it warns of some things that they refuse.


@dataclass(frozen=True)
class Constraints:
    """The kernel's controls, and their targets in persons by step and group."""

    controls: list[Control]
    targets: list[xr.DataArray]
    described: list[Described]
    years: Array

    def targets_like(self, inputs: Mapping[str, xr.DataArray]) -> list[xr.DataArray]:
        """The targets, with their draws and scenarios in the order of those of `inputs`."""
        targets = []
        for one, target in zip(self.described, self.targets, strict=True):
            matched = target
            for dim in target.dims[:-2]:
                if name := next((k for k, data in inputs.items() if dim in data.dims), None):
                    names = quoted(one.name), quoted(name)
                    matched = match_labels(matched, dim, inputs[name], dim, names)
            targets.append(matched)
        return targets

    def check(self, people: xr.DataArray, misses: xr.DataArray) -> xr.DataArray:
        """`people`, once `misses` by step, `_control` and `_miss` show that all was met."""
        if not self.controls:
            return people
        steps = misses.drop_vars(YEAR, errors="ignore").rename({YEAR: "_step"})
        targets = [
            target.drop_vars(YEAR).rename({YEAR: "_step"})
            for target in self.targets_like({"population": people})
        ]
        check = partial(report, controls=self.controls, described=self.described, years=self.years)
        whole = ["_step", "_control", "_miss", *(target.dims[-1] for target in targets)]
        return checked(check, people, steps, *targets, whole=whole)


def named(constraints: object) -> list[tuple[str, str, object]]:
    """The argument `constraints` as each one's kind, name in messages and data."""
    if constraints is None:
        return []
    if not isinstance(constraints, Mapping):
        raise MultistateError(
            "`constraints` must say what each one holds, as in {'population': totals}, and not be "
            f"a {type(constraints).__name__}. The names are {listing(SIGNS, 9)}."
        )
    found: list[tuple[str, str, object]] = []
    for kind, given in constraints.items():
        if kind not in SIGNS:
            raise MultistateError(
                f"`constraints` has the unknown name {show(kind)}{nearest_hint(kind, SIGNS)}. "
                f"Use {listing(SIGNS, 9)}."
            )
        name = f"constraints[{show(kind)}]"
        if not isinstance(given, list | tuple):
            found.append((kind, name, given))
            continue
        if not given:
            report_unused(name, "the list is empty")
        found += [(kind, f"{name}[{k}]", data) for k, data in enumerate(given)]
    return found


def _from_years(given: Mapping[object, object], name: str) -> xr.DataArray:
    """{year: value} as an array. The years may be text, as the keys of a TOML table are."""
    try:
        years = [float(str(year)) for year in given]
    except ValueError:
        years = []
    if not years:
        raise LabelError(
            f"The keys of `{name}` must be years, not {listing(given) or 'nothing'}. For states, "
            "ages or sexes, give an array."
        )
    arrays = [as_array(value, name).drop_vars(YEAR, errors="ignore") for value in given.values()]
    cells = [(set(array.dims), scalar_labels(array)) for array in arrays]
    ages = [array[AGE].values.tolist() for array in arrays if AGE in array.dims]
    if any(own != cells[0] for own in cells) or any(own != ages[0] for own in ages):
        raise LabelError(f"The years of `{name}` differ in detail. Give a list of constraints.")
    labels = [int(year) if year.is_integer() else year for year in years]
    joined = xr.concat(arrays, YEAR, join="outer", coords="minimal", compat="override")
    return joined.assign_coords({YEAR: labels})


def _as_constraint(kind: str, name: str, given: object, persons: xr.DataArray) -> xr.DataArray:
    """A checked array, in which a label left by `.sel` is a dimension again."""
    data = _from_years(given, name) if isinstance(given, Mapping) else given
    if min(SIGNS[kind]) < 0:
        data = checked(
            partial(_refuse_infinite, name=name), as_by_origin(as_array(data, name), name)
        )
    else:
        data = as_per_state(data, name)
    data = with_one_sex_dimension({name: data}, SEX)[name].astype(float)
    for dim in scalar_labels(data):
        if str(dim).casefold() in NAMES and SEX not in data.coords and SEX in persons.dims:
            data, dim = data.rename({dim: SEX}), SEX
        if dim == AGE and AGE_WIDTH not in data.coords:  # One group of the population's.
            step, age = Groups.of(persons), by_age(data.expand_dims(AGE), name)[AGE].values
            data = data.assign_coords({AGE_WIDTH: step.widths[step.holding(age + AGE_ROUNDING)[0]]})
        if dim in (YEAR, *CELLS) and dim in (YEAR, *persons.dims):
            data = data.expand_dims([dim])
        elif dim in persons.indexes and data[dim].values[()] in persons.indexes[dim]:
            data = data.expand_dims([dim]).reindex({dim: persons[dim].values})
    return by_age(data, name)


def _refuse_infinite(data: xr.DataArray, name: str) -> None:
    refuse(abs(data) == np.inf, None, f"`{name}` has infinite values", "Use NaN for what is free.")


def _stacked_as(data: xr.DataArray, name: str, persons: xr.DataArray) -> xr.DataArray:
    """`data` with its further dimensions matched to those of the population."""
    further = other_dims(persons, *CELLS, *ALTERNATIVES, *data.dims)
    if name != TOTALS and (absent := [dim for dim in further if persons.sizes[dim] > 1]):
        raise LabelError(
            f"`population` is by {listing(absent)} and `{name}` is not. Each is projected apart, "
            "so their sum cannot be held: give the constraint for each, or make them states."
        )
    for dim in other_dims(data, YEAR, *CELLS, *ALTERNATIVES, *persons.dims):
        if data[dim].dtype.kind not in "iuf" and np.isin(data[dim], persons[ORIGIN]).all():
            way = either(f"`.rename({{{show(dim)}: 'state'}})`", f"--column {dim}=state")
            raise LabelError(f"The `{dim}` labels of `{name}` are states. Say so with {way}.")
    slices = persons.isel({dim: 0 for dim in CELLS if dim in persons.dims}, drop=True)
    slices = slices.drop_vars(AGE_WIDTH, errors="ignore")
    own = {dim: f"_own_{dim}" for dim in (YEAR, *CELLS) if dim in data.dims}
    bare = data.drop_vars([k for k, c in data.coords.items() if own.keys() & {*c.dims}])
    bare = bare.drop_vars(AGE_WIDTH, errors="ignore").rename(own)
    matched = take_in(population=Amount(slices, each=(*own.values(),)), **{name: Amount(bare)})[1]
    return matched.reset_coords(drop=True).expand_dims(
        [f"_own_{dim}" for dim in (YEAR, *CELLS) if dim not in own]
    )


def _in_steps(data: xr.DataArray, name: str, years: Array, *, stock: bool) -> Array:
    """By step and given year, 1 where the year counts for the step."""
    if YEAR not in data.dims and not stock:
        return np.ones((len(years) - 1, 1))
    if YEAR not in data.indexes or data[YEAR].dtype.kind not in "iuf":
        raise LabelError(
            f"`{name}` needs a dimension 'year' with numbers as labels, to say when it holds. "
            f"The projected years are {listing(years[1:], 4)}."
        )
    given, slack = data[YEAR].values, 10 * AGE_ROUNDING
    if stock:
        within = np.abs(given - years[1:, None]) <= slack
        why, usable = "no step ends then", f"the projected years ({listing(years[1:], 4)})"
    else:
        within = (years[:-1, None] <= given + slack) & (given + slack < years[1:, None])
        why = "no step covers that"
        usable = f"the projected years (from {years[0]:g} to before {years[-1]:g})"
    if not within.any():
        raise LabelError(f"`{name}` has none of {usable}, but {listing(given, 4)}.")
    idle = ~within.any(axis=0)
    if idle.any() and not is_lazy(data):  # A Dataset pads each variable's years with NaN.
        idle &= data.notnull().any(other_dims(data, YEAR)).values
    if (unused := given[idle]).size:
        warn(f"`{name}` is not applied in {listing(unused, 4)}, as {why}. Give it for {usable}.")
    return np.asarray(within, float)


def _targets(
    values: Array, within: Array, spans: Array, groupings: Sequence[Grouping], name: str
) -> Array:
    """Values by (..., year, sex, age, state) as persons by (..., step, group)."""
    for axis, grouping in zip((-3, -2, -1), groupings, strict=True):
        used = np.flatnonzero(grouping.of_labels >= 0)
        values = values.take(used, axis=axis)
        if len(used) > len(grouping.names):
            first = np.flatnonzero(np.diff(grouping.of_labels[used], prepend=-1))
            some = np.logical_or.reduceat(~np.isnan(values), first, axis=axis)
            values = np.add.reduceat(values, first, axis=axis)
            if (partly := np.nonzero(some & np.isnan(values))[axis]).size:
                raise LabelError(
                    f"`{name}` is NaN for a part of {grouping.names[partly[0]]}, which is one "
                    "group of `population`. Give all of the group, or none."
                )
    values = values.reshape(*values.shape[:-3], -1)
    known = ~np.isnan(values)
    counts = within @ known
    means = within @ np.where(known, values, 0.0) / np.where(counts > 0, counts, np.nan)
    return np.asarray(means * spans[:, None])


def read_constraints(
    given: Sequence[tuple[str, str, object]], persons: xr.DataArray, years: Array
) -> Constraints:
    """Constraints, each as its kind, name and data, on the cells of `persons` and the steps."""
    controls: list[Control] = []
    targets, described = [], []
    cells = _cells(persons)
    own: list[Hashable] = [f"_own_{dim}" for dim in (YEAR, *CELLS)]
    for kind, title, raw in given:
        name = title.strip("`")
        data = _as_constraint(kind, name, raw, persons)
        stock = kind == "population"
        within = _in_steps(data, name, years, stock=stock)
        spans = np.ones(len(within)) if stock else np.diff(years).astype(float)
        if name != TOTALS and not is_lazy(data) and data.isnull().all():
            report_unused(name, "all of it is NaN, which leaves the projection free")
        sexes, states = (by_label(data, persons, dim, name) for dim in (SEX, ORIGIN))
        ages = by_age_group(data, persons, name, kind)
        if stock:
            data = checked_for_cut(data, persons, name)
        values = _stacked_as(data, name, persons)
        for groupings in product(sexes, [ages], states):
            shape = tuple(len(grouping.names) for grouping in groupings)
            control = Control(kind, tuple(g.of_cells for g in groupings), shape, name == TOTALS)
            kernel = partial(_targets, within=within, spans=spans, groupings=groupings, name=name)
            group = f"_group{len(controls)}"
            sizes: dict[Hashable, int] = {YEAR: len(within), group: control.count}
            (target,) = apply_kernel(kernel, [(values, own)], [[YEAR, group]], sizes)
            controls.append(control)
            targets.append(target.assign_coords({YEAR: years[:-1]}))
            described.append(Described(kind, name, [g.names for g in groupings], cells))
    found = Constraints(controls, targets, described, years)
    by_name = {one.name: target for one, target in zip(described, targets, strict=True)}
    return replace(found, targets=found.targets_like(by_name))


def _cells(persons: xr.DataArray) -> list[list[str]]:
    """The names of the population's own sexes, ages and states."""
    sexes, states = (by_label(persons, persons, dim, "population")[0] for dim in (SEX, ORIGIN))
    step = Groups.of(persons)
    return [sexes.names, [f"age {step.name(k)}" for k in range(len(step.starts))], states.names]
