"""Warnings for values that are valid, but look like another unit or measure.

Each judges most of an array, not one cell, so that a small group with a freak rate passes.
"""

import math

import numpy as np
import xarray as xr

from multistate.errors import warn
from multistate.kernels.matrices.stacks import Array, diagonal
from multistate.labels.ages import age_widths, by_age, has_numeric_ages
from multistate.labels.align import stayers, total
from multistate.labels.names import (
    AGE,
    DESTINATION,
    MATRIX,
    MORTALITY,
    cells,
    labels_of,
    other_dims,
)
from multistate.wording import either

HIGH_RATE = 0.5  # A year. The most mobile small areas lose about half that.
MOST_CHILDREN = 8.7  # No national population has had more,
HIGH_FERTILITY = 0.45  # nor as many births a year at any age.
OLDEST_LIFE = 100  # The mean age at death in an open group; or 12 years into a later one.
OLD_AGES = (75, 80, 85, 90)
FEWEST_YEARS_LEFT = (4, 3, 2.5, 1.8)  # At those ages, wherever
FEW_CHILD_DEATHS = 0.003  # no more die a year at ages 5 to 14.
SAMPLE_CELLS = 100_000
GOLDEN_RATIO = (5**0.5 - 1) / 2  # Its multiples fall evenly along every dimension.

COUNTED = {"mortality": "--deaths", "fertility": "--births", "emigration": "--emigrants"}
# What results and agencies call their columns, for slips that the values cannot show.
NAMES_OF_RATES = ("rate", "rates", "mortality", "fertility", "probabilities", "mx", "qx", "asfr")
NAMES_OF_COUNTS = ("count", "counts", "moves", "deaths", "births", "migrants", "population")
AS_CENSUS = either("`probabilities_from_counts` and `to_rates`", "--transitions")


def _units(name: str) -> str:
    way = either("`rates_from_counts` gives rates", f"use {COUNTED.get(name, '--moves')}")
    return f"If they are per cent or per 1,000, divide them; if they are counts, {way}."


