"""Life histories drawn from rates."""

from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from multistate.convert.generators import rates_and_mortality
from multistate.errors import LabelError, MultistateError, warn
from multistate.exits.episodes import CENSORED, COLUMNS
from multistate.kernels.likelihoods.risk_sets import group_of
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import AGE_ROUNDING
from multistate.labels.align import without_stayers
from multistate.labels.checks import ROUND_OFF, as_count, as_per_state, as_positive, refuse
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, listing, other_dims
from multistate.lifetable.steps import age_steps, sorted_with_widths

DEAD = "dead"


def _histories(
    rates: Array, ages: Array, end: float, state: Array, random: np.random.Generator
) -> list[Array]:
    """`rates` is by origin, age and destination, death last."""
    choices = rates.cumsum(axis=2)
    leaving = choices[..., -1]
    passed = np.hstack(
        [np.zeros((len(rates), 1)), (leaving[:, :-1] * np.diff(ages)).cumsum(axis=1)]
    )
    person, clock, rounds = np.arange(len(state)), np.full(len(state), ages[0]), []
    while len(person):
        now = group_of(clock, ages)
        due = (
            passed[state, now]
            + leaving[state, now] * (clock - ages[now])
            + random.exponential(size=len(person))
        )
        then = np.empty_like(now)
        for origin in np.unique(state):
            then[state == origin] = group_of(due[state == origin], passed[origin])
        with np.errstate(divide="ignore"):
            stop = ages[then] + (due - passed[state, then]) / leaving[state, then]
        pick = random.random(len(person)) * leaving[state, then]
        to = np.where(stop < end, (pick[:, None] >= choices[state, then]).sum(axis=1), CENSORED)
        rounds.append((person, state, to, clock, np.minimum(stop, end)))
        going = (to != CENSORED) & (to < len(rates))
        person, state, clock = person[going], to[going], stop[going]
    columns = [np.concatenate(column) for column in zip(*rounds, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return [column[order] for column in columns]


def _starting(persons: xr.DataArray | int, rates: xr.DataArray) -> Array:
    """How many start in each state."""
    starts = as_per_state(persons, "persons")
    if extra := other_dims(starts, ORIGIN):
        raise LabelError(
            f"`persons` is by {listing(extra)}, but all start at the first age, with the same "
            "rates. Select those who do."
        )
    first = rates.isel({AGE: 0, DESTINATION: 0}, missing_dims="ignore")
    each = () if isinstance(persons, xr.DataArray) else (ORIGIN,)
    starts = take_in(rates=first, persons=Amount(starts, each=each))[1]
    counts = np.broadcast_to(starts.values, rates.sizes[ORIGIN])
    near = np.isclose(counts, counts.round(), rtol=ROUND_OFF, atol=ROUND_OFF)
    whole = [n and as_count(n, "persons") for n in np.where(near, counts.round(), counts).tolist()]
    as_count(sum(whole), "persons")
    return np.array(whole, dtype=int)


def _last_age(end_age: float | None, first: float, end: float) -> float:
    if end_age is None:
        return end
    if not first < as_positive(end_age, "end_age") <= end + AGE_ROUNDING:
        raise MultistateError(f"`end_age` must be above {first:g} and at most {end:g}.")
    return min(float(end_age), end)


def simulate_episodes(
    rates: xr.DataArray,
    persons: xr.DataArray | int,
    *,
    seed: int | np.random.Generator | None,
    mortality: xr.DataArray | float | None = None,
    end_age: float | None = None,
) -> pd.DataFrame:
    """Episodes of people who move at `rates`, from the first age until death or `end_age`.

    Parameters
    ----------
    rates
        Moves per person-year by `origin`, `destination` and perhaps `age`. With no ages, lives
        start at 0.
    persons
        How many start in each state: one number, or one by `state`.
    seed
        The same seed and inputs give the same lives.
    mortality
        Death rates by `state` and `age`, or one for all. Death is the destination "dead".
    end_age
        The age at which those still alive are censored. Lives in an open age group need this or
        `mortality` to end them.

    Returns
    -------
    pandas.DataFrame
        A row for each stay, as `tabulate_episodes` takes: `person`, `origin`, `destination`
        (missing if censored), and the ages `start` and `stop`.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> episodes = ms.simulate_episodes(us.rates, 100, seed=1, mortality=us.mortality)
    >>> episodes.person.nunique()
    400
    """
    rates, deaths = rates_and_mortality(rates, mortality)
    if AGE not in (*rates.dims, *deaths.dims):
        if AGE in rates.coords and rates[AGE] != 0:
            warn(
                f"`rates` is for age {rates[AGE].item()}, but these lives start at 0. To start "
                f"there, select with a list: `.sel(age=[{rates[AGE].item()}])`."
            )
        rates = rates.drop_vars(AGE, errors="ignore").expand_dims({AGE: [0]})
    (rates, deaths), widths = sorted_with_widths(rates=rates, mortality=deaths)
    moves, dying = xr.broadcast(without_stayers(rates), deaths, exclude=[DESTINATION])
    if extra := other_dims(moves, AGE, *MATRIX):
        raise LabelError(f"A simulation takes one set of rates. Select one {listing(extra)}.")
    refuse(moves.isnull() | dying.isnull(), None, "Some rates are unknown", "Fill them in.")
    ages, states = moves[AGE].values.astype(float), moves[ORIGIN].values.tolist()
    end = _last_age(end_age, ages[0], ages[-1] + widths[-1])
    if np.isinf(end):
        if mortality is None:
            raise MultistateError("These lives would never end. Give `mortality` or `end_age`.")
        age_steps(rates, deaths, widths, "exponential")  # Refuses states in which no one dies.
    if mortality is not None and DEAD in states:
        raise LabelError(f"A state is named {DEAD!r}. Rename it, or leave out `mortality`.")
    table = np.dstack([moves.transpose(ORIGIN, AGE, DESTINATION), dying.transpose(ORIGIN, AGE)])
    first = np.repeat(np.arange(len(states)), _starting(persons, moves))
    columns = _histories(table, ages, end, first, np.random.default_rng(seed))
    labels = pd.Index(states + [DEAD] * (mortality is not None))
    frame = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    return frame.assign(
        **{name: pd.Categorical.from_codes(cast(Any, frame[name]), labels) for name in MATRIX}
    )
