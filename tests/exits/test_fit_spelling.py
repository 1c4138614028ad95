"""A fit does not depend on how a covariate is written, and says what the data cannot show."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import multistate as ms
from multistate.relay import muted
from tests.exits.careers import careers, peaked

LIVES = careers()
AGES = [0, 10, 25]
GOLDEN = 0.6180339887
LEAVING = partial(ms.fit_exit, ages=AGES, origin="a")
SHARING = partial(ms.fit_exit, ages=AGES, errors="clustered", strata="town")


FITS = {
    **{b: partial(LEAVING, baseline=b) for b in ("exponential", "piecewise", "gompertz", "cox")},
    **{b: partial(LEAVING, baseline=b) for b in ("rogers-castro", "coale-mcneil")},
    "slope": lambda rows, formula, **k: LEAVING(
        rows, formula, baseline="gompertz", shape=formula, **k
    ),
    "shared": lambda rows, formula, profiles: SHARING(
        rows, formula, baseline="cox", shared=formula, profiles=profiles.assign(town="q")
    ),
    "destination": partial(ms.fit_destination, errors="robust"),
    "state": partial(ms.fit_state, age=30),
    "reached": partial(ms.fit_state, age=30, from_age=20, errors="clustered"),
    "rates": partial(ms.predict_rates, ages=AGES, baseline="cox"),
}
PREDICTED = ("exit", "destination_share", "state_probability", "probabilities")
NAMES = ["alpha", "term", "moved", "x0001", "theta", "Intercept", "profile", "mu", "c"]


@cache
def spelled(kind, name="x", shift=0.0, scale=1.0, turned=False):
    """The predictions, the log-likelihood, and the estimates of x squared in its first units."""
    rows = peaked() if kind in ("rogers-castro", "coale-mcneil") else LIVES
    rows, people = (
        table.drop(columns="x").assign(**{name: (table.x + shift) * scale})
        for table in (rows, pd.DataFrame({"x": [-1.0, 0.5], "sex": ["m", "f"]}))
    )
    parts = [f"sex * {name}", f"I({name} ** 2)"]
    with muted(ms.AssumptionWarning, ms.MissingDataWarning):  # Held parameters, and ages under 15.
        fit = FITS[kind](rows, " + ".join(parts[:: 1 - 2 * turned]), profiles=people)
    if kind == "rates":
        return [fit]
    assert fit.converged.all()
    square = fit.sel(term=f"I({name} ** 2)")
    return [
        *(fit[key] for key in (*PREDICTED, "log_likelihood") if key in fit),
        *(square[key] * scale**2 for key in ("coefficient", "standard_error")),
    ]


def assert_spelling_does_not_matter(kind, seed):
    random = np.random.default_rng([seed, list(FITS).index(kind)])
    names = [n for n in NAMES if n not in ("alpha", "mu") or kind != "coale-mcneil"]
    scale = (1e-6, 1e9, 10 ** random.uniform(-6, 9))[min(seed, 2)]
    found = spelled(kind, str(random.choice(names)), random.uniform(-3000, 3000), scale, True)
    for ours, right in zip(found, spelled(kind), strict=True):
        assert_allclose(ours, right, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("kind", [kind for kind in FITS if kind != "coale-mcneil"])  # It is slow.
def test_shifting_scaling_renaming_and_reordering_change_nothing(kind):
    assert_spelling_does_not_matter(kind, list(FITS).index(kind) % 2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", FITS)
def test_more_spellings(kind, seed):
    assert_spelling_does_not_matter(kind, seed)


def singles(stop, **columns):
    table = {"origin": "a", "destination": "b", "start": 0.0, "stop": stop}
    return pd.DataFrame({"person": range(len(stop)), **table, **columns})


def test_cox_with_an_interaction_in_calendar_year_equals_r():
    # coxph(Surv(stop, destination == "b") ~ male * year)
    k = np.arange(1600)
    male, year = k % 2, 1980 + k // 2 % 15
    time = -np.log((k * GOLDEN + 0.3) % 1) * 8 * np.exp(-0.5 * male - 0.05 * male * (year - 1987))
    rows = singles(time.clip(max=15), destination=np.where(time < 15, "b", None))
    fit = ms.fit_exit(rows.assign(male=male, year=year), "male * year", baseline="cox", origin="a")
    found = fit.coefficient.sel(term="male:year"), fit.log_likelihood
    assert_allclose(found, [0.047822, -9481.53210], atol=1e-5, rtol=0)


def test_a_logit_in_year_and_its_square_equals_r():
    # glm(destination == "b" ~ year + I(year^2), binomial)
    k = np.arange(400)
    to = np.where(k * GOLDEN % 1 < 0.4, "b", "c")
    rows = singles(np.ones(400), destination=to, year=1990 + k % 25)
    fit = ms.fit_destination(rows, "year + I(year**2)", origin="a", reference="c")
    assert_allclose(fit.standard_error.sel(destination="b")[-1], 0.0022040, rtol=1e-4)


@pytest.mark.parametrize("baseline", ["cox", "exponential", "piecewise", "gompertz"])
def test_a_steep_trend_in_calendar_year(baseline):
    k = np.arange(300)
    rows = singles(-np.log((k * GOLDEN + 0.3) % 1) * 5 * np.exp(0.45 * (k % 3)), year=2018 + k % 3)
    options = {"baseline": baseline, "origin": "a", "ages": [0, 5], "profiles": {"year": 2019}}
    ours, right = (ms.fit_exit(rows, f, **options).exit for f in ("year", "I(year - 2019)"))
    assert_allclose(ours, right, rtol=1e-8)


def test_a_covariate_named_like_the_gompertz_slope_keeps_its_name():
    options = {"baseline": "gompertz", "origin": "a", "ages": AGES}
    right = ms.fit_exit(LIVES, "x", profiles={"x": 1}, **options)
    with pytest.warns(ms.MultistateWarning, match="'baseline age'"):
        ours = ms.fit_exit(LIVES.assign(age=LIVES.x), "age", profiles={"age": 1}, **options)
    assert ours.term.values.tolist() == ["Intercept", "baseline age", "age"]
    assert_allclose(ours.coefficient, right.coefficient)
    assert_allclose(ours.exit, right.exit)


def test_a_covariate_named_weight_is_reported():
    with pytest.warns(ms.MultistateWarning, match="also weights the episodes"):
        ms.fit_destination(LIVES.assign(weight=LIVES["size"]), "weight")


def test_a_mean_in_the_formula_is_that_of_the_episodes_whatever_their_types():
    options = {"baseline": "cox", "ages": [0], "profiles": {"x": 2.0, "sex": "m"}}
    ours = ms.predict_rates(LIVES.convert_dtypes(), "I(x - x.mean()) + sex", **options)
    assert_allclose(ours, ms.predict_rates(LIVES, "x + sex", **options))


@pytest.mark.parametrize("baseline", ["piecewise", "cox"])
def test_a_move_where_no_one_spends_time_counts_in_the_group_before(baseline):
    rows = LIVES.assign(destination=LIVES.destination.fillna("d"))
    options = {"baseline": baseline, "origin": "a", "profiles": {"x": 1}}
    with muted(ms.MissingDataWarning), pytest.warns(ms.RepairWarning, match="exactly age 40"):
        ours = ms.fit_exit(rows, "x", ages=[0, 20, 40], **options)
    right = ms.fit_exit(rows, "x", ages=[0, 20], **options)
    assert_allclose(ours.exit, [*right.exit, 0])
    assert_allclose(ours.log_likelihood, right.log_likelihood)


GROUPS = pd.DataFrame(
    [("a", "x", 4), ("a", "y", 2), ("a", "z", 1), ("b", "y", 2), ("b", "z", 1)] * 10,
    columns=["origin", "group", "stop"],
).assign(start=0.0, destination="c", person=range(50))


@pytest.mark.parametrize("options", [{}, {"baseline": "piecewise"}])
def test_a_contrast_that_an_origin_cannot_show_is_unknown(options):
    options = options | {"ages": [0], "profiles": pd.DataFrame({"group": ["x", "z"]})}
    with pytest.warns(ms.MissingDataWarning) as told:
        fit = ms.fit_exit(GROUPS, "group", **options)
    assert ["origin='b'" in str(warning.message) for warning in told] == [True, True]
    assert_allclose(fit.coefficient.sel(term="group[T.z]")[:2], [np.log(4), np.nan])
    assert_allclose(fit.exit.sel(origin="b", age=0), [np.nan, 1])
    shared = ms.fit_exit(GROUPS, "group", shared="group", **options)
    assert_allclose(shared.exit.sel(origin="b", age=0), [1 / 4, 1])


def test_rates_need_no_contrast_that_the_profile_does_not():
    rates = ms.predict_rates(GROUPS, "group", ages=[0], profiles={"group": "y"})
    assert_allclose(rates.sel(destination="c", age=0), [1 / 2, 1 / 2, 0])


def test_a_number_in_a_profile_is_a_label_if_the_column_holds_labels():
    options = {"ages": [0], "profiles": {"size": 2}, "origin": "a"}
    own = LIVES[(LIVES["size"] == 2) & (LIVES.origin == "a")]
    fit = ms.fit_exit(LIVES.astype({"size": "category"}), "size", **options)
    assert_allclose(fit.exit, own.destination.count() / (own.stop - own.start).sum())


@pytest.mark.parametrize("dtype", [object, "category"])
def test_one_origin_without_the_first_category_names_its_reference(dtype):
    rows = GROUPS.astype({"group": dtype})
    with pytest.warns(ms.MultistateWarning, match=r"C\(group, contr.treatment\('y'\)\)"):
        ms.fit_exit(rows, "group", origin="b")
    fit = ms.fit_exit(rows, "C(group, contr.treatment('y'))", origin="b")
    assert_allclose(fit.coefficient, np.log([1 / 2, 2]))


@pytest.mark.parametrize("errors", ["model", "clustered"])
@pytest.mark.parametrize("baseline", ["exponential", "piecewise", "gompertz", "cox"])
def test_a_group_with_no_move_has_an_infinite_error_and_leaves_the_rest(baseline, errors):
    rows = LIVES.assign(never=1e6 * (LIVES.destination.isna() & (LIVES.town == "p")))
    options = {"baseline": baseline, "origin": "a", "errors": errors}
    options |= {"ages": AGES} if baseline == "piecewise" else {}
    with pytest.warns(ms.ConvergenceWarning, match="do not bound.*term='never'"):
        fit = ms.fit_exit(rows, "x + never", **options)
    assert not fit.converged
    assert fit.standard_error[-1] == np.inf
    right = ms.fit_exit(rows[rows.never == 0], "x", **options)
    assert_allclose(fit.coefficient[:-1], right.coefficient, rtol=1e-6)
    assert_allclose(fit.standard_error[:-1], right.standard_error, rtol=1e-6)


def test_a_covariate_that_decides_the_outcome_is_not_bounded():
    x = np.random.default_rng(0).normal(size=60)
    rows = singles(np.exp(-x), destination=np.where(x > 0, "b", "c"), x=2000 + x)
    for fit in (partial(ms.fit_exit, baseline="cox"), ms.fit_destination):
        with pytest.warns(ms.ConvergenceWarning) as told:
            found = fit(rows, "x", origin="a")
        assert "do not bound" in str(told[0].message)
        assert found.standard_error.sel(term="x").max() == np.inf


def test_what_the_baseline_absorbs_is_named():
    with pytest.warns(ms.MissingDataWarning, match=r"term='town\[T.q\]'"):
        fit = ms.fit_exit(LIVES, "x + town", baseline="cox", origin="a", strata="town")
    assert fit.coefficient.isnull().values.tolist() == [False, True, True]
    rows = singles(np.arange(1.0, 41), late=np.arange(40) >= 20, start=20.5 * (np.arange(40) >= 20))
    for options in ({"baseline": "cox"}, {"baseline": "piecewise", "ages": [0, 20.5]}):
        with pytest.warns(ms.ConvergenceWarning, match="late"):
            assert ms.fit_exit(rows, "late", origin="a", **options).standard_error[-1] == np.inf


def test_terms_that_follow_from_others_are_refused():
    with pytest.raises(ms.MultistateError, match="follow from the others"):
        ms.fit_exit(LIVES.assign(z=1e9 * LIVES.x + 7), "x + z")
