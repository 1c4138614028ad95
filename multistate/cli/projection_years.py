"""Which year a projection's inputs are for, and what the run says of it."""

from dataclasses import dataclass, field

import xarray as xr

from multistate.cli.exposure import own_years
from multistate.cli.file_option import Source
from multistate.cli.run import BadInput, Run
from multistate.labels.names import YEAR, listing


def _named(sources: list[Source]) -> str:
    """As "--deaths, --births and --emigrants"."""
    *others, last = (x.name + f" of scenario {x.scenario}" * bool(x.scenario) for x in sources)
    return f"{', '.join(others)} and {last}" if others else last


@dataclass
class Years:
    """Holds inputs of one year, and finds the year of `people` that counts come from."""

    run: Run
    people: xr.DataArray
    start: int
    counts_year: int | None
    undated: list[Source] = field(default_factory=list)
    divided: dict[str, list[Source]] = field(default_factory=dict)
    single: dict[str, list[Source]] = field(default_factory=dict)

    def held(self, source: Source) -> xr.DataArray:
        """An input, without its year if it has only one, so that it serves in every step."""
        table = self.run.read(source)
        if YEAR not in table.coords or table[YEAR].size > 1:
            return table
        self.single.setdefault(listing(table[YEAR].values.ravel()), []).append(source)
        return table.isel({YEAR: 0}, missing_dims="ignore").drop_vars(YEAR)

    def _of_undated(self) -> xr.DataArray:
        people, year = self.people, self.start if self.counts_year is None else self.counts_year
        known = people[YEAR].values if YEAR in people.dims else [self.start]
        if year not in known:
            raise BadInput(
                f"--counts-year is {year}, and --population is for {listing(known)}. Add the "
                f"population of {year} to it, and do not --select one of its years."
            )
        return people.sel({YEAR: year}) if YEAR in people.dims else people

    def at_risk(self, source: Source) -> xr.DataArray:
        """The population that annual counts come from: of their own years, if they have any."""
        counts, people, start = self.run.read(source), self.people, self.start
        if YEAR not in counts.coords:
            self.undated.append(source)
            return self._of_undated().drop_vars(YEAR, errors="ignore")
        counts = counts.squeeze(YEAR) if counts.sizes.get(YEAR) == 1 else counts
        years = counts[YEAR].values.ravel()
        if YEAR in people.dims:
            people = own_years(people, counts, source)
            used = "the same years" if len(years) > 1 else listing(years)
        elif len(years) > 1:
            raise BadInput(
                f"{source.name} has the years {listing(years)}, and --population only one. Give "
                f"each year's population; or hold the first year's rates with --select "
                f"year={start}."
            )
        else:
            used = str(start)
            if years[0] != start:
                self.run.warn(
                    f"{source.name} is for {years[0]}, and is divided by the population of "
                    f"{start}. Add {years[0]} to --population if it differs."
                )
        self.divided.setdefault(used, []).append(source)
        return people if YEAR in people.dims else people.drop_vars(YEAR, errors="ignore")

    def tell(self) -> None:
        """Say what was done, once all the inputs are read."""
        run, year = self.run, self.start if self.counts_year is None else self.counts_year
        if not self.undated:
            run.idle("without counts that have no year", "counts_year")
        else:
            counts = f"The counts of {_named(self.undated)} have no year, and are divided by the"
            run.say(f"{counts} population of {year}. Their rates are held throughout.")
            if self.counts_year is None and self.people.sizes.get(YEAR, 1) > 1:
                run.warn(
                    f"{counts} population of --start, {year}. But --population has the years "
                    f"{listing(self.people[YEAR].values)}: say which the counts are for with "
                    "--counts-year YEAR, or counts_year = YEAR in --config."
                )
        for used, sources in self.divided.items():
            run.say(f"The counts of {_named(sources)} are divided by the population of {used}.")
        for only, sources in self.single.items():
            verb = "are" if len(sources) > 1 else "is"
            run.say(f"{_named(sources)} {verb} for {only} alone, and {verb} held throughout.")
