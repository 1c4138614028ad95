"""The terms of each transition's log rate, and the coefficients that transitions share."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError, warn
from multistate.exits.fit_options import sharing_of
from multistate.exits.profiles import design_for
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, listing
from multistate.panel.pieces import Clock, Pieces
from multistate.panel.state_space import StateSpace, is_pair
from multistate.regression.bases import orthogonalised
from multistate.regression.design_matrix import parse_formula, parts_of
from multistate.regression.joint_fits import JointBasis, Predictor

Part = frozenset[str]


def formulas_of(formula: Any, space: StateSpace) -> list[str]:
    """The formula of each transition. One that a mapping leaves out has no covariates."""
    formulas = ["1" if isinstance(formula, Mapping) else formula] * len(space.pairs)
    for pair, text in formula.items() if isinstance(formula, Mapping) else ():
        formulas[space.position(pair, "formula")] = text
    for text in formulas:
        if not len(parse_formula(text, pd.DataFrame())):
            raise MultistateError(f"The `formula` {text!r} has no terms. A constant rate is '1'.")
    return formulas


def _groups(shared: Any, formulas: list[str], space: StateSpace) -> dict[Part, list[Hashable]]:
    """For each shared part of a formula, a key by transition: equal keys share its effect."""
    listed: dict[str, Any] = {}
    if isinstance(shared, Mapping):
        listed = {
            name: among
            for name, among in shared.items()
            if isinstance(among, list | tuple) and not all(isinstance(one, str) for one in among)
        }
        shared = {**shared, **dict.fromkeys(listed, MATRIX)}
    groups: dict[Part, list[Hashable]] = {
        part: [
            (-1 if ORIGIN in dims else i, -1 if DESTINATION in dims else j) for i, j in space.pairs
        ]
        for part, dims in sharing_of(shared, formulas, {*MATRIX}, {*MATRIX}).items()
    }
    for name, among in listed.items():
        keys: list[Hashable] = list(range(len(formulas)))
        for number, pairs in enumerate([among] if is_pair(among[0]) else among):
            for k in (space.position(pair, "shared") for pair in pairs):
                if keys[k] != k or not parts_of(name).keys() <= parts_of(formulas[k]).keys():
                    raise MultistateError(
                        f"`shared` must list {space.moves[k]} only once for {name!r}, and only if "
                        "its `formula` has that term."
                    )
                keys[k] = -1 - number
        groups |= dict.fromkeys(parts_of(name), keys)
    for part, keys in groups.items():
        having = [key for key, text in zip(keys, formulas, strict=True) if part in parts_of(text)]
        if len(set(having)) == len(having):
            warn(f"`shared` has no effect on {listing(sorted(part))}: no two rates share it.")
    return groups


class RateTerms:
    """Each transition's design, in a basis of all of them together.

    Pieces that are alike in every term have one `pattern`, and `exposure` is the weighted time in
    each. `names` gives, for each transition, its terms and the name of each one's coefficient.
    """

    def __init__(
        self,
        space: StateSpace,
        formulas: list[str],
        shared: Any,
        clock: Clock,
        pieces: Pieces,
        weight: Array,
    ) -> None:
        self.formulas, self.cuts = formulas, len(clock.cuts)
        self.designs = {f: design_for(f, pieces.covariates) for f in dict.fromkeys(formulas)}
        self.pattern = _patterns(pieces.band, [d.values for d in self.designs.values()])
        self.exposure = np.bincount(self.pattern, weight * pieces.length)
        example = np.zeros(len(self.exposure), int)
        example[self.pattern] = np.arange(len(self.pattern))
        self.values = {
            text: self._with_bands(design.values[example], pieces.band[example])
            for text, design in self.designs.items()
        }
        bases = {text: orthogonalised(v, self.exposure) for text, v in self.values.items()}
        groups, bands = (
            _groups(shared, formulas, space),
            [f"{clock.time}[T.{c:g}]" for c in clock.cuts],
        )
        self.names: list[dict[str, Hashable]] = []
        for k, design in enumerate(self.designs[text] for text in formulas):
            names: dict[str, Hashable] = {
                term: (term, groups[part][k] if part in groups else k)
                for term, part in zip(design.terms, design.sources, strict=True)
            }
            self.names.append(names | {term: (term, k) for term in bands})
        self.predictors = [
            Predictor(bases[text], [{name: 1.0} for name in names.values()])
            for text, names in zip(formulas, self.names, strict=True)
        ]
        self.joint = JointBasis(self.predictors)
        self.terms = list(dict.fromkeys(term for names in self.names for term in names))

    def _with_bands(self, values: Array, band: Array) -> Array:
        return np.hstack([values, band[:, None] == np.arange(1, self.cuts + 1)])

    @property
    def columns(self) -> list[Array]:
        """For each transition, its design in its own basis, by pattern and direction."""
        return [predictor.basis.columns for predictor in self.predictors]

    @property
    def maps(self) -> list[Array]:
        """For each transition, the map from the parameters to the directions of its basis."""
        return [self.joint.maps[predictor] for predictor in self.predictors]

    def at(self, rows: pd.DataFrame, band: Array) -> list[Array]:
        """For each transition, the map from the parameters to its log rate in each of `rows`."""
        values = {text: self._with_bands(d.at(rows), band) for text, d in self.designs.items()}
        each = np.eye(self.maps[0].shape[1])
        return [
            self.joint.predicted(predictor, values[text], each)
            for text, predictor in zip(self.formulas, self.predictors, strict=True)
        ]


def _patterns(band: Array, designs: Sequence[Array]) -> Array:
    """A code from 0 for each distinct row."""
    codes = pd.factorize(band)[0]
    for column in (column for values in designs for column in values.T):
        own, distinct = pd.factorize(column)
        if len(distinct) > 1:
            codes = pd.factorize(codes * len(distinct) + own)[0]
    return np.asarray(codes)
