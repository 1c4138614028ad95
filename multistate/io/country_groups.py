"""The groups of countries that Eurostat and the World Bank publish, and who is in them."""

import re
from collections.abc import Collection

from multistate.io.vocabulary import plain_words

# By the World Bank's regions: the larger countries, and all of the European Economic Area. Those
# that it has moved from one region to another stand apart.
_BY_REGION = {
    "AFE": "AGO Angola|BDI Burundi|BWA Botswana|COD Congo, Dem. Rep.|ETH Ethiopia|KEN Kenya"
    "|MDG Madagascar|MOZ Mozambique|MUS Mauritius|MWI Malawi|NAM Namibia|RWA Rwanda|SDN Sudan"
    "|SOM Somalia|TZA Tanzania|UGA Uganda|ZAF South Africa|ZMB Zambia|ZWE Zimbabwe",
    "AFW": "BEN Benin|BFA Burkina Faso|CIV Cote d'Ivoire|CMR Cameroon|GHA Ghana|GIN Guinea"
    "|MLI Mali|NER Niger|NGA Nigeria|SEN Senegal|TCD Chad|TGO Togo",
    "EAS": "AUS Australia|CHN China|FJI Fiji|IDN Indonesia|JPN Japan|KHM Cambodia|KOR Korea, Rep."
    "|MMR Myanmar|MYS Malaysia|NZL New Zealand|PHL Philippines|SGP Singapore|THA Thailand"
    "|VNM Viet Nam|VNM Vietnam|WSM Samoa",
    "ECS": "ALB Albania|AUT Austria|BEL Belgium|BGR Bulgaria|CHE Switzerland|CYP Cyprus|CZE Czechia"
    "|CZE Czech Republic|DEU Germany|DNK Denmark|ESP Spain|EST Estonia|FIN Finland|FRA France"
    "|GBR United Kingdom|GRC Greece|HRV Croatia|HUN Hungary|IRL Ireland|ISL Iceland|ITA Italy"
    "|KAZ Kazakhstan|LIE Liechtenstein|LTU Lithuania|LUX Luxembourg|LVA Latvia|NLD Netherlands"
    "|NOR Norway|POL Poland|PRT Portugal|ROU Romania|RUS Russian Federation|SRB Serbia"
    "|SVK Slovakia|SVK Slovak Republic|SVN Slovenia|SWE Sweden|TUR Turkiye|UKR Ukraine"
    "|UZB Uzbekistan",
    "LCN": "ABW Aruba|ARG Argentina|BLZ Belize|BOL Bolivia|BRA Brazil|CHL Chile|COL Colombia"
    "|CUB Cuba|ECU Ecuador|GTM Guatemala|GUY Guyana|HTI Haiti|MEX Mexico|PER Peru",
    "MEA": "ARE United Arab Emirates|DZA Algeria|EGY Egypt, Arab Rep.|IRN Iran, Islamic Rep."
    "|IRQ Iraq|ISR Israel|JOR Jordan|MAR Morocco|MLT Malta|SAU Saudi Arabia|TUN Tunisia",
    "NAC": "BMU Bermuda|CAN Canada|USA United States",
    "SAS": "BGD Bangladesh|BTN Bhutan|IND India|LKA Sri Lanka|NPL Nepal",
    "moved": "AFG Afghanistan|PAK Pakistan",
}
_IN = {region: {own[:3] for own in text.split("|")} for region, text in _BY_REGION.items()}
_COUNTRIES = {
    key: own[:3]
    for text in _BY_REGION.values()
    for own in text.split("|")
    for key in (own[:3], plain_words(own[4:]))
}

# In the order of joining, so that the first 15 are the EU15.
_EU = (
    "BE:BEL DE:DEU FR:FRA IT:ITA LU:LUX NL:NLD DK:DNK IE:IRL UK:GBR EL:GRC ES:ESP PT:PRT AT:AUT "
    "FI:FIN SE:SWE CY:CYP CZ:CZE EE:EST HU:HUN LT:LTU LV:LVA MT:MLT PL:POL SI:SVN SK:SVK BG:BGR "
    "RO:ROU HR:HRV"
)
_EUROSTAT = dict(own.split(":") for own in f"{_EU} IS:ISL LI:LIE NO:NOR CH:CHE".split())
_UNION, _EFTA = list(_EUROSTAT.values())[:-4], list(_EUROSTAT.values())[-4:]
_EURO = "AUT BEL DEU ESP FIN FRA IRL ITA LUX NLD PRT GRC SVN CYP MLT SVK EST LVA LTU HRV BGR"
# The sizes that name one version. Others may mean later members: the ONS's EU2, EU8 and EU14.
_UNSTATED = 99
_UNION_SIZES = {12, 15, 25, 27, 28, _UNSTATED}
_EURO_SIZES = {11, 12, 13, *range(15, 22), _UNSTATED}
_EU_GROUP = re.compile(
    r"(EU|EA|EEA)(-?\d\d?(_\d{4})?)?|EFTA|European Free Trade Association"
    r"|(European Union|Euro area|European Economic Area)( *[-–(].*)?"
)
_REST = re.compile(r"\b(other|rest|excl\w*|except|without|non|extra)\b", re.I)

