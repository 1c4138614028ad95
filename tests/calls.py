"""A clean call of every method, on seeded inputs, and another value for each of its arguments."""

from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

import multistate as ms
from tests.build import per_state, random_rates

AGES, SEXES = list(range(0, 90, 10)), ["F", "M"]


@dataclass
class Call:
    """`others` changes one argument at a time; data that it leaves out come from another seed.

    `amounts` are the arguments that count persons or events. `kept(result, given)` is the number
    of those that the result accounts for, along the dimensions that repeat it.
    """

    given: dict
    others: dict = field(default_factory=dict)
    amounts: tuple = ()
    kept: object = None


def added(data):
    return data.sum([dim for dim in data.dims if dim not in ("draw", "scenario")])


def counted(result, _):
    return added(result)


def of(name):
    return lambda result, _: added(result[name])


def times(weights, name=None):
    """The events that a result's rates give in the population that was passed."""

    def events(result, given):
        people = given[weights]
        if people.ndim and "origin" in result.dims:
            people = people.rename({"state": "origin"} if "state" in people.dims else {})
        return added((result if name is None else result[name]) * people)

    return events


@cache
def world(seed):
    random, detail = np.random.default_rng(seed), {"sex": SEXES, "age": AGES}
    w = {"people": per_state(random.integers(20_000, 90_000, (2, len(AGES), 3)), **detail)}
    shape = ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES).drop_attrs() / 0.015
    w["rates"] = random_rates(seed, 3, **detail) * shape
    law = 0.001 + 0.00003 * np.exp(0.095 * (w["people"].age + 5))
    w["mortality"] = w["people"].copy(data=random.uniform(0.8, 1.2, w["people"].shape)) * law
    w["fertility"] = per_state(random.uniform(0.02, 0.08, (3, 3)), age=[10, 20, 30])
    w["five"] = ms.to_probabilities(w["rates"], 5)
    w["dying"] = ms.to_probabilities(w["rates"], 5, mortality=w["mortality"])
    w["moves"] = ms.counts_from_rates(w["rates"], w["people"]).round()
    w["census"] = ms.counts_from_probabilities(w["five"], w["people"])
    w["migrants"] = w["census"].where(w["census"].origin != w["census"].destination, 0)
    w["exits"] = 1.4 * w["rates"].sum("destination").rename(origin="state")
    w["gaps"] = w["five"].where((w["five"].origin != "A") | (w["five"].destination != "C"), 0)
    w["gaps"] = w["gaps"] / w["gaps"].sum("destination")
    w["model"] = xr.Dataset({"return_share": random.uniform(0.1, 0.4), "return_rate": 0.7})
    years = xr.DataArray(
        random.uniform(0.9, 1.1, (6, 3)), {"year": range(6), "origin": list("ABC")}
    )
    w["history"] = w["moves"] * years
    w["one"] = {k: w[k].sel(sex="F", drop=True) for k in ("rates", "mortality", "moves")}
    episodes = ms.simulate_episodes(3 * w["one"]["rates"], 60, seed=seed, end_age=40)
    w["episodes"] = episodes.assign(x=episodes.person % 2, z=episodes.person % 3)
    return SimpleNamespace(**w)


def _from_stocks(w):
    start = w.census.sum("age").rename(origin="birthplace", destination="state")
    lives = start.rename(state="origin") * w.five.isel(age=2, drop=True)
    stocks = {"start": start, "end": lives.sum("origin").rename(destination="state")}
    stocks["end"] = stocks["end"] * (1 + 1e-5)  # So that there is a little to balance.
    people = start.sum("birthplace")
    others = {
        "births": people / 50,
        "deaths": people / 60,
        "method": "minimum",
        "offset": lives,
        "system": "open",
        "start_population": 2 * people,
        "end_population": 2 * people,
        "total": 100,
        "minimum_weight": 0.5,
        "fill_zeros": 0.5,
    }
    return Call(stocks, others, tuple(stocks), of("flows"))


