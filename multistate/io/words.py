"""The usual names of columns, and labels with a meaning of their own."""

import re
import unicodedata
from functools import lru_cache

from multistate.labels.names import (
    AGE,
    AGE_WIDTH,
    DESTINATION,
    DRAW,
    ORIGIN,
    SCENARIO,
    SEX,
    STATE,
    YEAR,
)

_PLACES = {
    "state",
    "region",
    "area",
    "province",
    "county",
    "country",
    "district",
    "zone",
    "geo",
    "place",
    "location",
}
_FILLERS = {
    "name",
    "code",
    "id",
    "label",
    "labels",
    "rows",
    "fips",
    "iso",
    "of",
    "by",
    "group",
    "grp",
    "class",
    "band",
    "residence",
}
_DIMENSIONS = {
    ORIGIN: "origin|orig|from|mov(ed|ing) from|departure|von"
    "|previous|prev|sending|sender|birthplace",
    DESTINATION: "destination|dest|to|mov(ed|ing) to|arrival|nach|current|receiving|receiver",
    AGE: "age|ages|agegroup|agegrp|age years|age in years|age at (census|move|start|end)",
    AGE_WIDTH: "age width",
    YEAR: "year|years|yr|period|time|time period",
    SEX: "sex|gender",
    DRAW: "draw",
    SCENARIO: "scenario",
}
VALUES = {
    "count",
    "counts",
    "flow",
    "flows",
    "n",
    "value",
    "values",
    "obs value",
    "freq",
    "number",
    "moves",
    "migrants",
    "persons",
    "population",
    "pop",
    "exposure",
    "deaths",
    "births",
    "rate",
    "rates",
    "probability",
    "probabilities",
}
STAYERS = {
    "stayers",
    "stayer",
    "non movers",
    "nonmovers",
    "non migrants",
    "nonmigrants",
    "did not move",
    "same state",
    "same region",
    "same area",
}
SEXES = {"f", "m", "female", "male", "females", "males", "women", "men"}
ROW_NUMBERS = {
    "",
    "x",
    "x1",
    "1",
    "no",
    "nr",
    "id",
    "row",
    "row number",
    "rownum",
    "index",
    "unnamed 0",
}
_TOTAL = re.compile(
    r"(grand )?(sub ?)?total[es]?( .*|[¹²³\d])?|insgesamt|gesamt|zusammen|totaal|ensemble"
    r"|(row|column) totals?|sum"
    r"|all( (ages|regions|states|origins|destinations|persons|years|sexes))?"
)
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|units?|last updated?|downloaded|exported|generated"
    r"|data source|quellen?|fuentes?|fonte|bron|stand(?=:))\b"
    r"|[*†©#]|[(\[]\w[)\]] ",
    re.I,
)
_FORMULA = re.compile(r"'*[=+\-@]")


def clean(text: str) -> str:
    """A cell as it reads: one kind of space, none at the ends, and no spreadsheet escapes."""
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return (
        text[1:] if text.startswith("'") and (_FORMULA.match(text) or text[1:].isdigit()) else text
    )


def escape(text: str) -> str:
    """A label that a spreadsheet will not run as a formula. `clean` undoes it."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """A label as it was before `escape`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Lower-case words, without punctuation."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def spelling_key(text: str) -> str:
    """What is left of a label without case, accents, punctuation and leading zeros."""
    if re.fullmatch(r"\d+(\.0)?", text):
        return text.removesuffix(".0").lstrip("0")
    if re.search(r"\d", text):  # "1.1" is not "11".
        return text.casefold()
    return (
        "".join(
            c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum() or c in "+<>"
        )
        or text
    )


def dimension_named(header: str) -> str | None:
    """The dimension that a column's name stands for."""
    parts = re.split(
        r"\s*(?:\\|/|\||(?<=\(rows\)) by | x | × )\s*", header.replace("(columns)", "")
    )
    if len(parts) == 2 and all(corner := [dimension_named(part) for part in parts]):
        return corner[0]  # A corner cell such as "from/to".
    text = words(header)
    if moved := re.search(r"\bmov(?:e|ed|ing) (out|in)$", text):
        return ORIGIN if moved[1] == "out" else DESTINATION
    rest = " ".join(word for word in text.split() if word not in _PLACES | _FILLERS)
    for dim, pattern in _DIMENSIONS.items():
        if re.fullmatch(pattern, rest):
            return dim
    return STATE if not rest and _PLACES & set(text.split()) else None


def is_total(label: str, dim: str | None = None) -> bool:
    """Whether a label stands for the sum of the others."""
    text = words(label) if len(label) < 40 and dim not in (SCENARIO, DRAW) else ""
    return bool(_TOTAL.fullmatch(text)) or (
        dim == SEX and text in ("t", "both", "both sexes", "persons")
    )


def is_note(text: str) -> bool:
    """Whether a line begins as a note does."""
    return bool(_NOTE.match(text))
