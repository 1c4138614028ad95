"""Make a projection's inputs follow its paths, and tell what they came to."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from multistate.errors import AssumptionWarning, MultistateError, warn
from multistate.kernels.matrices.stacks import Array
from multistate.labels.align import by_state, total
from multistate.labels.apply import checked
from multistate.labels.checks import refuse
from multistate.labels.names import AGE, AGE_WIDTH, SEX, YEAR, cells, other_dims
from multistate.projection import paths as scaling
from multistate.projection.given_inputs import NUMBERS
from multistate.projection.inputs import by_step, report_unused_years
from multistate.projection.path_anchors import with_errors

SET_BY_PATH = {
    "births": "total_fertility",
    "deaths": "life_expectancy",
    "out_migration": "mobility",
}
# The accounts that a constraint changes, where those are not its own.
CHANGES = dict.fromkeys(["in_migration", "net_internal_migration"], "out_migration")
BASE_OF = {"births": "fertility", "deaths": "mortality"}


def _report_overruled(_: xr.DataArray, changed: xr.DataArray, *, path: str, anchored: bool) -> None:
    if anchored:
        refuse(
            changed > 0,
            None,
            f"The path of {path} and a constraint conflict",
            "Keep one of them there. A constraint wins in the steps in which a path has no anchor.",
        )
    elif (changed > 0).any():
        warn(
            f"A constraint takes the place of the path of {path} ({cells(changed > 0)}). The "
            "assumptions in `details` show what it came to.",
            AssumptionWarning,
        )


def _anchored(path: xr.DataArray, years: Array) -> Array:
    """For each of `years`, whether the path states a value within the step that starts then."""
    if YEAR not in path.dims:
        return np.ones(len(years), dtype=bool)
    anchors = path[YEAR].values[path.notnull().any(other_dims(path, YEAR)).values]
    return np.isin(np.arange(len(years)), np.searchsorted(years, anchors, side="right") - 1)


def _at_own_ages(factor: xr.DataArray, rates: xr.DataArray) -> xr.DataArray:
    """A factor on the step's age groups, for each of the groups that `rates` has."""
    factor = factor.drop_vars(AGE_WIDTH, errors="ignore")
    if AGE not in rates.dims:
        return factor
    holding = np.searchsorted(factor[AGE].values, rates[AGE].values + 1e-6) - 1
    return factor.isel({AGE: holding}).assign_coords({AGE: rates[AGE].values})


@dataclass
class Assumptions:
    """The paths, and the rates on their own age groups once they follow them."""

    paths: dict[str, xr.DataArray]
    years: Array
    infant_separation: xr.DataArray | float | None
    by_cohort: bool
    errors: dict[str, xr.DataArray] = field(default_factory=dict)
    rates: dict[str, xr.DataArray] = field(default_factory=dict)

    def _stepped(self, given: dict[str, xr.DataArray], name: str) -> xr.DataArray:
        report_unused_years({name: given[name]}, self.years)
        return by_step(given[name], name, self.years)

    def followed(self, given: dict[str, xr.DataArray], *, moving: bool) -> dict[str, xr.DataArray]:
        """The inputs that the paths of fertility, mortality and mobility change or add."""
        changed, years = {}, self.years
        if (path := self.paths.get("total_fertility")) is not None:
            base = self._stepped(given, "fertility")
            changed["fertility"] = scaling.with_total_fertility(
                base, path, years, self.errors.get("total_fertility")
            )
        if (path := self.paths.get("life_expectancy")) is not None:
            changed["mortality"] = scaling.with_life_expectancy(
                self._stepped(given, "mortality"),
                path,
                years,
                infant_separation=self.infant_separation,
                by_cohort=self.by_cohort,
                errors=self.errors.get("life_expectancy"),
            )
        if (path := self.paths.get("mobility")) is not None:
            if not moving:
                raise MultistateError("A path of mobility scales `rates`, and there are none.")
            changed["mobility"] = with_errors(
                scaling.on_steps(path, years, 1.0), self.errors.get("mobility"), years
            )
        self.rates = given | changed
        return changed

    def net_migration(
        self, given: dict[str, xr.DataArray], emigration: xr.DataArray, named: list[str]
    ) -> tuple[dict[str, xr.DataArray], xr.DataArray]:
        """The `named` numbers, near the path; and the path by step, for a constraint to meet."""
        persons = given["population"]
        numbers = {name: given[name] for name in NUMBERS if name in named}
        if "emigration" in named:
            numbers["expected_emigrants"] = emigration * persons
        path = self.paths["net_migration"]
        numbers, wanted = scaling.with_net_migration(
            numbers, path, self.years, persons, self.errors.get("net_migration")
        )
        return {name: numbers[name] for name in NUMBERS if name in numbers}, wanted

    def checked(self, people: xr.DataArray, factors: dict[str, xr.DataArray]) -> xr.DataArray:
        """`people`, once any constraint that takes the projection off a path is reported."""
        for account, factor in factors.items():
            if (name := SET_BY_PATH[account]) in self.paths:
                own = factor.drop_vars(AGE_WIDTH, errors="ignore")
                changed = (abs(own - 1) > 1e-6).any([d for d in (AGE, SEX) if d in own.dims])
                changed = by_state(changed).reindex({YEAR: self.years}, fill_value=False)
                stated = xr.Variable(YEAR, _anchored(self.paths[name], self.years))
                for anchored, where in ((True, changed & stated), (False, changed)):
                    report = partial(_report_overruled, path=name, anchored=anchored)
                    people = checked(report, people, where)
        return people

    def achieved(
        self, result: xr.Dataset, factors: dict[str, xr.DataArray], width: float
    ) -> dict[str, xr.DataArray]:
        """What each step's assumptions came to, with any constraints; NaN in the last year."""
        rates = {name: by_step(self.rates[name], name, self.years) for name in BASE_OF.values()}
        for account in factors.keys() & BASE_OF:
            own = rates[BASE_OF[account]]
            rates[BASE_OF[account]] = own * _at_own_ages(factors[account], own)
        life = scaling.life_expectancy(
            rates["mortality"],
            infant_separation=self.infant_separation,
            by_cohort=self.by_cohort,
            width=width,
        )
        found = {"total_fertility": scaling.total_fertility(rates["fertility"])}
        found["life_expectancy"] = life
        if "mobility" in self.rates or "out_migration" in factors:
            found["mobility"] = self.rates.get("mobility", xr.DataArray(1.0)) * factors.get(
                "out_migration", 1.0
            )
        steps = xr.DataArray(np.ones(len(self.years) - 1), {YEAR: self.years[:-1]})
        like = result["births"]
        achieved = {
            name: by_state((x * steps).reset_coords(drop=True)).reindex({YEAR: self.years})
            for name, x in found.items()
        }
        achieved = {
            name: x.reindex({d: like[d].values for d in x.indexes if d in like.indexes})
            for name, x in achieved.items()
        }
        net = result["immigration"] - result["emigration"] + result.get("net_migration", 0.0)
        achieved["annual_net_migration"] = total(net, *{SEX} & {*net.dims}) / width
        return achieved
