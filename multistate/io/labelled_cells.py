"""Follow a description: give each number of a table its labels. Nothing here is guessed."""

import re
from dataclasses import dataclass, replace

import numpy as np

from multistate.errors import warn
from multistate.io.across import header_rows, places_across
from multistate.io.addresses import position
from multistate.io.coded_columns import Column, joined, joint_codes
from multistate.io.description import Description
from multistate.io.grids import Grid
from multistate.io.header_periods import split_periods
from multistate.io.read_options import Options, inspect_hint
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, YEAR, listing


@dataclass
class Labelled:
    """One variable. `down` and `across` hold each dimension's labels, by row and by column.

    `others` are the columns of a tidy table's other variables. `line` is that of the header.
    """

    name: str
    down: dict[str, Column]
    across: dict[str, Array]
    values: list[Column]
    others: dict[str, Column]
    lines: Array
    line: int

    def take(self, rows: Array) -> "Labelled":
        """The rows of a mask."""
        return replace(
            self,
            down={dim: column.take(rows) for dim, column in self.down.items()},
            values=[column.take(rows) for column in self.values],
            others={name: column.take(rows) for name, column in self.others.items()},
            lines=self.lines[rows],
        )


def trimmed(text: str, description: Description) -> str:
    """A label without what the description says is no part of it."""
    for pattern in description.trim:
        text = re.sub(pattern, "", text).strip() if re.search(pattern, text) else text
    return text


def parts_of(grid: Grid, columns: str, options: Options) -> list[int]:
    """The columns in a text such as "A" or "A+B"."""
    for part in (parts := columns.split("+")):
        if position(part) not in grid.at:
            raise options.error(
                f"the description names column {part}, but the table has nothing there: "
                f"{inspect_hint()}."
            )
    return [grid.at.index(position(part)) for part in parts]


def labels_down(grid: Grid, columns: str, description: Description, options: Options) -> Column:
    """The labels in one column, or in several that make a label together."""
    digits = {position(column): count for column, count in description.digits.items()}
    parts = []
    for k in parts_of(grid, columns, options):
        part = grid.columns[k]
        if count := digits.get(grid.at[k]):
            part = part.mapped(lambda text, n=count: text.zfill(n) if text.isdigit() else text)  # type: ignore[misc]
        parts.append(part)
    column = joined(parts)
    return column.mapped(lambda text: trimmed(text, description)) if description.trim else column


def value_columns(grid: Grid, description: Description, options: Options) -> list[int]:
    """The columns of numbers: those stated, or else all that have no other role."""
    taken = {k for own in (description.down or {}).values() for k in parts_of(grid, own, options)}
    taken |= {*grid.among(description.ignore), *grid.among(description.stayers)}
    stated = grid.among(f"{description.values or 'A:'},{description.beside or ''}")
    if not (values := [k for k in stated if k not in taken]):
        raise options.error(f"the description leaves no column of values: {inspect_hint()}.")
    return values


def _header_row(grid: Grid, line: int, options: Options) -> int:
    if line not in grid.header_lines:
        raise options.error(
            f"the description names row {line}, but the header is in "
            f"{listing(grid.header_lines) or 'no row'}. Correct that, or 'header_rows'."
        )
    return grid.header_lines.index(line)


def _beside_periods(grid: Grid, description: Description, options: Options) -> dict[int, str]:
    """What each header of values holds besides its period, as "POP" in "POP2020"."""
    if YEAR not in description.across:
        return {}
    rows = header_rows(grid, value_columns(grid, description, options))
    texts = rows.get(_header_row(grid, description.across[YEAR], options), ())
    splits = split_periods([trimmed(text, description) for text in texts])
    return {at: rest for at, (_, rest) in splits.items()}


def variable_names(grid: Grid, description: Description, options: Options) -> dict[int, str]:
    """The variable in each column of values."""
    values = value_columns(grid, description, options)
    rows = dict(enumerate(grid.header[:, values]))
    rows |= header_rows(grid, values) if description.across else {}
    labelled = {_header_row(grid, line, options) for line in description.across.values()}
    if description.names is None:
        naming = [r for r in rows if r not in labelled and (len(set(rows[r])) > 1 or not labelled)]
    else:
        naming = [_header_row(grid, line, options) for line in description.names]
    beside, names = grid.among(description.beside), {}
    # A matrix does not name its variable, so the user may.
    unnamed = (None if beside else options.value) or "count"
    rests = _beside_periods(grid, description, options)
    for at, k in enumerate(values):
        if k in beside:
            own = [rows[r][at] for r in rows] if naming else [grid.title(k)]
        else:
            own = [*(rows[r][at] for r in naming), rests.get(at, "")]
        name = " ".join(dict.fromkeys(filter(None, own)))
        names[k] = name or (unnamed if labelled else "" if grid.header_lines else grid.letter(k))
    return names


