"""Labels whose wording shows that they count people again."""

import re
from collections.abc import Sequence

from multistate.io.age_labels import overlapping_ages
from multistate.io.covers import Overlap
from multistate.io.vocabulary import plain_words, translated
from multistate.io.year_labels import overlapping_periods
from multistate.labels.names import AGE, YEAR
from multistate.labels.spelling import parse_age, parse_year

_OF_WHICH = re.compile(
    r"(of (which|whom)|o w|thereof|darunter|davon|dont|di cui|waarvan|waaronder|w v"
    r"|de l[oa]s (cuales|que)|del cual|d[oa]s quais|varav|darav|heraf|herav|hvoraf|hvorav|josta"
    r"|joista|w tym|z toho|ebbol|din care|в том числе|из них) |うち|其中"
)
# By the name of a dimension, the labels that show its versions to be of the same people.
_VERSIONS = {
    "agedef|age definition": ".*",
    "unit|units|unit (of )?measure|uom|einheit|unite|unidad": "nr|pc( .*)?|ths( .*)?|rt|per|ps"
    "|persons?|number|per ?cent(age)?|rate|thousands?|anzahl|prozent|nombre",
    "freq|frequency|time frequency": "[aqms]( .*)?|annual|quarterly|monthly",
    "s adj|seasonal adjustment|adjustment( type)?|tsest": ".*",
    "(type of )?projection( variant| type)?|variante?s?|var id|prognosevariante": ".*",
}


def of_which(labels: Sequence[str]) -> dict[str, str]:
    """The labels such as "of which: towns", each with the label above that it is a part of."""
    found, above = {}, None
    for label in labels:
        if not _OF_WHICH.match(plain_words(label[:30])):
            above = label
        elif above is not None:  # Those at the top are parts of a total, which is gone.
            found[label] = above
    return found


def are_versions(dim: str, labels: Sequence[str]) -> bool:
    """Whether a dimension gives the same people by several definitions, units or variants."""
    name = plain_words(dim.partition(":")[0])
    return len(labels) > 1 and any(
        re.fullmatch(names, name) and any(re.fullmatch(own, plain_words(x)) for x in labels)
        for names, own in _VERSIONS.items()
    )


def _are_ages(labels: Sequence[str]) -> bool:
    """Codes such as "1-2" and "U1" are spelt as ages are, so some label must be plainer."""
    plain = any(re.search(r"[+<>_]|[^\W\d]{3}|[歳세]", label) for label in labels)
    return plain and all(map(parse_age, labels))


def overlap_among(dim: str, labels: Sequence[str]) -> Overlap | None:
    """The overlap of ages or periods that stand under another name."""
    meant = translated(dim)
    if meant == YEAR or all(1800 <= (parse_year(label) or 0) < 2200 for label in labels):
        return overlapping_periods(labels)
    return overlapping_ages(labels) if meant == AGE or _are_ages(labels) else None
