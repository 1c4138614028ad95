"""What a report says of forecasts of flows that were tried on the past."""

import xarray as xr

from multistate.labels.names import YEAR
from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.stories.flow_story import default_view
from multistate.report.stories.phrases import central, counted, extreme, number

RECIPE, BASE, AHEAD, YOURS = "recipe", "base_year", "years_ahead", "yours"
RECIPES = {
    "hold": "hold the last table",
    "default": "default, adaptive",
    "damped": "damped trends",
    "linear": "linear trends",
    YOURS: "this run's options",
}
AXIS = "Moves in the wrong cell, %"


def _in_words(result: xr.Dataset) -> xr.Dataset:
    return result.assign_coords({RECIPE: [RECIPES.get(x, x) for x in result[RECIPE].values]})


def errors_table(result: xr.Dataset) -> ArrayTable:
    """Each method's mean errors in a result of `backtest_flows`."""
    result = _in_words(result)
    errors = {
        "in the wrong cell": result["mean_misplaced"],
        "error in the total": abs(result["total_error"]).mean([BASE, YEAR]),
    }
    shown = xr.Dataset({name: 100 * x.transpose(..., RECIPE) for name, x in errors.items()})
    note = "Means over all forecasts, without regard to sign."
    title = "Errors of forecasts of the past, in % of moves"
    return ArrayTable(title, shown, 2, notes=[note], name="backtest")


def _answer(page: Page, result: xr.Dataset) -> None:
    shown, view = default_view(100 * central(result["mean_misplaced"]), RECIPE)
    ours, held = (float(shown.sel({RECIPE: RECIPES[name]})) for name in (YOURS, "hold"))
    least, best = extreme(shown, highest=False)
    if not best:
        return page.answer(f"The errors of forecasts of the past could not be measured{view}.")
    years = " to ".join(dict.fromkeys(as_label(result[YEAR].values[k]) for k in (0, -1)))
    return page.answer(
        f"Tried on the tables of {years}, this run's method put {number(ours, 2)}%",
        f"of the moves in the wrong cell of the table, on average{view}.",
        f"Simply holding the last table misplaced {number(held, 2)}%.",
        f'The best of those compared is "{best[RECIPE]}", with {number(least, 2)}%.'
        if ours - least >= 0.005
        else "None of the methods compared did better than this run's.",
        figures={}
        if page.figures
        else {
            f"Moves misplaced by this run's method{view}": f"{number(ours, 2)}%",
            "By holding the last table": f"{number(held, 2)}%",
        },
    )


def tell_backtest(page: Page, result: xr.Dataset) -> None:
    """Of a result of `backtest_flows` with the usual recipes and `YOURS`, after any forecast."""
    if page.sentences:
        page.add_heading("How well the method would have done")
    else:
        page.title = "How well migration could have been forecast"
    result = _in_words(result)
    _answer(page, result)
    title = "The mean error of each method"
    page.add(charts.bars(title, 100 * result["mean_misplaced"], RECIPE, AXIS), lead=True)
    ahead = (result[YEAR] - result[BASE]).round(3).rename(AHEAD)
    by_horizon = 100 * result["misplaced"].groupby(ahead.where(ahead > 0)).mean()
    if by_horizon.sizes[AHEAD] > 1:
        title = "The error by how far ahead the forecast looks"
        page.add(charts.lines(title, by_horizon, AHEAD, AXIS, series=RECIPE))
    page.explain(
        "To test the methods, every later table was forecast from each of",
        f"{counted(result.sizes[BASE], 'past year')}, with only the tables known by then. The",
        "error is the share of the table that would have to change cells, with its total right, to",
        "give what was observed. Any counts within a region are included, and any totals or values",
        "that were given for the future play no part.",
    )
    page.explain(
        "The default method weighs past years by the noise in them. The cautious one moves the",
        "regions' shares a little back towards their past mean, and gives the ties between regions",
        "a fading trend. Damped and linear trends continue the shares of origins, destinations and",
        "any ages, the first at a fading pace and the second as Raymer, Bonaguidi and Valentini",
        "(2005) do.",
    )
