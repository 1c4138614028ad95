"""Errors of the models of flows, against R 4 with sandwich on `worked_table`.

"model" is vcov(fit); "quasi-poisson" the same with the quasi family; "robust" sandwich(fit);
"jackknife" vcovHC(fit, "HC3"); clusters are vcovCL(fit, cluster = ~ ...). Each row holds the errors
of two terms and their covariance.
"""

import re
import warnings

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.spatial.error_kinds import Errors, _go_together
from multistate.spatial.goodness import squared_correlation
from tests.build import assert_same, matrix, shuffled
from tests.spatial.gravity import counted, gravity, worked_table

TABLE, DISTANCE = worked_table()
FITS = {
    "regression": lambda table, **options: ms.fit_flow_regression(
        table, "origin * C(age) + destination + log(distance)", {"distance": DISTANCE}, **options
    ),
    "loglinear": lambda table, **options: ms.fit_loglinear(
        table, "OA,D", stayers=False, coding="first", standard_errors=True, **options
    ),
    "generation": lambda table, **options: ms.fit_generation(
        table, "O,A", reference={"origin": "A"}, standard_errors=True, **options
    ),
    "distribution": lambda table, **options: ms.fit_distribution(
        table, "T", reference={"destination": "A"}, standard_errors=True, **options
    ),
}
TERMS = {
    "regression": ["log(distance)", "destination[T.C]"],
    "loglinear": ["D[C]", "OA[B, 15]"],
    "generation": ["O[B]", "O[C]"],
    "distribution": ["T[C]", "T[D]"],
}
R = {
    # glm(n ~ origin * age + destination + log(distance), poisson, moves)
    ("regression", "model"): [0.046373493465, 0.043290144396, 0.00015496227634],
    ("regression", "quasi-poisson"): [0.095127726817, 0.088802734541, 0.00065207957545],
    ("regression", "robust"): [0.068995195905, 0.076893041474, -4.0133234328e-05],
    ("regression", "jackknife"): [0.0968438678, 0.1047255487, -7.0451745389e-05],
    ("regression", ("pair",)): [0.070130627252, 0.075402619922, 0.001200482878],
    ("regression", ("origin",)): [0.088209425806, 0.079750222076, -0.00055679518747],
    ("regression", ("origin", "pair")): [0.074579315699, 0.07753211892, 0.00011064570322],
    ("regression", ("origin", "destination")): [0.11600226737, 0.036598934756, 0.0015235978376],
    # glm(n ~ origin * age + destination, poisson, moves)
    ("loglinear", "quasi-poisson"): [0.11541329965, 0.46397417246, 0],
    ("loglinear", "robust"): [0.10955485999, 0.30076014863, -0.0021155714325],
    ("loglinear", "jackknife"): [0.14807198462, 0.38335877733, -0.003427528309],
    ("loglinear", ("pair",)): [0.19275920127, 0.22366690154, -0.0097092933597],
    # glm(cbind(leave, stay) ~ origin + age, binomial), on the sums by origin and age
    ("generation", "model"): [0.060884927131, 0.057551560926, 0.0022063270935],
    ("generation", "quasi-poisson"): [0.35520935817, 0.33576213328, 0.075096399433],
    ("generation", "robust"): [0.24071636442, 0.25506900776, 0.035875406095],
    ("generation", "jackknife"): [0.3691822336, 0.39369933471, 0.090896348541],
    ("generation", ("age",)): [0.26567403353, 0.34022028621, 0.040205545728],
    # glm(n ~ age + destination, poisson, subset(moves, i == 1)); "robust" is by age, unadjusted
    ("distribution", "quasi-poisson"): [0.15576263334, 0.13532108358, 0.0095187189574],
    ("distribution", "robust"): [0.092329565286, 0.10490648986, -0.0048243108889 * 3 / 4],
    ("distribution", ("age",)): [0.10661299874, 0.12113558032, -0.0048243108889],
}
FEW = pytest.mark.filterwarnings(
    "ignore:With only", "ignore:The effects of each", "ignore:The residuals cannot show"
)


def asking(kind):
    return {"errors": kind} if isinstance(kind, str) else {"cluster": kind}


