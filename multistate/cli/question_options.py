"""The options of `multistate convert` for other census questions and for rules of stay."""

from dataclasses import dataclass, replace
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.conversion import Given, at_working_ages, counted_moves
from multistate.cli.file_option import Source, Table
from multistate.cli.options import together
from multistate.cli.regrouping import Regrouping
from multistate.cli.route import COUNTS, EVENTS, Route
from multistate.cli.run import BadInput, Run, needed
from multistate.cli.youngest import Youngest
from multistate.convert.moves import people_at_start
from multistate.convert.questions import (
    BIRTHPLACE,
    DURATION,
    LAST_MOVE,
    OF_RESIDENTS,
    QUESTIONS,
    RESIDENCE,
    shares_of_residents,
)
from multistate.labels.align import as_destination, as_origin, by_state, stayers, total
from multistate.labels.checks import as_flows, as_per_state
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, ORIGIN, label

NOT_WITH_QUESTIONS = ("chain", "exact", "mortality", "merge", "split_ages")

question_options = together(
    click.option(
        "--question",
        type=click.Choice(QUESTIONS),
        default=RESIDENCE,
        help="What the census asked. Last moves and durations need --population at the census.",
    ),
    click.option(
        "--origins",
        type=Table("count"),
        help="Flows that share out the recent arrivals of --question duration.",
    ),
    click.option(
        "--stay",
        type=float,
        default=0.0,
        help="Years of stay before a move counts, in the table or in --register or --exit-rate.",
    ),
)
result_question_options = together(
    click.option(
        "--to-question",
        type=click.Choice(QUESTIONS),
        help="What the result answers.  [default: --question]",
    ),
    click.option("--to-stay", type=float, default=0.0, help="As --stay, for the result."),
)


