"""Recognise a result by its variables, and give the tables that a paper would print."""

from collections.abc import Callable, Hashable
from dataclasses import replace

import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.labels.ages import has_numeric_ages
from multistate.labels.checks import as_level, report_unused
from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    BIRTHPLACE,
    DESTINATION,
    DRAW,
    MATRIX,
    STATE,
    YEAR,
    listing,
)
from multistate.lifetable.time_in_state import MEASURES, OF_MIX
from multistate.report import (
    difference_summaries as differences,
    fit_summaries as fits,
    flow_summaries as flows,
    history_summaries as histories,
    projection_summaries as projections,
)
from multistate.report.digits import age_group_names
from multistate.report.life_summaries import has_every_age, life_tables
from multistate.report.printer import Summary, Table
from multistate.report.projection_summaries import projection_tables

Builder = Callable[[xr.Dataset, float], list[Table]]
LEVEL = 0.95
# The variables and labels that mark each kind of result. The first that fits is taken.
KINDS: list[tuple[set[str], Builder]] = [
    ({"population", "births", "deaths", YEAR}, projection_tables),
    *(
        ({"coefficient", "standard_error", "term", mark}, fits.regression_tables)
        for mark in ("events", "reference", "persons", "g2")
    ),
    ({"T", "g2"}, fits.parameter_tables),
    ({"fitted", "on_bound", "identified"}, fits.schedule_tables),
    ({"fitted", "penalty", "standard"}, fits.smoothing_tables),
    ({"fitted", "margin_error"}, fits.margin_tables),
    ({"return_share", "return_rate"}, fits.calibration_tables),
    ({"high_move_share", "high_rate"}, fits.calibration_tables),
    ({"rate_factor"}, fits.calibration_tables),
    ({"probability_factor"}, fits.calibration_tables),
    *(
        ({mark, AGE}, life_tables)
        for mark in ("life_expectancy", "life_expectancy_by_residence", "survivors", "person_years")
    ),
    ({"death_probability", AGE}, life_tables),
    *(({mark, AGE}, life_tables) for mark in (*MEASURES, *OF_MIX, "population_life_expectancy")),
    ({"first", "second", "difference", "from_mortality"}, differences.difference_tables),
    ({"expectancy", "to_mortality"}, differences.sensitivity_tables),
    ({"growth_rate", "growth_ratio", "distribution"}, projections.stable_tables),
    ({"total", "median_age", "total_dependency"}, projections.indicator_tables),
    ({"total_error", "mape", "wape"}, projections.error_tables),
    ({"flows", "flows_by_birthplace", "flows_by_move"}, flows.stock_tables),
    ({"flows", "lower", "upper", "source", "factor"}, flows.report_tables),
    ({"net_migration", "forward", "reverse"}, flows.net_migration_tables),
    ({"estimate", "lower", "upper"}, flows.interval_tables),
    ({"misplaced", "total_error", "mean_misplaced"}, flows.backtest_tables),
    ({"net_change", "change", "contribution"}, flows.change_tables),
    ({"arrivals", "departures", "net", "turnover"}, flows.total_tables),
    ({"effectiveness", "connectivity", "gini"}, flows.measure_tables),
    ({"gross_migraproduction", "mean_age", "peak_age"}, flows.measure_tables),
    ({"never", "once", "returned", "onward"}, flows.measure_tables),
    ({"g2", "deviance", "pearson"}, fits.figure_tables),
    ({"T", "O", "D"}, fits.component_tables),
    ({"state_probability", "transition_probability"}, histories.probability_tables),
    ({"cumulative_rate", "standard_error"}, histories.cumulative_tables),
    ({"moves", "exposure"}, histories.episode_tables),
]
AT_EXACT_AGES = (histories.probability_tables, histories.cumulative_tables)
# For the kinds that show whether some of their ages were selected.
HAS_EVERY_AGE: dict[Builder, Callable[[xr.Dataset], bool]] = {
    life_tables: has_every_age,
    projection_tables: projections.has_every_age,
    differences.difference_tables: differences.has_every_age,
}
# The dimensions of a result that these tables never had, so that `.sel` leaves them as they are.
UNDIVIDED: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("components", "assumptions", "net migraproduction"), (AGE,)),
    **dict.fromkeys(("growth", "errors", "net reproduction"), (STATE, AGE)),
    **dict.fromkeys(("flows", "limits"), (STATE, BIRTHPLACE, "move", "step", "side", "component")),
    **dict.fromkeys(("factors", "accounts", "net change"), (*MATRIX, "move", "component")),
    "coefficients": ("profile",),
    "fit": ("profile", "term", "transition"),
    "errors by state": (AGE,),
    "errors by age": (STATE,),
    "moves": (STATE, BIRTHPLACE, "step"),
    **dict.fromkeys(("person-years", "deaths"), MATRIX),
    "expectancy": (AGE, *MATRIX),
    "recipes": ("base_year", YEAR),
}


def _known_builder(result: object) -> Builder | None:
    if not isinstance(result, xr.Dataset):
        return None
    if set(result.data_vars) == {"net_migration"}:  # From vital statistics.
        return flows.net_migration_tables
    names = set(result.variables)
    return next((builder for marks, builder in KINDS if marks <= names), None)


def has_summary(result: object) -> bool:
    """Whether `result` is a Dataset of a kind that `summary` knows."""
    return _known_builder(result) is not None


