"""Projections held to constraints."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.errors import LabelError, MultistateError, MultistateWarning
from multistate.kernels.cohorts.controls import GAINS, LOSSES, Control, StepTargets
from multistate.projection.constraints import named, read_constraints

STATES, AGES = ["A", "B", "C"], np.arange(0, 90, 5)
RANDOM = np.random.default_rng(16)
PEOPLE = xr.DataArray(
    RANDOM.uniform(8e3, 12e3, (3, 18, 2)), {"state": STATES, "age": AGES, "sex": ["F", "M"]}
)
RATES = xr.DataArray(RANDOM.uniform(0.005, 0.02, (3, 3)), {"origin": STATES, "destination": STATES})
MORTALITY = xr.DataArray(1e-4 * np.exp(0.085 * AGES), {"age": AGES})
FERTILITY = xr.DataArray([0.05, 0.12, 0.12, 0.06], {"age": [20, 25, 30, 35]})


def project(constraints=None, people=PEOPLE, rates=RATES, **options):
    options = {"immigration": PEOPLE / 200, "emigration": 0.003, "steps": 2} | options
    return ms.project_population(
        people, rates, MORTALITY, FERTILITY, start=2020, constraints=constraints, **options
    )


def by(dim, values, **labels):
    return xr.DataArray(list(values.values()), {dim: list(values)}).assign_coords(labels)


def yearly(account, *dims):
    """The first step's, summed over all but `dims`."""
    first = account.sel(year=2020)
    return first.sum([dim for dim in first.dims if dim not in dims], skipna=False) / 5


def assert_balanced(result):
    change = result.births - result.deaths + result.in_migration - result.out_migration
    change = change + result.immigration - result.emigration + result.adjustment
    change = change + result.get("net_migration", 0)
    stock = result.population.sum("age")
    xr.testing.assert_allclose(stock.diff("year", label="lower"), change[:-1], atol=1e-6)
    assert (result.population >= 0).all()


@pytest.fixture(scope="module")
def free():
    return project(details="all")


def test_every_kind_is_met_at_once():
    old = by("age", {65: 300_000}, year=2025)
    result = project(
        {
            "population": [{2025: 1.07e6, 2030: 1.06e6}, by("state", {"B+C": 7e5}, year=2025), old],
            "births": by("age", {0: 5000, 30: 5500}),
            "deaths": by("sex", {"M": 9000, "F": 8000}),
            "in_migration": by("state", {"A": 9000}),
            "out_migration": by("state", {"A": np.nan, "B": 8000}),
            "net_internal_migration": by("state", {"C": -300, "A": 500, "B": -200}),
            "immigration": by("state", {"A": 2500}),
            "emigration": 3000,
            "net_migration": {2020: 1000, 2021: 3000},
        },
        details="all",
    )
    people = result.population.sel(year=2025)
    assert_allclose(result.population[1:].sum(["state", "age", "sex"]), [1.07e6, 1.06e6])
    assert_allclose([people[1:].sum(), people.sel(age=slice(65, None)).sum()], [7e5, 3e5])
    births = yearly(result.births_by_age, "age")
    assert_allclose([births[:6].sum(), births[6:].sum()], [5000, 5500])
    assert_allclose(yearly(result.deaths, "sex"), [8000, 9000])
    comers, leavers = (yearly(x, "state") for x in (result.in_migration, result.out_migration))
    assert_allclose([comers[0], leavers[1], *(comers - leavers)], [9000, 8000, 500, -200, -300])
    assert_allclose(yearly(result.immigration, "state")[0], 2500)
    assert_allclose([yearly(result.immigration), yearly(result.emigration)], [5000, 3000])
    moved = result.in_migration_by_age - result.out_migration_by_age
    assert_allclose(yearly(moved, "age", "sex"), 0, atol=1e-8)
    assert_balanced(result)


def test_a_total_scales_its_cells_alike_and_no_others(free):
    wanted = 1.1 * yearly(free.deaths, "state").sel(state="B")
    factors = (project({"deaths": wanted}, details="ages").deaths_by_age / free.deaths_by_age)[0]
    assert_allclose(factors.sel(state="B"), 1.1)
    assert_allclose(factors.sel(state=["A", "C"]), 1)


def test_the_projection_s_own_totals_change_nothing(free):
    own = {
        name: free[name][:-1].sum("sex") / 5 for name in ("births", "deaths", "in_migration")
    } | {"population": free.population[1:].sum("state")}
    assert_allclose(project(own).population, free.population)


