"""Ages and periods as people write them."""

import math
import re
from collections.abc import Iterable

from multistate.labels.periods import parse_period, unaccented

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
OTHER_MONTHS = {
    "mai": 5,
    "mag": 5,
    "mei": 5,
    "okt": 10,
    "ott": 10,
    "out": 10,
    "set": 9,
    "ene": 1,
    "gen": 1,
    "abr": 4,
    "avr": 4,
}
OLDEST = 150

_NUMBER = r"(\d{1,3}(?:[.,]\d{1,17})?)"
# These match text without accents.
_FILLER = re.compile(
    r"-? ?(?:jahrige[rn]?|jarigen?|aringar|arige|vuotiaat|year-olds?)\b"
    r"|(?:\b|(?<=\d))(?:years?|yrs?|ans?|anos?|ann[io]|jahren?|jahr|jaar|ar|vuotta|lata?|let"
    r"|rok[uy]?|ev|eves|лет|года?)\b"
    r"|\b(?:old|of age|aged?|ages|de edad|de idade|di eta)\b|[歳才岁세]"
    r"|^(?:age|[yx])_?(?=\d|[lg][te])"
)
_FROM = re.compile(r"^(?:from|between|de|von|van|da|dai|entre|od|fran|fra) ")
_MORE = "over|more|older|above|up|plus|mas|piu|oltre|mais|mehr|alter|daruber|ouder|meer|aldre|eldre"
_ABOVE = (
    "(?:>|over |above |more than |older than |uber |alter als |plus de |mas de |mayor(?:es)? de "
    "|mais de |oltre |piu di |ouder dan |o)"
)
_OPEN = re.compile(
    rf"(?:>=|≥|ge_?|ab |vanaf |a partir de |{_ABOVE}){_NUMBER}"
    rf"|{_NUMBER} ?_?(?:\+|-|plus|以上|이상|и старше|(?:and|or|&|et|ou|y|o|e|ed|und|u\.|oder|en|of"
    rf"|och|og|eller|i|a) (?:{_MORE}|mer|derover|wiecej|vice))"
)
_BELOW = "<|under|less than|unter|moins de|menos de|meno di|jonger dan"
_UNDER = re.compile(
    rf"(?:lt_?|u|below|younger than|bis unter|menor(?:es)? de|alle|ponizej|{_BELOW}) ?{_NUMBER}"
    rf"|{_NUMBER} ?(?:未満|미만)"
)
_AT_MOST = re.compile(
    rf"(?:<=|≤|le_?|fino a |hasta |jusqu.a |ate ){_NUMBER}"
    rf"|{_NUMBER} ?(?:以下|이하|(?:and|or|et|ou|y|o|e|und|oder|en|of) "
    r"(?:under|less|younger|below|moins|menos|meno|junger|weniger|jonger))"
)
_RANGE = re.compile(
    rf"{_NUMBER} ?(?:-+|_|to|a|ai|al|bis|t/m|tot en met|till?|do|az|\.\.) ?{_NUMBER}"
)
# The Dutch "0 tot 5" leaves out 5.
_UP_TO = re.compile(rf"{_NUMBER} ?(?:(?:-|to|bis|a) ?(?:{_BELOW})|tot) ?{_NUMBER}")
_RIGHT_CLOSED = re.compile(r"([(\[])(-?\d+(?:\.\d+)?|-inf), ?(\d+(?:\.\d+)?|inf)(\]|(?<=inf)\))")
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ t]00:00(?::00)?)?")
_YEAR = re.compile(
    r"(?:(?:year|yr|[xy])[ _]?)?([12]\d{3}(?:\.\d{1,17})?)"
    r"(?: ?(?:-|/|to|_) ?(?:\d{2}|[12]\d{3})| ([12]\d{3})|[年년])?"
)
# What agencies put after a label: a mark for "provisional" or "revised", or a footnote's.
_FLAG = re.compile(
    r"(?: ?(?:[*†‡¹²³]+|[(\[](?:[pre]|\d|note \d+|yr\d{4})[)\]]|\(?(?:provisional|provisoire"
    r"|provvisorio|preliminary|revised|vorl[aä]ufig|voorlopig|prov\.|prel\.)\)?)"
    r"|(?<=\d{4}) ?[pr])$",
    re.I,
)


def unflagged(label: str) -> str:
    """A label without a mark such as those of "2023*", "2023 (p)" and "2020 [YR2020]"."""
    return _FLAG.sub("", label) if len(label) < 80 else label


