"""The persons and moves on which an estimate from life histories rests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate import relay
from multistate.exits.choice_models import state_cases
from multistate.exits.episodes import Episodes, as_episodes
from multistate.exits.estimators import count_moves
from multistate.exits.profiles import design_for
from multistate.labels.names import AGE, DESTINATION, ORIGIN, STATE
from multistate.report.stories.phrases import persons
from multistate.report.term_names import references_of

Options = Mapping[str, Any]


def is_weighted(episodes: pd.DataFrame, options: Options) -> bool:
    """Whether weighted sums may overstate the evidence, as all but stated frequencies may."""
    return "weight" in episodes and options.get("weights") != "frequency"


def _persons(cases: Episodes) -> float:
    return float(pd.Series(cases.weight).groupby(cases.person).max().sum())


def _of_regression(every: Episodes, what: str, options: Options) -> Episodes:
    left = every.origin[every.destination >= 0]
    if what == "state":
        cases = state_cases(every, options["age"], options.get("from_age"))
        pooled = options.get("pooled") and options.get("from_age") is not None
        return cases.take(np.isin(cases.origin, left)) if pooled else cases
    if "origin" in options:
        every = every.take(every.origin == every.code(options["origin"], "origin"))
    if what == "destination":
        return every.take(every.destination >= 0)
    if options.get("baseline") == "piecewise":
        every = every.from_age(min(options["ages"]))
        every = every.take(every.stop > every.start)
    # A state that no one leaves has no model.
    left = every.origin[every.destination >= 0]
    return every.take(np.isin(every.origin, left)) if len(left) else every


@dataclass(frozen=True)
class Sample:
    """The `cases` that an estimate uses, of the persons `listed`, weighted only by frequencies."""

    cases: Episodes
    listed: float
    weighted: bool

    @classmethod
    def of(cls, episodes: pd.DataFrame, what: str, options: Options) -> "Sample":
        """For a value of the command's --what, and the options of its estimate."""
        bounds = sorted(options[x] for x in ("from_age", "age") if x in options)
        ages = options.get("ages") or bounds or [0.0]
        with relay.collected():  # The estimate has given these warnings.
            every = as_episodes(episodes, ages)
        if weighted := is_weighted(episodes, options):
            every = replace(every, weight=np.ones(len(every.rows)))
        if what in ("probabilities", "cumulative"):
            cases = every.take(every.start <= max(*ages, every.start.min()))
        elif what != "rates":
            cases = _of_regression(every, what, options)
        elif options.get("baseline", "piecewise") == "piecewise":
            cases = every.from_age(min(ages))
            cases = cases.take((cases.stop > cases.start) | (cases.destination >= 0))
        else:
            cases = every
        return cls(cases, _persons(every), weighted)

    @property
    def noun(self) -> str:
        return "respondent" if self.weighted else "person"

    @property
    def in_words(self) -> str:
        """As "the life histories of 420 persons (of 499 in the data)"."""
        count = _persons(self.cases)
        return (
            f"the {'weighted ' * self.weighted}life histories of {persons(count)} {self.noun}"
            + "s" * (count != 1)
            + f" (of {persons(self.listed)} in the data)" * (count < self.listed)
        )

    @property
    def moves(self) -> float:
        return float(self.cases.weight[self.cases.destination >= 0].sum())

    def moves_by_age(self, ages: xr.DataArray) -> xr.DataArray:
        """By origin, destination and age group."""
        bounds, states = ages.values.astype(float), self.cases.states
        counts = count_moves(self.cases.from_age(bounds[0]), bounds)
        return xr.DataArray(counts, {ORIGIN: states, DESTINATION: states, AGE: ages.values})

    def at_risk(self, ages: xr.DataArray) -> xr.DataArray:
        """By state, just before each exact age."""
        cases, size = self.cases, len(self.cases.states)
        counts = [
            np.bincount(cases.origin, cases.weight * ((cases.start < x) & (x <= cases.stop)), size)
            for x in ages.values
        ]
        return xr.DataArray(counts, {AGE: ages.values, STATE: cases.states})

    def references(self, what: str, options: Options) -> dict[str, str]:
        """Of the factors in a regression's formulas, coded as the fit has coded them."""
        cases, shape = self.cases, options.get("shape", {})
        rows = cases.covariates()
        if what == "destination":
            rows[AGE] = cases.stop
        elif options.get("pooled") and "from_age" in options:
            states = pd.Categorical.from_codes(cases.origin, pd.Index(cases.states))
            rows[ORIGIN] = states
        shapes = [shape] if isinstance(shape, str) else shape.values()
        with relay.collected():
            return references_of(
                [design_for(x, rows) for x in (options.get("formula", "1"), *shapes)]
            )
