"""The fit of a hierarchical model to aligned tables, for the log-linear and the logit models."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from multistate.errors import ConvergenceWarning, MissingDataWarning, MultistateError, warn
from multistate.kernels.margins.absorption import Normal, Predictors, even, threads_for, vanishing
from multistate.kernels.margins.contingency import Margin, add_spread, sum_margins
from multistate.kernels.margins.effects import LARGEST_DENSE, rank
from multistate.kernels.margins.scaling import scale_to_margins
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import DRAW, cells, label
from multistate.regression.estimates import OTHER_TERM, TERM
from multistate.spatial.error_kinds import Errors, blanked, routes
from multistate.spatial.frame import Frame, Term
from multistate.spatial.goodness import statistics
from multistate.spatial.margins import warn_unless_converged
from multistate.spatial.parameters import FINITE, Coded, named_covariance, warn_of_parameters
from multistate.spatial.terms import grouping
from multistate.wording import either

TOLERANCE = 1e-11
LARGEST_COVARIANCE = 10**8  # Entries, in all slices together.
ByTerm = dict[Term, xr.DataArray]


@dataclass
class Fit:
    """`places` are the parameters' positions in `covariance`; `lost` are cells that tend to 0."""

    result: xr.Dataset
    lost: xr.DataArray
    values: ByTerm = field(default_factory=dict)
    states: ByTerm = field(default_factory=dict)
    errors: ByTerm = field(default_factory=dict)
    places: ByTerm = field(default_factory=dict)
    covariance: xr.DataArray | None = None
    drawn: xr.DataArray | None = None


def _predict_missing(
    prior: Array, used: Array, margins: list[Margin], targets: Array, logs: Array
) -> Array:
    """Every cell's expected count, NaN where the observed cells leave it open.

    This is the fixed point of EM. A second fit, from other parameters, shows what is open.
    """
    other = np.random.default_rng(0).uniform(-1, 1, logs.shape)
    table = prior * used * np.exp(add_spread(other, margins))
    other += scale_to_margins(table, margins, targets, tolerance=TOLERANCE, most=500)[0]
    first, second = (prior * np.exp(add_spread(x, margins)) for x in (logs, other))
    return np.where(np.isclose(first, second, rtol=1e-5, atol=1e-8), first, np.nan)


def _largest_first(margins: Sequence[Margin]) -> list[int]:
    return sorted(range(len(margins)), key=lambda k: -margins[k].size)


def _listed(margins: Sequence[Margin], mask: Array) -> Predictors:
    """The model of one problem's cells in a mask."""
    at = np.nonzero(mask)
    effects = [margins[k].at(at, mask.shape) for k in _largest_first(margins)]
    return Predictors(effects, np.empty((0, len(at[0]))))


def _tending_to_zero(
    observed: Array, table: Array, margins: list[Margin], targets: Array, error: Array
) -> Array:
    """The empty cells that only an infinite parameter fits, though no margin of theirs is 0."""
    suspect: Array = (observed == 0) & (table > 0)
    sizes = sorted(margin.size for margin in margins)
    if len(margins) < 2 or sum(sizes[:-1]) > LARGEST_DENSE or not suspect.any():
        return np.zeros_like(suspect)
    met = error <= 10 * TOLERANCE  # Then such a cell is already tiny beside its margins.
    suspect[met] &= (table < 1e-7 * add_spread(targets, margins))[met]
    for problem in np.flatnonzero(suspect.reshape(len(table), -1).any(axis=1)):
        live = (table[problem] > 0) | (observed[problem] > 0)
        suspect[problem][live] = vanishing(_listed(margins, live), suspect[problem][live])[0]
    return suspect


def warn_of_lost_cells(lost: xr.DataArray) -> None:
    """Name the cells for which the likelihood has no finite maximum."""
    if lost.any():
        warn(
            f"The model has no finite maximum: the fit tends to 0 for {cells(lost)}, where no one "
            "is counted. The fitted values are that limit. Merge categories, or use fewer terms.",
            ConvergenceWarning,
        )