def test_closed_groups_with_gaps_and_overlapping_sums(free):
    ages = by("age", {60: 70_000, 5: 130_000}, year=2025, age_width=("age", [5, 10]))
    states = by("state", {"A+B": 7e5, "A": 3.6e5}, year=2030)
    people = project({"population": [ages, states]}).population
    found = people.sel(year=2025).sum(["state", "sex"])
    assert_allclose([found.sel(age=[5, 10]).sum(), found.sel(age=60)], [130_000, 70_000])
    assert_allclose(people.sel(year=2025, age=85), free.population.sel(year=2025, age=85))
    assert_allclose(people.sel(year=2030).sum(["age", "sex"])[:2], [3.6e5, 3.4e5])


def test_finer_ages_are_added_up():
    single = by("age", dict.fromkeys(range(20, 25), 13_000.0), year=2025, age_width=1)
    assert_allclose(project({"population": single}).population[1].sel(age=20).sum(), 65_000)
    with pytest.raises(LabelError, match="NaN for a part of age 20-24"):
        project({"population": single.where(single.age != 22)})


def test_a_dataset_s_padded_years_are_not_reported():
    given = xr.Dataset({"population": by("year", {2030: 1.1e6}), "births": by("year", {2020: 9e3})})
    result = project(given)
    assert_allclose([result.population[2].sum(), yearly(result.births)], [1.1e6, 9e3])


def test_a_step_without_a_year_is_free(free):
    births = project({"births": {2027: 9000}}).births.sum(["state", "sex"])
    assert_allclose(births[:2], [free.births[0].sum(), 45_000])


def test_zero_is_a_target():
    result = project({"immigration": by("state", {"B": 0}), "net_migration": 0})
    assert (result.immigration[:2].sel(state="B") == 0).all()
    assert_allclose(yearly(result.immigration), yearly(result.emigration))
    assert_balanced(result)


def test_special_populations_count_but_are_not_scaled(free):
    special = PEOPLE.where(PEOPLE.age == 20, 0)
    result = project({"population": {2025: 1.2e6}}, special=special, details="ages", steps=1)
    plain = project(special=special, steps=1).population[1]
    factors = (result.population[1] - special) / (plain - special)
    assert_allclose(factors, float((1.2e6 - special.sum()) / (plain - special).sum()))
    with pytest.raises(MultistateError, match="persons of `special`"):
        project({"population": by("age", {20: 5e4}, year=2025, age_width=5)}, special=special)


