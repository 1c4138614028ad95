"""The repeat-migration options of `multistate convert`."""

from pathlib import Path
from typing import Any

import click
import xarray as xr

import multistate as ms
from multistate.cli.options import TABLE, together
from multistate.cli.run import BadInput, Run
from multistate.io.read_options import SeveralValuesError
from multistate.labels.names import MATRIX, STATE
from multistate.repeat.repeat_models import FACTORS, PARAMETERS

STORED = (
    *PARAMETERS["return"],
    *PARAMETERS["mover-stayer"],
    *FACTORS,
    "interval",
    "short_interval",
)
KINDS = (*PARAMETERS, "factors")

model_options = together(
    click.option(
        "--model",
        metavar="|".join([*KINDS, "FILE"]),
        help="A repeat-migration model to fit ('return' if there is evidence), or a saved one.",
    ),
    click.option("--exit-rate", metavar=f"NUMBER|{TABLE}", help="Evidence: moves per person-year."),
    click.option("--short", metavar=TABLE, help="Evidence: transitions over a shorter interval."),
    click.option("--short-interval", type=float, default=1.0, help="Years that --short covers."),
    click.option("--repeat-rate", type=float, help="Hold the model's return or high rate at this."),
    click.option("--save-model", type=click.Path(path_type=Path), help="Keep the model here."),
)


def _saved_model(run: Run, path: str) -> xr.Dataset:
    if not Path(path).exists():
        raise BadInput(f"--model is {', '.join(KINDS)}, or a file from --save-model, not {path!r}.")
    names: list[str] = []
    try:
        run.read_variable(path, None, as_written=True)
    except SeveralValuesError as error:
        names = [name for name in error.candidates if name in STORED]
    if not names:
        raise BadInput(f"{path} holds no model. Make one with --save-model.")
    return xr.Dataset({name: run.read_variable(path, name, as_written=True) for name in names})


def choose_model(
    run: Run,
    probabilities: xr.DataArray | None,
    interval: float | None,
    population: xr.DataArray | None,
    *,
    model: str | None,
    exit_rate: str | None,
    short: str | None,
    short_interval: float,
    repeat_rate: float | None,
    save_model: Path | None,
) -> xr.Dataset | None:
    """The model that the options load or fit, if any."""
    fitting = any(option is not None for option in (exit_rate, short, repeat_rate, save_model))
    if model is not None and model not in KINDS:
        if fitting:
            raise BadInput("A saved --model is used as it is. Leave out the options for fitting.")
        return _saved_model(run, model)
    if model is None and not fitting:
        return None
    if probabilities is None or interval is None:
        raise BadInput("A model is fitted to transitions or probabilities, with their --interval.")
    evidence: dict[str, Any] = {
        "exit_rate": run.number_or_table(exit_rate, "exit_rate"),
        "short": ms.probabilities_from_counts(run.read(short, "count")) if short else None,
        "short_interval": short_interval,
        "population": population,
    }
    if model == "factors":
        fit = ms.conversion_factors(probabilities, interval, **evidence)
    else:
        fit = ms.fit_repeat_migration(
            probabilities, interval, model=model or "return", repeat_rate=repeat_rate, **evidence
        )
    parameters = fit[[name for name in STORED if name in fit]]
    run.show("Model", parameters)
    if model != "factors" and interval > short_interval:
        both = xr.Dataset(
            {"long": probabilities, "short": evidence["short"] if short else probabilities}
        )
        run.draw(
            "Leaving over the short interval",
            both.merge(parameters, compat="override"),
            lambda plot, one: plot.interval_comparison(
                one["long"],
                interval,
                one["short"] if short else None,
                short_interval=short_interval,
                model=one,
            ),
            *MATRIX,
            STATE,
        )
    if save_model is not None:
        run.save(parameters, save_model)
    return fit