def _figures(
    frame: Frame, terms: list[Term], used: Array, counted: xr.DataArray, fitted: xr.DataArray
) -> dict[str, xr.DataArray]:
    from scipy.special import gammaln, xlogy

    core = frame.core
    parts = [[frame.part(dim) for dim in term] for term in terms]
    ranks: dict[bytes, float] = {}
    for live in used:
        if (key := np.packbits(live).tobytes()) not in ranks:
            ranks[key] = rank(live, parts)
    free = frame.label(np.array([ranks[np.packbits(live).tobytes()] for live in used]), ())
    if free.isnull().any():
        warn("The table is too large and irregular to count parameters: df, AIC and BIC are NaN.")
    size = counted.notnull().sum(core)
    terms_of_likelihood = xr.apply_ufunc(
        lambda n, m: xlogy(n, m) - m - gammaln(n + 1), counted, fitted
    )
    misfit = -2 * terms_of_likelihood.sum(core).where(size > 0)
    return {
        **statistics(counted, fitted, core),
        "df": size - free if free.isnull().any() else size - free.astype(int),
        "aic": misfit + 2 * free,
        "bic": misfit + np.log(size.clip(min=1)) * free,
    }


def _add_parameters(
    fit: Fit, coded: Coded, logs: Array, outcome: Hashable | None
) -> dict[Term, Array]:
    """The parameters to report. Returns their states."""
    values, states = coded.values(logs)
    states = {term: state for term, state in states.items() if outcome in (None, *term)}
    fit.values = {term: coded.label(term, values[term]) for term in states}
    fit.states = {term: coded.label(term, state) for term, state in states.items()}
    return states


def _add_errors(
    fit: Fit,
    coded: Coded,
    states: dict[Term, Array],
    observed: Array,
    table: Array,
    errors: Errors,
    clusters: Sequence[Array],
    is_logit: bool,
) -> None:
    """The dispersion, the errors of the parameters in `states`, and any draws."""
    frame, margins, order = coded.frame, coded.margins, _largest_first(coded.margins)
    entries = sum(margin.size for margin in margins)
    if (entries if states else entries - margins[order[0]].size) > LARGEST_DENSE:
        raise MultistateError(
            f"Errors take a dense matrix over the model's {entries:,} parameters, and the limit "
            f"is {LARGEST_DENSE:,}. Use `resample` and `summarize_draws`."
        )
    ends = np.cumsum([0, *(state[0].size for state in states.values())])
    wanted = np.full(ends[-1], frame.count * int(ends[-1]) ** 2 <= LARGEST_COVARIANCE)
    variances = np.full((frame.count, ends[-1]), np.nan)  # (problem, parameter)
    matrices = np.full((*variances.shape, np.count_nonzero(wanted)), np.nan)
    dispersions = np.full(frame.count, np.nan)
    drawn = np.repeat(table[None], errors.draws, axis=0)  # (draw, problem, ...)
    route = routes(frame.label(table), frame.core)
    codes = None if route is None else frame.values(route).astype(np.intp)
    for problem, live in enumerate(coded.positive):
        if not live.any():
            continue
        predictors, means = _listed(margins, live), table[problem][live]
        counts, own_clusters = observed[problem][live], [x[problem][live] for x in clusters]
        if codes is not None:
            errors.note_routes(codes[problem][live], counts, means, own_clusters)
        sampling, dispersions[problem] = errors.sampling(
            predictors,
            Normal(predictors, means, even(predictors).kept),
            counts,
            means,
            own_clusters,
            predictors.effects[order.index(0)] if is_logit else None,
        )
        if states:
            own, matrix = sampling.covariance(coded.mapping(problem, order, states), wanted)
            finite = np.concatenate([state[problem].ravel() == FINITE for state in states.values()])
            variances[problem] = np.where(finite, own, np.nan)
            matrices[problem] = blanked(matrix, np.isnan(variances[problem]), wanted)
        for draw, error in enumerate(sampling.draws(errors.draws, errors.random)):
            change = add_spread(error[None], [margins[k] for k in order])[0]
            drawn[draw, problem] *= np.exp(np.where(table[problem] > 0, change, 0.0))

    fit.result["dispersion"] = frame.label(dispersions, ())
    places = np.broadcast_to(np.arange(ends[-1], dtype=float), variances.shape)
    for term, start, end in zip(states, ends, ends[1:], strict=False):
        fit.errors[term] = coded.label(term, np.sqrt(variances[:, start:end]))
        fit.places[term] = coded.label(term, places[:, start:end])
    if wanted.any():
        slices = fit.result["dispersion"]
        shape, dims = slices.shape + matrices.shape[1:], (*slices.dims, TERM, OTHER_TERM)
        fit.covariance = xr.DataArray(matrices.reshape(shape), slices.coords, dims)
    elif states:
        warn("`covariance` would be too large, and is left out. For it, fit fewer slices at once.")
    if errors.draws:
        like = frame.label(table).expand_dims({DRAW: np.arange(errors.draws)})
        fit.drawn = like.copy(data=drawn.reshape(like.shape))


