import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests import histories
from tests.build import assert_same, matrix, per_state, random_rates, shuffled

both_models = pytest.mark.parametrize("model", ["return", "mover-stayer"])
pytestmark = pytest.mark.filterwarnings("ignore::multistate.AssumptionWarning")

RATES = random_rates(0, 4, top=0.04)
FIVE = ms.to_probabilities(RATES, 5)
EXITS = RATES.sum("destination").rename(origin="state")


def leaving(probabilities):
    return 1 - np.einsum(
        "...ii->...i", probabilities.transpose(..., "origin", "destination").values
    )


@pytest.fixture(scope="module")
def observed_exits(reference):
    folder = reference / "observed" / "australia"
    departures = ms.read_table(folder / "interstate_moves.csv", value="departures")
    population = ms.read_table(folder / "population.csv").sum(["sex", "age"])
    return departures.mean("year") / population.mean("year")


@pytest.fixture(scope="module")
def simulated():
    return {
        "return": histories.returners(share=0.4, rate=0.5),
        "mover-stayer": histories.movers_and_stayers(high_share=0.02, high_rate=0.9),
    }


@both_models
def test_australia(australia, observed_exits, model):
    expected = [1.343, 1.119, 1.719, 1.603, 1.423, 2.302, 7.052, 4.937]
    np.testing.assert_allclose(100 * observed_exits, expected, atol=5e-4)
    census = ms.probabilities_from_counts(australia.sum(["sex", "age"]))
    fit = ms.fit_repeat_migration(census, 5, exit_rate=observed_exits, model=model)
    rates = ms.to_rates(census, 5, model=fit)
    assert fit.converged
    np.testing.assert_allclose(rates.sum("destination"), observed_exits, rtol=1e-5)
    assert_same(ms.to_probabilities(rates, 5, model=fit), census, rtol=1e-6)


@both_models
def test_australia_by_age_and_sex_with_all_age_evidence(australia, observed_exits, model):
    census, persons = ms.probabilities_from_counts(australia), australia.sum("destination")
    with pytest.raises(ms.LabelError, match="`population`"):
        ms.fit_repeat_migration(census, 5, exit_rate=observed_exits)
    fit = ms.fit_repeat_migration(
        census, 5, exit_rate=observed_exits, population=persons, model=model
    )
    with pytest.warns(ms.RepairWarning, match="no valid rates give"):
        rates = ms.to_rates(census, 5, model=fit)
    pooled = ms.regroup_rates(rates, persons, over=["sex", "age"])
    np.testing.assert_allclose(pooled.sum("destination"), observed_exits, rtol=1e-5)
    back = ms.to_probabilities(rates, 5, model=fit)
    np.testing.assert_allclose(leaving(back), leaving(census), rtol=1e-6)


@both_models
def test_simulated_behaviour_is_recovered(simulated, model):
    seen = simulated[model]
    one, five = (ms.probabilities_from_counts(seen[t]) for t in (1, 5))
    persons = seen[5].sum("destination")
    fit = ms.fit_repeat_migration(
        five, 5, exit_rate=seen["exit_rate"], short=one, population=persons, model=model
    )
    assert fit.rate_fitted
    if model == "return":
        np.testing.assert_allclose(fit.return_share, 0.4, rtol=0.1)
        np.testing.assert_allclose(fit.return_rate, 0.5, rtol=0.1)
    else:
        np.testing.assert_allclose(np.average(fit.high_share, weights=persons), 0.02, rtol=0.1)
        np.testing.assert_allclose(fit.high_rate, 0.9, rtol=0.1)
    frequencies = ms.move_frequencies(fit.rates, 5, model=fit)
    for name in ("never", "once"):
        assert np.average(frequencies[name], weights=persons) == pytest.approx(
            seen[name], abs=0.003
        )


