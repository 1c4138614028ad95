"""The model of one kind of exit, for each kind of baseline: its likelihood and its predictions."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from multistate.exits.episodes import Episodes
from multistate.kernels.curves.rogers_castro import closed_widths
from multistate.kernels.likelihoods.log_rate import LogRate
from multistate.kernels.likelihoods.partial_likelihood import PartialLikelihood
from multistate.kernels.matrices.stacks import Array
from multistate.regression.bases import orthogonalised, unchanged
from multistate.regression.joint_fits import Block, JointFit, Predictor, Sampling, Spread, Sum

Drawn = Mapping[Spread, Array]


@dataclass(frozen=True)
class Covariates:
    """Values by row and term, without an intercept: of the level, and of shape parameters."""

    level: Array
    shape: Mapping[str, Array]
    stratum: Array

    def take(self, rows: Array) -> "Covariates":
        """Some of the rows."""
        shape = {name: values[rows] for name, values in self.shape.items()}
        return Covariates(self.level[rows], shape, self.stratum[rows])


@dataclass(frozen=True)
class Exit:
    """Those at risk of one kind of exit. `cell` is its origin and destination.

    `effects` names the coefficient of each covariate of the level, and `shape_terms` are the terms
    of each shape parameter's. `stratum` is None if the episodes are not those of one stratum.
    """

    cell: tuple[int, int]
    stratum: int | None
    episodes: Episodes
    moved: Array
    covariates: Covariates
    effects: list[Hashable]
    shape_terms: Mapping[str, list[str]]

    def own(self, term: str) -> Hashable:
        """The name of a coefficient of this exit's baseline."""
        return self.cell, self.stratum, term


@dataclass
class Model:
    """An exit's block, and the coefficients of its baseline and its shape by term.

    `predictor(fit, profiles)` gives any further parameters that the rates depend on, and a function
    from drawn parameters to rates by profile, age and draw.
    """

    exit: Exit
    block: Block
    predictor: Callable[[JointFit, Covariates], tuple[list[Spread], Callable[[Drawn], Array]]]
    baseline: dict[str, Hashable] = field(default_factory=dict)
    shape: dict[str, Hashable] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    early: list[Array] = field(default_factory=list)  # Rows whose move counts in the group before.
    lone: list[float] = field(default_factory=list)  # Cox's age groups that rest on too few units.


def _each(names: list[Hashable]) -> list[Sum]:
    return [{name: 1.0} for name in names]


def _with_ones(*values: Array) -> Array:
    return np.hstack([np.ones((len(values[0]), 1)), *values])


def _by_group(live: Array, logs: Array, ages: Array) -> Array:
    """From log rates by profile, live group and draw to rates in all the groups."""
    rates = np.zeros((len(logs), len(ages), logs.shape[2]))
    rates[:, live] = np.exp(logs)
    return rates


def cox_model(exit: Exit, ages: Array, copies: Array | None, sampling: Sampling) -> Model:
    """Cox's model. Its predictions use a baseline that is constant within `ages`."""
    own, values, stratum = exit.episodes, exit.covariates.level, exit.covariates.stratum
    stratified = bool(stratum.any())
    offset = np.zeros((stratum.max() + 1, values.shape[1]))
    if stratified:  # Only differences within a stratum count: take off a row of each.
        offset[stratum] = values
        values = values - offset[stratum]
    basis = orthogonalised(values, own.weight, absorbed=True)
    columns, effects = basis.columns, Predictor(basis, _each(exit.effects))
    likelihood = PartialLikelihood(
        own.start,
        own.stop,
        exit.moved,
        own.weight,
        columns,
        stratum if stratified else None,
        copies,
    )
    block = Block(likelihood, [effects], own.rows, [np.zeros(columns.shape[1])])
    early: list[Array] = []
    lone: list[float] = []

    def in_stratum(fit: JointFit, code: int, rows: Array) -> tuple[Spread, Callable[..., Array]]:
        there = (stratum == code) & (own.stop >= ages[0])
        part, best = own.take(there).from_age(ages[0]), fit.own(block)
        steps = LogRate(part.start, part.stop, exit.moved[there], part.weight, columns[there], ages)
        early.append(part.rows[steps.early])
        levels, means = steps.levels(best)
        spread = Spread(levels, np.diag(1 / steps.moves))
        if sampling.clusters is not None and len(levels):

            def scores(logs: Array) -> Array:
                return steps.scores(np.append(logs, best))[:, : len(levels)]

            spread.make_robust(sampling, [(part.rows, scores, each := np.eye(len(levels)))])
            lone.extend(ages[steps.live][spread.rests_on_few(each)].tolist())

        def rates(drawn: Drawn) -> Array:
            # Larger effects among those at risk leave a smaller baseline for the same moves.
            change = drawn[fit.spread] @ fit.local[block].T - best
            logs = (drawn[spread] - change @ means.T).T
            risk = fit.predicted(effects, rows - offset[code], drawn[fit.spread])
            return _by_group(steps.live, risk[:, None] + logs, ages)

        return spread, rates

    def predictor(fit: JointFit, wanted: Covariates) -> Any:
        codes = np.intersect1d(wanted.stratum, stratum)
        parts = {
            code: in_stratum(fit, code, wanted.level[wanted.stratum == code]) for code in codes
        }

        def rates(drawn: Drawn) -> Array:
            found = np.full((len(wanted.level), len(ages), len(drawn[fit.spread])), np.nan)
            for code, (_, part) in parts.items():
                found[wanted.stratum == code] = part(drawn)
            return found

        return [spread for spread, _ in parts.values()], rates

    return Model(exit, block, predictor, early=early, lone=lone)


