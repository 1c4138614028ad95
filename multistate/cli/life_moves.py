"""The moves of `multistate life-table` that take a conversion first, and their model."""

from typing import Any

import xarray as xr

from multistate.cli.conversion_steps import run_conversion
from multistate.cli.exposure import own_years
from multistate.cli.run import BadInput, Run
from multistate.convert.questions import OF_RESIDENTS, RESIDENCE
from multistate.repeat.repeat_models import PARAMETERS

# The options that ask for a conversion, with the values that do not.
CONVERTING = {
    **dict.fromkeys(["model", "prior", "exit_rate", "register", "short", "repeat_rate"]),
    **dict.fromkeys(["save_model", "draws"]),
    "question": RESIDENCE,
    "stay": 0.0,
}
# The options of `convert` that a life table fixes.
FIXED = {
    "target": "rates",
    **dict.fromkeys(["to_interval", "to_age_at", "to_question", "mortality", "sample_size"]),
    **dict.fromkeys(["ages", "over"]),
    **dict.fromkeys(["chain", "exact", "annual", "split_ages"], False),
    "merge": (),
    "to_stay": 0.0,
}


def converts(run: Run) -> str | None:
    """A flag that asks for a conversion, if there is one."""
    asking = [name for name, plain in CONVERTING.items() if run.context.params[name] != plain]
    return f"--{asking[0].replace('_', '-')}" if asking else None


def _population_for_model(run: Run, options: dict[str, Any]) -> dict[str, xr.DataArray]:
    """It tells how many of a register's departures are visitors going home."""
    if options["population"] is None:
        run.warn(
            "Trips between two states are taken to be in balance, which can put the years by "
            "birthplace a year or more off. If the rates are a register's, give their "
            "--population. If they come from a census, they are right without it."
        )
        return {}
    if options["rates"] is not None and options["deaths"] is not None:
        run.warn(
            "With --population, --rates are taken to be a register's, whose departures include "
            "visitors going home. If they were converted from a census, the years by birthplace "
            "are then wrong: give the census itself as --transitions, or the deaths as --mortality "
            "and no --population."
        )
    persons = run.read(options["population"])
    if options["moves"] is not None:
        persons = own_years(persons, run.read(options["moves"]), options["moves"])
    return {"population": persons}


def rates_and_memory(
    run: Run, kind: str, options: dict[str, Any]
) -> tuple[xr.DataArray, dict[str, Any]]:
    """The rates of all moves by age at the move, and the arguments that make a table remember."""
    if options["model"] == "factors":
        raise BadInput("Conversion factors do not say who goes back. Use --model return.")
    source, census = options[kind], kind in ("transitions", "probabilities")
    weighs = kind == "probabilities" and any(options[n] for n in ("short", "prior"))
    weighs |= census and options["exit_rate"] is not None
    counted = kind == "moves" or options["register"] or options["question"] in OF_RESIDENTS
    people = options["population"] if weighs or counted else None
    wanted = options | FIXED | {"kind": kind, "population": people}
    names = run.names
    rates, model = run_conversion(run, source, wanted, for_table=True)
    run.names = names
    assert isinstance(rates, xr.DataArray)
    memory: dict[str, Any] = {"model": model}
    if census:  # Its destinations are already those of the moves that last.
        return run.files.select(source, rates), memory
    if model is not None and PARAMETERS["return"][0] in model:
        memory |= _population_for_model(run, options)
    return rates, memory
