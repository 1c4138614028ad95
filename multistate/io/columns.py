"""Tell the columns of labels from those of values, and find the dimensions across the top."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from multistate.errors import AssumptionWarning, warn
from multistate.io import words as usual
from multistate.io.layout import Grid, column_role
from multistate.io.numbers import Stored, is_marker, looks_numeric
from multistate.io.options import Options, option
from multistate.io.words import is_total, spelling_key, words
from multistate.kernels.stacks import Array
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, SEX, STATE, YEAR, listing
from multistate.labels.spelling import parse_age, parse_year

_PREFIX = re.compile(r"(?:to|dest|destination|from|orig|origin)[ _.]|X(?=\d)", re.I)


@dataclass
class Roles:
    """`down` and `across` hold each dimension's labels, by row and by column of `values`."""

    name: str
    down: dict[str, Array]
    across: dict[str, Array]
    values: list[int]


def _title(grid: Grid, k: int) -> str:
    return str(next((text for text in grid.header[::-1, k] if text), ""))


def _levels(cells: Array) -> int:
    return len(pd.unique(cells))


def _distinct(columns: list[Array], rows: int) -> int:
    return (
        len(pd.DataFrame(dict(enumerate(columns))).drop_duplicates()) if columns else min(rows, 1)
    )


def _holds_values(grid: Grid, k: int, options: Options) -> bool:
    if (title := _title(grid, k)) == options.value:
        return True
    texts = [text for text in pd.unique(grid.body[:2000, k]) if not is_marker(text, options)]
    if words(title) in usual.VALUES and (title != "freq" or not all(map(str.isalpha, texts))):
        return True
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        return False
    if not texts:  # Only markers: "C" and "D" may be labels, but not on the right.
        return k > 0 and (
            k == grid.body.shape[1] - 1 or not all(map(str.isalpha, grid.body[:2000, k]))
        )
    numeric = sum(map(looks_numeric, texts))
    return 2 * numeric >= len(texts) + (k == 0) and (k > 0 or numeric == len(texts))


def _places_across(labels: Array, places: Array) -> list[str] | None:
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


def _label_columns(grid: Grid, options: Options) -> tuple[dict[int, str | None], list[int]]:
    """The columns of labels, each with its dimension if it names one; and the columns of values."""
    labels: dict[int, str | None] = {}
    values = []
    for k in range(grid.body.shape[1]):
        roles = [
            role
            for text in grid.header[::-1, k]
            if text and (role := column_role(text, options)) is not None
        ]
        named = column_role(_title(grid, k), options) if _title(grid, k) else None
        if "" in roles:
            continue
        # "Destination" above the first of several columns spans them; it does not name that one.
        holds = _holds_values(grid, k, options)
        in_matrix = holds and k > 0 and _title(grid, k) in grid.body[:, 0]
        if named and not in_matrix and _title(grid, k) != options.value:
            labels[k] = named
        elif holds and not (k == 0 and _places_across(grid.header[-1, 1:], grid.body[:, 0])):
            values.append(k)
        else:
            labels[k] = roles[0] if roles and k == 0 else None
    if named_columns := [k for k, role in labels.items() if role]:
        for k in [
            k for k in values if k < max(named_columns) < values[-1]
        ]:  # Numbers among the labels.
            title = _title(grid, k)
            if (
                _levels(grid.body[:, k]) < len(grid.body)
                and words(title) not in usual.VALUES
                and title != options.value
            ):
                labels[k] = None
                values.remove(k)
    first = grid.body[:, 0]
    if values[:1] == [0] and grid.body.shape[1] > 1 and words(_title(grid, 0)) in usual.ROW_NUMBERS:
        if (
            labels
            and _levels(first) == len(first)
            and all(text.isdigit() for text in first if text)
        ):
            values.remove(0)
        elif not labels:
            labels[values.pop(0)] = None
    return labels, values


def _level_across(
    row: Array, named: str | None, places: dict[int, Array]
) -> tuple[str, list[str], int | None] | None:
    """The dimension that a header row runs along: its name, its labels, and the column that it
    mirrors.
    """
    labels = [label for label in row if not is_total(label, SEX)]
    for k, cells in places.items():
        if named in (None, *MATRIX) and (found := _places_across(row, cells)):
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


