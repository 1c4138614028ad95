"""What --population does beside a census's counts: give its stayers, or carry the evidence."""

from typing import Any

import xarray as xr

from multistate.ages.lexis import without_unborn
from multistate.cli.calibrate import Calibration
from multistate.cli.evidence_basis import first_age
from multistate.cli.exposure import own_years
from multistate.cli.file_option import Source
from multistate.cli.route import Route
from multistate.cli.run import BadInput, Run
from multistate.labels.checks import as_flows
from multistate.labels.names import AGE, YEAR, listing
from multistate.spatial.frame import has_no_stayers


def behind_evidence(
    calibration: Calibration, table: xr.DataArray, persons: xr.DataArray | None, for_table: bool
) -> bool:
    """Whether --population is that of the rates of leaving, and does not give the stayers."""
    if persons is None or calibration.exits is None:
        return False
    if has_no_stayers(as_flows(table, "transitions")).any():
        return for_table and calibration.register is None  # The deaths' people give no stayers.
    own = abs(persons.sum() - table.sum()) <= 1e-6 * table.sum()
    return calibration.register is not None or not own


def of_one_period(
    run: Run, persons: Any, table: xr.DataArray, calibration: Calibration
) -> xr.DataArray:
    """The mean population behind --exit-rate, for a table that has no years."""
    people: xr.DataArray = persons
    if YEAR not in table.dims and isinstance(calibration.exit_rate, Source):
        people = own_years(people, xr.DataArray(calibration.exits), calibration.exit_rate)
    if YEAR in table.dims or YEAR not in people.dims:
        return people
    run.say(f"For --exit-rate, --population is averaged over {listing(people[YEAR].values)}.")
    return people.mean(YEAR, skipna=False)


def check_cohorts(
    run: Run, route: Route, path: Source, table: xr.DataArray, persons: xr.DataArray, *, mean: bool
) -> None:
    """Migrants by age at the census must not meet people by their age some years before."""
    first, own = first_age(table), first_age(persons)
    if first is None or own is None or route.age_at in ("start", "move"):
        return
    start = first
    if route.age_at == "end" and route.interval is not None:
        start = float(without_unborn(table, route.interval)[AGE][0])
    if own >= start or not (persons.where(persons[AGE] < start) > 0).any():
        return
    years = "the interval" if route.interval is None else f"{route.interval:g} years"
    problem = f"The migrants of {path.name} start at age {start:g}, and --population at {own:g}."
    if not has_no_stayers(as_flows(table, "transitions")).any():
        way = "The table has its own stayers, so leave out --population."
    elif mean:
        way = (
            "A register's population cannot give a census's stayers. Add them first, with "
            "`multistate convert --to transitions --population`, from the census's own people."
        )
    else:
        way = (
            "To give the stayers, it must hold the same people: those alive at the census, by "
            f"their state at the start and their age at the end. If its ages are at the start, add "
            f"{years} to them, and take out those who die before the census."
        )
    if start == first:
        raise BadInput(f"{problem} {way}")
    run.warn(f"{problem} {way}")  # An empty first group lets the ages pair, perhaps rightly.
