"""A projection's scenarios: tables of --config that say how each differs from the base."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import xarray as xr
from click.core import ParameterSource

from multistate.cli.config import SCENARIOS, as_defaults
from multistate.cli.file_option import Source, sources_in
from multistate.cli.named_values import Named, overridden
from multistate.cli.projection_inputs import ALTERNATIVES, EXTERNAL, INTERNAL, POOLS, TABLES
from multistate.cli.run import BadInput, Run
from multistate.errors import MultistateError
from multistate.labels.align import nearest_hint
from multistate.labels.names import DRAW, SCENARIO, YEAR, listing

BASE = "base"
NAMED = ("paths", "constraints", "history")
# What a scenario may set. The rest, such as the years and the outputs, is the same for all.
VARYING = {
    *(name for group in ALTERNATIVES for name in group),
    *EXTERNAL,
    *NAMED,
    *("population", "arrivals", "totals", "special", "child_state", "infant_separation"),
    *("age_at", "youngest", "by_cohort", "method", "open_group", "sex_ratio", "daughters"),
    "female",
}
NOT_MIGRATION = ("total_fertility", "life_expectancy", "population", "births", "deaths")
Options = dict[str, Any]


@dataclass(repr=False)
class Scenario:
    """A name, and the options that differ from the base's."""

    name: str
    changes: Options = field(default_factory=dict)

    def __str__(self) -> str:
        return self.name

    @property
    def sources(self) -> list[Source]:
        """Its own files."""
        return sources_in(self.changes.values())

    def _displaced(self, base: Options) -> Options:
        """The base, less the inputs in whose place the scenario has others."""
        own = {name for name, value in self.changes.items() if value}
        gone = {name for group in ALTERNATIVES if own & {*group} for name in group}
        options = dict(base)
        if own & {*EXTERNAL}:
            gone.add("no_migration")
        if "no_migration" in own:
            gone |= {*EXTERNAL}
            options |= {k: tuple(e for e in base[k] if e.name in NOT_MIGRATION) for k in NAMED}
        options |= dict.fromkeys(gone)
        if {*self.changes} & {*INTERNAL, "no_migration"}:
            now = options | self.changes
            if not any(now[name] for name in POOLS):
                options["arrivals"] = None
            if not any(now[name] for name in TABLES):
                options |= {"youngest": None} | ({} if now["by_cohort"] else {"age_at": None})
        return options

    def applied_to(self, base: Options) -> Options:
        """All of the scenario's options."""
        inherited = self._displaced(base)
        options = inherited | self.changes
        for name in {*NAMED} & {*self.changes}:
            changes = self.changes[name]
            try:
                whole = () if changes is None else overridden(base[name], changes)
            except click.BadParameter as error:
                raise BadInput(f"In {name}, {error.message}") from None
            options[name] = tuple(e for e in whole if e in (*inherited[name], *changes))
        removed = {e.name for e in base["paths"]} - {e.name for e in options["paths"]}
        options["history"] = tuple(e for e in options["history"] if e.name not in removed)
        if base["history"] and not options["history"]:
            options["draws"] = None
        return options


def _changes(context: click.Context, table: Mapping[str, Any], path: Path) -> Options:
    """A scenario's table as the values of options. `false` gives an option its default."""
    options = {str(option.name): option for option in context.command.params}
    changes = {}
    for name, value in as_defaults(context, table, path).items():
        option = options[name]
        if name not in VARYING:
            raise click.BadParameter(
                f"{option.opts[0][2:]} is the same for all scenarios. Set it above the first table."
            )
        if value is False:
            changes[name] = option.to_info_dict()["default"]
        elif value is True and not getattr(option, "is_flag", False):
            raise click.BadParameter(f"{name} cannot be true. Give its value, or false for none.")
        else:
            is_named = isinstance(option.type, Named)
            changes[name] = tuple(value) if is_named else option.type_cast_value(context, value)
    return changes


def picked_scenarios(
    context: click.Context, _option: Any, texts: Sequence[str]
) -> tuple[Scenario, ...]:
    """The scenarios of --config that --scenario names, or else all, the base first."""
    tables, path = context.meta.get(SCENARIOS, ({}, None))
    found = {BASE: Scenario(BASE)} if tables and all(tables.values()) else {}
    for name, table in tables.items():
        try:
            if not isinstance(table, dict):
                raise click.BadParameter(f"It is not a table. Start one with [scenario.{name}].")
            if name in found:
                raise click.BadParameter("That is the base's name. Choose another.")
            found[name] = Scenario(name, _changes(context, table, path))
        except click.BadParameter as error:
            raise BadInput(f"In scenario {name}: {error.format_message()}") from None
        for source in found[name].sources:
            source.scenario = name
    names = [x.strip() for text in texts for x in ([text] if text in found else text.split(","))]
    if names and not found:
        raise click.BadParameter(
            "There is no --config with tables such as [scenario.low]. To pick from the inputs' own "
            f"scenarios, use --select scenario={','.join(names)}."
        )
    for name in (name for name in names if name not in found):
        raise click.BadParameter(
            f"{name!r} is unknown{nearest_hint(name, found)}; {path} has {listing(found)}."
        )
    return tuple(found[name] for name in dict.fromkeys(names or found))