_RICH = "ABW ARE AUS AUT BEL CAN CHE DEU DNK ESP FIN FRA GBR IRL ITA JPN KOR NLD NOR SWE USA"
_UPPER, _LOWER = "BRA CHN COL MEX MYS PER THA TUR ZAF", "BGD CMR EGY GHA IND KEN MAR NGA PAK"
_POOR = "AFG BDI BFA COD MDG MLI MOZ MWI NER SOM TCD UGA"
_SOUTH = f"{_UPPER} {_LOWER} {_POOR}"
# Each group's code, name and some lasting members. A region stands for all its countries.
_WORLD_BANK = [
    ("AFE", "africa eastern and southern", "AFE"),
    ("AFW", "africa western and central", "AFW"),
    ("SSF", "sub saharan africa", "AFE AFW"),
    ("EAS", "east asia (and )?pacific", "EAS"),
    ("ECS", "europe (and )?central asia", "ECS"),
    ("LCN", "latin america (and )?caribbean", "LCN"),
    ("MEA", "middle east (and )?north africa( afghanistan pakistan)?", "MEA"),
    ("NAC", "north america", "NAC"),
    ("SAS", "south asia", "SAS"),
    ("HIC", "high income", _RICH),
    ("UMC", "upper middle income", _UPPER),
    ("LMC", "lower middle income", _LOWER),
    ("LIC", "low income", _POOR),
    ("MIC", "middle income", f"{_UPPER} {_LOWER}"),
    ("LMY", "low (and )?middle income", _SOUTH),
    ("SSA|TSS", "sub saharan africa (excluding high|ida) .*", "AFW AGO ETH KEN TZA ZAF"),
    ("EAP|TEA", "east asia pacific (excluding high|ida) .*", "CHN IDN PHL THA VNM"),
    ("ECA|TEC", "europe central asia (excluding high|ida) .*", "ALB KAZ TUR UKR UZB"),
    ("LAC|TLA", "latin america (the )?caribbean (excluding high|ida) .*", "BRA COL MEX PER"),
    ("MNA|TMN", "middle east north africa .*(excluding high|ida) .*", "DZA EGY IRN IRQ MAR"),
    ("TSA", "south asia ida ibrd", "SAS"),
    ("ARB", "arab world", "ARE DZA EGY IRQ JOR MAR SAU SDN TUN"),
    ("CEB", "central europe and the baltics", "BGR CZE EST HRV HUN LTU LVA POL ROU SVK SVN"),
    ("EMU", "euro area", " ".join(_EURO.split()[:19])),
    ("EUU", "european union", " ".join(_UNION).replace("GBR", "")),
    ("OED", "oecd members", "AUS CAN CHE DEU ESP FRA GBR ITA JPN KOR MEX NLD POL SWE TUR USA"),
    ("IBT", "ida ibrd total", _SOUTH),
    ("IBD", "ibrd only", f"{_UPPER} EGY IDN IND"),
    ("IDA", "ida total", f"{_POOR} BGD ETH KEN NGA PAK"),
    ("IDX", "ida only", f"{_POOR} BGD ETH"),
    ("IDB", "ida blend", "CMR NGA PAK UZB"),
    ("HPC", "heavily indebted poor countries hipc", f"{_POOR} ETH GHA"),
    ("LDC", "least developed countries un classification", f"{_POOR} AGO ETH"),
    ("FCS", "fragile and conflict affected situations", "AFG COD HTI SOM"),
    ("PRE", "pre demographic dividend", "AFG AGO COD NER NGA"),
    ("EAR", "early demographic dividend", "BGD IDN IND MEX PAK ZAF"),
    ("LTE", "late demographic dividend", "BRA CHN RUS THA"),
    ("PST", "post demographic dividend", "DEU FRA GBR ITA JPN USA"),
    ("SST", "small states", "BLZ BTN FJI GUY MUS WSM"),
    ("CSS", "caribbean small states", "BLZ GUY"),
    ("PSS", "pacific island small states", "FJI WSM"),
    ("OSS", "other small states", "BTN MUS"),
]
_REGIONS, _INCOMES = range(9), range(9, 13)
_BANK_GROUP = re.compile("|".join(f"(?P<g{k}>{c}|{n})" for k, (c, n, _) in enumerate(_WORLD_BANK)))
_WORLD = re.compile(
    r"(the |whole |le |el )?(world|wld|welt|monde|mundo|mondo|wereld|varlden|verden|maailma|swiat"
    r"|svet|мир|весь мир|世界|全世界)( total| insgesamt| entier)?|weltweit|worldwide"
)