def _conversions(w):
    both = {"moves": w.moves, "people": w.people}
    of_rates = {"interval": 2, "mortality": w.mortality, "model": w.model}
    repairs = {"interval": 2, "method": "linear", "repair": "diagonal", "counts": w.census}
    asked = {"question": "last-move", "population": w.people}
    seen = {"question": "last-move", "stay": 1, "model": w.model}
    tables = {"probabilities": w.gaps, "interval": 5}
    from_counts = {"counts": both["moves"], "exposure": both["people"]}
    from_census = {"transitions": w.migrants, "population": w.people}
    return {
        "change_stay": Call(
            {"rates": w.rates, "stay": 0.25, "to": 1}, {"stay": 0.5, "to": 0, "model": w.model}
        ),
        "rates_from_counts": Call(from_counts, {}, tuple(from_counts), times("exposure")),
        "counts_from_rates": Call(
            {"rates": w.rates, "exposure": w.people}, {}, ("exposure",), counted
        ),
        "probabilities_from_counts": Call(
            from_census, {"question": "last-move"}, tuple(from_census), times("population")
        ),
        "counts_from_probabilities": Call(
            {"probabilities": w.five, "population": w.people}, {}, ("population",), counted
        ),
        "to_generator": Call({"rates": w.rates}, {"mortality": w.mortality}),
        "to_m_matrix": Call({"rates": w.rates}, {"mortality": w.mortality}),
        "from_generator": Call({"generator": ms.to_generator(w.rates)}),
        "from_m_matrix": Call({"m_matrix": ms.to_m_matrix(w.rates)}),
        "to_probabilities": Call(
            {"rates": w.rates, "interval": 5}, of_rates | asked | {"method": "linear", "stay": 1}
        ),
        "to_rates": Call(tables, repairs | asked | seen | {"origins": w.moves}),
        "implied_mortality": Call(tables | {"probabilities": 0.9 * w.gaps}, repairs),
        "repair_diagnostics": Call(tables, repairs),
        "change_interval": Call(
            tables | {"to": 1},
            repairs
            | asked
            | {"to": 2, "model": w.model, "to_question": "birthplace", "origins": w.moves},
        ),
        "moves_from_rates": Call(
            {"rates": w.rates, "interval": 5, "population": w.people},
            of_rates | {"stay": 1},
            ("population",),
            counted,
        ),
        "moves_from_transitions": Call(
            from_census | {"interval": 5}, seen, tuple(from_census), counted
        ),
        "transitions_from_moves": Call(
            {"moves": w.moves, "interval": 5, "population": w.people},
            seen,
            ("moves", "population"),
            counted,
        ),
        "move_frequencies": Call(
            {"rates": w.rates, "interval": 5}, {"interval": 2, "model": w.model}
        ),
        "resample": Call(
            {"counts": w.census, "draws": 2, "seed": 0},
            {
                "draws": 3,
                "seed": 1,
                "measure": "moves",
                "sample_size": 1e5,
                "population": w.people / 2,
            },
        ),
        "summarize_draws": Call({"data": ms.resample(w.moves, 9, seed=0)}, {"level": 0.5}),
        "rate_uncertainty": Call(
            from_counts, {"level": 0.5}, tuple(from_counts), times("exposure", "estimate")
        ),
        "probability_uncertainty": Call(
            from_census,
            {"level": 0.5, "sample_size": 1e5},
            tuple(from_census),
            times("population", "estimate"),
        ),
    }