@pytest.mark.parametrize("lazy", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_draws_are_solved_apart(lazy):
    rates = RATES * by("draw", {0: 1.0, 1: 1.5, 2: 0.8})
    net = by("draw", {0: np.nan, 1: -400.0, 2: 300.0}, state="A")
    given = {"net_internal_migration": net.chunk(draw=1) if lazy else net, "births": 10_000}
    result = project(given, rates=rates)
    assert (result.population.chunks is not None) == lazy
    result = result.compute()
    for draw, own in {0: {}, 1: {"net_internal_migration": net.sel(draw=1, drop=True)}}.items():
        alone = project(own | {"births": 10_000}, rates=rates.sel(draw=draw, drop=True))
        assert_allclose(result.population.sel(draw=draw), alone.population)


def test_scenarios_are_matched_by_label():
    given = {"births": by("scenario", {"low": 1, "high": 2})}
    given["deaths"] = by("scenario", {"high": 4, "low": 3})
    found = read_constraints(named(given), PEOPLE.rename(state="origin"), np.array([2020, 2025]))
    assert_allclose(np.squeeze(found.targets), [[5, 10], [15, 20]])
    turned = found.targets_like({"rates": given["deaths"]})
    assert_allclose(np.squeeze(turned), [[10, 5], [20, 15]])
    with pytest.raises(LabelError, match="only in `rates`: 'middle'"):
        found.targets_like({"rates": by("scenario", {"low": 1, "middle": 1, "high": 1})})


def test_unknown_people_spoil_only_their_draw():
    people = PEOPLE.expand_dims(draw=[0, 1]).copy()
    people[1, 0, 3, 0] = np.nan
    with pytest.warns(ms.errors.MissingDataWarning):
        result = project({"population": {2025: 1.1e6}}, people=people).population.sel(year=2025)
    assert_allclose(result.sel(draw=0).sum(), 1.1e6)
    assert result.sel(draw=1).isnull().all()


def test_a_conflict_names_those_involved_and_no_other():
    sexes = by("sex", {"F": 5.3e5, "M": 5.3e5}, year=2030)
    women = by("state", {"A": 1.8e5, "B": 1.8e5, "C": 1.8e5}, year=2030, sex="F")
    women = women * by("scenario", {"low": 5.3 / 5.4, "high": 1})
    with pytest.raises(MultistateError, match="conflict in 2030 for scenario='high'") as caught:
        project({"population": [sexes, by("age", {65: 2.9e5}, year=2030), women]})
    message = str(caught.value)
    assert "for sex='F', `constraints['population'][0]` gives 530,000 persons" in message
    assert "[2]` gives 540,000 (1.9% more)" in message
    assert "[1]`" not in message


STATE_TOTALS = by("state", {"A": 300_000, "B": 386_000, "C": 300_000}, year=2025)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (
            {"population": [{2025: 1e6}, STATE_TOTALS]},
            r"in all, \S+0]` gives 1,000,000 persons, and \S+1]` gives 986,000 \(1.4% less\)\.",
        ),
        (
            {"population": [{2025: 1e6}, STATE_TOTALS[:1], STATE_TOTALS[1:]]},
            r"gives 1,000,000 persons, and the rest give 986,000",
        ),
        (
            {"population": [STATE_TOTALS[:2] * 2, {2025: 1e6}]},
            r"1]` gives 1,000,000 persons, .* 1,372,000 \(37% more\) for only a part of them",
        ),
        (
            {"population": [by("state", {"A+B": 7e5}, year=2025), STATE_TOTALS]},
            r"for state='A' \+ state='B', .* 700,000 persons, .* 686,000 \(2% less\)",
        ),
        (
            {"in_migration": by("state", dict.fromkeys("ABC", 8000)), "out_migration": 30_000},
            r"in all, \S+ gives 24,000 a year, and \S+ gives 30,000 \(25% more\)",
        ),
        ({"immigration": 5000, "net_migration": 6000}, "nearest result misses them by up to"),
    ],
)
def test_a_conflict_gives_the_sums_that_disagree(constraints, message):
    with pytest.raises(MultistateError, match=message):
        project(constraints, steps=1)


@pytest.mark.parametrize("lazy", [False, True])
def test_the_sums_are_those_of_the_scenario_that_fails(lazy):
    people = PEOPLE * by("scenario", {"low": 1, "high": 1})
    nation = by("scenario", {"high": 1e6, "low": 986_000}, year=2025)
    people = people.chunk(scenario=1) if lazy else people
    with pytest.raises(MultistateError, match=r"scenario='high': in all, \S+ gives 1,000,000"):
        project({"population": [nation, STATE_TOTALS]}, people=people, steps=1).compute()


def test_the_way_out_of_rounding_works():
    states = by("state", {"A": 350_000, "B": 350_000, "C": 350_000}, year=2025)
    project({"population": [states, {2025: 1_050_001}]})
    with pytest.raises(MultistateError, match="leave one group free"):
        project({"population": [states, {2025: 1_050_100}]})
    result = project({"population": [states.where(states.state != "C"), {2025: 1_050_100}]})
    assert_allclose(result.population[1, 2].sum(), 350_100)


@pytest.mark.parametrize(
    ("constraints", "options", "message"),
    [
        ({"net_internal_migration": by("state", {"A": 5, "B": 5, "C": 5})}, {}, "sum to 0"),
        ({"in_migration": 25_000, "out_migration": 26_000}, {}, "in_migration.*out_m.*conflict"),
        ({"immigration": 5000, "net_migration": 6000}, {}, "immigration.*net_m.*conflict"),
        ({"immigration": 100}, {"immigration": None}, "100 a year.*Give some in `immigration`"),
        ({"net_migration": -100}, {"emigration": None}, "no losses"),
        ({"births": by("age", {60: 10})}, {}, r"\(age 60\+\).*`fertility`"),
        ({"deaths": 90_000}, {}, r"deaths.*would leave -.*age 85\+"),
        ({"death": 1}, {}, "nearest: 'deaths'"),
        ([1], {}, "must say what each one holds"),
        ({"births": -1}, {}, "negative"),
        ({"net_migration": -np.inf}, {}, "infinite"),
        ({"births": {"A": 1}}, {}, "must be years"),
        ({"births": {2030: 1}}, {}, "none of the projected years"),
        ({"population": 1e6}, {}, "needs a dimension 'year'"),
        ({"births": by("state", {"A+D": 1})}, {}, "the state 'D'"),
        ({"births": by("region", {"A": 1})}, {}, "are states"),
        ({"births": by("state", {"A+A": 1})}, {}, "twice"),
        ({"deaths": by("age", {0: 1, 18: 1, 65: 1})}, {}, "0-17 .* does not fit"),
        ({"deaths": by("age", {0: 1, 90: 1})}, {}, "does not fit"),
    ],
)
def test_what_cannot_be_met_is_refused(constraints, options, message):
    with pytest.raises(MultistateError, match=message):
        project(constraints, **options)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"births": 52_000}, "persons a year, not over a step"),
        ({"population": {2025: 1070}}, "thousands"),
        ({"population": {2025: 1.07e6, 2027: 1.07e6}}, "not applied in 2027"),
        ({"deaths": np.nan}, "no effect"),
        ({"population": by("age", {0: 6e4, 5: 1e6}, year=2025)}, "taken as 5 and over"),
    ],
)
def test_slips_are_reported(constraints, message):
    with pytest.warns(MultistateWarning, match=message):
        project(constraints)


