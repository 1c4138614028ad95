"""Periods inside longer headers, such as "POPEST2020" and "Arrivals 2022Q1"."""

import re
from collections.abc import Collection

from multistate.labels.spelling import parse_year

_PERIOD = re.compile(
    r"(?<!\d)(?:1[5-9]|2[01])\d\d(?:[-–/](?:\d{4}|\d\d)|[ _-]?[QKTH][1-4]|[ _-]?M\d\d)?(?!\d)"
)


def _split(header: str) -> tuple[str, str] | None:
    if len(found := set(_PERIOD.findall(header))) != 1:
        return None
    rest = " ".join(_PERIOD.sub("", header).replace("()", "").replace("__", "_").split())
    return found.pop().replace("_", ""), rest.strip(" _.,:-")


def split_periods(headers: Collection[str]) -> dict[int, tuple[str, str]]:
    """By position, the one period inside a header and the rest of that header.

    Empty if any header is just a period: beside those, "Total 2019-2020" is not one of them.
    """
    if any(parse_year(text) is not None for text in headers):
        return {}
    return {at: split for at, text in enumerate(headers) if (split := _split(text))}