def _builder(result: object) -> Builder:
    if builder := _known_builder(result):
        return builder
    if isinstance(result, xr.DataArray) and set(MATRIX) <= set(result.dims):
        return flows.matrix_tables
    if isinstance(result, xr.Dataset):
        found = f"a Dataset of {listing(result.data_vars) or 'no variables'}"
    else:
        found = f"of the type {type(result).__name__}"
    raise MultistateError(
        "`summary` takes the whole Dataset of a fit, a life table, a projection or a calibration, "
        f"or an array by origin and destination, but `result` is {found}. Pass the result with all "
        "its variables; `xarray.load_dataset` reads one from a netCDF file. Other arrays print "
        "with `.to_dataframe()`."
    )


def _with_named_ages(result: xr.Dataset, builder: Builder) -> tuple[xr.Dataset, bool]:
    """The result with its ages as text, and whether they are groups that follow each other."""
    if AGE not in result.dims or not has_numeric_ages(result[AGE]):
        return result, True
    result = result.sortby(AGE)
    whole = builder not in HAS_EVERY_AGE or HAS_EVERY_AGE[builder](result)
    # Rows that were picked keep their own widths, which are no longer known.
    if builder in AT_EXACT_AGES or not (whole or AGE_WIDTH in result.coords):
        return result.assign_coords({AGE: [f"{age:g}" for age in result[AGE].values]}), whole
    return result.assign_coords({AGE: age_group_names(result)}), whole


def _titled(table: Table, picked: dict[Hashable, str]) -> Table:
    """With the labels that were selected in its title, or in a note if they may not apply."""
    idle = [dim for dim in UNDIVIDED.get(table.name, ()) if dim in picked]
    if idle:
        labels = ", ".join(picked[dim] for dim in idle)
        note = f"This table is not by {' or '.join(idle)}: selecting ({labels}) does not change it."
        table = replace(table, notes=(*table.notes, note))
    labels = ", ".join(words for dim, words in picked.items() if dim not in idle)
    return replace(table, title=f"{table.title} ({labels})") if labels else table


def _in_memory(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """What the tables need of `result`, in the shape that they expect."""
    if result.sizes.get("term") == 0:
        raise MultistateError(
            "This fit has no coefficients to show. If no one leaves its `origin`, fit another."
        )
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise LabelError(f"`result` has no labels along {listing(empty)}. Select at least one.")
    if isinstance(result, xr.DataArray):
        name = result.name if result.name and result.name not in result.coords else "values"
        result = result.to_dataset(name=name)
    else:
        result = result.drop_vars(["covariance", "residuals"], errors="ignore")
    result = result.compute()
    if result.sizes.get(DRAW) == 1:  # One draw has no interval.
        result = result.squeeze(DRAW)
    if {"coefficient", "standard_error"} <= set(result) and "term" not in result.dims:
        return result.assign(
            {x: result[x].expand_dims("term") for x in ("coefficient", "standard_error")}
        )
    return result


def tables_of(result: xr.Dataset | xr.DataArray, level: float = LEVEL) -> list[Table]:
    """The tables of `result`, the main one first."""
    builder, level, result = _builder(result), as_level(level), _in_memory(result)
    picked = {
        name: f"{name} {label.values[()]}"
        for name, label in result.coords.items()
        if not label.dims and name != AGE_WIDTH
    }
    if builder is flows.stock_tables and YEAR in picked:
        picked[YEAR] = f"period from {result[YEAR].values[()]}"
    if builder is life_tables and DESTINATION in picked:
        raise LabelError(
            "This life table is of one `destination`, so its survivors and years cannot be added "
            "up. Keep every `destination`, and select by `origin`."
        )
    result, every_age = _with_named_ages(result, builder)
    if builder is projection_tables and not every_age:
        picked[AGE] = "selected ages"
    tables = builder(result.reset_coords(drop=True), level)
    if not every_age and AGE_WIDTH not in result.coords:
        note = "Each age is the start of its group."
        tables = [replace(x, notes=(*x.notes, note)) if AGE in x.stub else x for x in tables]
    if level != LEVEL and not any(table.has_intervals for table in tables):
        report_unused("level", "the result has no standard errors or draws, or has its own limits")
    return [_titled(table, picked) for table in tables]


def summary(result: xr.Dataset | xr.DataArray, *, level: float = LEVEL) -> Summary:
    """The tables that a paper would print of a fit, life table, projection or calibration.

    Every slice of a further dimension, such as `sex` or `scenario`, has its own rows. Along `draw`
    the median is shown, with a percentile interval. A large table is shortened on the screen, and
    says so; its DataFrame and its LaTeX are whole.

    Parameters
    ----------
    result
        The Dataset of a life table, a projection, any `fit_` function or `conversion_factors`; of
        a decomposition, a forecast, tabulated episodes, or an estimate of flows or net migration;
        or an array by `origin` and `destination`. It may have been read from a file.
    level
        The coverage of the intervals.

    Returns
    -------
    Summary
        It prints as text, and as HTML in a notebook. `names` lists its tables, and `[name]` picks
        one. `to_frame(name)` gives one's unrounded numbers, by default the first's;
        `to_latex(name)` sets one, by default all.

    Examples
    --------
    >>> mortality = xr.DataArray([0.01, 0.05], {"age": [0, 60]})
    >>> ms.summary(ms.life_table(None, mortality, radix=100_000))
    Life table
    age      q(x)     l(x)    d(x)       L(x)   e(x)
    ------------------------------------------------
    0-59  0.45119  100,000  45,119  4,511,884  56.10
    60+   1.00000   54,881  54,881  1,097,623  20.00
    q: probability of dying; l: survivors; d: deaths; L: years lived; e: years left.
    """
    return Summary(tables_of(result, level))
