import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.kernels.curves import penalised_splines, relational_fits
from multistate.schedules import smoothing
from tests import profiles
from tests.build import assert_same, per_state

MOVES = [3, 0, 2, 9, 14, 6, 1, 2]
PEOPLE = [200, 210, 190, 220, 250, 240, 180, 150]
STANDARD = np.array([4, 3, 2, 5, 8, 6, 3, 2]) / 100
# mgcv 1.8: gam(y ~ X - 1 + offset(log(n * s)), poisson, paraPen = list(X = list(S, sp = 20))),
# with X the hat functions of the knots and S = crossprod(diff(diag(k)) / sqrt(diff(knots))).
# By width: coef(g); diag(g$Vp); g$Vp[1, 2], sum(g$edf), deviance(g).
MGCV = {
    5: (
        [
            -1.0901596,
            -1.1678340,
            -0.7556204,
            -0.3971737,
            -0.4401296,
            -0.7633206,
            -0.9084937,
            -0.75944,
        ],
        [0.2119396, 0.1746443, 0.1521345, 0.0800504, 0.0543588, 0.0856044, 0.1648845, 0.2754004],
        [0.1044320, 3.7958818, 5.4991437],
    ),
    1: (
        [-0.8788310, -0.7038467, -0.5550236, -0.7377606, -0.7114038],
        [0.0994101, 0.0643459, 0.0375785, 0.0729905, 0.1098912],
        [0.0425709, 1.8936597, 9.4850627],
    ),
}


def by_age(*columns, width=5):
    return [xr.DataArray(np.array(values), {"age": np.arange(8) * width}) for values in columns]


@pytest.mark.parametrize("width", MGCV)
def test_against_mgcv(width):
    fit = ms.smooth_schedule(*by_age(MOVES, PEOPLE, STANDARD, width=width), penalty=20)
    covariance = fit.covariance.values
    ours = fit.coefficient, covariance.diagonal(), [covariance[0, 1], fit.parameters, fit.deviance]
    for found, expected in zip(ours, MGCV[width], strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    assert fit.converged


def test_the_penalty_is_near_that_of_mgcv():
    # The same call with no sp and method = "REML" gives the mode, of which we take the mean.
    moves = [90, 20, 45, 190, 340, 160, 21, 42]
    fit = ms.smooth_schedule(*by_age(moves, PEOPLE, STANDARD))
    assert fit.penalty == pytest.approx(6.494, rel=0.25)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_the_extremes_are_the_raw_rates_and_the_scaled_standard(likelihood):
    moves, people, standard = by_age(np.add(MOVES, 1), PEOPLE, STANDARD)
    loose, stiff = (
        ms.smooth_schedule(moves, people, 7 * standard, penalty=penalty, likelihood=likelihood)
        for penalty in (1e-7, 1e9)
    )
    np.testing.assert_allclose(loose.fitted, moves / people, rtol=1e-6)
    scaled = standard * moves.sum() / (standard * people).sum()
    np.testing.assert_allclose(stiff.fitted, scaled, rtol=1e-6)


@pytest.mark.parametrize("width", [1, 5])
def test_small_areas_come_nearer_the_truth_and_draws_cover_it(width):
    counts, exposure, expected = profiles.sparse(150, 1, width)
    fit = ms.smooth_schedule(counts, exposure, draws=200, seed=0)
    stiff = ms.smooth_schedule(counts, exposure, penalty=1e9)
    ours, pooled = (profiles.deviance(expected, (f.fitted * exposure).values) for f in (fit, stiff))
    assert ours.mean() < 0.7 * pooled.mean()
    np.testing.assert_allclose((fit.fitted * exposure).sum("age"), counts.sum("age"))
    limits, truth = ms.summarize_draws(fit.rates), expected / exposure.values
    assert 0.92 <= ((limits.lower <= truth) & (truth <= limits.upper)).mean() <= 0.98
    assert fit.converged.all()


def test_weighted_counts_are_smoothed_like_the_sample():
    counts, exposure, _ = profiles.sparse(100, 1)
    plain, weighted = (ms.smooth_schedule(k * counts, k * exposure) for k in (1, 50))
    assert weighted.dispersion[0] == pytest.approx(50, rel=0.25)
    assert abs(np.log(weighted.fitted / plain.fitted)).mean() < 0.06


def sampled(movers, areas):
    """Counts of sampled movers in groups of 500 people, and the true rates."""
    shape = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5))
    means = (movers * shape / shape.sum()).expand_dims(area=range(areas))
    return means.copy(data=np.random.default_rng(1).poisson(means)), means / 500