def _frame(flows: xr.DataArray, offset: xr.DataArray, terms: list[Term], core: Term) -> Frame:
    groups = {d: grouping(d, flows) for term in terms for d in term if d not in core}
    batch = [d for d in dict.fromkeys([*flows.dims, *offset.dims]) if d not in core]
    return Frame([flows, offset], batch, core, groups)


def fit_terms(
    flows: xr.DataArray,
    offset: xr.DataArray,
    terms: list[Term],
    core: Term,
    positions: Sequence[int | None] | None,
    errors: Errors,
    *,
    standard_errors: bool,
    outcome: Hashable | None = None,
) -> Fit:
    """Fit aligned arrays; given reference `positions`, find the parameters too.

    In a logit of `outcome` the first term fixes the persons at risk, and is not reported.
    """
    frame = _frame(flows, offset, terms, core)
    observed, prior = frame.values(flows), frame.values(offset)
    clusters = errors.groupings(frame.label(observed), [dim for dim in core if dim != outcome])
    margins = [frame.margin(term) for term in terms]
    used = (prior > 0) & ~np.isnan(observed)
    unknown = np.isnan(prior).reshape(frame.count, -1).any(axis=1)
    used[unknown] = False
    targets = np.hstack(sum_margins(np.where(used, observed, 0.0), margins))

    def scaled(live: Array) -> tuple[Array, Array, Array, Array]:
        table = np.where(live, prior, 0.0)
        return table, *scale_to_margins(table, margins, targets, tolerance=TOLERANCE, most=500)

    table, logs, error, iterations = scaled(used)
    if (lost := _tending_to_zero(observed, table, margins, targets, error)).any():
        table, logs, error, iterations = scaled(used & ~lost)
    coded = Coded(frame, terms, margins, positions or [], table > 0, used)
    if (missing := (prior > 0) & ~used).any():
        table[missing] = _predict_missing(prior, used & ~lost, margins, targets, logs)[missing]
    table[unknown] = error[unknown] = np.nan

    fitted, counted = frame.label(table), frame.label(np.where(used, observed, np.nan))
    if fitted.isnull().any():
        warn(
            f"The known cells do not determine {cells(fitted.isnull())}, which stay NaN. "
            + either("Fill in `offset` there, or use", "Use")
            + " a model with fewer terms.",
            MissingDataWarning,
        )
    figures = _figures(frame, terms, used, counted, fitted)
    fit = Fit(xr.Dataset({"fitted": label(fitted, "fitted", flows), **figures}), frame.label(lost))
    met = warn_unless_converged(frame.label(error, ()), 10 * TOLERANCE)
    fit.result["converged"] = met & ~fit.lost.any(core)
    fit.result["iterations"] = frame.label(iterations.astype(int), ())

    states = {} if positions is None else _add_parameters(fit, coded, logs, outcome)
    if standard_errors or errors.draws:
        labels = [frame.values(codes) for codes in clusters]
        if states and not standard_errors and sum(m.size for m in margins) > LARGEST_DENSE:
            warn("`covariance` would be too large, and is left out. The draws hold.")
            states = {}
        with threads_for(table[0].size):
            _add_errors(fit, coded, states, observed, table, errors, labels, outcome is not None)
    return fit


def reported_parameters(
    fit: Fit, errors: Errors, named: Callable[[ByTerm], dict[str, xr.DataArray]]
) -> dict[str, xr.DataArray]:
    """The parameters and their errors as `named` lays them out, with a word on those lacking."""
    states, found = named(fit.states), named(fit.errors)
    warn_of_parameters(states, with_errors="dispersion" in fit.result)
    lacking = [(found[name].isnull() & (states[name] == FINITE)).any().item() for name in found]
    if "dispersion" in fit.result:
        errors.report(xr.DataArray(np.array(lacking, dtype=bool), {TERM: list(found)}))
    result = named(fit.values) | {f"{name}_se": error for name, error in found.items()}
    if fit.covariance is not None:
        result["covariance"] = named_covariance(fit.covariance, named(fit.places))
    return result
