"""Find the dimensions that run across the top of a table."""

import re

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, warn
from multistate.io import words as usual
from multistate.io.layout import Grid, column_role
from multistate.io.numbers import Stored
from multistate.io.read_options import Options, option
from multistate.io.words import is_total, spelling_key, words
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, SEX, STATE, YEAR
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


def _level_across(
    row: Array, named: str | None, places: dict[int, Array]
) -> tuple[str, list[str], int | None] | None:
    """The dimension that a header row runs along: its name, its labels, and the column that it
    mirrors.
    """
    labels = [label for label in row if not is_total(label, SEX)]
    for k, cells in places.items():
        if named in (None, *MATRIX) and (found := places_across(row, cells)):
            return named or DESTINATION, found, k
    if named and (len(set(row)) > 1 or len(row) == 1):
        return named, list(row), None
    for dim, fits in (
        (YEAR, parse_year),
        (AGE, parse_age),
        (SEX, lambda text: words(text) in usual.SEXES or None),
    ):
        count = sum(fits(label) is not None for label in labels)
        bare = [int(label) for label in labels if label.isdecimal() and len(label) < 9]
        if (
            dim == AGE
            and len(bare) == len(labels) < 10
            and min(bare, default=0)
            and any(x % 5 for x in bare)
        ):
            continue  # A few small numbers are likelier codes.
        if count and (count == len(labels) or (count > 1 and 2 * count > len(labels))):
            return dim, list(row), None
    return None


def header_levels(
    grid: Grid, labels: dict[int, str | None], values: list[int], options: Options
) -> tuple[dict[str, Array], list[Array]]:
    """The dimensions across the value columns, and the header rows that are none."""
    places = {k: grid.body[:, k] for k, role in labels.items() if role in (None, STATE, *MATRIX)}
    if set(MATRIX) <= set(labels.values()):
        places = {}
    across: dict[str, Array] = {}
    others, named = [], None
    rows = [row for row in grid.header if row[values].any()]
    for position, cells in enumerate(rows):
        row, last = cells[values], position == len(rows) - 1
        if not last:  # A merged cell holds its text in its first column only.
            row = (
                pd.Series(row, dtype=object)
                .where(row != "")
                .ffill()
                .fillna("")
                .to_numpy(dtype=object)
                if row[0] or len(set(row)) > 2
                else row
            )
        if (
            len(spans := set(row) - {""}) == 1
            and not last
            and (role := column_role(spans.pop(), options))
        ):
            named = role
            continue
        if (
            not last
            and not named
            and (role := column_role(cells[0], options)) not in labels.values()
        ):
            named = role
        level = _level_across(row, options.across if last and options.across else named, places)
        spanned, named = named is not None, None
        if (
            level is None
            or level[0] in across
            or (level[2] is None and level[0] in labels.values())
        ):
            others.append(row)
            continue
        dim, found, mirror = level
        if mirror is not None:
            dim = (
                ORIGIN
                if labels[mirror] == DESTINATION
                else dim
                if labels[mirror] != ORIGIN
                else DESTINATION
            )
            corner = grid.title(mirror)
            if (
                labels[mirror] is None
                and not spanned
                and corner
                and corner not in grid.header[-1, values]
            ):
                warn(
                    f"{options.name}: the rows under {corner!r} are taken as origins. If they are "
                    f"destinations, say so with {option('columns', {corner: DESTINATION})}.",
                    AssumptionWarning,
                )
            side, before = DESTINATION if dim == ORIGIN else ORIGIN, labels[mirror]
            labels.update(
                {k: side for k, role in labels.items() if k == mirror or (role and role == before)}
            )
            places = {}
        across[dim] = np.array(found, dtype=object)
    return across, others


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
