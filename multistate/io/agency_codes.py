"""The codes and names that agencies give to groups of places.

A code counts only among others of its system, and only beside places that it holds: 96 is also
Brunei, and "Africa" is a place like any other in a table of continents.
"""

import re
from collections.abc import Iterable, Iterator

from multistate.io.british_areas import larger_areas
from multistate.io.country_groups import european_groups, world_bank_groups
from multistate.io.words import words

Found = Iterator[tuple[str, str]]


def _split(text: str, separator: str | None = None) -> frozenset[str]:
    return frozenset(text.split(separator))


_SECOND_VERSIONS = {
    "FX": "FR",
    "DE_TOT": "DE",
    "Metropolitan France": "France",
    "France (metropolitan)": "France",
    "Germany including former GDR": "Germany",
}

_M49_GROUPS = frozenset(
    map(int, _split("1 2 3 5 9 11 13 14 15 17 18 19 21 29 30 34 35 39 53 54 57 61 142 143 145"))
) | {150, 151, 154, 155, 202, 419}
# The ten most populous countries, and the largest of each region that they leave out.
_M49_COUNTRIES = {156, 356, 840, 360, 586, 76, 566, 50, 643, 484, 276, 826, 380, 231, 818, 710, 36}
# Each region's name, with some of its countries: those that a table of countries would not lack.
_UN_REGIONS = {
    "eastern africa": "ethiopia|kenya|uganda",
    "middle africa": "angola|cameroon|chad",
    "northern africa": "egypt|algeria|morocco",
    "southern africa": "south africa|botswana|namibia",
    "western africa": "nigeria|ghana|senegal",
    "central asia": "kazakhstan|uzbekistan",
    "eastern asia": "china|japan",
    "south eastern asia": "indonesia|philippines|thailand",
    "southern asia": "india|pakistan|bangladesh",
    "western asia": "iraq|saudi arabia|israel",
    "eastern europe": "poland|ukraine|romania",
    "northern europe": "sweden|denmark|norway",
    "southern europe": "italy|spain|portugal",
    "western europe": "france|germany|netherlands",
    "caribbean": "cuba|haiti|jamaica",
    "central america": "mexico|guatemala|honduras",
    "south america": "brazil|argentina|colombia",
    "northern america": "canada|united states of america",
    "australia (and )?new zealand": "australia|new zealand",
    "melanesia": "fiji|papua new guinea",
    "micronesia": "guam|kiribati",
    "polynesia": "samoa|tonga",
}
_UN_GROUP = re.compile(
    "|".join(_UN_REGIONS) + r"|world|africa|asia|europe|americas|oceania( excluding .*)?"
    r"|latin america and the caribbean|sub saharan africa|south central asia"
    r"|(northern africa and western|central and southern|eastern and south eastern) asia"
    r"|europe and northern america|europe northern america australia and new zealand"
    r"|(more |less |least |other less )?develop(ed|ing) (regions|countries)( excluding .*)?"
    r"|land ?locked developing countries.*|small island developing states.*"
    r"|((high|upper|middle|lower|low|and) )+income countries|no income group available"
)


def _second_versions(labels: set[str]) -> Found:
    for label in labels & _SECOND_VERSIONS.keys():
        if _SECOND_VERSIONS[label] in labels:
            yield label, "Eurostat's second version of a country"


def _un_codes(labels: set[str]) -> Found:
    numbers = {label: int(label) for label in labels if re.fullmatch(r"[0-9]{1,4}", label)}
    codes = set(numbers.values())
    # Districts numbered 1, 2, 3 ... would have these too, but also numbers that no country has.
    if len(codes & _M49_COUNTRIES) < 12 or len(codes & {6, 7, 157, 357, 361, 485, 567, 841}) > 0:
        return
    if 3 * sum(code >= 900 for code in codes) > len(codes):
        return
    for label, code in numbers.items():
        if code in _M49_GROUPS or (code >= 900 and 900 in codes and code not in (999, 2003, 9999)):
            yield label, "a group of the UN's"


def _un_names(labels: set[str]) -> Found:
    if len(labels) > 1000:
        return
    # Where a group has two codes, its name may be followed by one of them.
    names = {label: re.sub(r"^\d+ | \d+$", "", words(label)) for label in labels}
    present = set(names.values())
    held = {region: bool(present & _split(own, "|")) for region, own in _UN_REGIONS.items()}
    # A census that names some countries of birth uses the regions for the rest.
    if "world" not in present or sum(held.values()) < len(held) - 4:
        return
    for label, name in names.items():
        own = [filled for region, filled in held.items() if re.fullmatch(region, name)]
        if _UN_GROUP.fullmatch(name) and all(own):
            yield label, "a group of the UN's"


def _irs(labels: set[str]) -> Found:
    """States are 1 to 56, 57 to 59 the rest; 96 is all movers, 97 those within the US."""
    if not all(re.fullmatch(r"[0-9]{1,2}([- ]?[0-9]{3})?", label) for label in labels):
        return
    states = {label: int(label[:-3].strip("- ") if len(label) > 2 else label) for label in labels}
    codes = set(states.values())
    # The gaps tell them from France's departments, which also end with 97 and 98.
    if {96, 97} <= codes and min(codes) < 57 and not codes & {3, 7, 14, 43, 52, *range(60, 96)}:
        yield from (
            (label, "a total of the IRS's") for label in labels if 96 <= states[label] <= 98
        )


def _groups(labels: set[str], sure: bool) -> dict[str, str]:
    found = [(larger_areas(labels), "a larger area of the ONS's")]
    if len(labels) <= 1000:
        found.append((world_bank_groups(labels), "a group of the World Bank's"))
    found.append((european_groups(labels), "a group of Eurostat's"))
    return {label: what for own, what in found for label in own if own[label] == sure}


def coded_aggregates(labels: Iterable[str]) -> dict[str, str]:
    """The places that are known to hold others among `labels`, each with what it is."""
    own = set(labels)
    systems = (_second_versions, _un_codes, _un_names, _irs)
    return _groups(own, True) | {label: what for system in systems for label, what in system(own)}


def possible_aggregates(labels: Iterable[str]) -> set[str]:
    """The places of a higher level than others among `labels`, which they may or may not hold."""
    return set(_groups(set(labels), False))