def _some_matrices(rates: xr.DataArray) -> Array:
    """Up to 64 of the matrices without unknown cells, by slice, origin and destination."""
    values = rates.variable.transpose(..., *MATRIX).values[None]
    slices = math.prod(values.shape[:-2])
    count = min(64, max(SAMPLE_CELLS // values.shape[-1] ** 2, 1))
    picks = np.arange(slices) if slices <= count else np.arange(count) * GOLDEN_RATIO % 1 * slices
    sample = values[np.unravel_index(picks.astype(int), values.shape[:-2])].astype(float)
    return np.asarray(sample[~np.isnan(sample.sum(axis=(1, 2)))])


def _typical_exit(sample: Array) -> float:
    return float(np.median((sample.sum(axis=-1) - diagonal(sample)).mean(axis=0)))


def warn_unless_move_rates(rates: xr.DataArray, name: str) -> None:
    """Probabilities, per cent or counts in place of rates by origin and destination."""
    sample = _some_matrices(rates)
    if not len(sample):
        return
    if np.abs(sample).sum(axis=-1).max() < HIGH_RATE:  # The usual case, without the medians.
        return
    rows, staying = sample.sum(axis=-1), np.median(diagonal(sample))
    if (staying > 0.5 and rows.max() < 1.03) or (staying > 0 and np.abs(rows - 1).max() < 0.01):
        way = either("convert them with `to_rates`", "use --probabilities")
        warn(f"Rows of `{name}` sum to 1 or less, as probabilities do. If they are, {way}.")
        return
    exits = np.median(rows - diagonal(sample), axis=-1)
    high = exits[exits > 2 * HIGH_RATE]  # Those of one draw or year may be in other units.
    several = len(high) >= max(3, len(exits) / 8)
    warn_if_high(float(np.median(high)) if several else _typical_exit(sample), name)


def warn_if_high(leaving: float, name: str) -> None:
    """Per cent or counts in place of rates, by the typical state's rate of leaving."""
    if leaving > HIGH_RATE:
        warn(f"By `{name}`, people leave a state {leaving:,.3g} times a year. {_units(name)}")


def _mostly(mask: xr.DataArray) -> xr.DataArray:
    """For each age, whether `mask` holds in most slices."""
    return mask.mean(other_dims(mask, AGE)) > 0.5


def _in_a_whole_slice(mask: xr.DataArray) -> bool:
    """Whether `mask` holds mostly: throughout, or in one draw, year or the like. NaN is neither."""
    mask = mask.astype(float)
    for dim in (None, *other_dims(mask, AGE, *MATRIX)):
        rest = other_dims(mask, dim)
        if (2 * mask.sum(rest) > mask.count(rest)).any():
            return True
    return False


def _ages_last(data: xr.DataArray) -> Array:
    return np.moveaxis(data.values, data.dims.index(AGE), -1)


def _peaks(data: xr.DataArray) -> Array:
    """The highest value at each age, NaN if any is unknown; or the one highest, without ages."""
    values = data.values
    if AGE not in data.dims:
        return np.asarray(values.max())
    # Outermost in memory first: NumPy is many times slower along a short inner axis.
    for axis in np.argsort(np.abs(values.strides))[::-1]:
        if data.dims[axis] != AGE:
            values = values.max(axis=axis, keepdims=True)
    return values.ravel()


def _like_probabilities(rates: xr.DataArray) -> bool:
    """Whether sorted values end in 1, or are over a half at 90-94, as no death rate is."""
    ages, values = labels_of(rates, AGE), _ages_last(rates)
    if len(ages) < 4:
        return False
    abridged = np.flatnonzero((ages[:-1] == 90) & (np.diff(ages) == 5))
    high = any((values[..., position] > 0.5).mean() > 0.5 for position in abridged)
    return bool((high or (values[..., -1] == 1).all()) and rates.max() <= 1)


def _warn_if_several_years(mortality: xr.DataArray) -> None:
    """Deaths of several years over one year's people: the old die as nowhere that children live."""
    mortality = by_age(mortality, MORTALITY)
    ages, values = labels_of(mortality, AGE).astype(float), _ages_last(mortality)
    old = ages[ages <= OLD_AGES[-1]].max(initial=0)
    children, before = (ages >= 5) & (ages < 15), (ages >= old - 10) & (ages < old)
    if old < OLD_AGES[0] or not (children.any() and before.any()):
        return
    rates = np.maximum(values[..., ages >= old], 1e-9)
    left = 1 / rates[..., -1]
    for position, width in reversed(list(enumerate(np.diff(ages[ages >= old])))):
        dying = -np.expm1(-width * rates[..., position])
        left = dying / rates[..., position] + (1 - dying) * left
    suspect = left < np.interp(old, OLD_AGES, FEWEST_YEARS_LEFT)
    suspect &= values[..., children].mean(axis=-1) < FEW_CHILD_DEATHS
    # A small area's few oldest may all die in a year. Its ten years before them are then as usual.
    suspect &= values[..., before].mean(axis=-1) > 0.12 * math.exp(0.1 * (old - 85))
    if suspect.mean() > 0.5:
        warn(
            f"By `mortality`, those aged {old:g} have only {np.nanmedian(left):.1f} years left, "
            "though few children die. If it holds several years' deaths, divide them by the "
            "number of years; if probabilities over five years, give deaths per person-year."
        )


def warn_unless_loss_rates(rates: xr.DataArray, name: str) -> None:
    """Per cent, per 1,000, counts or a life table's q(x) in place of mortality or emigration."""
    if str(rates.name).casefold() in ("qx", "nqx", "death_probability") and rates.max() <= 1:
        way = either("mortality_measure='probabilities' in `life_table`", "--death-probabilities")
        warn(f"`{name}` is named {rates.name!r}, as a life table's q(x) is. If it is, use {way}.")
        return
    if (peaks := _peaks(rates)).max() <= 1 / max(FEWEST_YEARS_LEFT):
        return
    told = not peaks.max() <= HIGH_RATE and _told_of_units(rates, peaks, name)
    if not told and name == MORTALITY and has_numeric_ages(rates):
        _warn_if_several_years(rates)


def _told_of_units(rates: xr.DataArray, peaks: Array, name: str) -> bool:
    """Warn if high rates of loss are in another unit or measure, and say whether they are."""
    limit = xr.DataArray(HIGH_RATE)
    if has_numeric_ages(rates):
        ages = labels_of(rates, AGE)
        if _like_probabilities(by_age(rates, name)):
            way = either(
                "mortality_measure='probabilities' in `life_table`", "--death-probabilities"
            )
            warn(f"`{name}` rises towards 1, as a life table's q(x) does. If it is, use {way}.")
            return True
        highest = np.select([ages >= 100, ages >= 80, ages < 1], [10, 2, 1], HIGH_RATE)
        if (peaks <= highest).all():
            return False
        limit = xr.DataArray(highest, {AGE: ages})
    if not (high := rates > limit).any():
        return False
    if AGE in high.dims:
        whole = high.sum(AGE) >= max(3, high.sizes[AGE] / 5)
        # One state may truly be deadly, as a last illness is, but not by this much.
        suspect = _mostly(high).any() or (whole & (rates.max(AGE) > 20)).any()
    else:
        whole, suspect = high, xr.DataArray(False)
    if suspect or _in_a_whole_slice(whole):
        where = f" ({cells(whole)})" if whole.any() and not _mostly(whole) else ""
        warn(f"`{name}` reaches {float(rates.max()):,.3g} per person-year{where}. {_units(name)}")
        return True
    return False


def like_death_rates(dying: xr.DataArray, spans: Array) -> xr.DataArray:
    """The slices of q(x) in which fewer of the old die over `spans` years than anywhere known."""
    ages = dying[AGE].values
    old = (ages >= 80) & (spans >= 4)
    lowest = np.minimum(0.022 * np.exp(0.125 * (ages[old] - 80)), 0.25)  # Rates a year.
    given = total(dying.isel({AGE: old}), AGE)
    return (given > 0) & (given < float(-np.expm1(-lowest * spans[old]).sum()))


def warn_if_cut_short(mortality: xr.DataArray) -> None:
    """Rising mortality whose older ages were left out, so that the open group lives too long."""
    if not has_numeric_ages(mortality) or mortality.sizes[AGE] < 8:
        return
    mortality = by_age(mortality, "mortality")
    oldest, values = float(labels_of(mortality, AGE)[-1]), _ages_last(mortality)
    last, limit = values[..., -1], max(OLDEST_LIFE, oldest + 12)
    too_low = last * (limit - oldest) < 1
    if too_low.mean() <= 0.5 or np.isfinite(age_widths(mortality, gaps=True)[-1]):
        return
    rising = last > 3 * values.min(axis=-1)
    if (rising & (last <= 1e-4)).mean() > 0.5:
        warn(
            f"`mortality` is only {np.nanmedian(last):.2g} a year at {oldest:g}+, so that people "
            "live for over 10,000 years. Give deaths per person-year: were they divided twice?"
        )
    elif (rising & too_low).mean() > 0.5:
        way = either("an `age_width` coordinate", "a label such as 60-64")
        warn(
            f"The last group of `mortality` counts as {oldest:g}+, and at its rate people live "
            f"beyond {limit:g} on average. Give the older ages, or close it with {way}."
        )


def warn_unless_fertility(fertility: xr.DataArray, widths: Array) -> None:
    """Per 1,000, counts, or births over a whole age group in place of annual rates."""
    years, values = np.where(np.isfinite(widths), widths, 0.0), _ages_last(fertility)
    if values.max() <= HIGH_FERTILITY and (values * years).sum(axis=-1).max() <= MOST_CHILDREN:
        return
    children = (fertility * xr.DataArray(years, dims=AGE)).sum(AGE)
    high = (children > MOST_CHILDREN) | (fertility.max(AGE) > HIGH_FERTILITY)
    if fertility.max() > 1 or _in_a_whole_slice(high):
        warn(
            f"`fertility` reaches {float(fertility.max()):,.3g} per person-year, or "
            f"{float(children.max()):,.3g} children a woman. If they are per five years, divide "
            f"them by 5. {_units('fertility')}"
        )


def warn_unless_same_units(rates: xr.DataArray, name: str = "counts") -> None:
    """Rates so high that the counts and the exposure behind them cannot be in the same units."""
    if set(MATRIX) <= set(rates.dims):
        sample = _some_matrices(rates)
        high = len(sample) > 0 and _typical_exit(sample) > 1
    else:
        high = bool((rates.values > 1).mean() > 0.25)
    if high:
        warn(
            f"`{name}` over `exposure` gives rates of up to {float(rates.max()):,.3g} a year. "
            "Check that neither is in thousands, and that they are not swapped."
        )


def warn_if_named_as_rates(counts: xr.DataArray, way: str) -> None:
    """Rates or probabilities where counts are to be added up or shared out."""
    if str(counts.name).casefold() in NAMES_OF_RATES and counts.max() <= 1:
        warn(f"`counts` is named {counts.name!r}, but is taken as persons or events. {way}")


def warn_if_named_as_counts(rates: xr.DataArray) -> None:
    """Counts where rates are to be averaged."""
    if str(rates.name).casefold() in NAMES_OF_COUNTS and rates.max() > 10:
        way = either("`regroup_counts`", "--from moves or --from transitions")
        warn(
            f"`rates` is named {rates.name!r}, but is averaged as rates are. For counts, use {way}."
        )


def warn_unless_cases(counts: xr.DataArray, name: str) -> None:
    """Rates or probabilities in place of the cases that sampling error comes from."""
    if counts.max() <= 1 and ((counts > 0) & (counts < 1)).any():
        warn(
            f"`{name}` is at most 1, as rates and probabilities are, but is taken as a number of "
            "cases. Give the counts behind it."
        )


def warn_unless_events(counts: xr.DataArray, exposure: xr.DataArray) -> None:
    """Rates in place of the events that a large population has had."""
    most = float(counts.max())
    if 0 < most < 1 and exposure.mean() > 1000:
        way = either("they need no `exposure`", "give them as `ready_rates`")
        warn(f"`counts` is at most {most:.3g}, as rates are. If these are rates, {way}.")


def warn_if_stayers(moves: xr.DataArray, people: xr.DataArray, name: str) -> None:
    """A census in place of moves: its rows add up to the population, mostly on the diagonal."""
    if not ((staying := stayers(moves)) > 0).any():
        return
    people = people.where(people > 0)
    census = (staying > people / 2) & (total(moves, DESTINATION) < 1.25 * people)
    if 2 * census.sum() > (staying + people).count():
        warn(
            f"The diagonal of `{name}` holds most of the population, as a census's stayers do, but "
            f"the table is taken as moves. For a census, use {AS_CENSUS}; if these are moves, "
            "empty the diagonal."
        )


def warn_unless_persons(amount: xr.DataArray, population: xr.DataArray, name: str) -> None:
    """Rates in place of a yearly number of persons, or a population in thousands beside it."""
    if 0 < amount.max() < 0.5 and population.mean() > 1000:
        warn(
            f"`{name}` is at most {float(amount.max()):.3g}, as rates are, but counts persons. If "
            "these are rates, multiply them by the population."
        )
    elif amount.mean() > population.mean() > 0:
        warn(f"`{name}` exceeds `population` in a single year. Check that neither is in thousands.")


def warn_unless_like(totals: xr.DataArray, population: xr.DataArray) -> None:
    """Control totals in other units than the population, summed alike, that they are to scale."""
    apart = (totals * 20 < population) | (totals > 20 * population)
    if _in_a_whole_slice(apart.where((totals + population).notnull())):
        warn(
            "`totals` and `population` differ over twentyfold. Check that neither is in thousands."
        )


def warn_unless_sex_ratio(ratio: float) -> None:
    """Boys per 100 girls, or the share of boys, in place of boys per girl."""
    if not 2 / 3 <= ratio <= 3 / 2:
        meant = ratio / 100 if 80 <= ratio <= 140 else ratio / (1 - ratio) if ratio < 0.6 else 1.05
        warn(f"`sex_ratio` is boys born per girl, and {ratio:g} is far off. Is {meant:.3g} meant?")
