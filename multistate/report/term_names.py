"""A regression's terms as a paper writes them, and the categories that they are set against."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from multistate.labels.names import AGE
from multistate.regression.design_matrix import Design
from multistate.regression.estimates import TERM
from multistate.report.printer import Table

UNNAMED = "Each category is set against its covariate's reference, the category without a row."
# A category may itself hold colons and brackets.
CATEGORY = re.compile(r"\[(.*?)\](?=:|$)")


def factors_of(term: str) -> Iterator[tuple[str, str | None]]:
    """The factors of a term, each with what its square brackets hold."""
    start = depth = 0
    for k, sign in enumerate(term):
        if k < start:
            continue
        depth += (sign == "(") - (sign == ")")
        if not depth and (found := CATEGORY.match(term, k)):
            yield term[start:k], found[1]
            start = found.end() + 1
        elif not depth and sign == ":":
            yield term[start:k], None
            start = k + 1
    if start < len(term):
        yield term[start:], None


def _covariate(code: str) -> str:
    """As "sex" for "C(sex)", with or without a choice of contrasts."""
    return found[1] if (found := re.fullmatch(r"C\(`?([\w ]+)`?(,.*)?\)", code)) else code


def _factor_in_words(code: str, inside: str | None) -> str:
    if inside is None:
        return code
    if inside.startswith("T."):
        return f"{_covariate(code)}: {inside[2:]}"
    # A baseline's age group, a spline's column and other contrasts are no categories.
    plain = code != AGE and re.fullmatch(r"[\w ]+|C\(\w+\)", code)
    return f"{_covariate(code)}: {inside}" if plain else f"{code}[{inside}]"


def term_in_words(term: str) -> str:
    """As "sex: M" for "sex[T.M]", and "age × sex: M" for an interaction."""
    return " × ".join(_factor_in_words(*factor) for factor in factors_of(term))


def with_terms_in_words(table: Table, own: Mapping[str, str] | None = None) -> Table:
    """The table with its printed terms in words, or in their `own`. Its numbers keep the terms."""
    index = table.numbers.index
    names = {x: (own or {}).get(x) or term_in_words(str(x)) for x in index.unique(TERM)}
    if len(set(names.values())) < len(names):
        return table
    return replace(table, cells=table.cells.set_axis(index).rename(index=names, level=TERM))


def references_of(designs: Iterable[Design]) -> dict[str, str]:
    """By factor, as the terms spell it, the category that the others are set against."""
    references = {}
    for design in designs:
        factors = {factor for term in design.terms for factor in factors_of(term)}
        for code, (_, state) in design.spec.encoder_state.items():
            categories = state.get("categories", ())
            rest = [str(x) for x in categories if (code, f"T.{x}") not in factors]
            if len(rest) == 1 < len(categories):
                references[code] = rest[0]
    return references


def references_in_words(references: Mapping[str, str]) -> str:
    """As "Reference categories: F for sex; North for area."."""
    named = dict.fromkeys(f"{label} for {_covariate(code)}" for code, label in references.items())
    head = "Reference categories" if len(named) > 1 else "Reference category"
    return f"{head}: {'; '.join(named)}." * bool(named)


def with_references(
    table: Table, references: Mapping[str, str], own: Collection[str] = ()
) -> Table:
    """The table with a note that names the `references`. The terms in `own` name their own."""
    terms = [term for term in table.numbers.index.unique(TERM) if term not in own]
    coded = {code for x in terms for code, inside in factors_of(x) if f"{inside}".startswith("T.")}
    notes = [x for x in table.notes if x != UNNAMED or not coded <= set(references)]
    return replace(table, notes=(*filter(None, [references_in_words(references)]), *notes))
