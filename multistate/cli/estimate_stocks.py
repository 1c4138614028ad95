"""`multistate estimate` from people by birthplace and residence at two dates."""

from functools import partial
from pathlib import Path

import click
import xarray as xr

import multistate as ms
from multistate.cli.estimate_family import Estimate, Family
from multistate.cli.file_option import Source, Table
from multistate.cli.options import OUTPUT, together
from multistate.cli.run import BadInput, Run, held, needed
from multistate.labels.names import BIRTHPLACE, DESTINATION, ORIGIN, STATE
from multistate.report.stories.period_names import Periods
from multistate.report.stories.stock_story import Assumed, moves_table, tell_stocks
from multistate.stocks.from_stocks import ACCOUNTS, METHODS, STEP, SYSTEMS, WEIGHTS

_options = together(
    click.option("--start-stocks", type=Table("count"), help="Persons by birthplace and state."),
    click.option("--end-stocks", type=Table("count"), help="The same at the end of the period."),
    click.option(
        "--system",
        type=click.Choice(SYSTEMS),
        default="closed",
        help="With stocks: whether people may enter and leave the states.",
    ),
    click.option(
        "--minimum-weight", type=float, help="Of the minimum in pseudo-bayes; 0.87 by default."
    ),
    click.option("--by-birthplace", is_flag=True, help="With stocks: write flows by birthplace."),
    click.option("--save-accounts", type=OUTPUT, help="With stocks: write their accounts."),
)


def _by_birthplace(table: xr.DataArray) -> xr.DataArray:
    """Stocks with their residence as `state`; the reader may take it for a destination."""
    homes = [dim for dim in (DESTINATION, STATE, "residence") if dim in table.dims]
    return table.rename({homes[0]: STATE}) if homes and STATE not in homes else table


def _stocks(run: Run, source: Source) -> xr.DataArray:
    """One table of stocks. Only in a file by origin and destination is an absent pair 0."""
    table = run.read(source)
    born = next((dim for dim in (BIRTHPLACE, ORIGIN) if dim in table.dims), None)
    home = "residence"
    if born and home in table.dims and (table.isnull() & (table[born] != table[home])).any():
        raise BadInput(
            f"{source.name} has no number for some pairs of birthplace and {home}, so the flows "
            f"would be unknown. If absent pairs are 0, add --column birthplace=origin "
            f"--column {home}=destination"
        )
    return _by_birthplace(table)


def _accounts(result: xr.Dataset) -> xr.Dataset:
    """The accounts as one table, with a column for each step of the adjustments."""
    columns = {}
    for name in ACCOUNTS:
        if STEP not in result[name].dims:
            columns[name] = result[name]
            continue
        for step in result[STEP].values:
            suffix = step.replace(" ", "_").replace("-", "_")
            columns[f"{name}_{suffix}"] = result[name].sel({STEP: step}, drop=True)
    return xr.Dataset(columns)


def _from_stocks(
    run: Run,
    *,
    method: str,
    start_stocks: Source | None,
    end_stocks: Source | None,
    births: Source | None,
    deaths: Source | None,
    start_population: Source | None,
    end_population: Source | None,
    offset: Source | None,
    fill_zeros: float | None,
    system: str,
    total: Source | float | None,
    minimum_weight: float | None,
    by_birthplace: bool,
    save_accounts: Path | None,
) -> Estimate:
    run.rename(start="--start-stocks", end="--end-stocks")
    start, end = (
        _stocks(run, needed(source, flag, f"with --method {method}"))
        for source, flag in ((start_stocks, "--start-stocks"), (end_stocks, "--end-stocks"))
    )
    result = ms.flows_from_stocks(
        start,
        end,
        method=method,
        births=run.value(births),
        deaths=None if deaths is None else _by_birthplace(run.read(deaths)),
        start_population=run.value(start_population),
        end_population=run.value(end_population),
        offset=run.value(offset),
        fill_zeros=fill_zeros,
        system=system,
        total=run.value(total),
        minimum_weight=minimum_weight,
    )
    result = held(result if by_birthplace else result.drop_vars("flows_by_birthplace"))
    if method not in WEIGHTS:
        run.idle(f"with --method {method}", "save_accounts")
    elif save_accounts is not None:
        run.save(_accounts(result), save_accounts)
    inputs = {
        "births": births,
        "deaths": deaths,
        "populations": start_population,
        "offset": offset,
        "total": total,
    }
    given = [name for name, value in inputs.items() if value is not None]
    how = Assumed(method, system, minimum_weight, given)
    flows = result["flows_by_birthplace" if by_birthplace else "flows"].rename("count")
    periods = Periods.between(start, end)
    tell = partial(tell_stocks, result=periods.on(result), how=how)
    return Estimate(flows, tell, [moves_table(result)], periods)


FROM_STOCKS = Family(METHODS, _options, _from_stocks, ("start_stocks", "end_stocks"))