@FEW
@pytest.mark.filterwarnings("ignore:The counts vary")
@pytest.mark.parametrize(("name", "kind"), R)
def test_errors_equal_r(name, kind):
    fit = FITS[name](TABLE, **asking(kind))
    fit = fit.sel(origin="B") if name == "distribution" else fit
    found = fit.covariance.sel(term=TERMS[name], other_term=TERMS[name]).values
    errors = np.sqrt(found.diagonal())
    np.testing.assert_allclose([*errors, found[0, 1]], R[name, kind], rtol=1e-6, atol=1e-12)
    reported = {
        "regression": lambda: fit.standard_error.sel(term="log(distance)"),
        "loglinear": lambda: fit.D_se.sel(destination="C"),
        "generation": lambda: fit.O_se.sel(origin="B"),
        "distribution": lambda: fit.T_se.sel(destination="C"),
    }
    assert reported[name]() == pytest.approx(errors[0])


@pytest.mark.parametrize("name", FITS)
def test_overdispersion_is_told_and_chance_is_not(name):
    with pytest.warns(ms.AssumptionWarning, match="too small") as told:
        FITS[name](TABLE)
    FITS[name](TABLE, errors=re.search(r"`errors` to '(.*?)'", str(told[0].message))[1])
    means = matrix(40 + 900 * np.eye(6)).broadcast_like(TABLE)
    assert FITS[name](counted(np.random.default_rng(0), means)).dispersion.max() < 2.5


def test_canadas_distance_decay(reference):
    path = reference / "observed" / "as-issued" / "statcan_1710002201.csv"
    rows = path.read_text(encoding="utf-8-sig").splitlines()[1:14]
    flows = matrix([[int(n or 0) for n in row.rpartition('"')[2].split(",")[1:]] for row in rows])
    north = [
        47.56,
        46.24,
        44.65,
        45.96,
        46.81,
        43.65,
        49.9,
        50.45,
        53.55,
        48.43,
        60.72,
        62.45,
        63.75,
    ]
    west = [52.7, 63.1, 63.6, 66.6, 71.2, 79.4, 97.1, 104.6, 113.5, 123.4, 135.1, 114.4, 68.5]
    capitals = np.array(north) + 0.63j * np.array(west)
    given = {"distance": matrix(abs(capitals[:, None] - capitals))}
    formula = "origin + destination + log(distance)"
    with pytest.warns(ms.AssumptionWarning, match="times too small"):
        plain = ms.fit_flow_regression(flows, formula, given)
    scaled = ms.fit_flow_regression(flows, formula, given, errors="quasi-poisson")
    assert scaled.standard_error[-1] > 10 * plain.standard_error[-1]


@FEW
@pytest.mark.parametrize(
    "kind", ["quasi-poisson", "robust", "jackknife", ("pair",), ("pair", "origin")]
)
def test_draws_have_the_covariance(kind):
    given = {"distance": DISTANCE}
    fit = ms.fit_flow_regression(TABLE, "distance", given, draws=2000, seed=0, **asking(kind))
    logs = np.log(fit.fitted.sel(origin="A", age=0, destination=["B", "C"])).values
    slopes = logs[:, 1] - logs[:, 0]
    assert slopes.std() == pytest.approx(fit.standard_error[1].item(), rel=0.05)
    assert slopes.mean() == pytest.approx(fit.coefficient[1].item(), abs=0.1 * slopes.std())


def test_draws_of_the_log_linear_and_logit_models():
    options = {"errors": "quasi-poisson", "draws": 1500, "seed": 0}
    flows = FITS["loglinear"](TABLE, **options).fitted.sel(origin="B", age=0)
    leaving = FITS["generation"](TABLE, **options).fitted.sel(age=0)
    shares = FITS["distribution"](TABLE, **options).fitted.sel(origin="B", age=0)
    np.testing.assert_allclose(shares.sum("destination"), 1)
    odds = leaving / (1 - leaving)
    for name, ratio in {
        "loglinear": flows.sel(destination="C") / flows.sel(destination="A"),
        "generation": odds.sel(origin="B") / odds.sel(origin="A"),
        "distribution": shares.sel(destination="C") / shares.sel(destination="A"),
    }.items():
        assert np.log(ratio).std("draw") == pytest.approx(R[name, "quasi-poisson"][0], rel=0.06)


