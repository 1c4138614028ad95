"""SDMX-CSV, as Eurostat and others issue it, and Eurostat's own TSV."""

import re

from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options, option
from multistate.io.table_finder import stated_role
from multistate.labels.names import DESTINATION, ORIGIN

ATTRIBUTES = ("OBS_FLAG", "CONF_STATUS", "OBS_STATUS", "DECIMALS", "UNIT_MULT")
FLAGS = tuple("bcdefnprsuz")
_SCALES = {"THS": 1000, "MIO": 10**6}


def _column(grid: Grid, name: str) -> int | None:
    """The column of a dimension's code, which may be followed by the time's or by its label."""
    codes = [re.split(r"[\\:]", title)[0].casefold() for title in grid.titles]
    return codes.index(name) if name in codes else None


def _partners(grid: Grid, proposal: Proposal, source: str, options: Options) -> None:
    """`geo` is the country that reports, so the direction depends on the data set."""
    partner, geo = _column(grid, "partner"), _column(grid, "geo")
    if partner is None or geo is None:
        return
    other, own = grid.title(partner), grid.title(geo)
    inward, outward = {other: ORIGIN, own: DESTINATION}, {other: DESTINATION, own: ORIGIN}
    if found := re.search(r"migr_(imm|emi)\w*", source, re.I):
        kind = "immigration" if found[1].lower() == "imm" else "emigration"
        proposal.usual = inward if kind == "immigration" else outward
        proposal.direction = f"{found[0]} counts {kind} in the country {own!r}"
    elif stated_role(other, options) is None:
        proposal.warn(
            f"nothing shows whether {other!r} is where people came from or went to. For "
            f"immigration, read it with {option('columns', inward)}; for emigration, with "
            f"{option('columns', outward)}."
        )


def _units(grid: Grid, proposal: Proposal) -> None:
    if (k := _column(grid, "unit")) is not None:
        units = list(grid.columns[k].texts)
        proposal.state(unit=proposal.description.unit or ", ".join(units[:8]))
        proposal.stated_scale = _SCALES.get(units[0][:3], 1) if len(units) == 1 else 1
    if (k := _column(grid, "unit_mult")) is not None:
        powers = list(grid.columns[k].texts)
        if len(powers) > 1:
            proposal.warn(f"the rows are on different scales, by UNIT_MULT: {', '.join(powers)}.")
            proposal.roles[k] = grid.title(k)
        elif re.fullmatch("[1-9]", powers[0]):
            proposal.stated_scale = 10 ** int(powers[0])
            proposal.state(unit=proposal.description.unit or f"UNIT_MULT {powers[0]}")


def propose_sdmx(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """A row for each observation, which begins with its data set and ends with its flags."""
    titles = grid.titles
    if "OBS_VALUE" not in titles or not titles[0].startswith(("DATAFLOW", "STRUCTURE")):
        return False
    after = range(titles.index("OBS_VALUE") + 1, len(titles))
    proposal.roles = {k: "" for k in after if titles[k] in ATTRIBUTES}
    proposal.default(value="OBS_VALUE")
    _partners(grid, proposal, " ".join(c.head(1)[0] for c in grid.columns[:2]), options)
    _units(grid, proposal)
    return True


def propose_tsv(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """A row for each series. Flags follow a number, with or without a space."""
    if not any(re.fullmatch(r"\w+\\time(_period)?", title, re.I) for title in grid.titles):
        return False
    proposal.state(flags=(*proposal.description.flags, *FLAGS))
    _partners(grid, proposal, options.name.replace("\\", "/").rpartition("/")[2], options)
    _units(grid, proposal)
    return True
