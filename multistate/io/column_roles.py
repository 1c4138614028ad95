"""Guess the role of each column that nothing else has settled: labels of a dimension, or values."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from multistate.io import words as usual
from multistate.io.across import Level, header_levels, header_rows, places_across, stray_columns
from multistate.io.addresses import spans_text
from multistate.io.coded_columns import Column, count_distinct, tell_apart
from multistate.io.direction import OTHER, evidence, pointed_side, side_of_rows
from multistate.io.grids import Grid
from multistate.io.header_periods import split_periods
from multistate.io.numbers import is_marker, looks_numeric
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options, inspect_hint, option
from multistate.io.table_finder import column_role, stated_role
from multistate.io.vocabulary import translated
from multistate.io.words import is_total, words
from multistate.labels.names import (
    AGE,
    BIRTHPLACE,
    DESTINATION,
    MATRIX,
    ORIGIN,
    STATE,
    YEAR,
    listing,
)
from multistate.labels.spelling import parse_age, parse_year

# The columns of labels, each with its dimension if it names one.
Labels = dict[int, str | None]
_DATES = {"date", "datum", "fecha", "data", "census", "census year", "reference year"}


def _levels(grid: Grid, k: int) -> int:
    return len(grid.columns[k].texts)


def _distinct(grid: Grid, columns: list[int]) -> int:
    return count_distinct([grid.columns[k] for k in columns], grid.size)


def _apart(grid: Grid, columns: list[int]) -> bool:
    return tell_apart([grid.columns[k] for k in columns], grid.size)


def holds_values(grid: Grid, k: int, options: Options) -> bool:
    """Whether a column is one of numbers to read."""
    if (title := grid.title(k)) == options.value:
        return True
    if grid.columns[k].is_stored and (k or not np.isnan(grid.columns[k].entries[0])):
        return True
    cells = pd.unique(grid.columns[k].head(2000 if len(grid.at) < 100 else 200))
    texts = [text for text in cells if not is_marker(text, options)]
    if words(title) in usual.VALUES and (title != "freq" or not all(map(str.isalpha, texts))):
        return True
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        return False
    if not texts:  # Only markers: "C" and "D" may be labels, but not on the right.
        return k > 0 and (k == len(grid.at) - 1 or not all(map(str.isalpha, cells)))
    numeric = sum(map(looks_numeric, texts))
    return 2 * numeric >= len(texts) + (k == 0) and (k > 0 or numeric == len(texts))


def _numbers_among_labels(grid: Grid, labels: Labels, values: list[int], options: Options) -> None:
    """Make labels of numeric columns that stand among the named ones."""
    if named_columns := [k for k, role in labels.items() if role]:
        for k in [k for k in values if k < max(named_columns) < values[-1]]:
            title = grid.title(k)
            known = words(title) in usual.VALUES or title == options.value
            if not known and _levels(grid, k) < grid.size:
                labels[k] = None
                values.remove(k)


def _row_numbers(grid: Grid, labels: Labels, values: list[int]) -> None:
    """Leave out a first column that numbers the rows, unless nothing else labels them."""
    if values[:1] == [0] and len(grid.at) > 1 and words(grid.title(0)) in usual.ROW_NUMBERS:
        if not labels:
            labels[values.pop(0)] = None
        elif grid.columns[0].numbers_rows():
            values.remove(0)


def _sparing(grid: Grid, options: Options) -> Options:
    """Options that translate no header of fractions, and none whose dimension another names."""
    if not options.translate:
        return options
    taken = {column_role(title, replace(options, translate=False)) for title in grid.titles}
    spared = [
        title
        for k, title in enumerate(grid.titles)
        if (dim := translated(title))
        and (
            title in options.untranslated
            or dim in taken
            or any(re.fullmatch(r"-?\d+[.,]\d+", text) for text in grid.columns[k].head(50))
        )
    ]
    return replace(options, untranslated=spared)


def _label_columns(grid: Grid, known: dict[int, str], options: Options) -> tuple[Labels, list[int]]:
    """The columns of labels, and those of values."""
    labels: Labels = {}
    values = []
    options = _sparing(grid, options)
    for k, title in enumerate(grid.titles):
        if k in known and stated_role(title, options) is None and title != options.value:
            labels |= {k: known[k]} if known[k] else {}
            continue
        roles = [column_role(text, options) for text in grid.header[::-1, k] if text]
        if "" in (*roles, named := column_role(title, options)):
            continue
        # "Destination" above the first of several columns spans them; it does not name that one.
        holds = holds_values(grid, k, options)
        if named and title != options.value and not (holds and k and _is_place(grid, title)):
            labels[k] = named
        elif holds and not (k == 0 and _mirrors_header(grid)):
            values.append(k)
        else:
            labels[k] = next(filter(None, roles), None) if k == 0 else None
    _numbers_among_labels(grid, labels, values, options)
    _row_numbers(grid, labels, values)
    return labels, values


def _is_place(grid: Grid, title: str) -> bool:
    return title in grid.columns[0].head(20 * len(grid.at) + 200)


def _mirrors_header(grid: Grid) -> bool:
    return bool(places_across(grid.header[-1, 1:], grid.columns[0].head(20 * len(grid.at) + 200)))


def _numeric_dimensions(grid: Grid, labels: Labels, values: list[int]) -> None:
    """Make labels of unnamed numeric columns that alone complete a full grid of distinct rows."""
    if len(values) < 2:
        return
    rows, extra, size = grid.size, [], _distinct(grid, list(labels))
    for k in values[:-1]:
        if size >= rows or words(grid.title(k)) in usual.VALUES:
            break
        extra.append(k)
        size *= _levels(grid, k)
    complete = extra and size == rows and _apart(grid, [*labels, *extra])
    if complete and (len(extra) > 1 or _levels(grid, extra[0]) < rows or not labels):
        labels.update(dict.fromkeys(extra))
        del values[: len(extra)]


def _stayers(grid: Grid, labels: Labels, values: list[int], options: Options) -> list[int]:
    """In a list of pairs, the column of each origin's stayers."""
    staying = [k for k in values if words(grid.title(k)) in usual.STAYERS]
    listed = len(staying) == 1 and len(values) == 2 and set(MATRIX) <= set(labels.values())
    return staying if listed and options.value != grid.title(staying[0]) else []


