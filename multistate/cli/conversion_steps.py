"""The steps of a conversion, from its options to its result."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import xarray as xr

import multistate as ms
from multistate.ages.calendar_years import has_parts_of_years
from multistate.ages.lexis import without_unborn
from multistate.cli.calibrate import Calibration, in_detail_of
from multistate.cli.census_people import behind_evidence, check_cohorts, of_one_period
from multistate.cli.conversion import Given, converted, model_for_result
from multistate.cli.exposure import in_register_years, own_years, refuse_other_people
from multistate.cli.file_option import Source
from multistate.cli.lacking import refuse_counts
from multistate.cli.question_options import Questions
from multistate.cli.regrouping import Regrouping
from multistate.cli.route import COUNTS, Route
from multistate.cli.run import BadInput, Run, check_repair_of_rates, needed, summed
from multistate.cli.uncertainty import Sampling, drawn_tables, exact_intervals
from multistate.cli.youngest import Youngest
from multistate.convert.counts import with_stayers
from multistate.convert.questions import OF_RESIDENTS
from multistate.labels.align import as_by_origin, by_state
from multistate.labels.intake import Amount, take_in
from multistate.labels.names import AGE, DESTINATION, DRAW, YEAR
from multistate.repeat.priors import TYPICAL

KINDS = ("moves", "rates", "transitions", "probabilities")
Options = TypeVar("Options")


def _options(kind: type[Options], options: dict[str, Any]) -> Options:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: options[name] for name in names if name in options})


def _check_method(run: Run, route: Route, method: str, repair: str | None, chain: bool) -> None:
    if route.target in ("frequencies", "moves") and method != "exponential":
        raise BadInput(f"--to {route.target} is by the exponential method. Leave out --method.")
    chained_only = chain and route.target in ("probabilities", "transitions")
    if chained_only or not (route.finds_rates or route.applies_rates):
        run.idle("in this conversion", "method", "repair")
    elif route.of_events:
        check_repair_of_rates(run, method, repair)


def _check_people(run: Run, route: Route, groups: Regrouping, options: dict[str, Any]) -> None:
    """Check --population, --mortality, --split-ages and --annual."""
    if options["mortality"] and not (route.applies_rates and route.target != "frequencies"):
        raise BadInput("--mortality has no part in this conversion. Leave it out.")
    if groups.split_ages and not route.counted:
        raise BadInput("--split-ages takes moves or transitions.")
    if groups.annual and (route.kind != "moves" or route.years() != 1):
        raise BadInput(
            "--annual takes moves, and no --interval. Other tables do not add over time."
        )
    if route.kind == "transitions" or _options(Questions, options).takes_population(route):
        return
    if route.kind == "moves" or route.target in COUNTS or groups.groups:
        needed(options["population"], "--population", "for this conversion")
    elif not _options(Calibration, options).fits and options["repair"] != "likelihood":
        run.idle("in this conversion", "population")


def _read(
    run: Run,
    route: Route,
    path: Source,
    population: Source | None,
    groups: Regrouping,
    calibration: Calibration,
    questions: Questions,
    for_table: bool,
) -> Given:
    """The table and the evidence, in the groups that are wanted."""
    data = groups.by_year(run.read(path, ages=route.of_events or not for_table))
    if not route.counted:
        refuse_counts(
            data, path, route.kind, "--transitions" if for_table else "--from transitions"
        )
    persons = run.value(population)
    groups = groups.without_selected(data)
    if persons is not None:
        persons = groups.mean_by_year(persons)
    if route.kind == "moves" and route.interval is None and has_parts_of_years(data):
        run.warn(
            f"{path.name} has several periods in a year, but each is taken to last a whole year. "
            "Add them up with --annual, or give their length, as in --interval 0.25."
        )
    if calibration.register is not None:
        if for_table and population is not None and YEAR not in data.coords:
            persons = in_register_years(run, population, calibration.register)
        persons = calibration.read_register(run, data, persons, groups, route.years())
    elif persons is not None:
        if route.kind == "moves" and DESTINATION in data.dims:  # Boys' births do go over women.
            refuse_other_people(persons, data, path)
        persons = own_years(persons, data, path)
    calibration.read_evidence(run, data, groups, route)
    if questions.question in OF_RESIDENTS:
        mean = for_table or calibration.register is not None
        return questions.of_residents(route, data, persons, groups, mean=mean)
    if route.kind == "transitions":
        own_ages = replace(groups, ages=None)  # The evidence's people may start younger.
        if behind_evidence(calibration, data, persons, for_table):
            persons = of_one_period(run, persons, data, calibration)
            calibration.exposed, persons = own_ages.of_other(in_detail_of(data, persons)), None
        elif persons is not None:
            check_cohorts(run, route, path, data, persons, mean=calibration.register is not None)
            if calibration.register is not None:
                calibration.exposed = own_ages.of_other(persons)
        if route.age_at == "end" and route.result_ages == "move" and AGE in data.dims:
            data = without_unborn(data, route.years()) if persons is None else data
        data, persons = with_stayers(data, persons), None
        calibration.at_risk = None if groups.states else summed(data, DESTINATION)
    if route.kind == "moves":
        events, exposure = groups.of_events(data, persons, own=True)
        return Given(route, events, exposure)
    if route.counted:
        data = groups.of_table(data)
    elif groups.groups:
        given, data = data, ms.regroup_rates(data, persons, **groups.groups)
        # Only those whom the rates are about go on to the pooled population.
        people = Amount(as_by_origin(persons, "population"))
        given = given if DESTINATION in given.dims else as_by_origin(given, "rates")
        persons = by_state(take_in("rates", rates=given, population=people)[1])
    return Given(route, data, None if persons is None else groups.of_other(persons))


def _check_ages(
    run: Run, route: Route, table: xr.DataArray, calibration: Calibration, chain: bool
) -> None:
    """Guard the ages, and report an interval that nothing uses."""
    compared = calibration.by_age or calibration.has_evidence
    if AGE not in table.dims:
        if route.to_age_at is not None:
            raise BadInput("--to-age-at takes a table by age. Leave it out.")
        run.idle("on a table with no ages", "age_at")
        route.age_at = None
    elif chain and route.age_at is None:
        run.warn(
            "--chain takes the ages to be at the start of the year, but a census's are usually at "
            "the end. Give --age-at end or --age-at start."
        )
    else:
        route.guard_ages(run, compared=calibration.by_age)
    cohorts = AGE in table.dims and route.table_ages in ("start", "end")
    timed = route.finds_rates or route.changes_ages() or compared
    if not (timed or route.to_age_at or route.target == "moves" or route.age_at == "move"):
        run.idle("in this conversion", "age_at")
    if chain or not ((cohorts and compared) or (AGE in table.dims and route.averages_ages())):
        run.idle("where no ages are converted", "age_method")
    if route.target == "rates" and not chain and route.result_ages not in ("start", "end"):
        run.idle("on rates, which are per year", "to_interval")
    if route.kind == "rates" and route.to_interval is not None and not cohorts:
        run.idle("on rates when there is a --to-interval", "interval")


def _check(run: Run, route: Route, options: dict[str, Any], for_table: bool) -> None:
    """Refuse or report the options that do not go together, before any file is read."""
    calibration, sampling, chain = (
        _options(Calibration, options),
        _options(Sampling, options),
        options["chain"],
    )
    questions = _options(Questions, options)
    questions.check(run, route, options)
    calibration.check(run, questions.for_model(route), options["population"], used=for_table)
    typical = calibration.prior == TYPICAL
    sampling.check(run, route, further=calibration.wanted or chain, typical=typical)
    if not for_table:
        _check_people(run, route, _options(Regrouping, options), options)
        _check_method(run, route, options["method"], options["repair"], chain)
    if chain:
        if route.of_events or route.years() != 1 or calibration.wanted:
            raise BadInput(
                "--chain takes transitions or probabilities over one year, and no model."
            )
        needed(route.to_interval, "--to-interval", "with --chain")
    if route.finds_rates or route.applies_rates:
        route.years()
    elif route.kind == "rates" and not route.changes_ages():  # Of other tables it is a fact.
        run.idle("in this conversion", "interval")
    if sampling.draws or sampling.exact or route.target == "frequencies":
        run.refuse_matrix("several")


def run_conversion(
    run: Run, path: Source, options: dict[str, Any], *, for_table: bool = False
) -> tuple[xr.DataArray | xr.Dataset, xr.Dataset | None]:
    """The result, by draw if there are any, and the model that it rests on.

    `for_table` is for a life table: its --population is a mean one, and it selects ages afterwards.
    """
    chain = options["chain"]
    questions = _options(Questions, options)
    route = questions.settled(_options(Route, options))
    _check(run, route, options, for_table)
    calibration, sampling = _options(Calibration, options), _options(Sampling, options)
    youngest = Youngest(run, options["youngest"], route.kind)
    path.usual = (route.kind, "count")
    run.rename(**dict.fromkeys([*KINDS, "counts", "data"], path))
    run.rename(exposure="--population", states="--merge", to="--to-interval")
    run.rename(ready_rates="--from rates")

    groups = _options(Regrouping, options)
    given = _read(
        run, route, path, options["population"], groups, calibration, questions, for_table
    )
    given.to_stay = questions.to_stay
    questions.settle_ages(route, given.data)
    _check_ages(run, route, given.data, calibration, chain)
    if sampling.exact:
        youngest.report()
        return exact_intervals(run, given, sampling), None
    values, weights = given.data, given.population
    if questions.question not in OF_RESIDENTS:
        values = given.per_person(given.data)
        weights = given.people() if route.kind == "transitions" else weights
    model = calibration.chosen(run, route, values, weights, youngest)
    model = model_for_result(model, route, calibration.short_interval if calibration.short else 1.0)
    if sampling.draws and getattr(model, "sizes", {}).get(DRAW, sampling.draws) != sampling.draws:
        assert model is not None
        raise BadInput(f"--model has {model.sizes[DRAW]} draws. Give as many as --draws.")
    if sampling.draws and route.counted:
        values = given.per_person(drawn_tables(run, given, sampling))
    if chain:
        years: Any = route.to_interval
        values = ms.chain_cohorts(values, years, age_at=route.age_at or "start")
        route.interval, route.to_interval = years, None
    how = {"method": options["method"], "repair": options["repair"], "model": model}
    mortality = run.value(options["mortality"])
    values = questions.of_all_moves(route, values, model)
    if questions.asked(route):
        result = questions.result(run, given, values, youngest, **how)
    else:
        result = converted(given, values, youngest, mortality, chained=chain, **how)
    if route.target == "rates" and route.result_ages == "move":
        result = calibration.with_fitted_exits(result)
    result = questions.as_counted(run, route, result, model)
    youngest.report()
    return result, model
