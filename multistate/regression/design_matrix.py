"""The columns that a formula makes of a table, and the same columns for new rows."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import listing
from multistate.regression.bases import orthogonalised
from multistate.regression.library_warnings import reading
from multistate.regression.summaries_in_formulas import with_fixed_summaries

INTERCEPT = "Intercept"
HANDLES_MISSING = re.compile(r"\b(isna|isnull|notna|notnull|isnan|isfinite|fillna|nan_to_num)\b")


def uses(formula: str, column: Hashable) -> bool:
    """Whether `formula` names `column`: bare, in backticks or in `Q()`."""
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?![\w(])", str(formula)) is not None


def _which(data: pd.DataFrame, bad: Array) -> str:
    """Some rows, by person if they are people's."""
    count = f"{bad.sum()} of {len(data)} rows"
    if "person" in data:
        return f"{count} (person {listing(pd.unique(data['person'][bad]).tolist(), 3)})"
    return f"{count} (the first is {data[bad].iloc[:1].to_dict('records')[0]})"


def _missing(text: str) -> str | None:
    """Our words for formulaic's complaint, `text`, if that is of missing values."""
    if (found := re.search(r"`(.*)` contains null", text)) is None:
        return None
    return f"The term {found[1]!r} is not a number in some rows. Correct it, or its covariates."


def _refuse_missing(data: pd.DataFrame, codes: list[str]) -> None:
    """Refuse an unknown covariate, which a comparison such as `x > 0` would take as false."""
    plain = " ".join(code for code in codes if not HANDLES_MISSING.search(code))
    plain = re.sub(r"""(?<!Q\()(["'])[^"'()]*\1""", "", plain)  # Quoted text names no column.
    for name in data:
        if uses(plain, name) and (bad := data[name].isna().to_numpy()).any():
            raise MultistateError(
                f"The covariate {name!r} has a missing value in {_which(data, bad)}. Fill it in, "
                "make the unknown a category of its own, or leave those out."
            )


def _new_category(data: pd.DataFrame, known: Sequence[tuple[str, Any]]) -> str:
    """Name the values that are not among the `known` categories of a factor."""
    for code, categories in known:
        for name in data:
            if re.fullmatch(rf"(C\()?`?{re.escape(str(name))}`?([,)].*)?", code) and (
                new := [value for value in data[name].unique().tolist() if value not in categories]
            ):
                return (
                    f"No row in the model has {name} = {listing(new)}, so its effect is unknown. "
                    f"Choose from {listing(categories, 20)}."
                )
    return (
        f"A value of {listing(code for code, _ in known) or 'a covariate'} is not among the "
        "model's categories. Use only those, or add it to any `levels` in `formula`."
    )


@contextmanager
def _applying(data: pd.DataFrame, spec: Any = None) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with reading("formulaic", fatal=(DataMismatchWarning,)):  # A new category is no reference.
            yield
    except DataMismatchWarning as error:
        states = {} if spec is None else spec.encoder_state
        known = [(k, s["categories"]) for k, (_, s) in states.items() if "categories" in s]
        raise MultistateError(_new_category(data, known)) from error
    except (FormulaicError, ValueError, TypeError, SyntaxError) as error:
        raise MultistateError(
            _missing(str(error))
            or f"`formula` cannot be applied: {str(error).splitlines()[0]} The columns are "
            f"{listing(data.columns, 20)}, and those in use must have no missing value."
        ) from error


