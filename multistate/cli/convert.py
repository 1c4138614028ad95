"""`multistate convert`."""

from dataclasses import dataclass
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.ages.lexis import PLANS
from multistate.cli.calibrate import choose_model, model_options
from multistate.cli.options import TABLE, age_options, method_option, numbers, repair_option, words
from multistate.cli.run import BadInput, Run, needed
from multistate.cli.running import runs
from multistate.convert.counts import with_stayers
from multistate.labels.align import total
from multistate.labels.checks import as_positive
from multistate.labels.names import DESTINATION, DRAW, MATRIX

KINDS = ("moves", "rates", "transitions", "probabilities")


@dataclass
class Table:
    """The input: what it holds, the years that it covers, and the people that it is about."""

    data: xr.DataArray
    kind: str
    interval: float | None
    population: xr.DataArray | None

    @property
    def counted(self) -> bool:
        return self.kind in ("moves", "transitions")

    @property
    def of_events(self) -> bool:
        return self.kind in ("moves", "rates")

    def years(self) -> float:
        return float(needed(self.interval, "--interval", "for this conversion"))

    def people(self) -> xr.DataArray:
        if self.kind == "transitions":
            return total(self.data, DESTINATION)
        people: xr.DataArray = needed(self.population, "--population", "for this conversion")
        return people

    def exposure(self) -> xr.DataArray:
        return self.people() * (
            1 if self.interval is None else as_positive(self.interval, "interval")
        )

    def per_person(self, data: xr.DataArray) -> xr.DataArray:
        """Rates or probabilities, from the table or from draws of it."""
        if self.kind == "moves":
            return ms.rates_from_counts(data, self.exposure())
        return ms.probabilities_from_counts(data) if self.counted else data


def _regroup(table: Table, split: bool, merge: tuple[str, ...], **groups: Any) -> None:
    if bad := [rule for rule in merge if "=" not in rule]:
        raise BadInput(f"--merge takes NEW=OLD,OLD, not {bad[0]!r}.")
    rules = (rule.split("=", 1) for rule in merge)
    groups["states"] = {old.strip(): new for new, olds in rules for old in olds.split(",")} or None
    if split:
        if not table.counted:
            raise BadInput("--split-ages takes moves or transitions.")
        table.data = ms.split_ages(table.data)
        table.population = None if table.population is None else ms.split_ages(table.population)
    if groups := {name: value for name, value in groups.items() if value}:
        if table.counted:
            table.data = ms.regroup_counts(table.data, **groups)
        else:
            table.data = ms.regroup_rates(table.data, table.people(), **groups)
        if table.population is not None:
            table.population = ms.regroup_counts(table.population, **groups)


def _exact(table: Table, target: str, level: float, sample_size: Any) -> xr.Dataset:
    if (table.kind, target) == ("moves", "rates") and sample_size is None:
        return ms.rate_uncertainty(table.data, table.exposure(), level=level)
    if (table.kind, target) == ("transitions", "probabilities"):
        return ms.probability_uncertainty(table.data, level=level, sample_size=sample_size)
    raise BadInput("--exact is for moves to rates, or transitions to probabilities. Use --draws.")


def _converted(
    table: Table,
    values: xr.DataArray,
    target: str,
    to_interval: float | None,
    mortality: xr.DataArray | None,
    **how: Any,
) -> xr.DataArray | xr.Dataset:
    """The target, from rates or probabilities. `how` holds the method, repair and model."""
    counts = table.data if table.kind == "transitions" and how["repair"] == "likelihood" else None
    if not table.of_events and target in ("probabilities", "transitions"):
        if to_interval is not None:
            values = ms.change_interval(values, table.years(), to_interval, counts=counts, **how)
    else:
        if not table.of_events:
            if target != "rates" and (total(values, DESTINATION) < 1 - 1e-6).any():
                if target == "frequencies":
                    raise BadInput("--to frequencies takes probabilities whose rows sum to 1.")
                mortality = ms.implied_mortality(values, table.years())
            values = ms.to_rates(values, table.years(), counts=counts, **how)
        if target == "rates":
            return values
        if table.kind == "moves":
            needed(to_interval, "--to-interval", "for the result; --interval is that of the moves")
        years, model = table.years() if to_interval is None else to_interval, how["model"]
        if target in ("frequencies", "moves") and how["method"] != "exponential":
            raise BadInput(f"--to {target} is by the exponential method. Leave out --method.")
        if target == "frequencies":
            return ms.move_frequencies(values, years, model=model)
        if target == "moves":
            return ms.moves_from_rates(
                values, years, table.people(), mortality=mortality, model=model
            )
        how["repair"] = how["repair"] and "exponential"
        values = ms.to_probabilities(values, years, mortality=mortality, **how)
    return (
        values
        if target == "probabilities"
        else ms.counts_from_probabilities(values, table.people())
    )


