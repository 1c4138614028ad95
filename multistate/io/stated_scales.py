"""The scale that a table's captions give its numbers, such as thousands."""

import re
from collections.abc import Iterable

_NOT_PER = r"(?<!per )(?<!je )(?<!pour )(?<!por )(?<!pro )"
_TIMES = r"(?<![\w.,])(?<!000 )[x×] ?"
_END = r"(?![ ,.]?\d)"
_SCALES = {
    1000: rf"{_NOT_PER}\b(thousands|(in|en|i) (1[ ,.]?000{_END}|tausend|tsd|milliers|miles)"
    r"|migliaia|miles de|milhares|duizenden|duizendtallen|tusental|tuhatta|w tys\w*)\b"
    rf"|\((thousand|1[ ,.]?000|000s?)\)|['’]000s?\b|{_TIMES}1[ ,.]?000{_END}"
    r"|(^|\(|, )(1[ ,.]?000|thousand) (persons|people|person(en|er|nes|as))\b",
    1_000_000: rf"{_NOT_PER}\b(in|en) (millions|millionen|millones|milioni|mio|miljoenen)\b"
    rf"|\(millions?\)|({_TIMES}|\bin )(1[ ,.]?000[ ,.]?000{_END}|(1 )?(mln|miljoen|million)\b)",
}
_MONEY = re.compile(r"money|dollar|euro\b|euros|pounds|income|[$€£]", re.I)


def stated_scale(texts: Iterable[str]) -> tuple[int, str] | None:
    """The multiplier that a caption or header states for counts, and that text."""
    for text in texts:
        for scale, sign in _SCALES.items():
            if re.search(sign, text, re.I) and not _MONEY.search(text):
                return scale, text
    return None
