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
BOTH = _any_of("t total all both persons people")
DAUGHTERS = _any_of("daughters girls female_births")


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
        if dim == SEX:  # The usual name is the one to keep in the user's data.
            key, dim = next(iter(found.items()))
        usual = SEX if SEX in (name, *found.values()) else name
        way = either(f"`.rename({{{show(dim)}: {show(usual)}}})`", f"--column {dim}={usual}")
        owner = f"`{key}`" if key.isidentifier() else key
        warn(
            f"The dimension {show(dim)} of {owner} is taken as {show(usual)}. Say so with {way}.",
            AssumptionWarning,
        )
    return dict(arrays) | {
        key: arrays[key].drop_vars([name], errors="ignore").rename({dim: name})
        for key, dim in other.items()
    }


def _one_sex(data: xr.DataArray) -> object:
    """The label that selecting one sex has left, if any."""
    for name, coord in data.coords.items():
        if not coord.dims and str(name).casefold() in NAMES:
            return None if str(coord.item()).casefold() in BOTH else coord.item()
    return None


def warn_of_one_sex(data: xr.DataArray, name: str, *, daughters: bool) -> None:
    """Warn if men are to bear children, or women children that are not known to be `daughters`."""
    if (sex := _one_sex(data)) is None:
        return
    if str(sex).casefold() in MALE:
        warn(f"`fertility` is applied to men, whom `{name}` is for. Give the women, or both sexes.")
    elif not daughters:
        warn(
            f"`{name}` is for sex {show(sex)} alone, so every birth in `fertility` counts as a "
            "girl. If boys are among them, give the girls' share with `daughters=0.4878`; if not, "
            "say so with `daughters=1`.",
            AssumptionWarning,
        )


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
            "the women's label; for one sex, select it"
            + either(" so that there is no `sex` dimension.", ", as with --select sex=LABEL.")
        )
    return found[0]