def _ages_and_repeats(w):
    groups = {"ages": [0, 20], "states": {"A": "B"}, "over": "sex"}
    single = w.five.assign_coords(age=range(len(AGES))).expand_dims(year=range(3))
    single = single.where(single.year > 0, ms.change_interval(single, 1, 2))
    few = {name: vars(w)[name].sel(age=[20, 30]) for name in ("five", "exits", "people", "rates")}
    calibration = Call(
        {"probabilities": few["five"], "interval": 5, "exit_rate": few["exits"], "age_at": "move"},
        {
            "interval": 6,
            "exit_rate": 1.1 * few["exits"],
            "probabilities": ms.to_probabilities(few["rates"], 4),
            "short": ms.to_probabilities(1.25 * few["rates"], 1),
            "short_interval": 2,
            "population": few["people"],
            "age_at": "end",
            "youngest": "copy",
        },
    )
    return {
        "regroup_counts": Call({"counts": w.moves}, groups | {"annual": True}),
        "regroup_rates": Call(
            {"rates": w.rates, "population": w.people, "ages": [0, 40]}, groups, ("population",)
        ),
        "split_ages": Call({"counts": w.people}),
        "change_age_plan": Call(
            {"data": w.five, "interval": 5, "age_at": "move", "to": "end"},
            {
                "interval": 2,
                "age_at": "start",
                "to": "start",
                "youngest": "copy",
                "to_interval": 1,
                "method": "smooth",
            },
        ),
        "chain_cohorts": Call(
            {"probabilities": single, "to": 2}, {"to": 3, "age_at": "end", "period": True}
        ),
        "conversion_factors": calibration,
        "fit_repeat_migration": Call(
            calibration.given | {"repeat_rate": 0.7},
            calibration.others
            | {"question": "birthplace", "stay": 0.5, "age_method": "smooth"}
            | {"model": "mover-stayer", "repeat_rate": 1.0, "draws": 2, "seed": 1}
            | {"prior": xr.Dataset({"high_move_share": 0.5, "high_rate": 1.0})},
        ),
    }


def _cohorts(w):
    options = {
        "method": "linear",
        "radix": 10,
        "infant_separation": 0.5,
        "start_distribution": w.people.isel(age=0),
        "variables": ["deaths"],
        "separation": "graduated",
        "mortality_measure": "probabilities",
        "extend_to": 100,
    }
    explained = {"rates": w.rates, "mortality": w.mortality, "start_state": "A"}
    explaining = {"state": "B", "start_state": "B", "from_age": 20, "to_age": 60, "interval": 5}
    explaining |= {"probabilities": w.dying, "method": "linear"}
    explaining |= {"start_distribution": w.people.isel(age=0, drop=True)}
    explaining |= {"separation": "graduated", "infant_separation": 0.5}
    vital = {**w.one, "fertility": w.fertility}
    del vital["moves"]
    steps = {"method": "linear", "open_group": "classic"}
    projection = {
        "population": w.people,
        "rates": w.rates,
        "mortality": w.mortality,
        "fertility": w.fertility,
        "immigration": w.people / 100,
        "start": 2000,
        "steps": 2,
    }
    counting = {"between": (20, 65), "discount": 0.03}
    return {
        "life_table": Call(
            {"rates": w.rates, "mortality": w.mortality},
            options | counting | {"model": w.model, "population": w.people},
        ),
        "life_table_from_probabilities": Call(
            {"probabilities": w.five, "interval": 5, "mortality": w.mortality},
            options | counting | {"interval": None},
        ),
        "sullivan": Call(
            {
                "table": ms.life_table(None, w.mortality),
                "prevalence": w.mortality,
                "respondents": w.people,
            },
            {"table": ms.life_table(None, 2 * w.mortality), "prevalence": w.mortality / 2}
            | {"deaths": w.people / 10, "in_institutions": w.mortality},
        ),
        "decompose_difference": Call(
            explained | {"compare": {"sex": ("F", "M")}},
            explaining
            | {
                "compare": {"sex": ("M", "F")},
                "scheme": "arriaga",
                "mortality_measure": "probabilities",
            },
        ),
        "expectancy_sensitivity": Call(explained, explaining | {"relative": True}),
        "projection_matrices": Call(vital, steps | {"daughters": 0.5}),
        "stable_population": Call(vital, steps | {"daughters": 0.5}),
        "draw_paths": Call(
            {
                "paths": {"net_migration": {2022: 50}},
                "history": {"net_migration": {2010 + k: k % 3 for k in range(9)}},
                "draws": 3,
                "seed": 0,
            },
            {
                "paths": {"net_migration": {2022: 9}},
                "draws": 2,
                "seed": 1,
                "start": 2020,
                "end": 2025,
            }
            | {"history": {"net_migration": {2010 + k: k % 4 for k in range(9)}}},
        ),
        "leslie_matrix": Call({"matrices": ms.projection_matrices(**vital)}),
        "population_indicators": Call(
            {"population": w.people, "working_ages": (20, 60)},
            {"by": (), "working_ages": (10, 70)},
            ("population",),
            of("total"),
        ),
        "projection_errors": Call(
            {"population": w.people * xr.DataArray([0.9, 1.2], dims="draw"), "observed": w.people},
            {"level": 0.1},
            ("population", "observed"),
            of("observed"),
        ),
        "project_population": Call(
            projection,
            steps
            | {
                "start": 2001,
                "steps": 1,
                "emigration": 0.01,
                "sex_ratio": 1.1,
                "daughters": 0.5,
                "female": "M",
                "totals": xr.DataArray([1e6], {"year": [2010]}),
                "measure": "moves",
                "age_at": "end",
                "youngest": "copy",
                "by_cohort": True,
                "net_migration": -w.people / 200,
                "fixed_emigrants": w.people / 200,
                "departures": 0.01,
                "arrivals": w.people,
                "infant_separation": 0.5,
                "child_state": w.five.isel(sex=0, age=0, drop=True),
                "special": w.people / 10,
                "paths": {"total_fertility": {2010: 1.5}},
                "constraints": {"deaths": 2e4},
                "single_years": True,
                "details": "ages",
            },
            ("population", "immigration"),
            of("population"),
        ),
    }


