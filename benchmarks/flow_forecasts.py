"""The default flow forecast against the last table and the cautious recipe, on real series."""

import warnings

import numpy as np
import pandas as pd

import multistate as ms
from benchmarks.harness import reference_file, report

ICELAND = "series/iceland_annual_age_sex_1998_2017.csv"
KOREA = "series/korea_annual_1970_2020.csv"
IRS = "series/us_irs_states_2008_2022.csv"
# The file, its further dimensions, and the years.
SERIES = {
    "Iceland, by age": (ICELAND, ["age"], slice(None)),
    "Iceland, by age and sex": (ICELAND, ["age", "sex"], slice(None)),
    "Iceland": (ICELAND, [], slice(None)),
    "US states, IRS 2011-21": (IRS, [], slice(2011, None)),
    "Australia": ("series/australia_annual_2010_2024.csv", [], slice(None)),
    "Korea 1997-2011": (KOREA, [], slice(1997, 2011)),
    "Korea 2012-2020": ("korea_moves.csv", [], slice(None)),
    "Korea 1970-2020": (KOREA, [], slice(None)),
    "Italy, by age": ("italy_moves.csv", ["age"], slice(None)),
}
RECIPES = {"last": {"components": []}, "cautious": {"trend": "cautious"}, "default": {}}


def moves(path, dims, years):
    """Between states; a suppressed cell is NaN, and a state has no moves before it exists."""
    rows = pd.read_csv(path).groupby(["year", "origin", "destination", *dims])["count"]
    flows = rows.sum(min_count=1).fillna(-1).to_xarray().fillna(0).sel(year=years)
    if "age" in dims and flows.age.dtype.kind not in "iu":
        flows["age"] = flows.indexes["age"].str.extract(r"(\d+)", expand=False).astype(int)
    flows = flows.sortby(dims).where(lambda x: x >= 0)
    return flows.where(flows.origin != flows.destination, 0)


def surveyed(flows, one_in, seed=0):
    """As a sample with unequal weights would find them."""
    random = np.random.default_rng(seed)
    found = random.poisson(flows.fillna(0) / one_in)
    return flows.copy(data=random.gamma(1.5 * found, one_in / 1.5).round())


def errors(flows):
    """Moves misplaced in the next three tables, by recipe."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.RepairWarning)
        misplaced = ms.backtest_flows(flows, RECIPES).misplaced
    ahead = misplaced.notnull().cumsum("year")
    return misplaced.where(ahead <= 3).mean(set(misplaced.dims) - {"recipe"}).to_series()


def _report(name, flows, most=None):
    found = errors(flows)
    note = ", ".join(f"{recipe} {error:.2%}" for recipe, error in found.items())
    ratio = found["default"] / min(found["last"], found["cautious"])
    report(f"{name}: error over the better other's", ratio, "x", most=most or 1.02, note=note)


def main() -> None:
    for name, (file, dims, years) in SERIES.items():
        if (path := reference_file(f"observed/{file}")) is None:
            return
        flows = moves(path, dims, years)
        _report(name, flows, 0.9 if name == "Iceland, by age" else None)
        if file == IRS:
            _report("the same, as a survey of 1 in 130", surveyed(flows, 130), 0.85)
