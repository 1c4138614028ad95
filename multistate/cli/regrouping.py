"""The options of `convert` that split and merge groups, for the table and what goes with it."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

import multistate as ms
from multistate.ages.calendar_years import has_parts_of_years
from multistate.cli.run import BadInput
from multistate.errors import MultistateWarning
from multistate.labels.names import AGE, ORIGIN, STATE, YEAR
from multistate.relay import muted


@dataclass
class Regrouping:
    """--split-ages, --ages, --merge, --over and --annual."""

    split_ages: bool
    ages: list[float] | None
    merge: tuple[str, ...]
    over: list[str] | None
    states: dict[str, str] = field(default_factory=dict)
    annual: bool = False

    def __post_init__(self) -> None:
        for rule in self.merge:
            new, equals, olds = rule.partition("=")
            if not equals:
                raise BadInput(f"--merge takes NEW=OLD,OLD, not {rule!r}.")
            for old in map(str.strip, olds.split(",")):
                if self.states.setdefault(old, new) != new:
                    raise BadInput(f"--merge puts {old!r} in two regions. Choose one.")

    @property
    def groups(self) -> dict[str, Any]:
        """The arguments of `regroup_counts` and `regroup_rates`; empty if nothing is merged."""
        groups = {"ages": self.ages, "states": self.states, "over": self.over}
        return {name: value for name, value in groups.items() if value}

    def by_year(self, counts: xr.DataArray) -> xr.DataArray:
        """Events by calendar year, if that is asked for."""
        return ms.regroup_counts(counts, annual=True) if self.annual else counts

    def mean_by_year(self, persons: xr.DataArray) -> xr.DataArray:
        """The population to go with them: the mean of its quarters or months, if it has them."""
        if not (self.annual and has_parts_of_years(persons)):
            return persons
        with muted(MultistateWarning):  # They are told once, for the persons.
            periods = self.by_year(xr.ones_like(persons[YEAR]))
        return (self.by_year(persons) / periods).assign_attrs(persons.attrs).rename(persons.name)

    def of_table(self, counts: xr.DataArray) -> xr.DataArray:
        """The table that the options are about, which must have all that they name."""
        counts = ms.split_ages(counts) if self.split_ages else counts
        return ms.regroup_counts(counts, **self.groups) if self.groups else counts

    def of_other(self, counts: xr.DataArray) -> xr.DataArray:
        """Other counts, which may lack a dimension or have been merged already."""
        has = {x for dim in (ORIGIN, STATE) if dim in counts.dims for x in counts[dim].values}
        own = Regrouping(
            self.split_ages and AGE in counts.dims,
            self.ages if AGE in counts.dims else None,
            (),
            [dim for dim in self.over or () if dim in counts.dims],
            {old: new for old, new in self.states.items() if old in has},
        )
        return own.of_table(counts)
