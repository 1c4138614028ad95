"""Headers in other languages and in agencies' shorthand, and words that tell a move's direction."""

import re
import unicodedata
from functools import lru_cache

from multistate.io.words import dimension_named, words
from multistate.labels.names import AGE, DESTINATION, MATRIX, ORIGIN, SEX, STATE, YEAR

# German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages and Polish.
_PLACE = (
    "bundesland|bundeslander|land|kreise?|gemeinden?|gebiet|kanton|regionen|regione?s?|departement"
    "|pays|commune|geographie|geography|provincias?|provincie|comunidad(es)?|municipios?|pais"
    "|paese|comune|territorio|regiao|concelho|estado|gemeente|regio|lan|kommune?|fylke|maakunta"
    "|alue|wojewodztwo|powiat|province|state|area|la|county|country|ref area"
)
_ORIGIN = (
    "herkunft(s[a-z]*)?|wegzugs(ort|land|gebiet)?|origine|provenance|depart|anterieure?|precedente"
    "|origen|procedencia|anterior|provenienza|origem|herkomst|vertrek|fraflytting[a-z]*"
    "|fraflytning[a-z]*|utflyttnings[a-z]+|lahto[a-z]+|poprzedniego"
)
_DESTINATION = (
    "ziel([a-z]+)?|zuzugs(ort|land|gebiet)?|arrivee|actuelle|destino|actual|destinazione|atual"
    "|bestemming|vestiging|tilflytting[a-z]*|tilflytning[a-z]*|inflyttnings[a-z]+|tulo(alue|maa)"
    "|obecnego"
)
_NAMES = {
    ORIGIN: rf"{_ORIGIN}|out|(\w+ )?years? ago",
    DESTINATION: f"{_DESTINATION}|destination|in|now",
    AGE: "alter|altersgruppen?|altersjahre?|altersklassen?|age|ages|edad|eta|idade|etario|leeftijd"
    "|leeftijdsgroep|alder|aldersgrupp(e)?|ika|wiek",
    YEAR: "jahre?|berichtsjahr|stichtag|zeit|annees?|periode|ano|anio|periodo|anno|jaar|perioden"
    "|ar|tid|vuosi|rok|ref date|periode reference",
    SEX: "geschlecht|sexe|genre|sexo|genero|sesso|geslacht|kon|kjonn|sukupuoli|plec",
}
_FILLER = (
    "de|d|di|del|du|des|der|van|da|do|of|code|codigo|codice|name|nom|nombre|nome|naam|groupe"
    "|grupo|classe|tranche|residence|residencia|residenza|lieu|lugar|luogo|autonomas?|zamieszkania"
)
_SIDES = {
    ORIGIN: rf"\b({_ORIGIN}|origins?|orig|previous|prior|former|ago|departure|sending|birth|von)\b"
    rf"|^from\b|\bfrom$|^out ?({_PLACE})\b|\bmov\w+ out\b",
    DESTINATION: rf"\b({_DESTINATION}|destinations?|dest|current|now|arrival|receiving|nach)\b"
    rf"|^to\b|\bto$|^in ?({_PLACE})\b|\bmov\w+ in$",
}
# All else that a heading may hold, if it is to name places and not the table or its numbers.
_ABOUT_PLACES = (
    rf"{_PLACE}|{_FILLER}|(state|province|area|place|district|zone|location|division|territory)s?"
    r"|count(r)?ies|municipality|city|local|authority|prefecture|address|home|usual|different"
    r"|other|continued|rows?|columns?|in|at|or|and|the|a|to|from|out|mov\w+|liv\w+|census"
    r"|years?|months?|one|five|ten|\d+"
)


def plain_words(text: str) -> str:
    """Lower-case words without accents."""
    letters = unicodedata.normalize("NFKD", words(text)).replace("ø", "o").replace("ł", "l")
    return "".join(c for c in letters if not unicodedata.combining(c))


@lru_cache(maxsize=4096)
def translated(header: str) -> str | None:
    """The dimension that a header stands for, beyond the names that `read_table` always takes."""
    text = re.sub(r"^(out|in)la\b", r"\1 la", plain_words(header))
    kept = [word for word in text.split() if not re.fullmatch(_FILLER, word)]
    rest = [word for word in kept if not re.fullmatch(_PLACE, word)]
    if not rest:
        return STATE if kept and kept != ["la"] else None
    if rest == kept and rest[0] in ("in", "out", "now", "actual"):
        return None  # Alone, these are names of values.
    return next((dim for dim, names in _NAMES.items() if re.fullmatch(names, " ".join(rest))), None)


def side_named(text: str) -> str | None:
    """The end of a move that a heading speaks of, if it speaks of only one."""
    if (named := dimension_named(text)) in MATRIX:
        return named
    for part in (text, re.split(r"[\\/]", text)[0]):  # A corner names the rows first.
        sides = [side for side, sign in _SIDES.items() if re.search(sign, plain_words(part))]
        if len(sides) == 1:
            return sides[0]
    return None


def only_names_places(text: str) -> bool:
    """Whether a heading is like "State of birth", and unlike "Migrants by destination"."""
    text = plain_words(re.split(r"[\\/]", text)[0])
    for sign in _SIDES.values():
        text = re.sub(sign, " ", text)
    return all(re.fullmatch(_ABOUT_PLACES, word) for word in text.split())
