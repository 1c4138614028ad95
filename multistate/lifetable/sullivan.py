"""Sullivan's method: an ordinary life table's years, divided by a survey's prevalence."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, MultistateError, warn
from multistate.kernels.cohorts import prevalence_years as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import Groups, spread
from multistate.labels.ages import along_age, by_age
from multistate.labels.align import require_dims
from multistate.labels.apply import apply_kernel, checked, gather
from multistate.labels.checks import ROUND_OFF, as_non_negative, flag_unknown, refuse
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, listing
from multistate.wording import either

COLUMNS = ("survivors", "person_years")
OLD = 80  # Surveys commonly end in an open group from this age or a later one.


def _by_age(data: object, name: str) -> xr.DataArray:
    values = as_non_negative(data, name)
    require_dims(values, name, AGE)
    return by_age(values, name)


def _check_share(share: xr.DataArray, name: str) -> None:
    remedy = "Give shares from 0 to 1: divide per cent by 100, or persons by all of that age."
    refuse(share > 1 + ROUND_OFF, share, f"`{name}` is over 1", remedy)


def _check_years(years: xr.DataArray, survivors: xr.DataArray, widths: xr.DataArray) -> None:
    mean = years / widths.where(np.isfinite(widths))
    refuse(
        (mean > 1.01 * survivors + 1e-9) | (mean < 0.99 * survivors.shift({AGE: -1}) - 1e-9),
        years,
        "The `person_years` of `table` cannot be those of its `survivors`",
        "Give L(x) and l(x), for the same radix and with no age group left out.",
    )


def _check_respondents(respondents: xr.DataArray) -> None:
    remedy = "Give the number of persons asked, and join an empty age group to its neighbour."
    refuse(respondents < 1, respondents, "`respondents` is under 1", remedy)


def _check_deaths(deaths: xr.DataArray, survivors: xr.DataArray) -> None:
    remedy = "Give the numbers of deaths from which the table was made."
    dying = survivors.shift({AGE: -1}) < survivors
    refuse((deaths == 0) & dying, None, "`deaths` is 0 where people die in `table`", remedy)
    refuse((deaths < 1).all(AGE), None, "`deaths` is under 1 at all ages, as rates are", remedy)


def _columns(table: xr.Dataset) -> list[xr.DataArray]:
    if not isinstance(table, xr.Dataset) or not {*COLUMNS} <= {*table}:
        raise MultistateError(
            "`table` must be a Dataset with `survivors` and `person_years`, as "
            "`life_table(None, mortality)` gives."
        )
    if DESTINATION in table["survivors"].dims:
        raise MultistateError(
            "Sullivan's method takes an ordinary life table. A multistate one has its years by "
            "state already, in `life_expectancy`."
        )
    if ignored := [name for name in ("between", "discount") if name in table.attrs]:
        way = either("`.sel(age=slice(20, 64))` on each input", "--select age=20..64")
        warn(
            f"Sullivan's years are undiscounted and for all ages of the table: they ignore "
            f"{' and '.join(f'`{name}`' for name in ignored)}."
            + f" For the years from 20 to 65, say, keep only those ages, with {way}."
            * ("between" in ignored)
        )
    return [_by_age(table[name], name) for name in COLUMNS]


def _groups_within(data: xr.DataArray, name: str, table: Groups) -> Groups:
    """The groups of a survey's figures, each of which must hold whole groups of the table."""
    own = Groups.of(data).snapped(table.starts)
    if own.starts[0] > table.starts[0] or own.end < table.end:
        raise LabelError(
            f"`{name}` is for ages {own.starts[0]:g} to {own.end:g}, and is needed from "
            f"{table.starts[0]:g} to {table.end:g}. Give it for all of those ages, or leave its "
            "last group open."
        )
    if (odd := np.setdiff1d(own.starts, table.starts)).size:
        raise LabelError(
            f"`{name}` has age groups from {listing(odd, 3)}, and the life table has none. Keep to "
            "the table's ages, and pool the survey's groups within each of its own."
        )
    return own


def _warn_if_carried_on(data: xr.DataArray, name: str, table: Groups) -> None:
    """A last group is open by default, though a survey may just have stopped there."""
    starts = Groups.of(data).starts
    last, usual = starts[-1], np.diff(starts)[-1:].sum()
    if (
        AGE_WIDTH not in data.coords
        and last < OLD
        and table.end > last + usual
        and table.starts[-1] > last
    ):
        way = either(
            "`table.sel(age=slice(...))`. If the group is open, give it an `age_width` of `np.inf`",
            "--select age=FIRST..LAST",
        )
        warn(
            f"The last group of `{name}`, from age {last:g}, is taken to hold for all later ages "
            f"of the table. If the survey stops earlier, end the table there too, with {way}.",
            AssumptionWarning,
        )


