"""Rates as a generator Q, or as the M matrix of the multiregional literature."""

import xarray as xr

from multistate.labels.align import (
    as_matrix,
    by_state,
    on_diagonal,
    total,
    without_stayers,
)
from multistate.labels.apply import checked
from multistate.labels.checks import (
    ROUND_OFF,
    as_loss_rates,
    as_non_negative,
    as_rates,
    flag_unknown,
    refuse,
)
from multistate.labels.intake import take_in
from multistate.labels.names import DESTINATION, MATRIX, ORIGIN, label


def rates_and_mortality(
    rates: object, mortality: object, leader: str | None = None
) -> list[xr.DataArray]:
    """Checked and aligned rates and mortality, which may be None.

    They are on the union of their age groups, or on those of the one named as `leader`.
    """
    return take_in(leader, rates=as_rates(rates), mortality=as_loss_rates(mortality))


def to_generator(
    rates: xr.DataArray, *, mortality: xr.DataArray | float | None = None
) -> xr.DataArray:
    """The generator Q: the rates off the diagonal, and minus exits and mortality on it.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    mortality
        Death rates by `state`, or one for all. By default no one dies.

    Returns
    -------
    xarray.DataArray
        Q by `origin` and `destination`. Each row sums to minus its death rate.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> table = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.to_generator(table).values
    array([[-0.02,  0.02],
           [ 0.01, -0.01]])
    """
    rates, deaths = rates_and_mortality(rates, mortality, "rates")
    moves = without_stayers(rates)
    generator = moves.where(~on_diagonal(moves), 0.0 - total(moves, DESTINATION) - deaths)
    return label(flag_unknown(generator), "generator", rates, units="1/year")


def _check_losses(losses: xr.DataArray, exits: xr.DataArray) -> None:
    refuse(
        losses < -1e-12 - ROUND_OFF * exits,
        losses,
        "The diagonal is too small for the rates out of the state, which makes mortality negative",
        "Are origin and destination swapped?",
    )


def from_generator(generator: xr.DataArray) -> xr.Dataset:
    """Split a generator into rates of moving and of dying: `to_generator` undone.

    Parameters
    ----------
    generator
        Q, by `origin` and `destination`. No row may sum to more than 0.

    Returns
    -------
    xarray.Dataset
        `rates`, the cells off the diagonal; and `mortality` by `state`, the amount by which each
        row's sum falls below 0.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> q = xr.DataArray([[-0.03, 0.02], [0.01, -0.01]], {"origin": states, "destination": states})
    >>> ms.from_generator(q).mortality.values
    array([0.01, 0.  ])
    """
    generator = as_matrix(generator, "generator")
    rates = as_non_negative(without_stayers(generator), "generator")
    exits = total(rates, DESTINATION)
    losses = checked(_check_losses, -total(generator, DESTINATION), exits)
    mortality = losses.where(~(losses < 1e-14 * exits), 0.0).clip(min=0)
    return xr.Dataset(
        {
            "rates": label(rates, "rates", units="1/year"),
            "mortality": label(by_state(flag_unknown(mortality)), "mortality", units="1/year"),
        }
    )


def to_m_matrix(
    rates: xr.DataArray, *, mortality: xr.DataArray | float | None = None
) -> xr.DataArray:
    """The M matrix of Rogers (1975) and Willekens (2004): minus Q, with origins in the columns.

    Parameters
    ----------
    rates
        Moves per person-year by `origin` and `destination`.
    mortality
        Death rates by `state`, or one for all. By default no one dies.

    Returns
    -------
    xarray.DataArray
        M. The last two dimensions are `destination` and `origin`, so `.values` reads as in print.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> rates = xr.DataArray([[0, 0.02], [0.01, 0]], {"origin": states, "destination": states})
    >>> ms.to_m_matrix(rates, mortality=0.005).values
    array([[ 0.025, -0.01 ],
           [-0.02 ,  0.015]])
    """
    matrix = 0.0 - to_generator(rates, mortality=mortality)
    return label(matrix.transpose(..., DESTINATION, ORIGIN), "m_matrix", units="1/year")


def from_m_matrix(m_matrix: xr.DataArray) -> xr.Dataset:
    """Split an M matrix into rates of moving and of dying: `to_m_matrix` undone.

    Parameters
    ----------
    m_matrix
        M, with the rows as printed labelled `destination` and the columns `origin`.

    Returns
    -------
    xarray.Dataset
        `rates` by `origin` and `destination`, and `mortality` by `state`.

    Examples
    --------
    >>> states = ["town", "country"]
    >>> m = xr.DataArray([[0.03, -0.01], [-0.02, 0.01]], {"destination": states, "origin": states})
    >>> ms.from_m_matrix(m).rates.values
    array([[0.  , 0.02],
           [0.01, 0.  ]])
    """
    return from_generator(0.0 - as_matrix(m_matrix, "m_matrix").transpose(..., *MATRIX))
