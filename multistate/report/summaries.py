"""Recognise a result by its variables, and give the tables that a paper would print."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from multistate.errors import LabelError, MultistateError
from multistate.labels.ages import has_numeric_ages
from multistate.labels.checks import as_level, report_unused
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, DRAW, YEAR, listing
from multistate.report import fit_summaries as fits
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
    ({"time_in_state", AGE}, life_tables),
]


def _known_builder(result: object) -> Builder | None:
    names = set(result.variables) if isinstance(result, xr.Dataset) else set()
    return next((builder for marks, builder in KINDS if marks <= names), None)


def has_summary(result: object) -> bool:
    """Whether `result` is of a kind that `summary` knows."""
    return _known_builder(result) is not None


def _builder(result: object) -> Builder:
    if builder := _known_builder(result):
        return builder
    if isinstance(result, xr.Dataset):
        found = f"a Dataset of {listing(result.data_vars) or 'no variables'}"
    else:
        found = f"of the type {type(result).__name__}"
    raise MultistateError(
        "`summary` takes the whole Dataset of a fit, a life table, a projection or a calibration, "
        f"but `result` is {found}. Pass the result with all its variables; `xarray.load_dataset` "
        "reads one from a netCDF file. Other arrays print with `.to_dataframe()`."
    )


def _with_named_ages(result: xr.Dataset, builder: Builder) -> xr.Dataset:
    if AGE not in result.dims or not has_numeric_ages(result[AGE]):
        return result
    result = result.sortby(AGE)
    if builder is life_tables and not has_every_age(result):
        # Rows picked from a life table keep their own widths, which are no longer known.
        return result.assign_coords({AGE: [f"{age:g}" for age in result[AGE].values]})
    return result.assign_coords({AGE: age_group_names(result)})


def tables_of(result: xr.Dataset, level: float = LEVEL) -> list[Table]:
    """The tables of `result`, the main one first."""
    builder, level = _builder(result), as_level(level)
    if empty := [dim for dim, size in result.sizes.items() if not size]:
        raise LabelError(f"`result` has no labels along {listing(empty)}. Select at least one.")
    result = result.drop_vars(["covariance", "residuals"], errors="ignore").compute()
    if result.sizes.get(DRAW) == 1:  # One draw has no interval.
        result = result.squeeze(DRAW)
    if "coefficient" in result and "term" not in result.dims:
        result = result.assign(
            {x: result[x].expand_dims("term") for x in ("coefficient", "standard_error")}
        )
    picked = ", ".join(
        f"{name} {label.values[()]}"
        for name, label in result.coords.items()
        if not label.dims and name != AGE_WIDTH
    )
    if builder is life_tables and DESTINATION in result.coords and DESTINATION not in result.dims:
        raise LabelError(
            "This life table is of one `destination`, so its survivors and years cannot be added "
            "up. Keep every `destination`, and select by `origin`."
        )
    tables = builder(_with_named_ages(result, builder).reset_coords(drop=True), level)
    if level != LEVEL and not any(table.has_intervals for table in tables):
        report_unused("level", "the result has no standard errors or draws")
    return [replace(t, title=f"{t.title} ({picked})") if picked else t for t in tables]


def summary(result: xr.Dataset, *, level: float = LEVEL) -> Summary:
    """The tables that a paper would print of a fit, life table, projection or calibration.

    Every slice of a further dimension, such as `sex` or `scenario`, has its own rows. Along `draw`
    the mean is shown, with a percentile interval.

    Parameters
    ----------
    result
        The Dataset of a life table, `project_population`, `fit_exit`, `fit_destination`,
        `fit_state`, `fit_panel`, `fit_flow_regression`, `fit_loglinear`, `fit_generation`,
        `fit_distribution`, `fit_margins`, `fit_schedule`, `smooth_schedule`,
        `fit_repeat_migration` or `conversion_factors`. It may have been read from a file.
    level
        The coverage of the intervals.

    Returns
    -------
    Summary
        It prints as text, and as HTML in a notebook. `names` lists its tables. `to_frame(name)`
        gives one's unrounded numbers, by default the first's; `to_latex(name)` sets one, by
        default all.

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
