"""The one-sex projection as matrices, and the stable population that it tends to."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import as_destination, as_matrix, by_state, total
from multistate.labels.apply import apply_kernel, checked, matrix_product
from multistate.labels.checks import (
    ROUND_OFF,
    as_loss_rates,
    as_rates,
    choice,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import selecting, take_in
from multistate.labels.names import AGE, MATRIX, ORIGIN, STATE, cells, label, listing, other_dims
from multistate.labels.sexes import sex_dimension
from multistate.labels.units import warn_if_cut_short
from multistate.lifetable.columns import build_table
from multistate.lifetable.steps import TABLE, age_steps, sorted_with_widths, survivorship
from multistate.projection.population import OPEN_GROUPS
from multistate.projection.step_ages import as_fertility, share_of_girls, step_groups, step_template

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _one_sex(
    rates: object, mortality: object, fertility: xr.DataArray, daughters: float | None
) -> list[xr.DataArray]:
    """Checked rates, mortality and fertility, on the equal age groups of the first with any."""
    deaths = checked(warn_if_cut_short, as_loss_rates(mortality), whole=[AGE])
    given = {"rates": as_rates(rates), "mortality": deaths}
    for data in given.values():
        if (sex := sex_dimension(data)) is not None:
            raise LabelError(
                "These matrices are for one sex. Give births of girls, and pick the women, as with "
                f"{selecting(sex, data[sex].values[0])}."
            )
    ordered, _ = sorted_with_widths(**given)
    step = next(
        step_groups(x, name) for name, x in zip(given, ordered, strict=True) if AGE in x.dims
    )
    bearing = as_fertility(fertility, step)
    given["fertility"] = bearing * share_of_girls(daughters, fertility, deaths, "mortality")
    return take_in("the projection", **{"the projection": step_template(step)}, **given)[1:]


def _matrices(
    step: tuple[xr.DataArray, xr.DataArray], bearing: xr.DataArray, open_group: str
) -> xr.Dataset:
    choice(open_group, OPEN_GROUPS, "open_group")
    probabilities, years = step
    widths = age_widths(bearing)
    shares = survivorship(probabilities, flag_unknown(years), widths, pooled=open_group == "pooled")
    later = bearing.shift({AGE: -1}).where(bearing[AGE] < bearing[AGE][-1].item(), bearing)
    newborn = years.isel({AGE: 0}, drop=True) / 2
    births = bearing * newborn + matrix_product(shares * as_destination(later), newborn)
    return xr.Dataset({"survivorship": shares, "births": births}).transpose(..., *TABLE)


def projection_matrices(
    rates: xr.DataArray,
    mortality: xr.DataArray | float,
    fertility: xr.DataArray,
    *,
    method: str = "exponential",
    open_group: str = "pooled",
    daughters: float | None = None,
) -> xr.Dataset:
    """The survivors and the births of one step of a one-sex projection.

    Parameters
    ----------
    rates
        Moves per person-year by `origin`, `destination` and `age` at the move. The width of the age
        groups is the length of a step.
    mortality
        Death rates by `age` and perhaps `state`, or one for all.
    fertility
        Births of the one sex per person-year, by `age` and perhaps `state`; or see `daughters`.
    method, open_group
        As in `project_population`.
    daughters
        The girls' share of `fertility`: 0.4878 if it counts all children at 1.05 boys per girl. By
        default all births join the population.

    Returns
    -------
    xarray.Dataset
        Per person in `origin` and `age`, one step later in `destination`: `survivorship`, the
        person in the next age group; and `births`, the children in the first.

    Examples
    --------
    At a death rate of 0.02, exp(-0.1) survive a five-year step, in one region or another:

    >>> us = ms.datasets.illustrative_us()
    >>> blocks = ms.projection_matrices(us.rates, 0.02, us.fertility)
    >>> blocks.survivorship.sel(age=20).sum("destination").values.round(3)
    array([0.905, 0.905, 0.905, 0.905])
    """
    rates, deaths, bearing = _one_sex(rates, mortality, fertility, daughters)
    return _matrices(age_steps(rates, deaths, age_widths(bearing), method), bearing, open_group)


def leslie_matrix(matrices: xr.Dataset) -> tuple["csr_array[Any, Any]", pd.MultiIndex]:
    """The generalised Leslie matrix G of a one-sex projection.

    As in the literature it acts on columns: `G @ population` is the population a step later.

    Parameters
    ----------
    matrices
        From `projection_matrices`, for one year, scenario or other slice.

    Returns
    -------
    matrix : scipy.sparse.csr_array
        G, with a row and a column for each age group in each state.
    labels : pandas.MultiIndex
        The (age, state) of each row, and of each column.

    Examples
    --------
    >>> us = ms.datasets.illustrative_us()
    >>> blocks = ms.projection_matrices(us.rates, us.mortality, us.fertility)
    >>> matrix, labels = ms.leslie_matrix(blocks)
    >>> matrix.shape  # 18 age groups in each of 4 regions
    (72, 72)
    >>> labels[:2].tolist()
    [(0, 'Northeast'), (0, 'Midwest')]
    """
    from scipy.sparse import coo_array

    shares, births = _blocks(matrices)
    if extra := other_dims(shares, *TABLE):
        raise LabelError(f"A Leslie matrix is for one slice. Select one {listing(extra)}.")
    age, origin, destination = np.indices(shares.shape).reshape(3, -1)
    ages, size = shares.shape[:2]
    rows = np.append(np.minimum(age + 1, ages - 1) * size + destination, destination)
    entries = np.append(shares, births), (rows, np.tile(age * size + origin, 2))
    matrix = coo_array(entries, shape=(ages * size,) * 2).tocsr()
    matrix.eliminate_zeros()
    labels = [shares[AGE].values.tolist(), shares[ORIGIN].values.tolist()]
    return matrix, pd.MultiIndex.from_product(labels, names=[AGE, STATE])


def _blocks(matrices: xr.Dataset) -> list[xr.DataArray]:
    if not isinstance(matrices, xr.Dataset) or not {"survivorship", "births"} <= set(matrices):
        raise LabelError("`matrices` must be a Dataset from `projection_matrices`.")
    both = xr.broadcast(matrices["survivorship"], matrices["births"])
    return [
        as_matrix(by_age(block, "matrices"), "matrices").transpose(..., *TABLE) for block in both
    ]


def _stable(shares: Array, births: Array) -> tuple[Array, Array, Array]:
    """The growth ratio, at which a generation just replaces itself, and its population.

    Also how many parts that exchange no one grow that fast. They are taken to start alike.
    """
    from scipy.optimize import brentq

    ratio, population = np.full(shares.shape[:-3], np.nan), np.full(shares.shape[:-1], np.nan)
    identity, parts = np.eye(shares.shape[-1]), np.zeros(ratio.shape)

    def per_birth(s: Array, growth: float) -> Array:
        alive = [identity]
        for block in s[:-1]:
            alive.append(alive[-1] @ block / growth)
        alive[-1] = alive[-1] @ np.linalg.inv(identity - s[-1] / growth)
        return np.stack(alive)

    def renewal(s: Array, b: Array, growth: float) -> Array:
        return np.asarray((per_birth(s, growth) @ b).sum(axis=0) / growth)

    def radius(matrix: Array) -> float:
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    for at in np.ndindex(ratio.shape):
        s, b = shares[at], births[at]
        if np.isnan(s + b).any():
            continue
        offspring: Callable[[float], Array] = partial(renewal, s, b)
        floor = radius(s[-1]) * (1 + 1e-9) + 1e-3
        if radius(offspring(floor)) <= 1:
            ratio[at] = 0.0
            continue
        growth = ratio[at] = brentq(
            lambda g, f=offspring: radius(f(g)) - 1, floor, 2 + b.sum(), xtol=1e-14
        )
        values, vectors = np.linalg.eig(offspring(growth).T)
        tied = np.abs(values - values.real.max()) < ROUND_OFF
        parts[at], newborn = tied.sum(), np.abs(vectors[:, values.real.argmax()])
        if parts[at] > 1:
            weights = np.linalg.lstsq(vectors, np.ones(len(values)))[0]
            newborn = np.abs(vectors[:, tied] @ weights[tied])
        persons = newborn @ per_birth(s, growth)
        population[at] = persons / persons.sum()
    return ratio, population, parts


def _check_growth(ratio: xr.DataArray, parts: xr.DataArray) -> None:
    if (parts > 1).any():
        warn(
            f"States that exchange no one grow equally fast ({cells(parts > 1)}), so their shares "
            "depend on the start. Equal births in each are assumed; `project_population` takes "
            "your own start.",
            AssumptionWarning,
        )
    refuse(
        ratio == 0, None, "There are too few births for a stable population", "Check `fertility`."
    )


def stable_population(
    rates: xr.DataArray,
    mortality: xr.DataArray | float,
    fertility: xr.DataArray,
    *,
    method: str = "exponential",
    open_group: str = "pooled",
    daughters: float | None = None,
) -> xr.Dataset:
    """What a one-sex population tends to at constant rates.

    Parameters
    ----------
    rates
        Moves per person-year by `origin`, `destination` and `age` at the move. The width of the age
        groups is the length of a step.
    mortality
        Death rates by `age` and perhaps `state`, or one for all.
    fertility
        Births of the one sex per person-year, by `age` and perhaps `state`; or see `daughters`.
    method, open_group
        As in `project_population`.
    daughters
        The girls' share of `fertility`: 0.4878 if it counts all children at 1.05 boys per girl. By
        default all births join the population.

    Returns
    -------
    xarray.Dataset
        `growth_ratio` per step; the yearly `growth_rate`; the `distribution` by state and age,
        which sums to 1; and `net_reproduction`, the daughters born in `destination` to a girl
        born in `origin`. States that the fastest-growing part never reaches have no share.

    Examples
    --------
    Town and country differ only in that the town is left twice as fast, so it ends with a third:

    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> west = ms.datasets.illustrative_us().sel(state="West", drop=True)
    >>> stable = ms.stable_population(rates, west.mortality, west.fertility)
    >>> stable.distribution.sum("age").values.round(3)
    array([0.333, 0.667])
    """
    rates, deaths, bearing = _one_sex(rates, mortality, fertility, daughters)
    step = age_steps(rates, deaths, widths := age_widths(bearing), method)
    shares, births = _blocks(_matrices(step, bearing, open_group))
    ratio, population, parts = apply_kernel(
        _stable, [(shares, TABLE), (births, TABLE)], [[], TABLE[:2], []]
    )
    ratio = checked(_check_growth, ratio, parts)
    lived = build_table(
        step, rates, deaths, widths, cohort=xr.DataArray(1.0), start=None, names=["person_years"]
    )["person_years"]
    yearly = xr.apply_ufunc(np.log, ratio, dask="allowed") / age_widths(shares)[0]
    born = total(lived * as_destination(bearing), AGE).transpose(..., *MATRIX)
    return xr.Dataset(
        {
            "growth_ratio": ratio,
            "growth_rate": label(yearly, "", units="1/year"),
            "distribution": by_state(population),
            "net_reproduction": label(born, "", units="daughters per woman"),
        }
    )
