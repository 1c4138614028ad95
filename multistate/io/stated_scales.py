"""The scale that a table's captions give its numbers, such as thousands."""

import re
from collections.abc import Iterable

_NOT_PER = r"(?<!per )(?<!je )(?<!pour )(?<!por )(?<!pro )"
_SCALES = {
    1000: rf"{_NOT_PER}\b(thousands|(in|en) (1[ ,.]?000|tausend|tsd|milliers|miles)|migliaia"
    r"|miles de|milhares)\b|\((thousand|1[ ,.]?000|x ?1[ ,.]?000|000s?)\)|['’]000s?\b",
    1_000_000: rf"{_NOT_PER}\b(in|en) (millions|millionen|millones|milioni)\b|\(millions?\)",
}
_MONEY = re.compile(r"money|dollar|euro\b|euros|pounds|income|[$€£]", re.I)


def stated_scale(texts: Iterable[str]) -> tuple[int, str] | None:
    """The multiplier that a caption or header states for counts, and that text."""
    for text in texts:
        for scale, sign in _SCALES.items():
            if re.search(sign, text, re.I) and not _MONEY.search(text):
                return scale, text
    return None
