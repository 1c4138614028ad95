"""Estimates, errors and draws against R 4's survival, sandwich and nnet.

In the R calls `d` is `careers()`, `a` its rows from "a", `row` the row's number, and S is
Surv(start, stop, moved). cl(f, g) is vcovCL(f, cluster = g, type = "HC0", cadjust = FALSE).
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from tests.exits.careers import careers

LIVES = careers()
SURVEY = LIVES.assign(weight=LIVES.design)
FORMULA, MALE = "x + sex", "sex[T.m]"
EFRON, PLAIN = [0.28344269, 0.43120642], [-2.32182190, 0.25139613, 0.42616137]
LOGIT = [-0.13241476, 0.60881697, 0.04152663]
FROM_A, CLUSTERED = {"origin": "a"}, {"origin": "a", "errors": "clustered"}

COX = {
    "coxph(S ~ x + sex, a)": (FROM_A, EFRON, [0.06829721, 0.14381236]),
    "coxph(S ~ x + sex, a, ties = 'breslow')": (
        FROM_A | {"ties": "breslow"},
        [0.27137751, 0.41740781],
        [0.06824746, 0.14382269],
    ),
    "coxph(S ~ x + sex, a, cluster = row)": (
        FROM_A | {"errors": "robust"},
        EFRON,
        [0.08150430, 0.16638282],
    ),
    "coxph(S ~ x + sex, a, cluster = person)": (CLUSTERED, EFRON, [0.09409676, 0.17946522]),
    "coxph(S ~ x + sex, a, cluster = household, ties = 'breslow')": (
        FROM_A | {"cluster": "household", "ties": "breslow"},
        [0.27137751, 0.41740781],
        [0.08993996, 0.16904805],
    ),
    "coxph(S ~ x + sex, a, cluster = person, weights = design)": (
        FROM_A | {"weights": "survey"},
        [0.31227428, 0.35901618],
        [0.10044732, 0.19376223],
    ),
    "coxph(S ~ x + sex + strata(town), a, cluster = person)": (
        CLUSTERED | {"strata": "town"},
        [0.32170567, 0.40230321],
        [0.09062896, 0.17942107],
    ),
    "coxph(S ~ x + sex + strata(origin), d, cluster = person)": (
        {"shared": FORMULA, "errors": "clustered"},
        [0.29973742, 0.49634406],
        [0.06435386, 0.11653353],
    ),
    "coxph(S ~ x:origin + sex + strata(origin), d, cluster = person)": (
        {"shared": ["sex"], "errors": "clustered"},
        [0.28225654, 0.49694994],
        [0.09415426, 0.11562946],
    ),
    "coxph(S ~ x + sex + strata(to), a once for each destination, cluster = row)": (
        FROM_A | {"cause_specific": True, "shared": {FORMULA: "destination"}, "errors": "robust"},
        [0.27800258, 0.42462949],
        [0.08011620, 0.16373646],
    ),
}
PIECES = {"baseline": "piecewise", "ages": [0, 20.25], "errors": "clustered"}
POISSON = {  # f <- glm(moved ~ x + sex + offset(log(stop - start)), poisson, a)
    "vcov(f)": (FROM_A, PLAIN, [0.11526337, 0.06752322, 0.14183381]),
    "sandwich(f)": (FROM_A | {"errors": "robust"}, PLAIN, [0.12994262, 0.07723477, 0.15773677]),
    "cl(f, person)": (CLUSTERED, PLAIN, [0.14257037, 0.08797670, 0.17250926]),
    "cl(update(f, weights = design), household)": (
        FROM_A | {"weights": "survey", "cluster": "household"},
        [-2.30761076, 0.27994472, 0.35404348],
        [0.17531485, 0.09454559, 0.17869251],
    ),
    "cl(update(f, ~ 0 + group + ., data = survSplit(a, cut = 20.25)), person)": (
        FROM_A | PIECES,
        [-2.43318523, -2.25827098, 0.25800297, 0.42225691],
        [0.18021312, 0.14588391, 0.08817145, 0.17221152],
    ),
    "cl(update(f, ~ 0 + group:origin:town + ., data = survSplit(d, cut = 20.25)), person)": (
        PIECES | {"strata": "town", "shared": FORMULA},
        [0.26575499, 0.48012513],
        [0.05867241, 0.11044691],
    ),
}
BINOMIAL = {  # f <- glm(destination == "b" ~ x + sex, binomial, a[a$moved, ])
    "vcov(f)": (FROM_A, LOGIT, [0.23866359, 0.15736183, 0.29846477]),
    "sandwich(f)": (FROM_A | {"errors": "robust"}, LOGIT, [0.22950090, 0.16168782, 0.29841527]),
    "cl(f, person)": (CLUSTERED, LOGIT, [0.25773556, 0.19476794, 0.33796188]),
    "cl(update(f, weights = design), person)": (
        FROM_A | {"weights": "survey"},
        [-0.29007056, 0.69691530, 0.26033082],
        [0.26708691, 0.19701023, 0.35314017],
    ),
}


def assert_equals_r(function, options, values, errors):
    fit = function(SURVEY if "weights" in options else LIVES, FORMULA, **options)
    assert fit.converged.all()
    at = {dim: label for dim, label in (("origin", "a"), ("destination", "b")) if dim in fit.dims}
    last = slice(-len(values), None)
    fit = fit.sel(at).isel(term=last, other_term=last)
    assert_allclose(fit.coefficient, values, atol=2e-8)
    assert_allclose(fit.standard_error, errors, atol=2e-8)
    assert_allclose(np.diag(fit.covariance), fit.standard_error**2)


@pytest.mark.parametrize(("options", "values", "errors"), COX.values(), ids=COX)
def test_cox_equals_survival(options, values, errors):
    assert_equals_r(ms.fit_exit, options | {"baseline": "cox"}, values, errors)


@pytest.mark.parametrize(("options", "values", "errors"), POISSON.values(), ids=POISSON)
def test_constant_rates_equal_glm_and_sandwich(options, values, errors):
    assert_equals_r(ms.fit_exit, options, values, errors)


@pytest.mark.parametrize(("options", "values", "errors"), BINOMIAL.values(), ids=BINOMIAL)
def test_logits_equal_glm_and_sandwich(options, values, errors):
    assert_equals_r(ms.fit_destination, options, values, errors)


def test_cox_equals_lifelines():
    from lifelines import CoxPHFitter

    rows = LIVES[LIVES.origin == "a"].assign(moved=lambda rows: rows.destination.notna())
    columns = rows[["start", "stop", "moved", "x", "size"]]
    other = CoxPHFitter().fit(columns, "stop", "moved", entry_col="start")
    fit = ms.fit_exit(LIVES, "x + size", baseline="cox", origin="a")
    assert_allclose(fit.coefficient, other.params_, rtol=1e-4)
    assert_allclose(fit.covariance, other.variance_matrix_, rtol=1e-4)
    assert_allclose(fit.log_likelihood, other.log_likelihood_)


def test_a_pull_shared_by_origins_with_different_references():
    # A conditional logit as a glm, in which xa is x times (outcome is a) - (reference is a):
    # cl(glm(destination == one ~ 0 + xa + xb + origin, binomial, d[d$moved, ]), person)
    fit = ms.fit_destination(LIVES, "x", shared="x", errors="clustered").sel(term="x")
    pairs = {"origin": xr.DataArray(list("bac")), "destination": xr.DataArray(list("aba"))}
    fit = fit.sel(pairs)
    assert fit.reference.values.tolist() != ["c"] * 3
    against = {"a": 0.05230497, "b": -0.05539971, "c": 0.0}
    right = [against[j] - against[k] for j, k in zip("aba", fit.reference.values, strict=True)]
    assert_allclose(fit.coefficient, right, atol=2e-8)
    fit = ms.fit_destination(LIVES, "x", shared="x", errors="clustered", reference="c")
    assert_allclose(fit.standard_error.sel(origin="b", destination="a", term="x"), 0.07617352)


def test_one_logit_with_the_previous_state_equals_nnet():
    # multinom(relevel(state at 30.25, "c") ~ origin + x, the episodes under way at 20.25)
    rows = LIVES.assign(origin=pd.Categorical(LIVES.origin, list("abc")))
    options = {"age": 30.25, "from_age": 20.25, "profiles": {"x": 1.0}}
    fit = ms.fit_state(rows, "origin + x", pooled=True, **options)
    values = [
        [0.322500, -0.038813, -0.883411, 0.272552],
        [-0.380130, 0.702586, -0.764063, 0.330808],
    ]
    errors = [[0.331340, 0.477034, 0.479157, 0.194609], [0.395765, 0.521528, 0.575068, 0.216682]]
    assert_allclose(fit.coefficient[:2], values, atol=2e-6)
    assert_allclose(fit.standard_error[:2], errors, atol=2e-6)
    shared = ms.fit_state(rows, "x", shared="x", **options)
    assert_allclose(fit.probabilities, shared.probabilities)


@pytest.mark.parametrize("errors", ["model", "robust", "clustered"])
@pytest.mark.parametrize("baseline", ["cox", "exponential", None])
def test_a_row_of_weight_k_is_k_people(baseline, errors):
    copies = LIVES.loc[LIVES.index.repeat(LIVES["size"])]
    copies = copies.assign(person=4 * copies.person + copies.groupby(level=0).cumcount())
    options = {"origin": "a", "errors": errors} | ({"baseline": baseline} if baseline else {})
    ours, right = (
        (ms.fit_exit if baseline else ms.fit_destination)(rows, FORMULA, **options)
        for rows in (LIVES.assign(weight=LIVES["size"]), copies)
    )
    for name in ("coefficient", "covariance", "log_likelihood"):
        assert_allclose(ours[name], right[name], rtol=1e-8)


@pytest.mark.parametrize("baseline", ["cox", "gompertz"])
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scale_of_survey_weights_does_not_matter(baseline, scale):
    ours, right = (
        ms.fit_exit(rows, FORMULA, baseline=baseline, origin="a", weights="survey")
        for rows in (SURVEY.assign(weight=scale * SURVEY.weight), SURVEY)
    )
    assert_allclose(ours.covariance, right.covariance, rtol=1e-7)


@pytest.mark.parametrize("weight", [LIVES.design, LIVES.design.round()])
def test_weights_that_are_no_frequencies_warn(weight):
    with pytest.warns(ms.AssumptionWarning, match="Set `weights` to 'survey'"):
        ms.fit_destination(LIVES.assign(weight=weight), "x")
    ms.fit_destination(LIVES.assign(weight=weight), "x", weights="frequency")


def test_errors_that_cannot_be_right_are_refused_or_flagged():
    with pytest.raises(ms.MultistateError, match="count survey weights as people"):
        ms.fit_destination(SURVEY, weights="survey", errors="model")
    with pytest.raises(ms.MultistateError, match="several clusters"):
        ms.fit_destination(LIVES.assign(nation=1), cluster="nation")
    with pytest.raises(ms.MultistateError, match="'household'"):
        ms.fit_destination(LIVES, cluster="houshold")
    with pytest.raises(ms.MultistateError, match="has no value"):
        ms.fit_destination(LIVES.assign(unit=LIVES.person.where(LIVES.x > 0)), cluster="unit")
    with pytest.warns(ms.AssumptionWarning, match="too small"):
        ms.fit_destination(LIVES, cluster="town")
    with pytest.warns(ms.AssumptionWarning, match="NaN with one"):
        fit = ms.fit_destination(LIVES, cluster="origin", origin="a")
    assert fit.standard_error.isnull().all()


@pytest.mark.parametrize("errors", ["model", "clustered"])
def test_draws_have_the_spread_that_the_covariance_implies(errors):
    options = {"origin": "a", "ages": [0, 20.25], "profiles": {"x": 2.0}, "errors": errors}
    point = ms.fit_exit(LIVES, "x", baseline="piecewise", **options)
    contrast = np.array([0.0, 1.0, 2.0])
    right = np.sqrt(contrast @ point.covariance.values @ contrast)
    for baseline, slack in (("piecewise", 0.02), ("cox", 0.08)):  # Cox's effect differs a little.
        fit = ms.fit_exit(LIVES, "x", baseline=baseline, draws=20_000, seed=0, **options)
        assert_allclose(np.log(fit.exit[:, 1]).std(), right, rtol=slack)
        assert_allclose(fit.exit.median("draw"), point.exit, rtol=slack)


def test_clustered_draws_of_different_origins_vary_together():
    # Closed form: the influence of a person on a log rate is (moves - rate x years) / all moves.
    rows = LIVES.assign(moves=LIVES.destination.notna(), years=LIVES.stop - LIVES.start)
    sums = rows.pivot_table(["moves", "years"], "person", "origin", "sum", fill_value=0)
    influence = sums.moves / sums.moves.sum() - sums.years / sums.years.sum()
    options = {"ages": [0], "profiles": {}, "errors": "clustered", "draws": 40_000, "seed": 0}
    rates = ms.predict_rates(LIVES, "1", **options).sum("destination").sortby("origin")
    right = (influence.T @ influence).to_numpy()
    assert_allclose(np.cov(np.log(rates[..., 0]).T), right, atol=0.02 * right.max())


def test_seeded_draws_give_a_life_table_its_intervals():
    options = {"ages": [0, 20], "profiles": {"x": 0.0}, "baseline": "cox"}
    rates, again = (ms.predict_rates(LIVES, "x", draws=200, seed=3, **options) for _ in range(2))
    assert rates.equals(again)
    assert rates.attrs["converged"] == 1
    bands = ms.summarize_draws(ms.life_table(rates, 0.02).life_expectancy)
    point = ms.life_table(ms.predict_rates(LIVES, "x", **options), 0.02).life_expectancy
    assert ((bands.lower < point) & (point < bands.upper)).all()
    states = ms.fit_state(LIVES, "x", age=30, from_age=20, profiles={"x": 0}, draws=5, seed=0)
    assert_allclose(states.probabilities.sum("destination"), np.ones((5, 3)))


@pytest.mark.slow
def test_clustered_intervals_cover_with_repeated_episodes():
    # All are watched until 40, and the states alike, so the marginal rates are those of `careers`.
    # The sandwich is a large-sample error: with 400 persons it covers 92.8 to 95%.
    cox = {"baseline": "cox", "shared": FORMULA, "ages": [0], "profiles": {"x": 1, "sex": "f"}}
    scores, covered = [], []
    for seed in range(1000):
        rows = careers(1500, seed, tick=0)
        fit = ms.fit_exit(rows, FORMULA, errors="clustered", draws=1000, seed=seed, **cox)
        logit = ms.fit_destination(rows, "x", origin="a", errors="clustered", reference="c")
        truths = (fit.sel(origin="a"), [0.3, 0.5]), (logit.sel(destination="b"), [0.0, 0.5])
        scores.append([(f.coefficient.values - b) / f.standard_error.values for f, b in truths])
        lower, upper = np.quantile(fit.exit.sel(origin="a"), [0.025, 0.975])
        covered.append(lower < 0.1 * np.exp(0.3) < upper)
    shares = np.append((np.abs(scores) < 1.96).mean(axis=0), np.mean(covered))
    assert_allclose(shares, 0.95, atol=0.02, rtol=0)
