import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.schedules.fit import _choose
from tests.build import assert_same, matrix, per_state

AGES = np.arange(0, 90, 5)
RATES = ms.schedule_rates(ms.STANDARD_SCHEDULE, AGES)
PEOPLE = per_state([8e4, 2e4]) * xr.ones_like(RATES)
MOVES = matrix([[0, 300], [100, 0]])


def fitted(counts, exposure, **options):
    return ms.fit_schedule(counts, exposure, parameters=7, **options).fitted


def test_counts_go_with_their_own_exposure():
    national = RATES * 1e5
    with pytest.warns(ms.AssumptionWarning, match="summed over"):
        assert_same(fitted(national, PEOPLE), RATES, rtol=1e-4)
    assert_same(fitted((RATES * 2e4).assign_coords(origin="B"), PEOPLE), RATES, rtol=1e-4)
    by_year = PEOPLE.sum("state") * xr.DataArray([1, 2], {"year": [2010, 2011]})
    with pytest.raises(ms.LabelError, match=r"sel\(year=2010\)"):
        fitted(national, by_year)
    assert_same(fitted(national, by_year.sel(year=2010)), RATES, rtol=1e-4)
    single = xr.DataArray(np.full(90, 2e4), {"age": range(90)})
    assert_same(fitted(national, single), RATES, rtol=1e-4)
    with pytest.warns(ms.MultistateWarning, match="counted in every state"):
        fitted(RATES * PEOPLE, PEOPLE.sum("state"))


def test_slips_and_idle_limits():
    with pytest.warns(ms.MultistateWarning, match="leave out `exposure`"):
        fitted(RATES, PEOPLE[0])
    with pytest.warns(ms.MultistateWarning, match="thousands"):
        fitted(RATES * PEOPLE[0], PEOPLE[0] / 1000)
    with pytest.warns(ms.MultistateWarning, match="bounds.*mu2.*no effect"):
        fitted(RATES, None, fixed={"mu2": 20}, bounds={"mu2": (15, 25)})


def test_measures_end_where_asked():
    area = ms.schedule_measures({"c": 0.1}, end_age=0.5).gross_migraproduction
    assert area == pytest.approx(0.05)


def test_imposing_keeps_each_flow_once():
    both = PEOPLE * xr.DataArray([0.75, 0.25], {"sex": ["F", "M"]})
    table = MOVES + np.eye(2) * 9000
    result = ms.impose_schedule(table, RATES, both)
    assert_same(result.sum("age"), table * xr.DataArray([0.75, 0.25], {"sex": ["F", "M"]}))
    assert_same(ms.impose_schedule(MOVES.assign_coords(sex="M"), RATES, both).sum("age"), MOVES)
    with pytest.warns(ms.MultistateWarning, match="counted in every year"):
        ms.impose_schedule(MOVES, RATES, PEOPLE.expand_dims(year=[1, 2]))
    with pytest.warns(ms.MultistateWarning, match="measure='rates'"):
        ms.impose_schedule(MOVES / 1e4, RATES, PEOPLE)


def test_a_schedule_may_have_wider_groups_and_come_from_anywhere():
    schedule = xr.DataArray([2.0, 1.0], {"age": [0, 45]}).assign_coords(year=1970, state="Z")
    result = ms.impose_schedule(MOVES.assign_coords(year=2000), schedule, PEOPLE)
    np.testing.assert_allclose(
        result.sel(origin="A", destination="B"), np.repeat([2, 1], 9) * 300 / 27
    )


def test_least_squares_fits_counts_over_their_exposure():
    people = 1e5 * np.exp(-RATES.age / 50)
    assert_same(fitted(RATES * people, people, likelihood="squares"), RATES, rtol=1e-4)


@pytest.mark.parametrize("limits", [(25, 20), (-0.5, 20)])
def test_bounds_are_in_order_and_not_negative(limits):
    with pytest.raises(ms.MultistateError, match="0 <= lower <= upper"):
        fitted(RATES, None, bounds={"mu2": limits})


def test_ages_are_not_a_table():
    with pytest.raises(ms.MultistateError, match="one age or a list"):
        ms.rogers_castro([[0, 1], [2, 3]])


def test_a_row_without_stayers_gets_none():
    flows = matrix([[5000, 300], [100, 0]])
    assert_same(ms.impose_schedule(flows, RATES, PEOPLE).sum("age"), flows)


def test_migrants_need_a_schedule_that_has_some():
    none_from_a = RATES * per_state([0, 1])
    with pytest.raises(ms.MultistateError, match="gives no migrants"):
        ms.impose_schedule(MOVES, none_from_a, PEOPLE)
    flows = matrix([[0, 0], [100, 0]])
    assert_same(ms.impose_schedule(flows, none_from_a, PEOPLE).sum("age"), flows)


def test_the_family_with_the_least_qbic_is_chosen():
    def chosen(gain, ages):
        deviances, sizes = np.array([[1.0 + gain, 1.0]]), np.array([7, 11])
        return sizes[_choose(deviances, sizes, np.array([ages]), "poisson", np.zeros(1))].item()

    price = 4 * np.log(50)
    assert (chosen(price - 0.1, 50), chosen(price + 0.1, 50)) == (7, 11)
    # A family must leave three degrees of freedom.
    assert (chosen(1000, 13), chosen(1000, 14)) == (7, 11)
