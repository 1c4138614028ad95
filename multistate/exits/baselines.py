"""The baselines that are curves in age: their parameters, names and starting values."""

from collections.abc import Collection
from dataclasses import dataclass, field

import autograd.numpy as anp
import numpy as np
import xarray as xr

from multistate.errors import MultistateWarning
from multistate.exits.episodes import Episodes
from multistate.kernels.curves.rogers_castro import CHILDHOOD, CONSTANT, LABOUR
from multistate.kernels.likelihoods import age_curves
from multistate.kernels.likelihoods.risk_sets import exposure, group_of
from multistate.kernels.matrices.stacks import Array
from multistate.labels.names import AGE
from multistate.regression.design_matrix import INTERCEPT
from multistate.relay import muted
from multistate.schedules.fit import SHAPE_BOUNDS, fit_schedule

SCHEDULE = (CHILDHOOD, LABOUR, CONSTANT)


@dataclass(frozen=True)
class Parameter:
    """One of a curve's shape. Inside the curve it is `factor` x its coefficient.

    If `relative`, the level's coefficient is taken off. It adds `in_level` x itself to the level.
    """

    name: str  # In the argument `shape`.
    term: str
    start: float
    factor: float = 1.0
    relative: bool = False
    in_level: float = 0.0


@dataclass(frozen=True)
class Baseline:
    """A curve, its free parameters, the term of its level, and the parameters that are `held`."""

    curve: age_curves.Curve
    parameters: list[Parameter] = field(default_factory=list)
    level: str = INTERCEPT
    held: list[str] = field(default_factory=list)


def _moments(values: Array, weight: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=weight))
    return mean, float(np.sqrt(np.average((values - mean) ** 2, weights=weight)))


def _gompertz(own: Episodes) -> Baseline:
    middle, spread = _moments(np.append(own.start, own.stop), np.tile(own.weight, 2))
    slope = Parameter("slope", AGE, 0.0, factor=spread, in_level=middle)
    return Baseline(age_curves.Gompertz(middle, spread), [slope])


def _coale_mcneil(own: Episodes, moved: Array) -> Baseline:
    mean, spread = _moments(own.stop[moved], own.weight[moved])
    spread = spread or float(own.stop.max() - own.start.min()) / 4
    parameters = [
        Parameter("alpha", "alpha", 0.5, factor=spread),
        Parameter("mu", "mu", mean / spread - 0.5, factor=1 / spread),
        Parameter("lambda", "log(lambda)", float(np.log(1.5 / spread))),
    ]
    return Baseline(age_curves.CoaleMcNeil(spread), parameters)


def _rogers_castro(own: Episodes, moved: Array, unit: float, needed: Collection[str]) -> Baseline:
    """Seven parameters, on the log scale; those that the ages cannot identify are held.

    Levels are relative to one of them, so that the whole curve is always free to rise and fall.
    """
    ages, weight = np.arange(0.0, max(own.stop.max(), 3) + 1), own.weight / unit
    exits = np.bincount(group_of(own.stop, ages), weight * moved, len(ages))
    years = exposure(0 * own.origin, own.start, own.stop, weight, ages, 1)[0]
    counts, base = (xr.DataArray(values, {AGE: ages}) for values in (exits, years))
    with muted(MultistateWarning):  # This is only a start; the final fit is checked.
        first = fit_schedule(counts.where(base > 0), base, parameters=7)
    values = {name: float(first[name]) for t in SCHEDULE for name in (t.level, *t.shape)}
    free = [
        name
        for name, value in values.items()
        if name in needed
        or first[f"{name}_se"] < min(value, np.ptp(SHAPE_BOUNDS.get(name, (0, 9))))
    ]
    if "a1" not in free and "alpha1" not in needed:  # No slope can be seen without its level.
        free = [name for name in free if name != "alpha1"]
    levels = [term.level for term in SCHEDULE]
    anchor = max(levels, key=lambda name: (name in free, values[name]))
    values |= {name: values[name] / values[anchor] for name in levels}
    free = [name for name in free if name != anchor]

    def table(shape: age_curves.Shape) -> Array:
        now = values | {name: anp.exp(shape[k])[:, None] for k, name in enumerate(free)}
        terms = (
            now[t.level] * t.values(ages + 0.5, *(now[n] for n in t.shape), xp=anp)
            for t in SCHEDULE
        )
        return sum(terms, start=np.zeros((1, len(ages))))

    parameters = [
        Parameter(name, f"log({name})", np.log(values[name] or 1e-3), relative=name in levels)
        for name in free
    ]
    held = [name for name in values if name not in (*free, anchor)]
    return Baseline(age_curves.Steps(ages, table), parameters, f"log({anchor})", held)


def baseline_for(
    kind: str, own: Episodes, moved: Array, unit: float, needed: Collection[str]
) -> Baseline:
    """The baseline of this `kind` for one kind of exit. The parameters `needed` are never held."""
    if kind == "gompertz":
        return _gompertz(own)
    if kind == "coale-mcneil":
        return _coale_mcneil(own, moved)
    if kind == "rogers-castro":
        return _rogers_castro(own, moved, unit, needed)
    return Baseline(age_curves.Constant())
