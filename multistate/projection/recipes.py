"""The options of a projection of flows, checked once, with those that have no effect reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from multistate.errors import MultistateError, warn
from multistate.kernels.margins.effects import subsets
from multistate.labels.checks import as_positive, choice, report_unused
from multistate.labels.names import YEAR
from multistate.projection.trends import TRENDS
from multistate.spatial.components import term_name
from multistate.spatial.frame import USUAL, Term

DEFAULT_COMPONENTS = ("O", "D", "A", "OD", "ODA")
REVERTING = ("O", "D", "ODA")
DAMPING = 0.3
FEWEST_TABLES = 3  # Two changes are the least that can tell noise from signal.
RULES = ("auto", *TRENDS, "cautious")
YEAR_ROUNDING = 1e-3  # Single precision keeps a calendar year to about 1e-4.
Values = Mapping[str, xr.DataArray | float]


@dataclass(frozen=True)
class Recipe:
    """`trends` has the components that move, and `values` those that the user sets.

    `cautious` takes the place of `trends` where the history is too short to adapt to.
    """

    terms: Mapping[str, Term]
    trends: Mapping[str, str]
    cautious: Mapping[str, str]
    values: Values
    match: list[str]
    window: float | None
    damping: float

    @property
    def adapts_whole(self) -> bool:
        """Whether all components but the total come from the adaptive forecast."""
        return all(self.trends.get(name) == "auto" for name in self.terms if name != "T")

    def within_window(self, history: xr.DataArray) -> xr.DataArray:
        """The years of `history` that are used."""
        if self.window is None:
            return history
        first = history[YEAR].values[-1] - self.window - YEAR_ROUNDING
        return history.isel({YEAR: history[YEAR].values >= first})


def _names(given: Sequence[str], terms: Mapping[str, Term], argument: str) -> list[str]:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)
    for name in names:
        choice(name, tuple(terms), argument)
    return names


def _trends(moving: list[str], trend: str | Mapping[str, str]) -> dict[str, str]:
    if isinstance(trend, Mapping):
        for name in trend:
            if name not in moving:
                report_unused(f"trend[{name!r}]", "that component is not extrapolated")
    elif not moving and trend not in ("auto", "cautious", "constant"):
        report_unused("trend", "no component is extrapolated")
    rules = {}
    for name in moving:
        rule = trend.get(name, "auto") if isinstance(trend, Mapping) else trend
        choice(rule, RULES, "trend")
        if rule == "cautious" or (rule == "auto" and name == "T"):
            rules[name] = _cautious(name)
        elif rule != "constant":
            rules[name] = rule
    return rules


def _cautious(name: str) -> str:
    return "reverting" if name in REVERTING else "damped"


def _check_pace(recipe: Recipe, span: float) -> None:
    if recipe.damping > 1:
        raise MultistateError(f"`damping` must be at most 1, not {recipe.damping:g}.")
    if abs(recipe.damping - DAMPING) > 1e-6 and set(recipe.trends.values()) <= {"linear"}:
        report_unused("damping", "no trend is damped or reverting")
    if recipe.window is not None and not recipe.trends:
        report_unused("window", "no component is extrapolated")
    elif recipe.window is not None and recipe.window > span + YEAR_ROUNDING:
        report_unused("window", f"`flows` spans only {span:g} years")


def as_recipe(
    history: xr.DataArray,
    *,
    components: Sequence[str] | None = None,
    trend: str | Mapping[str, str] = "auto",
    match: Sequence[str] = ("T",),
    total: xr.DataArray | float | None = None,
    values: Values | None = None,
    window: float | None = None,
    damping: float = DAMPING,
) -> Recipe:
    """The options of `project_flows`, for a `history` by rising year."""
    dims = [dim for dim in USUAL if dim in history.dims]
    terms = {term_name(term, dims): term for term in subsets(dims)}
    own = dict(values or {})
    _names(list(own), terms, "values")
    if total is not None:
        if "T" in own:
            report_unused("values['T']", "`total` takes its place")
        own["T"] = total
    if components is not None:
        named = _names(components, terms, "components")
        for name in own.keys() & named:
            warn(
                f"{name} is not extrapolated, since its value is given. Drop it from `components`."
            )
    elif isinstance(trend, Mapping):
        named = _names(list(trend), terms, "trend")
    else:
        named = [name for name in DEFAULT_COMPONENTS if name in terms]
    trends = _trends([name for name in named if name not in own], trend)
    cautious = {name: _cautious(name) if rule == "auto" else rule for name, rule in trends.items()}
    if abs(as_positive(damping, "damping", "fraction") - DAMPING) > 1e-6:
        trends = cautious  # The pace is the user's own, and not one to be found.
    elif components is None and trend == "auto":
        trends = {name: "auto" for name in terms if name != "T" and name not in own}
    recipe = Recipe(
        terms,
        trends,
        cautious,
        own,
        _names(match, terms, "match"),
        None if window is None else as_positive(window, "window"),
        as_positive(damping, "damping", "fraction"),
    )
    _check_pace(recipe, float(history[YEAR][-1] - history[YEAR][0]))
    long_enough = recipe.within_window(history).sizes[YEAR] >= FEWEST_TABLES
    if recipe.adapts_whole and long_enough and recipe.match != ["T"]:
        report_unused("match", "the 'auto' trend already gives a table with all its margins")
    return recipe