def _schedules(w):
    moves = w.one["moves"].sum("destination").rename(origin="state")
    level = {**ms.STANDARD_SCHEDULE, "c": float(w.model.return_share) / 100}
    curve = ms.schedule_rates(level, range(0, 90, 5))
    people = xr.full_like(curve, 1e5).expand_dims(sex=SEXES) * (1 + w.model.return_share)
    return {
        "rogers_castro": Call({"age": [0, 20]}, {"age": [0, 21]}),
        "schedule_rates": Call({"schedule": level, "ages": AGES}, {"ages": [0, 5]}),
        "schedule_measures": Call({"schedule": level}, {"end_age": 70}),
        "fit_schedule": Call(
            {"counts": (curve * people).round(), "exposure": people, "parameters": 7},
            {
                "parameters": 9,
                "student_peak": True,
                "likelihood": "squares",
                "fixed": {"c": 0.001},
                "bounds": {"mu2": (22, 30)},
                "draws": 2,
                "seed": 1,
            },
            ("counts", "exposure"),
            times("exposure", "fitted"),
        ),
        "smooth_schedule": Call(
            {"counts": w.moves, "exposure": w.people},
            {
                "standard": level,
                "over": "sex",
                "penalty": 3,
                "likelihood": "binomial",
                "draws": 2,
                "seed": 1,
            },
            ("counts", "exposure"),
            times("exposure", "fitted"),
        ),
        "impose_schedule": Call(
            {"flows": w.moves.sum("age"), "schedule": moves / moves.sum(), "population": w.people},
            {"measure": "rates"},
            ("flows",),
            counted,
        ),
    }


