"""Find the dimensions that run across the top of a table."""

import re
from dataclasses import dataclass

import numpy as np

from multistate.io import words as usual
from multistate.io.grids import Grid
from multistate.io.numbers import Stored
from multistate.io.read_options import Options
from multistate.io.table_finder import column_role
from multistate.io.words import is_total, spelling_key, words
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, DESTINATION, MATRIX, SEX, STATE, YEAR
from multistate.labels.spelling import parse_age, parse_year

_PREFIX = re.compile(r"(?:to|dest|destination|from|orig|origin)[ _.]|X(?=\d)", re.I)


def places_across(labels: Array, places: Array) -> list[str] | None:
    """Column labels as the places of a label column, if most of them are."""
    exact = set(places)
    known = {spelling_key(place): place for place in exact}

    def place(label: str) -> str:
        bare = _PREFIX.sub("", label, count=1) if _PREFIX.match(label) else label
        if label in exact or bare in exact:
            return label if label in exact else bare
        # R turns "New York" into "New.York" and "01" into "X01"; a spreadsheet turns "01" into 1.
        mangled = "." in bare or bare != label or isinstance(label, Stored)
        return known.get(spelling_key(bare), label) if mangled else label

    found = [place(label) for label in labels]
    wanted = {label for label in found if not is_total(label) and words(label) not in usual.STAYERS}
    matched = sum(spelling_key(label) in known for label in wanted)
    return (
        found
        if 2 * matched >= len(wanted) > 0 and (matched > 1 or len(known) == 1 == len(wanted))
        else None
    )


def _dimension_of(labels: list[str]) -> str | None:
    """Years, ages or sexes, if most of the labels are."""
    bare = [int(label) for label in labels if label.isdecimal() and len(label) < 9]
    # A few small numbers are likelier codes than ages.
    codes = len(bare) == len(labels) < 10 and min(bare, default=0) and any(x % 5 for x in bare)
    for dim, fits in (
        (YEAR, parse_year),
        (AGE, lambda text: None if codes else parse_age(text)),
        (SEX, lambda text: words(text) in usual.SEXES or None),
    ):
        count = sum(fits(label) is not None for label in labels)
        if count and (count == len(labels) or (count > 1 and 2 * count > len(labels))):
            return dim
    return None


def _level_across(
    row: Array, named: str | None, places: dict[int, Array]
) -> tuple[str, list[str], int | None] | None:
    """A header row's dimension, its labels, and the column that it mirrors."""
    for k, cells in places.items():
        if named in (None, *MATRIX) and (found := places_across(row, cells)):
            return named or DESTINATION, found, k
    if named and (len(set(row)) > 1 or len(row) == 1):
        return named, list(row), None
    dim = _dimension_of([label for label in row if not is_total(label, SEX)])
    return (dim, list(row), None) if dim else None


def spread(row: Array) -> Array:
    """A header row with the text of each merged cell in all its columns, not only the first."""
    if not row[0] and len(set(row)) <= 2:
        return row
    starts = np.maximum.accumulate(np.where(row != "", np.arange(len(row)), 0))
    return np.asarray(row[starts])


def header_rows(grid: Grid, values: list[int]) -> dict[int, Array]:
    """The header's rows that have text above these columns, by position."""
    rows = {r: row[values] for r, row in enumerate(grid.header) if row[values].any()}
    return {r: row if r == max(rows) else spread(row) for r, row in rows.items()}


@dataclass
class Level:
    """A header row that holds a dimension's labels.

    `mirror` is the column that has the same places, and `named` what the header calls the row.
    """

    row: int
    dim: str
    labels: Array
    mirror: int | None
    named: str | None


def header_levels(
    grid: Grid,
    labels: dict[int, str | None],
    values: list[int],
    stated: str | None,
    options: Options,
) -> list[Level]:
    """The dimensions across the value columns. `stated` is that of the lowest row, if known."""
    sides = set(MATRIX) <= set(labels.values())
    placed = [k for k, role in labels.items() if role in (None, STATE, *MATRIX) and not sides]
    places = {k: grid.columns[k].texts for k in placed}
    rows, levels, named = header_rows(grid, values), list[Level](), None
    for r, row in rows.items():
        if r != max(rows):
            if len(spans := set(row) - {""}) == 1 and (role := column_role(spans.pop(), options)):
                named = role
                continue
            if (
                not named
                and (role := column_role(grid.header[r, 0], options)) not in labels.values()
            ):
                named = role
        elif stated:
            named = stated
        found, name, named = _level_across(row, named, places), named, None
        if found is None or found[0] in {level.dim for level in levels}:
            continue
        dim, texts, mirror = found
        if mirror is not None or dim not in labels.values():
            levels.append(Level(r, dim, np.array(texts, dtype=object), mirror, name))
            places = places if mirror is None else {}
    return levels


def stray_columns(across: dict[str, Array]) -> Array:
    """The columns that have no place on the dimensions across, such as a population after the
    years.
    """
    return np.array(
        [
            any(
                not is_total(label, dim)
                and (words(label) in usual.VALUES or (dim == YEAR and parse_year(label) is None))
                for dim, label in zip(across, column, strict=True)
            )
            for column in zip(*across.values(), strict=True)
        ]
    )