def _evident_dimension(column: Column) -> str | None:
    """The dimension of labels that are all ages, or all periods."""
    texts = [text for text in column.texts if text and not is_total(text)]
    for dim, parse in ((YEAR, parse_year), (AGE, parse_age)):
        if texts and all(parse(text) is not None for text in texts):
            return None if dim == AGE and all(map(str.isdecimal, texts)) else dim
    return None


def _unnamed(grid: Grid, k: int, labels: Labels, options: Options) -> str | None:
    """The dimension of a column of labels with no title. None if it only names the rows."""
    if (
        len(labels) > 1
        and _levels(grid, k) == grid.size
        and _apart(grid, list(labels.keys() - {k}))
    ):
        return None
    if (dim := _evident_dimension(grid.columns[k])) and dim not in labels.values():
        return dim
    alone = grid.titles.count("") == 1
    free = "group" if STATE in labels.values() else STATE
    advice = f"or with {option('columns', {'': free})}" if alone else f"or {inspect_hint()}"
    raise options.error(
        f"column {k + 1} holds labels but has no name. Give it one in the file, {advice}.",
        grid.line,
    )


def _finer(grid: Grid, dim: str, first: int, second: int, options: Options) -> int:
    """Of a name and a code, the one that tells more apart."""
    if _distinct(grid, [first, second]) > max(_levels(grid, first), _levels(grid, second)):
        raise options.error(
            f"the columns {listing(map(grid.title, (first, second)))} both look like `{dim}`. Name "
            f"them with {option('columns')}; or if they make one label, {inspect_hint()}.",
            grid.line,
        )
    return second if _levels(grid, second) > _levels(grid, first) else first


def _birthplace_apart(grid: Grid, labels: Labels) -> Labels:
    """A birthplace is the origin, unless another column is and says something else."""
    origins = [k for k in labels if labels[k] == ORIGIN]
    born = [k for k in origins if BIRTHPLACE in words(grid.title(k)).split()]
    if len(born) != 1 or _distinct(grid, origins) == max(_levels(grid, k) for k in origins):
        return labels
    return labels | {born[0]: BIRTHPLACE}


def _is_remark(grid: Grid, k: int, others: list[int], values: list[int]) -> bool:
    """Whether a column follows the only block of numbers and has gaps, as a list of names may."""
    if not others or k < max(values, default=k) or "" not in grid.columns[k].texts:
        return False
    return not any(is_total(text) for j in others for text in grid.columns[j].texts)


