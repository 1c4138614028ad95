"""What the labels of two tables of stocks say about the people in them."""

import re

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.intake import scalar_labels
from multistate.labels.names import AGE, BIRTHPLACE, MATRIX, STATE, YEAR, listing, show
from multistate.labels.sexes import NAMES
from multistate.stocks.stock_accounts import COHORTS
from multistate.wording import either

Named = dict[str, xr.DataArray]
AT_END = ("end", "end_population")
TOTAL = re.compile(r"world|(grand )?total( .*)?|sum|all( (countries|regions|states))?", re.I)


def refuse_totals(data: xr.DataArray, name: str) -> None:
    """A total among the places would count everyone again."""
    for dim in (BIRTHPLACE, STATE, *MATRIX):
        for label in data.indexes.get(dim, ()):
            if TOTAL.fullmatch(str(label).strip()):
                way = either(f"`.drop_sel({dim}={show(label)})`", f"--label {label}=")
                raise LabelError(
                    f"`{name}` has {show(label)} among its places, which would count everyone "
                    f"again. Leave it out with {way}, or rename it if it is not a total."
                )


def _is_numeric(data: xr.DataArray, dim: str) -> bool:
    return dim in data.coords and data[dim].dtype.kind in "iuf"


def years_between(start: xr.DataArray, end: xr.DataArray) -> float | None:
    """The length of the period, if both tables have years."""
    if not (_is_numeric(start, YEAR) and _is_numeric(end, YEAR)):
        return None
    first, last = (np.sort(stocks[YEAR].values, axis=None) for stocks in (start, end))
    lengths = np.unique(last - first) if first.shape == last.shape else np.empty(0)
    if len(lengths) != 1 or lengths[0] <= 0:
        way = either(
            "From one series, give `stocks.isel(year=slice(-1))` and "
            "`stocks.isel(year=slice(1, None))`.",
            "Pick them with --select start-stocks:year=... --select end-stocks:year=...",
        )
        raise LabelError(
            f"`start` is for {listing(first)} and `end` for {listing(last)}. Each end must come "
            f"after its start, by the same number of years: check their order. {way}"
        )
    length: float = lengths[0].item()
    return length


def by_cohort(arrays: Named, years: float | None, *, differencing: bool) -> Named:
    """The inputs with each cohort under its age at the start."""
    start, end = arrays["start"], arrays["end"]
    if AGE not in start.coords or AGE not in end.coords:
        return arrays
    first, last = (np.sort(stocks[AGE].values, axis=None) for stocks in (start, end))
    numeric = _is_numeric(start, AGE) and _is_numeric(end, AGE)
    if np.array_equal(first, last) or not numeric:
        if years or differencing:
            warn(
                f"{COHORTS} If so, name the dimension `cohort`. If not, ageing is counted as "
                "moving: give `end` for ages that are higher by the length of the period.",
                AssumptionWarning,
            )
        return arrays
    if not years or first.shape != last.shape or not np.allclose(first + years, last):
        way = "Give both their `year`, and `end` for ages that are higher by the years between"
        if years:
            way = f"After {years:g} years those in `start` are aged {listing(first + years)}"
            way += ": give both for the same cohorts"
        raise LabelError(
            f"`start` is for the ages {listing(first)} and `end` for {listing(last)}. {way}, or "
            "label both by `cohort`."
        )
    return arrays | {
        name: data.assign_coords({AGE: data[AGE].variable - years})
        for name, data in arrays.items()
        if name in AT_END and _is_numeric(data, AGE)
    }


def _warn_of_part(part: str, dim: object, label: object, whole: str) -> None:
    warn(
        f"`{part}` is for {dim} {show(label)} alone, and `{whole}` does not say that it is. If it "
        "covers more, give both for the same people; if not, select with `drop=True`.",
        AssumptionWarning,
    )


def report_one_birthplace(offset: xr.DataArray) -> None:
    """The moves of one birthplace's natives are no pattern for the others."""
    if BIRTHPLACE in (labels := scalar_labels(offset)):
        warn(
            f"`offset` is for birthplace {show(labels[BIRTHPLACE])} alone, but is used for every "
            "birthplace. Give it for all; or if that is meant, select with `drop=True`.",
            AssumptionWarning,
        )


def report_parts(arrays: Named) -> None:
    """Warn if `start` or another input is for one sex or cohort, and the other may be for all."""
    for name in (name for name in arrays if name != "start"):
        # A pattern for everyone may serve a part, and a total is often a plain number.
        pairs = [(name, "start"), *[("start", name)] * (name not in ("offset", "total"))]
        for part, whole in pairs:
            for dim, label in scalar_labels(arrays[part]).items():
                telling = str(dim).casefold() in (AGE, "cohort", *NAMES)
                if telling and dim not in (*arrays[whole].coords, *arrays[whole].dims):
                    _warn_of_part(part, dim, label, whole)
