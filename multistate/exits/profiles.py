"""What the regressions on episodes share: the design, the origins to fit, whom to predict for."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import MissingDataWarning, MultistateError, warn
from multistate.exits.episodes import Episodes
from multistate.labels.checks import report_unused
from multistate.labels.names import AGE, DRAW, ORIGIN, cells, listing, show
from multistate.regression.design_matrix import Design, build_design, uses
from multistate.regression.estimates import generator

PROFILE = "profile"
Profiles = pd.DataFrame | Mapping[str, Any]


def as_profiles(
    profiles: Profiles | None, *formulas: str, strata: Sequence[Hashable] = ()
) -> pd.DataFrame | None:
    """The people to predict for, one a row. Reports the columns that no formula uses."""
    if profiles is None:
        return None
    if not isinstance(profiles, pd.DataFrame):
        if not isinstance(profiles, Mapping) or any(np.ndim(value) for value in profiles.values()):
            raise MultistateError(
                "`profiles` is a mapping for one person, or a DataFrame for several."
            )
        profiles = pd.DataFrame([dict(profiles)], index=[0])
    if not len(profiles):
        raise MultistateError("`profiles` has no rows. Give one for each person to predict for.")
    others = (name for name in profiles if name not in strata)
    if unused := [name for name in others if not any(uses(f, name) for f in formulas)]:
        warn(
            f"The predictions do not depend on {listing(unused)} in `profiles`, which `formula` "
            "does not use. Add to `formula`, or leave out of `profiles`."
        )
    return profiles


def draws_of(
    draws: int | None, seed: Any, profiles: Profiles | None
) -> tuple[int, np.random.Generator]:
    """The number of draws of the predictions, 0 for none, and their source."""
    count, random = generator(draws, seed)
    if count and profiles is None:
        report_unused("draws", "there are no `profiles` to predict for")
    return count * (profiles is not None), random


def origins(episodes: Episodes, origin: Hashable | None) -> list[int]:
    """The states to fit: the one named, or all."""
    return (
        list(range(len(episodes.states))) if origin is None else [episodes.code(origin, "origin")]
    )


@contextmanager
def naming_origins(episodes: Episodes | None) -> Iterator[None]:
    """Name the origins of the `episodes`, if there is a model for each, in any error."""
    try:
        yield
    except MultistateError as error:
        if episodes is None:
            raise
        states = listing((episodes.states[i] for i in np.unique(episodes.origin)), 4)
        raise MultistateError(f"In the model for origin {states}: {error}") from error


def report_references(design: Design, frame: pd.DataFrame) -> None:
    """Say where the table's first category is not in the model, so that another is the base."""
    for name in design.data:
        state = design.spec.encoder_state
        coding: Any = state.get(name) or state.get(f"C({name})")
        used = coding and coding[1].get("categories")
        if not used or name not in frame or name in (ORIGIN, AGE):
            continue
        column = frame[name]
        if len(design.data) == len(frame) and column.dtype != "category":
            continue
        with suppress(TypeError):  # Values of mixed types have no first.
            every = column.cat.categories if column.dtype == "category" else column.unique()
            first = every[0] if column.dtype == "category" else min(every[~pd.isna(every)])
            if first != used[0]:
                warn(
                    f"No one in this model has {name} = {show(first)}, so its effects are against "
                    f"{show(used[0])}. To choose that reference, write "
                    f"C({name}, contr.treatment({show(used[0])})) in `formula`."
                )


def design_for(formula: str, rows: pd.DataFrame) -> Design:
    """One design for all the `rows` to be fitted."""
    spare = {
        name: column.cat.remove_unused_categories()
        for name, column in rows.items()
        if isinstance(column.dtype, pd.CategoricalDtype) and uses(formula, name)
    }
    if spare:
        rows = rows.copy(deep=False)
        for name, column in spare.items():
            rows[name] = column
    design = build_design(formula, rows)
    design.refuse_redundant()
    return design


def finished(
    result: xr.Dataset, origin: Hashable | None, profiles: Profiles | None, draws: int
) -> xr.Dataset:
    """`result` with its profiles and draws labelled, and without the dimensions not asked for."""
    if isinstance(profiles, pd.DataFrame):
        result = result.assign_coords({PROFILE: profiles.index.to_numpy()})
    elif profiles is not None:
        result = result.isel({PROFILE: 0})
    if DRAW in result.dims:
        result = result.assign_coords({DRAW: np.arange(draws)}) if draws else result.squeeze(DRAW)
    return result if origin is None else result.sel({ORIGIN: origin})


def report_unknown(predicted: xr.DataArray) -> None:
    """Warn of predictions that the data cannot give."""
    unknown = predicted.isnull().any([d for d in predicted.dims if d not in (PROFILE, ORIGIN)])
    if unknown.any():
        where = f" for {cells(unknown)}" if unknown.ndim else ""
        warn(
            f"The predictions{where} are NaN: the data have too few people like the profile. "
            "Merge categories, or give the effect to all origins with `shared`.",
            MissingDataWarning,
        )
