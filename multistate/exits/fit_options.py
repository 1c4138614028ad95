"""The options of the regressions on episodes: errors and weights, shared effects, and strata."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.exits.episode_times import refuse_rows
from multistate.exits.episodes import Episodes
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import nearest_hint
from multistate.labels.checks import choice, report_unused
from multistate.labels.names import MATRIX, listing, show
from multistate.regression.covariances import (
    check_clusters,
    kind_of_errors,
    warn_unless_frequencies,
)
from multistate.regression.design_matrix import Design, parts_of, uses
from multistate.regression.joint_fits import Sampling
from multistate.regression.term_orders import is_below

Shared = str | Sequence[str] | Mapping[str, str | Sequence[str]]
Sharing = dict[frozenset[str], set[str]]  # For a part of a formula, the dimensions that share it.


def _column(episodes: Episodes, column: Hashable, name: str) -> "pd.Series[int]":
    """A column that the argument `name` gives, which must have a value in each episode."""
    frame = episodes.frame
    if not isinstance(column, Hashable) or column not in frame:
        raise MultistateError(
            f"`{name}` is {show(column)}{nearest_hint(str(column), list(frame))}, but the "
            f"episodes' columns are {listing(frame.columns, 20)}."
        )
    missing = episodes.rows[frame[column].isna().to_numpy()[episodes.rows]]
    refuse_rows(frame, missing, f"The column {column!r} of `{name}` has no value", "Fill it in.")
    return frame[column]


def sampling_of(
    episodes: Episodes,
    errors: str | None,
    cluster: Hashable | None,
    weights: str | None,
    *formulas: str,
) -> Sampling:
    """What is taken to be independent, and what the weights mean; by row of the table."""
    kind, frame = kind_of_errors(errors, cluster, weights), episodes.frame
    if "weight" not in frame and weights is not None:
        report_unused("weights", "`episodes` has no column 'weight'")
    elif "weight" in frame and weights is None:
        warn_unless_frequencies(episodes.weight)
        if any(uses(formula, "weight") for formula in formulas):
            warn("The covariate 'weight' also weights the episodes. If it should not, rename it.")
    weight, people = np.zeros(len(frame)), np.ones(len(frame))
    weight[episodes.rows] = episodes.weight
    mean = float(episodes.weight.mean())
    survey = weights == "survey"
    unit = mean if survey else min(mean, 1.0)
    if kind == "model":
        return Sampling(None, weight, people, unit, weight, survey)
    by_person = cluster is None or (isinstance(cluster, str) and cluster == "person")
    if kind == "robust":
        clusters = np.arange(len(frame))
    else:
        clusters = pd.factorize(_column(episodes, "person" if by_person else cluster, "cluster"))[0]
        if np.ptp(clusters[episodes.rows]) == 0:
            check_clusters(1)
    if not survey and (kind == "robust" or by_person):
        # The people that a row stands for are independent of one another.
        return Sampling(clusters, np.sqrt(weight), np.maximum(weight, 1.0), unit, weight, survey)
    return Sampling(clusters, weight, people, unit, weight, survey)


def sharing_of(
    shared: Shared | None, formulas: Sequence[str], usual: set[str], possible: set[str]
) -> Sharing:
    """The parts of `formulas` that `shared` names. A bare name is shared across the `usual`."""
    if shared is None:
        return {}
    named = [shared] if isinstance(shared, str) else shared
    if not isinstance(named, Mapping | Sequence) or not all(isinstance(k, str) for k in named):
        raise MultistateError("`shared` must name terms of `formula`, as in 'sex + cohort'.")
    present = {part: text for formula in formulas for part, text in parts_of(formula).items()}
    sharing: Sharing = {}
    for name in named:
        across = named[name] if isinstance(named, Mapping) else sorted(usual)
        dims: list[Any] = list(across) if isinstance(across, list | tuple | set) else [across]
        for dim in dims:
            choice(dim, MATRIX, f"shared[{name!r}]")
        idle = set(dims) - possible
        if idle and (isinstance(named, Mapping) or idle == set(dims)):
            report_unused("shared", f"there is one model for each {' and '.join(sorted(idle))}")
        if not (parts := parts_of(name)) or not parts.keys() <= present.keys():
            raise MultistateError(
                f"`shared` names {name!r}, but the terms of `formula` are "
                f"{listing(present.values(), 20) or 'none'}. Add it to `formula` too."
            )
        for part in parts:
            sharing.setdefault(part, set()).update(dims)
    for formula in dict.fromkeys(formulas):
        _warn_of_unshared_relatives(sharing, parts_of(formula), possible)
    return sharing


def _warn_of_unshared_relatives(
    sharing: Sharing, parts: Mapping[frozenset[str], str], possible: set[str]
) -> None:
    """A term that is shared without its powers and interactions is shared at one point only."""
    pairs = [
        (parts[low], parts[high])
        for low in parts
        for high in parts
        if (sharing.get(low, set()) & possible) - sharing.get(high, set()) and is_below(low, high)
    ]
    if pairs:
        lower, higher = (listing(dict.fromkeys(names)) for names in zip(*pairs, strict=True))
        warn(
            f"{lower} is shared but {higher} is not, so the fit depends on where a covariate is 0, "
            f"or on its reference category. Add {higher} to `shared`.",
            AssumptionWarning,
        )


def shared_across(sharing: Sharing, design: Design) -> list[set[str]]:
    """For each term of `design`, the dimensions that share its coefficient."""
    return [sharing.get(source, set()) for source in design.sources]


@dataclass(frozen=True)
class Strata:
    """The `columns` whose values have a baseline of their own, and each table row's `code`."""

    columns: list[Hashable]
    levels: pd.MultiIndex
    code: Array

    def name(self, code: int) -> str:
        """What follows the name of a baseline's term in this stratum."""
        return "".join(f":{c}[{v}]" for c, v in zip(self.columns, self.levels[code], strict=True))

    def of(self, profiles: pd.DataFrame) -> Array:
        """The stratum of each profile."""
        if absent := [column for column in self.columns if column not in profiles]:
            raise MultistateError(f"`profiles` lacks {listing(absent)}, of `strata`. Add it.")
        wanted = pd.MultiIndex.from_frame(profiles[self.columns].astype(object))
        if ((codes := self.levels.get_indexer(wanted)) < 0).any():
            raise MultistateError(
                f"No episode is in the stratum {listing(wanted[codes < 0].unique())} of "
                f"`profiles`. Choose from {listing(self.levels)}."
            )
        return np.asarray(codes)


def strata_of(episodes: Episodes, strata: Hashable | Sequence[Hashable] | None) -> Strata | None:
    """The strata that one column or several make."""
    if strata is None:
        return None
    columns = list(dict.fromkeys(strata)) if isinstance(strata, list | tuple) else [strata]
    if not columns:
        return None
    table = pd.DataFrame({c: _column(episodes, c, "strata").array for c in columns})
    groups = table.iloc[episodes.rows].groupby(columns, observed=True)
    code = np.full(len(table), -1)
    code[episodes.rows] = groups.ngroup()
    levels = groups.size().index.to_frame(index=False).astype(object)
    return Strata(columns, pd.MultiIndex.from_frame(levels), code)
