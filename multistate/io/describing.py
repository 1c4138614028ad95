"""Complete a description: by the user's word, then by an agency's layout, then by guessing."""

from dataclasses import replace

from multistate.errors import AssumptionWarning
from multistate.io import agencies
from multistate.io.addresses import FAR, Range, parse_range, spans_text
from multistate.io.cells import IrregularError, Rows
from multistate.io.column_roles import guess_roles, holds_values
from multistate.io.description import DIRECTIONS, Description
from multistate.io.direction import AFFIXES, OTHER, affixed_side
from multistate.io.grids import Grid, captions, cropped
from multistate.io.labelled_cells import parts_of, trimmed, value_columns
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options, SeveralTablesError, describing, option
from multistate.io.stated_scales import stated_scale
from multistate.io.table_finder import Found, column_role, find_tables, stated_role
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, listing


def tables_in(page: Rows, options: Options) -> list[Found]:
    """The tables of a tidied sheet, within any cells that the user states."""
    given = options.description
    area = parse_range(given.cells) if given.cells else Range()
    if given.cells and given.header_rows is not None:
        return [Found(area, given.header_rows, given.header_shift)]
    rows = cropped(page, area, given.skip_rows)
    if given.header_rows is not None and rows.lines:
        return [Found(area._replace(top=rows.lines[0]), given.header_rows, given.header_shift)]
    found = agencies.own_tables(rows, area) or find_tables(rows, options, area)
    if page.bulk and len(found) > 1:
        raise IrregularError
    if area.bottom < FAR:  # The user has said where the table ends.
        first = found[0]
        return (
            found
            if options.table
            else [replace(first, area=first.area._replace(bottom=area.bottom))]
        )
    return found


def table_title(page: Rows, tables: list[Found], k: int) -> str:
    """Where a table is, with the caption that sets it apart from the others."""
    own, other = (captions(page, tables[j].area.top) for j in (k, k - 1 if k else -1))
    distinct = [text for text in own if text not in other] if len(tables) > 1 else own[:1]
    caption = tables[k].aside or (distinct[-1] if distinct else "")
    return f"from line {tables[k].start}" + f" ({caption[:60]})" * bool(caption)


def choose_table(page: Rows, tables: list[Found], options: Options) -> Proposal:
    """A proposal that has the cells and the header of the table to read."""
    options.used.update(("table", "description"))
    main = [k for k, table in enumerate(tables) if not table.aside]
    if (options.table or 0) > len(tables) or (options.table is None and len(main) > 1):
        titles = [f"{k + 1} {table_title(page, tables, k)}" for k in range(len(tables))]
        problem = (
            f"there is no table {options.table}" if options.table else "there is a second table"
        )
        raise options.choice(
            SeveralTablesError,
            f"{problem}. The tables are {'; '.join(titles[:6])}{'; ...' * (len(titles) > 6)}. "
            f"Choose one, as with {option('table', 1)}.",
            titles,
        )
    found, given = tables[options.table - 1 if options.table else main[0]], options.description
    proposal = Proposal(replace(given, settings={}))
    proposal.state(
        cells=str(found.area),
        header_rows=found.header_rows,
        header_shift=found.header_shift if given.header_shift is None else given.header_shift,
        skip_rows=",".join(filter(None, [given.skip_rows, found.skip_rows])) or None,
    )
    for k in (k for k, table in enumerate(tables) if table.aside and not options.table):
        proposal.warn(
            f"the numbers {table_title(page, tables, k)} are a table of their own, and were left "
            f"out. Confirm that with {option('table', main[0] + 1)}, or read them with "
            f"{option('table', k + 1)}."
        )
    return proposal


def _by_affixes(grid: Grid, proposal: Proposal, options: Options) -> None:
    """A matrix whose labels each carry their end of the move."""
    across = affixed_side(grid.header[-1, 1:]) if len(grid.at) > 2 else None
    across = None if options.value in grid.titles else across  # One column is asked for.
    if across and affixed_side(places := grid.columns[0].texts) == OTHER[across]:
        proposal.roles, proposal.across = proposal.roles | {0: OTHER[across]}, across
        proposal.direction = f"the rows have labels such as {places[0]!r}"
        proposal.state(trim=(*proposal.description.trim, *AFFIXES.values()), order=MATRIX)


def _trimmed_grid(grid: Grid, proposal: Proposal) -> Grid:
    """The grid with its labels as they will be read."""
    if not (description := proposal.description).trim:
        return grid
    header, columns = grid.header.copy(), list(grid.columns)
    for k in proposal.roles:
        columns[k] = columns[k].mapped(lambda text: trimmed(text, description))
    if proposal.across:
        for k in set(range(len(columns))) - set(proposal.roles):
            header[:, k] = [trimmed(text, description) for text in header[:, k]]
    return replace(grid, header=header, columns=columns)


def _turned(description: Description) -> Description:
    """With origins and destinations changed over."""
    sides = {
        name: {OTHER.get(dim, dim): own for dim, own in getattr(description, name).items()}
        for name in ("down", "across", "totals", "known_aggregates")
    }
    return replace(description, **sides)  # type: ignore[arg-type]


