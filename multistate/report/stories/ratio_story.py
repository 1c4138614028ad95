"""What a report says of the hazard ratios or odds ratios of a regression."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from multistate.labels.names import DESTINATION, ORIGIN
from multistate.regression.estimates import TERM
from multistate.report.digits import p_value
from multistate.report.pages import charts
from multistate.report.pages.page import Page
from multistate.report.pages.parts import as_label
from multistate.report.printer import Table
from multistate.report.stories.move_names import FROM, MOVE, interval
from multistate.report.stories.phrases import counted, number
from multistate.report.tabulation import per_cent
from multistate.report.term_names import references_in_words, term_in_words

MOST_SERIES = 4
# A covariate as it is, or one of its categories against the first.
PLAIN = re.compile(r"(?:C\((\w+)\)|(\w+))(?:\[T\.([^\]]*)\])?")
# An intercept, or the level of an age group or a stratum.
LEVEL = re.compile(r"Intercept(:.*)?|(?!.*\[T\.)[^:]*\[[^\]]*\](:[^:]*\[[^\]]*\])*")
Labels = dict[str, str]
Wording = Callable[[Labels], str]


def with_from(table: Table) -> Table:
    """The table with its origins headed so that a page does not call them regions."""
    if ORIGIN not in table.stub:
        return table
    numbers, cells = (
        x.rename_axis(index=[FROM if n == ORIGIN else str(n) for n in x.index.names])
        for x in (table.numbers, table.cells)
    )
    return replace(table, numbers=numbers, cells=cells)


def labels_of(rows: pd.DataFrame) -> list[Labels]:
    """Each row as text, by column."""
    return [
        dict(zip(map(str, rows), map(as_label, row), strict=True)) for row in rows.to_numpy(object)
    ]


@dataclass(frozen=True)
class Ratios:
    """The effects in a summary's table of coefficients, without baselines and references.

    `rows` has the table's labels, and `ratio`, `lower`, `upper`, `p` and `score`. `lacking` has
    those with no test. `references` are by factor. `bands` has the words for those terms that are
    spans of time, not categories.
    """

    name: str
    level: float
    rows: pd.DataFrame
    unbounded: int
    lacking: pd.DataFrame
    references: Mapping[str, str]
    bands: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table, level: float, references: Mapping[str, str]) -> "Ratios":
        found = table.numbers
        name = next(str(x) for x in found if str(x).endswith(" ratio"))
        names = {name: "ratio", f"{name} lower": "lower", f"{name} upper": "upper", "p": "p"}
        rows = found[list(names)].rename(columns=names)
        rows = rows.assign(score=abs(found["coefficient"]) / found["standard error"]).reset_index()
        rows = rows.loc[[not LEVEL.fullmatch(term) for term in rows[TERM]]]
        known = (rows[["ratio", "upper", "p"]] < np.inf).all(axis=1)
        unbounded = int(np.isinf(rows["upper"]).sum())
        return cls(name, level, rows.loc[known], unbounded, rows.loc[~known], references)

    @property
    def models(self) -> list[str]:
        """The columns that say which move or outcome a row is of."""
        return list(self.rows.columns[: self.rows.columns.get_loc(TERM)])

    def _stands_alone(self, term: str) -> bool:
        """Whether the ratio is the covariate's whole effect, with no square or interaction."""
        if (match := PLAIN.fullmatch(term)) is None or term in self.bands:
            return False
        terms = {*self.rows[TERM], *self.lacking[TERM]}
        others = [re.sub(r"\[[^\]]*\]", "", x) for x in terms if not PLAIN.fullmatch(x)]
        return not any(re.search(rf"\b{match[1] or match[2]}\b", other) for other in others)

    def clearest(self) -> "pd.Series[Any] | None":
        """The effect that is most surely not 1; that of age only if there is no other."""
        alone = {term for term in self.rows[TERM].unique() if self._stands_alone(term)}
        alone = {x for x in alone if not re.fullmatch(r"age(\[.*)?", x)} or alone
        rows = self.rows[self.rows[TERM].isin(alone)]
        return rows.iloc[int(rows["score"].argmax())] if len(rows) else None

    def contrast(self, row: "pd.Series[Any]") -> str:
        """As "for sex M against F", or "for each unit more of income"."""
        match = PLAIN.fullmatch(str(row[TERM]))
        assert match is not None
        name, category = match[1] or match[2], match[3]
        if category is None:
            return "for each year of age" if name == "age" else f"for each unit more of {name}"
        code = match[0].split("[")[0]
        own = {x for x in self.lacking[TERM] if x.startswith(f"{code}[")}
        # A model that lacks a category may have another one for its reference.
        lacking = self.lacking[self.lacking[TERM].isin(own) & ~np.isinf(self.lacking["upper"])]
        moved = (lacking[self.models] == row[self.models]).all(axis=1).any()
        reference = None if moved else self.references.get(code)
        return f"for {name} {category} against {reference or 'its reference category'}"


def _effects(ratios: Ratios) -> pd.DataFrame:
    """For each row, what it has in common with the others of an effect that moves share."""
    return ratios.rows[[TERM, "ratio", "upper"]].round(9)