def weighted(counts):
    random = np.random.default_rng(2)
    return counts.copy(data=np.vectorize(lambda n: random.uniform(500, 1500, n).sum())(counts))


@pytest.mark.parametrize(
    ("counts", "factor"),
    [
        (sampled(8, 1)[0], 1000),
        (sampled(8, 1)[0], 0.73),
        (sampled(3000, 1)[0], 1e6 / 7),
        (sampled(10, 30)[0], 1000),
        (weighted(sampled(10, 30)[0]), 0.001),
    ],
)
def test_the_unit_of_the_counts_changes_no_rate_and_no_draw(counts, factor):
    people = xr.full_like(counts, 5e5, float)
    plain, scaled = (
        ms.smooth_schedule(k * counts, k * people, draws=5, seed=0) for k in (1, factor)
    )
    for name in ("fitted", "rates", "parameters"):
        np.testing.assert_allclose(scaled[name], plain[name], rtol=1e-5)
    for name in ("dispersion", "penalty", "deviance"):
        np.testing.assert_allclose(scaled[name], factor * plain[name], rtol=1e-5)


@pytest.mark.parametrize("movers", [10, 20])
@pytest.mark.parametrize("decimals", [0, 9])
def test_few_movers_with_unequal_weights_are_still_smoothed(movers, decimals):
    counts, truth = sampled(movers, 100)
    counts = weighted(counts).round(decimals)
    fit = ms.smooth_schedule(counts, xr.full_like(counts, 5e5), draws=200, seed=0)
    # E(w²) / E(w) for weights uniform on 500 to 1500.
    assert fit.dispersion[0] == pytest.approx(1000 + 1000 / 12, rel=0.2)
    assert fit.parameters.median() < 2
    limits = ms.summarize_draws(fit.rates)
    assert ((limits.lower <= truth) & (truth <= limits.upper)).mean() > 0.88


def test_rounding_and_a_sharp_onset_do_not_pass_for_weights():
    rounded = 5 * (sampled(3000, 10)[0] / 5).round()
    onset = by_age([0, 0, 500, 900, 300, 30, 4, 1])[0]
    for counts in (rounded, onset):
        assert ms.smooth_schedule(counts, xr.full_like(counts, 5e4)).dispersion.max() < 1.5


def test_pooling_is_not_misled_by_the_ages_of_mobile_areas():
    shape = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, 5))
    rates = shape * per_state([10, 1])
    people = 1e6 * np.exp(per_state([-0.02, 0.01]) * shape.age)
    ratio = ms.smooth_schedule(rates * people, people).standard / shape
    assert ratio.max() / ratio.min() < 1.02


def test_sexes_are_pooled_apart_unless_asked():
    counts, exposure, _ = profiles.sparse(6, 1, 5)
    both = xr.concat([counts, counts.copy(data=counts.values[:, ::-1])], "sex")
    both, people = both.assign_coords(sex=["F", "M"]), exposure.expand_dims(sex=["F", "M"])
    fit = ms.smooth_schedule(both, people)
    assert_same(fit.fitted.sel(sex="F", drop=True), ms.smooth_schedule(counts, exposure).fitted)
    assert ms.smooth_schedule(both, people, over=["profile", "sex"]).standard.dims == ("age",)
    with pytest.raises(ms.LabelError, match="nearest: 'profile'"):
        ms.smooth_schedule(both, people, over="profil")


def test_a_standard_comes_in_any_groups_and_is_matched_by_label():
    moves, people = (x * per_state([1, 2]) for x in by_age(MOVES, PEOPLE))
    single = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(100))
    curve = ms.smooth_schedule(moves, people, ms.STANDARD_SCHEDULE)
    assert_same(ms.smooth_schedule(moves, people, single).fitted, curve.fitted, rtol=0.02)
    own = single ** per_state([1, 2])
    fit, turned = (ms.smooth_schedule(moves, people, s) for s in (own, own.sortby("state", False)))
    assert_same(fit.fitted, turned.fitted)
    with pytest.raises(ms.LabelError, match="nothing for the ages 0, 5"):
        ms.smooth_schedule(moves, people, single[10:])
    with pytest.raises(ms.MultistateError, match=r"`standard` is 0.*age=5"):
        ms.smooth_schedule(moves, people, moves / people)
    assert_same(ms.smooth_schedule(moves, people, curve).standard, curve.fitted)


