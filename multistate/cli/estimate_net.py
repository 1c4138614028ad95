"""`multistate estimate`: net migration from two censuses, and flows from net migration."""

from functools import partial

import click
import xarray as xr

import multistate as ms
from multistate.cli.estimate_family import Estimate, Family
from multistate.cli.file_option import Source, Table
from multistate.cli.options import together
from multistate.cli.run import Run, held, needed, one_of
from multistate.report.stories.estimate_story import Fitting, fit_table, tell_margins
from multistate.report.stories.net_story import tell_survival, tell_vital_statistics
from multistate.report.stories.period_names import Periods

_census_options = together(
    click.option(
        "--survival",
        type=Table("survival", number=True, words=("census",)),
        help="The share of each cohort that survives, by age at the start; or the nation's own.",
    ),
    click.option("--mortality", type=Table("mortality"), help="Death rates, for --survival."),
    click.option("--interval", type=float, help="The years between the two censuses."),
    click.option("--no-children", is_flag=True, help="Leave out those born between the censuses."),
)
_net_options = together(
    click.option("--net", type=Table("net_migration"), help="Arrivals less departures, by state."),
    click.option(
        "--total", type=Table("total", number=True), help="All migrants; with --net or dennett."
    ),
)


def _censuses(run: Run, start: Source | None, end: Source | None) -> list[xr.DataArray]:
    run.refuse_matrix("net migration")
    run.rename(start=start, end=end)
    flags = {"--start-population": start, "--end-population": end}
    return [run.read(needed(source, flag, "for net migration")) for flag, source in flags.items()]


def _by_survival(
    run: Run,
    *,
    start_population: Source | None,
    end_population: Source | None,
    interval: float | None,
    survival: Source | float | str | None,
    mortality: Source | None,
    births: Source | None,
    no_children: bool,
) -> Estimate:
    one_of(survival=survival, mortality=mortality)
    start, end = _censuses(run, start_population, end_population)
    run.rename(survival=mortality)
    surviving = (
        run.value(survival) if mortality is None else ms.life_table(None, run.read(mortality))
    )
    net = ms.estimate_net_migration(
        start, end, interval, survival=surviving, births=run.value(births), children=not no_children
    )
    if no_children and net["age"][0] == end["age"].min():
        run.idle("when --end-population has no children", "no_children")
    ratios = "life table" if mortality else "census" if survival == "census" else "given"
    children = "none" if no_children else "births" if births else "mothers"
    tell = partial(tell_survival, ratios=ratios, children=children, years=interval)
    return Estimate(held(net), tell, periods=Periods.between(start, end, interval))


def _by_vital_statistics(
    run: Run,
    *,
    start_population: Source | None,
    end_population: Source | None,
    interval: float | None,
    births: Source | None,
    deaths: Source | None,
) -> Estimate:
    start, end = _censuses(run, start_population, end_population)
    born = run.read(needed(births, "--births", "with --method vital"))
    died = run.read(needed(deaths, "--deaths", "with --method vital"))
    net = ms.estimate_net_migration(start, end, interval, births=born, deaths=died)
    return Estimate(held(net), tell_vital_statistics, periods=Periods.between(start, end, interval))


def _from_net(
    run: Run,
    *,
    net: Source | None,
    total: Source | float | None,
    offset: Source | None,
    no_stayers: bool,
    fixed: Source | None,
    fill_zeros: float | None,
    reconcile: float,
) -> Estimate:
    fit = ms.fit_margins(
        [] if total is None else [xr.DataArray(run.value(total))],
        net=run.read(needed(net, "--net", "with --method net-totals")),
        offset=run.value(offset),
        stayers=not no_stayers,
        fixed=run.value(fixed),
        fill_zeros=fill_zeros,
        reconcile=reconcile,
    )
    fit = held(fit)
    how = Fitting(
        offset is not None,
        fixed is not None,
        fill_zeros,
        no_stayers,
        sides=["net", *["total"] * (total is not None)],
    )
    tell = partial(tell_margins, fit=fit, how=how)
    return Estimate(fit["fitted"].rename("count"), tell, [fit_table(fit)])


BY_SURVIVAL = Family(("survival",), _census_options, _by_survival, ("survival", "mortality"))
BY_VITAL_STATISTICS = Family(("vital",), together(), _by_vital_statistics)
FROM_NET = Family(("net-totals",), _net_options, _from_net, ("net",))
