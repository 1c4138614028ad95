"""What a report says of a model of repeat migration: what it adds to the plain conversion."""

from dataclasses import dataclass

import xarray as xr

from multistate.labels.ages import has_numeric_ages
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, SEX, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.conversion_story import years_in_words
from multistate.report.stories.flow_story import between_regions, default_view
from multistate.report.stories.phrases import central, extreme, number, where
from multistate.report.totals import with_age_names, with_totals

PLAIN, MODELLED, OBSERVED = "Plain conversion", "With repeat moves", "Observed"
SOURCE = "source"


@dataclass(frozen=True)
class Comparison:
    """A table converted without and with a model, the evidence, and the people at risk.

    They are yearly rates if `years` is None, and otherwise probabilities over so many years.
    """

    plain: xr.DataArray
    modelled: xr.DataArray
    observed: xr.DataArray | None
    people: xr.DataArray | None
    years: float | None = None


def _by_state(data: xr.DataArray) -> xr.DataArray:
    if DESTINATION in data.dims:
        data = between_regions(data).sum(DESTINATION, skipna=False)
    return central(data.rename({ORIGIN: STATE}) if ORIGIN in data.dims else data)


def _pooled(leaving: xr.DataArray, people: xr.DataArray, dims: list[str]) -> xr.DataArray:
    """The mean over all ages, weighted by `people`, with those over `dims` in front."""
    movers, weights = xr.broadcast((leaving * people).where(people > 0, 0), people)
    movers, weights = (
        with_totals(x.sum(AGE, skipna=False) if AGE in x.dims else x, dims)
        for x in (movers, weights)
    )
    return movers / weights


def _side_by_side(compared: Comparison) -> xr.DataArray:
    """Those who leave each state, by source: for all ages if there are people to weight them."""
    found = {PLAIN: _by_state(compared.plain), MODELLED: _by_state(compared.modelled)}
    table = found[PLAIN]
    observed = None if compared.observed is None else _by_state(compared.observed)
    people = None if compared.people is None else _by_state(compared.people)
    if people is not None and {*table.dims} & {AGE, SEX, STATE} <= {*people.dims} <= {*table.dims}:
        people = people.reindex_like(table).reset_coords(drop=True)
        found = {name: _pooled(x, people, [SEX, STATE]) for name, x in found.items()}
        if observed is not None and AGE not in observed.dims:
            # Evidence that lacks a dimension is of its total, and says nothing of its parts.
            own = [dim for dim in (SEX, STATE) if dim in observed.dims]
            rest = [d for d in people.dims if d in (SEX, STATE, AGE) and d not in own]
            observed = _pooled(observed, people.sum(rest), own)
            for dim in {*rest} - {AGE}:
                observed = observed.expand_dims({dim: found[PLAIN][dim].values[:1]})
    if observed is not None and {*observed.dims} == {*found[PLAIN].dims}:
        found[OBSERVED] = observed.reindex_like(found[PLAIN])
    parts = (x.reset_coords(drop=True) for x in xr.broadcast(*found.values()))
    return xr.concat(parts, SOURCE, join="exact").assign_coords({SOURCE: list(found)})


def tell_comparison(page: Page, compared: Comparison) -> None:
    """How much more people move by the model than by the plain conversion."""
    shares, what = _side_by_side(compared), "the yearly rate of leaving"
    axis = "Moves per 100 persons a year"
    if compared.years is not None:
        what, axis = f"the share who leave within {years_in_words(compared.years)}", "Per cent"
    plain, modelled = (shares.sel({SOURCE: name}, drop=True) for name in (PLAIN, MODELLED))
    ratio = with_age_names(modelled / plain.where(plain > 0))
    pooled = shares.sizes[STATE] > compared.plain.sizes[ORIGIN]
    if pooled:
        before, after = (f"{number(100 * default_view(x)[0], 2)}%" for x in (plain, modelled))
        view = default_view(plain)[1]
        page.answer(
            f"Once return and repeat moves are counted, {what} is {after} over all "
            f"regions{view}. The plain conversion, which misses them, gives {before}.",
            figures={
                f"{what[4:].capitalize()}, with repeat moves": after,
                "By the plain conversion": before,
            },
        )
        ratio = default_view(ratio, STATE)[0].isel({STATE: slice(1, None)})
    (low, least), (high, most) = (extreme(ratio, highest=side) for side in (False, True))
    if most:
        times = f"between {number(low, 2)} ({where(least)}) and {number(high, 2)} ({where(most)})"
        times = number(low, 2) if number(low, 2) == number(high, 2) else times
        page.answer(f"Repeat moves multiply {'a region’s figure' if pooled else what} by {times}.")
    title = f"{what[4:].capitalize()}, without and with repeat moves"
    if shares.sizes.get(AGE, 0) > 1 and has_numeric_ages(shares):
        page.add(charts.lines(title, 100 * shares, AGE, axis, series=SOURCE), lead=True)
        return
    title += ", all ages" * (AGE in compared.plain.dims and AGE not in shares.dims)
    page.add(charts.dots(title, 100 * shares, STATE, axis, series=SOURCE), lead=True)
    page.add_table(ArrayTable(f"{title}: {axis.lower()}", 100 * shares, 2, columns=SOURCE))


def explain_model(page: Page, model: xr.Dataset, *, evidence: bool, prior: str | None) -> None:
    """The model. `prior` is "typical", "saved" or None; a saved model has neither."""
    if "return_share" in model:
        kind = (
            "A census misses those who move and come back between its two dates. The return model "
            "takes a share of moves to be trips, which end in a move back at a constant rate."
        )
    elif "high_move_share" in model:
        kind = (
            "A census misses repeat moves between its two dates. The mover-stayer model (Kitsul "
            "and Philipov 1981) takes some people to move often, and the rest seldom."
        )
    else:
        kind = "The plain conversion is multiplied by its ratio to the observed figures."
    source = "The model was saved by an earlier run, and is used as it is."
    if evidence:
        source = "It is fitted to the given evidence on a shorter interval or on yearly moves."
    elif prior == "typical":
        source = (
            "There is no evidence for this population, so the share of repeat moves is assumed to "
            "be that found in four other countries. It may be well off."
        )
    elif prior is not None:
        source = "Its repeat moves are carried over from a model of another period or place."
    assumed = "rate_fitted" in model and not model["rate_fitted"].all()
    page.explain(
        kind,
        source,
        "How soon people move again is assumed, not fitted." * bool(assumed),
        f"It has {model.sizes.get(DRAW, 0):,} draws." * (DRAW in model.dims),
    )
