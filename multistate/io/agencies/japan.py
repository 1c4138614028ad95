"""The Statistics Bureau of Japan's series by prefecture."""

from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.labels.names import AGE, STATE, YEAR

# The prefecture's name, the western year and the age group. The rest repeat them or are notes.
ROLES = {"都道府県名": STATE, "西暦": YEAR, "年齢": AGE}
ROLES |= dict.fromkeys(("都道府県コード", "元号", "和暦", "注"), "")
# The country, and its densely inhabited districts and the rest.
GROUPS = ("全国", "人口集中地区", "人口集中地区以外の地区")


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """The year is given twice: by era, and by the western calendar."""
    roles = {
        k: role
        for k, title in enumerate(grid.titles)
        for start, role in ROLES.items()
        if title.startswith(start)
    }
    if not {STATE, YEAR} <= set(roles.values()) or "元号" not in grid.titles:
        return False
    proposal.roles = roles
    proposal.state(known_aggregates={STATE: GROUPS} | dict(proposal.description.known_aggregates))
    return True
