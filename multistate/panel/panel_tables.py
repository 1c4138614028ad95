"""The estimates of a panel model as labelled tables, with their warnings."""

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, ConvergenceWarning, warn
from multistate.exits.fit_tables import report_lone
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import cells, listing
from multistate.panel.panel_model import PanelEstimates, PanelModel
from multistate.regression.estimates import OTHER_TERM, TERM, mapped_back, report_fit, unbounded

TRANSITION, OTHER_TRANSITION = "transition", "other_transition"
TRUE, RECORDED = "true_state", "recorded_state"
NEVER = 1e-3  # A chance with no finite logit is at its bound if it is below this.


def _coefficients(model: PanelModel, fit: PanelEstimates) -> xr.Dataset:
    terms, names, stationary = model.terms, model.space.names, fit.maximum.stationary
    present = np.array([[term in own for term in terms.terms] for own in terms.names])
    sums = [{own[term]: 1.0} for own in terms.names for term in terms.terms if term in own]
    back, known = terms.joint.contrasts(sums)
    found = mapped_back(fit.maximum, back := fit.padded(back), known, fit.spread.covariance)
    labels = {TRANSITION: names, TERM: terms.terms}

    def table(values: Array, fill: float) -> xr.DataArray:
        full = np.full(present.shape, fill)
        full[present] = values
        return xr.DataArray(full, labels)

    covariance, at = np.full((present.size, present.size), np.nan), np.flatnonzero(present)
    errors = found.standard_error
    if stationary:  # Away from the maximum, the curvature is no measure of error.
        covariance[np.ix_(at, at)] = found.covariance
    error = table(np.where(np.isinf(errors) | stationary, errors, np.nan), np.nan)
    report_fit(error.isel({TRANSITION: ~fit.at_zero}), stationary, table(~known, False))
    if (lone := table(fit.spread.rests_on_few(back) & np.isfinite(errors), False)).any():
        report_lone(cells(lone, most=6), "Merge categories.")
    dims = (TRANSITION, TERM, OTHER_TRANSITION, OTHER_TERM)
    return xr.Dataset(
        {
            "coefficient": table(found.coefficient, np.nan),
            "standard_error": error,
            "covariance": (dims, covariance.reshape(present.shape * 2)),
        },
        {OTHER_TRANSITION: names, OTHER_TERM: terms.terms},
    )


def _misclassification(model: PanelModel, fit: PanelEstimates) -> tuple[xr.Dataset, Array, Array]:
    """The chance of each record given the true state, with errors by the delta method.

    Also, by confusion, whether it is best at a bound, and whether the data leave it open.
    """
    states, (true, recorded) = model.space.states, model.space.confusions.T
    size, own = len(states), np.arange(-len(true), 0)
    logits = np.where(np.eye(size), 0.0, -np.inf)
    logits[true, recorded] = fit.maximum.parameters[own]
    chance = np.exp(logits - logits.max(axis=1, keepdims=True))
    chance /= chance.sum(axis=1, keepdims=True)
    slopes = np.zeros((size, size, len(fit.maximum.parameters)))
    for k, i, j in zip(own, true, recorded, strict=True):
        slopes[i, :, k] = chance[i] * ((np.arange(size) == j) - chance[i, j])
    error = np.sqrt(((slopes @ fit.spread.covariance) * slopes).sum(axis=-1).clip(min=0))
    loose = unbounded(fit.maximum, np.eye(slopes.shape[-1])[own])
    error[true[loose], recorded[loose]] = np.inf
    if not fit.maximum.stationary:
        error[np.isfinite(error)] = np.nan
    never = loose & (chance[true, recorded] < NEVER)
    always = loose & ~never & (chance[true, true] < NEVER)
    unknown = loose & ~never & ~always
    for which, verdict, remedy in (
        (never, "is best at 0", "Taking it out of `misclassified` gives the same fit."),
        (always, "is best where the true state is never recorded", "Check `misclassified`."),
        (unknown, "is not determined by the data", "Take it out of `misclassified`."),
    ):
        if pairs := [(states[i], states[j]) for i, j in model.space.confusions[which]]:
            warn(
                f"The chance of the confusion {listing(pairs)} {verdict}, so its error is "
                f"infinite. {remedy}",
                ConvergenceWarning,
            )
    dims = (TRUE, RECORDED)
    table = xr.Dataset(
        {"misclassification": (dims, chance), "misclassification_se": (dims, error)},
        dict.fromkeys(dims, states),
    )
    return table, never | always, unknown


def tables(model: PanelModel, fit: PanelEstimates) -> xr.Dataset:
    """All that `fit_panel` returns but the predictions."""
    if fit.at_zero.any():
        names = [name for name, zero in zip(model.space.names, fit.at_zero, strict=True) if zero]
        warn(
            f"The data cannot tell the rate of {listing(names)} from zero: the fit is best with no "
            "such moves. Its coefficients have infinite errors, and it is 0 in all predictions and "
            "draws. Taking it out of `transitions` gives the same fit.",
            ConvergenceWarning,
        )
    if fit.near_zero.any():
        names = [name for name, near in zip(model.space.names, fit.near_zero, strict=True) if near]
        warn(
            f"The data can hardly tell the rate of {listing(names)} from zero, so its estimates "
            "and draws say little. Give it fewer terms, or take it out of `transitions`.",
            AssumptionWarning,
        )
    result = _coefficients(model, fit)
    at_bound = unknown = np.zeros(0, bool)
    if len(model.space.confusions):
        chances, at_bound, unknown = _misclassification(model, fit)
        result = result.assign(chances)
    loose = np.isinf(result["standard_error"].values).any(axis=1)
    # A rate or chance of 0 is a true maximum, with no finite logarithm. An endless effect is none.
    at_edge = fit.at_zero.any() or at_bound.any()
    at_edge &= not ((loose & ~fit.at_zero).any() or unknown.any())
    used = len(model.visits.rows)
    return result.assign(
        log_likelihood=fit.maximum.log_likelihood,
        converged=bool(fit.maximum.converged or (fit.maximum.stationary and at_edge)),
        parameters=len(fit.maximum.parameters),
        persons=len(model.sequences.weight),
        rows_used=used,
        rows_dropped=len(model.visits.frame) - used,
    )
