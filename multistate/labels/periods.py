"""Quarters, months and dates as people write them, as years with a fraction."""

import calendar
import re
import unicodedata
from typing import NamedTuple

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_ORDINALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "first": 1, "second": 2, "third": 3, "fourth": 4}
# The words for a part of a year, with its months.
_PARTS = {
    3: "q|k|t|kv|kw|qtr|quarter|quartal|kvartal|kwartaal|kwartal|trim|trimestre|vierteljahr",
    6: "h|s|hj|half|halbjahr|halvar|halfjaar|semester|semestre",
    1: "m|mm|month|monat|mes|mois",
}
_NO_MEANING = {"de", "del", "of", "st", "nd", "rd", "th", "er", "e", "eme", "o", "re", "年", "日"}
_YEAR_ENDING = re.compile(
    r"(?:ye|(?:year|12 months) (?:ending|ended|to))(?: 3[01]| 2[89])? ([a-z]+)[ -]([12]\d{3})"
)


class Period(NamedTuple):
    """When a period starts, and the years it lasts. A date lasts 0, and has a month and day."""

    start: float
    length: float
    day: tuple[int, int] | None = None


def unaccented(text: str) -> str:
    """Lower case, without accents, and with one kind of dash."""
    text = re.sub(r"[‐-―−~～〜]", "-", text.casefold()).strip()
    if text.isascii():
        return text
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return unicodedata.normalize("NFC", bare).replace("ø", "o").replace("ł", "l")


def _month(word: str) -> int | None:
    """The one month that has this name, or a name that starts so."""
    months = [
        k
        for k, names in enumerate(_MONTH_NAMES, 1)
        if len(word) > 2 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def _part(year: int, number: int | None, months: int) -> Period | None:
    if not number or number * months > 12:
        return None
    return Period(year + (number - 1) * months / 12, months / 12)


def _date(year: int, month: int, day: int) -> Period | None:
    if not 1 <= month <= 12 or not 1 <= day <= (days := calendar.monthrange(year, month)[1]):
        return None
    return Period(year + (month - 1 + (day - 1) / days) / 12, 0.0, (month, day))


def _in_numbers(text: str, day_first: bool) -> Period | None:
    if found := re.fullmatch(r"([12]\d{3})[-/.] ?(\d\d?)[-/.] ?(\d\d?)([ t]00:00(:00)?)?", text):
        return _date(int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?([12]\d{3})", text):
        pair = int(found[1]), int(found[2])
        return _date(int(found[3]), *(pair[::-1] if day_first else pair))
    if found := re.fullmatch(r"([12]\d{3})(?:-|/|\. )(\d\d)", text):
        return _part(int(found[1]), int(found[2]), 1)
    if found := re.fullmatch(r"(\d\d?)/([12]\d{3})|(\d\d)[-.]([12]\d{3})", text):
        return _part(int(found[2] or found[4]), int(found[1] or found[3]), 1)
    return None


def _within(year: int, names: list[str], numbers: list[int]) -> Period | None:
    """The part of a year that a word, and perhaps a number, stand for."""
    if names == ["月"] and numbers:
        return _date(year, *numbers) if numbers[1:] else _part(year, numbers[0], 1)
    if len(names) != 1 or len(numbers) > 1:
        return None
    if month := _month(names[0]):
        return _date(year, month, numbers[0]) if numbers else _part(year, month, 1)
    if (names, numbers) == (["jj"], [0]):  # Statistics Netherlands' whole year.
        return Period(year, 1.0)
    months = next((k for k, own in _PARTS.items() if re.fullmatch(own, names[0])), None)
    return _part(year, numbers[0], months) if months and numbers else None


def _in_words(text: str) -> Period | None:
    tokens = [x for x in re.findall(r"[0-9]+|[^\W\dºª_]+", text) if x not in _NO_MEANING]
    years = [token for token in tokens if re.fullmatch(r"[12][0-9]{3}", token)]
    if len(years) != 1 or not 2 <= len(tokens) <= 4:
        return None
    year, rest = int(years[0]), [token for token in tokens if token != years[0]]
    numbers = [_ORDINALS.get(x) or int(x) for x in rest if x in _ORDINALS or x.isdecimal()]
    names = [x for x in rest if x not in _ORDINALS and not x.isdecimal()]
    return _within(year, names, numbers)


def parse_period(label: str, *, day_first: bool = True) -> Period | None:
    """A half-year, quarter, month or date, such as "1990Q2" or "1 April 1990"; or None."""
    if len(label) > 40 or not re.search(r"[12][0-9]{3}", text := unaccented(label)):
        return None
    if found := re.fullmatch(r"([12]\d{3})\.? ?([1-4])/([24])", text):
        return _part(int(found[1]), int(found[2]), 12 // int(found[3]))
    if found := _YEAR_ENDING.fullmatch(text):
        month = _month(found[1])
        return Period(int(found[2]) - 1 + month / 12, 1.0) if month else None
    return _in_numbers(text, day_first) or _in_words(text)
