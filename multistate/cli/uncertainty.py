"""The options of `multistate convert` for sampling error."""

from dataclasses import dataclass

import xarray as xr

import multistate as ms
from multistate.cli.conversion import Given
from multistate.cli.file_option import Source
from multistate.cli.route import Route
from multistate.cli.run import BadInput, Run
from multistate.labels.checks import as_count, as_level


@dataclass
class Sampling:
    """The options for sampling error."""

    draws: int | None
    seed: int
    exact: bool
    sample_size: Source | float | None
    level: float

    def check(self, run: Run, route: Route, *, further: bool, typical: bool) -> None:
        """`further` says that there is a model or a chain, and `typical` that it has a spread."""
        if self.draws is None:
            run.idle("without --draws", "seed")
        elif route.target == "frequencies":
            raise BadInput("--draws takes moves or transitions, and any --to but frequencies.")
        elif not (route.counted or typical):
            raise BadInput("--draws takes moves or transitions, or --prior typical.")
        elif as_count(self.draws, "draws") < 2 or self.seed < 0:
            raise BadInput("--draws must be at least 2, and --seed at least 0.")
        if self.draws and not route.counted:
            run.idle("on rates or probabilities", "sample_size")
        if self.draws is None and not self.exact:
            return run.idle("without --draws or --exact", "level", "sample_size")
        as_level(self.level)
        if self.exact and (further or route.to_interval or route.to_age_at or self.draws):
            raise BadInput("--exact takes no further conversion. Use --draws.")
        plain = [("transitions", "probabilities"), *[("moves", "rates")] * (not self.sample_size)]
        if self.exact and (route.kind, route.target) not in plain:
            raise BadInput(
                "--exact is for a full count of moves to rates, or for transitions to "
                "probabilities. Use --draws."
            )
        return None


def exact_intervals(run: Run, given: Given, sampling: Sampling) -> xr.Dataset:
    if given.route.kind == "moves":
        if given.route.changes_ages():
            raise BadInput("--exact keeps the table's ages. Use --draws, or leave out --age-at.")
        exposure = given.people() * given.route.years()
        return ms.rate_uncertainty(given.data, exposure, level=sampling.level)
    cases = run.value(sampling.sample_size)
    return ms.probability_uncertainty(given.data, level=sampling.level, sample_size=cases)


def drawn_tables(run: Run, given: Given, sampling: Sampling) -> xr.DataArray:
    cases = run.value(sampling.sample_size)
    return ms.resample(
        given.data,
        int(sampling.draws or 0),
        seed=sampling.seed,
        measure=given.route.kind,
        sample_size=cases,
        population=None if cases is None else given.population,
    )
