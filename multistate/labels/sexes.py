"""The dimension of sex, whatever it is called, and which label is the women's."""

import re
from collections.abc import Hashable, Mapping

import xarray as xr

from multistate.errors import AssumptionWarning, LabelError, warn
from multistate.labels.names import AGE, DRAW, MATRIX, SCENARIO, SEX, STATE, YEAR, listing, show
from multistate.wording import either


def _any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


FEMALE = _any_of(
    "f w female females woman women girls femme femmes féminin mujer mujeres femenino frauen "
    "weiblich femmine donne mulheres feminino vrouwen kvinnor kvinner kvinder naiset kobiety konur"
)
MALE = _any_of(
    "m h male males man men boys homme hommes masculin hombre hombres varones masculino männer "
    "männlich maschi uomini homens mannen män menn mænd miehet mężczyźni karlar"
)
NAMES = _any_of(
    "sex sexes sexp male female kyn gender sexe sexo sesso "
    "geschlecht geslacht kön kjønn køn sukupuoli płeć"
)


def _looks_like_sex(data: xr.DataArray, dim: Hashable) -> bool:
    if dim in (*MATRIX, STATE, AGE, YEAR, DRAW, SCENARIO):
        return False
    if NAMES & set(re.findall(r"[^\W\d_]+", str(dim).casefold())):
        return True
    labels = {str(label).casefold() for label in data[dim].values[:3]}
    return len(labels) == 2 and bool(labels & FEMALE) and bool(labels & MALE)


def sex_dimension(data: xr.DataArray) -> Hashable | None:
    """The dimension that tells the sexes apart, by its name or by its labels."""
    if SEX in data.dims:
        return SEX
    return next((dim for dim in data.dims if _looks_like_sex(data, dim)), None)


def with_one_sex_dimension(
    arrays: Mapping[str, xr.DataArray], name: Hashable | None = None
) -> dict[str, xr.DataArray]:
    """The arrays, with their sexes all along `name`: by default that of the first to have any."""
    found = {key: dim for key, data in arrays.items() if (dim := sex_dimension(data)) is not None}
    name = name or next(iter(found.values()), None)
    other = {key: dim for key, dim in found.items() if name not in arrays[key].dims}
    if other:
        key, dim = next(iter(other.items()))
        way = either(f"`.rename({{{show(dim)}: {show(name)}}})`", f"--column {dim}={name}")
        warn(
            f"The dimension {show(dim)} of `{key}` is taken as {show(name)}. Say so with {way}.",
            AssumptionWarning,
        )
    return dict(arrays) | {
        key: arrays[key].drop_vars([name], errors="ignore").rename({dim: name})
        for key, dim in other.items()
    }


def warn_if_men(data: xr.DataArray, name: str) -> None:
    """Warn if the one sex that is to bear children is labelled as the men."""
    if SEX in data.coords and not data[SEX].dims and str(data[SEX].item()).casefold() in MALE:
        warn(f"`fertility` is applied to men, whom `{name}` is for. Give the women, or both sexes.")


def female_position(population: xr.DataArray, female: Hashable | None) -> int:
    """Which of two sexes bears the children."""
    sexes = population[sex_dimension(population)].values.tolist()
    found = [
        k
        for k, sex in enumerate(sexes)
        if (str(sex).casefold() in FEMALE if female is None else str(sex) == str(female))
    ]
    if len(sexes) != 2 or len(found) != 1:
        raise LabelError(
            f"The sexes are {listing(sexes)}. A two-sex projection takes two, and `female` names "
            "the women's label; for one sex, select it so that there is no `sex` dimension."
        )
    return found[0]