def _dimensions_down(
    grid: Grid, labels: Labels, values: list[int], proposal: Proposal, options: Options
) -> dict[str, int]:
    """One column for each dimension, without those that only describe another."""
    chosen: dict[str, int] = {}
    spare = []
    labels = _birthplace_apart(grid, labels)
    for k in sorted(labels):
        if not (dim := labels[k] or grid.title(k)) and k > min(values, default=k):
            spare.append(f"column {k + 1}")
        elif dim := dim or _unnamed(grid, k, labels, options) or "":
            chosen[dim] = _finer(grid, dim, chosen[dim], k, options) if dim in chosen else k
    for dim, k in reversed(list(chosen.items())):
        rest = [j for j in chosen.values() if j != k]
        telling = labels[k] is None and rest and (k == len(grid.at) - 1 or _levels(grid, k) > 1)
        if (telling or _is_remark(grid, k, rest, values)) and _apart(grid, rest):
            spare.append(grid.title(k) or dim)
            del chosen[dim]
    if spare:
        proposal.warn(
            f"the columns {listing(spare[::-1])} are not needed to tell the rows apart, and were "
            f"left out. {option('columns')} makes one a dimension, and "
            f"{option('columns', {spare[-1]: None})} ignores it."
        )
    return chosen


def _check_header(
    grid: Grid,
    labels: Labels,
    values: list[int],
    levels: list[Level],
    named: bool,
    options: Options,
) -> None:
    """Refuse a first row that is data, and a matrix with no labels down its side."""
    headless = all(map(looks_numeric, grid.header[-1, values])) and not named
    labelled = levels and labels and len(values) > 1
    if headless and not (
        labelled and not any(grid.header[-1, k] in grid.columns[k].texts for k in labels)
    ):
        raise options.error(
            "this first row looks like data. Add a header that names the columns, or describe them "
            f"by position: {inspect_hint()}.",
            grid.line,
        )
    square = not levels and not labels and len(values) == grid.size > 1
    if square and options.value is None and words(grid.title(values[-1])) not in usual.VALUES:
        raise options.error(
            "this looks like a matrix with no row labels. Add a first column of origins.", grid.line
        )


def _side(
    grid: Grid, level: Level, before: str | None, values: list[int], options: Options
) -> tuple[str, str, bool]:
    """As `side_of_rows`, given the side that the rows' title names and the user's word."""
    assert level.mirror is not None
    title, place = grid.title(level.mirror), (grid, level.mirror, level.row, values)
    if before in MATRIX and (
        stated_role(title, options) or all(side == before for side, _ in evidence(*place))
    ):
        return before, f"{title!r} heads the rows", False
    if options.across in MATRIX or (level.named and before not in MATRIX):
        return OTHER[level.dim], f"the columns are said to be {level.dim}s", False
    return side_of_rows(*place, pointed_side(title) or (before if before in MATRIX else ORIGIN))


def _orient(
    grid: Grid,
    level: Level,
    labels: Labels,
    values: list[int],
    proposal: Proposal,
    options: Options,
) -> None:
    """Settle which end of a move the places across are, and so those down the side."""
    assert level.mirror is not None
    before = labels[level.mirror]
    if before in MATRIX and proposal.roles.get(level.mirror) == before:  # The layout has said.
        side, reason = before, f"{grid.title(level.mirror)!r} heads the rows"
    else:
        side, reason, proposal.assumed = _side(grid, level, before, values, options)
    if side == DESTINATION and before not in MATRIX and not level.named:
        proposal.state(order=MATRIX)
    proposal.direction = reason if proposal.assumed else proposal.direction or reason
    level.dim = OTHER[side]
    labels |= {
        k: side for k, role in labels.items() if k == level.mirror or (before and role == before)
    }


def _sides(down: dict[str, int], across: dict[str, int]) -> dict[str, int]:
    """States beside only origins are destinations, and the other way round."""
    if STATE not in down or len(sides := {*down, *across} & set(MATRIX)) != 1:
        return down
    return {OTHER[min(sides)] if dim == STATE else dim: k for dim, k in down.items()}


def _strays(grid: Grid, levels: list[Level], values: list[int], options: Options) -> list[int]:
    """The columns that are on no dimension across."""
    across = {level.dim: level.labels for level in levels}
    strays = stray_columns(across)
    undated = YEAR in across and all(parse_year(text) is None for text in across[YEAR])
    if undated and options.value not in grid.titles:
        strays = ~np.isin(range(len(values)), list(split_periods(across[YEAR])))
        if strays.all():
            raise options.error(
                f"{option('across', YEAR)} cannot be applied, as none of {listing(across[YEAR])} "
                f"holds one period. Choose one with {option('value')}, or name another dimension.",
                grid.line,
            )
    return [k for k, stray in zip(values, strays, strict=True) if stray]