@both_models
@pytest.mark.parametrize("evidence", [["exit_rate"], ["short"], ["exit_rate", "short"]])
def test_the_unseen_three_year_matrix(simulated, model, evidence):
    seen = simulated[model]
    one, three, five = (ms.probabilities_from_counts(seen[t]) for t in (1, 3, 5))
    known = {"exit_rate": seen["exit_rate"], "short": one}
    fit = ms.fit_repeat_migration(five, 5, model=model, **{name: known[name] for name in evidence})
    ours, markov = (abs(ms.change_interval(five, 5, 3, model=m) - three).sum() for m in (fit, None))
    assert ours < markov / 3


@both_models
def test_transfer_to_a_period_with_other_levels(simulated, model):
    earlier = simulated["return"]
    later = histories.returners(share=0.4, rate=0.5, level=np.array([0.7, 0.8, 0.6, 0.75]), seed=9)
    first, second = (ms.probabilities_from_counts(seen[5]) for seen in (earlier, later))
    fit = ms.fit_repeat_migration(
        first.assign_coords(year=2011), 5, exit_rate=earlier["exit_rate"], model=model
    )
    rates = ms.to_rates(second.assign_coords(year=2016), 5, model=fit)
    np.testing.assert_allclose(rates.sum("destination"), later["exit_rate"], rtol=0.05)
    assert rates.year == 2016


@both_models
def test_markov_evidence_gives_the_markov_model(model):
    fit = ms.fit_repeat_migration(FIVE, 5, exit_rate=EXITS, model=model)
    assert_same(ms.change_interval(FIVE, 5, 2, model=fit), ms.to_probabilities(RATES, 2), atol=1e-7)


def test_what_is_not_identified_is_said():
    with pytest.warns(ms.AssumptionWarning, match="`return_rate`.*0.69.*`return_share` by state"):
        fit = ms.fit_repeat_migration(FIVE, 5, exit_rate=0.04, population=per_state([4, 3, 2, 1]))
    assert fit.return_share.dims == ()
    assert not fit.rate_fitted
    assert np.average(fit.exit_rate, weights=[4, 3, 2, 1]) == pytest.approx(0.04)
    with pytest.warns(ms.MultistateWarning, match="long-run distribution"):
        ms.fit_repeat_migration(FIVE, 5, exit_rate=0.04)


@both_models
def test_evidence_by_age_and_draw_in_any_order(model):
    five = FIVE.expand_dims(draw=2, age=[20, 60])
    exits = EXITS * xr.DataArray([4.5, 1.2], {"age": [20, 60]})
    fit = ms.fit_repeat_migration(shuffled(five), 5, exit_rate=shuffled(exits, 1), model=model)
    assert_same(fit.exit_rate, exits.broadcast_like(fit.exit_rate), rtol=1e-5)


def test_unknown_evidence_spoils_its_own_fit_only():
    exits = EXITS * xr.DataArray([np.nan, 1.5], {"sex": ["F", "M"]})
    with pytest.warns(ms.MissingDataWarning, match="sex='F'"):
        fit = ms.fit_repeat_migration(FIVE.expand_dims(sex=["F", "M"]), 5, exit_rate=exits)
    assert_same(fit.exit_rate, exits, rtol=1e-5)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"exit_rate": EXITS * [2, 2, 0.5, 2]}, "fewer moves than the migrants.*origin='C': 0.5"),
        ({"short": ms.to_probabilities(RATES / 2, 1)}, "fewer moves than the migrants"),
        ({"exit_rate": EXITS * 1.5, "short": ms.to_probabilities(RATES * 2, 1)}, "meets both"),
        ({"exit_rate": EXITS * 100}, "not per cent"),
        ({}, "One matrix cannot show"),
        ({"exit_rate": EXITS[:3]}, "'D'"),
    ],
)
@both_models
def test_evidence_that_cannot_be_met(evidence, message, model):
    with pytest.raises(ms.MultistateError, match=message):
        ms.fit_repeat_migration(FIVE, 5, model=model, **evidence)


