"""Calibrate by age along cohorts, which carry their memory from one age to the next.

The calibration treats each age on its own, as if people stayed that age. So it is given the
tables that such people would leave: the observed ones, times the model's leaving at one age, over
its leaving along the cohorts averaged as the observed were. Model and tables are found in turns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from multistate.ages.cohort_means import Cohorts
from multistate.ages.lexis import AGE_METHODS, to_shorter_interval, without_unborn
from multistate.errors import AssumptionWarning, warn
from multistate.kernels.chains.ageing_chains import (
    STEPS,
    leaving_along_cohorts,
    leaving_at_one_age,
)
from multistate.kernels.curves.sharpening import filled, ratio
from multistate.kernels.matrices.stacks import Array
from multistate.labels.ages import age_widths, by_age, with_ages
from multistate.labels.align import as_matrix, on_diagonal, stayers, total, without_stayers
from multistate.labels.apply import apply_kernel
from multistate.labels.checks import choice
from multistate.labels.names import AGE, AGE_WIDTH, DESTINATION, MATRIX
from multistate.repeat.evidence import Matched
from multistate.repeat.evidence_ages import report_idle_method
from multistate.repeat.problem_layout import Fit

ROUNDS = 3  # From a share that is the same at all ages. More would only add noise.
REACH = 2.5  # Years of age, within which a cohort's table cannot tell one share from another.
POOL = 4.0  # Years of age, over which misses are pooled: neighbouring five-year groups count half.
FLATTENED = 0.05  # An error of this fraction in leaving moves a return share by about 0.04.


def _along_ages(kernel: Callable[..., Array], *arrays: xr.DataArray) -> xr.DataArray:
    return apply_kernel(kernel, [(array, [AGE]) for array in arrays], [[AGE]])[0]


def _quotient(above: xr.DataArray, below: xr.DataArray) -> xr.DataArray:
    return (above / below.where(below > 1e-12)).fillna(1.0)


def _with_hazard_times(probabilities: xr.DataArray, factor: xr.DataArray) -> xr.DataArray:
    migrants = without_stayers(probabilities)
    before = total(migrants, DESTINATION)
    migrants = migrants * _quotient(1 - (1 - before).clip(min=0) ** factor, before)
    return migrants.where(~on_diagonal(probabilities), 1 - total(migrants, DESTINATION))


def _hazard(leaving: xr.DataArray) -> xr.DataArray:
    return leaving.copy(data=-np.log1p(-leaving.values.clip(max=1 - 1e-12)))


@dataclass
class CohortTables:
    """The tables as they were given, by their years, with the meaning of their ages."""

    tables: dict[float, xr.DataArray]
    age_at: str
    youngest: xr.DataArray | str | None
    matched: Matched
    model: str

    def _cohorts(self, table: xr.DataArray, years: float) -> Cohorts:
        return Cohorts(
            table[AGE].values + years * (self.age_at == "start"), age_widths(table), years
        )

    @property
    def _groups(self) -> Cohorts:
        """The model's age groups: those of the shortest evidence."""
        return self._cohorts(self.matched.probabilities, min(self.matched.leaving))

    def _leaving(self, years: float) -> xr.DataArray:
        table = by_age(self.tables[years], "probabilities")
        if DESTINATION in table.dims:
            table = total(without_stayers(as_matrix(table, "probabilities")), DESTINATION)
        return without_unborn(table, years) if self.age_at == "end" else table

    def _at_model_ages(self, leaving: xr.DataArray, years: float, method: str) -> xr.DataArray:
        like = self.matched.probabilities[AGE]
        if years > self._groups.interval:
            rule = self.youngest if isinstance(self.youngest, str) else "copy"
            leaving = to_shorter_interval(
                leaving,
                years,
                self.age_at,
                rule,
                shorter=self._groups.interval,
                first=like.values[0],
                method=method,
                quiet=True,
            )[0]
        return leaving.drop_vars(AGE_WIDTH, errors="ignore").reindex({AGE: like.values})

    def _along_cohorts(self, parameters: list[xr.DataArray], years: float) -> xr.DataArray:
        """The model's leaving for the cohorts of a table, averaged as that table was."""
        like, profiles = self._leaving(years), self._groups.profiles()
        cohorts, first = self._cohorts(like, years), profiles.ages[0] - 0.5
        ends = np.arange(cohorts.ends[0] + 0.5 / STEPS, cohorts.oldest, 1 / STEPS)
        member = np.searchsorted(cohorts.ends, ends) - 1 == np.arange(len(cohorts.ends))[:, None]
        means = ratio(member, member.sum(axis=1, keepdims=True), np.nan)
        to_years = ratio(profiles.known, profiles.known.sum(axis=0), 0.0)

        def kernel(exits: Array, *others: Array) -> Array:
            single = profiles.find(exits)
            single *= ratio(exits, single @ profiles.known.T) @ to_years  # Steps are kept too.
            leaving = leaving_along_cohorts(
                single,
                *(values @ to_years for values in others),
                starts=ends - years - first,
                years=years,
                model=self.model,
                from_birth=first == 0,
            )
            return np.asarray(leaving @ means.T)

        (found,) = apply_kernel(kernel, [(values, [AGE]) for values in parameters], [["_cohort"]])
        found = with_ages(found.rename(_cohort=AGE), like[AGE].values, cohorts.widths)
        return self._at_model_ages(found, years, "average")

    def _nearness(self, reach: float) -> Array:
        middles = self._groups.ends + np.minimum(self._groups.widths, 10) / 2
        return np.asarray(np.exp(-(((middles[:, None] - middles) / reach) ** 2) / 2))

    def _pooled_miss(self, observed: xr.DataArray, ours: xr.DataArray) -> xr.DataArray:
        """Observed over model, among neighbouring ages together.

        A wrong shape within an age group shifts migrants from one cohort to the next. Beside a
        peak that would pass for a very different share, unless the two are taken together.
        """
        near = self._nearness(POOL)

        def kernel(above: Array, below: Array) -> Array:
            gaps = np.isnan(above + below)
            return ratio(np.where(gaps, 0, above) @ near, np.where(gaps, 0, below) @ near)

        return _along_ages(kernel, observed, ours)

    def _parameters(self, fit: Fit, reach: float) -> list[xr.DataArray]:
        """The fit's exit rates, brought to the evidence; its share and speed, smoothed."""
        groups, rates = self._groups, fit["rates"].drop_vars(AGE_WIDTH, errors="ignore")
        near = self._nearness(reach)

        def smoothed(values: Array, exits: Array) -> Array:
            return ratio((filled(values) * exits) @ near, exits @ near, 0.0)

        exits = _along_ages(filled, total(rates, DESTINATION))
        back = rates.rename(dict(zip(MATRIX, MATRIX[::-1], strict=True)))
        chance = _along_ages(filled, total(rates * back, DESTINATION) / exits.where(exits > 0))
        share = _along_ages(smoothed, fit["share"], exits)
        speed = _along_ages(lambda v, w: np.exp(smoothed(np.log(v), w)), fit["speed"], exits)
        evidence = self.matched.leaving[groups.interval]
        for _ in range(2 if groups.interval else 1):
            ours = exits
            if groups.interval:
                ours = self._along_cohorts([exits, share, speed, chance], groups.interval)
            exits = exits * _quotient(evidence, self.matched.mean(ours, evidence))
        return [exits, share, speed, chance]

    def _corrected(self, parameters: list[xr.DataArray]) -> Matched:
        def both(years: float) -> tuple[xr.DataArray, xr.DataArray]:
            at_one_age = partial(leaving_at_one_age, years=years, model=self.model)
            return _along_ages(at_one_age, *parameters), self._along_cohorts(parameters, years)

        matched, leaving = self.matched, dict(self.matched.leaving)
        for years in filter(None, leaving):
            ours = (matched.mean(values, leaving[years]) for values in both(years))
            leaving[years] = leaving[years] * _quotient(*ours)
        at_one_age, averaged = map(_hazard, both(matched.interval))
        observed = _hazard(1 - stayers(matched.probabilities))
        wanted = at_one_age * self._pooled_miss(observed, averaged)
        long = _with_hazard_times(matched.probabilities, _quotient(wanted, observed))
        return replace(matched, probabilities=long, leaving=leaving)

    def for_single_ages(self, calibrate: Callable[[Matched], Fit]) -> Matched:
        """The inputs from which `calibrate`, taking each age on its own, finds the true model."""
        matched = self.matched
        for reach in (np.inf, *[REACH] * (ROUNDS - 1)):
            matched = self._corrected(self._parameters(calibrate(matched), reach))
        return matched

    def warn_if_flattened(self) -> None:
        """Say if averaging has taken enough off a peak to mislead the fit."""
        leaving = self._leaving(self.matched.interval).compute()
        leaving = leaving.mean([dim for dim in leaving.dims if dim != AGE])
        flat, sharp = (self._at_model_ages(leaving, self.matched.interval, m) for m in AGE_METHODS)
        # Where few move, as in old age, a large fraction may be only noise.
        error = (_quotient(flat, sharp) - 1).where(flat > 0.15 * flat.max(), 0.0)
        worst = error.isel({AGE: np.abs(error.values).argmax()})
        if abs(worst) > FLATTENED:
            warn(
                f"Averaging the cohorts flattens the age profile, and changes leaving by "
                f"{float(worst):+.0%} at age {float(worst[AGE]):g}. The share of repeat moves by "
                "age absorbs that. Set `age_method` to 'smooth' to follow the cohorts.",
                AssumptionWarning,
            )


def matching_method(age_method: str, *evidence: object) -> str:
    """How the tables are first brought to one kind of age: the cohorts start from an average."""
    choice(age_method, AGE_METHODS, "age_method")
    return "average" if any(AGE in getattr(piece, "dims", ()) for piece in evidence) else age_method


def cohort_tables(
    matched: Matched,
    tables: Mapping[float, object],
    age_at: str | None,
    youngest: xr.DataArray | str | None,
    *,
    age_method: str,
    model: str,
) -> CohortTables | None:
    """What a fit along cohorts needs, if one is wanted and the evidence is by age."""
    if not any(AGE in piece.dims for piece in matched.leaving.values()):
        return None
    if age_at not in ("start", "end") or matched.probabilities.sizes[AGE] < 2:
        report_idle_method(age_method, age_at)
        return None
    given = {float(t): table for t, table in tables.items() if isinstance(table, xr.DataArray)}
    cohorts = CohortTables(given, str(age_at), youngest, matched, model)
    if age_method == "smooth":
        return cohorts
    cohorts.warn_if_flattened()
    return None