@click.command()
@click.argument("path", metavar=TABLE)
@click.option("--from", "kind", type=click.Choice(KINDS), required=True, help="What it holds.")
@click.option(
    "--to",
    "target",
    type=click.Choice([*KINDS, "frequencies"]),
    required=True,
    help="What to make.",
)
@click.option("--interval", type=float, help="Years that the table covers; 1 for moves.")
@click.option("--to-interval", type=float, help="Years that the result covers, if different.")
@click.option(
    "--population",
    metavar=TABLE,
    help="Persons by state: the mean for moves, else at start.",
)
@click.option("--mortality", metavar=TABLE, help="Death rates, to go with moves or rates.")
@method_option
@repair_option
@model_options
@age_options
@click.option("--to-age-at", type=click.Choice(PLANS), help="When the result's ages are measured.")
@click.option("--chain", is_flag=True, help="Reach --to-interval along cohorts of single ages.")
@click.option("--ages", callback=numbers, metavar="0,15,65", help="Merge into these age groups.")
@click.option("--merge", multiple=True, metavar="NEW=OLD,OLD", help="Merge states; may repeat.")
@click.option("--over", callback=words, metavar="sex,age", help="Pool these dimensions.")
@click.option("--split-ages", is_flag=True, help="Split counts into single years of age.")
@click.option("--draws", type=int, help="Give intervals from this many resampled tables.")
@click.option("--seed", type=int, default=0, help="For --draws.")
@click.option(
    "--exact", is_flag=True, help="Give exact intervals for plain rates or probabilities."
)
@click.option("--sample-size", metavar=f"NUMBER|{TABLE}", help="A survey's effective sample size.")
@click.option("--level", type=float, default=0.95, help="The coverage of intervals.")
@runs
def convert(
    run: Run,
    path: str,
    kind: str,
    target: str,
    interval: float | None,
    to_interval: float | None,
    population: str | None,
    mortality: str | None,
    method: str,
    repair: str | None,
    age_at: str | None,
    youngest: str | None,
    to_age_at: str | None,
    chain: bool,
    ages: list[float] | None,
    merge: tuple[str, ...],
    over: list[str] | None,
    split_ages: bool,
    draws: int | None,
    seed: int,
    exact: bool,
    sample_size: str | None,
    level: float,
    **calibration: Any,
) -> None:
    """Convert between counts, rates and probabilities, intervals and kinds of age.

    Groups are split and merged first, then the model is
    fitted, then the ages are converted, and last the measure.
    'frequencies' are the shares that move never, once, or return.

    \b
    Example:
      multistate convert census.csv --from transitions --interval 5 \\
          --to probabilities --to-interval 1 --exit-rate register.csv
    """
    persons = run.read(population, "population", "exposure") if population else None
    table = Table(run.read(path, kind, "count"), kind, interval, persons)
    if kind == "transitions":
        table.data, table.population = with_stayers(table.data, persons), None
    if mortality and not (table.of_events and target in ("probabilities", "transitions", "moves")):
        raise BadInput("--mortality has no part in this conversion. Leave it out.")
    _regroup(table, split_ages, merge, ages=ages, over=over)
    cases = run.number_or_table(sample_size)
    values = table.per_person(table.data)
    weights = table.people() if kind == "transitions" else table.population
    model = choose_model(run, None if table.of_events else values, interval, weights, **calibration)

    if exact and (model is not None or to_interval or to_age_at or draws or chain):
        raise BadInput("--exact takes no further conversion. Use --draws.")
    if draws is not None:
        if not table.counted or target == "frequencies":
            raise BadInput("--draws takes moves or transitions, and any --to but frequencies.")
        drawn = ms.resample(table.data, draws, seed=seed, measure=kind, sample_size=cases)
        values = table.per_person(drawn)
    if chain:
        if table.of_events or table.years() != 1 or model is not None:
            raise BadInput(
                "--chain takes transitions or probabilities over one year, and no model."
            )
        years = needed(to_interval, "--to-interval", "with --chain")
        values = ms.chain_cohorts(values, years, age_at=age_at or "start")
        table.interval, to_interval = years, None
    if to_age_at is not None:
        if target in ("moves", "transitions"):
            raise BadInput("--to-age-at gives rates, probabilities or frequencies, not counts.")
        values = ms.change_age_plan(
            values,
            table.years(),
            age_at=needed(age_at, "--age-at", "with --to-age-at"),
            to=to_age_at,
            youngest=run.word_or_table(youngest, ("copy", "extrapolate")),
        )
    if exact:
        result: xr.DataArray | xr.Dataset = _exact(table, target, level, cases)
    else:
        dying = run.read(mortality, "mortality") if mortality else None
        result = _converted(
            table, values, target, to_interval, dying, method=method, repair=repair, model=model
        )
    if draws is not None and isinstance(result, xr.DataArray) and DRAW in result.dims:
        result = ms.summarize_draws(result, level=level)
    run.show(target.capitalize(), result, 1 if target in ("moves", "transitions") else 6)
    shown = result if isinstance(result, xr.DataArray) else result.get("estimate")
    if shown is not None:
        run.draw(target.capitalize(), shown, lambda plot, one: plot.flow_heatmap(one), *MATRIX)
    run.save(result)
