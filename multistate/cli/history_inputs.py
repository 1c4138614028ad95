"""The episodes, profiles and model options of `multistate life-histories`, as the library's."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from multistate.cli.file_option import Source
from multistate.cli.record_files import read_all_records
from multistate.cli.run import BadInput, Run
from multistate.exits.episodes import COLUMNS
from multistate.exits.profiles import PROFILE
from multistate.labels.names import AGE, DESTINATION, ORIGIN, listing
from multistate.regression.design_matrix import uses

UNSELECTABLE = {
    ORIGIN: "For the model of one origin, use --origin.",
    DESTINATION: "All stays count in the exposure. Select from the result.",
    "stop": "Give the ages that you want with --ages.",
}


def shape_of(texts: Sequence[str]) -> str | dict[str, str]:
    """One formula, or several as PARAMETER=FORMULA."""
    found = [re.fullmatch(r"\s*(\w+)\s*=(.+)", text) for text in texts]
    if len(texts) == 1 and found[0] is None:
        return texts[0]
    named = {match[1]: match[2] for match in found if match}
    if len(named) < len(texts):
        raise BadInput("Give --shape once for each parameter, as in --shape mu2=sex.")
    return named


def shared_of(texts: Sequence[str]) -> list[str] | dict[str, list[str]]:
    """Terms; or TERMS=origin, TERMS=destination or TERMS=origin,destination."""
    found = [re.fullmatch(r"(.+)=\s*([\w, ]+)", text) for text in texts]
    if not any(found):
        return list(texts)
    if not all(found):
        raise BadInput("Say of every --shared, or of none, what shares it: --shared sex=origin.")
    named: dict[str, list[str]] = {}
    for match in filter(None, found):
        named.setdefault(match[1].strip(), []).extend(match[2].replace(",", " ").split())
    return named


def _like(column: "pd.Series[Any]", theirs: "pd.Series[Any]") -> "pd.Series[Any]":
    """Codes that the episodes hold as text, and that a few profiles let pass for numbers."""
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_numeric_dtype(theirs):
        return column
    labels = pd.Series(theirs.dropna().unique().tolist())
    codes = dict(zip(pd.to_numeric(labels, errors="coerce"), labels, strict=True))
    return column.map(lambda value: codes.get(value, value) if pd.notna(value) else value)


def labelled_profiles(
    profiles: pd.DataFrame, episodes: pd.DataFrame, source: Source
) -> pd.DataFrame:
    """The profiles, named by their column `profile`, or else by their values."""
    for column in profiles.columns.intersection(episodes.columns):
        profiles[column] = _like(profiles[column], episodes[column])
    if PROFILE in profiles:
        names = profiles.pop(PROFILE).astype(str).tolist()
    else:
        rows = profiles.to_dict("records")
        names = [" ".join(f"{column}={value}" for column, value in row.items()) for row in rows]
    index = pd.Index(names)
    if index.has_duplicates:
        twice = index[index.duplicated()].unique()
        raise BadInput(f"{source.name} has {listing(twice)} more than once. Give each one row.")
    return profiles.set_axis(index)


def check_profiles(episodes: pd.DataFrame, options: dict[str, Any]) -> None:
    """For a run that predicts: refuse covariates that have no value to predict at."""
    shape = options.get("shape", {})
    formulas = [options.get(name, "1") for name in ("formula", "destination_formula")]
    formulas += [shape] if isinstance(shape, str) else shape.values()
    absent = [
        name
        for name in episodes
        if name not in (*options.get("profiles", ()), AGE, ORIGIN)
        and (name in options.get("strata", ()) or any(uses(text, name) for text in formulas))
    ]
    if absent:
        raise BadInput(
            f"Predictions need a value of {listing(absent)}. Give --profiles a file with a column "
            "for each covariate, and a row for each person to predict for."
        )


def read_histories(
    run: Run, path: Source, profiles: Source | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The episodes, and the people to predict for."""
    frames = read_all_records(run, UNSELECTABLE)
    episodes = frames[path]
    if absent := [name for name in COLUMNS if name not in episodes]:
        raise BadInput(
            f"{path.name} has no column {listing(absent)}; it has {listing(episodes, 20)}. "
            f"Name it with --column THEIRS={absent[0]}."
        )
    if profiles is None or profiles not in frames:
        return episodes, None
    return episodes, labelled_profiles(frames[profiles], episodes, profiles)
