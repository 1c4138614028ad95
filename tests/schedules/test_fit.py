from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.stats import binom

import multistate as ms
from multistate.kernels.curves import schedule_search
from tests import profiles

STANDARD = dict(ms.STANDARD_SCHEDULE)
RETIREMENT = {"a3": 0.01, "alpha3": 0.3, "mu3": 64, "lambda3": 0.35}
OLD_AGE = {"a4": 1e-5, "lambda4": 0.08}
STUDENT = {"a5": 0.1, "alpha5": 1.0, "mu5": 18, "lambda5": 2.0}
AGES = np.arange(91)
quiet = pytest.mark.filterwarnings("ignore::multistate.ConvergenceWarning")


def single_years(**parameters):
    return ms.rogers_castro(AGES + 0.5, **parameters).assign_coords(age=AGES)


def sample(rates, persons, seed=0, draws=1):
    exposure = xr.full_like(rates, persons)
    counts = np.random.default_rng(seed).poisson(rates * persons, (draws, len(rates)))
    return xr.DataArray(counts, {"draw": range(draws), "age": rates.age}), exposure


def test_the_curve_is_its_formula():
    values = [*STANDARD.values(), *RETIREMENT.values()]
    expected = profiles.formula(values, AGES) + 1e-5 * np.exp(0.08 * AGES)
    np.testing.assert_allclose(
        ms.rogers_castro(AGES, **STANDARD, **RETIREMENT, **OLD_AGE), expected
    )
    with pytest.raises(ms.MultistateError, match="lacks 'alpha3', 'mu3', 'lambda3'"):
        ms.rogers_castro(AGES, **STANDARD, a3=0.01)
    with pytest.raises(ms.MultistateError, match="nearest: 'lambda2'"):
        ms.rogers_castro(AGES, lamda2=0.4)


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ({}, {"parameters": 7}),
        (OLD_AGE, {"parameters": 9}),
        (RETIREMENT, {"parameters": 11}),
        (RETIREMENT | OLD_AGE, {"parameters": 13}),
        (STUDENT, {"parameters": 7, "student_peak": True}),
    ],
)
def test_exact_curves_are_recovered_and_auto_finds_the_family(extra, options):
    truth = STANDARD | extra
    fit = ms.fit_schedule(single_years(**truth), **options)
    assert {name: float(fit[name]) for name in truth} == pytest.approx(truth, rel=1e-4)
    assert fit.converged
    assert fit.identified
    assert not fit.on_bound
    auto = ms.fit_schedule(*sample(single_years(**truth), 1e6), **options | {"parameters": "auto"})
    assert auto.parameters == len(truth)
    np.testing.assert_allclose(ms.schedule_rates(auto, AGES), auto.fitted)


def test_auto_allows_for_overdispersion():
    counts, exposure = sample(single_years(**STANDARD), 2e4, draws=30)
    assert (ms.fit_schedule(counts * 50, exposure * 50).parameters == 7).mean() >= 0.9


def test_grouped_ages_are_averages():
    bounds = [0, 1, *range(5, 95, 5)]
    values = [*STANDARD.values(), 0, 0, 0, 0]
    means = [
        quad(lambda x: profiles.formula(values, x), a, b)[0] / (b - a) for a, b in pairwise(bounds)
    ]
    fit = ms.fit_schedule(xr.DataArray(means, {"age": bounds[:-1]}), parameters=7)
    assert {name: float(fit[name]) for name in STANDARD} == pytest.approx(STANDARD, rel=0.005)


def test_missing_ages_and_the_empty_youngest_group_are_left_out():
    rates = single_years(**STANDARD)
    counts = (rates * 1e4).where(rates.age >= 5, 0).where(rates.age != 30)
    fit = ms.fit_schedule(counts, xr.full_like(rates, 1e4), parameters=7)
    assert fit.df == 91 - 6 - 7
    np.testing.assert_allclose(fit.fitted, rates, rtol=1e-4)


def test_fixed_and_bounded_parameters():
    fit = ms.fit_schedule(
        single_years(**STANDARD), parameters=7, fixed={"c": 0.002}, bounds={"mu2": (21, 30)}
    )
    assert (fit.c, fit.mu2) == (0.002, 21)
    assert fit.on_bound
    assert np.isnan(fit.c_se)


def test_a_term_that_is_not_there_is_flagged():
    assert not ms.fit_schedule(single_years(**STANDARD), parameters=11).identified


def test_standard_errors_match_the_spread_of_estimates():
    fit = ms.fit_schedule(*sample(single_years(**STANDARD), 1e5, draws=400), parameters=7)
    for name in STANDARD:
        assert fit[f"{name}_se"].mean() == pytest.approx(fit[name].std().item(), rel=0.12)


def test_binomial_likelihood():
    chance = 10 * single_years(**STANDARD)
    counts = chance.copy(data=np.random.default_rng(0).binomial(500, chance))
    fit = ms.fit_schedule(counts, xr.full_like(chance, 500), parameters=7, likelihood="binomial")
    saturated, ours, truth = (
        binom.logpmf(counts, 500, p).sum() for p in (counts / 500, fit.fitted, chance)
    )
    assert fit.deviance == pytest.approx(2 * (saturated - ours))
    assert ours > truth


@quiet
@pytest.mark.parametrize("parameters", [7, 11])
def test_fits_beat_the_true_curve(parameters):
    counts, exposure, _, rates = profiles.simulated(500, retirement=parameters == 11)
    fit = ms.fit_schedule(counts, exposure, parameters=parameters)
    ours = profiles.deviance(counts.values, (fit.fitted * exposure).values)
    np.testing.assert_allclose(fit.deviance, ours)
    assert np.mean(ours <= profiles.deviance(counts.values, rates * exposure.values)) >= 0.99


