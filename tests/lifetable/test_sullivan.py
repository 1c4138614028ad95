"""Sullivan's method, against the Belgian example of its guide."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms


def by_age(values, ages=(0, 20, 60)):
    return xr.DataArray(np.array(values, dtype=float), {"age": list(ages)})


DYING, SHARE, ASKED = by_age([0.001, 0.004, 0.05]), by_age([0.05, 0.1, 0.4]), by_age([90, 200, 150])
TABLE = ms.life_table(None, DYING)


def belgium(reference, kind):
    data = pd.read_csv(reference / "observed" / "life-tables" / f"belgium_2004_{kind}.csv")
    known = json.loads((reference / "expected" / "panel_and_life_tables.json").read_text())
    return data.set_index("age").to_xarray(), known["life_tables"][f"sullivan_{kind}"]


@pytest.mark.parametrize("kind", ["single", "abridged"])
def test_the_belgian_expectancies(reference, kind):
    data, known = belgium(reference, kind)
    result = ms.sullivan(data, data.disabled)
    assert_allclose(result.life_expectancy, known["life_expectancy"], atol=1e-6)
    assert_allclose(result.years_without, known["disability_free"], atol=1e-6)
    assert_allclose(result.years_with + result.years_without, result.life_expectancy)


def test_the_belgian_errors(reference):
    data, known = belgium(reference, "abridged")
    given = {"table": data, "prevalence": data.disabled, "respondents": data.respondents}
    error = ms.sullivan(**given).years_without_se
    assert_allclose(error, known["se_prevalence_only"], atol=1e-6)
    error = ms.sullivan(**given, deaths=data.deaths).years_without_se
    assert_allclose(error**2, known["total_variance_2014_edition"], atol=1e-5, rtol=0)
    result = ms.sullivan(**given, in_institutions=data.in_institutions)
    assert_allclose(result.years_without, known["disability_free_with_institutions"], atol=1e-6)
    assert_allclose(result.years_without_se, known["se_with_institutions"], atol=1e-6)


def test_single_years_within_a_surveys_group_share_its_error():
    single = ms.life_table(None, DYING.reindex(age=range(75), method="ffill"))
    share = SHARE.assign_coords(age_width=("age", [20, 40, np.inf]))
    fine, wide = (ms.sullivan(table, share, respondents=ASKED) for table in (single, TABLE))
    assert_allclose(fine.sel(age=wide.age).to_array(), wide.to_array())
    assert_allclose(fine.years_with_se.sel(age=70), 20 * np.sqrt(0.4 * 0.6 / 150))


def test_a_survey_of_adults_gives_their_ages_and_order_does_not_matter():
    adults = ms.sullivan(TABLE, SHARE[[2, 1]], respondents=ASKED[1:], deaths=ASKED)
    whole = ms.sullivan(TABLE, SHARE, respondents=ASKED, deaths=ASKED)
    xr.testing.assert_allclose(adults, whole.sel(age=[20, 60]))


def test_dask_and_further_dimensions():
    shares = (SHARE * xr.DataArray([1, 2], {"draw": [0, 1]})).chunk(draw=1)
    result = ms.sullivan(TABLE, shares, respondents=ASKED, deaths=ASKED)
    assert result.years_with.chunks
    one = ms.sullivan(TABLE, 2 * SHARE, respondents=ASKED, deaths=ASKED)
    xr.testing.assert_allclose(result.sel(draw=1, drop=True).compute(), one)


def test_an_unknown_share_spoils_only_younger_ages():
    with pytest.warns(ms.errors.MissingDataWarning):
        result = ms.sullivan(TABLE, SHARE.where(SHARE.age != 20))
    assert_allclose(result.years_with, [np.nan, np.nan, 8])


def test_respondents_of_both_sexes_together_are_reported():
    with pytest.warns(ms.MultistateWarning, match="every sex"):
        ms.sullivan(TABLE, SHARE.expand_dims(sex=["F", "M"]), respondents=ASKED)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prevalence": 100 * SHARE}, "per cent"),
        ({"prevalence": by_age([0.1] * 3, [0, 30, 60])}, "groups from 30"),
        ({"prevalence": SHARE.assign_coords(age_width=("age", [20, 40, 20]))}, "ages 0 to 80"),
        ({"respondents": ASKED[:2]}, "same age groups"),
        ({"respondents": SHARE}, "under 1"),
        ({"deaths": ASKED}, "`respondents` too"),
        ({"deaths": DYING, "respondents": ASKED}, "as rates are"),
        ({"table": TABLE.assign(survivors=1000 * TABLE.survivors)}, "same radix"),
        ({"table": TABLE.life_expectancy}, "must be a Dataset"),
    ],
)
def test_slips_are_refused(change, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.sullivan(**{"table": TABLE, "prevalence": SHARE} | change)


def test_shares_of_0_and_1_are_allowed():
    found = ms.sullivan(TABLE, by_age([0, 0, 1]))
    assert_allclose(found.years_with[0], np.exp(-0.02 - 0.16) / 0.05)


def test_no_deaths_are_refused_only_where_people_die():
    with pytest.raises(ms.MultistateError, match="is 0 where people die"):
        ms.sullivan(TABLE, SHARE, respondents=ASKED, deaths=by_age([0, 50, 500]))


def test_an_age_that_no_one_reaches_has_no_expectancy():
    table = xr.Dataset({"survivors": by_age([1, 1, 0]), "person_years": by_age([20, 20, 0])})
    with pytest.warns(ms.MissingDataWarning):
        assert_allclose(ms.sullivan(table, SHARE).years_with, [3, 2, np.nan])
