"""The options of `convert` that split and merge groups, for the table and what goes with it."""

from dataclasses import dataclass, field, replace
from typing import Any

import xarray as xr

import multistate as ms
from multistate.ages.calendar_years import has_parts_of_years
from multistate.cli.run import BadInput
from multistate.convert.counts import named_like, refuse_census, with_base
from multistate.errors import AssumptionWarning, LabelError, MultistateWarning, warn
from multistate.labels.age_matching import Groups
from multistate.labels.ages import by_age
from multistate.labels.align import as_by_origin, by_state, require_dims, total
from multistate.labels.intake import scalar_labels
from multistate.labels.names import AGE, DESTINATION, ORIGIN, STATE, YEAR, listing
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

    def without_selected(self, table: xr.DataArray) -> "Regrouping":
        """The options, less pooling over what the table has one selected label of."""
        return replace(self, over=[d for d in self.over or () if d not in scalar_labels(table)])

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

    def _split_and_merged(self, counts: xr.DataArray) -> xr.DataArray:
        """Other counts in single ages and the new regions, which they may be in already."""
        has = {x for dim in (ORIGIN, STATE) if dim in counts.dims for x in counts[dim].values}
        for new in dict.fromkeys(self.states.values()):
            parts = {old for old in self.states if self.states[old] == new}
            if (parts & has) - {new} and parts - has:
                raise BadInput(
                    f"--merge makes {new} of {listing(sorted(parts))}, but an input has only "
                    f"{listing(sorted(parts & has))}. Give every input all of them."
                )
        counts = ms.split_ages(counts) if self.split_ages and AGE in counts.dims else counts
        states: dict[Any, str] = {old: new for old, new in self.states.items() if old in has}
        return ms.regroup_counts(counts, states=states) if states else counts

    def _pooled(self, counts: xr.DataArray) -> xr.DataArray:
        ages = self.ages if AGE in counts.dims else None
        over = [dim for dim in self.over or () if dim in counts.dims]
        return ms.regroup_counts(counts, ages=ages, over=over) if ages or over else counts

    def of_other(self, counts: xr.DataArray) -> xr.DataArray:
        """Other counts, which may lack a dimension or have been merged already."""
        return self._pooled(self._split_and_merged(counts))

    def _pooled_to_match(
        self, counts: xr.DataArray, other: xr.DataArray, names: tuple[str, str]
    ) -> xr.DataArray:
        """`counts`, added up over what is to be pooled and `other` is the sum of already."""
        alone = [dim for dim in self.over or () if dim in counts.dims and dim not in other.dims]
        for dim in alone:
            if counts.sizes[dim] > 1 and (dim == YEAR or dim in other.coords):
                label = other[dim].values[()] if dim in other.coords else counts[dim].values[0]
                raise LabelError(
                    f"--over adds up `{names[0]}` over {dim} {listing(counts[dim].values, 3)}, but "
                    f"`{names[1]}` is for one {dim}. Give it for each; or pick that one, as with "
                    f"--select {dim}={label}."
                )
        return total(counts, *alone) if alone else counts

    def of_events(
        self, counts: xr.DataArray, persons: xr.DataArray, *, own: bool
    ) -> list[xr.DataArray]:
        """Events and their population, matched before anything that tells them apart is pooled.

        `own` says that the events are the table that the options are about.
        """
        if not (self.groups or self.split_ages):
            return [counts, persons]
        if own:
            require_dims(counts, "counts", *self.over or (), *[AGE] * bool(self.ages))
            counts = replace(self, ages=None, over=None).of_table(counts)
        else:
            counts = self._split_and_merged(counts)
        refuse_census(counts, persons := self._split_and_merged(persons))
        if self.ages or self.over:
            counts = self._pooled_to_match(counts, persons, ("counts", "exposure"))
            # A label that the counts are for picks their people.
            rest = self.without_selected(counts)
            persons = rest._pooled_to_match(persons, counts, ("exposure", "counts"))
            events = counts if DESTINATION in counts.dims else as_by_origin(counts, "counts")
            events, persons = with_base(events, persons, ("counts", "exposure"))
            counts, persons = named_like(events, counts), by_state(persons)
        return [self._pooled(counts), self._pooled(persons)]

    def compare(self, table: xr.DataArray, evidence: xr.DataArray, name: str, years: float) -> None:
        """Warn if pooling would hide that evidence is about other people than the table."""
        pooled = {*(self.over or ()), *[AGE] * bool(self.ages)} - {YEAR}
        for dim in sorted(pooled & set(table.coords) & set(evidence.coords)):
            ours, theirs = table[dim].values.ravel(), evidence[dim].values.ravel()
            if dim == AGE and dim in table.dims and dim in evidence.dims:
                one, two = (Groups.of(by_age(x, "the table")) for x in (table, evidence))
                same = abs(one.starts[0] - two.starts[0]) <= years
                same &= min(one.end, two.end) > max(one.starts[-1], two.starts[-1])
            else:
                same = set(ours) == set(theirs)
            if not same:
                warn(
                    f"`transitions` is for {dim} {listing(ours, 3)} and {name} for "
                    f"{listing(theirs, 3)}, yet they are pooled and compared as the same people. "
                    "Select the same from both.",
                    AssumptionWarning,
                )
