"""The Rogers-Castro curve, from its parameters."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from multistate.errors import MultistateError
from multistate.kernels.curves.rogers_castro import TERMS, Term, parameter_names, quadrature
from multistate.labels.ages import age_groups, combine_ages, with_ages
from multistate.labels.checks import as_non_negative, choice
from multistate.labels.intake import take_in
from multistate.labels.names import AGE, label, listing

STANDARD_SCHEDULE: Mapping[str, float] = MappingProxyType(
    {"a1": 0.02, "alpha1": 0.1, "a2": 0.06, "alpha2": 0.1, "mu2": 20.0, "lambda2": 0.4, "c": 0.003}
)
"""The fundamental values of Rogers and Castro (1981)."""

NAMES = tuple(name for term in TERMS for name in (term.level, *term.shape))
Schedule = xr.Dataset | Mapping[str, Any]


def schedule_parameters(schedule: Schedule) -> tuple[list[Term], dict[str, xr.DataArray]]:
    """The terms that a fit or a mapping has, and their checked parameters."""
    if not isinstance(schedule, Mapping):
        raise MultistateError(
            "`schedule` must be a fit from `fit_schedule`, or a mapping of parameters."
        )
    if not isinstance(schedule, xr.Dataset):
        for name in schedule:
            choice(name, NAMES, "parameter")
    given = {name: as_non_negative(schedule[name], name) for name in NAMES if name in schedule}
    terms = [term for term in TERMS if given.keys() & {term.level, *term.shape}]
    if absent := [name for name in parameter_names(terms or TERMS[:2]) if name not in given]:
        raise MultistateError(
            f"The schedule lacks {listing(absent)}. Give all of a term's parameters or none; "
            "`STANDARD_SCHEDULE` has the usual values."
        )
    return terms, dict(zip(given, take_in(**given), strict=True))


def _evaluate(schedule: Schedule, ages: xr.DataArray) -> xr.DataArray:
    terms, values = schedule_parameters(schedule)
    curve = xr.zeros_like(ages)
    for term in terms:
        level = values[term.level]
        shape = term.values(ages, *(values[name] for name in term.shape))
        curve = (level * shape).where(level != 0, 0.0) + curve
    return curve.transpose(..., *ages.dims)


def rogers_castro(age: ArrayLike, **parameters: Any) -> xr.DataArray:
    """The model migration schedule of Rogers and Castro (1981), at exact ages.

    It is the sum of the terms whose parameters are given; with none, the standard schedule.

    ============  ========================================================
    childhood     a1 exp(-alpha1 x)
    labour force  a2 exp(-alpha2 (x - mu2) - exp(-lambda2 (x - mu2)))
    retirement    the same in a3, alpha3, mu3, lambda3
    old age       a4 exp(lambda4 x)
    students      the same as the labour force in a5, alpha5, mu5, lambda5
    constant      c
    ============  ========================================================

    Parameters
    ----------
    age
        One exact age, or several. For the averages of age groups, use `schedule_rates`.
    **parameters
        Those of the terms above, as numbers or labelled arrays.

    Returns
    -------
    xarray.DataArray
        The rate per person-year at each age.

    Examples
    --------
    >>> ms.rogers_castro([0, 20], **ms.STANDARD_SCHEDULE).values.round(4)
    array([0.023 , 0.0278])
    """
    if not isinstance(age, xr.DataArray):
        values = np.asarray(age)
        if values.ndim > 1:
            raise MultistateError("`age` must be one age or a list of ages.")
        age = xr.DataArray(values, {AGE: values}, [AGE] * values.ndim)
    ages = as_non_negative(age, "age").astype(float)
    return label(_evaluate(parameters or STANDARD_SCHEDULE, ages), "rates", units="1/year")


def schedule_rates(schedule: Schedule, ages: ArrayLike) -> xr.DataArray:
    """A schedule's rates for the age groups that start at `ages`.

    With `range(101)` this graduates a fit to single years. The result serves as an `offset`, or
    as the schedule of `impose_schedule`.

    Parameters
    ----------
    schedule
        A result of `fit_schedule`, or a mapping of the parameters of `rogers_castro`.
    ages
        The rising lower bounds of the groups. The last group is open.

    Returns
    -------
    xarray.DataArray
        The curve's mean over each group, by `age`. A single year takes the value at its middle.

    Examples
    --------
    >>> ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5)).values[:2].round(4)
    array([0.0187, 0.0125])
    """
    bounds, widths = age_groups(ages)
    nodes, averaging = quadrature(bounds, widths)
    values = _evaluate(schedule, xr.DataArray(nodes, dims=AGE))
    if averaging is None:
        return label(with_ages(values, bounds, widths), "rates", units="1/year")
    return label(combine_ages(values, averaging.T, bounds, widths), "rates", units="1/year")