@pytest.mark.parametrize("errors", ["quasi-poisson", "jackknife"])
@pytest.mark.parametrize("seed", range(2))
def test_labels_and_their_order_change_no_fit(seed, errors):
    random = np.random.default_rng(seed)
    table, offset = (counted(random, TABLE, 5) + 1 for _ in range(2))
    scale = 10 ** random.uniform(-6, 9)

    def respelled(data):
        lower = {d: data[d].str.lower().values for d in ("origin", "destination") if d in data.dims}
        return data.assign_coords(lower | ({"age": data.age + 20} if "age" in data.dims else {}))

    for fit, models, dim, name in [
        (ms.fit_loglinear, ("OA,D", "destination + age*origin"), None, "D_se"),
        (ms.fit_generation, ("O,A", "age, origin"), "origin", "O_se"),
        (ms.fit_distribution, ("T", "1"), "destination", "T_se"),
    ]:
        one, other = ({"reference": {dim: label}} if dim else {} for label in "Cc")
        plain = fit(table, models[0], offset=offset, errors=errors, **one)
        moved = shuffled(respelled(table), seed)
        again = fit(moved, models[1], offset=respelled(offset) * scale, errors=errors, **other)
        assert_same(again.fitted, respelled(plain.fitted), rtol=1e-8)
        # Migrants from the reference are compared with whichever destination comes last.
        kept = {"origin": list("abdef")} if dim == "destination" else {}
        assert_same(again[name].sel(kept), respelled(plain[name]).sel(kept), rtol=1e-7)


def test_effects_within_a_cluster_are_told():
    random = np.random.default_rng(0)
    means, distance = gravity(random, 20)
    with pytest.warns(ms.AssumptionWarning, match="effects of each origin lie within"):
        ms.fit_flow_regression(
            counted(random, means), "origin + log(d)", {"d": distance}, cluster="origin"
        )


@pytest.mark.parametrize("errors", ["quasi-poisson", "robust", "jackknife"])
def test_a_saturated_model_has_no_residuals_to_give_errors(errors):
    with pytest.warns(ms.MissingDataWarning, match="fits those cells exactly"):
        assert ms.fit_generation(TABLE, errors=errors).T_se.isnull()


@pytest.mark.parametrize("name", FITS)
def test_bad_requests(name):
    by_sex = TABLE.expand_dims(sex=["F", "M"])
    for table, options, message in [
        (TABLE, {"errors": "sandwich"}, "Choose from"),
        (TABLE, {"errors": "clustered"}, "need clusters.*'age'"),
        (TABLE, {"cluster": "agee"}, "'age'"),
        (by_sex, {"cluster": "sex"}, "Each sex has a fit of its own"),
        (TABLE.expand_dims(draw=[0, 1]), {"draws": 2}, "already has a `draw`"),
    ]:
        with pytest.raises(ms.MultistateError, match=message):
            FITS[name](table, **options)


def advice(fit, table):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        fit(table)
    return re.search(r"`errors` to '(.*?)'", str(told[0].message))[1]


@pytest.mark.slow
@pytest.mark.parametrize("in_proportion", [True, False])
def test_the_advised_intervals_of_a_gravity_model_cover(in_proportion):
    """The variance is 21 times the mean, or else grows with its square."""
    random = np.random.default_rng(0)
    means, distance = gravity(random, 20)

    def fit(table, **options):
        formula = "origin + destination + log(d)"
        return ms.fit_flow_regression(table, formula, {"d": distance}, **options).isel(term=-1)

    shape = means.values / 20 if in_proportion else 5
    tables = counted(random, means.expand_dims(sample=range(600)), shape)
    errors = advice(fit, tables[0])
    assert errors == ("quasi-poisson" if in_proportion else "jackknife")
    found = fit(tables, errors=errors)
    covered = (abs(found.coefficient + 1) < 1.96 * found.standard_error).values
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.slow
@pytest.mark.parametrize("name", ["loglinear", "generation", "distribution"])
def test_the_advised_intervals_of_the_other_models_cover(name):
    """Without effects, but for that of staying, and with a variance of 6 times the mean."""
    random = np.random.default_rng(0)
    means = matrix(200 + 5000 * np.eye(6)) * xr.DataArray(np.ones(18), {"age": range(0, 90, 5)})
    parameter = {"loglinear": "D", "generation": "O", "distribution": "T"}[name]
    tables = counted(random, means.expand_dims(sample=range(400)), means.values / 5)
    fit = FITS[name](tables, errors=advice(FITS[name], tables[0]))
    error = fit[f"{parameter}_se"]
    covered = (abs(np.log(fit[parameter])) < 1.96 * error).values[error.values > 0]
    assert 0.93 <= np.mean(covered) <= 0.97