def piecewise_model(exit: Exit, ages: Array) -> Model:
    """The log-rate model. A group with no move has a rate of 0, and no coefficient."""
    from multistate.exits.hazards import fit_proportional

    own = exit.episodes
    basis = orthogonalised(exit.covariates.level, own.weight, absorbed=True)
    steps = LogRate(own.start, own.stop, exit.moved, own.weight, basis.columns, ages)
    terms = {f"age[{age:g}]": exit.own(f"age[{age:g}]") for age in ages[steps.live]}
    # The parameters are the log rates at the covariates' means, and the coefficients those at 0.
    at_means = dict(zip(exit.effects, basis.centre, strict=True))
    levels = Predictor(unchanged(len(terms)), [{name: 1.0} | at_means for name in terms.values()])
    effects, none = Predictor(basis, _each(exit.effects)), np.zeros(basis.columns.shape[1])
    start = steps.levels(none)[0]
    found = fit_proportional(own, exit.moved, basis.columns, _steps_for(steps, ages), start)
    block = Block(steps, [levels, effects], own.rows, [np.append(*found), np.append(start, none)])

    def predictor(fit: JointFit, wanted: Covariates) -> Any:
        def rates(drawn: Drawn) -> Array:
            logs = fit.predicted(levels, np.eye(len(terms)), drawn[fit.spread])
            risk = fit.predicted(effects, wanted.level, drawn[fit.spread])
            return _by_group(steps.live, risk[:, None] + logs, ages)

        return [], rates

    return Model(exit, block, predictor, terms, early=[own.rows[steps.early]])


def _steps_for(steps: LogRate, ages: Array) -> tuple[Any, Any]:
    """The log rate and the cumulative rate of the log-rate model, for lifelines."""
    import autograd.numpy as anp

    from multistate.kernels.likelihoods.age_curves import Steps

    place = np.eye(len(ages))[steps.live]
    curve = Steps(ages, lambda logs: anp.dot(anp.exp(logs), place)[None])

    def log_rate(logs: Any, times: Array) -> Any:
        # A move's group is the last live one that has begun, also if it is early.
        return logs[(np.searchsorted(ages[steps.live], times, side="right") - 1).clip(min=0)]

    def cumulative(logs: Any, times: Array) -> Any:
        return curve.integral(logs, np.zeros(len(times), int), np.full(len(times), ages[0]), times)

    return log_rate, cumulative


def _proportional_starts(exit: Exit, curve: Any, shape: list[float]) -> list[list[Any]]:
    """Guesses at the level by episode and at the shape: lifelines' fit, and its own start."""
    from multistate.exits.hazards import fit_proportional

    own, first = exit.episodes, exit.episodes.start.min()

    def arguments(values: Any, times: Array) -> tuple[list[Any], Array]:
        return [values[k + 1 : k + 2] for k in range(len(shape))], np.zeros(len(times), int)

    def log_rate(values: Any, times: Array) -> Any:
        return values[0] + curve.log_rate(*arguments(values, times), times)

    def cumulative(values: Any, times: Array) -> Any:
        lower = np.full(len(times), first)
        return np.e ** values[0] * curve.integral(*arguments(values, times), lower, times)

    start = np.append(0.0, shape)
    years = own.weight @ curve.integral(*arguments(start, own.stop), own.start, own.stop)
    start[0] = np.log(own.weight @ exit.moved / years)
    columns = orthogonalised(exit.covariates.level, own.weight, absorbed=True).columns
    found, effects = fit_proportional(own, exit.moved, columns, (log_rate, cumulative), start)
    return [[found[0] + columns @ effects, *found[1:]], list(start)]