def _from_date(text: str) -> tuple[int, int] | None:
    """The two numbers of a group that a spreadsheet took for a date."""
    if found := _DATE.fullmatch(text):
        year, month, day = map(int, found.groups())
        pair = (10, 14) if (year % 100, month, day) == (14, 10, 1) else (month, day)
    elif found := re.fullmatch(r"(\d{1,2})[/.](\d{1,2})[/.](\d{4})", text):
        pair = int(found[1]), int(found[2])
        pair = (10, 14) if found[3] == "2014" and sorted(pair) == [1, 10] else pair
    else:
        parts = re.split(r"[-/. ]+", text.rstrip("."))
        months = {name: k for k, name in enumerate(MONTHS, 1)} | OTHER_MONTHS
        named = [months[part[:3]] for part in parts if part.isalpha() and part[:3] in months]
        numbers = [int(part) for part in parts if re.fullmatch(r"\d{1,2}", part)]
        if len(parts) != 2 or len(named) != 1 or len(numbers) != 1:
            return None
        return min(*named, *numbers), max(*named, *numbers)
    low, high = sorted(pair)
    return (low, high) if (low, high) in ((1, 4), (5, 9), (10, 14)) else None


def _right_closed(label: str) -> tuple[float, float, bool] | None:
    """The ends of an interval such as "(14, 19]", and whether it holds the lower."""
    if not (found := _RIGHT_CLOSED.fullmatch(unaccented(label))):
        return None
    low, high = float(found[2]), float(found[3])
    if math.isfinite(low) and 0 < math.ceil(low) - low < 0.0011:  # pandas' `include_lowest`.
        return float(math.ceil(low)), high, True
    return max(low, 0.0), high, found[1] == "[" or low < 0


def in_whole_years(labels: Iterable[str]) -> bool | None:
    """Whether right-closed intervals were cut from whole ages, not exact ones. None if unclear.

    "(14, 19]" is surely 15 to 19, but "(15, 20]" is 16 to 20, or exactly 15 to exactly 20.
    """
    found = [ends for label in labels if (ends := _right_closed(label))]
    edges = [edge for ends in found for edge in ends[:2] if math.isfinite(edge)]
    if not all(edge.is_integer() for edge in edges):
        return False
    lows = [low for low, _, held in found if not held]
    usual = any(edge % 5 == 4 for edge in edges) and not any(low and not low % 5 for low in lows)
    return True if usual or not lows else None


def _bare(plain: str) -> str:
    """An age label without the words for years and for "from"."""
    # R writes "0-4" as X0.4 and "85+" as X85. in a header, and cut() writes [0,5).
    plain = re.sub(r"^x(\d+)\.(\d*)$", lambda found: f"{found[1]}-{found[2]}", plain)
    plain = re.sub(r"^\[([\d.]+), ?([\d.]+)\)$", r"\1-<\2", plain)
    text = " ".join(_FILLER.sub(" ", plain).split())
    text = re.sub(r"^(between|entre) (\d+) (and|et|y|e) (?=\d)", r"\2-", text)
    text = re.sub(r"^(from|od|fran|fra) (\d+)$", r"\2+", text)
    return re.sub(r"(?<=[>≥≤=]) ", "", _FROM.sub("", text))


def is_above(label: str) -> bool:
    """Whether an open group is worded as "over 84", which may start at 84 or at 85."""
    return bool(re.fullmatch(_ABOVE + _NUMBER, _bare(unaccented(label))))


def parse_age(label: str, *, whole: bool = True) -> tuple[float, float] | None:
    """The bounds of an age label, or None.

    The upper is exclusive: inf if open, NaN if not stated. `whole` says that a right-closed
    interval holds whole ages.
    """
    if ends := _right_closed(label):
        low, high = ends[0] + (whole and not ends[2]), ends[1] + whole
        return (low, high) if low < high and low <= OLDEST else None
    text = _bare(plain := unaccented(label))

    def numbers(match: re.Match[str]) -> list[float]:
        return [float(group.replace(",", ".")) for group in match.groups() if group]

    bounds = None
    if dated := _from_date(plain):
        bounds = float(dated[0]), dated[1] + 1.0
    elif found := re.fullmatch(_NUMBER, text.removeprefix("-")):
        bounds = numbers(found)[0] * (-1 if text[0] == "-" else 1), math.nan
    elif found := _OPEN.fullmatch(text):
        bounds = numbers(found)[0], math.inf
    elif found := _UNDER.fullmatch(text) or _AT_MOST.fullmatch(text):
        bounds = 0.0, numbers(found)[0] + (found.re is _AT_MOST)
    elif found := _UP_TO.fullmatch(text) or _RANGE.fullmatch(text):
        low, high = numbers(found)
        bounds = low, high if found.re is _UP_TO else math.inf if high >= OLDEST else high + 1
    return None if bounds is None or bounds[0] > OLDEST or bounds[1] <= bounds[0] else bounds


def parse_whole_year(label: str) -> float | None:
    """The start of a year or of a span of years such as "1985-90", or None."""
    found = _YEAR.fullmatch(unaccented(unflagged(label)))
    return float(found[1]) if found and found[2] in (None, found[1]) else None


def parse_year(label: str) -> float | None:
    """The start of a year, a span of years, a quarter, a month or a date; or None."""
    if (year := parse_whole_year(label)) is not None:
        return year
    label = unflagged(label)
    period = parse_period(label) or parse_period(label, day_first=False)
    return period.start if period else None
