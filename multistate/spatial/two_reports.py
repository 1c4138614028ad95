"""One table of flows from the senders' and the receivers' reports."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from multistate.errors import (
    ConvergenceWarning,
    LabelError,
    MissingDataWarning,
    warn,
)
from multistate.kernels.margins import paired_reports as paired
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state, nearest_hint, on_diagonal, require_dims
from multistate.labels.checks import as_level, choice, refuse
from multistate.labels.intake import ALTERNATIVES, Amount, take_in
from multistate.labels.names import (
    DESTINATION,
    MATRIX,
    ORIGIN,
    cells,
    listing,
    other_dims,
    show,
)
from multistate.spatial.report_gaps import TOO_MANY, as_reports, without_silent
from multistate.spatial.report_rules import to_one_rule
from multistate.spatial.unreported import Covariates, regressed
from multistate.wording import either

SIDE, SIDES = "side", ("sender", "receiver")
SOURCES = ("regression", "sender", "receiver", "both", "diagonal")
FAR_OFF = 30  # The typical ratio of the two reports at which their units are in doubt.


def _both_sides(sent: xr.DataArray, received: xr.DataArray) -> list[xr.DataArray]:
    """The two tables with the same labels, and NaN on the diagonal."""
    given = {"sent": sent, "received": received}
    tables = {name: as_reports(table, name) for name, table in given.items()}
    one, other = take_in(None, **{name: Amount(table) for name, table in tables.items()})
    if extra := sorted(({*one.dims} ^ {*other.dims}) - {*ALTERNATIVES}, key=str):
        raise LabelError(
            f"Only one of `sent` and `received` is by {extra[0]}. Sum it over that, or select "
            "the part that the other is for."
        )
    sides = [x.astype(float).where(~on_diagonal(x)) for x in xr.broadcast(one, other)]
    sides = without_silent(*sides)
    for name, side in zip(given, sides, strict=True):
        if 0 < side.max() < 1:
            warn(f"`{name}` is under 1 in every cell, as rates are. Give numbers of migrants.")
    ratios = (sides[0].where(sides[0] > 0) / sides[1].where(sides[1] > 0)).values
    ratios = ratios[~np.isnan(ratios)]
    if ratios.size and not 1 / FAR_OFF < (typical := np.median(ratios)) < FAR_OFF:
        warn(f"`sent` is typically {typical:.3g} times `received`. Give both in persons.")
    turned = sides[1].rename({ORIGIN: DESTINATION, DESTINATION: ORIGIN})
    if _misfit(sides[0], turned) < _misfit(*sides) / 4:
        warn(
            "`sent` and `received` agree far better with one of them transposed. In both, "
            "`origin` must be where the migrants left, whoever reports them."
        )
    return sides


def _misfit(one: xr.DataArray, other: xr.DataArray) -> float:
    """The variance of the log ratios of two tables, or NaN if too few cells are in both."""
    logs = np.log((one.where(one > 0) / other.where(other > 0)).values)
    logs = logs[~np.isnan(logs)]
    return float(logs.var()) if logs.size >= 12 else np.nan


def _reference(reference: Any, side: str, reports: xr.DataArray) -> Array:
    """By (side, state): whose reports are taken as right."""
    choice(side, SIDES, "reference_side")
    states = reports.indexes[ORIGIN]
    chosen = np.atleast_1d(np.asarray(reference, dtype=object)).tolist()
    for state in chosen or [None]:
        if state not in states:
            raise LabelError(
                f"`reference` cannot be {show(state)}{nearest_hint(state, states)}. Choose from "
                f"{listing(states)}."
            )
    return np.outer(np.array(SIDES) == side, states.isin(chosen))


def _pooled(over: str | Sequence[str] | None, reports: xr.DataArray) -> list[str]:
    dims = list(dict.fromkeys([over] if isinstance(over, str) else over or ()))
    if wrong := [dim for dim in dims if dim in (*MATRIX, *ALTERNATIVES)]:
        raise LabelError(f"`over` cannot be {wrong[0]!r}. It is for a dimension such as year.")
    require_dims(reports, "sent", *dims)
    return dims


class _Layout:
    """Between labelled tables and arrays by (slice, ..., cell, origin, destination)."""

    def __init__(self, like: xr.DataArray, over: Sequence[Hashable]) -> None:
        self.batch = other_dims(like, *over, *MATRIX)
        self.like, self.order = like.transpose(*self.batch, *over, *MATRIX), like.dims
        self.outer = self.like.shape[: len(self.batch)]

    def values(self, table: xr.DataArray) -> Array:
        """By (slice, cell, origin, destination)."""
        values = table.transpose(*self.like.dims).values
        return values.reshape(int(np.prod(self.outer)), -1, *values.shape[-2:])

    def table(self, values: Any) -> xr.DataArray:
        """The inverse of `values`."""
        data = np.reshape(values, self.like.shape)
        return xr.DataArray(data, self.like.coords, self.like.dims).transpose(*self.order)

    def sides(self, values: Array) -> xr.DataArray:
        """From (slice, side, cell, origin, destination)."""
        both = xr.concat([self.table(values[:, k]) for k in range(2)], SIDE)
        return both.assign_coords({SIDE: list(SIDES)})

    def reporters(self, values: Any) -> xr.DataArray:
        """From (slice, side, state)."""
        dims = (*self.batch, SIDE, ORIGIN)
        coords = {k: c.variable for k, c in self.like.coords.items() if {*c.dims} <= {*dims}}
        data = np.reshape(values, (*self.outer, 2, -1))
        return by_state(xr.DataArray(data, coords | {SIDE: list(SIDES)}, dims))


def _check_links(reports: Array, reference: Array, layout: _Layout) -> None:
    seen = ~np.isnan(reports)
    reporting = np.stack([seen[:, 0].any(axis=(1, 3)), seen[:, 1].any(axis=(1, 2))], axis=1)
    apart = [dim for dim in layout.batch if dim not in ALTERNATIVES]
    share = f"share the factors over {apart[0]} with `over`, or " if apart else ""
    refuse(
        layout.reporters(reference & ~reporting),
        None,
        "`reference` names a state that reports nothing",
        f"Either {share}choose another." if share else "Choose another.",
    )
    refuse(
        layout.reporters(reporting & ~np.stack([paired.linked(x, reference) for x in reports])),
        None,
        "No chain of corridors with migrants in both reports links some states to `reference`, so "
        "their factors are unknown",
        f"Make their reports unknown, or {share}add to `reference` a state that they are linked "
        "to. What is not reported must be "
        + either("NaN, not 0.", "listed with an empty value: a pair left out is 0."),
    )


def _report_doubts(result: xr.Dataset, reports: xr.DataArray, converged: bool) -> None:
    if not converged:
        warn(
            "The factors did not settle, as when a state reports hardly anyone. Make such "
            "reports unknown.",
            ConvergenceWarning,
        )
    if (empty := (reports == 0) & (result["predicted"] > TOO_MANY)).any():
        warn(
            f"Some reports are 0 where the other side's implies over {TOO_MANY} ({cells(empty)}). "
            "They are taken as counts. If they were not reported, make them unknown."
        )
    if (unknown := result["flows"].isnull()).any():
        warn(
            f"The reported corridors do not determine {cells(unknown)}, which stay NaN. Give a "
            "`formula` with covariates in place of the states' own effects.",
            MissingDataWarning,
        )
    if (bare := result["lower"].isnull() & ~unknown).any():
        warn(
            f"Too few corridors are reported to show the size of the errors, so the intervals of "
            f"{cells(bare)} are NaN. Add states, or use a `formula` with fewer terms.",
            MissingDataWarning,
        )


def flows_from_reports(
    sent: xr.DataArray,
    received: xr.DataArray,
    reference: Hashable | Sequence[Hashable],
    *,
    reference_side: str = "receiver",
    over: str | Sequence[str] | None = None,
    sender_stay: xr.DataArray | float | None = None,
    receiver_stay: xr.DataArray | float | None = None,
    to_stay: float | None = None,
    population: xr.DataArray | None = None,
    model: xr.Dataset | None = None,
    formula: str | None = None,
    covariates: Covariates = None,
    level: float = 0.95,
) -> xr.Dataset:
    """One table of flows from what the sending and the receiving states report.

    Each state has a factor as a sender and one as a receiver, found by regression on the log
    ratios of the corridors that both ends report. A flow is the mean of its reports over their
    factors, weighted by their precision. A flow regression gives those that nobody reports.

    Parameters
    ----------
    sent, received
        Migrants a year by `origin` and `destination`, as the origin and as the destination
        report them. NaN is not reported; nor, with a warning, is a state's slice that is all 0
        where many are known to move. The diagonal is ignored.
    reference
        The state, or states, whose reports are right on average: their factor is 1.
    reference_side
        Whether that is as a "receiver" or as a "sender".
    over
        Dimensions, such as "year", along which the factors are the same. Along the others each
        slice has its own.
    sender_stay, receiver_stay
        Years of stay before a move counts, by `state` and perhaps by year. With them,
        `change_stay` first brings all reports to one rule.
    to_stay
        That rule, in years; 1 by default.
    population, model
        For that conversion: persons by `state`, and a model from `fit_repeat_migration`.
    formula, covariates
        For unreported corridors, as in `fit_flow_regression`; "origin + destination" by default.
        Age and the dimensions of `over` get an effect each, unless the formula names them.
    level
        The coverage of the intervals.

    Returns
    -------
    xarray.Dataset
        `flows`, with `lower` and `upper` limits and their `source`: 0 the regression, 1 the
        sender, 2 the receiver, 3 both, 4 the empty diagonal.
        By `side` and `state`: `factor`, the report over the flow,
        with the `standard_error` of its log, and `noise`, the standard deviation of the log of a
        large report; NaN for a state that reports nothing. By `side` and corridor: `predicted`,
        the report that the other side's implies, with `predicted_lower` and `predicted_upper`.

    Examples
    --------
    >>> received = ms.datasets.us_regions().sel(year=1985)
    >>> sent = received * xr.DataArray([0.5, 0.8, 1, 1.1], {"origin": received.origin})
    >>> fit = ms.flows_from_reports(sent, received, reference="West")
    >>> fit.factor.sel(side="sender").values.round(2)
    array([0.5, 0.8, 1. , 1.1])
    """
    level, sides = as_level(level), _both_sides(sent, received)
    anchors, pooled = _reference(reference, reference_side, sides[0]), _pooled(over, sides[0])
    layout = _Layout(sides[0], pooled)
    stays: dict[str, object] = {"sender_stay": sender_stay, "receiver_stay": receiver_stay}
    rules = to_one_rule(sides, stays, to_stay, population, model)
    given, to_rule = (np.stack([layout.values(x) for x in xs], axis=1) for xs in (sides, rules))
    reports = given * to_rule  # (slice, side, cell, origin, destination)
    _check_links(reports, anchors, layout)
    fits = [paired.fit_reporters(part, anchors) for part in reports]

    means = [paired.weighted_mean(part, fit) for part, fit in zip(reports, fits, strict=True)]
    fitted, inflation = regressed(layout.table([x for x, _ in means]), formula, covariates, pooled)
    own, flows, predicted = np.eye(reports.shape[-1], dtype=bool), [], []
    for part, fit, (mean, variance), guess in zip(
        reports, fits, means, layout.values(fitted), strict=True
    ):
        gaps = np.isnan(mean)
        guess, spread = paired.from_regression(mean, guess, inflation)
        spread = spread + np.diag(fit.covariance).mean()  # The level itself is uncertain.
        best = np.where(gaps, guess, mean), np.where(gaps, spread, variance)
        flows.append(np.where(own, 0.0, [best[0], *paired.limits(*best, fit.df, level)]))
        implied = paired.from_other_side(part, fit)
        predicted.append(np.stack([implied[0], *paired.limits(*implied, fit.df, level)]))

    seen = ~np.isnan(reports)
    result = {
        name: layout.table([part[k] for part in flows])
        for k, name in enumerate(("flows", "lower", "upper"))
    }
    result["source"] = layout.table(np.where(own, 4, seen[:, 0] + 2 * seen[:, 1])).assign_attrs(
        flag_values=list(range(len(SOURCES))), flag_meanings=" ".join(SOURCES)
    )
    result["factor"] = layout.reporters([np.exp(fit.log_factor) for fit in fits])
    errors = layout.reporters([np.sqrt(np.diag(fit.covariance)) for fit in fits])
    result["standard_error"] = errors.where(result["factor"].notnull())
    result["noise"] = layout.reporters([np.sqrt(fit.variance) for fit in fits])
    for k, name in enumerate(("predicted", "predicted_lower", "predicted_upper")):
        result[name] = layout.sides(np.stack([part[k] for part in predicted]) / to_rule)
    estimate = xr.Dataset(result, attrs={"level": level})
    _report_doubts(estimate, layout.sides(given), all(fit.converged for fit in fits))
    return estimate
