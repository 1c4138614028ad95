"""Design matrices from formulas, for the regressions."""

from typing import Any

import numpy as np
import pandas as pd

from multistate.errors import MultistateError
from multistate.labels.names import listing
from multistate.relay import hushed


def design(formula: Any, data: pd.DataFrame, *, fitting: bool = True) -> Any:
    """The design of the right-hand side `formula` on `data`; no row is ever dropped.

    `formula` may be the `model_spec` of an earlier design, to code new data alike.
    """
    import formulaic
    from formulaic.errors import DataMismatchWarning, FormulaicError

    if isinstance(formula, str) and "~" in formula:
        raise MultistateError(
            "`formula` is the right-hand side only. Leave out '~' and what precedes it."
        )
    try:
        # A new category is not the reference.
        with np.errstate(all="ignore"), hushed("formulaic", fatal=(DataMismatchWarning,)):
            matrix: Any = formulaic.model_matrix(formula, data, na_action="raise", context={})
    except (DataMismatchWarning, FormulaicError, ValueError, TypeError) as error:
        raise MultistateError(
            f"`formula` cannot be applied: {str(error).splitlines()[0]} The columns are "
            f"{listing(data.columns, 20)}, and those in use must have no missing value."
        ) from error
    values = matrix.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise MultistateError(
            f"The term {matrix.columns[column]!r} is not finite for {data.iloc[row].to_dict()}. "
            "Correct the covariate, or leave such rows out."
        )
    if fitting and values.size:
        from scipy.linalg import qr

        _, triangle, order = qr(
            values / np.maximum(np.abs(values).max(axis=0), 1e-300), mode="economic", pivoting=True
        )
        found = int((np.abs(triangle.diagonal()) > 1e-9 * np.abs(triangle[0, 0])).sum())
        if found < values.shape[1]:
            raise MultistateError(
                f"The terms {listing(matrix.columns[order[found:]])} follow from the others, so "
                "their effects cannot be told apart. Take a related term out of `formula`."
            )
    return matrix