def _header_levels(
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
            corner = _title(grid, mirror)
            if (
                labels[mirror] is None
                and not spanned
                and corner
                and corner not in grid.header[-1, values]
            ):
                warn(
                    f"{options.name}: the rows under {corner!r} are taken as origins. If they are "
                    f"destinations, say so with {option('columns', repr({corner: DESTINATION}))}.",
                    AssumptionWarning,
                )
            side, before = DESTINATION if dim == ORIGIN else ORIGIN, labels[mirror]
            labels.update(
                {k: side for k, role in labels.items() if k == mirror or (role and role == before)}
            )
            places = {}
        across[dim] = np.array(found, dtype=object)
    return across, others


def _numeric_dimensions(grid: Grid, labels: dict[int, str | None], values: list[int]) -> None:
    """Make labels of unnamed numeric columns that alone complete a full grid of distinct rows."""
    rows, extra = len(grid.body), []
    size = _distinct([grid.body[:, k] for k in labels], rows)
    for k in values[:-1]:
        if size == rows or words(_title(grid, k)) in usual.VALUES:
            break
        extra.append(k)
        size *= _levels(grid.body[:, k])
    complete = extra and size == rows == _distinct(
        [grid.body[:, k] for k in [*labels, *extra]], rows
    )
    if complete and (len(extra) > 1 or _levels(grid.body[:, extra[0]]) < rows or not labels):
        labels.update(dict.fromkeys(extra))
        del values[: len(extra)]


def _stayers_as_rows(
    grid: Grid, labels: dict[int, str | None], values: list[int], options: Options
) -> None:
    """In a list of pairs, turn a column of each origin's stayers into rows of its own."""
    staying = [k for k in values if words(_title(grid, k)) in usual.STAYERS]
    sides = {role: k for k, role in labels.items()}
    if (
        len(staying) != 1
        or len(values) != 2
        or not set(MATRIX) <= set(sides)
        or options.value == _title(grid, staying[0])
    ):
        return
    values.remove(staying[0])
    rows = grid.body.copy()
    rows[:, sides[DESTINATION]], rows[:, values[0]] = rows[:, sides[ORIGIN]], rows[:, staying[0]]
    first = ~pd.DataFrame(rows).duplicated().to_numpy() & (rows[:, values[0]] != "")
    grid.body, grid.lines = (
        np.vstack([grid.body, rows[first]]),
        np.append(grid.lines, grid.lines[first]),
    )


def _dimensions_down(
    grid: Grid, labels: dict[int, str | None], values: list[int], options: Options
) -> dict[str, Array]:
    """One column for each dimension, without those that only describe another."""
    rows = len(grid.body)
    chosen: dict[str, int] = {}
    spare = []
    for k in sorted(labels):
        dim, cells = labels[k] or _title(grid, k), grid.body[:, k]
        if not dim and k > min(values, default=k):
            spare.append(f"column {k + 1}")
            continue
        if not dim:
            if labels.keys() != {k} and _levels(cells) == rows == _distinct(
                [grid.body[:, j] for j in labels if j != k], rows
            ):
                continue  # Row names.
            raise options.error(
                f"column {k + 1} holds labels but has no name. Give it one in the file, or with "
                f"{option('columns', repr({'': 'state'}))}.",
                grid.line,
            )
        if dim in chosen:  # A name and a code: the one that tells more apart.
            other = grid.body[:, chosen[dim]]
            if _distinct([cells, other], rows) > max(_levels(cells), _levels(other)):
                titles = listing([_title(grid, chosen[dim]), _title(grid, k)])
                raise options.error(
                    f"the columns {titles} both look like `{dim}`. Name them with "
                    f"{option('columns', '{...}')}.",
                    grid.line,
                )
            k = k if _levels(cells) > _levels(other) else chosen[dim]
        chosen[dim] = k
    for dim, k in reversed(list(chosen.items())):
        rest = [grid.body[:, j] for j in chosen.values() if j != k]
        if (
            labels[k] is None
            and rest
            and _distinct(rest, rows) == rows
            and (_levels(grid.body[:, k]) > 1 or k > grid.body.shape[1] - 2)
        ):
            spare.append(dim)
            del chosen[dim]
    if spare:
        warn(
            f"{options.name}: the columns {listing(spare[::-1])} are not needed to tell the rows "
            f"apart, and were left out. {option('columns', '{...}')} makes one a dimension, or "
            "with None ignores it."
        )
    return {dim: grid.body[:, k] for dim, k in chosen.items()}


def _strays(across: dict[str, Array]) -> Array:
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


def assign_roles(grid: Grid, options: Options) -> Roles:
    """What each column of a table is."""
    labels, values = _label_columns(grid, options)
    if not values:
        titles = listing(_title(grid, k) for k in range(grid.body.shape[1]))
        raise options.error(
            f"none of the columns {titles} holds numbers. Check the header and the separator.",
            grid.line,
        )
    numeric = [text for text in grid.header[-1, values] if looks_numeric(text)]
    headless = len(numeric) == len(values) and not any(labels.values())
    across, others = _header_levels(grid, labels, values, options)
    if headless and (
        not across
        or not labels
        or len(values) == 1
        or any(grid.header[-1, k] in grid.body[:, k] for k in labels)
    ):
        raise options.error(
            "this first row looks like data. Add a header that names the columns.", grid.line
        )
    if not across:
        if (
            not labels
            and len(values) == len(grid.body) > 1
            and options.value is None
            and words(_title(grid, values[-1])) not in usual.VALUES
        ):
            raise options.error(
                "this looks like a matrix with no row labels. Add a first column of origins.",
                grid.line,
            )
        _numeric_dimensions(grid, labels, values)
        _stayers_as_rows(grid, labels, values, options)
        names = [" ".join(dict.fromkeys(filter(None, grid.header[:, k]))) for k in values]
    else:
        alike = _distinct(list(across.values()), len(values)) < len(values)
        varying = [row for row in others if len(set(row)) > 1 and alike]
        names = [" ".join(parts) for parts in zip(*varying, strict=True)] or ["count"] * len(values)
        if (strays := _strays(across)).any():
            names = [
                _title(grid, k) if stray else name
                for k, name, stray in zip(values, names, strays, strict=True)
            ]
        elif len(set(names)) == 1 and options.value is not None:
            names = [options.value] * len(values)
    name = options.choose(list(dict.fromkeys(names)), grid.line)
    picked = np.array([other == name for other in names])
    if across and strays[picked].all():
        across = {}
    if not across and picked.sum() > 1:
        raise options.error(f"several columns are named {name!r}. Rename or remove one.", grid.line)
    down = _dimensions_down(grid, labels, values, options)
    if STATE in down and len(sides := {*down, *across} & set(MATRIX)) == 1:
        down = {
            (set(MATRIX) - sides).pop() if dim == STATE else dim: cells
            for dim, cells in down.items()
        }
    if both := set(down) & set(across):
        raise options.error(
            f"{listing(both)} runs both down and across. Name the columns with "
            f"{option('columns', '{...}')}.",
            grid.line,
        )
    return Roles(
        name or "value",
        down,
        {dim: cells[picked] for dim, cells in across.items()},
        np.array(values)[picked].tolist(),
    )