def test_draws_of_a_table_make_life_tables():
    us = ms.datasets.illustrative_us()
    people = us.population / 1000
    moves = ms.counts_from_rates(us.rates, people).round()
    moves.loc[{"origin": "West", "destination": "South"}] = 0
    with pytest.warns(ms.MissingDataWarning, match="origin='West', destination='South'"):
        fit = ms.smooth_schedule(moves, people, draws=20, seed=0)
    assert (fit.rates.sel(origin="West", destination=["West", "South"]) == 0).all()
    years = ms.life_table(fit.rates, us.mortality).life_expectancy
    assert (ms.summarize_draws(years).standard_error.sel(age=0) > 0).all()


def test_a_fit_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr(penalised_splines, "MOST_STEPS", 1)
    with pytest.warns(ms.ConvergenceWarning):
        assert not ms.smooth_schedule(*by_age(MOVES, PEOPLE)).converged


@pytest.mark.filterwarnings("ignore::multistate.MultistateWarning")
@pytest.mark.slow
def test_smoothed_rates_predict_iceland_best(reference):
    scores = profiles.iceland_forecasts(reference / "observed" / "series", [2001, 2013])
    ours = scores.pop("smoothed")
    assert all((ours < theirs).all() for theirs in scores.values())


def test_single_moves_are_smoothed_and_the_degrees_of_freedom_add_up():
    moves, people, standard = by_age([0, 1, 0, 1, 1, 0, 0, 0], PEOPLE, STANDARD)
    fit = ms.smooth_schedule(moves, people, standard, penalty=1e9)
    np.testing.assert_allclose(fit.fitted, standard * 3 / (standard * people).sum(), rtol=1e-6)
    assert (fit.parameters, fit.df) == pytest.approx((1, 7), abs=1e-5)


def test_the_evidence_is_refined_along_the_penalties():
    logs = np.log(penalised_splines.PENALTIES)
    fine = relational_fits.LOGS
    np.testing.assert_allclose(logs**3 @ relational_fits._refinement(), fine**3, atol=1e-9)


def test_a_curve_as_the_standard_is_averaged_over_each_group():
    moves, people = (x[[0, 1, 4, 5, 7]] for x in by_age(MOVES, PEOPLE))
    moves, people = (x.assign_coords(age_width=("age", np.full(5, 5.0))) for x in (moves, people))
    shape = (
        ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 45, 5)).sel(age=moves.age.values).values
    )
    fit = ms.smooth_schedule(moves, people, ms.STANDARD_SCHEDULE, penalty=1e9)
    np.testing.assert_allclose(
        fit.fitted, shape * sum(moves.values) / (shape @ people.values), rtol=1e-6
    )


def test_a_standard_s_error_is_passed_on_by_the_derivative_of_the_fit():
    moves, people, standard = by_age(MOVES, PEOPLE, STANDARD)
    along = np.random.default_rng(0).normal(0, 0.3, 8)  # The one way in which its log may err.
    up, down = (
        np.log(ms.smooth_schedule(moves, people, standard * np.exp(h * along), penalty=20).fitted)
        for h in (1e-4, -1e-4)
    )
    spline = penalised_splines.Spline.over(moves.age.values + 2.5)
    fitted, figures = np.empty((1, 8)), np.empty((1, 4))
    covariances = np.empty((2, 1, 8, 8))
    for doubt, covariance in zip(
        (np.zeros((8, 8)), np.outer(along, along)), covariances, strict=True
    ):
        inputs = [np.array([x], float) for x in (MOVES, PEOPLE, STANDARD, doubt, 20, 1, 0)]
        outputs = fitted, np.empty((1, 8)), covariance, figures, np.empty((1, 0, 8))
        relational_fits.fit_block(*inputs, *outputs, spline=spline, binomial=False)
    slope = (up - down).values / 2e-4
    assert_allclose(covariances[1, 0] - covariances[0, 0], np.outer(slope, slope), atol=1e-6)


def test_an_age_that_no_area_has_is_unknown_in_the_pool():
    people = xr.DataArray([[100.0, 0, 100], [300, 0, 100]], dims=["area", "age"])
    moves, _ = smoothing._pooled(people / 10, people, ["area"])
    assert_allclose(moves, [40, np.nan, 20])
