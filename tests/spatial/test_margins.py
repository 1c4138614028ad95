import numpy as np
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import multistate as ms
from multistate.kernels.margins import contingency
from multistate.kernels.margins.scaling import out_of_reach
from multistate.spatial.reconcile import _disagreement
from tests.build import assert_same, matrix, names, random_flows, seeds, shuffled

AGES = [0, 5, 10]


def sums(table, *margins):
    return [table.sum([d for d in table.dims if d not in kept.split()]) for kept in margins]


def sides(rows, columns):
    return [
        xr.DataArray(np.array(values, dtype=float), {dim: names(len(values))})
        for dim, values in (("origin", rows), ("destination", columns))
    ]


def assert_meets(fit, margins):
    assert fit.converged.all()
    for margin in margins:
        ours = fit.fitted.sum([dim for dim in fit.fitted.dims if dim not in margin.dims])
        assert_same(ours.where(margin.notnull()), margin, rtol=1e-9)


@given(
    seeds,
    st.sampled_from([1, 1e3, 1e7]),
    st.sampled_from(
        [
            ["origin", "destination"],
            ["origin age", "destination age"],
            ["origin destination", "origin age", "destination age"],
        ]
    ),
)
def test_a_fit_meets_its_margins_and_keeps_the_odds_ratios(seed, stayers, kept):
    truth, offset = (random_flows(seed + k, 4, stayers=stayers, age=AGES) + 1 for k in (0, 1))
    margins = sums(truth, *kept)
    fit = ms.fit_margins([shuffled(margin, seed) for margin in margins[::-1]], offset=offset)
    assert_meets(fit, margins)
    change = np.diff(np.diff(np.log(fit.fitted / offset), axis=1), axis=2)
    np.testing.assert_allclose(np.diff(change, axis=0) if len(kept) == 3 else change, 0, atol=1e-9)


def test_without_an_offset_the_fit_is_independence():
    assert_same(ms.fit_margins(sides([6, 4], [3, 7])).fitted, matrix([[1.8, 4.2], [1.2, 2.8]]))


def test_stayers_do_not_slow_the_fit():
    us = ms.datasets.us_regions()
    fit = ms.fit_margins(sums(us.sel(year=1985), "origin", "destination"), offset=us.sel(year=1975))
    assert fit.iterations < 15  # Plain sweeps need 218.


@pytest.mark.parametrize("zeros", [0, 0.97])
def test_tables_larger_than_a_block(zeros):
    truth, offset = (random_flows(k, 150, stayers=1e4, age=range(12)) for k in (0, 1))
    live = (np.random.default_rng(0).random((150, 150)) >= zeros) | np.eye(150, dtype=bool)
    margins = sums(truth * live, "origin destination", "origin age", "destination age")
    margins[1][3, 4] = np.nan
    fit = ms.fit_margins(margins, offset=offset * live)
    assert_meets(fit, margins)
    # Any model with a further term takes the general path.
    assert_same(
        ms.fit_margins([*margins, margins[2].sum()], offset=offset * live).fitted,
        fit.fitted,
        rtol=1e-7,
        atol=1e-6,
    )


def test_slices_are_independent():
    truth, offset = random_flows(0, 4, year=[1, 2, 3]), random_flows(1, 4, draw=[0, 1])
    offset[0, 0, 1] = np.nan
    margins = sums(truth, "year origin", "year destination")
    with pytest.warns(ms.MissingDataWarning, match="draw=0"):
        fit = ms.fit_margins(margins, offset=offset)
    assert fit.converged.values.tolist() == [[False] * 3, [True] * 3]
    assert fit.fitted.sel(draw=0).isnull().all()
    alone = ms.fit_margins([margin.sel(year=2) for margin in margins], offset=offset[1])
    assert_same(fit.fitted.sel(draw=1, year=2), alone.fitted, rtol=1e-8)


def test_more_slices_than_a_block_holds():
    offset = random_flows(0, 4, stayers=500)
    # Scaling rows keeps the odds ratios, so each table is the fit to its own margins.
    rows = np.random.default_rng(0).uniform(0.5, 2, (9000, 4))
    tables = xr.DataArray(rows, dims=("draw", "origin")) * offset
    fit = ms.fit_margins([tables.sum("origin"), tables.sum("destination")], offset=offset)
    assert fit.converged.all()
    np.testing.assert_allclose(fit.fitted.transpose(*tables.dims), tables, rtol=1e-7)


def test_fixed_cells_missing_entries_and_an_empty_row():
    truth = random_flows(0, 5) * np.array([0, 1, 1, 1, 1])[:, None]
    rows, columns = sums(truth, "origin", "destination")
    rows[[1, 2]] = np.nan
    known = truth.where((truth.origin == "D") & (truth.destination == "B"))
    fit = ms.fit_margins([rows, columns], stayers=False, fixed=known)
    assert_meets(fit, [rows, columns])
    assert fit.fitted[3, 1] == truth[3, 1]
    assert not np.diag(fit.fitted).any()
    with pytest.raises(ms.MultistateError, match="`fixed` cells exceed.*destination='B'"):
        ms.fit_margins([rows, columns], fixed=known * 100)


