"""The options of `convert` that split and merge groups, for the table and what goes with it."""

from dataclasses import dataclass, field
from typing import Any

import xarray as xr

import multistate as ms
from multistate.cli.run import BadInput
from multistate.labels.names import AGE, ORIGIN, STATE


@dataclass
class Regrouping:
    """--split-ages, --ages, --merge and --over."""

    split_ages: bool
    ages: list[float] | None
    merge: tuple[str, ...]
    over: list[str] | None
    states: dict[str, str] = field(default_factory=dict)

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
