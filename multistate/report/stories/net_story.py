"""What a report says of net migration between two censuses."""

import xarray as xr

from multistate.labels.names import AGE, DRAW, SEX, STATE
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.flow_story import MOST_BARS, headline, ranked
from multistate.report.stories.phrases import central, counted, extreme, persons
from multistate.report.totals import with_age_names, with_totals

NET, AXIS = "net_migration", "Net migration, persons"
RATIOS = {
    "life table": "The share who survive comes from a life table of the given death rates.",
    "given": "The share who survive was given.",
    "census": (
        "The share who survive is that of all regions together, from the two censuses. This "
        "cancels errors that the regions share, but assumes that nobody enters or leaves the "
        "country."
    ),
}
CHILDREN = {
    "none": "Children born between the censuses are left out.",
    "births": (
        "For any children born between the censuses, it is the number counted less the survivors "
        "of the births, which are taken as even over the period."
    ),
    "mothers": (
        "For any children born between the censuses, it is estimated from that of women of "
        "childbearing age, as in the United Nations' Manual VI (1970)."
    ),
}
COVERAGE = (
    "Net migration is arrivals less departures over the whole period. It does not say how many "
    "moved, or where to. If one census missed more people than the other, the difference counts "
    "as migration."
)
ABROAD = "Migration to and from other countries is included."
CLOSED = "The method takes the whole country's net migration as 0, so figures are relative to it."


def _balance(value: float | xr.DataArray) -> str:
    if not abs(value := float(value)) > 0:
        return "unknown" if value else "zero"
    return f"a {'gain' if value > 0 else 'loss'} of {persons(abs(value))}"


def _cancels(net: xr.DataArray) -> bool:
    """Whether the regions' net migration adds up to 0, but for rounding."""
    slack = 1e-9 * abs(net).sum(STATE) + (net.dtype.kind != "f")
    return bool((abs(net.sum(STATE, skipna=False)) <= slack).all())


def _of_regions(net: xr.DataArray, view: str, *, closed: bool) -> tuple[list[str], dict[str, str]]:
    each, figures = central(net), {}
    gaining, losing, unknown = (int(x.sum()) for x in (each > 0, each < 0, each.isnull()))
    sentences = [
        f"Between the two censuses, migration adds people to {gaining} of "
        f"{counted(each.size, 'region')} and takes people from {losing}{view}."
    ]
    ends = []
    for sign, word, verb in ((1, "gain", "gains"), (-1, "loss", "loses")):
        size, labels = extreme(sign * each, highest=True)
        if size > 0:
            ends.append(f"{labels[STATE]} {verb} most ({persons(size)})")
            figures[f"Largest{' known' * bool(unknown)} net {word}: {labels[STATE]}"] = persons(
                size
            )
    sentences += ["Of those known, " * bool(unknown) + ", and ".join(ends) + "."] * bool(ends)
    if unknown:
        sentences.append(f"It is unknown for {counted(unknown, 'region')}.")
    if closed:
        sentences.append(CLOSED)
    elif not (unknown or _cancels(net)):
        total = central(net.sum(STATE))
        sentences.append(f"For all regions together it is {_balance(total)}.")
        figures[f"Net migration, all regions{view}"] = persons(total)
    return sentences, figures


def _of_one_place(sums: xr.Dataset, view: str) -> tuple[list[str], dict[str, str]]:
    total = central(sums[NET])
    sentences = [f"Net migration between the two censuses is {_balance(total)}{view}."]
    if "forward" in sums and total.notnull():
        ends = [_balance(central(sums[name])) for name in ("forward", "reverse")]
        sentences.append(
            f"That is the mean of {ends[0]}, which counts only the migrants who survive, and "
            f"{ends[1]}, which counts also those who die."
        )
    return sentences, {f"Net migration{view}": persons(total)}


def _of_ages(net: xr.DataArray, regions: list[str]) -> str:
    by_age = with_age_names(central(headline(net, AGE, *regions)[0]))
    size, labels = extreme(abs(by_age), highest=True)
    if not size > 0:
        return ""
    value = by_age.values.flat[abs(by_age).fillna(0).values.argmax()]
    place = f" in {labels[STATE]}" if regions else ""
    opening = "Of those known, the" if by_age.isnull().any() else "The"
    return (
        f"{opening} age group that changes most is {labels[AGE]}{place}, by age at the second "
        f"census, with {_balance(value)}."
    )


def _tell_net(page: Page, result: xr.Dataset, *, closed: bool = False) -> None:
    page.title = "Net migration between two censuses"
    result = result.compute()
    net, regions = result[NET], [STATE] * (result.sizes.get(STATE, 0) > 1)
    sums, view = headline(result, *regions)
    if regions:
        sentences, figures = _of_regions(sums[NET], view, closed=closed)
    else:
        sentences, figures = _of_one_place(sums, view)
    by_age = net.sizes.get(AGE, 0) > 1
    if by_age:
        sentences.append(_of_ages(net, regions))
    if DRAW in net.dims:
        sentences.append(f"These are medians of {counted(net.sizes[DRAW], 'draw')}.")
    page.answer(*sentences, figures=figures)
    if regions:
        by_region = ranked(with_totals(net))
        page.add(charts.bars("Net migration by region", by_region, STATE, AXIS), lead=True)
    if by_age:
        # A total that is 0 by construction would open the chart empty.
        groups = with_totals(net, [SEX] if closed or not regions or _cancels(net) else [STATE, SEX])
        chart = charts.bars if net.sizes[AGE] <= MOST_BARS else charts.lines
        page.add(chart("Net migration by age at the second census", groups, AGE, AXIS), lead=True)


def tell_survival(
    page: Page, result: xr.Dataset, ratios: str, children: str, years: float | None = None
) -> None:
    """Of net migration by survival ratios. `ratios` and `children` say where these came from."""
    _tell_net(page, result, closed=ratios == "census")
    apart = f", {years:g} year{'s' * (years != 1)} later" if years else ""
    page.explain(
        f"Each age group of the first census is followed to the second{apart}. What deaths do not",
        "explain of its change is its net migration.",
        RATIOS[ratios],
        CHILDREN[children],
    )
    page.explain(
        "The forward estimate is the second count less the expected survivors of the first, and so",
        "counts the migrants who are alive at the end. The reverse estimate works back from the",
        "second count, as if all had moved at the start, and so counts also those who died. Net",
        "migration is their mean. An error in survival counts as migration, above all in old age.",
    )
    page.explain(COVERAGE, ABROAD * (ratios != "census"))


def tell_vital_statistics(page: Page, result: xr.Dataset) -> None:
    """Of net migration as the growth that births and deaths do not explain."""
    _tell_net(page, result)
    page.explain(
        "Net migration is the growth that births and deaths do not explain: the population at the",
        "second census, less that at the first, less the births, plus the deaths in between.",
        "Births or deaths that were not registered count as migration.",
    )
    page.explain(COVERAGE, ABROAD)
