import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, random_flows

AGES = [0, 5, 10, 15]
TRUTH = random_flows(0, 4, age=AGES, sex=["F", "M"])
BY_AGE = TRUTH.sum("sex")
TABLE = BY_AGE.sum("age")


def ends(table):
    return [table.sum("destination"), table.sum("origin")]


def in_tens(table):
    return table.coarsen(age=2, coord_func="min").sum()


def test_destinations_follow_the_origins():
    rows = xr.DataArray([50, 30, 20], {"origin": list("abc")})
    columns = xr.DataArray([25, 35, 40], {"destination": list("cba")})
    fitted = ms.fit_margins([rows, columns], stayers=False).fitted
    assert fitted.destination.values.tolist() == list("abc")
    np.testing.assert_allclose(fitted.values.sum(axis=0), [40, 35, 25])
    assert not np.diag(fitted).any()


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("lacking", [["age"], ["sex"], ["age", "sex"]])
def test_fixed_cells_are_sums_over_what_they_lack(lacking, lazy):
    cell = {"origin": "A", "destination": "B"}
    known = TRUTH.sum(lacking).where((TRUTH.origin == "A") & (TRUTH.destination == "B"))
    margins = ends(TRUTH.chunk(sex=1) if lazy else TRUTH)
    fit = ms.fit_margins(margins, fixed=known, stayers=False)
    assert_same(fit.fitted.sel(cell).sum(lacking), known.sel(cell), rtol=1e-8)
    assert_same(fit.fitted.sum("origin"), TRUTH.sum("origin"), rtol=1e-8)


def test_fixed_cells_in_other_years_or_age_groups():
    known = BY_AGE.where((BY_AGE.origin == "A") & (BY_AGE.destination == "B"))
    fit = ms.fit_margins(ends(in_tens(BY_AGE)), fixed=known)
    assert_same(fit.fitted.sel(origin="A", destination="B"), in_tens(BY_AGE)[:, 0, 1])
    with pytest.raises(ms.LabelError, match="`fixed` does not add up"):
        ms.fit_margins(ends(in_tens(BY_AGE)), fixed=known.where(known.age == 5))
    with pytest.warns(ms.MultistateWarning, match="counted in every year"):
        ms.fit_margins(ends(TABLE.expand_dims(year=[1, 2])), fixed=known.sum("age", min_count=1))


def test_a_margin_without_years_is_their_sum():
    rows, columns = ends(TABLE.expand_dims(year=[1, 2]))
    with pytest.raises(ms.MultistateError, match="sum over all the years: give both by year"):
        ms.fit_margins([rows, columns.sel(year=1, drop=True)])
    assert ms.fit_margins([rows, columns.sum("year")]).fitted.sum() == pytest.approx(
        2 * TABLE.sum()
    )


def test_scalar_labels_count():
    women = TRUTH.sel(sex="F")
    assert_same(ms.fit_margins(ends(women), offset=TRUTH).fitted, women, rtol=1e-8)
    with pytest.warns(ms.AssumptionWarning, match="sex 'F', so it holds only there"):
        fit = ms.fit_margins([TRUTH.sum("destination"), women.sum("origin")])
    assert_same(fit.fitted.sel(sex="F").sum("origin"), women.sum("origin"), rtol=1e-8)
    with pytest.warns(ms.AssumptionWarning, match="`offset` is for sex 'M'"):
        ms.fit_margins(ends(women), offset=TRUTH.sel(sex="M"))
    rows, columns = ends(TABLE)
    with pytest.warns(ms.AssumptionWarning, match="year"):
        ms.fit_margins([rows.assign_coords(year=1), columns.assign_coords(year=2)])


def test_margins_and_offsets_in_other_age_groups():
    rows, columns = ends(BY_AGE)
    fit = ms.fit_margins([rows, in_tens(columns)], offset=BY_AGE)
    assert_same(fit.fitted, in_tens(BY_AGE), rtol=1e-8)
    halves = in_tens(BY_AGE).reindex(age=AGES, method="ffill") / 2
    assert_same(ms.fit_margins(ends(halves), offset=in_tens(BY_AGE)).fitted, halves, rtol=1e-8)
    open_at_5 = ms.fit_margins([rows, columns.groupby(columns.age.clip(max=5)).sum()]).fitted
    assert open_at_5.sel(age=5).sum() == pytest.approx(BY_AGE.sel(age=slice(5, None)).sum())


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"fill_zeros": 0.5}, "fill_zeros"),
        ({"fill_zeros": 0.5, "offset": TABLE}, "fill_zeros"),
        ({"groups": {"coast": TABLE.origin == "A"}}, "groups"),
    ],
)
def test_idle_options(options, name):
    with pytest.warns(ms.MultistateWarning, match=f"`{name}.*no effect"):
        ms.fit_margins(ends(TABLE), **options)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [2, 3, 5])
def test_single_precision(seed, size):
    table = (random_flows(seed, size, age=AGES) * 1.2345).astype("float32")
    margins = [*ends(table), table.sum("age")]
    for kept in (margins, margins[:2]):
        fit = ms.fit_margins(kept, offset=table, reconcile=0)
        assert fit.converged
        assert_same(fit.fitted, table, rtol=1e-4)
    fit = ms.fit_margins(margins[:2], fixed=table.where(table.origin == "A"), offset=table)
    assert fit.converged
    assert_same(fit.fitted, table, rtol=1e-4)


def test_a_small_remainder_beside_fixed_cells_is_kept():
    table = matrix([[1e8, 5], [3, 1e8]])
    assert_same(ms.fit_margins(ends(table), fixed=table.where(table > 10)).fitted, table)


def test_age_profiles_in_more_detail():
    sides = dict(zip(["departures", "arrivals"], ends(TABLE), strict=True))
    for profile in (TRUTH.sum(["origin", "destination"]), BY_AGE.sum("destination")):
        fitted = ms.estimate_from_past(TABLE, **sides, age_profile=profile).fitted
        assert_same(fitted.sum(set(fitted.dims) - set(profile.dims)), profile, rtol=1e-8)
    shares = TRUTH.sum(["origin", "destination"]) / TRUTH.sum(["origin", "destination", "age"])
    with pytest.raises(ms.LabelError, match="nothing says how to divide"):
        ms.estimate_from_past(TABLE, **sides, age_profile=shares)


def test_stocks_are_of_two_years_and_a_share_may_have_wider_groups():
    table = random_flows(0, 3, stayers=900, age=AGES)
    start, end = ends(table)
    fitted = ms.estimate_from_past(
        table.sum("age").assign_coords(year=1990),
        start_population=start.assign_coords(year=2000),
        end_population=end.assign_coords(year=2005),
        migrant_share=xr.DataArray([0.1, 0.2], {"age": [0, 10]}),
    ).fitted
    moving = fitted.where(fitted.origin != fitted.destination).sum(["origin", "destination"])
    np.testing.assert_allclose(moving / start.sum("origin"), [0.1, 0.1, 0.2, 0.2])
