"""The text files of the Human Mortality and Fertility Databases, and of those that follow them."""

import re

from multistate.io.grids import Grid
from multistate.io.proposal import Proposal
from multistate.io.read_options import Options
from multistate.labels.names import AGE

_STAMP = re.compile(r"Last modified ?:")


def propose(grid: Grid, proposal: Proposal, options: Options) -> bool:
    """A title with a date stands over aligned columns, which begin with the year or the cohort."""
    titles = grid.titles
    if not any(map(_STAMP.search, grid.captions)) or titles[0] not in ("Year", "Cohort"):
        return False
    if "Cohort" in titles:
        proposal.roles[titles.index("Cohort")] = "Cohort"
    if "ARDY" in titles:  # The age reached during the year.
        proposal.roles[titles.index("ARDY")] = AGE
    if "Total" in titles and re.search(r"rates|expectanc", grid.captions[0], re.I):
        proposal.default(total_rows="drop")
        proposal.remarks.append("'Total' is for both sexes together, and is no sum.")
    # In a year when the territory changed, the population is given before and after.
    years = grid.columns[0].texts
    if changed := [year[:4] for year in years if re.fullmatch(r"\d{4}\+", year)]:
        after = {
            f"{year}{sign}": year if sign == "+" else None for year in changed for sign in "-+"
        }
        proposal.default(labels=after)
        proposal.warn(
            f"the territory changed in {', '.join(changed)}, and the population after the change "
            "is read."
        )
    return True
