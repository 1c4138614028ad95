import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.errors import AssumptionWarning, MissingDataWarning, MultistateError
from tests import lifetimes
from tests.build import assert_same, generator_of, matrix, per_state, random_rates, shuffled

AGES = [0, 1, 5, 20, 25, 60]
RATES = random_rates(0, 3, age=AGES)
DYING = per_state(np.outer([0.01, 0.001, 0.001, 0.002, 0.005, 0.06], [1, 1.5, 2]), age=AGES)
PEOPLE = per_state([5, 3, 4])
RETURN = xr.Dataset({"return_share": per_state([0.2, 0.3, 0.4]), "return_rate": 0.7})
CLASSES = xr.Dataset({"high_move_share": 0.4, "high_rate": 0.6})
either_model = pytest.mark.parametrize("model", [RETURN, CLASSES], ids=["return", "classes"])


def assert_tables(actual, expected, **tolerance):
    assert set(actual) == set(expected)
    for name in expected:
        assert_same(actual[name], expected[name], **tolerance)


def misses(lives, table):
    """The worst error in years by birthplace, and in moves per person in standard errors."""
    years = table.life_expectancy.sel(age=0).values - lives.expectancies().values
    moves = np.bincount(lives.person, lives.to >= 0)
    errors = [
        (ours - own.mean()) / (own.std() / len(own) ** 0.5)
        for born, ours in enumerate(table.net_migraproduction.sum("destination").values)
        for own in [moves[lives.birthplace == born]]
    ]
    return abs(years).max(), np.abs(errors).max()


@pytest.mark.slow
def test_simulated_lives():
    lives = lifetimes.simulate(1_500_000, mortality=lifetimes.gompertz, oldest=120)
    counts = lives.register().sum("birthplace")
    people, dying = counts.exposure, counts.deaths / counts.exposure
    rates = ms.rates_from_counts(counts.moves, people)
    census = ms.probabilities_from_counts(lives.census())
    census = ms.change_age_plan(census, 5, age_at="end", to="move", youngest="extrapolate")
    national = float(counts.moves.sum() / people.sum())
    with pytest.warns(AssumptionWarning, match="cannot identify"):
        fitted = ms.fit_repeat_migration(census, 5, exit_rate=national, population=people)
    by_age = ms.fit_repeat_migration(
        ms.probabilities_from_counts(lives.census()),
        5,
        exit_rate=lives.exit_rate(),
        repeat_rate=0.7,
        age_at="end",
        youngest="extrapolate",
        age_method="smooth",
    )
    assert misses(lives, ms.life_table(rates, dying, model=by_age, population=people))[0] < 0.2
    for model in (xr.Dataset({"return_share": 0.2, "return_rate": 0.7}), fitted):
        years, moves = misses(lives, ms.life_table(rates, dying, model=model, population=people))
        assert years < 0.2
        assert moves < 3
    # The Markov table misses by 5.5 years on the register, and by 1.7 on the census.
    assert misses(lives, ms.life_table(rates, dying))[0] > 5
    years, moves = misses(lives, ms.life_table_from_probabilities(census, 5, mortality=dying))
    assert years > 1.5
    assert moves > 100


def test_trips_against_a_chain_of_every_home_and_place():
    first, undone, back, people = RATES.values[0], 0.3, 0.7, PEOPLE.values
    away = undone * first / back  # Per settled person.
    settled = np.linalg.solve(np.eye(3) + away.T, people)
    flows = settled[:, None] * first
    register = matrix((flows + undone * flows.T) / people[:, None])
    chain = np.zeros((3, 3, 3, 3))
    for home, place in zip(*np.nonzero(first), strict=True):
        chain[home, home, place, place] = (1 - undone) * first[home, place]
        chain[home, home, home, place] = undone * first[home, place]
        chain[home, place, home, home] = back
    dying = np.array([0.01, 0.012, 0.015])
    years = np.linalg.inv(-generator_of(chain.reshape(9, 9), np.tile(dying, 3)))
    years = years.reshape(3, 3, 3, 3).sum(axis=2)
    # Those who are in a state at a later age are settled there, or are its visitors.
    present = np.einsum("h,hp->hp", settled, np.eye(3) + away) / people
    table = ms.life_table(
        register,
        per_state([dying], age=[20]),
        model=xr.Dataset({"return_share": undone, "return_rate": back}),
        population=PEOPLE,
    )
    expected = np.einsum("hp,hpd->pd", present, years)
    np.testing.assert_allclose(table.life_expectancy.sel(age=20), expected, atol=0.01)


