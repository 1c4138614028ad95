"""An argument of a function on episodes changes the result, or is reported."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, random_rates

AGES = [0, 20]
CLOSED = xr.DataArray(AGES, {"age": AGES, "age_width": ("age", [20, 20])}, "age").age


@pytest.fixture(scope="module")
def lives():
    rows = ms.simulate_episodes(random_rates(0, 3), 100, seed=0, end_age=60)
    return rows.assign(x=rows.person % 2, xy=rows.person % 3)


UNUSED = {
    "seed": (lambda e: ms.aalen_johansen(e, AGES, seed=0), "no use for `seed`"),
    "level": (lambda e: ms.aalen_johansen(e, AGES, level=0.9), "no use for `level`"),
    "exit ages": (lambda e: ms.fit_exit(e, ages=AGES), "`ages` has no effect"),
    "destination ages": (lambda e: ms.fit_destination(e, ages=AGES), "`ages` has no effect"),
    "exit profile": (
        lambda e: ms.fit_exit(e, "xy", ages=AGES, profiles={"x": 1, "xy": 1}),
        "depend on 'x' in",
    ),
    "destination profile": (lambda e: ms.fit_destination(e, profiles={"x": 1}), "depend on 'x'"),
    "state profile": (lambda e: ms.fit_state(e, age=30, profiles={"x": 1}), "depend on 'x'"),
    "rates profile": (
        lambda e: ms.predict_rates(e, "1", ages=AGES, profiles=pd.DataFrame({"x": [0, 1]})),
        "depend on 'x'",
    ),
    "profile age": (
        lambda e: ms.fit_destination(e, "age", ages=AGES, profiles={"age": 30}),
        "not for the age in `profiles`",
    ),
    "column age": (lambda e: ms.fit_destination(e.assign(age=e.start), "age"), "rename it"),
    "closed table": (lambda e: ms.tabulate_episodes(e, CLOSED), "ends at 40"),
    "closed slopes": (lambda e: ms.nelson_aalen(e, CLOSED), "ends at 40"),
    "closed fit": (lambda e: ms.fit_exit(e, baseline="piecewise", ages=CLOSED), "ends at 40"),
    "closed shares": (lambda e: ms.fit_destination(e, ages=CLOSED, profiles={}), "ends at 40"),
    "reference": (
        lambda e: ms.fit_destination(e[(e.origin != "A") | (e.destination != "B")], reference="B"),
        "No one from 'A'.* goes to 'B'",
    ),
    "state reference": (
        lambda e: ms.fit_state(e[(e.origin != "B") | (e.start > 30)], age=30, reference="B"),
        "No one is in the `reference`, 'B', so 'C'",
    ),
}


@pytest.mark.parametrize(("call", "message"), UNUSED.values(), ids=UNUSED)
def test_what_has_no_effect_is_reported(lives, call, message):
    with pytest.warns(ms.MultistateWarning, match=message):
        call(lives)


def test_the_advice_on_a_closed_group_keeps_older_ages_out(lives):
    years = ms.tabulate_episodes(lives, [*AGES, 40]).exposure.sum("state")
    np.testing.assert_allclose(years.sel(age=20), 300 * 20)


def test_the_reference_is_no_destination_for_itself(lives):
    assert ms.fit_destination(lives, reference="B").reference.values.tolist() == ["B", "C", "B"]


def test_a_column_that_one_of_two_formulas_uses_is_used(lives):
    rows, person = lives.rename(columns={"xy": "x y"}), {"x": 1, "x y": 2}
    rates = ms.predict_rates(rows, "x", destination_formula="`x y`", ages=AGES, profiles=person)
    exits = ms.fit_exit(rows, "x", baseline="piecewise", ages=AGES, profiles={"x": 1}).exit
    assert_same(rates.sum("destination"), exits)
