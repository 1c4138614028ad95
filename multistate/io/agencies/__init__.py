"""Agencies' standard layouts. Each is known by its signature, and only proposes a description."""

from multistate.io.addresses import Range
from multistate.io.agencies import (
    acs,
    eurostat,
    genesis,
    hmd,
    irs,
    japan,
    ons,
    statcan,
    tablebuilder,
    united_nations,
)
from multistate.io.cells import Rows
from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.io.table_finder import Found

# Each leaves the proposal alone and returns False, unless the table is in its layout.
LAYOUTS = {
    "US Census Bureau, American Community Survey": acs.propose,
    "US Internal Revenue Service": irs.propose,
    "Statistics Canada, full table": statcan.propose_full,
    "Statistics Canada, as displayed": statcan.propose_displayed,
    "SDMX-CSV": eurostat.propose_sdmx,
    "Eurostat TSV": eurostat.propose_tsv,
    "ONS, moves between areas": ons.propose_moves,
    "ONS, estimates by area": ons.propose_estimates,
    "ONS, time series": ons.propose_series,
    "Nomis, bulk table": ons.propose_census,
    "Nomis": ons.propose_nomis,
    "ABS TableBuilder": tablebuilder.propose,
    "GENESIS, flat file": genesis.propose_flat,
    "GENESIS": genesis.propose,
    "Human Mortality or Fertility Database": hmd.propose,
    "United Nations, migrant stock": united_nations.propose_stock,
    "United Nations, by location": united_nations.propose_locations,
    "Statistics Bureau of Japan": japan.propose,
}


def own_tables(page: Rows, area: Range) -> list[Found]:
    """The tables of a layout whose header follows rules of its own. Empty for any other."""
    return statcan.displayed_tables(page, area) or ons.series_tables(page, area)


def recognise(grid: Grid, proposal: Proposal, options: Options) -> None:
    """Add to a proposal what the table's layout tells, if it is a known one."""
    for name, propose in LAYOUTS.items():
        if propose(grid, proposal, options):
            proposal.state(layout=name)
            return