def is_world(label: str) -> bool:
    """Whether a label is the world's, in one of the main languages."""
    return len(label) < 20 and bool(_WORLD.fullmatch(plain_words(label)))


def _key(label: str) -> str:
    return label if re.fullmatch("[A-Z]{3}", label) else plain_words(label)


def countries_among(labels: Collection[str]) -> set[str]:
    """The ISO codes of the countries that labels name, by such a code or in English."""
    return {_COUNTRIES[key] for key in map(_key, labels) if key in _COUNTRIES}


def _members(group: str) -> set[str]:
    """Those of one of Eurostat's groups, in the largest version named; none if that is unknown."""
    if group.startswith(("EFTA", "European Free")):
        return set(_EFTA)
    count = max(map(int, re.findall(r"(?<!\d)\d\d?(?!\d)", group)), default=_UNSTATED)
    if group.startswith(("EA", "Euro area")):
        return set(_EURO.split()[:count]) if count in _EURO_SIZES else set()
    extra = _EFTA[:3] if group.startswith(("EEA", "European Economic")) else []
    if count != _UNSTATED and "EU" not in group:  # "(EU28 and IS, LI, NO)" counts the Union only.
        count -= len(extra)
    if count not in _UNION_SIZES:
        return set()
    if count == 27 and re.search("_2020|from 2020", group):
        return {*_UNION, *extra} - {"GBR"}
    unsure = count > 28 or (count == 27 and "2007" not in group)
    return {*_UNION[:count], *extra} - ({"GBR"} if unsure else set())


def european_groups(labels: Collection[str]) -> dict[str, bool]:
    """Eurostat's groups that hold others among `labels` (True), or that may do so (False)."""
    groups = [label for label in labels if _EU_GROUP.fullmatch(label) and not _REST.search(label)]
    if not groups:
        return {}
    present = countries_among(labels) | {_EUROSTAT[x] for x in labels if x in _EUROSTAT}
    found: dict[str, bool] = {}
    for group in groups:
        own = _members(group)
        held = len(own & present)
        if len(group) == 2:  # Also the codes of a continent and of an area.
            found |= {group: True} if held > 3 else {}
        elif not own:
            found |= {group: False} if present.intersection(_UNION) else {}
        elif held:
            # Beside one country, a plain "European Union" may be the rest of it.
            found[group] = held > 1 or bool(re.search(r"\d|EFTA", group))
        elif any(len(other) > 2 and other != group and own >= _members(other) for other in groups):
            found[group] = False
    return found


def _bank_groups(labels: Collection[str]) -> dict[str, int]:
    """The labels that name one of the World Bank's groups, with its position in the list."""
    matches = {label: _BANK_GROUP.fullmatch(_key(label)) for label in labels}
    return {x: int(str(found.lastgroup)[1:]) for x, found in matches.items() if found}


def _bank_members(k: int) -> set[str]:
    return {code for own in _WORLD_BANK[k][2].split() for code in _IN.get(own, [own])}


def world_bank_groups(labels: Collection[str]) -> dict[str, bool]:
    """The World Bank's groups that hold others among `labels` (True), or may do so (False)."""
    groups = _bank_groups(labels)
    present, world = countries_among(labels), any(map(is_world, labels))
    if not groups or not (present or world or any(len(label) > 3 for label in groups)):
        return {}
    # A census that names some countries of birth uses the regions for the rest.
    issued = world or any(len(x) == 3 or "income" in x or k < 2 for x, k in groups.items())
    one_division = any(set(groups.values()) <= set(own) for own in (_REGIONS, _INCOMES))
    found = {}
    for label, k in groups.items():
        if _bank_members(k) & present:
            found[label] = issued
        elif issued and (
            (len(groups) > 1 and not one_division and not present)
            or (present and (k not in _REGIONS or len(present) + len(groups) + world < len(labels)))
        ):
            found[label] = False
    return found
