"""Reports that were never made, but are left out or written as 0."""

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.checks import as_flows
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, YEAR, cells, listing
from multistate.wording import either

TOO_MANY = 100  # Persons whom no register would miss to the last one.


def as_reports(table: xr.DataArray, name: str) -> xr.DataArray:
    """One side's checked table. The usual advice for a missing state, zeros, would be wrong."""
    try:
        return as_flows(table, name).compute()
    except LabelError:
        states = getattr(table, "indexes", {})
        for short, full in (MATRIX, MATRIX[::-1]) if {*MATRIX} <= {*states} else ():
            absent = states[full].difference(states[short])
            if len(absent) and states[short].isin(states[full]).all():
                way = either(
                    f"NaN, with `.reindex({short}={name}.{full}.values)`",
                    "an empty value for each of their pairs",
                )
                raise LabelError(
                    f"`{name}` lacks the {short}s {listing(absent)}. If these states do not "
                    f"report, give them {way}. Zeros would be counts."
                ) from None
        raise


def without_silent(sent: xr.DataArray, received: xr.DataArray) -> list[xr.DataArray]:
    """Both sides, with NaN where a state reports nothing but 0 though many are known to move."""
    sides = []
    for name, own, other, partners in (
        ("sent", sent, received, DESTINATION),
        ("received", received, sent, ORIGIN),
    ):
        reported = own.sum(partners, min_count=1)
        many = other.where(own.notnull()).sum(partners) > TOO_MANY
        if YEAR in own.dims:
            many |= reported.where(reported > 0).mean(YEAR) > TOO_MANY
        if (silent := (reported == 0) & many).any():
            warn(
                f"`{name}` is all 0 for {cells(silent)}, where the other side or other years "
                f"have over {TOO_MANY}. That is taken as not reported. Say so with "
                + either("NaN.", "empty values: a pair left out is 0."),
                AssumptionWarning,
            )
        sides.append(own.where(~silent))
    return sides