def _report_overruled(run: Run, base: Options, options: Options) -> None:
    """What is typed changes the base, and may not reach a scenario."""
    for name in sorted(VARYING):
        if run.context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            flag = f"--{name.replace('_', '-')}"
            if name in NAMED:
                others = (*options[name], *(run.context.default_map or {}).get(name, ()))
                for lost in sorted({e.name for e in base[name] if e not in others}):
                    run.warn(f"{flag} {lost} sets the base, and is overridden here.")
            elif options[name] != base[name]:
                run.warn(f"{flag} sets the base, and is overridden here.")


def _tell_of_base(run: Run, scenarios: Sequence[Scenario]) -> None:
    """Say so if there is one scenario more than the user wrote or asked for."""
    tables = run.context.meta[SCENARIOS][0]
    if len(scenarios) > len(tables) and not run.given("scenario"):
        run.say(
            f'The scenario "{BASE}" is added: it runs the first keys of --config as they are. To '
            f"leave it out, add --scenario {shlex.quote(','.join(tables))}."
        )


def _like(result: xr.Dataset, first: xr.Dataset) -> xr.Dataset:
    """`result` with its labels in the order of the first scenario's."""
    if SCENARIO in result.dims:
        raise BadInput(
            "An input is by `scenario` too. Give each scenario its own file, or pick one with "
            f"--select scenario={result[SCENARIO].values[0]}."
        )
    ours, theirs = (x["population"].indexes for x in (result, first))
    for dim in {*ours, *theirs}:
        if dim != DRAW and {*ours.get(dim, ())} != {*theirs.get(dim, ())}:
            raise BadInput(
                f"Its labels of {dim} are not those of the first scenario. Run it apart, with "
                "--scenario."
            )
    shared = {dim: first.indexes[dim] for dim in first.indexes if dim in result.indexes}
    return result.reindex(shared).drop_vars(SCENARIO, errors="ignore")


def _side_by_side(results: dict[str, xr.Dataset]) -> xr.Dataset:
    """One result by scenario. An account that only some have is 0 in the others."""
    names = dict.fromkeys(name for result in results.values() for name in result.data_vars)
    variables = {}
    for name in names:
        known = next(result[name] for result in results.values() if name in result)
        absent = known * 0 + (name == "mobility")
        absent = absent * float("nan") if name == "flows" else absent
        parts = xr.broadcast(*(result.get(name, absent) for result in results.values()))
        variables[name] = xr.concat(parts, SCENARIO, coords="minimal", compat="override")
    joined = xr.Dataset(variables).assign_coords({SCENARIO: list(results)})
    return joined.transpose(SCENARIO, YEAR, ...)


def in_each_scenario(
    run: Run,
    scenarios: Sequence[Scenario],
    base: Options,
    project: Callable[[Options], xr.Dataset],
) -> xr.Dataset:
    """`project(options)` along `scenario`. A warning is told once, with all that gave it."""
    run.read(base["population"])  # This reads all files, whose messages are for no one scenario.
    _tell_of_base(run, scenarios)
    results: dict[str, xr.Dataset] = {}
    told: dict[str, list[str]] = {}
    try:
        for scenario in scenarios:
            try:
                with run.holding_warnings() as held, run.naming():
                    options = scenario.applied_to(base)
                    _report_overruled(run, base, options)
                    result = project(options)
                    results[scenario.name] = _like(result, next(iter(results.values()), result))
            except (BadInput, MultistateError) as error:
                raise BadInput(f"In scenario {scenario}: {error}") from error
            finally:
                for text in dict.fromkeys(held):
                    told.setdefault(text, []).append(scenario.name)
    finally:
        for text, names in told.items():
            run.warn(f"In scenario{'s' * (len(names) > 1)} {', '.join(names)}: {text}")
    if all(scenario.changes for scenario in scenarios):  # The base's own files may rest.
        run.unread = [source for source in run.unread if source.scenario]
    return _side_by_side(results)