def curve_model(exit: Exit, kind: str, groups: tuple[Array, Array], unit: float) -> Model:
    """A curve in age, whose level and shape may depend on covariates."""
    from multistate.exits.baselines import baseline_for
    from multistate.kernels.likelihoods.age_curves import CurveLikelihood

    own, given = exit.episodes, exit.covariates
    baseline = baseline_for(kind, own, exit.moved, unit, given.shape)
    curve, level = baseline.curve, exit.own(baseline.level)
    sums: list[list[Sum]] = [[{level: 1.0}, *_each(exit.effects)]]
    terms, shape_terms = {baseline.level: level}, dict[str, Hashable]()
    for p in baseline.parameters:
        terms[p.term] = name = exit.own(p.term)
        further: dict[str, Hashable] = {
            f"{p.term}:{t}": (exit.cell, p.name, t) for t in exit.shape_terms.get(p.name, [])
        }
        shape_terms |= further
        first = {name: p.factor} | ({level: -1.0} if p.relative else {})
        sums.append([first, *({name: p.factor} for name in further.values())])
        if p.in_level:
            sums[0][0] = {**sums[0][0], name: p.in_level}
            sums[0] += [{name: p.in_level} for name in further.values()]

    def designs(rows: Covariates) -> list[Array]:
        shape = [rows.shape.get(p.name, rows.level[:, :0]) for p in baseline.parameters]
        in_level = (s for s, p in zip(shape, baseline.parameters, strict=True) if p.in_level)
        return [_with_ones(rows.level, *in_level), *map(_with_ones, shape)]

    bases = [orthogonalised(values, own.weight) for values in designs(given)]
    predictors = [Predictor(*pair) for pair in zip(bases, sums, strict=True)]
    examples, pattern = np.zeros(1, int), np.zeros(len(own.rows), int)
    if given.shape:
        _, examples, pattern = np.unique(
            _with_ones(*given.shape.values()), axis=0, return_index=True, return_inverse=True
        )
    columns, share = [basis.columns for basis in bases], own.weight / own.weight.sum()
    starts = [
        np.concatenate([(share * value) @ z for value, z in zip(guess, columns, strict=True)])
        for guess in _proportional_starts(exit, curve, [p.start for p in baseline.parameters])
    ]
    likelihood = CurveLikelihood(
        curve, own.start, own.stop, exit.moved, own.weight, columns, pattern, examples
    )

    def predictor(fit: JointFit, wanted: Covariates) -> Any:
        def exact(parameters: Array) -> Array:
            pairs = zip(predictors, designs(wanted), strict=True)
            level, *shape = (fit.predicted(*pair, parameters) for pair in pairs)
            return _mean_rates(curve, level, shape, groups)

        def rates(drawn: Drawn) -> Array:
            if kind in ("exponential", "gompertz"):  # Their log rates are linear as they are.
                return exact(drawn[fit.spread])
            return _linearised(exact, fit.spread, drawn[fit.spread])

        return [], rates

    block = Block(likelihood, predictors, own.rows, starts)
    return Model(exit, block, predictor, terms, shape_terms, baseline.held)


def _linearised(rates: Callable[[Array], Array], spread: Spread, drawn: Array) -> Array:
    """Rates by profile, age and draw, with their logarithms linear in the parameters `drawn`.

    A peaked curve fits about as well all along a bent ridge of parameters. Normal draws leave
    that ridge, and their own curves fit nothing.
    """
    best = spread.parameters[None]
    point, step = rates(best), 1e-5 * np.eye(best.size)
    if np.array_equal(drawn, best):
        return point
    with np.errstate(all="ignore"):
        slopes = np.log(rates(best + step) / rates(best - step)) / 2e-5
    slopes[~np.isfinite(slopes)] = 0.0
    # Where a curve dies away, its logarithm can fall far but not rise far. So a variance above 1
    # grows only as that of a lognormal with the rate's own linearised variance does.
    variance = ((slopes @ spread.covariance) * slopes).sum(axis=-1, keepdims=True).clip(min=1)
    slopes *= np.sqrt((1 + np.log(variance)) / variance)
    return np.asarray(point * np.exp(slopes @ (drawn - best).T))


def _mean_rates(curve: Any, level: Array, shape: list[Array], groups: tuple[Array, Array]) -> Array:
    """From parameters by profile and draw to each group's mean rate, by profile, age and draw."""
    ages, spans, count = groups[0], closed_widths(groups[1]), level.size
    pattern = np.repeat(np.arange(count) * bool(shape), len(ages))
    lower, upper = np.tile(ages, count), np.tile(ages + spans, count)
    with np.errstate(all="ignore"):
        means = curve.integral([s.ravel() for s in shape], pattern, lower, upper) / (upper - lower)
        rates = np.exp(level)[..., None] * means.reshape(*level.shape, -1).clip(min=0)
    return np.asarray(rates.swapaxes(1, 2))
