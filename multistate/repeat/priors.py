"""What a model from another period or population says of a new table.

Repeat moves are steadier as a rate than as a share of all moves, so the rate is carried where
it means the same in both: for the same regions and the same people. Elsewhere the share is.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.chains.calibration import share_for_rate
from multistate.kernels.chains.repeat_chains import hidden_fraction
from multistate.labels.ages import by_age
from multistate.labels.align import align, total
from multistate.labels.checks import as_count, as_per_state, refuse, report_unused
from multistate.labels.intake import scalar_labels, take_in
from multistate.labels.names import AGE, DRAW, MATRIX, ORIGIN, SEX, cells, listing, other_dims, show
from multistate.labels.sexes import with_one_sex_dimension
from multistate.repeat import typical
from multistate.repeat.evidence import NEVER_POOLED, Matched
from multistate.repeat.problem_layout import Layout, labelled
from multistate.repeat.repeat_models import (
    CHAINS,
    PARAMETERS,
    as_stored,
    at_ages,
    check_parameters,
    kind_of,
)
from multistate.wording import either

TYPICAL = "typical"
SHARE_CARRIED = "so its share of repeat moves is carried, and not their rate"


@dataclass(frozen=True)
class Prior:
    """`share` is of all moves. `exits` are the moves per year, if their rate is to be carried."""

    kind: str
    share: xr.DataArray
    speed: xr.DataArray
    exits: xr.DataArray | None = None
    group: dict[Hashable, object] = field(default_factory=dict)  # Its one age or sex, if any.

    @property
    def parts(self) -> list[xr.DataArray]:
        """The arrays that it has."""
        return [part for part in (self.share, self.speed, self.exits) if part is not None]

    @property
    def dims(self) -> list[Hashable]:
        """The dimensions of any of them."""
        return list(dict.fromkeys(dim for part in self.parts for dim in part.dims))

    @property
    def fitted_dims(self) -> set[Hashable]:
        """Those in which its evidence told people apart. `exits` has all of its table's."""
        return {*self.share.dims, *self.speed.dims}

    def shares_only(self, why: str, way: str = "") -> "Prior":
        """The prior without its rate, with a warning."""
        if self.exits is not None:
            warn(f"{why}, {SHARE_CARRIED}. {way}".strip(), AssumptionWarning)
        return replace(self, exits=None)


def hidden(speed: xr.DataArray, interval: float) -> xr.DataArray:
    """About what fraction of repeat moves a table over the interval does not show."""
    return speed.copy(data=hidden_fraction(speed.values * interval))


def _detail(data: xr.DataArray) -> set[Hashable]:
    return {dim for dim in other_dims(data, *MATRIX, *NEVER_POOLED) if data.sizes[dim] > 1}


def _part(model: xr.Dataset, name: str) -> xr.DataArray:
    values = as_per_state(as_stored(model[name].compute()), f"prior.{name}")
    return by_age(values, "prior") if AGE in values.dims else values


def _fitted_prior(model: xr.Dataset, kind: str) -> Prior:
    share, speed = (_part(model, name) for name in PARAMETERS[kind])
    check_parameters(share, speed)
    share = 2 * share / (1 + share) if kind == "return" else share
    if "exit_rate" not in model:
        return Prior(kind, share, speed)
    return Prior(kind, share, speed, _part(model, "exit_rate"), _group(model["exit_rate"]))


def _typical_prior(kind: str, table: xr.DataArray, draws: int | None, seed: int | None) -> Prior:
    share = xr.DataArray(typical.typical_share(typical.SHARES[kind]))
    if draws is not None:
        share = typical.drawn_shares(kind, table[ORIGIN].values, as_count(draws, "draws"), seed)
        if table.sizes.get(DRAW, draws) != draws:
            raise LabelError(
                f"`probabilities` has {table.sizes[DRAW]} draws, and `draws` is {draws}. "
                "Make them the same."
            )
        if DRAW in table.indexes:
            share = share.assign_coords({DRAW: table[DRAW].values})
    return Prior(kind, share, xr.DataArray(typical.USUAL_SPEED))


def read_prior(
    prior: object, kind: str | None, table: xr.DataArray, draws: int | None, seed: int | None
) -> Prior | None:
    """The argument `prior`, checked. `kind` is the kind of model, if the user named one."""
    if seed is not None and draws is None:
        report_unused("seed", "there are no `draws`")
    if isinstance(prior, str) and prior == TYPICAL:
        return _typical_prior(kind or "return", table, draws, seed)
    if draws is not None:
        report_unused("draws", "only the 'typical' `prior` has a spread")
    if prior is None:
        return None
    own = kind_of(prior, "prior", "'typical' or ")
    if kind not in (None, own):
        raise MultistateError(f"`prior` is a {own!r} model, not {kind!r}. Leave out `model`.")
    assert isinstance(prior, xr.Dataset)
    return _fitted_prior(prior, own)