def _on_groups(data: object, name: str, groups: Groups, of: str) -> xr.DataArray:
    """Numbers of persons, which must have these age groups."""
    counts = _by_age(data, name)
    counts = counts.isel({AGE: counts[AGE].values >= groups.starts[0] - ROUND_OFF})
    starts = counts[AGE].values
    if starts.shape != groups.starts.shape or not np.allclose(starts, groups.starts):
        raise LabelError(
            f"`{name}` has the ages {listing(starts, 4)}, and {of} has "
            f"{listing(groups.starts, 4)}. Give it for the same age groups."
        )
    return counts


def sullivan(
    table: xr.Dataset,
    prevalence: xr.DataArray,
    *,
    respondents: xr.DataArray | None = None,
    deaths: xr.DataArray | None = None,
    in_institutions: xr.DataArray | None = None,
) -> xr.Dataset:
    """Years of life with and without a condition, by Sullivan's method.

    Parameters
    ----------
    table
        An ordinary life table, or any Dataset with `survivors` and `person_years` by `age`.
    prevalence
        The share with the condition, from 0 to 1, by `age`. Its groups may be wider than the
        table's. The result starts at its first age.
    respondents
        The number of persons behind each share; for a complex survey, divided by the design
        effect. Adds standard errors.
    deaths
        The number of deaths behind each age group of the table. Adds their sampling error.
    in_institutions
        The share I of each age who live in institutions and were not surveyed. All of them count
        as having the condition. The variance is then (1 - I)^2 p (1 - p) / N with p the combined
        share, as in the guide of Jagger, Van Oyen and Robine (2014).

    Returns
    -------
    xarray.Dataset
        By `age`: `life_expectancy`, and its parts `years_with` and `years_without` the condition.
        With `respondents`, their `years_with_se` and `years_without_se`.

    Examples
    --------
    >>> table = ms.life_table(None, xr.DataArray([0.002, 0.05], coords={"age": [0, 60]}))
    >>> disabled = xr.DataArray([0.1, 0.4], coords={"age": [0, 60]})
    >>> ms.sullivan(table, disabled).years_without.values.round(1)
    array([61.5, 12. ])
    """
    columns, prevalence = _columns(table), _by_age(prevalence, "prevalence")
    whole = Groups.of(columns[0])
    first = whole.holding(Groups.of(prevalence).snapped(whole.starts).starts)[0]
    ages = Groups(whole.starts[max(first, 0) :], whole.end)
    survey = _groups_within(prevalence, "prevalence", ages)
    inputs: dict[str, xr.DataArray | Amount] = {
        name: spread(column, whole, ages) for name, column in zip(COLUMNS, columns, strict=True)
    }
    for name, given in {"prevalence": prevalence, "in_institutions": in_institutions}.items():
        if given is not None:
            share = checked(partial(_check_share, name=name), _by_age(given, name)).clip(max=1)
            inputs[name] = spread(share, _groups_within(share, name, ages), ages)
            _warn_if_carried_on(share, name, ages)
    if respondents is not None:
        asked = _on_groups(respondents, "respondents", survey, "`prevalence`")
        inputs["respondents"] = Amount(spread(checked(_check_respondents, asked), survey, ages))
    if deaths is not None:
        if respondents is None:
            raise MultistateError("`deaths` adds to the survey's error. Give `respondents` too.")
        inputs["deaths"] = Amount(
            spread(_on_groups(deaths, "deaths", ages, "the table"), ages, ages)
        )
    return _divided(dict(zip(inputs, take_in(**inputs), strict=True)), ages, survey)


def _divided(given: dict[str, xr.DataArray], ages: Groups, survey: Groups) -> xr.Dataset:
    """The result, from aligned inputs on the table's `ages`."""
    survivors, widths = given["survivors"], along_age(ages.widths, given["survivors"][AGE].values)
    years = checked(_check_years, given["person_years"], survivors, widths, whole=[AGE])

    def onward(formula: Callable[..., Array], *arrays: xr.DataArray) -> xr.DataArray:
        return apply_kernel(formula, [(x, [AGE]) for x in (survivors, years, *arrays)], [[AGE]])[0]

    surveyed = 1 - given.get("in_institutions", 0.0)
    free = surveyed * (1 - given["prevalence"])
    shares = {"with": 1 - free, "without": free}
    results = {"life_expectancy": onward(kernel.expectancy, xr.DataArray(1.0))}
    results |= {f"years_{name}": onward(kernel.expectancy, x) for name, x in shares.items()}
    last = "years_without"
    if "respondents" in given:
        sampling = onward(
            partial(kernel.survey_variance, group=survey.holding(ages.starts)),
            surveyed**2 * free * (1 - free) / given["respondents"],
        )
        for name, share in shares.items():
            variance, last = sampling, f"years_{name}_se"
            if "deaths" in given:
                deaths = checked(_check_deaths, given["deaths"], survivors, whole=[AGE])
                dying = partial(kernel.mortality_variance, widths=ages.widths)
                variance = variance + onward(dying, share, deaths)
            results[last] = variance**0.5
    results[last] = flag_unknown(results[last], [AGE])
    return gather(results, dict.fromkeys(results, "years"), survivors)