def test_conversion_factors():
    one = ms.to_probabilities(RATES * 1.5, 1)
    factors = ms.conversion_factors(FIVE, 5, exit_rate=2 * EXITS, short=one)
    later = ms.to_probabilities(RATES * 0.8, 5)
    assert_same(ms.to_rates(later, 5, model=factors), RATES * 1.6)
    assert_same(ms.to_probabilities(RATES * 1.6, 5, model=factors), later)
    short = ms.change_interval(FIVE, 5, 1, model=factors)
    np.testing.assert_allclose(leaving(short), leaving(one))
    assert_same(ms.change_interval(short, 1, 5, model=factors), FIVE)
    with pytest.raises(ms.MultistateError, match="for 1 years, not 3"):
        ms.change_interval(FIVE, 5, 3, model=factors)


def test_a_model_is_its_variables_not_its_attrs():
    fit = ms.fit_repeat_migration(FIVE, 5, exit_rate=2 * EXITS)
    bare = fit[["return_share", "return_rate"]].drop_attrs()
    assert_same(ms.to_rates(FIVE, 5, model=bare), fit.rates, rtol=1e-5)
    with pytest.raises(ms.MultistateError, match="from `fit_repeat_migration`"):
        ms.to_rates(FIVE, 5, model="return")
    with pytest.raises(ms.LabelError, match="only in `model`"):
        ms.to_rates(matrix([[0.9, 0.1], [0.1, 0.9]]), 5, model=fit)


def _linear_in_age(mean_ages, ages):
    return matrix([[[0, 2e-4 * a], [2e-4 * a, 0]] for a in mean_ages], age=ages)


def test_census_ages_are_brought_to_those_of_the_register():
    ages = np.arange(5, 60, 5)
    census = ms.to_probabilities(
        _linear_in_age(ages, ages), 5
    )  # A Markov world, by age at the end.
    evidence = {"exit_rate": _linear_in_age(ages + 2.5, ages).sum("destination")}
    with pytest.warns(ms.AssumptionWarning, match="`age_at`"):
        assert ms.conversion_factors(census, 5, **evidence).rate_factor.max() > 1.4
    factors = ms.conversion_factors(census, 5, **evidence, age_at="end")
    np.testing.assert_allclose(factors.rate_factor.sel(age=slice(50)), 1, atol=1e-3)
    model = ms.fit_repeat_migration(census, 5, **evidence, age_at="end", repeat_rate=0.7)
    assert model.return_share.sel(age=slice(50)).max() < 1e-3
    with pytest.warns(ms.MultistateWarning, match="`youngest` has no effect"):
        ms.conversion_factors(census, 5, **evidence, age_at="end", youngest="copy")


def test_a_model_by_wide_ages_serves_narrower_ones():
    rates = _linear_in_age([50, 60, 70, 80], [0, 5, 10, 15])
    wide, narrow = (
        xr.Dataset({"return_share": xr.DataArray(shares, {"age": ages}), "return_rate": 0.7})
        for shares, ages in (([0.1, 0.4], [0, 10]), ([0.1, 0.1, 0.4, 0.4], rates.age))
    )
    expected = ms.to_probabilities(rates, 5, model=narrow)
    assert_same(ms.to_probabilities(rates, 5, model=wide), expected)


def test_factors_say_which_evidence_they_lack():
    one = matrix([[0.97, 0.03], [0.02, 0.98]])
    five = matrix([[0.9, 0.1], [0.07, 0.93]])
    with pytest.raises(ms.MultistateError, match="Make them with `exit_rate`"):
        ms.to_rates(five, 5, model=ms.conversion_factors(five, 5, short=one))


def test_the_two_classes_rates_average_to_the_exit_rate():
    five, exits = matrix([[0.88, 0.12], [0.08, 0.92]]), np.array([0.035, 0.022])
    fit = ms.fit_repeat_migration(
        five, 5, exit_rate=per_state(exits), model="mover-stayer", repeat_rate=0.8
    )
    mean = fit.high_share * fit.high_rate + (1 - fit.high_share) * fit.low_rate
    np.testing.assert_allclose(mean, exits, rtol=1e-6)
