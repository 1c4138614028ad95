"""Which of the ONS's areas hold which, by their nine-character codes."""

import re
from collections.abc import Iterable, Iterator

# By the first three characters, the kinds of area that each country holds throughout.
_COUNTRIES = {
    "K02": "K0[34]|[EWSN]..",
    "K03": "K04|[EWS]..",
    "K04": "[EW]..",
    "E92": "E[01].",
    "W92": "W0.",
    "S92": "S[01].",
    "N92": "N0.",
}
# The kinds of area that may lie in a region or a county, though each lies in only one.
_SMALLER = {
    "E12": "E(0.|1[013])",
    "E13": "E0[0-259]",
    "E11": "E0[0-258]",
    "E10": "E0[0-257]",
}
# Each area, and the numbers of those of each kind that lie directly in it.
_PARTS = """
E12 1: E06 1-5 47-48 57, E11 4 7, E08 20-24 37
E12 2: E06 6-9 49-50 63-64, E10 6 17, E11 1-2
E12 3: E06 10-14 65, E10 23, E11 3 6
E12 4: E06 15-18 61-62, E10 7 18-19 21 24
E12 5: E06 19-21 51, E10 28 31 34, E11 5
E12 6: E06 31-34 55-56, E10 3 12 15 20 29
E12 7: E09 1-33, E13 1-2
E12 8: E06 35-46 60, E10 2 11 14 16 25 30 32
E12 9: E06 22-30 52-54 58-59 66, E10 8-9 13 27
E13 1: E09 1 7 12-14 19-20 22-23 25 28 30 32-33
E13 2: E09 2-6 8-11 15-18 21 24 26-27 29 31
E11 1: E08 1-10
E11 2: E08 11-15
E11 3: E08 16-19 38-39
E11 4: E08 20-24
E11 5: E08 25-31
E11 6: E08 32-36
E11 7: E08 21-24 37
E10 2: E07 4-7
E10 3: E07 8-12
E10 6: E07 26-31
E10 7: E07 32-39
E10 8: E07 40-47
E10 9: E07 48-53
E10 11: E07 61-65
E10 12: E07 66-77
E10 13: E07 78-83
E10 14: E07 84-94
E10 15: E07 95-104 240-243
E10 16: E07 105-116
E10 17: E07 117-128
E10 18: E07 129-135
E10 19: E07 136-142
E10 20: E07 143-149
E10 21: E07 150-156
E10 23: E07 163-169
E10 24: E07 170-176
E10 25: E07 177-181
E10 27: E07 187-191 246
E10 28: E07 192-199
E10 29: E07 200-206 244-245
E10 30: E07 207-217
E10 31: E07 218-222
E10 32: E07 223-229
E10 34: E07 234-239
"""


def _listed(text: str) -> Iterator[str]:
    for kind, *runs in map(str.split, text.split(",")):
        for ends in (run.split("-") for run in runs):
            yield from (f"{kind}{k:06}" for k in range(int(ends[0]), int(ends[-1]) + 1))


_DIRECT = {
    next(_listed(area)): set(_listed(parts))
    for area, parts in (line.split(":") for line in _PARTS.strip().splitlines())
}
_HELD = {
    area: parts.union(*(_DIRECT.get(part, ()) for part in parts)) for area, parts in _DIRECT.items()
}
_PLACED = set().union(*_DIRECT.values())


def larger_areas(labels: Iterable[str]) -> dict[str, bool]:
    """The areas that hold others among `labels` (True), or that may do so (False)."""
    codes = {label: label[:9] for label in labels if re.match(r"[EWSNK][0-9]{8}\b", label)}
    present, found = set(codes.values()), {}
    kinds, unplaced = ({code[:3] for code in own} for own in (present, present - _PLACED))
    for label, code in codes.items():
        parts = _COUNTRIES.get(code[:3], "")
        if present & _HELD.get(code, set()) or any(re.fullmatch(parts, kind) for kind in kinds):
            found[label] = True
        elif (smaller := _SMALLER.get(code[:3])) and any(
            re.fullmatch(smaller, kind) for kind in (unplaced if code in _HELD else kinds)
        ):
            found[label] = False
    return found
