"""The checked inputs of one expectancy, for its derivatives and its decomposition."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from multistate.convert.questions import warn_of_other_question
from multistate.errors import LabelError, MultistateError
from multistate.kernels.cohorts import life_recursions, step_slopes
from multistate.kernels.matrices.stacks import Array, generator
from multistate.labels.age_matching import Groups, on_groups_of
from multistate.labels.ages import AGE_ROUNDING, with_ages
from multistate.labels.align import (
    align,
    as_array,
    by_state,
    nearest_hint,
    require_dims,
    total,
    without_stayers,
)
from multistate.labels.apply import Dims, apply_kernel, checked
from multistate.labels.checks import (
    METHODS,
    as_positive,
    as_probabilities,
    as_rates,
    choice,
    refuse,
    report_unused,
)
from multistate.labels.intake import selecting, take_in
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX, ORIGIN, listing, show
from multistate.lifetable.birthplaces import by_birthplace_too
from multistate.lifetable.causes import CAUSE, as_causes
from multistate.lifetable.columns import as_mix
from multistate.lifetable.dead_states import warn_of_dead_probabilities, warn_of_dead_state
from multistate.lifetable.mortality import Separation, spans, table_mortality
from multistate.lifetable.steps import TABLE, check_mortal, sorted_with_widths
from multistate.wording import either

CORES = (TABLE, TABLE[:2], TABLE[:2], (ORIGIN,))
AS_RATES = either(
    "Give `rates` from `to_rates`, with your own `mortality` or that of `implied_mortality`.",
    "Find the rates with `multistate convert --to rates`. Give those as --rates, and death rates "
    "as --mortality.",
)
NOT_STABLE = "The stable mix changes with the rates, so it must be given as numbers: " + either(
    "make a life table with `start_distribution='stable'`, and give its "
    "`table.prevalence.sel(age=...)` at the first age that counts as `start_distribution`.",
    "write it with `multistate life-table --start-distribution stable --variables prevalence "
    "--out mix.nc`. Then give --start-distribution mix.nc:prevalence, and its age with "
    "--select start-distribution:age=AGE.",
)
States = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True)
class Table:
    """Aligned arrays on the same age groups. An ordinary table has the one state "alive"."""

    moves: xr.DataArray
    deaths: xr.DataArray
    clock: xr.DataArray
    groups: Groups
    causes: xr.DataArray | None = None
    own_mortality: xr.DataArray | None = None  # On the groups that it came in, if it has a clock.
    spans: Array | None = None  # The years that probabilities cover; None for rates.
    ordinary: bool = False

    def labelled(self, data: xr.DataArray) -> xr.DataArray:
        """A result, without the state of an ordinary table."""
        alone = dict.fromkeys(MATRIX if self.ordinary else (), 0)
        return data.isel(alone, drop=True, missing_dims="ignore")


def _check_linear(_: xr.DataArray, lowest: xr.DataArray) -> None:
    way = either("`method='exponential'`", "--method exponential")
    problem = "The rates are so high that the linear method gives negative probabilities"
    refuse(lowest < 0, lowest, problem, f"Use {way}.")


def _of_rates(
    rates: object,
    mortality: object,
    method: str,
    mortality_measure: str,
    separation: Separation,
    infant_separation: object,
) -> Table:
    moves, causes = None if rates is None else as_rates(rates), {}
    if CAUSE in as_array(mortality, "mortality").dims:
        if mortality_measure != "rates":
            raise MultistateError(
                "Only death rates add up over `cause`. Give each cause's rate, or one table for "
                "all causes together."
            )
        causes["the causes"] = as_causes(mortality)
        mortality = total(causes["the causes"], CAUSE)
    own, clock = table_mortality(
        mortality,
        moves,
        mortality_measure=mortality_measure,
        separation=separation,
        infant_separation=infant_separation,
        extend_to=None,
        method=method,
    )
    if moves is None:
        (deaths,), widths = sorted_with_widths(mortality=by_state(own))
        moves = xr.DataArray([[0.0]], {dim: ["alive"] for dim in MATRIX})
    else:
        moves = checked(warn_of_dead_state, moves, whole=moves.dims)
        moves, deaths = take_in(rates=by_birthplace_too(moves, own), mortality=own)
        (moves, deaths), widths = sorted_with_widths(rates=moves, mortality=deaths)
    ages = (deaths if AGE in deaths.dims else moves)[AGE].values.astype(float)
    moves = with_ages(moves if AGE in moves.dims else moves.expand_dims({AGE: ages}), ages, widths)
    like: xr.DataArray = xr.zeros_like(moves.coords[ORIGIN], float) + xr.zeros_like(
        moves.coords[AGE], float
    )

    def fitted(data: xr.DataArray) -> xr.DataArray:
        data = by_state(data) if rates is None else data
        data = on_groups_of(data.sortby(AGE) if AGE in data.dims else data, moves)
        return align(rates=moves, mortality=deaths, separation=data)[2] + like

    parts = [without_stayers(moves), deaths + like, like + 1 if clock is None else fitted(clock)]
    return Table(
        parts[0],
        parts[1],
        parts[2],
        Groups(ages, ages[-1] + widths[-1]),
        causes=fitted(causes["the causes"]) if causes else None,
        own_mortality=None if clock is None else own,
        ordinary=rates is None,
    )


def _of_probabilities(probabilities: object, interval: float | str | None) -> Table:
    if interval is None:
        raise MultistateError(
            "`probabilities` need an `interval`: the years that they cover, or 'groups' if each "
            "covers its own age group."
        )
    warn_of_other_question(as_array(probabilities, "probabilities"))
    warn_of_dead_probabilities(probabilities)
    given = as_probabilities(probabilities, deaths=True)
    (given,), widths = sorted_with_widths(probabilities=given)
    groups = Groups.of(given)
    if interval == "groups":
        years = spans(groups)
    else:
        years = np.full(len(widths), as_positive(interval, "interval"))
        if (odd := np.flatnonzero(np.isfinite(widths) & (abs(widths - years) > AGE_ROUNDING))).size:
            raise MultistateError(
                f"The age group {groups.name(odd[0])} is not as wide as `interval`. If each "
                f"probability covers its own group, make that 'groups'. Otherwise: {AS_RATES}"
            )
    moves = without_stayers(given).astype(float)
    deaths = (1 - total(given.astype(float), DESTINATION)).clip(min=0)
    deaths = deaths.where(~(deaths < 1e-14), 0.0)  # Round-off must not pass for mortality.
    return Table(moves, deaths, xr.ones_like(deaths), groups, spans=years)


def step_method(method: str, probabilities: object) -> str:
    """The checked method. These steps keep probabilities exactly, so "linear" is "midpoint"."""
    choice(method, (*METHODS, "midpoint"), "method")
    if method == "midpoint" and probabilities is None:
        raise MultistateError(
            "The midpoint method is for `probabilities`. With rates, use `method='linear'`."
        )
    return "linear" if method == "midpoint" else method


def checked_table(
    rates: object,
    mortality: object,
    probabilities: object,
    interval: float | str | None,
    *,
    method: str,
    separation: Separation,
    infant_separation: object,
    mortality_measure: str = "rates",
) -> Table:
    """A table from rates and mortality, or from probabilities."""
    if probabilities is None:
        if mortality is None:
            raise MultistateError(
                "Give `mortality`, with `rates` if there are several states; or `probabilities`."
            )
        if interval is not None:
            report_unused("interval", "it is for `probabilities`")
        return _of_rates(rates, mortality, method, mortality_measure, separation, infant_separation)
    others = {"rates": rates, "mortality": mortality, "separation": separation}
    for name, value in (others | {"infant_separation": infant_separation}).items():
        if value is not None:
            raise MultistateError(
                f"`probabilities` make the whole table, and what their rows lack is deaths, so "
                f"they do not go with `{name}`. {AS_RATES}"
            )
    if mortality_measure != "rates":
        report_unused("mortality_measure", "it is for `mortality`, which is not given")
    return _of_probabilities(probabilities, interval)


def _marked(table: Table, wanted: States, name: str) -> Array:
    """1 for each of the `wanted` states, and 0 for the others."""
    states = table.moves.indexes[ORIGIN]
    labels = np.ravel(np.asarray(wanted, dtype=object)).tolist()
    if absent := [label for label in labels or [wanted] if label not in states.tolist()]:
        raise LabelError(
            f"`{name}` cannot be {show(absent[0])}{nearest_hint(absent[0], states)}. The states "
            f"are {listing(states)}."
        )
    return np.asarray(states.isin(labels), dtype=float)


class Start(NamedTuple):
    """Where people are at the first age that counts, in one of two ways."""

    start_state: Hashable
    start_distribution: xr.DataArray | None


def _check_people(start: xr.DataArray) -> None:
    refuse(total(start, ORIGIN) == 0, None, "`start_distribution` is all 0", "Give it people.")


def _shares(table: Table, start: Start, age: float) -> xr.DataArray:
    """The mix of states at the first age that counts."""
    states = table.moves[ORIGIN].reset_coords(drop=True)
    state, given = start
    if state is None and given is None and states.size == 1:
        return xr.ones_like(states, float)
    if isinstance(given, str) and given == "stable":
        raise MultistateError(NOT_STABLE)
    if given is None and state is not None and np.asarray(state, dtype=object).ndim == 0:
        return states.copy(data=_marked(table, state, "start_state"))
    if state is not None or not isinstance(given, xr.DataArray):
        raise MultistateError(
            f"Say in one way where people are at age {age:g}: `start_state`, which is one of "
            f"{listing(states.values)}; or `start_distribution`, which is persons or shares by "
            f"state in {either('a DataArray', 'a file')}."
        )
    mix = as_mix(given, "start_distribution")
    require_dims(mix, "start_distribution", ORIGIN)
    if AGE in mix.dims:
        raise LabelError(
            f"`start_distribution` is for one age only. Pick it with {selecting(AGE, int(age))}."
        )
    first = (table.deaths + total(table.moves, DESTINATION)).sel({AGE: age}, method="nearest")
    mix = take_in(**{"the table": first, "start_distribution": mix})[1]
    mix = checked(_check_people, mix.drop_vars([AGE, AGE_WIDTH], errors="ignore"), whole=[ORIGIN])
    return mix / total(mix, ORIGIN)


def _bound(groups: Groups, age: float, name: str) -> int:
    bounds = np.append(groups.starts, groups.end)
    number = isinstance(age, int | float | np.number)
    if not number or not (found := np.isclose(bounds, age, rtol=0, atol=AGE_ROUNDING)).any():
        near = np.sort(bounds[np.argsort(abs(bounds - age))[:2]] if number else bounds[:2])
        raise LabelError(
            f"`{name}` cannot be {show(age)}: it must be where an age group starts or ends, as "
            f"{' or '.join(f'{bound:g}' for bound in near)}."
        )
    return int(found.argmax())


def _check_logarithm(_: xr.DataArray, nodes: xr.DataArray) -> None:
    way = either("`method='linear'`", "--method linear")
    problem = "No constant rates give `probabilities`, as when all leave a state or die"
    refuse(nodes > step_slopes.MOST_NODES, None, problem, f"Use {way}, for moves at mid-interval.")


def _solvable(
    moves: xr.DataArray, deaths: xr.DataArray, clock: xr.DataArray, steps: step_slopes.Steps
) -> xr.DataArray:
    """`moves`, once it is known that a table follows from them."""
    inputs: list[tuple[xr.DataArray, Dims]] = [(moves, TABLE), (deaths, TABLE[:2])]
    if isinstance(steps, step_slopes.RateSteps) and steps.method == "linear":
        step = partial(life_recursions.steps, widths=steps.widths, method="linear")
        found = apply_kernel(step, [*inputs, (clock, TABLE[:2])], [TABLE, TABLE, [AGE], [ORIGIN]])
        moves = checked(_check_linear, moves, found[2])
    elif isinstance(steps, step_slopes.ProbabilitySteps) and steps.method != "linear":
        (nodes,) = apply_kernel(lambda *x: step_slopes.nodes_needed(generator(*x)), inputs, [[AGE]])
        moves = checked(_check_logarithm, moves, nodes)
    if np.isinf(steps.widths[-1]):
        last = [(data.isel({AGE: -1}, drop=True), dims[1:]) for data, dims in inputs]
        immortal = apply_kernel(life_recursions.open_group, last, [MATRIX, [ORIGIN]])[1]
        moves = checked(partial(check_mortal, age=float(moves[AGE][-1])), moves, immortal)
    return moves


def expectancy_of(
    table: Table,
    method: str,
    state: States,
    start: Start,
    from_age: float | None,
    to_age: float | None,
) -> tuple[step_slopes.Steps, list[xr.DataArray], slice]:
    """The kernel's steps; its moves, deaths, clock and start; and the ages that these cover."""
    for name, value in {"state": state, **start._asdict()}.items():
        if table.ordinary and value is not None:
            raise MultistateError(f"`{name}` is about the states of `rates`. Leave it out.")
    groups = table.groups
    first = 0 if from_age is None else _bound(groups, from_age, "from_age")
    last = len(groups.starts) if to_age is None else _bound(groups, to_age, "to_age")
    if first >= last:
        raise MultistateError(
            "`from_age` must be below `to_age`, or without that below the table's end, and "
            "`to_age` above the table's first age."
        )
    ages = slice(first, last)
    counted = (
        np.ones(table.moves.sizes[ORIGIN]) if state is None else _marked(table, state, "state")
    )
    steps: step_slopes.Steps = step_slopes.RateSteps(groups.widths[ages], method, counted)
    if table.spans is not None:
        steps = step_slopes.ProbabilitySteps(steps.widths, method, counted, table.spans[ages])
    moves, deaths, clock = (
        with_ages(data.isel({AGE: ages}), groups.starts[ages], steps.widths).astype(float)
        for data in (table.moves, table.deaths, table.clock)
    )
    shares = _shares(table, start, groups.starts[first])
    return steps, [_solvable(moves, deaths, clock, steps), deaths, clock, shares], ages


def expectancy_in_words(table: Table, ages: slice, state: States, start: Start) -> str:
    """As "years to be lived in ill from age 50 by those who start in well", for titles."""
    text, bounds = "years to be lived", np.append(table.groups.starts, table.groups.end)
    if state is not None:
        *others, last = map(str, np.ravel(np.asarray(state, dtype=object)))
        text += f" in {', '.join(others)} and {last}" if others else f" in {last}"
    text += f" from age {bounds[ages.start]:g}"
    if np.isfinite(bounds[ages.stop]):
        text += f" to {bounds[ages.stop]:g}"
    if start.start_state is not None:
        return f"{text} by those who start in {start.start_state}"
    mixed = start.start_distribution is not None
    return text + " by people in the given mix of starting states" * mixed
