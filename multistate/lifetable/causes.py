"""Death rates by cause, which must not hold their own total."""

import re

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.align import total
from multistate.labels.apply import checked
from multistate.labels.checks import as_per_state
from multistate.labels.names import AGE, show
from multistate.wording import either

CAUSE = "cause"
_TOTAL = re.compile(r"((grand )?totals?|all|any|sum|overall)(\W*(all )?(causes?|deaths?))?\W*")
ROUNDING = 0.002  # The share by which printed rates may miss their total.


def _leave_out(cause: object) -> str:
    way = either(f"`.drop_sel(cause={show(cause)})`", f"--label '{cause}='")
    return f"Leave it out with {way}; the others must then cover all deaths."


def _warn_of_sum(rates: xr.DataArray) -> None:
    whole = total(rates, CAUSE)
    for cause in rates[CAUSE].values.tolist():
        missed = abs(2 * rates.sel({CAUSE: cause}) - whole)
        if (whole > 0).sum() > 2 and not (missed > ROUNDING * whole).any():
            warn(
                f"The cause {show(cause)} is the sum of the others. If it is their total, deaths "
                f"count twice. {_leave_out(cause)}",
                AssumptionWarning,
            )
            return


def as_causes(mortality: object) -> xr.DataArray:
    """Checked death rates with a `cause` dimension."""
    rates = as_per_state(mortality, "mortality")
    causes = rates[CAUSE].values.tolist()
    for cause in causes if len(causes) > 1 else ():
        if _TOTAL.fullmatch(str(cause).casefold().replace("_", " ").strip()):
            raise LabelError(
                f"The causes of `mortality` are added up, so with {show(cause)} among them deaths "
                f"would count twice. {_leave_out(cause)}"
            )
    return checked(_warn_of_sum, rates, whole=[CAUSE, AGE]) if len(causes) > 2 else rates