def over_years(lasting):
    """Nine years of flows that stray from gravity for good, or anew each year."""
    random = np.random.default_rng(0)
    means, distance = gravity(random, 12)
    means = counted(random, means, 5) if lasting else means
    return counted(random, means.expand_dims(year=range(9)), 50), {"d": distance}


@pytest.mark.filterwarnings("ignore:With only 9 clusters")
@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "year"}, *({"errors": e} for e in ("quasi-poisson", "robust", "jackknife"))],
)
def test_pairs_that_stray_alike_every_year_are_to_be_clustered(options):
    flows, covariates = over_years(lasting=True)
    with pytest.warns(ms.AssumptionWarning, match="Set `cluster` to 'pair'"):
        ms.fit_flow_regression(flows, "origin + destination + year + log(d)", covariates, **options)
    with pytest.warns(ms.AssumptionWarning, match="Set `cluster` to 'pair'"):
        ms.fit_loglinear(flows, "O,D", dims=["year"], standard_errors=True, **options)


def test_clusters_of_pairs_cover_the_truth_and_independent_years_need_none():
    formula = "origin + destination + year + log(d)"
    for lasting, options in ((True, {"cluster": "pair"}), (False, {"errors": "jackknife"})):
        flows, covariates = over_years(lasting)
        fit = ms.fit_flow_regression(flows, formula, covariates, **options).sel(term="log(d)")
        assert abs(fit.coefficient + 1) < 2.5 * fit.standard_error


@pytest.mark.parametrize(
    ("fit", "model"),
    [(ms.fit_generation, "O,A"), (ms.fit_distribution, "T"), (ms.fit_loglinear, "OD,A")],
)
def test_draws_come_with_the_covariance(fit, model):
    with pytest.warns(ms.AssumptionWarning, match="counts vary"):
        drawn, asked = fit(TABLE, model, draws=2), fit(TABLE, model, standard_errors=True)
    assert_same(drawn.covariance, asked.covariance)


@pytest.mark.parametrize(("pairs", "surely"), [(15, False), (17, True)])
def test_residuals_go_together_beyond_four_standard_errors(pairs, surely):
    # With random signs each pair's product is 1 or -1, so n pairs alike are root n errors out.
    assert _go_together(np.ones(2 * pairs), np.arange(2 * pairs) // 2) == surely


def test_one_large_route_does_not_hide_that_the_others_residuals_go_together():
    codes, means = np.arange(40).repeat(4), np.append(np.full(4, 1e6), np.full(156, 100.0))
    signs = np.append([1, -1, 1, -1], (-1) ** codes[4:])
    errors = Errors("robust", None, None, None)
    errors.note_routes(codes, means + signs * np.sqrt(means), means, [])
    assert errors._paired


def test_a_saturated_model_has_no_robust_errors_whatever_its_clusters():
    flows = xr.DataArray([[90.0, 10], [40, 160]], {"origin": ["A", "B"], "destination": ["A", "B"]})
    with pytest.warns(ms.MissingDataWarning, match="fits those cells exactly") as told:
        fit = ms.fit_loglinear(flows, "OD", standard_errors=True, cluster="origin")
    assert len(told) == 1  # Finer clusters would not help.
    assert fit.T_se.isnull()


def test_a_squared_correlation_does_not_depend_on_the_unit():
    a, b = xr.DataArray([[1.0, 2, 4, 3], [2, 1, 5, 5]], dims=["side", "cell"])
    assert squared_correlation(a, 1e-9 * b, ["cell"]) == pytest.approx(np.corrcoef(a, b)[0, 1] ** 2)