@quiet
@pytest.mark.filterwarnings("ignore::multistate.AssumptionWarning")
@pytest.mark.parametrize("parameters", [7, pytest.param(11, marks=pytest.mark.slow)])
@pytest.mark.parametrize("width", [1, 5])
def test_fits_to_few_moves_beat_the_true_curve_and_keep_the_total(width, parameters):
    counts, exposure, expected = profiles.sparse(100, 1, width, retirement=parameters == 11)
    fit = ms.fit_schedule(counts, exposure, parameters=parameters)
    ours = (fit.fitted * exposure).values
    truth = profiles.deviance(counts.values, expected)
    assert np.mean(profiles.deviance(counts.values, ours) <= truth) >= 0.99
    np.testing.assert_allclose(ours.sum(axis=1), counts.sum("age"), rtol=0.005)
    assert fit.converged.mean() >= 0.9


def test_a_search_that_is_cut_short_has_not_converged(monkeypatch):
    full = schedule_search.minimise
    monkeypatch.setattr(schedule_search, "minimise", lambda *a, **k: full(*a, **k | {"most": 0}))
    with pytest.warns(ms.ConvergenceWarning):
        assert not ms.fit_schedule(*sample(single_years(**STANDARD), 1e5), parameters=7).converged


def test_the_covariance_is_that_of_the_estimates():
    fit = ms.fit_schedule(*sample(single_years(**STANDARD), 1e5, draws=400), parameters=7)
    spread = np.cov([fit[name] for name in fit.term.values])
    scale = np.sqrt(np.outer(spread.diagonal(), spread.diagonal()))
    np.testing.assert_allclose(fit.covariance.mean("draw") / scale, spread / scale, atol=0.2)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_draws_cover_the_true_rates(likelihood):
    counts, exposure, _, rates = profiles.simulated(40, retirement=False)
    fit = ms.fit_schedule(counts, exposure, parameters=7, likelihood=likelihood, draws=100, seed=0)
    limits = ms.summarize_draws(fit.rates)
    assert 0.92 <= ((limits.lower <= rates) & (rates <= limits.upper)).mean() <= 0.98


def test_draws_leave_a_bound_but_never_cross_it():
    counts = (single_years(**STANDARD) * 60).round().where(AGES < 50, 0)
    exposure, options = xr.full_like(counts, 60), {"parameters": 7, "draws": 100, "seed": 0}
    fit = ms.fit_schedule(counts, exposure, **options)
    assert fit.c == 0
    assert np.isnan(fit.covariance.sel(term="c")).all()
    assert fit.rates.min() >= 0
    # No move in 2,460 person-years: the exact upper limit is 3.7 moves.
    assert 0.3 < (60 * fit.rates.sel(age=slice(50, None))).sum("age").quantile(0.975) < 6
    assert (60 * fit.rates).sum("age").std() == pytest.approx(counts.values.sum() ** 0.5, rel=0.2)
    xr.testing.assert_identical(fit, ms.fit_schedule(counts, exposure, **options))


def test_draws_of_a_few_moves_keep_their_total():
    counts = xr.zeros_like(single_years(**STANDARD)).where(~np.isin(AGES, [22, 30]), 1)
    fit = ms.fit_schedule(counts, xr.full_like(counts, 10), parameters=7, draws=300, seed=0)
    assert 10 * fit.rates.sum("age").mean() == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(("parameters", "best"), [(7, [3817.0, 85466.9]), (11, [1700.1, 30677.4])])
def test_census_profiles(reference, parameters, best):
    path = reference / "observed" / "census_age_profiles.csv"
    data = (ms.read_table(path, value=v).sel(age=slice(0, 90)) for v in ("migrants", "population"))
    fit = ms.fit_schedule(*data, parameters=parameters)
    assert (fit.deviance <= 1.001 * np.array(best)).all()
    assert fit.on_bound.values.tolist() == [parameters == 11] * 2
    if parameters == 7:
        expected = [0.0803, 0.0390, 0.1311, 0.0670, 20.49, 0.2315, 0.0434]
        np.testing.assert_allclose([fit[name][0] for name in STANDARD], expected, rtol=2e-3)


@quiet
@pytest.mark.slow
def test_all_real_profiles_fit(reference, australia):
    italy = ms.read_table(reference / "observed" / "italy_moves.csv")
    for data, count in (([italy], 140), ([australia, australia.sum("destination")], 112)):
        fit = ms.fit_schedule(*data)
        assert fit.deviance.notnull().sum() == count
        assert fit.converged.sum() >= 0.95 * count
        assert np.isfinite(fit.fitted).all()


def test_an_empty_profile_is_flagged():
    rates = single_years(**STANDARD) * xr.DataArray([0, 1], {"sex": ["F", "M"]})
    with pytest.warns(ms.MissingDataWarning, match="sex='F'"):
        assert ms.fit_schedule(rates, parameters=7).converged.values.tolist() == [False, True]


def test_the_choice_of_a_family_does_not_depend_on_the_scale_of_the_rates():
    retiring = dict(ms.STANDARD_SCHEDULE) | {"a3": 0.01, "alpha3": 0.3, "mu3": 63, "lambda3": 0.4}
    fit = ms.fit_schedule(1e-8 * ms.schedule_rates(retiring, range(0, 90, 3)))
    assert fit.parameters == 11
    assert fit.mu3 == pytest.approx(63, rel=1e-3)
