"""`multistate estimate` from the senders' and the receivers' reports."""

from functools import partial
from pathlib import Path

import click
import xarray as xr

import multistate as ms
from multistate.cli.estimate_family import Estimate, Family
from multistate.cli.file_option import Source, Table
from multistate.cli.options import together
from multistate.cli.run import BadInput, Run, needed
from multistate.labels.align import on_diagonal
from multistate.labels.names import DESTINATION, ORIGIN
from multistate.report.stories.reporters_story import Reconciling, factor_table, tell_reports

_options = together(
    click.option("--sent", type=Table("sent", "count"), help="Flows as their origins report them."),
    click.option(
        "--received", type=Table("received", "count"), help="Flows as their destinations do."
    ),
    click.option(
        "--reference", multiple=True, metavar="STATE", help="Whose reports are right; may repeat."
    ),
    click.option(
        "--reference-side",
        type=click.Choice(["receiver", "sender"]),
        default="receiver",
        help="Which of its reports.",
    ),
    click.option(
        "--over", multiple=True, metavar="DIM", help="Share the factors over this; may repeat."
    ),
    click.option(
        "--sender-stay",
        type=Table("sender_stay", number=True),
        help="Years of stay before a departure counts, by state.",
    ),
    click.option(
        "--receiver-stay", type=Table("receiver_stay", number=True), help="The same, for arrivals."
    ),
    click.option("--to-stay", type=float, help="The rule of the result, in years.  [default: 1]"),
    click.option("--population", type=Table("population"), help="Persons, for rules of stay."),
    click.option("--model", type=Table(), help="A saved repeat-migration model, for the same."),
    click.option(
        "--formula", help="For corridors that nobody reports.  [default: origin + destination]"
    ),
    click.option(
        "--covariate",
        "covariates",
        multiple=True,
        type=Table(keyed=True),
        metavar="NAME=FILE[:COLUMN]",
        help="For --formula; may repeat.",
    ),
    click.option("--level", type=float, default=0.95, help="The coverage of the intervals."),
    click.option(
        "--save-intervals",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Write the flows with their limits and their source.",
    ),
    click.option(
        "--save-factors",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Write each state's factors.",
    ),
)


def _of_origins(people: xr.DataArray) -> xr.DataArray:
    """A column of a list of corridors that repeats each origin's population, by state."""
    if not {ORIGIN, DESTINATION} <= {*people.dims}:
        return people
    listed = people.where((people > 0) & ~on_diagonal(people)).compute()
    largest = listed.max(DESTINATION)
    if (listed < largest).any():
        raise BadInput(
            "--population differs among the rows of one origin. Give the column of the origins' "
            "populations, or a table by state."
        )
    return largest


def _from_reports(
    run: Run,
    *,
    sent: Source | None,
    received: Source | None,
    reference: tuple[str, ...],
    reference_side: str,
    over: tuple[str, ...],
    sender_stay: Source | float | None,
    receiver_stay: Source | float | None,
    to_stay: float | None,
    population: Source | None,
    model: Source | None,
    formula: str | None,
    covariates: tuple[Source, ...],
    level: float,
    save_intervals: Path | None,
    save_factors: Path | None,
) -> Estimate:
    why = "with --method reports"
    sources = needed(sent, "--sent", why), needed(received, "--received", why)
    needed(reference or None, "--reference", "to say whose reports are right")
    if len({source.key for source in covariates}) < len(covariates):
        raise BadInput("--covariate gives one name twice.")
    run.rename(covariates="--covariate")
    by_sender, by_receiver = map(run.read, sources)
    states = {str(state): state for state in by_sender.indexes.get(ORIGIN, ())}
    fit = ms.flows_from_reports(
        by_sender,
        by_receiver,
        [states.get(text, text) for text in reference],
        reference_side=reference_side,
        over=over,
        sender_stay=run.value(sender_stay),
        receiver_stay=run.value(receiver_stay),
        to_stay=to_stay,
        population=None if population is None else _of_origins(run.read(population)),
        model=run.read_model(model) if model else None,
        formula=formula,
        covariates={str(source.key): run.read(source) for source in covariates} or None,
        level=level,
    )
    count = [int((fit["source"] == code).sum()) for code in range(4)]
    run.say(
        f"Flows from both reports: {count[3]:,}; the sender's alone: {count[1]:,}; the receiver's "
        f"alone: {count[2]:,}; the regression: {count[0]:,}."
    )
    used = (by_sender, [1, 3]), (by_receiver, [2, 3])
    if zeros := sum(int(((x == 0) & fit["source"].isin(codes)).sum()) for x, codes in used):
        run.say(
            f"Reports of 0, taken as counts: {zeros:,}. A pair that a file leaves out is 0, so "
            "list those that are not reported with an empty value."
        )
    if save_intervals:
        run.save(fit[["flows", "lower", "upper", "source"]], save_intervals)
    if save_factors:
        run.save(fit[["factor", "standard_error", "noise"]], save_factors)
    ruled, rule = (sender_stay, receiver_stay) != (None, None), 1.0 if to_stay is None else to_stay
    how = Reconciling(reference, reference_side, over, rule if ruled else None, formula, level)
    tell = partial(tell_reports, fit=fit, how=how)
    return Estimate(fit["flows"].rename("count"), tell, [factor_table(fit, level)])


FROM_REPORTS = Family(("reports",), _options, _from_reports, signs=("sent", "received"))
