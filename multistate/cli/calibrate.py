"""The repeat-migration options of `multistate convert`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.evidence_basis import Basis, first_age
from multistate.cli.exposure import (
    for_whole_register,
    own_years,
    refuse_other_people,
    warn_of_other_years,
)
from multistate.cli.file_option import Source, Table
from multistate.cli.options import OUTPUT, together
from multistate.cli.regrouping import Regrouping
from multistate.cli.route import Route
from multistate.cli.run import BadInput, Run, at_most_one_of, needed, summed
from multistate.cli.youngest import Youngest
from multistate.convert.questions import LAST_MOVE, OF_RESIDENTS, RESIDENCE
from multistate.labels.names import (
    AGE,
    DESTINATION,
    DRAW,
    ORIGIN,
    SEX,
    STATE,
    YEAR,
    listing,
)
from multistate.labels.sexes import sex_dimension
from multistate.repeat.evidence import needs_weights
from multistate.repeat.priors import TYPICAL, weighs_people
from multistate.repeat.repeat_models import PARAMETERS, STORED
from multistate.report.pages.page import Page
from multistate.report.stories.calibration_story import Comparison, explain_model, tell_comparison
from multistate.report.summaries import tables_of

KINDS = (*PARAMETERS, "factors")
TYPICAL_YEARS = 5.0

model_options = together(
    click.option(
        "--model",
        type=Table(words=KINDS),
        metavar="|".join([*KINDS, "FILE"]),
        help="A model of return and repeat moves: the kind to fit ('return' unless you say), or "
        "a file from --save-model.",
    ),
    click.option(
        "--prior",
        type=Table(words=(TYPICAL,)),
        metavar=f"{TYPICAL}|FILE",
        help="Fit from a saved model of another period or place, or from what is typical.",
    ),
    click.option(
        "--exit-rate",
        type=Table("exit_rate", "departures", number=True),
        help="In place of --register: rates of leaving, in moves per person-year. They are met on "
        "--population, or without it on the census's own people.",
    ),
    click.option(
        "--register",
        type=Table("departures", "moves", "count"),
        help="Fit the model to a register: counts of moves out of each state in a year, or in each "
        "of several. Needs --population for the same years, on which the rates then add up to it.",
    ),
    click.option(
        "--short",
        type=Table("count", number=True),
        help="Fit the model to a census table over a shorter interval, or to the share who leave "
        "in it.",
    ),
    click.option("--short-interval", type=float, default=1.0, help="Years that --short covers."),
    click.option("--repeat-rate", type=float, help="Hold the model's return or high rate at this."),
    click.option("--save-model", type=OUTPUT, help="Write the fitted model here, for --model."),
)


def _only_for_weights(persons: xr.DataArray, table: xr.DataArray, moves: xr.DataArray) -> list[str]:
    """The detail that the population has so as to weight the table, and the register lacks."""
    lacking = [AGE] if sex_dimension(moves) else [SEX, AGE]
    return [d for d in lacking if d in table.dims and d in persons.dims and d not in moves.coords]


def in_detail_of(table: xr.DataArray, persons: xr.DataArray) -> xr.DataArray:
    """`persons`, added up over what the table does not tell apart."""
    known = (*table.dims, ORIGIN, STATE)
    return summed(persons, *(str(dim) for dim in persons.dims if dim not in known))


def _with_exits(parameters: xr.Dataset, found: xr.Dataset) -> xr.Dataset:
    """The model to save. Its exit rates keep the one age or sex that they are for."""
    own = [dim for dim in (AGE, SEX) if dim in found.coords and dim not in found.dims]
    return parameters.drop_vars(own).assign(exit_rate=found["exit_rate"].expand_dims(own))


@dataclass
class Calibration:
    """The options of the model, and the evidence once it is read."""

    model: Source | str | None
    exit_rate: Source | float | None
    register: Source | None
    short: Source | float | None
    short_interval: float
    repeat_rate: float | None
    save_model: Path | None
    prior: Source | str | None = None
    population: Source | None = None
    draws: int | None = None
    seed: int = 0
    question: str = RESIDENCE
    stay: float = 0.0
    exits: xr.DataArray | float | None = None
    short_table: xr.DataArray | float | None = None
    prior_model: xr.Dataset | None = None
    at_risk: xr.DataArray | None = None  # A census's people, before any pooling.
    exposed: xr.DataArray | None = None  # The people behind the evidence, if they are given.
    cohort_exits: xr.DataArray | None = None  # By age at the move, from a fit along cohorts.

    @property
    def fits(self) -> bool:
        """Whether a model is to be fitted."""
        options = (self.exit_rate, self.register, self.short, self.repeat_rate, self.save_model)
        return isinstance(self.model, str) or any(x is not None for x in (*options, self.prior))

    @property
    def wanted(self) -> bool:
        """Whether there is a model, fitted or saved."""
        return self.fits or self.model is not None

    @property
    def has_evidence(self) -> bool:
        """Whether anything shows how many moves the table misses."""
        return any(x is not None for x in (self.exit_rate, self.register, self.short))

    @property
    def by_age(self) -> bool:
        """Whether the evidence is by age, or the prior was fitted by age."""
        fitted = [values for name, values in (self.prior_model or {}).items() if name in STORED]
        tables = (self.exits, self.short_table, *fitted)
        return any(AGE in getattr(table, "dims", ()) for table in tables)

    def check(self, run: Run, route: Route, population: Source | None, *, used: bool) -> None:
        """Refuse or report the options that do not go together. A life table has `used` a model."""
        if isinstance(self.model, Source) and self.fits:
            raise BadInput(
                "A saved --model is used as it is. Leave out the options for fitting, "
                "or give it as --prior."
            )
        if self.model == "factors" and self.prior is not None:
            raise BadInput("--model factors takes no --prior. Leave out one of them.")
        assumed = route.of_events and self.prior == TYPICAL and not self.has_evidence
        if self.fits and not assumed and (route.of_events or route.interval is None):
            raise BadInput(
                "A model is fitted to transitions or probabilities, with their --interval. Moves "
                "and rates take a saved --model, or --prior typical."
            )
        if at_most_one_of(exit_rate=self.exit_rate, register=self.register) == "register":
            needed(population, "--population", "to turn --register into rates")
        if self.short is None:
            run.idle("without --short", "short_interval")
        if self.model == "factors":
            run.idle("with --model factors", "repeat_rate")
        if not (used or route.finds_rates or route.applies_rates):
            run.idle("in this conversion", *["model"] * (not self.fits), *["prior"] * assumed)

    def read_register(
        self, run: Run, table: xr.DataArray, persons: xr.DataArray, groups: Regrouping, years: float
    ) -> xr.DataArray:
        """Take exit rates from --register. Returns its `persons` in the detail of the table."""
        assert self.register is not None
        moves = run.read(self.register)
        if groups.states and DESTINATION not in moves.dims:
            raise BadInput(
                "With --merge, --register must be by origin and destination, since moves within "
                "the new regions no longer count."
            )
        refuse_other_people(persons, moves, self.register)
        persons = for_whole_register(run, persons, moves, table)
        if YEAR in moves.dims and YEAR not in table.dims:
            warn_of_other_years(run, persons, moves, self.register)
            run.say(f"--register is averaged over the years {listing(moves[YEAR].values)}.")
            persons = own_years(persons, moves, self.register)
            moves, persons = (
                x.mean(YEAR, skipna=False) if YEAR in x.dims else x for x in (moves, persons)
            )
        run.say(
            "Only each state's departures are fitted to --register. Where people go follows the "
            "census, so arrivals and net migration can differ from the register's."
        )
        groups.compare(table, moves, "--register", years)
        whole = _only_for_weights(persons, table, moves)
        if whole:
            run.say(f"--register is taken to cover every {' and '.join(whole)} of --population.")
        with run.naming(counts=self.register, exposure="--population", ready_rates="--exit-rate"):
            exposure = summed(persons, *whole) if whole else persons
            rates = ms.rates_from_counts(*groups.of_events(moves, exposure, own=False))
        self.exits = summed(rates, DESTINATION)
        if YEAR in persons.dims and YEAR in moves.coords:
            persons = persons.sel({YEAR: moves[YEAR]})
        return in_detail_of(table, persons)

    def read_evidence(self, run: Run, long: xr.DataArray, groups: Regrouping, route: Route) -> None:
        """Read --prior, --exit-rate and --short."""
        if isinstance(self.prior, Source):
            self.prior_model = run.read_model(self.prior)
        if self.exit_rate is not None:
            self.exits = run.value(self.exit_rate)
        if not isinstance(self.short, Source):
            self.short_table = self.short
        elif DESTINATION not in (table := run.read(self.short)).coords:
            self.short_table = table
        else:
            groups.compare(long, table, "--short", route.years())
            with run.naming(transitions=self.short, counts=self.short):
                if table.max() > 1:  # Probabilities are taken too, but cannot be added up.
                    table = groups.of_other(table)
                self.short_table = ms.probabilities_from_counts(table)

    def _basis(self, run: Run, route: Route, census: Basis, youngest: Youngest) -> Basis:
        """The table by the ages that the result has, if it is in the measure of the evidence."""
        if route.of_events or self.question in OF_RESIDENTS:
            return census
        population = self.exposed
        if route.kind == "probabilities":  # It has no people of its own.
            census, population = Basis(census.table, None), census.people
        prior = self.prior_model or xr.Dataset()
        matched = self.has_evidence or self.prior_model is not None or route.result_ages == "move"
        short = self.exits is None and self.short is not None
        # A prior by age is by age at the move, unless --short has ages of its own.
        short &= first_age(self.short_table) is not None or not self.by_age
        years = self.short_interval if short else 0.0
        cohorts = AGE in census.table.dims and route.age_at in ("start", "end")
        if matched and cohorts and 0 <= years < route.years():
            lent = [x for name, x in prior.items() if name in STORED or not self.has_evidence]
            firsts = (first_age(x) for x in (self.exits, self.short_table, *lent))
            first = next((age for age in firsts if age is not None), None)
            census = census.shortened(route, youngest, years, first)
        if population is None:
            return census
        all_ages = self.exits is not None and first_age(self.exits) is None
        flag = "--register" if self.register else "--exit-rate"
        return census.on(run, population, covers=flag if all_ages else None)

    def _compare(self, page: Page, basis: Basis, years: float, model: xr.Dataset) -> None:
        """Report the table's conversion without and with the model, beside the evidence."""
        long, people = basis.table, basis.people
        if self.short is not None and self.exits is None:
            short = self.short_interval
            plain, fitted = (ms.change_interval(long, years, short, model=m) for m in (None, model))
            compared = Comparison(plain, fitted, xr.DataArray(self.short_table), people, short)
        else:
            plain, fitted = (ms.to_rates(long, years, model=m) for m in (None, model))
            # A rule of stay leaves out moves that the model counts.
            exits = None if self.exits is None or self.stay else xr.DataArray(self.exits)
            compared = Comparison(plain, self.with_fitted_exits(fitted), exits, people)
        tell_comparison(page, compared)

    def _from_prior(
        self, run: Run, table: xr.DataArray, population: xr.DataArray | None
    ) -> dict[str, Any]:
        """The arguments of the fit that come with --prior."""
        if self.prior_model is not None:
            arguments: dict[str, Any] = {"prior": self.prior_model}
            if weighs_people(self.prior_model, table):
                # Only the file itself has the ages or sexes that the table lacks.
                finer = {*self.prior_model.dims} - {*table.coords, STATE}
                own = finer and self.population is not None
                if finer and not own and self.at_risk is not None:
                    population = self.at_risk
                arguments["population"] = run.value(self.population) if own else population
            return arguments
        pieces = (self.exits, self.short_table)
        by_state = any({STATE, ORIGIN} & {*getattr(piece, "dims", ())} for piece in pieces)
        if self.prior is None or self.draws is None or by_state:
            return {"prior": self.prior}
        return {"prior": self.prior, "draws": self.draws, "seed": self.seed}

    def _say_on_whom(self, run: Run, route: Route) -> None:
        """Say if rates of leaving are met on other people than their own."""
        if self.exits is None:
            return
        if self.question == LAST_MOVE:
            run.say(
                "With last moves, the evidence is met on the people at the census, by their ages "
                "then. On another population the rates may add up to a few per cent more or less."
            )
        elif route.kind == "transitions" and self.exposed is None:
            run.say(
                "--exit-rate is met on the census's own people, and may be missed by a few per "
                "cent on its own. To meet it on those, give their mean --population, with a "
                "table that has its stayers."
            )

    def chosen(
        self,
        run: Run,
        route: Route,
        probabilities: xr.DataArray,
        population: xr.DataArray | None,
        youngest: Youngest,
    ) -> xr.Dataset | None:
        """The parameters of the model that the options load or fit, if any."""
        if not self.fits:
            if not isinstance(self.model, Source):
                return None
            run.report(
                explain_model, saved := run.read_model(self.model), evidence=False, prior=None
            )
            return saved
        evidence: dict[str, Any] = {"exit_rate": self.exits}
        pieces = [piece for piece in (self.exits, self.short_table) if piece is not None]
        years = TYPICAL_YEARS if route.of_events else route.years()
        basis = self._basis(run, route, Basis(probabilities, population), youngest)
        if not self.by_age:  # With ages to match, the fit follows the census's cohorts itself.
            probabilities = basis.table
        population = basis.people
        if route.of_events:  # What is typical does not depend on the table, but for its labels.
            probabilities = ms.to_probabilities(probabilities, years)
        elif self.question != RESIDENCE or self.stay:
            if self.model == "factors":
                raise BadInput("--model factors takes no --question or --stay. Use --model return.")
            evidence |= {"question": self.question, "stay": self.stay}
        if self.question == LAST_MOVE or (pieces and needs_weights(probabilities, pieces)):
            evidence["population"] = population
            self._say_on_whom(run, route)
        elif self.exposed is not None and self.register is None:
            run.idle("when --exit-rate has all the table's detail", "population")
        if self.short is not None:
            evidence |= {"short": self.short_table, "short_interval": self.short_interval}
        if self.by_age and AGE in probabilities.dims:
            evidence["age_at"] = route.age_at or "move"
            if self.model != "factors" and route.age_at in ("start", "end"):
                evidence["age_method"] = route.age_method
        if self.model != "factors":
            evidence |= self._from_prior(run, probabilities, population)
            evidence["repeat_rate"] = self.repeat_rate
            evidence |= {} if self.model is None else {"model": self.model}
        fitter = ms.conversion_factors if self.model == "factors" else ms.fit_repeat_migration
        fit: Callable[..., xr.Dataset] = partial(fitter, **evidence)
        with run.naming(exit_rate=self.register):
            found = youngest.supplied(lambda y: fit(probabilities, years, youngest=y))
        parameters: xr.Dataset = found[[name for name in STORED if name in found]]
        if evidence.get("age_method") == "smooth" and AGE in getattr(self.exits, "dims", ()):
            self.cohort_exits = found["exit_rate"].rename({STATE: ORIGIN})
        if self.question == RESIDENCE and not route.of_events:
            run.report(self._compare, basis, years, parameters)
        run.show_table(tables_of(found.drop_vars("rates", errors="ignore"))[0])
        prior = self.prior if isinstance(self.prior, str | None) else "saved"
        run.report(explain_model, found, evidence=bool(pieces), prior=prior)
        if self.save_model is not None:
            # With its exit rates, it can lend its rate of repeat moves as a --prior.
            lends = "exit_rate" in found and not route.of_events
            run.save(_with_exits(parameters, found) if lends else parameters, self.save_model)
        return parameters

    def with_fitted_exits(self, rates: Any) -> Any:
        """Rates by age at the move, at the level of a fit along cohorts, which met the evidence."""
        if self.cohort_exits is None:
            return rates
        own = summed(rates, DESTINATION)
        own = own.mean(DRAW, skipna=False) if DRAW in own.dims else own
        wanted = self.cohort_exits.reset_coords(drop=True).reindex_like(own)
        scale = (wanted / own.where(own != 0)).where(own != 0, 1.0).reset_coords(drop=True)
        return (rates * scale).rename(rates.name).assign_attrs(rates.attrs)