def weighs_people(prior: xr.Dataset, table: xr.DataArray) -> bool:
    """Whether a fitted prior and the table differ in the groups that they tell apart."""
    own = _fitted_prior(prior, kind_of(prior, "prior", "'typical' or "))
    if extra := {dim for part in own.parts for dim in _detail(part)} - {*table.coords}:
        return bool(extra)
    same_states = own.exits is not None and not _other_states(own, table)
    return same_states and bool(_detail(table) - own.fitted_dims)


def _other_states(prior: Prior, table: xr.DataArray) -> list[object]:
    """The states that only one of the two has."""
    theirs = [part.indexes[ORIGIN] for part in prior.parts if ORIGIN in part.indexes]
    return sorted({*theirs[0]} ^ {*table.indexes[ORIGIN]}, key=str) if theirs else []


def _for_other_states(prior: Prior, differing: list[object]) -> Prior:
    """Rates depend on the size of the regions, and shares hardly do."""
    warn(
        f"`prior` is for other regions (only one of the two has {listing(differing, 4)}), so all "
        "take the mean of its regions' shares of repeat moves, and its speed. If they are the "
        "same regions, give them the same names.",
        AssumptionWarning,
    )
    share, speed = (
        part.mean(ORIGIN, skipna=False) if ORIGIN in part.dims else part
        for part in (prior.share, prior.speed)
    )
    # These only weight its ages and sexes, should the table lack them.
    exits = prior.exits
    if exits is not None and ORIGIN in exits.dims:
        exits = exits.mean(ORIGIN, skipna=False)
    return Prior(prior.kind, share, speed, exits)


def _for_labels(part: xr.DataArray, table: xr.DataArray) -> xr.DataArray:
    """The slice for the table's own sex, age or year, where it has just one."""
    part = with_one_sex_dimension({"probabilities": table, "prior": part})["prior"]
    for dim, label in scalar_labels(table).items():
        if dim in part.indexes and label in part.indexes[dim]:
            part = part.sel({dim: label}, drop=True)
    return part


def _pooled(prior: Prior, dims: list[Hashable], population: xr.DataArray | None) -> Prior:
    """The prior for all ages or sexes together."""
    if population is None or not {*dims} <= {*population.dims}:
        if {*dims} & prior.fitted_dims:
            raise LabelError(
                f"`prior` is by {listing(dims)} and `probabilities` is not. Give `population` in "
                "that detail to weight them, or give the table in that detail."
            )
        why = f"`prior` is by {listing(dims)} and `probabilities` is not"
        return prior.shares_only(why, "To carry the rate, give `population` in that detail.")
    exits = xr.DataArray(1.0) if prior.exits is None else prior.exits
    moves = (exits * xr.ones_like(prior.share * prior.speed)).rename(None)
    if AGE in dims:  # The population's own groups may be narrower.
        population = by_age(population, "population")
        share, speed, moves = (
            at_ages(part, population) if AGE in part.dims else part
            for part in (prior.share, prior.speed, moves)
        )
    else:
        share, speed = prior.share, prior.speed
    people, moves = align(population=population.reset_coords(drop=True), prior=moves)
    people = total(people, *other_dims(people, *moves.dims))
    share, speed = (align(population=people, prior=part)[1] for part in (share, speed))
    moves = moves * people
    repeats, all_moves = total(moves * share, *dims), total(moves, *dims)
    if {*dims} & {*speed.dims}:
        weights = moves * share + 1e-300
        speed = total(weights * speed, *dims) / total(weights, *dims)
    exits = all_moves / total(people, *dims)
    share = repeats / all_moves.clip(min=1e-300)
    return Prior(prior.kind, share, speed, None if prior.exits is None else exits)


def _group(data: xr.DataArray) -> dict[Hashable, object]:
    """The one age or sex that an array is for, if it is for one."""
    single = [d for d in (AGE, SEX) if d in data.coords and data[d].size == 1]
    return {dim: data[dim].values.ravel()[0] for dim in single}


def _for_same_people(prior: Prior, table: xr.DataArray) -> Prior:
    """The prior without its rate, if either is for one age or sex and the other is not."""
    if prior.exits is None:
        return prior
    table = with_one_sex_dimension({"probabilities": table}, SEX)["probabilities"]
    own, theirs = _group(table), prior.group | _group(prior.exits)
    among = {d: x for d, x in own.items() if x in prior.exits.indexes.get(d, ())}
    if own == theirs | among:
        return prior
    words = [
        ", ".join(f"{dim} {show(label)}" for dim, label in group.items()) or "everyone"
        for group in (theirs, own)
    ]
    return prior.shares_only(f"`prior` is for {words[0]} and `probabilities` for {words[1]}")


