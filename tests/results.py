"""A small result of every public function that returns labelled arrays."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms

AGES = [0, 20, 40]


@cache
def inputs():
    us = ms.datasets.illustrative_us()
    flows = ms.datasets.us_regions()
    later = flows.assign_coords(year=flows.year + 20) ** 1.01
    one = flows.sel(year=1985)
    exits = xr.DataArray([0.022, 0.021, 0.015, 0.02], {"state": one.origin.values})
    persons = xr.DataArray([[60.0] * 4], {"age": [0], "state": one.origin.values})
    episodes = ms.simulate_episodes(us.rates, persons.isel(age=0, drop=True), seed=1, end_age=60)
    episodes["town"] = np.random.default_rng(0).choice(["no", "yes"], len(episodes))
    return SimpleNamespace(
        us=us,
        vital=(us.rates, us.mortality, us.fertility),
        flows=flows,
        series=xr.concat([flows, later], "year"),
        one=one,
        exits=exits,
        episodes=episodes,
        profiles=pd.DataFrame({"town": ["no", "yes"]}),
        p=ms.probabilities_from_counts(one),
        by_age=ms.to_probabilities(us.rates, 5),
        moves=ms.counts_from_rates(us.rates, us.population),
        leaving=us.rates.sum("destination").isel(origin=0, drop=True),
        people=one.sum("destination").rename(origin="state"),
    )


def _margins(d):
    return [d.one.sum("origin"), d.one.sum("destination")]


def _ends(d):
    return {
        "start_population": d.people,
        "end_population": d.one.sum("origin").rename(destination="state"),
    }


def _schedule(d):
    return ms.fit_schedule(d.leaving, parameters=7)


def _panel_fit(_):
    panel = pd.DataFrame({"person": np.repeat(range(9), 2), "age": [60, 61] * 9, "state": "well"})
    panel.loc[[1, 3, 4, 5, 6, 7, 8], "state"] = "ill"
    panel.loc[[9, 11, 13], "state"] = "dead"
    moves = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
    return ms.fit_panel(panel, moves, death="dead", ages=AGES, draws=2, seed=1)


CALLS = {
    "aalen_johansen": lambda d: ms.aalen_johansen(d.episodes, AGES, draws=3, seed=1),
    "backtest_flows": lambda d: ms.backtest_flows(d.series, min_years=2),
    "chain_cohorts": lambda d: ms.chain_cohorts(
        ms.to_probabilities(d.us.rates, 1).reindex(age=range(15), method="ffill")
    ),
    "change_age_plan": lambda d: ms.change_age_plan(
        d.by_age, 5, age_at="end", to="start", youngest=None
    ),
    "change_interval": lambda d: ms.change_interval(d.p, 5, 1),
    "change_stay": lambda d: ms.change_stay(d.us.rates, 0.25, 1),
    "compare_loglinear": lambda d: ms.compare_loglinear(d.one, ["origin", "origin+destination"]),
    "compare_with_neutral": lambda d: ms.compare_with_neutral(d.one),
    "competing_risks": lambda d: ms.competing_risks(d.us.rates, 5, mortality=d.us.mortality),
    "component_ratios": lambda d: ms.component_ratios(ms.decompose(d.flows), ms.decompose(d.one)),
    "compose": lambda d: ms.compose(ms.decompose(d.one)),
    "conversion_factors": lambda d: ms.conversion_factors(d.p, 5, exit_rate=d.exits),
    "counts_from_probabilities": lambda d: ms.counts_from_probabilities(d.p, d.people),
    "counts_from_rates": lambda d: d.moves,
    "decompose": lambda d: ms.decompose(d.flows),
    "draw_paths": lambda d: ms.draw_paths(
        {"net_migration": {2022: 50}},
        {"net_migration": {2010 + k: k % 3 for k in range(9)}},
        3,
        seed=1,
    ),
    "estimate_from_infants": lambda d: ms.estimate_from_infants(d.one, **_ends(d)),
    "estimate_from_past": lambda d: ms.estimate_from_past(
        d.flows.sel(year=1975, drop=True), **_ends(d)
    ),
    "explain_change": lambda d: ms.explain_change(d.flows, d.flows.sel(year=1975, drop=True)),
    "flows_from_reports": lambda d: ms.flows_from_reports(d.one**0.98, d.one, "West"),
    "fit_destination": lambda d: ms.fit_destination(
        d.episodes, "town", ages=AGES, profiles=d.profiles
    ),
    "fit_distribution": lambda d: ms.fit_distribution(d.flows, standard_errors=True),
    "fit_exit": lambda d: ms.fit_exit(d.episodes, "town", ages=AGES, profiles=d.profiles),
    "fit_flow_regression": lambda d: ms.fit_flow_regression(
        d.one, "origin + destination", errors="robust"
    ),
    "flows_from_stocks": lambda d: ms.flows_from_stocks(
        *(
            d.flows.sel(year=year, drop=True).rename(origin="birthplace", destination="state")
            for year in (1975, 1985)
        )
    ),
    "fit_generation": lambda d: ms.fit_generation(d.flows, standard_errors=True),
    "fit_loglinear": lambda d: ms.fit_loglinear(d.one, "origin+destination", errors="robust"),
    "fit_margins": lambda d: ms.fit_margins(_margins(d)),
    "estimate_net_migration": lambda d: ms.estimate_net_migration(
        d.us.population, d.us.population, 5, survival=0.95, children=False
    ),
    "round_counts": lambda d: ms.round_counts(d.moves),
    "fit_panel": _panel_fit,
    "fit_repeat_migration": lambda d: ms.fit_repeat_migration(
        d.p, 5, exit_rate=d.exits, repeat_rate=0.7
    ),
    "fit_schedule": _schedule,
    "fit_state": lambda d: ms.fit_state(d.episodes, "town", age=30, profiles=d.profiles),
    "flow_uncertainty": lambda d: ms.flow_uncertainty(d.series, 2015, min_years=2),
    "from_generator": lambda d: ms.from_generator(ms.to_generator(d.us.rates)),
    "from_m_matrix": lambda d: ms.from_m_matrix(ms.to_m_matrix(d.us.rates)),
    "goodness_of_fit": lambda d: ms.goodness_of_fit(d.one, ms.fit_margins(_margins(d)).fitted),
    "implied_mortality": lambda d: ms.implied_mortality(
        ms.to_probabilities(d.us.rates, 5, mortality=d.us.mortality), 5
    ),
    "impose_schedule": lambda d: ms.impose_schedule(
        d.one, d.leaving, d.us.population, measure="counts"
    ),
    "decompose_difference": lambda d: ms.decompose_difference(
        d.us.rates,
        d.us.mortality * xr.DataArray([1, 0.9], {"year": [1990, 2020]}),
        compare={"year": (1990, 2020)},
        start_distribution=d.us.population.isel(age=0, drop=True),
    ),
    "expectancy_sensitivity": lambda d: ms.expectancy_sensitivity(
        d.us.rates, d.us.mortality, start_distribution=d.us.population.isel(age=0, drop=True)
    ),
    "join_exit": lambda d: ms.join_exit(*list(ms.split_exit(d.us.rates).values())[:2]),
    "life_table": lambda d: ms.life_table(d.us.rates, d.us.mortality),
    "life_table_from_probabilities": lambda d: ms.life_table_from_probabilities(
        d.by_age, 5, mortality=d.us.mortality
    ),
    "migration_indices": lambda d: ms.migration_indices(d.flows),
    "migration_totals": lambda d: ms.migration_totals(d.flows),
    "move_frequencies": lambda d: ms.move_frequencies(d.us.rates.sel(age=20), 5),
    "moves_from_rates": lambda d: ms.moves_from_rates(d.us.rates, 5, d.us.population),
    "moves_from_transitions": lambda d: ms.moves_from_transitions(d.one, 5),
    "nelson_aalen": lambda d: ms.nelson_aalen(d.episodes, AGES),
    "neutral_flows": lambda d: ms.neutral_flows(d.one),
    "predict_rates": lambda d: ms.predict_rates(
        d.episodes, "town", ages=AGES, profiles=d.profiles, destination_formula="town + age"
    ),
    "population_indicators": lambda d: ms.population_indicators(d.us.population),
    "probabilities_from_counts": lambda d: d.p,
    "probability_uncertainty": lambda d: ms.probability_uncertainty(d.one),
    "project_flows": lambda d: ms.project_flows(d.flows, [2005, 2015]),
    "project_population": lambda d: ms.project_population(
        d.us.population, *d.vital, start=2020, steps=2
    ),
    "projection_errors": lambda d: ms.projection_errors(d.us.population * 1.1, d.us.population),
    "projection_matrices": lambda d: ms.projection_matrices(*d.vital),
    "rate_uncertainty": lambda d: ms.rate_uncertainty(d.moves, d.us.population),
    "rates_from_counts": lambda d: ms.rates_from_counts(d.moves, d.us.population),
    "regroup_counts": lambda d: ms.regroup_counts(d.moves, ages=AGES),
    "regroup_rates": lambda d: ms.regroup_rates(d.us.rates, d.us.population, ages=AGES),
    "remove_destination": lambda d: ms.remove_destination(d.us.rates, "West"),
    "repair_diagnostics": lambda d: ms.repair_diagnostics(d.by_age, 5),
    "resample": lambda d: ms.resample(d.one, 3, seed=1, measure="transitions"),
    "rogers_castro": lambda d: ms.rogers_castro(d.leaving.age + 2.5, **ms.STANDARD_SCHEDULE),
    "schedule_measures": lambda d: ms.schedule_measures(_schedule(d)),
    "schedule_rates": lambda d: ms.schedule_rates(_schedule(d), AGES),
    "smooth_schedule": lambda d: ms.smooth_schedule(d.moves, d.us.population, draws=2, seed=1),
    "split_ages": lambda d: ms.split_ages(d.us.population),
    "split_exit": lambda d: ms.split_exit(d.us.rates),
    "stable_population": lambda d: ms.stable_population(*d.vital),
    "sullivan": lambda d: ms.sullivan(ms.life_table(None, d.us.mortality), d.leaving),
    "summarize_draws": lambda d: ms.summarize_draws(CALLS["resample"](d)),
    "tabulate_episodes": lambda d: ms.tabulate_episodes(d.episodes, AGES),
    "to_generator": lambda d: ms.to_generator(d.us.rates),
    "to_m_matrix": lambda d: ms.to_m_matrix(d.us.rates),
    "to_probabilities": lambda d: d.by_age,
    "to_rates": lambda d: ms.to_rates(d.p, 5),
    "transitions_from_moves": lambda d: ms.transitions_from_moves(d.moves, 5, d.us.population),
}


@cache
def result_of(name):
    return CALLS[name](inputs())
