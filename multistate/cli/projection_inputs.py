"""The options of `multistate project`, as the arguments of `project_population`."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

import multistate as ms
from multistate.cli.evidence_basis import first_age
from multistate.cli.file_option import Source
from multistate.cli.lacking import CENSUS_AGES, ask_for, flag_of, none_of, refuse_counts, required
from multistate.cli.named_arrays import NamedArrays
from multistate.cli.projection_counts import Counts, are_girls
from multistate.cli.projection_years import Years
from multistate.cli.run import BadInput, Run, at_most_one_of, needed, one_of
from multistate.labels.align import by_state
from multistate.labels.checks import as_conditional, report_unused
from multistate.labels.names import STATE, YEAR, listing
from multistate.labels.sexes import sex_dimension
from multistate.projection.census_table import SURVIVORS
from multistate.projection.inputs import base_population
from multistate.projection.newborn import ONE_SEX, USUAL_SEX_RATIO
from multistate.projection.step_ages import step_groups, step_length

TABLES, POOLS = ("transitions", "probabilities"), ("departures", "fixed_departures")
INTERNAL = ("rates", "moves", "flows", *TABLES, *POOLS)
EXTERNAL = ("immigration", "emigration", "emigrants", "fixed_emigrants", "net_migration")
VITAL = {
    "mortality": ("mortality", "deaths"),
    "fertility": ("fertility", "births"),
    "emigration": ("emigration", "emigrants"),
}
ALTERNATIVES = ((*INTERNAL, "no_migration"), *VITAL.values())
COUNTED = ("moves", "departures", "deaths", "births", "emigrants")
MEASURES = dict.fromkeys(TABLES, "probabilities") | {"flows": "moves", "fixed_departures": "moves"}
AS_GIVEN = (
    *("start", "steps", "method", "immigration", "sex_ratio", "female", "daughters", "open_group"),
    *("totals", "by_cohort", "net_migration", "fixed_emigrants", "arrivals", "infant_separation"),
    *("child_state", "special", "single_years"),
)
BY_ANCHOR = ("totals", "special")  # A single year of these is a date, and not a level to hold.
NO_MOVES = (
    f"Give exactly one of {', '.join(map(flag_of, INTERNAL))}; or --net-migration; or, if no one "
    "moves, --no-migration."
)
Options = Mapping[str, Any]


def ask_for_missing(run: Run, base: Options, changes: Sequence[Options]) -> None:
    """Name at once what neither the base nor any scenario gives."""
    given = dict(base)
    for own in changes:
        given |= {name: value for name, value in own.items() if value}
    missing = required(run, base)
    if not any(given[name] for name in (*INTERNAL, *EXTERNAL, "no_migration")):
        missing.append(NO_MOVES)
    pool = next((name for name in POOLS if given[name]), None)
    if pool and given["arrivals"] is None:
        missing.append(f"--arrivals is needed with {flag_of(pool)}, to say where people go.")
    missing += none_of(given, VITAL["mortality"]) + none_of(given, VITAL["fertility"])

    def for_files() -> list[str]:
        """A table that starts at birth does not show when its ages are measured."""
        source = given["transitions"] or given["probabilities"]
        unknown = source and not given["age_at"] and first_age(run.files.table(source)) == 0
        return [CENSUS_AGES] if unknown else []

    ask_for(missing, for_files)


def _route(run: Run, options: Options) -> str | None:
    """The option that moves people between the states, if any."""
    route = at_most_one_of(**{name: options[name] for name in INTERNAL})
    outside = [name for name in EXTERNAL if options[name] is not None]
    if options["no_migration"] and route:
        raise BadInput(f"--no-migration and {flag_of(route)} conflict. Leave out one.")
    if options["no_migration"] and outside:
        run.warn(f"--no-migration has no effect: {flag_of(outside[0])} still counts.")
    if not (route or outside or options["no_migration"]):
        raise BadInput(NO_MOVES)
    if route in POOLS:
        needed(options["arrivals"], "--arrivals", f"with {flag_of(route)}, to say where people go")
    elif options["arrivals"] is not None:
        raise BadInput("--arrivals goes with --departures or --fixed-departures.")
    return route


def _chosen(run: Run, options: Options) -> dict[str, str]:
    """For each argument that several options can give, the one that does."""
    route = _route(run, options)
    chosen = {"departures" if route in POOLS else "rates": route}
    for argument, names in VITAL.items():
        pick = at_most_one_of if argument == "emigration" else one_of
        chosen[argument] = pick(**{name: options[name] for name in names})
    for argument, name in chosen.items() if options["by_cohort"] else ():
        if name not in (None, *TABLES, *VITAL):
            way = flag_of(argument) if argument in VITAL else "--probabilities or --transitions"
            raise BadInput(
                f"--by-cohort takes no {flag_of(str(name))}. Give each cohort's own figures "
                f"as {way}."
            )
    return {argument: name for argument, name in chosen.items() if name is not None}


def _population(run: Run, source: Source, start: int) -> xr.DataArray:
    people = run.read(source)
    if YEAR in people.coords and start not in people[YEAR].values:
        problem = (
            f"--population is for {listing(people[YEAR].values.ravel())}, not --start {start}."
        )
        if YEAR in people.dims:
            raise BadInput(f"{problem} Start from one of its years.")
        run.warn(f"{problem} It is taken as the population of {start}.")
        people = people.drop_vars(YEAR)
    return people


def _value(years: Years, options: Options, name: str) -> Any:
    """An option, or its table."""
    option = options[name]
    holding = isinstance(option, Source) and name not in BY_ANCHOR
    return years.held(option) if holding else years.run.value(option)


def _census(years: Years, source: Source, name: str, *, single_years: bool) -> xr.DataArray:
    """A census table. That of one period is held."""
    table = years.held(source)
    with years.run.naming(transitions=source, rates=source):
        if name == "transitions":
            return ms.probabilities_from_counts(table) if single_years else table
        refuse_counts(table, source, name, "--transitions")
        if table.max() > 1:  # The library would take them for counts.
            return as_conditional(table, "rates", SURVIVORS)
    return table


def _census_ages(years: Years, options: Options, route: str | None) -> dict[str, Any]:
    """--age-at and --youngest, where they apply."""
    used = {"age_at": route in TABLES or options["by_cohort"], "youngest": route in TABLES}
    run, values = years.run, {name: _value(years, options, name) for name in used}
    for name in (name for name in used if values[name] is not None and not used[name]):
        run.warn(f"{flag_of(name)} has no effect without --transitions or --probabilities.")
    if route == "transitions" and isinstance(values["youngest"], xr.DataArray):
        with run.naming(transitions="--youngest"):
            values["youngest"] = ms.probabilities_from_counts(values["youngest"])
    return {name: value for name, value in values.items() if used[name]}


def _assumptions(run: Run, options: Options, people: xr.DataArray) -> dict[str, Any]:
    """The constraints and the paths, with draws if there is a history."""
    start = options["start"]
    paths: Any = NamedArrays(run, "--paths", people, start).joined(options["paths"])
    history = NamedArrays(run, "--history", people, start).joined(options["history"])
    if options["draws"] is not None:
        needed(history or None, "--history", "for --draws, to say how far the paths may err")
        for name in (name for name in history if name not in paths):
            raise BadInput(f"--history {name} has no path to draw around. Add --paths {name}=...")
        groups = step_groups(base_population(people, start), "population")
        years = options["steps"] * (1 if options["single_years"] else step_length(groups))
        end = start + int(-(-years // 1))
        paths = ms.draw_paths(
            paths, history, options["draws"], seed=options["seed"], start=start, end=end
        )
    elif history:
        run.warn("--history has no effect without --draws.")
    constraints = NamedArrays(run, "--constraints", people, start).listed(options["constraints"])
    return {"paths": paths or None, "constraints": constraints or None}


def arguments_of(run: Run, options: Options) -> dict[str, Any]:
    """Read the files, and make rates of the counts."""
    chosen = _chosen(run, options)
    route = chosen.get("rates", chosen.get("departures"))
    people = _population(run, options["population"], options["start"])
    years = Years(run, people, options["start"], options["counts_year"])
    counts = Counts(run, years, options["female"], options["single_years"])
    arguments: dict[str, Any] = {"population": people, "rates": None}
    for argument, name in chosen.items():
        source = options[name]
        if name in TABLES:
            arguments[argument] = _census(years, source, name, single_years=counts.single_years)
        else:
            arguments[argument] = counts.rates(source) if name in COUNTED else years.held(source)
        if name == "rates":
            refuse_counts(arguments[argument], source, name, "--transitions")
    run.rename(**{argument: options[name] for argument, name in chosen.items()})
    run.rename(probabilities=options[route] if route in TABLES else None)
    if are_girls(run, options[chosen["fertility"]]):
        arguments["fertility"] = arguments["fertility"].rename("daughters")
    usual = options["sex_ratio"] == USUAL_SEX_RATIO
    if sex_dimension(people) is None and usual and run.given("sex_ratio"):
        report_unused("sex_ratio", ONE_SEX)  # The library cannot tell this from its default.
    several = by_state(people).sizes.get(STATE, 1) > 1
    if several and not (route or options["no_migration"] or options["net_migration"]):
        run.warn(
            "No one moves between the states, unless --immigration and emigration count them. "
            "If they do not, add --rates."
        )
    arguments |= {name: _value(years, options, name) for name in AS_GIVEN}
    arguments |= _census_ages(years, options, route) | _assumptions(run, options, people)
    years.tell()
    return arguments | {"measure": MEASURES.get(str(route), "rates")}
