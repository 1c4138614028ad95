import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, names, per_state, random_flows

AGES = [0, 5, 10, 15]
BOTH = random_flows(0, 4, stayers=900, age=AGES, sex=["F", "M"])
FLOWS = BOTH.sum("sex")
TABLE = FLOWS.sum("age")
PEOPLE = FLOWS.sum("destination").rename(origin="state")


def in_tens(table):
    return table.coarsen(age=2, coord_func="min").sum()


@pytest.mark.parametrize(
    "method",
    [
        ms.decompose,
        lambda table: ms.compose(ms.decompose(TABLE).sel(destination=table.destination)),
        lambda table: ms.fit_loglinear(table, "O,D"),
        lambda table: ms.fit_flow_regression(table, "origin + destination", errors="robust"),
        lambda table: ms.goodness_of_fit(table, table),
        lambda table: ms.project_flows(table.expand_dims(year=[1, 2]), 3),
    ],
)
def test_destinations_follow_the_origins(method):
    assert method(TABLE[:, ::-1]).destination.values.tolist() == names(4)


def test_tables_are_compared_in_the_detail_that_both_have():
    assert ms.goodness_of_fit(FLOWS, in_tens(FLOWS)).misplaced == 0
    assert ms.goodness_of_fit(BOTH, BOTH.sel(sex="M")).misplaced == 0
    for pair in ((BOTH, FLOWS), (TABLE, FLOWS)):
        with pytest.warns(ms.AssumptionWarning, match="summed over"):
            assert ms.goodness_of_fit(*pair).misplaced == 0
        with pytest.warns(ms.AssumptionWarning, match="summed over"):
            assert not ms.explain_change(*pair).change.any()
    with pytest.warns(ms.MultistateWarning, match="counted in every year"):
        ms.goodness_of_fit(TABLE.expand_dims(year=[1, 2]), TABLE)


def test_one_year_is_the_base_of_many():
    years = TABLE * xr.DataArray([1, 3], {"year": [1990, 2000]})
    assert_same(ms.explain_change(years, years.sel(year=1990)).change, years - TABLE)


def test_components_must_be_alike():
    with pytest.raises(ms.LabelError, match="regroup_counts"):
        ms.component_ratios(ms.decompose(FLOWS), ms.decompose(in_tens(FLOWS)))
    parts = ms.decompose(ms.regroup_counts(FLOWS, ages=[0, 10]))
    np.testing.assert_allclose(ms.component_ratios(parts, ms.decompose(in_tens(FLOWS))).ODA, 1)
    with pytest.warns(ms.MultistateWarning, match="codings differ"):
        ms.component_ratios(ms.decompose(TABLE), ms.decompose(TABLE, coding="effect"))


def test_the_population_behind_an_intensity():
    crude = 1 - np.trace(TABLE) / TABLE.sum()
    with pytest.warns(ms.AssumptionWarning, match="summed over"):
        assert_same(ms.migration_indices(TABLE, PEOPLE).crude_intensity, crude)
    assert_same(ms.migration_indices(TABLE, PEOPLE.sum()).crude_intensity, crude)
    assert_same(
        ms.migration_indices(FLOWS, in_tens(PEOPLE)).crude_intensity,
        ms.migration_indices(in_tens(FLOWS)).crude_intensity,
    )
    with pytest.warns(ms.MultistateWarning, match="counted in every age"):
        ms.migration_indices(FLOWS, PEOPLE.sum("age"))
    with pytest.warns(ms.MultistateWarning, match="thousands"):
        ms.migration_indices(FLOWS, PEOPLE / 1000)


def test_offsets_in_other_detail():
    wide = in_tens(FLOWS)
    assert_same(ms.fit_loglinear(2 * wide, "T", offset=FLOWS).fitted, 2 * wide)
    women = BOTH.sel(sex="F")
    assert_same(ms.fit_loglinear(women, "T", offset=BOTH).fitted, women)
    halves = wide.reindex(age=AGES, method="ffill") / 2
    with pytest.raises(ms.LabelError, match="Add 'A'"):
        ms.fit_loglinear(halves, "T", offset=wide)
    assert_same(ms.fit_loglinear(halves, "A", offset=wide).fitted, halves)
    for fit in (ms.fit_generation, ms.fit_distribution):
        assert_same(fit(halves, "T", offset=wide).fitted, fit(halves).fitted, rtol=1e-7)
        assert_same(fit(wide, "T", offset=FLOWS).fitted, fit(wide).fitted, rtol=1e-7)
    with pytest.warns(ms.MultistateWarning, match="counted in every sex"):
        ms.fit_loglinear(FLOWS, "O,D", offset=BOTH)


@pytest.mark.filterwarnings("ignore:The counts vary")
def test_exposure_and_covariates_of_a_regression():
    def level(flows, exposure):
        return np.exp(ms.fit_flow_regression(flows, "1", exposure=exposure).coefficient.item())

    rate = (1 - np.trace(TABLE) / TABLE.sum().item()) / 3
    assert level(FLOWS, in_tens(PEOPLE)) == pytest.approx(rate)
    with pytest.warns(ms.AssumptionWarning, match="summed over"):
        assert level(TABLE, PEOPLE) == pytest.approx(rate)
    with pytest.warns(ms.MultistateWarning, match="counted in every age"):
        level(FLOWS, PEOPLE.sum("age"))
    old = xr.DataArray([0, 1], {"age": [0, 10]})
    moves = in_tens(FLOWS).where(FLOWS.origin != FLOWS.destination).sum(["origin", "destination"])
    fit = ms.fit_flow_regression(FLOWS, "old", {"old": old})
    assert np.exp(fit.coefficient.sel(term="old")) == pytest.approx(moves[1] / moves[0])
    with pytest.warns(ms.MultistateWarning, match="'old'.*no effect"):
        ms.fit_flow_regression(FLOWS, "origin", {"old": old})


@pytest.mark.parametrize(
    "fit",
    [
        ms.fit_generation,
        ms.fit_distribution,
        lambda table: ms.fit_loglinear(table, "O,D"),
        lambda table: ms.fit_flow_regression(table, "origin"),
    ],
)
def test_a_likelihood_takes_counts(fit):
    with pytest.warns(ms.MultistateWarning, match="only for counts"):
        fit(ms.probabilities_from_counts(TABLE))


def test_idle_options():
    with pytest.warns(ms.MultistateWarning, match="`stayers` has no effect"):
        ms.fit_loglinear(FLOWS.sum("destination"), "O,A", stayers=False)
    with pytest.warns(ms.MultistateWarning, match="`coding` has no effect"):
        ms.compare_loglinear(TABLE, ["O,D"], coding="last")


def test_neutral_flows_that_leave_no_stayers():
    table = TABLE[:2, :2].copy(data=[[0.1 + 0.2 - 0.3, 0.7], [0.7, 0]]) * 1000
    people = per_state([700 - 1e-10, 700])
    assert ms.neutral_flows(table.round(), people).min() >= 0
