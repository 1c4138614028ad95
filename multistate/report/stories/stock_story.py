"""What a report says of flows estimated from people by birthplace and residence."""

from collections.abc import Collection
from dataclasses import dataclass

import xarray as xr

from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, STATE, YEAR
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.estimate_story import tell_estimate
from multistate.report.stories.flow_story import count_decimals, headline
from multistate.report.stories.phrases import central, joined, percent
from multistate.report.totals import with_totals
from multistate.stocks.from_stocks import MOVE, WEIGHTS

KINDS = {"outward": "from the birthplace", "return": "back to it", "onward": "between other places"}
MINIMUM = "the fewest moves that explain the change (Abel 2013)"
INDEPENDENCE = (
    "the moves if, among those born in one place, the first residence says nothing of the second"
)
RISE = "A rise in the people of a birthplace who live elsewhere is taken as moves from there"
ASSUMPTIONS = {
    "minimum": f"The estimate is {MINIMUM}. The true number is higher.",
    "independence": f"The estimate is {INDEPENDENCE}. The true number is usually far lower.",
    "drop-negative": f"{RISE}. A fall is ignored, and so are births and deaths.",
    "reverse-negative": f"{RISE}, and a fall as moves back. Births and deaths are ignored.",
    "dennett": (
        "By Dennett's method, a total of migrants is shared out in proportion to the people who "
        "live outside their birthplace at the start."
    ),
}


@dataclass(frozen=True)
class Assumed:
    """The options of the run. `given` names those of births, deaths, populations, offset, total."""

    method: str
    system: str = "closed"
    minimum_weight: float | None = None
    given: Collection[str] = ()


def moves_table(result: xr.Dataset) -> ArrayTable:
    """The migrants who leave their birthplace, return to it, or move on."""
    kinds = result["flows_by_move"].sum(MATRIX, skipna=False).rename("migrants")
    note = "; ".join(f"{kind}: {words}" for kind, words in KINDS.items()).capitalize() + "."
    decimals = count_decimals(kinds)
    return ArrayTable(
        "Migrants by kind of move", kinds, decimals, amounts=True, notes=[note], name="moves"
    )


def _kinds_in_words(result: xr.Dataset) -> str:
    kinds = headline(result["flows_by_move"].sum(MATRIX, skipna=False), MOVE)[0]
    shares = central(kinds / kinds.sum(MOVE, skipna=False))
    if shares.isnull().any():
        return ""
    leave, back, onward = (percent(shares.sel({MOVE: kind})) for kind in KINDS)
    return f"Of the migrants, {leave} leave their birthplace, {back} return and {onward} move on. "


def _assumption(how: Assumed) -> list[str]:
    weight = WEIGHTS["pseudo-bayes"] if how.minimum_weight is None else how.minimum_weight
    sentences = [
        ASSUMPTIONS.get(how.method)
        or f"The estimate is a weighted mean (Azose and Raftery 2019): {weight:g} of {MINIMUM}, "
        f"and {1 - weight:g} of {INDEPENDENCE}."
    ]
    if how.method == "pseudo-bayes" and how.minimum_weight is None:
        sentences.append("That weight suits a period of five years.")
    if how.method == "dennett":
        found = "the sum of the regions' net gains and losses, both taken as positive"
        sentences.append(f"That total {'was given' if 'total' in how.given else f'is {found}'}.")
    if how.method in WEIGHTS and "offset" in how.given:
        sentences.append("An earlier table decides where migrants go (Raymer and Rogers 2007).")
        if how.method != "minimum":
            sentences.append("If it counts those who stayed, it decides how many move instead.")
    return sentences


def _accounting(how: Assumed) -> list[str]:
    vital = [name for name in ("births", "deaths") if name in how.given]
    absent = [name for name in ("births", "deaths") if name not in how.given]
    return [
        "Both tables must first count the same people.",
        "Those who live where they were born are the population less the others."
        * ("populations" in how.given),
        f"The {joined(vital)} of the period are taken out." * bool(vital),
        f"No {' or '.join(absent)} were given, so there are taken to be none." * bool(absent),
        "Nobody is taken to enter or leave these regions: where the people of a birthplace still "
        "differ in number, both tables are scaled to their mean."
        if how.system == "closed"
        else "Where the people of a birthplace still differ in number, the difference is taken to "
        "enter or leave these regions, and is no part of the flows.",
    ]


def tell_stocks(page: Page, flows: xr.DataArray, result: xr.Dataset, how: Assumed) -> None:
    """Of the `flows` that are written, with the whole `result` of `flows_from_stocks`."""
    remark = "The data show only net changes, so how many move rests on an assumption."
    tell_estimate(page, flows, "places of birth", _kinds_in_words(result) + remark)
    leaving = result["flows_by_move"].sum(DESTINATION, skipna=False).rename({ORIGIN: STATE})
    leaving = leaving.assign_coords({MOVE: [KINDS[kind] for kind in leaving[MOVE].values]})
    title = "Departures by kind of move"
    page.add(charts.bars(title, with_totals(leaving), STATE, "Migrants", series=MOVE))
    page.explain(
        "No moves were counted. The data are the people by place of birth and of residence at two",
        "dates, and a migrant is someone who lives in another region at the second than at the",
        "first. Several moves by one person count as one, or as none if they end where they began.",
        "In files of data, a year stands for the period that starts in it."
        * (YEAR in flows.coords),
    )
    page.explain(*_assumption(how))
    if how.method in WEIGHTS:
        page.explain(*_accounting(how))