def _plain(column: "pd.Series[Any]", labels: bool) -> "pd.Series[Any]":
    """A column in a type that formulaic reads rightly, and in which products cannot overflow."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype == object:
        return column
    if not isinstance(column.dtype, np.dtype):
        column = column.astype(object)
        if column.isna().any() or pd.api.types.is_string_dtype(column):
            return column.where(column.notna(), None)
        column = column.infer_objects()
    if column.dtype.kind in "iu" and labels:
        return column.astype(np.int64)
    return column.astype(float) if column.dtype.kind in "iuf" and not labels else column


def _prepared(data: pd.DataFrame, codes: list[str]) -> pd.DataFrame:
    """The columns that the formula's factors, `codes`, name."""
    labelling = " ".join(code for code in codes if re.search(r"\b(C|astype|hashed)\(", code))
    used = [name for name in data if uses(" ".join(codes), name)]
    if repeated := [name for name in used if data[name].ndim > 1]:
        raise MultistateError(f"There are several columns {listing(repeated[:1])}. Keep one.")
    _refuse_missing(data, codes)
    rows = data[used].reset_index(drop=True)
    return pd.DataFrame({k: _plain(rows[k], uses(labelling, k)) for k in used}, index=rows.index)


def _as_fitted(column: "pd.Series[Any]", fitted: "pd.Series[Any]") -> "pd.Series[Any]":
    """New values spelled as the fitted ones are: True and 1 alike, and times in the same unit."""
    if fitted.dtype.kind in "mM" and column.dtype.kind == fitted.dtype.kind:
        return column.astype(fitted.dtype)
    ours, theirs = (
        pd.api.types.infer_dtype(np.asarray(values.dropna().head(1000), dtype=object))
        for values in (column, fitted)
    )
    if column.isna().any() or (ours == "boolean") == (theirs == "boolean"):
        return column
    if theirs == "boolean":
        return column.astype(bool) if column.isin([0, 1]).all() else column
    return column.astype(int) if theirs in ("integer", "floating") else column


def _warn_of_bare_powers(formula: str) -> None:
    """In a formula a power crosses a term with itself, which changes nothing."""
    outside = re.sub(r"`[^`]*`|\{.*?\}", "", formula)
    while (shorter := re.sub(r"\([^()]*\)", "[]", outside)) != outside:
        outside = shorter
    if found := re.search(r"(\w+)\s*(?:\*\*|\^)\s*(\d+)", outside):
        warn(f"{found[0]!r} in `formula` is just {found[1]!r}. Write I({found[1]}**{found[2]}).")


def _finite(matrix: Any, terms: list[str], data: pd.DataFrame) -> Array:
    values: Array = matrix.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise MultistateError(
            f"The term {terms[column]!r} is not finite for {data.iloc[row].to_dict()}. "
            "Correct the covariate, or leave such rows out."
        )
    return values


@dataclass(frozen=True)
class Design:
    """`values` by row and term. `intercept` is the position of the formula's own, if it has one."""

    terms: list[str]
    values: Array
    intercept: int | None
    sources: list[frozenset[str]]  # For each term, the factors that it is made of.
    spec: Any
    codes: list[str]
    fixed: dict[str, Any]
    data: pd.DataFrame

    def _coded(self, rows: pd.DataFrame) -> Any:
        rows = rows.copy()
        for name in self.data.columns.intersection(rows.columns):
            rows[name] = _as_fitted(rows[name], self.data[name])
        # A number is a label if the fitted column held labels.
        labels = [k for k in self.data.select_dtypes([object, "category"]) if k in rows]
        rows = rows.astype({k: object for k in labels if rows[k].dtype.kind in "biuf"})
        return self.spec.get_model_matrix(_prepared(rows, self.codes), context=self.fixed)

    def _check_row_by_row(self) -> None:
        """Refuse terms such as `x.rank()`, whose value for one row depends on the other rows."""
        ends = np.unique([self.values.argmin(axis=0), self.values.argmax(axis=0)])
        for rows in (ends[::-1], ends[-1:]):
            with _applying(self.data):
                again = self._coded(self.data.iloc[rows]).to_numpy(dtype=float)
            size = np.abs(self.values[ends]).max(axis=0)
            if not (same := (np.abs(again - self.values[rows]) <= 1e-9 * size).all(axis=0)).all():
                raise MultistateError(
                    f"The terms {listing(np.array(self.terms)[~same].tolist())} depend on other "
                    "rows, so they have no value for a prediction. Compute them as columns first."
                )

    def at(self, rows: pd.DataFrame) -> Array:
        """The values for new rows, with the categories, means and knots of the fitted ones."""
        if not self.terms:
            return np.empty((len(rows), 0))
        if any("(" in code or "." in code for code in self.codes):
            self._check_row_by_row()
        with _applying(rows, self.spec):
            matrix = self._coded(rows)
        return _finite(matrix, self.terms, rows)

    def refuse_redundant(self) -> None:
        """Refuse terms that follow from the others in all rows. An empty category may stay."""
        products = self.values.T @ self.values
        size = np.sqrt(products.diagonal()) + 1e-300
        if (np.linalg.eigvalsh(products / size / size[:, None]) > 1e-9).all():
            return
        present = self.values.any(axis=0)
        spare = np.array(self.terms)[present][orthogonalised(self.values[:, present]).dropped]
        if len(spare):
            raise MultistateError(
                f"The terms {listing(spare.tolist())} follow from the others, so their effects "
                "cannot be told apart. Take a related term out of `formula`."
            )


