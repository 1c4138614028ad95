"""A formula split into categorical effects, which are absorbed, and dense columns.

The effects' coefficients keep the names and the coding that the whole design would give them.
"""

import ast
import functools
import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError
from multistate.kernels.margins.absorption import Predictors
from multistate.kernels.margins.contingency import Margin
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import MATRIX, listing
from multistate.regression.bases import orthogonalised
from multistate.regression.design_matrix import INTERCEPT, Design, build_design, parse_formula

Block = list[tuple[str, bool]]  # The factors of some columns, and whether each is in contrasts.


@dataclass
class Factor:
    """A categorical factor, with the names of its columns in full and in contrasts.

    `inverse`, by (level and then contrast, category), codes a value for each category.
    """

    full: list[str]
    contrasts: list[str]
    inverse: Any
    codes: Callable[[pd.DataFrame], Array]


def _named_factor(name: str, column: "pd.Series[Any]") -> Factor:
    """A column of labels, in contrasts with its first category."""
    from scipy.sparse import eye_array

    levels = pd.Categorical(column).categories

    def codes(rows: pd.DataFrame) -> Array:
        found = pd.Categorical(rows[name], categories=levels).codes
        if (found < 0).any():
            raise MultistateError(
                f"`{name}` is missing, or in a category with no known flow, for "
                f"{rows.iloc[int(found.argmin())].to_dict()}. Correct the covariate."
            )
        return np.asarray(found, dtype=np.intp)

    inverse = eye_array(len(levels), format="lil")
    inverse[1:, [0]] = -1.0
    full, contrasts = ([f"{name}[{mark}{level}]" for level in levels] for mark in ("", "T."))
    return Factor(full, contrasts[1:], inverse.tocsr(), codes)