def test_a_share_by_state_takes_in_the_returns_of_visitors():
    first, people, undone = RATES.values[0], PEOPLE.values, 0.3
    flows = people[:, None] * first
    moves = flows + undone * flows.T
    legs = undone * (flows + flows.T).sum(axis=1) / moves.sum(axis=1)
    tables = [
        ms.life_table(
            matrix(moves / people[:, None]),
            per_state([[0.01, 0.012, 0.015]], age=[20]),
            model=xr.Dataset({"return_share": share, "return_rate": 0.7}),
            population=PEOPLE,
        )
        for share in (undone, per_state(legs / (2 - legs)))
    ]
    assert_tables(*tables, rtol=1e-4)


def test_classes_last_for_life():
    rates = matrix([[0, 0.03], [0.03, 0]])
    table = ms.life_table(rates, per_state([[0.02] * 2] * 6, age=AGES), model=CLASSES)
    high = 0.4 * 0.03 / 0.6
    classes = [(high, 0.6), (1 - high, 0.6 * 0.03 / (1 - high))]
    at_home = sum(share * (1 / 0.02 + 1 / (0.02 + 2 * rate)) / 2 for share, rate in classes)
    assert table.life_expectancy.values[0, 0, 0] == pytest.approx(at_home)
    assert_same(table.net_migraproduction.sum("destination"), xr.full_like(rates[:, 0], 1.5))


@pytest.mark.parametrize("names", [list(RETURN), list(CLASSES)])
def test_no_repeat_moves_give_the_markov_table(names):
    model = xr.Dataset(dict(zip(names, (0.0, 0.7), strict=True)))
    how = {"separation": "graduated", "radix": 100, "start_distribution": PEOPLE}
    expected = ms.life_table(RATES, DYING, **how)
    assert_tables(ms.life_table(RATES, DYING, model=model, **how), expected, rtol=1e-8)


@either_model
def test_identities(model):
    table = ms.life_table(
        RATES, DYING, model=model, separation="graduated", radix=10, start_distribution=PEOPLE
    )
    alive = table.survivors.sum("destination")
    assert_same(table.deaths.sum("destination"), alive - alive.shift(age=-1, fill_value=0))
    assert_same(table.deaths, table.person_years * DYING.rename(state="destination"))
    remaining = table.person_years[::-1].cumsum("age")[::-1]
    assert_same(table.life_expectancy, remaining / alive)
    assert_same(table.life_expectancy_by_residence[0], table.life_expectancy[0])
    assert_same(table.probabilities[0], table.survivors[1] / 10)
    assert_same(table.net_migraproduction, table.moves.sum("age") / 10)
    born = PEOPLE.rename(state="origin")
    mixed = (remaining * born).sum("origin") / (alive * born).sum("origin")
    assert_same(table.population_life_expectancy, mixed)


@either_model
def test_residents_move_as_the_models_census_says(model):
    rates = RATES.isel(age=0, drop=True)
    dying = xr.DataArray([0, 0, 0, 0.1], {"age": [20, 25, 30, 35]})
    table = ms.life_table(rates, dying, model=model)
    census = ms.to_probabilities(rates, 5, model=model)
    for age in (20, 30):
        assert_same(table.probabilities.sel(age=age), census)
    # Survivorship comes from those by the Markov formula, and so is only near.
    assert_same(table.survivorship.sel(age=20), census, atol=1e-3)


def test_returns_that_the_rates_show_late_are_counted_once():
    level = xr.DataArray(np.tile([0.06, 0, 0, 0.02], 15), {"age": range(60)})
    level = level.where(level.age < 50, 0.02).assign_coords(age_width=("age", np.ones(60)))
    model = xr.Dataset({"return_share": 0.4, "return_rate": 0.7})
    table = ms.life_table(level * matrix(1 - np.eye(2)), 0.0, model=model)
    assert table.net_migraproduction[0].sum() == pytest.approx(float(level.sum()), rel=0.005)


@either_model
def test_models_by_age_sex_and_draw(model):
    name = next(iter(model))
    scale = xr.DataArray([[1, 0.5], [0.2, 0.9]], {"draw": [0, 1], "sex": ["F", "M"]})
    varied = model.assign({name: model[name] * scale * xr.DataArray([1, 0.7], {"age": [0, 20]})})
    dying = DYING * xr.DataArray([1.3, 1], {"sex": ["M", "F"]})
    table = ms.life_table(shuffled(RATES), shuffled(dying), model=varied)
    one = varied.sel(draw=1, sex="M", drop=True).reindex(age=AGES, method="ffill")
    expected = ms.life_table(RATES, dying.sel(sex="M", drop=True), model=one)
    assert_tables(table.sel(draw=1, sex="M", drop=True), expected)


