"""The coefficients of the regressions on episodes, as labelled tables, with their warnings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import MATRIX, cells
from multistate.regression.covariances import FEW_CLUSTERS
from multistate.regression.estimates import OTHER_TERM, TERM, report_fit
from multistate.regression.joint_fits import JointFit, Sum

Cell = tuple[int, int]
Variables = dict[str, tuple[tuple[str, ...], Array]]
CHECKS = ("_unknown", "_stationary", "_units", "_lone")


@dataclass(frozen=True)
class Reported:
    """Coefficients of one fit, by term, that belong to one origin and destination."""

    cell: Cell
    fit: JointFit
    sums: Mapping[str, Sum]


def tabulated(reports: Sequence[Reported], terms: Sequence[Hashable], shape: Cell) -> Variables:
    """The estimates by origin, destination and term; and the `CHECKS` that `checked` reads."""
    position, size = {term: k for k, term in enumerate(terms)}, len(terms)
    values, errors = np.full((2, *shape, size), np.nan)
    covariance, unknown = np.full((*shape, size, size), np.nan), np.zeros((*shape, size), bool)
    converged, stationary = np.ones((2, *shape), bool)
    lone = np.zeros_like(unknown)
    units, named = np.full(shape, np.inf), set()
    for report in reports:
        found, cell = report.fit.estimate(list(report.sums.values())), report.cell
        at = [position[term] for term in report.sums]
        values[cell][at], errors[cell][at] = found.coefficient, found.standard_error
        unknown[cell][at] = np.isnan(found.coefficient)
        lone[cell][at] = report.fit.rests_on_few(list(report.sums.values()))
        covariance[cell][np.ix_(at, at)] = found.covariance
        converged[cell] &= report.fit.maximum.converged
        units[cell] = min(units[cell], report.fit.spread.count if at else np.inf)
        if np.isinf(found.standard_error).any():
            named.add(report.fit)
    for report in reports:  # A flat direction that shows in no term must still be told.
        maximum = report.fit.maximum
        stationary[report.cell] &= maximum.stationary if report.fit in named else maximum.converged
    # Strata that share no coefficient are separate fits, with no covariance.
    finite = np.isfinite(errors)
    covariance[np.isnan(covariance) & finite[..., None] & finite[..., None, :]] = 0.0
    # Away from the maximum, the curvature is no measure of error.
    errors[finite & ~stationary[..., None]] = np.nan
    covariance[np.isfinite(covariance) & ~stationary[..., None, None]] = np.nan
    return {
        "coefficient": ((*MATRIX, TERM), values),
        "standard_error": ((*MATRIX, TERM), errors),
        "covariance": ((*MATRIX, TERM, OTHER_TERM), covariance),
        "converged": (MATRIX, converged),
        "_unknown": ((*MATRIX, TERM), unknown),
        "_stationary": (MATRIX, stationary),
        "_units": (MATRIX, units),
        "_lone": ((*MATRIX, TERM), lone & np.isfinite(errors)),
    }


def labelled(variables: Variables, states: list[Hashable], terms: list[str]) -> xr.Dataset:
    """A Dataset over states and terms."""
    labels = dict.fromkeys(MATRIX, states) | {TERM: terms, OTHER_TERM: terms}
    present = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(variables, {dim: labels[dim] for dim in labels if dim in present})


def report_lone(what: str, remedy: str) -> None:
    """Warn that the model's errors stand in for a sandwich."""
    warn(
        f"Too few persons or clusters bear on {what} for robust or clustered errors, which would "
        f"be far too small. The model's own stand in there, and may be too small too. {remedy}",
        AssumptionWarning,
    )


def checked(result: xr.Dataset, *, terms: bool = True, errors: bool = True) -> xr.Dataset:
    """Warn of what is amiss, and drop the `CHECKS`.

    Unknown `terms` need not harm predictions, and `errors` do not without draws.
    """
    report_fit(
        result["standard_error"], result["_stationary"], result["_unknown"] if terms else None
    )
    if errors and result["_lone"].any():
        report_lone(cells(result["_lone"], most=6), "Merge categories or age groups.")
    units = result["_units"]
    if (units.values < FEW_CLUSTERS).any():
        warn(
            f"Robust and clustered errors tend to be too small with under {FEW_CLUSTERS} "
            f"independent units ({cells(units < FEW_CLUSTERS, units)}), and are NaN with one. "
            "Choose a finer `cluster`, or merge states.",
            AssumptionWarning,
        )
    return result.drop_vars(CHECKS)
