"""What the regressions on episodes share: which origins to fit, and whom to predict for."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import ConvergenceWarning, MultistateError, warn
from multistate.exits.episodes import Episodes
from multistate.labels.names import ORIGIN, cells, listing
from multistate.regression.formulas import design

PROFILE, TERM = "profile", "term"
Profiles = pd.DataFrame | Mapping[str, Any]


def uses(formula: str, column: Hashable) -> bool:
    """Whether `formula` names `column`: bare, in backticks or in `Q()`."""
    return re.search(rf"(?<![\w.]){re.escape(str(column))}(?!\w)", str(formula)) is not None


def as_profiles(profiles: Profiles | None, *formulas: str) -> pd.DataFrame | None:
    """The people to predict for, one a row. Reports the columns that no formula uses."""
    if profiles is None:
        return None
    if not isinstance(profiles, pd.DataFrame):
        if not isinstance(profiles, Mapping) or any(np.ndim(value) for value in profiles.values()):
            raise MultistateError(
                "`profiles` is a mapping for one person, or a DataFrame for several."
            )
        profiles = pd.DataFrame([dict(profiles)], index=[0])
    if unused := [name for name in profiles if not any(uses(f, name) for f in formulas)]:
        warn(
            f"The predictions do not depend on {listing(unused)} in `profiles`, which `formula` "
            "does not use. Add to `formula`, or leave out of `profiles`."
        )
    return profiles


def only_used(profiles: Profiles, formula: str) -> Profiles:
    """`profiles` without what `formula` does not use."""
    if isinstance(profiles, pd.DataFrame):
        return profiles[[name for name in profiles if uses(formula, name)]]
    return {name: value for name, value in profiles.items() if uses(formula, name)}


def with_profiles(result: xr.Dataset, profiles: Profiles | None) -> xr.Dataset:
    """`result`, its `profile` labelled by a DataFrame's index or dropped for a mapping."""
    if isinstance(profiles, pd.DataFrame):
        return result.assign_coords({PROFILE: profiles.index.to_numpy()})
    return result if profiles is None else result.isel({PROFILE: 0})


def origins(episodes: Episodes, origin: Hashable | None) -> list[int]:
    """The states to fit: the one named, or all."""
    return (
        list(range(len(episodes.states))) if origin is None else [episodes.code(origin, "origin")]
    )


def design_for(formula: Any, rows: pd.DataFrame, state: Hashable, *, fitting: bool = True) -> Any:
    """`design`, with the origin named in any error."""
    try:
        return design(formula, rows, fitting=fitting)
    except MultistateError as error:
        raise MultistateError(f"In the model for origin {state!r}: {error}") from error


def finished(result: xr.Dataset, origin: Hashable | None, profiles: Profiles | None) -> xr.Dataset:
    """Warn of estimates that run off to infinity, and drop the dimensions not asked for."""
    error, value = result["standard_error"], result["coefficient"]
    if (loose := value.notnull() & ~((error < 30) | (error < abs(value)))).any():
        warn(
            f"The data do not bound the coefficients of {cells(loose)}, often as a group has "
            "no such move. Merge categories, or use fewer terms.",
            ConvergenceWarning,
        )
    result = with_profiles(result, profiles)
    return (
        result
        if origin is None
        else result.sel({ORIGIN: origin}).dropna(TERM, how="all", subset=["coefficient"])
    )