@either_model
def test_dask_and_unknown_rates(model):
    rates = random_rates(1, 3, sex=["F", "M"], age=AGES)
    whole = ms.life_table(rates, DYING, model=model)
    lazy = ms.life_table(rates.chunk(sex=1, age=2), DYING, model=model)
    assert lazy.moves.chunks
    assert_tables(lazy.compute(), whole)
    rates[1, 3, 0, 1] = np.nan
    with pytest.warns(MissingDataWarning):
        table = ms.life_table(rates, DYING, model=model)
    assert_tables(table.sel(sex="F"), whole.sel(sex="F"))
    assert table.life_expectancy.sel(sex="M").isnull().all()
    assert_same(table.person_years[1, :3], whole.person_years[1, :3])


def test_population_counts_by_its_shares():
    expected = ms.life_table(RATES, DYING, model=RETURN, population=PEOPLE)
    people = PEOPLE * xr.DataArray([7, 2], {"age": [0, 25]})
    assert_tables(ms.life_table(RATES, DYING, model=RETURN, population=shuffled(people)), expected)
    with pytest.warns(UserWarning, match="`population` has no effect"):
        ms.life_table(RATES, DYING, model=CLASSES, population=PEOPLE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": None}, "no `rates`"),
        ({"method": "linear"}, "continuous time"),
        ({"model": xr.Dataset({"rate_factor": 1.5, "interval": 5})}, "do not say who goes back"),
        ({"model": "return"}, "must be a Dataset"),
        ({"mortality": DYING.where(DYING.age < 60, 0)}, "No one ever dies"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(MultistateError, match=message):
        ms.life_table(**{"rates": RATES, "mortality": DYING, "model": RETURN} | change)


def test_command_from_a_register_and_from_a_census(command):
    ages = [0, 5, 10]
    rates, dying = random_rates(0, 3, age=ages), per_state([[0.01, 0.02, 0.03]] * 3, age=ages)
    people = (1000 * PEOPLE).expand_dims(age=ages)
    inputs = {
        "moves": ms.counts_from_rates(rates, people),
        "census": ms.to_probabilities(rates, 5, model=RETURN),
        "people": people,
        "dying": dying,
        "model": RETURN,
    }
    for name, values in inputs.items():
        ms.write_table(values, f"{name}.csv")
    for given, persons in {
        "--moves moves.csv --population people.csv": people,
        "--probabilities census.csv --interval 5 --age-at move": None,
    }.items():
        command("life-table", given, "--mortality dying.csv --model model.csv --out table.csv")
        expected = ms.life_table(rates, dying, model=RETURN, population=persons).life_expectancy
        assert_same(ms.read_table("table.csv", value="life_expectancy"), expected, rtol=1e-7)
    result = command(
        "life-table --probabilities census.csv --interval 5 --model model.csv", status=2
    )
    assert "--mortality or --deaths" in result.stderr


def test_no_one_is_born_away_from_home():
    # Those aged 20 include visitors, who soon go home. The newborn do not.
    rates, model = matrix([[0, 0.02], [0.02, 0]]), RETURN.assign(return_share=0.4)

    def leaving(first):
        table = ms.life_table(rates.expand_dims(age=[first, first + 5]), 0.01, model=model)
        return table.probabilities.values[0, 0, 1] / np.exp(-0.05)

    settled = ms.to_probabilities(rates, 5, model=model).values[0, 1]
    assert leaving(20) == pytest.approx(settled, rel=0.01)
    assert leaving(1) == pytest.approx(leaving(20))
    assert leaving(0) != pytest.approx(settled, rel=0.01)


def test_one_state_with_a_model_has_the_ordinary_life_table():
    stay = xr.DataArray([[1.0]], {"origin": ["A"], "destination": ["A"]})
    exits = xr.DataArray([0.0], {"origin": ["A"]})
    model = ms.fit_repeat_migration(stay, 5, exit_rate=exits, repeat_rate=0.7)
    table = ms.life_table(0 * stay, xr.DataArray([0.1, 0.1], {"age": [0, 5]}), model=model)
    assert_allclose(table.life_expectancy.squeeze(), [10, 10])


def test_an_age_that_no_one_reaches_has_no_expectancy_by_birthplace():
    table = xr.DataArray(
        [[0.9, 0.1], [0.2, 0.8]], {"origin": ["A", "B"], "destination": ["A", "B"]}
    )
    exits = xr.DataArray([0.03, 0.06], {"origin": ["A", "B"]})
    model = ms.fit_repeat_migration(table, 5, exit_rate=exits, repeat_rate=0.7)
    with pytest.warns(ms.MultistateWarning, match="`mortality` reaches"):
        found = ms.life_table(model.rates, xr.DataArray([1e3, 0.1], {"age": [0, 5]}), model=model)
    assert_allclose(found.life_expectancy.sum("destination", skipna=False), [[1e-3, np.nan]] * 2)