def test_margins_that_are_not_axes():
    truth = random_flows(0, 4, stayers=900, age=AGES)
    migrants = (truth * (1 - np.eye(4))).sum(["origin", "destination"])
    persons = truth.sum(["origin", "destination"])
    fit = ms.estimate_from_infants(
        random_flows(1, 4, stayers=3000),
        start_population=truth.sum(["destination", "age"]),
        end_population=truth.sum(["origin", "age"]),
        age_profile=persons / persons.sum(),
        migrant_share=migrants / persons,
    )
    assert_meets(fit, sums(truth, "origin", "destination", "age"))
    assert_same(
        (fit.fitted * (truth.origin != truth.destination)).sum(["origin", "destination"]),
        migrants,
        rtol=1e-9,
    )

    coast = xr.DataArray(["east", "west", "east", "west"], {"origin": names(4)})
    by_coast = xr.DataArray([30.0, 10.0], {"coast": ["west", "east"]})
    fit = ms.fit_margins(
        [by_coast], offset=matrix(np.ones((4, 4))), groups={"coast": shuffled(coast)}
    )
    np.testing.assert_allclose(fit.fitted.sum("destination"), [5, 15, 5, 15])


def test_rounded_margins_are_reconciled_whatever_their_order():
    truth = random_flows(0, 4, age=AGES) * 13.37
    margins = [
        m.round() for m in sums(truth, "origin destination", "origin age", "destination age")
    ]
    with pytest.warns(ms.RepairWarning, match=r"differ by up to \d"):
        first, second = (ms.fit_margins(order, offset=truth) for order in (margins, margins[::-1]))
    assert first.converged
    xr.testing.assert_identical(first, second)
    assert_same(first.fitted, truth, atol=1)


@pytest.mark.parametrize("columns", [[4, 10], [4.0, 8.13]])
def test_margins_that_truly_disagree(columns):
    with pytest.raises(
        ms.MultistateError, match="by destination and the margin by origin disagree.*12"
    ):
        ms.fit_margins(sides([6, 6], columns))


@pytest.mark.parametrize(
    ("offset", "rows", "columns", "cell"),
    [
        ([[0, 0], [1, 1]], [5, 5], [5, 5], "origin='A', destination='A'"),
        ([[1, 0], [1, 1]], [8, 2], [5, 5], "origin='A', destination='B'"),
    ],
)
def test_unreachable_margins(offset, rows, columns, cell):
    with pytest.raises(ms.MultistateError, match=f"unreachable.*{cell}.*fill_zeros"):
        ms.fit_margins(sides(rows, columns), offset=matrix(offset))
    filled = ms.fit_margins(sides(rows, columns), offset=matrix(offset), fill_zeros=0.5)
    assert_meets(filled, sides(rows, columns))


def test_filling_spares_an_empty_diagonal():
    offset = matrix([[0, 0, 0], [1, 0, 1], [1, 1, 0]])
    fit = ms.fit_margins(sides([2, 2, 2], [2, 2, 2]), offset=offset, fill_zeros=0.5)
    assert_same(fit.fitted, matrix(1 - np.eye(3)), rtol=1e-8)


def test_margins_that_empty_a_cell_are_still_met():
    fit = ms.fit_margins(sides([5, 5], [5, 5]), offset=matrix([[1, 0], [1, 1]]))
    assert fit.converged
    assert_same(fit.fitted, matrix([[5, 0], [0, 5]]), atol=1e-8)


def test_stopping_early_warns():
    with pytest.warns(ms.ConvergenceWarning, match="not met"):
        fit = ms.fit_margins(
            sides([6, 6], [4, 8]), offset=matrix([[9, 1], [1, 9]]), max_iterations=1
        )
    assert not fit.converged


def test_labels_must_match():
    rows, columns = sides([6, 6], [4, 8])
    with pytest.raises(ms.LabelError, match=r"margins\[0\].*'b' \(nearest: 'B'\)"):
        ms.fit_margins(
            [rows.assign_coords(origin=["A", "b"]), columns], offset=matrix(np.ones((2, 2)))
        )


def test_each_year_of_an_offset_gets_the_whole_margins():
    offset = random_flows(0, 2, stayers=50, year=[1, 2])
    with pytest.warns(ms.MultistateWarning, match="each year gets the whole margins"):
        fit = ms.fit_margins(sides([6, 6], [4, 8]), offset=offset)
    np.testing.assert_allclose(fit.fitted.sum(["origin", "destination"]), [12, 12])
    advised = ms.fit_margins(sides([6, 6], [4, 8]), offset=offset.rename(year="scenario"))
    assert_same(advised.fitted.rename(scenario="year"), fit.fitted)