def say_count(ratios: Ratios) -> tuple[str, dict[str, str]]:
    """How many effects are clear. One that several moves share counts once."""
    distinct, cover = ratios.rows[~_effects(ratios).duplicated()], per_cent(ratios.level)
    clear = int((distinct["p"] < 1 - ratios.level).sum())
    if len(distinct) == 1:
        return f"The {cover} interval of the {ratios.name} {'ex' if clear else 'in'}cludes 1.", {}
    expected = len(distinct) * (1 - ratios.level)
    by_chance = f"; chance alone would give about {expected:.0f}" * (expected > 0.99)
    return (
        f"Of {counted(len(distinct), ratios.name)}, {clear or 'none'} "
        f"{'have' if clear > 1 else 'has'} a {cover} interval that excludes 1, the ratio of no "
        f"effect{by_chance}.",
        {f"{ratios.name.capitalize()}s whose interval excludes 1": f"{clear} of {len(distinct)}"},
    )


def say_clearest(ratios: Ratios, outcome: Wording, label: Wording) -> tuple[str, dict[str, str]]:
    """A sentence and a key figure.

    Of a row's labels, `outcome` makes "the rate from A to B is", and `label` "A to B".
    """
    if (row := ratios.clearest()) is None:
        return "", {}
    ratio, lower, upper, p = (float(row[x]) for x in ("ratio", "lower", "upper", "p"))
    labels, contrast = {x: as_label(row[x]) for x in ratios.models}, ratios.contrast(row)
    effects = _effects(ratios)
    sharing = int((effects == effects.loc[[row.name]].iloc[0]).all(axis=1).sum())
    if sharing < len(effects) and p >= 1 - ratios.level:  # The luckiest of several is no finding.
        return "", {}
    decimals = 2 if min(lower, abs(ratio - 1)) >= 0.1 else None
    limits = interval(lower, upper, ratios.level, decimals).removesuffix(")")
    chance = "< 0.001" if p < 0.001 else f"= {p_value(p)}"
    sentence = (
        f"{outcome(labels)} {number(ratio, decimals)} times as high {contrast}{limits}; p {chance})"
        + f", an effect that {sharing} moves share" * (sharing > 1)
    )
    if sharing < len(effects):
        sentence = f"most clearly, {sentence}"
    caption = f"{ratios.name.capitalize()} {contrast}" + f": {label(labels)}" * (sharing == 1)
    return f"{sentence[0].upper()}{sentence[1:]}.", {caption: number(ratio, decimals)}


def draw_ratios(page: Page, ratios: Ratios, label: Wording, *, lead: bool = True) -> None:
    """A dot and an interval for each effect. `label` names a move or an outcome in a few words."""
    if not len(rows := ratios.rows):
        return
    terms = list(rows[TERM].unique())
    if len(terms) > MOST_SERIES and (first := ratios.clearest()) is not None:
        terms.sort(key=lambda term: term != first[TERM])
    keys = labels_of(rows[ratios.models])
    words = {term: ratios.bands.get(term) or term_in_words(term) for term in terms}
    index = {"effect": [words[x] for x in rows[TERM]], MOVE: [label(x) for x in keys]}
    if len(set(index[MOVE])) > charts.MOST_ROWS and {ORIGIN, DESTINATION} <= set(ratios.models):
        index |= {MOVE: [x[DESTINATION] for x in keys], FROM: [x[ORIGIN] for x in keys]}
    found = xr.Dataset.from_dataframe(
        rows[["ratio", "lower", "upper"]].set_axis(pd.MultiIndex.from_frame(pd.DataFrame(index)))
    )
    order = {dim: list(dict.fromkeys(labels)) for dim, labels in index.items()}
    found = found.sel(order | {"effect": [words[term] for term in terms]})
    title, how = f"{ratios.name.capitalize()}s, with {per_cent(ratios.level)} intervals", {}
    if found.sizes[MOVE] == 1 and FROM not in found.dims:
        title += f": {order[MOVE][0]}" * bool(order[MOVE][0])
        found, down = found.isel({MOVE: 0}, drop=True), "effect"
    else:
        down, how = MOVE, {"series": "effect"} if len(terms) <= MOST_SERIES else {}
    notes = ["A category is set against its reference, and a number against one unit less."]
    notes += filter(None, [references_in_words(ratios.references)])
    if ratios.name.startswith("odds"):
        notes.append("The odds are against the reference outcome, which the table Fit names.")
    if ratios.unbounded:
        notes.append(f"Not drawn: {counted(ratios.unbounded, 'ratio')} that the data do not bound.")
    chart = charts.dots(
        title,
        found["ratio"],
        down,
        ratios.name.capitalize(),
        series=how.get("series"),
        limits=(found["lower"], found["upper"]),
        ratios=True,
        notes=notes,
    )
    page.add(chart, lead=lead)


def explain_ratios(page: Page, ratios: Ratios) -> None:
    """How to read them."""
    if len(ratios.rows):
        what = "odds" if ratios.name.startswith("odds") else "rate"
        page.explain(
            f"Each {ratios.name} multiplies the {what}, with the other covariates held as they "
            "are: 1 is no effect, and 2 a doubling. It shows an association, not a cause.",
            references_in_words(ratios.references),
            "Intervals and p-values are Wald's, and make no allowance for the number of tests.",
        )