def for_table(
    prior: Prior, table: xr.DataArray, population: xr.DataArray | None
) -> tuple[Prior, xr.DataArray | None]:
    """The prior with no more detail than the table, and the population that is left to use."""
    prior = _for_same_people(prior, table)
    share, speed, *exits = (_for_labels(part, table) for part in prior.parts)
    prior = Prior(prior.kind, share, speed, exits[0] if exits else None)
    if differing := _other_states(prior, table):
        prior = _for_other_states(prior, differing)
    extra = [dim for dim in prior.dims if dim not in (*table.dims, *NEVER_POOLED)]
    if extra:
        population = None if population is None else as_per_state(population, "population")
        if differing and not {*extra} & prior.fitted_dims:
            prior = replace(prior, exits=None)
        else:
            prior = _pooled(prior, extra, population)
        if population is not None:
            population = total(population, *(dim for dim in extra if dim in population.dims))
    return replace(prior, exits=None) if differing else prior, population


def on_table(part: xr.DataArray, table: xr.DataArray) -> xr.DataArray:
    """A part of the prior, with the labels of the table in their order."""
    if AGE in part.indexes and AGE in table.indexes:
        part = at_ages(part, table)
    if AGE in part.dims:
        return align(probabilities=table, prior=part.reset_coords(drop=True))[1]
    return take_in(probabilities=table, prior=part)[1].reset_coords(drop=True)


def _with_usable_rate(prior: Prior, matched: Matched) -> Prior:
    """One group's rate of repeat moves is not that of a part of it, which may move far less."""
    table = matched.probabilities
    if prior.exits is None:
        return prior
    ages = prior.exits.indexes.get(AGE)
    if ages is not None and AGE not in prior.fitted_dims:
        ages = ages[ages >= table.indexes[AGE].min()]  # A census lacks the youngest.
    if ages is not None and not ages.equals(table.indexes[AGE]):
        way = "If its share is by age at the move and the table is not, give `age_at`."
        way = way if AGE in prior.fitted_dims else ""
        return prior.shares_only("`prior` has other age groups than `probabilities`", way)
    if unweighed := sorted(_detail(table) - {*prior.fitted_dims, *matched.weights.dims}, key=str):
        why = f"`probabilities` is by {listing(unweighed)} and `prior` is not"
        return prior.shares_only(why, "To carry the rate, give `population` in that detail.")
    return prior


def carried_share(prior: Prior, matched: Matched) -> xr.DataArray:
    """The share of repeat moves that the prior gives the table, before any evidence."""
    table, prior = matched.probabilities, _with_usable_rate(prior, matched)
    if prior.exits is None:
        return on_table(prior.share, table)
    repeats = on_table(prior.share, table) * on_table(prior.exits, table)
    speed = on_table(prior.speed, table)
    pooled = [dim for dim in table.dims if dim in _detail(table) - prior.fitted_dims]
    if finer := [dim for dim in pooled if dim in repeats.dims]:
        weights = matched.weights.broadcast_like(repeats) + 1e-300
        weights = total(weights, *(dim for dim in pooled if dim not in finer))
        repeats = total(repeats * weights, *finer) / total(weights, *finer)
    layout = Layout(table, pooled, repeats, speed, matched.weights)
    found, converged = share_for_rate(
        layout.matrices(),
        layout.by_row(matched.weights + 1e-300),
        layout.by_row(speed),
        layout.flat(repeats, layout.origins, -1),
        interval=matched.interval,
        model=CHAINS[prior.kind],
    )
    share = labelled(found, layout.origins)
    refuse(
        ~labelled(converged, layout.problems) & share.notnull().all(ORIGIN),
        None,
        "No rates give `probabilities` with the repeat moves of `prior`",
        "Merge small groups.",
    )
    if (bound := share == 1).any():
        warn(
            "The table has too few migrants for the prior's rate of repeat moves, so every move "
            f"is taken to be one ({cells(bound)}). Merge small groups, or give evidence.",
            AssumptionWarning,
        )
    return share


def warn_of_no_rate() -> None:
    """Say that a prior holds its two parameters alone."""
    way = either("the whole result of its fit", "a file that --save-model has written anew")
    warn(
        f"`prior` does not hold its exit rates, {SHARE_CARRIED}. For the same regions the rate "
        f"is steadier: give {way}.",
        AssumptionWarning,
    )


def warn_of_typical(interval: float, *, drawn: bool) -> None:
    """Say what a result rests on when there is no evidence."""
    if interval > typical.LONGEST:
        raise MultistateError(
            f"The 'typical' `prior` was measured over one and five years, and serves no table "
            f"over more than {typical.LONGEST}. Give `exit_rate` or `short` instead."
        )
    warn(
        "The share of repeat moves is an assumption: it is typical of "
        f"{', '.join(typical.SOURCES)}, and one-year leaving may be a fifth off."
        + " It was measured over one and five years only." * (interval not in (1, 5))
        + " `draws` shows the spread." * (not drawn)
        + " A census table with even one national `exit_rate` or `short` figure is better.",
        AssumptionWarning,
    )