def _describe_across(
    grid: Grid, levels: list[Level], values: list[int], proposal: Proposal, options: Options
) -> None:
    """The rows that name variables, and the columns that are on no dimension across."""
    alike = not tell_apart([Column(level.labels) for level in levels], len(values))
    rows = header_rows(grid, values)
    varying = [r for r in rows if len(set(rows[r])) > 1 and r not in [x.row for x in levels]]
    proposal.state(
        across={level.dim: grid.header_lines[level.row] for level in levels},
        names=[grid.header_lines[r] for r in varying if alike],
        beside=spans_text(grid.at[k] for k in _strays(grid, levels, values, options)),
    )


def _is_no_amount(grid: Grid, k: int, options: Options) -> bool:
    """Whether a column of numbers holds years, as under "Jahr"; or codes, beside labels across."""
    if (title := grid.title(k)) == options.value:
        return False
    if translated(title) == YEAR or words(title) in _DATES:
        return all(re.fullmatch(r"(1[5-9]|2[01])\d\d", text) for text in grid.columns[k].texts)
    return bool(options.across and re.search(r"\b(code|fips)$|. id$", words(title)))


def _set_aside(
    grid: Grid, columns: list[int], labels: Labels, proposal: Proposal, options: Options
) -> None:
    """Make labels of numbers that are no amounts. One that never changes is only told of."""
    for k in columns:
        title, (first, *others) = grid.title(k), grid.columns[k].texts
        if others and translated(title) and not (options.translate or _apart(grid, [*labels])):
            # The table is then read again with its headers translated.
            raise options.error(f"name the column {title!r} with {option('columns')}.", grid.line)
        if others or not labels:
            labels[k] = None
        else:
            dim = YEAR if parse_year(first) and YEAR not in labels.values() else title
            proposal.warn(
                f"the column {title!r} is {first} throughout, and was left out. Keep it with "
                f"{option('columns', {title: dim})}, or confirm with "
                f"{option('columns', {title: None})}."
            )


def _check_across(grid: Grid, labels: Labels, values: list[int], options: Options) -> None:
    """Say why `across` made no dimension of several columns."""
    if options.across and options.value is None and len(values) > 1:
        down = [grid.title(k) for k, dim in labels.items() if dim == options.across]
        cause = f"it runs down, under {down[0]!r}" if down else "the headers are all the same"
        raise options.error(
            f"{option('across', options.across)} cannot be applied, as {cause}. Name another "
            f"dimension, or choose one of {listing(map(grid.title, values))} with "
            f"{option('value')}.",
            grid.line,
        )


def _run_across(
    grid: Grid, labels: Labels, values: list[int], proposal: Proposal, options: Options
) -> None:
    """Describe what runs across, and move the columns that hold no amounts out of `values`."""
    aside = [k for k in values if _is_no_amount(grid, k, options)]
    amounts = [k for k in values if k not in aside] or values
    headed = values if options.value in grid.titles else amounts
    levels = header_levels(grid, labels, headed, options.across or proposal.across, options)
    _check_header(grid, labels, headed, levels, any(labels.values()), options)
    for level in (level for level in levels if level.mirror is not None):
        _orient(grid, level, labels, headed, proposal, options)
    if levels:
        _describe_across(grid, levels, headed, proposal, options)
        amounts = headed
    else:
        _numeric_dimensions(grid, labels, values)
    _set_aside(grid, [k for k in values if k not in amounts], labels, proposal, options)
    values[:] = [k for k in values if k in amounts]
    if not levels:
        _check_across(grid, labels, values, options)
        proposal.state(
            stayers=spans_text(grid.at[k] for k in _stayers(grid, labels, values, options))
        )


def guess_roles(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Complete a proposal."""
    labels, values = _label_columns(grid, proposal.roles, options)
    if not values:
        raise options.error(
            f"none of the columns {listing(grid.titles)} holds numbers. Check the header and the "
            f"separator, or {inspect_hint()}.",
            grid.line,
        )
    _run_across(grid, labels, values, proposal, options)
    across = dict(proposal.description.across)
    down = _sides(_dimensions_down(grid, labels, values, proposal, options), across)
    if both := set(down) & set(across):
        raise options.error(
            f"{listing(both)} runs both down and across. Name the columns with "
            f"{option('columns')}.",
            grid.line,
        )
    idle = set(range(len(grid.at))) - {*down.values(), *values}
    proposal.state(
        down={dim: grid.letter(k) for dim, k in down.items()},
        ignore=spans_text(grid.at[k] for k in idle),
    )
