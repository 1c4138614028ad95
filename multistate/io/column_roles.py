"""Give each column of a table its role: labels of a dimension, or values."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from multistate.errors import warn
from multistate.io import words as usual
from multistate.io.across import header_levels, places_across, stray_columns
from multistate.io.layout import Grid, column_role
from multistate.io.numbers import is_marker, looks_numeric
from multistate.io.read_options import Options, option
from multistate.io.words import words
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, listing


@dataclass
class Roles:
    """`down` and `across` hold each dimension's labels, by row and by column of `values`.

    `others` are the columns of a tidy table's other variables.
    """

    name: str
    down: dict[str, Array]
    across: dict[str, Array]
    values: list[int]
    others: list[int]


def _levels(cells: Array) -> int:
    return len(pd.unique(cells))


def _distinct(columns: list[Array], rows: int) -> int:
    return (
        len(pd.DataFrame(dict(enumerate(columns))).drop_duplicates()) if columns else min(rows, 1)
    )


def _holds_values(grid: Grid, k: int, options: Options) -> bool:
    if (title := grid.title(k)) == options.value:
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


def _numbers_among_labels(
    grid: Grid, labels: dict[int, str | None], values: list[int], options: Options
) -> None:
    """Make labels of numeric columns that stand among the named ones."""
    if named_columns := [k for k, role in labels.items() if role]:
        for k in [k for k in values if k < max(named_columns) < values[-1]]:
            title = grid.title(k)
            if (
                _levels(grid.body[:, k]) < len(grid.body)
                and words(title) not in usual.VALUES
                and title != options.value
            ):
                labels[k] = None
                values.remove(k)


def _row_numbers(grid: Grid, labels: dict[int, str | None], values: list[int]) -> None:
    """Leave out a first column that numbers the rows, unless nothing else labels them."""
    first = grid.body[:, 0]
    if values[:1] == [0] and grid.body.shape[1] > 1 and words(grid.title(0)) in usual.ROW_NUMBERS:
        if (
            labels
            and _levels(first) == len(first)
            and all(text.isdigit() for text in first if text)
        ):
            values.remove(0)
        elif not labels:
            labels[values.pop(0)] = None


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
        named = column_role(grid.title(k), options)
        if "" in (*roles, named):
            continue
        # "Destination" above the first of several columns spans them; it does not name that one.
        holds = _holds_values(grid, k, options)
        in_matrix = holds and k > 0 and grid.title(k) in grid.body[:, 0]
        if named and not in_matrix and grid.title(k) != options.value:
            labels[k] = named
        elif holds and not (k == 0 and places_across(grid.header[-1, 1:], grid.body[:, 0])):
            values.append(k)
        else:
            labels[k] = roles[0] if roles and k == 0 else None
    _numbers_among_labels(grid, labels, values, options)
    _row_numbers(grid, labels, values)
    return labels, values


def _numeric_dimensions(grid: Grid, labels: dict[int, str | None], values: list[int]) -> None:
    """Make labels of unnamed numeric columns that alone complete a full grid of distinct rows."""
    rows, extra = len(grid.body), []
    size = _distinct([grid.body[:, k] for k in labels], rows)
    for k in values[:-1]:
        if size == rows or words(grid.title(k)) in usual.VALUES:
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
    staying = [k for k in values if words(grid.title(k)) in usual.STAYERS]
    sides = {role: k for k, role in labels.items()}
    if (
        len(staying) != 1
        or len(values) != 2
        or not set(MATRIX) <= set(sides)
        or options.value == grid.title(staying[0])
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
        dim, cells = labels[k] or grid.title(k), grid.body[:, k]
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
                f"{option('columns', {'': 'state'})}.",
                grid.line,
            )
        if dim in chosen:  # A name and a code: the one that tells more apart.
            other = grid.body[:, chosen[dim]]
            if _distinct([cells, other], rows) > max(_levels(cells), _levels(other)):
                titles = listing([grid.title(chosen[dim]), grid.title(k)])
                raise options.error(
                    f"the columns {titles} both look like `{dim}`. Name them with "
                    f"{option('columns')}.",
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
            f"apart, and were left out. {option('columns')} makes one a dimension, or "
            "with None ignores it."
        )
    return {dim: grid.body[:, k] for dim, k in chosen.items()}


def _numbers_are_labels(
    grid: Grid, labels: dict[int, str | None], values: list[int], across: dict[str, Array]
) -> bool:
    """Whether a first row of numbers can be a header."""
    return bool(
        across
        and labels
        and len(values) > 1
        and not any(grid.header[-1, k] in grid.body[:, k] for k in labels)
    )


def _names_down(
    grid: Grid, labels: dict[int, str | None], values: list[int], options: Options
) -> list[str]:
    """The variable in each value column of a tidy table."""
    if (
        not labels
        and len(values) == len(grid.body) > 1
        and options.value is None
        and words(grid.title(values[-1])) not in usual.VALUES
    ):
        raise options.error(
            "this looks like a matrix with no row labels. Add a first column of origins.", grid.line
        )
    _numeric_dimensions(grid, labels, values)
    _stayers_as_rows(grid, labels, values, options)
    return [" ".join(dict.fromkeys(filter(None, grid.header[:, k]))) for k in values]


def _names_across(
    grid: Grid, values: list[int], across: dict[str, Array], others: list[Array], options: Options
) -> list[str]:
    """The variable in each value column, where dimensions run across."""
    alike = _distinct(list(across.values()), len(values)) < len(values)
    varying = [row for row in others if len(set(row)) > 1 and alike]
    names = [" ".join(parts) for parts in zip(*varying, strict=True)] or ["count"] * len(values)
    if (strays := stray_columns(across)).any():
        return [
            grid.title(k) if stray else name
            for k, name, stray in zip(values, names, strays, strict=True)
        ]
    chosen = len(set(names)) == 1 and options.value is not None
    return [str(options.value)] * len(values) if chosen else names


def _sides(down: dict[str, Array], across: dict[str, Array]) -> dict[str, Array]:
    """States beside only origins are destinations, and the other way round."""
    if STATE not in down or len(sides := {*down, *across} & set(MATRIX)) != 1:
        return down
    return {(set(MATRIX) - sides).pop() if d == STATE else d: cells for d, cells in down.items()}


def assign_roles(grid: Grid, options: Options) -> Roles:
    """What each column of a table is."""
    labels, values = _label_columns(grid, options)
    if not values:
        titles = listing(grid.title(k) for k in range(grid.body.shape[1]))
        raise options.error(
            f"none of the columns {titles} holds numbers. Check the header and the separator.",
            grid.line,
        )
    headless = all(map(looks_numeric, grid.header[-1, values])) and not any(labels.values())
    across, others = header_levels(grid, labels, values, options)
    if headless and not _numbers_are_labels(grid, labels, values, across):
        raise options.error(
            "this first row looks like data. Add a header that names the columns.", grid.line
        )
    if across:
        names = _names_across(grid, values, across, others, options)
    else:
        names = _names_down(grid, labels, values, options)
    name = options.choose(list(dict.fromkeys(names)), grid.line)
    picked = np.array([other == name for other in names])
    rest = [] if across else np.array(values)[~picked].tolist()
    if across and stray_columns(across)[picked].all():
        across = {}
    if not across and picked.sum() > 1:
        raise options.error(f"several columns are named {name!r}. Rename or remove one.", grid.line)
    down = _sides(_dimensions_down(grid, labels, values, options), across)
    if both := set(down) & set(across):
        raise options.error(
            f"{listing(both)} runs both down and across. Name the columns with "
            f"{option('columns')}.",
            grid.line,
        )
    return Roles(
        name or "value",
        down,
        {dim: cells[picked] for dim, cells in across.items()},
        np.array(values)[picked].tolist(),
        rest,
    )
