"""What a report says of a projection's method, its assumptions and its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from multistate.labels.names import DRAW, SCENARIO, STATE, YEAR
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.palette import in_words
from multistate.report.stories.flow_story import default_view
from multistate.report.stories.phrases import counted, joined, percent, persons

INPUTS = {
    "transitions": "People move between regions as they did in a census's interval",
    "probabilities": "People move between regions by the given chances of living in each later",
    "rates": "People move between regions at yearly rates, by where they come from and go to",
    "moves": "Counts of moves give yearly rates, at which people move between the regions",
    "flows": "The numbers who move between the regions are given",
    "departures": "People leave each region at yearly rates, and are shared among the others",
    "fixed_departures": "Given numbers leave each region, and are shared among the others",
    "immigration": "Immigrants are added in given numbers",
    "emigration": "People emigrate at given rates",
    "emigrants": "Counts of emigrants give the rates at which people emigrate",
    "fixed_emigrants": "Emigrants are taken away in given numbers",
    "net_migration": "Net migration is added in given numbers",
    "no_migration": "No one moves between regions",
    "special": "A special population, such as students or soldiers, is set apart and does not age",
    "totals": "The result is scaled to given totals",
    "single_years": "The age groups are first split smoothly into single years",
}
YOUNGEST = {
    None: "is extrapolated from the next two age groups",
    "extrapolate": "is extrapolated from the next two age groups",
    "copy": "is taken to be that of the next age group",
}
TRENDS = {
    "net_migration": "yearly net migration from outside",
    "mobility": "the factor on moves between regions",
}


class Anchor(NamedTuple):
    """One figure of a path or a constraint, or the name of a file of them."""

    name: str
    labels: tuple[str, ...]
    year: float | None
    value: float | str


@dataclass(frozen=True)
class Assumptions:
    """One scenario as it was run. `inputs` has the options in force, as text, by name."""

    name: str
    inputs: Mapping[str, str]
    paths: Sequence[Anchor] = ()
    constraints: Sequence[Anchor] = ()


def _anchors(anchors: Sequence[Anchor], names: Mapping[str, str]) -> list[str]:
    """As "life expectancy (F) is 86 in 2030 and 88 in 2050"."""
    figures: dict[str, list[str]] = {}
    for name, labels, year, value in anchors:
        what = names.get(name, name.replace("_", " ")) + f" ({', '.join(labels)})" * bool(labels)
        figure = f"as in {value}" if isinstance(value, str) else in_words(value)
        figures.setdefault(what, []).append(figure + ("" if year is None else f" in {year:g}"))
    return [f"{what} is {joined(texts, 12)}" for what, texts in figures.items()]


def _clauses(run: Assumptions) -> list[str]:
    held = [f"by constraint, {text}" for text in _anchors(run.constraints, {})]
    return [*_anchors(run.paths, TRENDS), *held]


def _own_clauses(run: Assumptions, runs: Sequence[Assumptions]) -> list[str]:
    """What sets a scenario apart from at least one other."""
    clauses = [text for text in _clauses(run) if any(text not in _clauses(x) for x in runs)]
    for name, value in run.inputs.items():
        if any(other.inputs.get(name) != value for other in runs):
            words = name.replace("_", " ")
            clauses.append(f"{words}: {value}" if value else words)
    if "no_migration" in run.inputs or not any("no_migration" in x.inputs for x in runs):
        return clauses
    # Beside a closed scenario, migration that all the others share does not set this one apart.
    return _own_clauses(run, [x for x in runs if "no_migration" not in x.inputs])


def tell_assumptions(page: Page, result: xr.Dataset, runs: Sequence[Assumptions]) -> None:
    """What the scenarios assume, and what constraints add."""
    for run in runs if len(runs) > 1 else ():
        own = "; ".join(_own_clauses(run, runs)) or "the base inputs, with no trend of its own"
        page.scenarios[run.name] = f"{own[0].upper()}{own[1:]}."
    added = result["adjustment"].isel({YEAR: slice(-1)})
    added = added.sum([d for d in added.dims if d not in (SCENARIO, DRAW)], skipna=False).compute()
    added, view = default_view(added.median(DRAW) if DRAW in added.dims else added)
    if abs(float(added)) >= 0.5:
        change = f"{'adds' if added > 0 else 'removes'} {persons(abs(added))} people in all{view}"
        page.answer(
            f"Holding the result to given totals {change}, beyond births, deaths and moves."
        )


def _in_use(runs: Sequence[Assumptions]) -> list[str]:
    """A sentence for each input, with the scenarios that have it if not all do."""
    sentences = []
    for name, words in INPUTS.items():
        having = [f"“{run.name}”" for run in runs if name in run.inputs]
        if having:
            sentences.append(words + f" (in {joined(having)})" * (len(having) < len(runs)) + ".")
    return sentences


def explain_projection(page: Page, result: xr.Dataset, runs: Sequence[Assumptions]) -> None:
    """The method, as these scenarios used it."""
    people, years = result["population"], result[YEAR].values
    step, regions = float(years[1] - years[0]), people.sizes.get(STATE, 1)
    census = [run.inputs for run in runs if "transitions" in run.inputs]
    newborn = {YOUNGEST.get(inputs.get("youngest")) for inputs in census}
    page.explain(
        "This is a cohort-component projection"
        + f" of {counted(regions, 'region')} together (Rogers 1975)" * (regions > 1)
        + f", in {counted(len(years) - 1, 'step')} of {step:g} year{'s' * (step != 1)}.",
        "In each step everyone grows older, some die, and children are born, at rates by age.",
        *_in_use(runs),
        *(
            f"Where the census lacks those born in its interval, their migration {words}."
            for words in newborn - {None}
            if len(newborn) == 1
        ),
    )
    shared = [text for text in _clauses(runs[0]) if all(text in _clauses(run) for run in runs)]
    trends = any(run.paths for run in runs)
    page.explain(
        f"{'In every scenario' if len(runs) > 1 else 'By assumption'}, {'; '.join(shared)}."
        * bool(shared),
        "A trend runs in a straight line between its years, and then stays level." * trends,
        f"{'Other inputs' if trends else 'The inputs'} not given by year stay as they are.",
        "A projection shows what follows from its assumptions; it does not say how likely they are."
        * (DRAW not in people.dims),
    )
    if DRAW in people.dims:
        page.explain(
            f"The projection was made {people.sizes[DRAW]:,} times, each with its own draw of the "
            "uncertain inputs. Intervals come from those draws, and show no other uncertainty. "
            "Medians and the limits of intervals do not add up over regions or ages."
        )


def answer_errors(page: Page, errors: xr.Dataset) -> None:
    """How far the projection was from the latest observed population."""
    share, view = default_view(errors["total_percent_error"] / 100, YEAR)
    last = float(share.isel({YEAR: -1}))
    side = "above" if last > 0 else "below"
    page.answer(
        f"In {as_label(errors[YEAR].values[-1])} the projection{view} is {percent(abs(last))} "
        f"{side} the observed population."
    )