def test_a_cohort_that_dies_out_keeps_its_deaths():
    everyone = Control("deaths", (np.zeros(1, int), np.zeros(2, int), np.zeros(1, int)), (1, 1, 1))
    accounts = dict.fromkeys(GAINS + LOSSES, np.zeros((1, 1, 2, 1)))
    accounts["before"], accounts["deaths"] = np.reshape([[100.0, 5], [10, 5]], (2, 1, 1, 2, 1))
    closed = StepTargets([everyone], [np.array([[20.0]])]).close(accounts)
    assert_allclose(closed["population"].ravel(), [85, 0])


def test_net_migration_counts_the_losses_of_a_given_net():
    net = PEOPLE / 1000 * by("state", {"A": 1, "B": -1, "C": -1})
    result = project({"net_migration": 300}, net_migration=net)
    assert_allclose(yearly(result.immigration - result.emigration + result.net_migration), 300)


def test_a_selected_age_is_one_group_of_the_population():
    result = project({"deaths": xr.DataArray(9e3).assign_coords(age=85)}, details=["ages"])
    assert_allclose(yearly(result.deaths_by_age.sel(age=85)), 9e3)


def test_a_net_is_met_by_scaling_its_losses_against_its_gains():
    net = PEOPLE / 1000 * by("state", {"A": 1, "B": -1, "C": -1})
    result = project({"net_migration": -100}, net_migration=net, immigration=None, emigration=None)
    # The plus-minus method: gains are multiplied by a factor, and losses divided by it.
    factors = yearly(result.net_migration, "state") / net.sum(["age", "sex"])
    assert_allclose(factors[0] * factors[1:], 1, rtol=1e-6)


def close_deaths(before, deaths, target):
    """The people left in two cohorts whose deaths are held to one total."""
    everyone = Control("deaths", (np.zeros(1, int), np.zeros(2, int), np.zeros(1, int)), (1, 1, 1))
    accounts = dict.fromkeys(GAINS + LOSSES, np.zeros((1, 1, 2, 1)))
    accounts["before"], accounts["deaths"] = np.reshape([before, deaths], (2, 1, 1, 2, 1))
    return StepTargets([everyone], [np.array([[target]])]).close(accounts)["population"].ravel()


def test_round_off_neither_keeps_a_cohort_alive_nor_makes_it_negative():
    assert_allclose(close_deaths([100, 5], [10, 5 - 1e-12], 20.0), [85, 0], atol=1e-9)
    assert close_deaths([100.0, 50], [10, 5], 150 + 1e-8).tolist() == [0, 0]


def test_steps_held_to_emigration_are_those_of_a_projection_begun_anew():
    both = project({"emigration": {2020: 3000, 2025: 4000}}).population
    second = project({"emigration": 4000}, both.sel(year=2025, drop=True), steps=1).population
    assert_allclose(both.sel(year=2030), second.sel(year=2025), rtol=1e-9)


def test_by_cohort_a_constraint_on_migration_abroad_changes_no_other_account():
    options = {"by_cohort": True, "age_at": "start", "start": 2020, "steps": 1, "emigration": 0.015}
    given = PEOPLE, None, 0.05, FERTILITY
    free, held = (
        ms.project_population(*given, constraints=x, **options)
        for x in (None, {"emigration": 4000})
    )
    assert_allclose(yearly(held.emigration), 4000)
    assert_allclose([held.deaths, held.births], [free.deaths, free.births], rtol=1e-12)