def _spatial(w):
    sides = {"departures": w.moves.sum("destination"), "arrivals": w.moves.sum("origin")}
    past = w.migrants.sum("age")
    recipes = {
        "start_population": w.census.sum("destination"),
        "end_population": w.census.sum("origin"),
        "age_profile": w.people.sum("state"),
        "migrant_share": 0.1 + 0 * w.people.sum("state"),
    }
    from_census = {"transitions": w.migrants, "population": w.people}
    errors = {"errors": "jackknife", "cluster": "age", "draws": 2, "seed": 1}
    logit = {"model": "A", "offset": w.census, "reference": {"age": 0}, "standard_errors": True}
    logit |= errors
    parts, other = ms.decompose(w.moves), ms.decompose(w.migrants)
    known = w.moves.where((w.moves.origin == "A") & (w.moves.destination == "B"))
    return {
        "decompose": Call({"flows": w.moves}, {"coding": "effect", "dims": ["origin", "sex"]}),
        "compose": Call({"components": parts}),
        "component_ratios": Call({"components": parts, "base": other}),
        "explain_change": Call(
            {"flows": w.moves, "base": w.migrants}, {}, ("flows", "base"), of("change")
        ),
        "goodness_of_fit": Call(
            {"observed": w.moves, "fitted": w.migrants}, {"dims": ["age"]}, ("observed", "fitted")
        ),
        "migration_totals": Call({"flows": w.moves}),
        "migration_indices": Call(
            {"flows": w.moves, "population": w.people},
            {},
            ("flows", "population"),
            lambda result, given: added(result.crude_intensity * given["population"]),
        ),
        "neutral_flows": Call(from_census, {}, tuple(from_census), counted),
        "compare_with_neutral": Call(from_census, {}, tuple(from_census)),
        "estimate_from_past": Call({"past": past, **sides}, recipes, tuple(sides), of("fitted")),
        "estimate_from_infants": Call(
            {"infants": past, **sides}, recipes, tuple(sides), of("fitted")
        ),
        "flows_from_stocks": _from_stocks(w),
        "fit_margins": Call(
            {"margins": list(sides.values())},
            {
                "offset": past,
                "stayers": False,
                "fixed": known,
                "groups": {"zone": xr.DataArray(list("xxy"), {"origin": list("ABC")})},
                "fill_zeros": 0.5,
                "net": w.people - w.people.mean("state"),
            },
        ),
        "estimate_net_migration": Call(
            {"start": w.people, "end": 1.1 * w.people, "interval": 10, "survival": 0.9}
            | {"children": False},
            {"interval": 20, "survival": "census", "births": w.people.sum("age")}
            | {"deaths": w.people, "children": True},
            ("start", "end"),
        ),
        "round_counts": Call({"counts": w.census}, {"dims": ["age", "sex"]}),
        "fit_loglinear": Call(
            {"flows": w.census, "model": "O,D,A"},
            {
                "model": "OD,A",
                "offset": w.five,
                "stayers": False,
                "coding": "last",
                "standard_errors": True,
                "dims": ["sex"],
                **errors,
            },
        ),
        "compare_loglinear": Call({"flows": w.moves, "models": ["O,D,A"]}, {"models": ["OD,A"]}),
        "fit_generation": Call(from_census, logit, tuple(from_census)),
        "fit_distribution": Call({"flows": w.moves}, logit | {"model": "T", "stayers": True}),
        "fit_flow_regression": Call(
            {"flows": w.moves, "formula": "destination", "exposure": w.people, "errors": "robust"},
            {"formula": "origin", "covariates": {"size": w.five}, "stayers": True} | errors,
            ("flows", "exposure"),
            of("fitted"),
        ),
        "project_flows": Call(
            {"flows": w.history, "year": 8},
            {
                "year": 9,
                "components": ["O"],
                "trend": "linear",
                "match": ["O"],
                "total": 1000,
                "values": {"O": per_state([0.2, 0.3, 0.5])},
                "window": 2,
                "damping": 0.9,
            },
        ),
        "backtest_flows": Call(
            {"flows": w.history.sum(["sex", "age"]), "recipes": {"ours": {}}},
            {"recipes": {"ours": {"trend": "damped"}}, "min_years": 4},
        ),
        "flow_uncertainty": Call(
            {"flows": w.history.sum(["sex", "age"]), "year": 6},
            {"year": 7, "level": 0.5, "min_years": 4},
        ),
    }


