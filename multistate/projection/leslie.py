"""The one-sex projection as matrices, and the stable population that it tends to."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.convert.generators import rates_and_mortality
from multistate.errors import LabelError
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age
from multistate.labels.align import align, as_destination, as_matrix, by_state, total
from multistate.labels.apply import apply_kernel, checked, matrix_product
from multistate.labels.checks import as_per_state, choice, flag_unknown, refuse
from multistate.labels.names import AGE, MATRIX, ORIGIN, SEX, STATE, label, listing, other_dims
from multistate.lifetable.steps import TABLE, age_steps, sorted_with_widths, survivorship
from multistate.lifetable.tables import life_table
from multistate.projection.inputs import at_all_ages, step_length
from multistate.projection.population import OPEN_GROUPS

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def projection_matrices(
    rates: xr.DataArray,
    mortality: xr.DataArray | float,
    fertility: xr.DataArray,
    *,
    method: str = "exponential",
    open_group: str = "pooled",
) -> xr.Dataset:
    """The blocks of a one-sex projection, with the arguments of `project_population`.

    Per person in `origin` and `age`, one step later in `destination`: `survivorship`, the person
    in the next age group; and `births`, the children in the first.
    """
    choice(open_group, OPEN_GROUPS, "open_group")
    rates, deaths = rates_and_mortality(rates, as_per_state(mortality, "mortality"))
    (rates, deaths), widths = sorted_with_widths(rates=rates, mortality=deaths)
    if SEX in (*rates.dims, *deaths.dims):
        raise LabelError(
            "These matrices are for one sex. Select the women, and give births of girls."
        )
    probabilities, years = age_steps(rates, deaths, widths, method)
    step_length(years, "rates")
    bearing = align(rates=years, fertility=at_all_ages(fertility, years[AGE].values))[1]
    shares = survivorship(probabilities, flag_unknown(years), widths, pooled=open_group == "pooled")
    later = bearing.shift({AGE: -1}).where(bearing[AGE] < bearing[AGE][-1].item(), bearing)
    newborn = years.isel({AGE: 0}, drop=True) / 2
    births = bearing * newborn + matrix_product(shares * as_destination(later), newborn)
    return xr.Dataset({"survivorship": shares, "births": births}).transpose(..., *TABLE)


def leslie_matrix(matrices: xr.Dataset) -> tuple["csr_array[Any, Any]", pd.MultiIndex]:
    """The generalised Leslie matrix G of `projection_matrices`, and its (age, state) labels.

    As in the literature it acts on columns: `G @ population` is the population a step later.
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


def _stable(shares: Array, births: Array) -> tuple[Array, Array]:
    """The growth ratio, at which a generation just replaces itself, and its population."""
    from scipy.optimize import brentq

    ratio, population = np.full(shares.shape[:-3], np.nan), np.full(shares.shape[:-1], np.nan)
    identity = np.eye(shares.shape[-1])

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
        persons = np.abs(vectors[:, values.real.argmax()]) @ per_birth(s, growth)
        population[at] = persons / persons.sum()
    return ratio, population


def _check_growth(ratio: xr.DataArray) -> None:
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
) -> xr.Dataset:
    """What a one-sex population tends to at constant rates. Arguments as `project_population`.

    Returns
    -------
    xarray.Dataset
        `growth_ratio` per step; the yearly `growth_rate`; the `distribution` by state and age,
        which sums to 1; and `net_reproduction`, the daughters born in `destination` to a girl
        born in `origin`. States that the fastest-growing part never reaches have no share.
    """
    shares, births = _blocks(
        projection_matrices(rates, mortality, fertility, method=method, open_group=open_group)
    )
    ratio, population = apply_kernel(_stable, [(shares, TABLE), (births, TABLE)], [[], TABLE[:2]])
    ratio = checked(_check_growth, ratio)
    lived = life_table(rates, mortality, method=method, variables=["person_years"])["person_years"]
    bearing = align(rates=lived, fertility=at_all_ages(fertility, lived[AGE].values))[1]
    yearly = xr.apply_ufunc(np.log, ratio, dask="allowed") / age_widths(shares)[0]
    return xr.Dataset(
        {
            "growth_ratio": ratio,
            "growth_rate": label(yearly, "", units="1/year"),
            "distribution": by_state(population),
            "net_reproduction": total(lived * as_destination(bearing), AGE).transpose(..., *MATRIX),
        }
    )
