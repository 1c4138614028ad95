"""What a report says of a model of repeat migration: what it adds to the plain conversion."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.labels.ages import age_widths, has_numeric_ages
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, SEX, STATE
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.stories.conversion_story import years_in_words
from multistate.report.stories.flow_story import between_regions, default_view
from multistate.report.stories.phrases import central, extreme, number, where
from multistate.report.totals import ALL_AGES, all_ages_label, with_age_names, with_totals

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


def _pooled(leaving: xr.DataArray, people: xr.DataArray, *over: str) -> xr.DataArray:
    """Means weighted by `people`: `over` some dimensions, and of all sexes and states in front."""
    movers, weights = xr.broadcast((leaving * people).where(people > 0, 0), people)
    movers, weights = (
        with_totals(x.sum([dim for dim in over if dim in x.dims], skipna=False), [SEX, STATE])
        for x in (movers, weights)
    )
    return movers / weights.where(weights > 0)


def _weights(compared: Comparison) -> xr.DataArray | None:
    """The people, if they can weight every age, sex and state of the table."""
    if compared.people is None:
        return None
    table, people = _by_state(compared.plain), _by_state(compared.people)
    if not {*table.dims} & {AGE, SEX, STATE} <= {*people.dims} <= {*table.dims}:
        return None
    if AGE in table.dims and {*table[AGE].values} != {*people[AGE].values}:
        return None
    return people.reindex_like(table).reset_coords(drop=True)


def _side_by_side(compared: Comparison, people: xr.DataArray | None, *over: str) -> xr.DataArray:
    """Those who leave each state, by source; pooled `over` ages if `people` weight them."""
    found = {PLAIN: _by_state(compared.plain), MODELLED: _by_state(compared.modelled)}
    observed = None if compared.observed is None else _by_state(compared.observed)
    if people is not None:
        found = {name: _pooled(x, people, *over) for name, x in found.items()}
    if people is not None and observed is not None:
        # Evidence that lacks a dimension is of its total, and says nothing of its parts.
        rest = [d for d in (SEX, STATE, AGE) if d in people.dims and d not in observed.dims]
        observed = observed.reset_coords(drop=True).reindex_like(people)
        observed = _pooled(observed, people.sum(rest, skipna=False), *over)
        for dim in {*rest} - {AGE}:
            observed = observed.expand_dims({dim: found[PLAIN][dim].values[:1]})
    if observed is not None and {*observed.dims} == {*found[PLAIN].dims}:
        found[OBSERVED] = observed.reindex_like(found[PLAIN])
    parts = (x.reset_coords(drop=True) for x in xr.broadcast(*found.values()))
    shares = xr.concat(parts, SOURCE, join="exact").assign_coords({SOURCE: list(found)})
    return shares.assign_coords(compared.plain[AGE].coords) if AGE in shares.dims else shares


def _answer(page: Page, shares: xr.DataArray, what: str, ages: str, *, pooled: bool) -> None:
    plain, modelled = (shares.sel({SOURCE: name}, drop=True) for name in (PLAIN, MODELLED))
    ratio = with_age_names(modelled / plain.where(plain > 0))
    if pooled:
        before, after = (f"{number(100 * default_view(x)[0], 2)}%" for x in (plain, modelled))
        page.answer(
            f"Once return and repeat moves are counted, {what} is {after} over all regions{ages}"
            f"{default_view(plain)[1]}. The plain conversion, which misses them, gives {before}.",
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


def _ages_in_words(table: xr.DataArray) -> str:
    """As "all ages" or "ages 5 and over", for the groups that a mean covers."""
    if not has_numeric_ages(table):
        return "the given ages"
    first = float(table[AGE].min())
    if all_ages_label(table) == ALL_AGES:
        return "all ages"
    is_open = np.isinf(age_widths(table.sortby(AGE), gaps=True)[-1])
    return f"ages {first:g} and over" if is_open else "the given ages"


def tell_comparison(page: Page, compared: Comparison) -> None:
    """How much more people move by the model than by the plain conversion."""
    what, axis = "the yearly rate of leaving", "Moves per 100 persons a year"
    if compared.years is not None:
        what, axis = f"the share who leave within {years_in_words(compared.years)}", "Per cent"
    title = f"{what[4:].capitalize()}, without and with repeat moves"
    table, people = compared.plain, _weights(compared)
    shares = _side_by_side(compared, people, AGE)
    ages = _ages_in_words(table) if AGE in table.dims and AGE not in shares.dims else ""
    some = f", at {ages}" * (ages not in ("", "all ages"))
    _answer(page, shares, what, some, pooled=shares.sizes[STATE] > table.sizes[ORIGIN])
    profile = table.sizes.get(AGE, 0) > 1 and has_numeric_ages(table)
    if ages or not profile:
        pooled = f"{title}, {ages}".removesuffix(", ")
        page.add(charts.dots(pooled, 100 * shares, STATE, axis, series=SOURCE), lead=True)
        page.add_table(ArrayTable(f"{pooled}: {axis.lower()}", 100 * shares, 2, columns=SOURCE))
    # Beside the means, a profile adds something only if there is evidence by age.
    if profile and (not ages or AGE in getattr(compared.observed, "dims", ())):
        shares = 100 * _side_by_side(compared, people)
        page.add(charts.lines(f"{title}, by age", shares, AGE, axis, series=SOURCE), lead=not ages)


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