def parse_formula(formula: str, data: pd.DataFrame) -> Any:
    """The terms of a right-hand side, as formulaic holds them."""
    from formulaic import Formula, SimpleFormula

    if not isinstance(formula, str):
        raise MultistateError("`formula` must be text, such as 'sex + cohort'.")
    if "~" in re.sub(r"\(.*\)|`[^`]*`", "", formula):
        raise MultistateError(
            "`formula` is the right-hand side only. Leave out '~' and what precedes it."
        )
    with _applying(data):
        parsed = Formula(formula, _context={"__formulaic_variables_available__": list(data)})
    if not isinstance(parsed, SimpleFormula):
        raise MultistateError("`formula` must have one part. Join its terms with '+'.")
    return parsed


def parts_of(formula: str) -> dict[frozenset[str], str]:
    """The parts of a formula but its intercept: the factors of each, and its text."""
    terms = (term for term in parse_formula(formula, pd.DataFrame()) if str(term) != "1")
    return {frozenset(factor.expr for factor in term.factors): str(term) for term in terms}


def build_design(formula: str, data: pd.DataFrame) -> Design:
    """The design of the right-hand side `formula` on `data`; no row is ever dropped."""
    from formulaic import SimpleFormula, model_matrix
    from formulaic.parser.types import Factor, Term

    parsed = parse_formula(formula, data)
    _warn_of_bare_powers(formula)
    factors = {factor.expr: factor for term in parsed for factor in term.factors}
    codes, fixed, spelled = list(factors), dict[str, Any](), {}
    rows = _prepared(data, codes)
    with _applying(data):
        for name in rows.select_dtypes(object):  # Text is slow to code, and categories are quick.
            if [code for code in codes if uses(code, name)] in ([name], [f"C({name})"]):
                rows[name] = rows[name].astype("category")
        for code, factor in factors.items():
            if code == INTERCEPT:  # A column of that name would replace the intercept.
                new = f"Q({code!r})"
            elif factor.eval_method.value == "python":
                new = with_fixed_summaries(code, rows, fixed)
                spelled[new] = code
            else:
                continue
            factors[code] = Factor(new, eval_method="python")
        terms = [Term([factors[factor.expr] for factor in term.factors]) for term in parsed]
        matrix: Any = model_matrix(SimpleFormula(terms), rows, na_action="raise", context=fixed)

    def as_written(name: str) -> str:
        for new, code in spelled.items():
            name = name.replace(new, code)
        return name

    names, spec = [as_written(name) for name in matrix.columns], matrix.model_spec
    written = {factor.expr: code for code, factor in factors.items()}
    sources = [
        frozenset(written[factor.expr] for factor in part.term.factors)
        for part in spec.structure
        for _ in part.columns
    ]
    intercept = next((k for k, source in enumerate(sources) if source == {"1"}), None)
    return Design(names, _finite(matrix, names, data), intercept, sources, spec, codes, fixed, rows)
