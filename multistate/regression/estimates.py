"""From a maximum in a basis to coefficients by term, with their covariance, warnings and draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, MissingDataWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.checks import as_count, report_unused
from multistate.labels.names import cells
from multistate.regression.newton import Maximum

TERM, OTHER_TERM = "term", "other_term"


@dataclass(frozen=True)
class Estimate:
    """By term: NaN if not identified, and with an error of inf if there is no finite maximum."""

    coefficient: Array
    covariance: Array

    @property
    def standard_error(self) -> Array:
        """The root of the covariance's diagonal."""
        return np.asarray(np.sqrt(self.covariance.diagonal().clip(min=0)))


def unbounded(maximum: Maximum, contrasts: Array) -> Array:
    """For each row of `contrasts`, by row and parameter, whether it changes in a flat direction."""
    firm = np.einsum("ij,ij->i", contrasts @ maximum.inverse, contrasts)
    return np.asarray(((contrasts @ maximum.flat) ** 2).sum(axis=1) > np.abs(firm))


def mapped_back(
    maximum: Maximum, back: Array, identified: Array, covariance: Array | None = None
) -> Estimate:
    """The estimate of `back @ parameters`. Their `covariance` is by default the model's."""
    full = back @ (maximum.inverse if covariance is None else covariance) @ back.T
    loose = unbounded(maximum, back) & identified
    full = (full + full.T) / 2
    full[loose | ~identified] = full[:, loose | ~identified] = np.nan
    full[loose, loose] = np.inf
    return Estimate(np.where(identified, back @ maximum.parameters, np.nan), full)


def report_fit(
    error: xr.DataArray, stationary: xr.DataArray | bool, unidentified: xr.DataArray | None = None
) -> None:
    """Warn of infinite standard errors, of fits whose score is not 0, and of unknown terms."""
    if unidentified is not None and unidentified.any():
        warn(
            f"The data cannot show the coefficients of {cells(unidentified)}, which are NaN: a "
            "category is absent there, or a term follows from others. Merge categories, or use "
            "fewer terms.",
            MissingDataWarning,
        )
    if (loose := error == np.inf).any():
        warn(
            f"The data do not bound the coefficients of {cells(loose)}, often as a group has "
            "no such move. Their errors are infinite. Merge categories, or use fewer terms.",
            ConvergenceWarning,
        )
    if (short := ~xr.DataArray(stationary)).any():
        where = f" for {cells(short)}" if short.ndim else ""
        warn(
            f"The fit did not converge{where}, so its estimates are not the best. Use fewer terms "
            "or a simpler model.",
            ConvergenceWarning,
        )


def generator(draws: int | None, seed: Any) -> tuple[int, np.random.Generator]:
    """The number of draws, 0 for none, and their source."""
    if draws is None and seed is not None:
        report_unused("seed", "there are no `draws`")
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise MultistateError(f"`seed` must be a whole number from 0, not {seed!r}.") from error
    return 0 if draws is None else as_count(draws, "draws"), random


def drawn(parameters: Array, covariance: Array, draws: int, random: np.random.Generator) -> Array:
    """Normal draws, by draw and parameter. Draw in the basis, where all is well scaled."""
    noise = random.standard_normal((draws, len(parameters)))
    if not np.isfinite(covariance).all():
        return np.full_like(noise, np.nan)
    sizes, vectors = np.linalg.eigh(covariance)
    return np.asarray(parameters + noise @ (vectors * np.sqrt(sizes.clip(min=0))) @ vectors.T)