def _overrule(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Let the user's `columns` win over roles that were not guessed."""
    for k, title in enumerate(grid.titles):
        description = proposal.description
        down = {dim: parts_of(grid, own, options) for dim, own in (description.down or {}).items()}
        if (role := stated_role(title, options)) is None or k in down.get(role, ()):
            continue
        if role in MATRIX and role in description.across and k in down.get(OTHER[role], ()):
            proposal.description, proposal.direction = _turned(description), "you say so"
            continue
        ignored = [j for j in (*grid.among(description.ignore), *down.get(role, ())) if j != k]
        down = {dim: [j for j in own if j != k] for dim, own in down.items()}
        down |= {role: [k]} if role else {}
        proposal.state(
            down={dim: "+".join(map(grid.letter, own)) for dim, own in down.items() if own},
            ignore=spans_text(grid.at[j] for j in {*ignored, *([] if role else [k])}),
        )


def _without_text(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Leave out the columns of text to which a user's description gives no role."""
    description = proposal.description
    rest = [] if description.values else value_columns(grid, description, options)
    if idle := [k for k in rest if not holds_values(grid, k, options) and len(rest) > 1]:
        proposal.state(ignore=spans_text(grid.at[k] for k in idle + grid.among(description.ignore)))
        proposal.warn(
            f"the description gives the text in {listing(map(grid.letter, idle))} no role, so it "
            "was left out. Put it under 'down', 'values' or 'ignore'."
        )


def _direct(proposal: Proposal, stated: bool, options: Options) -> None:
    """Let the user's word on the direction win."""
    description = proposal.description
    matrix = set(MATRIX) & set(description.across) and set(MATRIX) & set(description.down or ())
    wanted = options.across if stated and options.across in MATRIX else None
    if description.direction:
        wanted = DESTINATION if description.direction == DIRECTIONS[0] else ORIGIN
        if not matrix:
            proposal.warn("the description's 'direction' has no effect, as this is no matrix.")
    if matrix and wanted:
        proposal.description = description if wanted in description.across else _turned(description)
        proposal.direction, proposal.assumed = "you say so", False
    proposal.state(direction=None)


def _take_across(grid: Grid, stated: bool, proposal: Proposal, options: Options) -> None:
    """Apply `across` to roles that were not guessed, and note whether it took effect."""
    description, dim = proposal.description, options.across
    free = stated and grid.header_lines and not (description.across or description.stayers)
    if free and dim and dim not in (description.down or ()) and options.value not in grid.titles:
        proposal.state(across={dim: grid.line})
    if dim in proposal.description.across:
        options.used.add("across")


def _keep_given(grid: Grid, stated: bool, proposal: Proposal, options: Options) -> None:
    """Put back the entries of the user's description over which a layout or a guess wrote."""
    given, description = options.description, proposal.description
    proposal.state(
        order=given.order or description.order,
        digits={**description.digits, **given.digits},
        flags=tuple(dict.fromkeys([*description.flags, *given.flags])),
    )
    if stated and given.down is None and given.ignore:
        idle = {*grid.among(description.ignore), *grid.among(given.ignore)}
        proposal.state(ignore=spans_text(grid.at[k] for k in idle))


def _note_scale(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Report a scale that the file states. The numbers stay as they are unless the user asks."""
    description = proposal.description
    headings = [text for row in grid.header[:-1] for text in row]
    headings += [x for x in grid.titles if options.value in (None, x)][:50]
    units = [unit for title, unit in grid.units.items() if options.value in (None, title)]
    if len(set(units)) == 1:
        headings.insert(0, units[0])
        proposal.state(unit=description.unit or units[0])
    if proposal.stated_scale is None and (found := stated_scale([*grid.captions, *headings])):
        proposal.stated_scale = found[0]
        proposal.state(unit=description.unit or found[1][:120])
    if (scale := proposal.stated_scale) not in (None, 1) and description.scale is None:
        proposal.warn(
            f"the numbers are in units of {scale:,} ({proposal.description.unit!r}), and are read "
            f"as they stand. Multiply them with {describing(scale=scale)}, or confirm with "
            f"{describing(scale=1)}.",
            AssumptionWarning,
        )


def _use_usual(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Rename an agency's headers for the commands. In Python, offer those that hide a direction."""
    usual = {
        title: dim
        for title, dim in proposal.usual.items()
        if stated_role(title, options) is None and title not in options.untranslated
    }
    if options.translate:
        proposal.roles |= {grid.titles.index(title): dim for title, dim in usual.items()}
    elif set(MATRIX) <= set(usual.values()):
        # Neither end may be left out as one that tells no rows apart.
        proposal.roles |= {grid.titles.index(x): column_role(x, options) or x for x in usual}
        proposal.warn(
            f"these are moves, since {proposal.direction}. To have them by origin and destination, "
            f"read them with {option('columns', usual)}."
        )


def assign_roles(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Complete a proposal that has its cells and header."""
    options.met["columns"].update(text for text in grid.header.ravel() if text)
    options.met["columns"].update(grid.titles)
    if proposal.description.down is not None:
        proposal.direction = "the description says so"
        _without_text(grid, proposal, options)
    elif not grid.header_lines:
        raise options.error(
            "with no header, the description needs 'down', with the column of each dimension, as "
            f"in {describing(down={ORIGIN: 'A', DESTINATION: 'B'})}."
        )
    else:
        agencies.recognise(grid, proposal, options)
    if stated := proposal.description.down is not None:
        _overrule(grid, proposal, options)
    else:
        _by_affixes(grid, proposal, options)
        _use_usual(grid, proposal, options)
        proposal.roles |= dict.fromkeys(grid.among(options.description.ignore), "")
        known = options.with_defaults(proposal.description.settings)
        guess_roles(_trimmed_grid(grid, proposal), proposal, known)
    _keep_given(grid, stated, proposal, options)
    _direct(proposal, stated, options)
    _take_across(grid, stated, proposal, options)
    _note_scale(grid, proposal, options)