def labels_across(
    grid: Grid, down: dict[str, Column], description: Description, options: Options
) -> dict[str, Array]:
    """Each dimension's label above each column of values."""
    values = value_columns(grid, description, options)
    rows, across = header_rows(grid, values), {}
    for dim, line in description.across.items():
        row = rows.get(_header_row(grid, line, options), [""] * len(values))
        texts = np.array([trimmed(text, description) for text in row], dtype=object)
        for at, (period, _) in split_periods(texts).items() if dim == YEAR else ():
            texts[at] = period
        if dim in MATRIX and (other := down.get(ORIGIN if dim == DESTINATION else DESTINATION)):
            # They may be spelt as in a column that only describes the one down the side.
            sides = [other, *(grid.columns[k] for k in grid.among(description.ignore)[:3])]
            spelt = filter(None, (places_across(texts, side.texts) for side in sides))
            texts = np.array(next(spelt, texts), dtype=object)
        across[dim] = texts
    return across


def _with_stayers(table: Labelled, stayers: Column, options: Options) -> Labelled:
    """In a list of pairs, turn a column of each origin's stayers into rows of its own."""
    if table.across or not set(MATRIX) <= set(table.down):
        raise options.error(
            "the description's 'stayers' is for a list of origins and destinations."
        )
    down = table.down | {DESTINATION: table.down[ORIGIN]}
    joint = joint_codes([*down.values(), stayers], len(stayers))
    once = np.sort(np.unique(joint, return_index=True)[1])
    once = once[stayers.where(bool)[once]]

    def longer(column: Column, more: Column) -> Column:
        return Column(np.concatenate([column.cells, more.cells[once]]))

    return replace(
        table,
        down={dim: longer(column, down[dim]) for dim, column in table.down.items()},
        values=[longer(table.values[0], stayers)],
        others={},
        lines=np.append(table.lines, table.lines[once]),
    )


def _without_totals(table: Labelled, description: Description, options: Options) -> Labelled:
    """Leave out the labels that the description calls totals."""
    found: list[str] = []
    for dim, labels in description.totals.items():
        if dim in table.down and (here := [x for x in table.down[dim].texts if x in labels]):
            table = table.take(~table.down[dim].where(set(here).__contains__))
        elif dim in table.across and (here := [x for x in table.across[dim] if x in labels]):
            kept = ~np.isin(table.across[dim], here)
            table = replace(
                table,
                across={name: texts[kept] for name, texts in table.across.items()},
                values=[column for column, keep in zip(table.values, kept, strict=True) if keep],
            )
        else:
            continue
        found += here
    if not table.values or not len(table.lines):
        raise options.error(f"nothing but totals is in the table: {inspect_hint()}.")
    if found:
        warn(
            f"{options.name}: totals and other labels that count people again were left out: "
            f"{listing(dict.fromkeys(found))}."
        )
    return table


def labelled(grid: Grid, description: Description, options: Options) -> Labelled:
    """The variable that is asked for, with its labels."""
    if both := set(description.down or ()) & set(description.across):
        raise options.error(f"the description has {listing(both)} both down and across.", grid.line)
    down = {
        dim: labels_down(grid, columns, description, options)
        for dim, columns in (description.down or {}).items()
    }
    names = variable_names(grid, description, options)
    name = options.choose(list(dict.fromkeys(names.values())), grid.line)
    picked = [k for k, other in names.items() if other == name]
    mask = np.isin(list(names), picked)
    across = {d: x[mask] for d, x in labels_across(grid, down, description, options).items()}
    if set(picked) <= set(grid.among(description.beside)):
        across = {}
    if not across and len(picked) > 1:
        raise options.error(f"several columns are named {name!r}. Rename or remove one.", grid.line)
    others = {} if description.across else {names[k]: grid.columns[k] for k in names}
    others.pop(name, None)
    values = [grid.columns[k] for k in picked]
    table = Labelled(name or "value", down, across, values, others, grid.lines, grid.line)
    for k in grid.among(description.stayers)[:1]:
        table = _with_stayers(table, grid.columns[k], options)
    keep = options.total_rows == "keep" or options.aggregates == "keep"
    return table if keep else _without_totals(table, description, options)
