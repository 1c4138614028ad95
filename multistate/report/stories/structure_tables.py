"""The tables that describe a table of flows, with headings in words."""

import xarray as xr

from multistate.errors import MultistateWarning
from multistate.labels.names import AGE, DESTINATION, DRAW, ORIGIN, STATE
from multistate.labels.sexes import sex_dimension
from multistate.relay import muted
from multistate.report.array_tables import ArrayTable
from multistate.report.tabulation import unlike
from multistate.report.totals import BOTH_SEXES, all_ages_label, with_totals
from multistate.spatial.indices import migration_indices

INDICES = {
    "crude_intensity": "intensity",
    "aggregate_net_rate": "net rate",
    "gini": "Gini",
    "out_focus": "out focus",
    "in_focus": "in focus",
}
FIT = {
    "g2": "G²",
    "pearson": "X²",
    "df": "degrees of freedom",
    "aic": "AIC",
    "bic": "BIC",
    "r2": "R²",
}
RELATIVE_TO = {
    "effect": "the geometric mean",
    "first": "the first category",
    "last": "the last category",
}


def _whole_if_so(counts: xr.DataArray) -> xr.DataArray:
    """Whole counts as integers, which print without decimals, even beside unknown ones."""
    known = counts.notnull()
    if (counts.fillna(0) % 1 != 0).any() or (DRAW in counts.dims and not known.all()):
        return counts
    whole = counts.fillna(0).astype("int64")
    return whole if known.all() else whole.astype(object).where(known)


def totals_table(totals: xr.Dataset) -> ArrayTable:
    """Of `migration_totals`. The effectiveness of all ages is that of their sums."""
    selected = {name: label for name, label in totals.coords.items() if not label.dims}
    sums = with_totals(totals.drop_vars("effectiveness")).assign_coords(selected).compute()
    sums["effectiveness, %"] = 100 * sums["net"] / sums["turnover"].where(sums["turnover"] != 0)
    for name in ("arrivals", "departures", "net", "turnover"):
        sums[name] = _whole_if_so(sums[name])
    note = "Turnover: arrivals plus departures. Effectiveness: net migration over turnover."
    sums = sums.rename(net="net migration")
    return ArrayTable("Arrivals and departures", sums, 1, notes=[note], name="totals")


def with_both_sexes(
    indices: xr.Dataset, flows: xr.DataArray, people: xr.DataArray | None
) -> xr.Dataset:
    """The `indices` of each sex, after those of the two together."""
    sex = sex_dimension(flows)
    if flows.sizes.get(sex) != 2:
        return indices
    if people is not None and (theirs := sex_dimension(people)) in people.dims:
        if people.sizes[theirs] != 2:  # Their sum may count some people twice.
            return indices
        people = people.sum([theirs], skipna=False)
    with muted(MultistateWarning):  # Each sex has had its warnings.
        both = migration_indices(flows.sum([sex], skipna=False), people).compute()
    labels = indices[sex].values.astype(str).astype(object)
    both = both.expand_dims({sex: [unlike(BOTH_SEXES, labels)]})
    each = indices.assign_coords({sex: labels})
    return xr.concat([both, each], str(sex), join="exact", coords="minimal", compat="override")


def indices_table(indices: xr.Dataset, flows: xr.DataArray, *, has_population: bool) -> ArrayTable:
    """Of `migration_indices`."""
    title, notes = "Indices of the whole table, as fractions", []
    if AGE in flows.dims and AGE not in indices.dims:
        title += f", {all_ages_label(flows).lower()}"
    if "crude_intensity" in indices:
        notes.append("Intensity: migrants per person. Net rate: the net gains per person.")
        if not has_population:
            notes.append("Both hold only if the counts within a region are those who stayed.")
    shown = indices.rename({name: words for name, words in INDICES.items() if name in indices})
    return ArrayTable(title, shown, 3, notes=notes, name="indices")


def by_region(parts: xr.Dataset) -> xr.Dataset:
    """The components O and D side by side."""
    sides = {"O": ORIGIN, "D": DESTINATION}
    return xr.Dataset(
        {f"as {dim}": parts[x].rename({dim: STATE}) for x, dim in sides.items() if x in parts}
    )


def component_tables(parts: xr.Dataset, coding: str) -> list[ArrayTable]:
    """Of `decompose`: the level, the main effects and the ties between regions."""
    shares = coding == "total"
    kind = "share of the table" if shares else f"effect, relative to {RELATIVE_TO[coding]}"
    level = parts["T"].rename("total" if shares else "level")
    tables = [
        ArrayTable("Overall level (T)", level, name="level"),
        ArrayTable(f"Each region's {kind} (O, D)", by_region(parts), 4, name="regions"),
    ]
    if "A" in parts:
        ages = parts["A"].rename("share" if shares else "effect")
        tables.append(ArrayTable(f"Each age group's {kind} (A)", ages, 4, name="ages"))
    if "OD" in parts:
        note = "The component OD. Above 1, a flow is larger than its two regions would suggest."
        tables.append(ArrayTable("Ties between regions", parts["OD"], 3, notes=[note], name="ties"))
    return tables


def neutral_tables(neutral: xr.Dataset) -> list[ArrayTable]:
    """Of `compare_with_neutral`."""
    note = "Observed over neutral migration, which would leave every population as it was."
    titles = {
        "emissiveness": "Emissiveness: the tendency to leave",
        "attractiveness": "Attractiveness: the choice of destination",
    }
    return [ArrayTable(text, neutral[x], 2, notes=[note], name=x) for x, text in titles.items()]


def models_table(models: xr.Dataset) -> ArrayTable:
    """Of `compare_loglinear`."""
    shown = xr.Dataset({FIT.get(str(k), k): x.transpose(..., "model") for k, x in models.items()})
    note = "The lower G², X², AIC and BIC, the better; the last two penalise more parameters."
    return ArrayTable("Log-linear models", shown, notes=[note], name="models")