@dataclass
class Questions:
    """What the table and the result answer, and by which rule each counts moves."""

    question: str
    to_question: str | None
    origins: Source | None
    stay: float
    to_stay: float

    def wanted(self, route: Route) -> str:
        """The question that the result answers; residence if it is no census table."""
        census = route.target in ("transitions", "probabilities")
        return (self.to_question or self.question) if census else RESIDENCE

    def asked(self, route: Route) -> bool:
        """Whether either side is a census table of something other than residence."""
        return {self.question, self.wanted(route)} != {RESIDENCE}

    def settled(self, route: Route) -> Route:
        """The route, which leads by way of rates if one question is to become another."""
        if route.of_events or self.question == self.wanted(route):
            return route
        return replace(route, to_interval=route.result_years())

    def for_model(self, route: Route) -> Route:
        """The route as far as a model goes: a change of rule applies it, as an interval does."""
        changes_rule = route.of_events and (self.stay or self.to_stay)
        return replace(route, kind="rates", target="probabilities") if changes_rule else route

    def check(self, run: Run, route: Route, options: dict[str, Any]) -> None:
        """Refuse or report the options that do not go together."""
        has_result = "to_stay" in run.context.params
        if route.of_events and self.question != RESIDENCE:
            way = "For the result use --to-question." if has_result else "Leave it out."
            raise BadInput(f"--question is what a census asked. {way}")
        if self.question == BIRTHPLACE and (options["ages"] or AGE in (options["over"] or ())):
            raise BadInput(
                "A birthplace table's ages tell how long people have had to move. Leave out "
                "--ages and --over age, and pool the rates afterwards."
            )
        if self.to_question and route.target not in ("transitions", "probabilities"):
            raise BadInput("--to-question takes --to transitions or --to probabilities.")
        if self.to_stay and route.target not in EVENTS:
            raise BadInput("--to-stay takes --to moves or --to rates.")
        if self.stay and not (route.of_events or options["register"] or options["exit_rate"]):
            way = "For the result use --to-stay." if has_result else "Leave it out."
            raise BadInput(f"--stay is the rule of moves, rates, --register or --exit-rate. {way}")
        if self.question != DURATION or not route.finds_rates:
            run.idle("unless rates are found from --question duration", "origins")
        if (self.stay or self.to_stay) and options["exact"]:
            raise BadInput("--exact is for rates as they were counted. Use --draws.")
        if not self.asked(route):
            return
        also = ["draws"] * (self.question in OF_RESIDENTS)
        for name in (*NOT_WITH_QUESTIONS, *also):
            if options[name]:
                flag = "--" + name.replace("_", "-")
                raise BadInput(f"{flag} is for the question of residence only. Leave it out.")
        if self.wanted(route) == DURATION:
            run.refuse_matrix("one by state")

    def takes_population(self, route: Route) -> bool:
        """Whether either table holds shares of the people at the census."""
        return bool({self.question, self.wanted(route)} & {*OF_RESIDENTS})

    def settle_ages(self, route: Route, table: xr.DataArray) -> None:
        """A birthplace table's ages are those of the rates that go with it: ages at the move."""
        if AGE not in table.dims or not self.asked(route):
            return
        if self.question == BIRTHPLACE:
            if route.age_at not in (None, "move"):
                raise BadInput("Birthplaces give rates by age at the move. Leave out --age-at.")
            route.age_at = "move"
        if self.wanted(route) == BIRTHPLACE:
            if route.to_age_at not in (None, "move"):
                raise BadInput("Birthplaces are by present age. Leave out --to-age-at.")
            needed(route.table_ages, "--age-at", "with --to-question birthplace")
            route.to_age_at = "move"

    def of_residents(
        self, route: Route, table: xr.DataArray, people: Any, groups: Regrouping, *, mean: bool
    ) -> Given:
        """Last moves or durations as shares, with the people at the census.

        `mean` says that `people` are a register's, which serve only if the table has none.
        """
        if not route.counted:
            if groups.groups:
                raise BadInput("Shares of this --question cannot be pooled. Give the counts.")
            return Given(route, table, people)
        if mean and self.question == LAST_MOVE and stayers(as_flows(table, "transitions")).any():
            people = None
        people = None if people is None else groups.of_other(people)
        return Given(route, *shares_of_residents(groups.of_table(table), people, self.question))

    def _at_census(self, given: Given) -> xr.DataArray:
        if given.route.kind == "transitions" and self.question not in OF_RESIDENTS:
            return by_state(as_origin(total(given.data, ORIGIN)))
        people: xr.DataArray = needed(given.population, "--population", "at the census")
        return people

    def _rates(self, run: Run, given: Given, values: xr.DataArray, **how: Any) -> xr.DataArray:
        if given.route.of_events:
            return values
        if self.question in OF_RESIDENTS:
            how["population"] = self._at_census(given)
        if self.question == DURATION:
            how["origins"] = run.value(self.origins)
        return ms.to_rates(values, given.route.years(), question=self.question, **how)

    def _as_counts(self, given: Given, shares: xr.DataArray) -> xr.DataArray:
        wanted = self.wanted(given.route)
        if wanted == BIRTHPLACE:
            return ms.counts_from_probabilities(shares, given.people())
        people = Amount(as_per_state(self._at_census(given), "population"))
        table = shares if wanted == LAST_MOVE else as_per_state(shares, "probabilities")
        table, residents = take_in(probabilities=table, population=people)
        counts = (
            table * as_destination(residents)
            if wanted == LAST_MOVE
            else by_state(table * residents)
        )
        return label(counts, "count", shares, units="persons", question=wanted)

    def _at_start(self, given: Given, rates: xr.DataArray, model: Any) -> xr.DataArray:
        if self.question not in OF_RESIDENTS:
            return given.people()
        years = given.route.result_years()
        return by_state(people_at_start(rates, years, self._at_census(given), model))

    def result(
        self, run: Run, given: Given, values: xr.DataArray, youngest: Youngest, **how: Any
    ) -> xr.DataArray | xr.Dataset:
        """The target, by way of the rates of all moves. `how` has the method, repair and model."""
        route, wanted, model = given.route, self.wanted(given.route), how["model"]
        if route.target in COUNTS:
            self._check_counts(route, wanted)
        if not (route.of_events or route.finds_rates):
            return values if route.target == "probabilities" else self._as_counts(given, values)
        rates = self._rates(run, given, values, **how)
        if route.changes_ages():
            rates = at_working_ages(route, rates, youngest, None)[0]
        if route.target == "rates":
            return rates
        years = route.result_years()
        if route.target == "frequencies":
            return ms.move_frequencies(rates, years, model=model)
        if route.target == "moves":
            return counted_moves(given, rates, self._at_start(given, rates, model), None, model)
        people = self._at_census(given) if wanted in OF_RESIDENTS else None
        shares = ms.to_probabilities(
            rates, years, method=how["method"], model=model, question=wanted, population=people
        )
        if route.target == "probabilities":
            return shares
        if wanted == RESIDENCE:
            return ms.counts_from_probabilities(shares, self._at_start(given, rates, model))
        return self._as_counts(given, shares)

    def _check_counts(self, route: Route, wanted: str) -> None:
        same = wanted == self.question and not route.finds_rates
        if route.changes_ages() or route.table_ages != route.result_ages:
            reason = "these counts would be of other ages than their people"
        elif BIRTHPLACE in (self.question, wanted) and not same:
            reason = "natives and residents are not the same people"
        else:
            return
        raise BadInput(f"Use --to rates or --to probabilities: {reason}.")

    def of_all_moves(self, route: Route, values: xr.DataArray, model: Any) -> xr.DataArray:
        """The table's rates with every move counted; probabilities as they are."""
        if not (route.of_events and self.stay):
            return values
        return ms.change_stay(values, self.stay, 0, model=model)

    def as_counted(self, run: Run, route: Route, result: Any, model: Any) -> Any:
        """The result, by the rule of --to-stay if it is rates."""
        if route.target != "rates" or not self.to_stay:
            return result
        with run.naming(to="--to-stay"):
            return ms.change_stay(result, 0, self.to_stay, model=model)
