"""The share of repeat moves in the countries that have both kinds of data.

`python -m benchmarks repeat_priors` refits these figures, and compares this form with others:
between countries, one share for all regions carries better than a rate or a trend with mobility.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from multistate.labels.names import DRAW, ORIGIN

USUAL_SPEED = math.log(2)  # Half of the repeat moves come within a year.
LONGEST = 10  # Years. Beyond this the result would rest on the assumed speed alone.

SOURCES = {
    "Australia": "five censuses, 1986-2016, and annual interstate moves (ABS)",
    "Greece": "the 2001 census, without Athens (IPUMS International, by way of IMAGE)",
    "Portugal": "the 2001 census, over 14 and 62 months (IPUMS International, by way of IMAGE)",
    "United States": "the 2000 census (Census Bureau), and tax returns of 1995-99 (IRS)",
}
# Of all moves, at `USUAL_SPEED`, in the order of `SOURCES`.
SHARES = {"return": (0.666, 0.829, 0.693, 0.600), "mover-stayer": (0.648, 0.834, 0.697, 0.615)}
# The standard deviation of the share's logit between the regions of a country.
REGIONAL_SPREAD = {"return": 0.40, "mover-stayer": 0.40}


def typical_share(shares: Sequence[float]) -> float:
    """The median of some countries' shares, which one odd census cannot move far."""
    return float(expit(np.median(logit(shares))))


def drawn_shares(kind: str, states: Any, draws: int, seed: int | None) -> xr.DataArray:
    """By draw and origin, the shares that a further country may have."""
    known = logit(SHARES[kind])
    # A stream of its own, since the same seed may have resampled the table.
    random = np.random.default_rng(seed).spawn(1)[0]
    # Student's t, since a few countries tell their centre and their spread only roughly.
    spread = known.std(ddof=1) * math.sqrt(1 + 1 / len(known))
    country = np.median(known) + spread * random.standard_t(len(known) - 1, (draws, 1))
    regions = REGIONAL_SPREAD[kind] * random.standard_normal((draws, len(states)))
    labels = {DRAW: np.arange(draws), ORIGIN: sorted(states, key=str)}
    return xr.DataArray(expit(country + regions), labels).sel({ORIGIN: states})