def _coded_factor(code: str, rows: pd.DataFrame) -> Factor | None:
    """A factor written with `C()`; None if its contrasts do not span its categories."""
    from scipy.sparse import csr_array

    simple = re.match(r"C\((\w+)[,)]", code)
    name = simple[1] if simple and simple[1] in rows else None

    def distinct(data: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        if name is None:
            return data, np.arange(len(data))
        if isinstance(kind := data[name].dtype, pd.CategoricalDtype) and data[name].notna().all():
            labels = pd.Categorical(kind.categories, dtype=kind)
            return pd.DataFrame({name: labels}), data[name].cat.codes.to_numpy()
        at, values = pd.factorize(data[name], use_na_sentinel=False)
        return pd.DataFrame({name: values}), at

    sample = distinct(rows)[0]
    full, reduced = (build_design(f"{level} + {code}", sample) for level in "01")
    square = reduced.values[full.values.argmax(axis=0)]
    if not np.isin(full.values, (0, 1)).all() or (full.values.sum(axis=1) != 1).any():
        return None
    if square.shape[0] != square.shape[1] or not full.values.any(axis=0).all():
        return None
    try:
        inverse = np.linalg.inv(square)
    except np.linalg.LinAlgError:
        return None

    def codes(data: pd.DataFrame) -> Array:
        sample, at = distinct(data)
        return np.asarray(full.at(sample).argmax(axis=1)[at])

    return Factor(full.terms, reduced.terms[1:], csr_array(inverse), codes)


def _factor(factor: Any, rows: pd.DataFrame) -> Factor | None:
    code = factor.expr
    if factor.eval_method.value == "lookup" and code in rows and rows[code].dtype.kind == "O":
        return _named_factor(code, rows[code])
    is_coded = factor.eval_method.value == "python" and code.startswith("C(") and _is_call(code)
    return _coded_factor(code, rows) if is_coded else None


def _is_call(code: str) -> bool:
    try:
        node = ast.parse(re.sub("`[^`]*`", "x", code), mode="eval").body
    except SyntaxError:
        return False
    return isinstance(node, ast.Call) and isinstance(node.func, ast.Name)


def _written(term: Any) -> str:
    """A term as text that parses to it again."""
    forms = {"lookup": "`{}`", "literal": "{}", "python": "{{{}}}"}
    return ":".join(
        f.expr if _is_call(f.expr) else forms[f.eval_method.value].format(f.expr)
        for f in term.factors
    )


def _blocks(terms: Sequence[list[str]]) -> list[list[Block]]:
    """How formulaic codes each of these terms, as it shows on stand-ins with two categories."""
    if not any(terms):
        return [[[]] for _ in terms]
    names = {code: f"f{k}" for k, code in enumerate(dict.fromkeys(itertools.chain(*terms)))}
    codes = {name: code for code, name in names.items()}
    formula = " + ".join(["0", *(":".join(map(names.__getitem__, t)) or "1" for t in terms)])
    spec = build_design(formula, pd.DataFrame(dict.fromkeys(codes, ("a", "b")))).spec
    return [
        [[(codes[f.factor.expr], f.reduced) for f in block.factors] for block in part.scoped_terms]
        for part in spec.structure
    ]


def _has_categorical_term(design: Design) -> bool:
    kinds = {code: state[0].value for code, state in design.spec.encoder_state.items()}
    return any(
        block.factors and all(kinds.get(f.factor.expr) == "categorical" for f in block.factors)
        for part in design.spec.structure
        for block in part.scoped_terms
    )


class AbsorbedDesign:
    """The design of `formula` on `rows`, as `predictors`.

    `mapping`, a sparse (term, parameter), gives the coefficients of `terms` from theirs. `dense`
    are the positions of the terms that are not absorbed.
    """

    def __init__(self, formula: str, rows: pd.DataFrame) -> None:
        parsed = list(parse_formula(formula, rows))
        offered = {f.expr: f for term in parsed for f in term.factors}
        self.factors = {k: made for k, f in offered.items() if (made := _factor(f, rows))}
        codes = [[f.expr for f in term.factors if f.expr != "1"] for term in parsed]
        absorbed = [set(term) <= set(self.factors) for term in codes]
        rest = [_written(term) for term, gone in zip(parsed, absorbed, strict=True) if not gone]
        self.design = build_design(" + ".join(["1" if any(absorbed) else "0", *rest]), rows)
        if _has_categorical_term(self.design):  # Its coding depends on that of the other effects.
            absorbed, self.design = [not term for term in codes], build_design(formula, rows)
        self.skip = int(any(absorbed))  # The design's own intercept.
        effects = list(itertools.compress(codes, absorbed))
        highest = [a for a in effects if not any(set(a) < set(b) for b in effects)]
        self.effects = sorted(highest, key=lambda term: -math.prod(self._sizes(term)))
        self.basis = orthogonalised(self.design.values[:, self.skip :], absorbed=bool(effects))
        self.predictors = Predictors(
            self._margins(rows), np.ascontiguousarray(self.basis.columns.T)
        )
        self._name_terms(absorbed, _blocks(effects))

    def _sizes(self, term: Sequence[str]) -> list[int]:
        return [len(self.factors[code].full) for code in term]

    def _margins(self, rows: pd.DataFrame) -> list[Margin]:
        codes = {k: self.factors[k].codes(rows) for k in set(itertools.chain(*self.effects))}
        margins = []
        for term in self.effects:
            joint = np.zeros(len(rows), dtype=np.intp)
            for code, size in zip(term, self._sizes(term), strict=True):
                joint = joint * size + codes[code]
            margins.append(Margin(joint, math.prod(self._sizes(term))))
        return margins

    def _coding(self, block: Block, effect: list[str]) -> Any:
        """What one effect's parameters add to the coefficients of a block."""
        from scipy.sparse import csr_array, eye_array, kron

        reduced = dict(block)
        axes = [*effect, *(code for code in reduced if code not in effect)]
        parts: list[Any] = []
        for code, size in zip(axes, self._sizes(axes), strict=True):
            inverse = self.factors[code].inverse
            if code not in effect:  # A constant has no contrasts.
                parts.append(csr_array((size - 1, 1) if reduced[code] else np.ones((size, 1))))
            elif code not in reduced:
                parts.append(inverse[:1])
            else:
                parts.append(inverse[1:] if reduced[code] else eye_array(size))
        whole = functools.reduce(lambda a, b: kron(a, b, "csr"), parts, csr_array(np.ones((1, 1))))
        places = np.arange(whole.shape[0]).reshape([part.shape[0] for part in parts])
        # Along a block's columns, its first factor varies fastest.
        order = [axes.index(code) for code in reversed(reduced)]
        order += [axis for axis in range(len(axes)) if axis not in order]
        return whole[places.transpose(order).ravel()]

    def _names(self, block: Block) -> list[str]:
        names = [self.factors[k].contrasts if less else self.factors[k].full for k, less in block]
        return [":".join(parts[::-1]) or INTERCEPT for parts in itertools.product(*names[::-1])]

    def _name_terms(self, absorbed: list[bool], blocks: list[list[Block]]) -> None:
        from scipy.sparse import csr_array, hstack, vstack

        width, back = int(self.predictors.starts[-1]), self.basis.back
        level = csr_array((self.basis.centre @ back)[None])  # Centring moved this to the effects.
        coded, columns = iter(blocks), iter(self.design.spec.structure[self.skip :])
        self.terms: list[str] = []
        self.dense: list[int] = []
        rows = [csr_array((0, self.predictors.size))]
        for gone in absorbed:
            if not gone:
                own = slice(len(self.dense), len(self.dense) + len(next(columns).columns))
                names = self.design.terms[self.skip :][own]
                self.dense += range(len(self.terms), len(self.terms) + len(names))
                self.terms += names
                rows.append(hstack([csr_array((len(names), width)), csr_array(back[own])]))
                continue
            for block in next(coded):
                parts = [self._coding(block, effect) for effect in self.effects]
                constant = csr_array(parts[0].sum(axis=1).round(10)[:, None])
                rows.append(hstack([*parts, -constant @ level]))
                self.terms += self._names(block)
        self.mapping: Any = vstack(rows, format="csr")

    def at(self, rows: pd.DataFrame) -> Predictors:
        """The predictors of other rows, NaN where the fitted rows cannot show a column's effect."""
        values = self.design.at(rows)[:, self.skip :]
        return Predictors(self._margins(rows), self.basis.at(values).T)

    def on_diagonal(self, origins: Array, destinations: Array) -> Array:
        """By term, whether it needs the effect of a place with itself."""
        needed, both = np.zeros(self.predictors.size), origins[pd.Index(origins).isin(destinations)]
        labels = zip(MATRIX, (origins, destinations), strict=True)
        rows = pd.DataFrame({dim: pd.Categorical(both, categories=own) for dim, own in labels})
        for effect, start in zip(self.effects, self.predictors.starts, strict=False):
            dims = [re.sub(r"^C\((\w+)[,)].*", r"\1", code) for code in effect]
            if len(both) and set(MATRIX) <= set(dims):
                cells = np.zeros(self._sizes(effect))
                at = [
                    self.factors[code].codes(rows) if dim in MATRIX else slice(None)
                    for code, dim in zip(effect, dims, strict=True)
                ]
                cells[tuple(at)] = 1.0
                needed[start : start + cells.size] = cells.ravel()
        return np.asarray(abs(self.mapping) @ needed > 1e-9)

    def refuse_redundant(self, tied: Array) -> None:
        """Refuse columns that follow from the others, or from the effects along `tied`."""
        values = self.design.values[:, self.skip :]
        spare = np.abs(self.basis.back @ tied) * self.basis.scale
        spare = spare > 1e-6 * spare.max(initial=0)
        spare[self.basis.dropped] = True
        if (spare := spare & values.any(axis=0)).any():
            names = itertools.compress(self.design.terms[self.skip :], spare)
            raise MultistateError(
                f"The terms {listing(names)} follow from the others, so their effects cannot be "
                "told apart. Take a related term out of `formula`."
            )