def test_reconciling_can_be_turned_off():
    with pytest.raises(ms.MultistateError, match="disagree"):
        ms.fit_margins(sides([600, 600], [400, 801]), reconcile=0)


KINDS = [
    ["origin age", "destination age"],
    ["origin destination", "origin age", "destination age"],
    ["origin", "destination", "age"],
    ["origin", "destination"],
    ["origin age", "destination"],
]


def census(kept, *, moving=1e-3, between=1.0, zeros=0.0, regions=64):
    """A table of uneven regions in four groups, its margins, and an offset that must lead to it.

    The offset differs from the table only by a factor for each margin entry.
    """
    random = np.random.default_rng(0)
    sizes, group = random.lognormal(8, 2, regions), np.arange(regions) % 4
    pull = sizes * np.where(group[:, None] == group, 1, between)
    pull *= random.random(pull.shape) >= zeros
    shares = np.where(np.eye(regions), 1, moving * pull / sizes.sum())
    truth = xr.DataArray(
        (sizes[:, None] * shares)[..., None] * random.lognormal(0, 0.5, (regions, regions, 17)),
        {"origin": range(regions), "destination": range(regions), "age": range(17)},
    )
    margins, offset = sums(truth, *kept), truth
    for margin in margins:
        offset = offset * margin.copy(data=random.lognormal(0, 0.5, margin.shape))
    return truth, margins, offset


@pytest.mark.parametrize("kept", KINDS)
@pytest.mark.parametrize(
    "options", [{"moving": 1e-4}, {"between": 1e-3}, {"zeros": 0.7}, {"regions": 20}]
)
def test_nearly_everyone_stays(kept, options):
    truth, margins, offset = census(kept, **options)
    fit = ms.fit_margins(margins, offset=offset, tolerance=1e-13)
    assert fit.margin_error <= 1e-13
    assert fit.iterations < 60
    assert_same(fit.fitted, truth, rtol=1e-5)


@pytest.mark.parametrize("kept", KINDS)
@pytest.mark.parametrize("zeros", [0, 0.9])
def test_newton_steps_need_few_passes_over_the_table(kept, zeros, monkeypatch):
    passes, product = [], contingency._normal_product

    def counted(*arguments):
        times = product(*arguments)
        return lambda vector: passes.append(1) or times(vector)

    monkeypatch.setattr(contingency, "_normal_product", counted)
    _, margins, offset = census(kept, between=1e-3, zeros=zeros, regions=60)
    # The stayers are found by label.
    backwards = [m.sortby("destination", False) if "destination" in m.dims else m for m in margins]
    assert_meets(ms.fit_margins(backwards, offset=offset[:, ::-1]), margins)
    assert 0 < len(passes) < 150


@pytest.mark.parametrize("kept", KINDS[:3])
def test_stayers_with_draws_free_entries_and_fewer_origins(kept):
    truth, _, offset = (x[3:] for x in census(kept, moving=1e-2, regions=68))
    margins = sums(truth, *kept)
    margins[-2][5] = np.nan
    draws = offset * xr.DataArray([1.0, 2.0], dims="draw")
    fit = ms.fit_margins(margins, offset=draws, tolerance=1e-13)
    # So low a limit leaves the work to Newton steps on the whole table.
    newton = ms.fit_margins(margins, offset=offset, tolerance=1e-13, max_iterations=25)
    assert_same(fit.fitted.isel(draw=0), newton.fitted, rtol=1e-5)
    assert fit.converged.all()


@pytest.mark.parametrize("kept", KINDS)
def test_an_empty_origin_among_many_stayers_is_refused(kept):
    _, margins, offset = census(kept)
    offset[3] = 0
    with pytest.raises(ms.MultistateError, match="o table can meet.*origin=3"):
        ms.fit_margins(margins, offset=offset)


def test_rounding_explains_half_a_person_for_each_entry():
    table = xr.DataArray(np.full((4, 2), 101.0), {"age": [0, 5, 10, 15], "origin": ["A", "B"]})

    # Each age sums two entries of each margin, so the two may be 2 apart.
    def disagreement(gap):
        other = table.rename(origin="destination") + np.array([gap, 0])
        return _disagreement(table, other, [], 0.001)

    assert disagreement(2) == 2
    with pytest.raises(ms.MultistateError, match="more than rounding"):
        disagreement(3)


def test_only_the_margins_that_conflict_are_out_of_reach():
    live, shape = np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1]], bool), (3, 3)
    margins = [contingency.Margin.over([axis], shape) for axis in (0, 1)]
    assert not out_of_reach(live, margins, np.array([5.0, 5, 5, 5, 4, 6])).any()
    short = out_of_reach(live, margins, np.array([7.0, 5, 5, 5, 5, 7]))
    assert short.tolist() == [True, False, False, False, True, True]