def _exits(w):
    parts, lives = ms.split_exit(w.moves), {"episodes": w.episodes}
    by_age = lives | {"ages": [0, 20]}
    sampled = {"errors": "robust", "cluster": "z", "weights": "survey"}
    errors = {"errors": "clustered", "cluster": "z", "weights": "survey", "draws": 2, "seed": 1}
    errors |= {"shared": "x"}
    exits = {"shape": "x", "strata": "z", "ties": "breslow"}
    fits = {"formula": "z", "origin": "A", "ages": [0, 20], "profiles": {"x": 1}}
    return {
        "split_exit": Call({"flows": w.moves}),
        "join_exit": Call(
            {"exit": parts.exit, "destination_share": parts.destination_share, "total": w.people},
            {},
            ("total",),
            counted,
        ),
        "competing_risks": Call({"rates": w.rates}, {"interval": 5, "mortality": w.mortality}),
        "remove_destination": Call(
            {"rates": w.rates, "destination": "A"}, {"destination": "B", "redirect": True}
        ),
        "simulate_episodes": Call(
            {"rates": w.one["rates"], "persons": 5, "seed": 0, "end_age": 50},
            {"persons": 6, "seed": 1, "mortality": 0.02, "end_age": 60},
        ),
        "tabulate_episodes": Call(by_age, {"ages": [0, 30], "death": "A"}),
        "nelson_aalen": Call(by_age, {"ages": [0, 30]} | sampled),
        "aalen_johansen": Call(
            by_age, {"ages": [0, 30], "draws": 3, "seed": 1, "level": 0.5} | sampled
        ),
        "fit_exit": Call(
            lives | {"formula": "x"},
            fits | errors | exits | {"baseline": "gompertz", "cause_specific": True},
        ),
        "fit_destination": Call(lives | {"formula": "x"}, fits | errors | {"reference": "A"}),
        "fit_state": Call(
            lives | {"formula": "x + z", "age": 30},
            {"formula": "z", "age": 35, "from_age": 5, "reference": "A", "profiles": {"x": 1}}
            | errors
            | {"pooled": True},
        ),
        "predict_rates": Call(
            by_age | {"formula": "x", "destination_formula": "x + age", "profiles": {"x": 0}},
            {
                "formula": "I(1 - x):z",
                "ages": [0, 30],
                "profiles": {"x": 1},
                "baseline": "exponential",
                "destination_formula": "1",
            }
            | errors
            | exits,
        ),
    }


def _reports(w):
    received = w.moves.sum("age")
    received = received.where((received.origin != "A") | (received.destination != "B"))
    given = {"sent": 0.7 * w.migrants.sum("age") + 0 * received, "received": received}
    given |= {"reference": ["A", "C"], "over": "sex", "formula": "origin"}
    others = {"reference": "B", "reference_side": "sender", "over": None, "formula": "destination"}
    others |= {"sender_stay": 0.25, "receiver_stay": 0.25, "to_stay": 0.5, "model": w.model}
    others |= {"population": w.people.sum("age"), "covariates": {"x": 1}, "level": 0.5}
    return {"flows_from_reports": Call(given, others, ("sent", "received"))}


def _panels(w):
    random = np.random.default_rng(len(w.episodes))
    panel = pd.DataFrame({"person": np.repeat(np.arange(60), 4)})
    panel["age"] = 60 + random.uniform(1, 2, (60, 4)).cumsum(axis=1).ravel()
    ill = (random.random((60, 4)) < 0.25).cumsum(axis=1).ravel() % 2
    panel["state"] = np.where(ill, "ill", "well")
    panel.loc[3::12, "state"] = "dead"
    panel = panel.assign(x=panel.person % 2, z=panel.person % 25, years=panel.age / 2, sure=True)
    moves = [("well", "ill"), ("ill", "well"), ("well", "dead"), ("ill", "dead")]
    given = {"panel": panel, "transitions": moves, "death": "dead", "ages": [60, 65]}
    others = {"transitions": moves[:3], "formula": {moves[0]: "age"}, "time": "years"}
    others |= {"death": None, "ages": [60, 70], "profiles": {"x": 1}, "exact_death": False}
    others |= {"sets": {"alive": ["well", "ill"]}, "misclassified": moves[:1], "certain": "sure"}
    others |= {"first_state": "well", "cuts": [64], "step": 1, "shared": "x", "errors": "robust"}
    others |= {
        "cluster": "z",
        "weights": "survey",
        "draws": 2,
        "seed": 1,
        "prevalence_ages": [60, 65],
    }
    return {"fit_panel": Call(given, others)}


def _summaries(w):
    fit = ms.fit_generation(w.census.sum("age"), standard_errors=True)
    return {"summary": Call({"result": fit}, {"level": 0.5})}


@cache
def calls(seed):
    parts = (_conversions, _ages_and_repeats, _cohorts, _schedules, _spatial, _exits, _panels)
    parts += (_reports, _summaries)
    return {name: call for part in parts for name, call in part(world(seed)).items()}
