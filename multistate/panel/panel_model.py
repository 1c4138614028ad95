"""A panel model set up on its data, and its estimates with their covariance."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError, warn
from multistate.kernels.likelihoods.panel_sequences import Sequences
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import report_unused
from multistate.labels.names import AGE, listing
from multistate.panel.pieces import as_clock, cut_up
from multistate.panel.plausibility import check_pace, report_no_exits
from multistate.panel.rate_terms import RateTerms, formulas_of
from multistate.panel.search import best_fit
from multistate.panel.state_space import state_space
from multistate.panel.visits import PERSON, WEIGHT, as_visits, column_of, covariates_of
from multistate.regression.covariances import (
    check_clusters,
    kind_of_errors,
    warn_unless_frequencies,
)
from multistate.regression.design_matrix import uses
from multistate.regression.estimates import unbounded
from multistate.regression.joint_fits import Sampling, Spread

FAINT = 2.0  # The error of a typical log rate whose 95% interval spans a factor of 2,500.
NO_MOVES = 0.05  # A rate that would give fewer moves, in all the time followed, is as good as 0.


@dataclass(frozen=True)
class Specification:
    """The arguments of `fit_panel` that say what the model is."""

    transitions: Any
    formula: Any = "1"
    time: str = "age"
    death: Hashable | None = None
    exact_death: bool = True
    sets: Any = None
    misclassified: Any = None
    certain: Hashable | None = None
    first_state: Any = None
    cuts: Any = None
    step: float | None = None


class PanelModel:
    """The states, the rows, the pieces of time and the terms; and the `sequences` made of them."""

    def __init__(self, panel: pd.DataFrame, given: Specification, shared: Any = None) -> None:
        self.given = given
        self.space = space = state_space(
            given.transitions, given.death, given.sets, given.misclassified, given.first_state
        )
        if not given.exact_death and given.death is None:
            report_unused("exact_death", "no state is named as `death`")
        formulas = formulas_of(given.formula, space)
        self.clock = as_clock(given.time, given.cuts, given.step)
        self.visits = visits = as_visits(panel, space, given.time, formulas, given.certain)
        if given.step is not None and AGE in covariates_of(visits.frame, formulas):
            check_pace(visits, space, given.time, uses_age=True)
        report_no_exits(visits, space)
        self.pieces = pieces = cut_up(visits, self.clock, formulas)
        weight, person = visits.weights(), visits.first.cumsum() - 1
        self.terms = RateTerms(
            space, formulas, shared, self.clock, pieces, weight[person[pieces.row]]
        )
        dead = visits.dead(space)
        self.sequences = Sequences(
            states=len(space.states),
            pairs=space.pairs,
            first_row=np.append(np.flatnonzero(visits.first), len(person)),
            seen=visits.seen,
            certain=visits.certain | dead,
            exact=dead & bool(given.exact_death),
            first_piece=np.append(0, np.bincount(pieces.row + 1, minlength=len(person)).cumsum()),
            length=pieces.length,
            pattern=self.terms.pattern,
            weight=weight,
            confusions=space.confusions,
            first_true=space.first_true,
        )

    def sampling(
        self, errors: str | None, cluster: Hashable | None, weights: str | None
    ) -> Sampling:
        """What is taken to be independent, and what the weights mean; by person."""
        kind, weight = kind_of_errors(errors, cluster, weights), self.sequences.weight
        frame, survey, ones = self.visits.frame, weights == "survey", np.ones(len(weight))
        if WEIGHT not in frame and weights is not None:
            raise MultistateError(
                f"`weights` says what the column 'weight' holds, but the panel has only "
                f"{listing(frame.columns, 20)}. Rename the weights' column, or leave `weights` out."
            )
        if WEIGHT in frame and weights is None:
            warn_unless_frequencies(weight)
            if any(uses(formula, WEIGHT) for formula in self.terms.formulas):
                warn(
                    "The covariate 'weight' also weights the persons. If it should not, rename it."
                )
        unit = float(weight.mean() if survey else min(weight.mean(), 1.0))
        if kind == "model":
            return Sampling(None, weight, ones, unit, weight, survey)
        clusters = np.arange(len(weight))
        if (
            kind == "clustered"
            and cluster is not None
            and column_of(frame, cluster, "cluster").name != PERSON
        ):
            remedy = "Give each person one cluster, such as that of their first wave."
            clusters = pd.factorize(self.visits.by_person(cluster, remedy))[0]
        elif not survey:  # The people that a person stands for are independent of one another.
            check_clusters(int(np.maximum(weight, 1.0).sum()))
            return Sampling(
                clusters, np.sqrt(weight), np.maximum(weight, 1.0), unit, weight, survey
            )
        check_clusters(int(clusters.max()) + 1)
        return Sampling(clusters, weight, ones, unit, weight, survey)


class PanelEstimates:
    """The maximum of a model's likelihood. The confusions' logits follow the rates' parameters.

    `at_zero` says of each transition whether its best rate is 0 for everyone, and `near_zero`
    whether its level is finite but all but unknown.
    """

    def __init__(self, model: PanelModel, sampling: Sampling) -> None:
        terms, unit = model.terms, sampling.unit
        found = best_fit(model.sequences, terms.columns, terms.maps)
        self.maximum = best = found.maximum
        self.spread = Spread(best.parameters, self.maximum.inverse)
        if sampling.clusters is not None:
            everyone, each = np.arange(len(sampling.weight)), np.eye(len(best.parameters))
            self.spread.make_robust(sampling, [(everyone, found.likelihood.scores, each)])
        self.years = float(terms.exposure.sum() / unit)
        moves, means = [], []
        for columns, local in zip(terms.columns, map(self.padded, terms.maps), strict=True):
            with np.errstate(over="ignore"):
                moves.append(terms.exposure @ np.exp(columns @ (local @ best.parameters)) / unit)
            means.append(terms.exposure @ columns @ local / terms.exposure.sum())
        typical = np.array(means)
        loose = unbounded(self.maximum, typical)
        self.at_zero = (np.array(moves) < NO_MOVES) & loose
        variance = ((typical @ self.spread.covariance) * typical).sum(axis=1)
        self.near_zero = (variance > FAINT**2) & ~loose & best.stationary

    def padded(self, contrasts: Array) -> Array:
        """Rows by the rates' parameters, as rows by all the parameters."""
        return np.pad(contrasts, [(0, 0), (0, len(self.maximum.parameters) - contrasts.shape[1])])
