"""A life table's cohorts under a model of repeat migration."""

from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.chains import life_course as kernel
from multistate.kernels.matrices.stacks import Array
from multistate.labels.age_matching import on_groups_of
from multistate.labels.ages import by_age, with_ages
from multistate.labels.align import align, require_dims, total
from multistate.labels.apply import apply_kernel, checked
from multistate.labels.checks import as_per_state, refuse, report_unused
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, AGE_WIDTH, BIRTHPLACE, ORIGIN, STATE, labels_of
from multistate.lifetable.steps import TABLE, check_mortal
from multistate.repeat.repeat_models import PARAMETERS, is_factors, require_exponential, run_model
from multistate.wording import either


def _course(model: xr.Dataset) -> kernel.Course:
    share = PARAMETERS["return"][0]
    if share not in model:
        return kernel.mover_stayer_course
    return partial(kernel.returning_course, by_state=bool({STATE, ORIGIN} & {*model[share].dims}))


def check_model(model: xr.Dataset, rates: xr.DataArray | None, method: str) -> None:
    """Refuse or report a model that does not suit the table."""
    if rates is None:
        raise MultistateError("`model` is about moves, and there are no `rates`. Leave it out.")
    require_exponential(method)
    if is_factors(model):
        way = either("`fit_repeat_migration`", "`multistate convert --model return --save-model`")
        raise MultistateError(
            f"Conversion factors do not say who goes back, as a life table needs. Fit a model to "
            f"the same evidence with {way}."
        )
    if BIRTHPLACE in rates.dims and BIRTHPLACE not in getattr(model, "dims", ()):
        warn(
            "`rates` by birthplace hold the returns to it already, and a `model` for all "
            "birthplaces counts those again. Fit it by birthplace, or leave it out.",
            AssumptionWarning,
        )


def _check_people(people: xr.DataArray) -> None:
    empty = (people == 0).all(AGE) if AGE in people.dims else people == 0
    refuse(empty, None, "`population` is 0", "Give the people whom the state's rates are of.")


def population_shares(
    population: xr.DataArray | None, rates: xr.DataArray | None, model: xr.Dataset | None
) -> dict[str, xr.DataArray]:
    """Each state's share of `population`, as an input of `take_in`; or nothing if it is idle."""
    if population is None:
        return {}
    if rates is None or PARAMETERS["return"][0] not in getattr(model, "data_vars", ()):
        report_unused("population", "there is no `model` of return moves")
        return {}
    people = by_age(as_per_state(population, "population"), "population")
    require_dims(people, "population", ORIGIN)
    # Only shares matter, so the people keep their own age groups.
    like = rates.isel({AGE: 0}, missing_dims="ignore").drop_vars([AGE, AGE_WIDTH], errors="ignore")
    if AGE in people.dims:
        like = like.expand_dims({AGE: labels_of(people, AGE)})
        if AGE_WIDTH in people.coords:
            like = like.assign_coords({AGE_WIDTH: people[AGE_WIDTH].variable})
    people = take_in(rates=like, population=Amount(people, "rates", like.dims))[1]
    people = checked(_check_people, people, whole=[AGE])
    everyone = total(people, ORIGIN)
    return {"population": people / everyone.where(everyone != 0, 1.0)}


def _by_row(rates: Array, share: Array, speed: Array, **_: object) -> tuple[Array, ...]:
    return tuple(np.broadcast_arrays(share, speed, rates[..., 0])[:2])


def remembering(
    rates: xr.DataArray,
    mortality: xr.DataArray,
    widths: Array,
    clock: xr.DataArray | None,
    model: xr.Dataset,
    people: xr.DataArray | None = None,
) -> tuple[tuple[xr.DataArray, xr.DataArray], dict[str, xr.DataArray]]:
    """The step of each group's residents, and the cohorts' lives, for aligned and sorted inputs."""
    # The model is matched with the labels of both inputs.
    lacking = [dim for dim in mortality.dims if dim not in rates.dims]
    rates = rates.drop_vars(lacking, errors="ignore").expand_dims(
        {d: mortality[d].values if d in mortality.indexes else mortality.sizes[d] for d in lacking}
    )
    ages = labels_of(rates, AGE)
    share, speed = run_model(_by_row, with_ages(rates, ages, widths), 0.0, model, [(ORIGIN,)] * 2)
    pace, people = xr.DataArray(1.0), xr.DataArray(0.0) if people is None else people
    if clock is not None:
        pace = align(mortality=mortality, separation=on_groups_of(clock, mortality))[1]
    names = (*kernel.BY_RESIDENCE, *kernel.BY_START)
    *found, immortal = apply_kernel(
        partial(kernel.life_course, widths=widths, course=_course(model), newborn=ages[0] == 0),
        [
            (rates, TABLE),
            *((values, TABLE[:2]) for values in (share, speed, mortality, pace, people)),
        ],
        [*[TABLE] * len(names), [ORIGIN]],
    )
    check = partial(check_mortal, age=float(ages[-1]))
    lives = {name: checked(check, x, immortal) for name, x in zip(names, found, strict=True)}
    return (lives.pop("probabilities"), lives.pop("years")), lives
