import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

import multistate as ms
from multistate import plot
from multistate.plot.style import windowless
from tests.build import matrix, per_state, random_flows, random_rates, shuffled
from tests.plot.drawn import edges

FLOWS = matrix([[50, 30, 10], [10, 60, 10], [0, 20, 70]], ["$x_$", "<b>", "_c"])


@pytest.fixture(autouse=True)
def _no_windows():
    with windowless():
        yield


def drawn(ax):
    np.ravel(ax)[0].figure.draw_without_rendering()
    return ax


def test_the_heat_map_has_origins_in_rows():
    given = Figure().add_subplot()
    ax = drawn(plot.flow_heatmap(FLOWS.T, ax=given))
    assert ax is given
    np.testing.assert_array_equal(ax.images[0].get_array().filled(0), FLOWS * (1 - np.eye(3)))


def test_chord_arcs_are_turnover_and_colours_follow_labels():
    arcs = [patch for patch in drawn(plot.chord_diagram(FLOWS)).patches if isinstance(patch, Wedge)]
    spans = np.array([arc.theta2 - arc.theta1 for arc in arcs])
    np.testing.assert_allclose(spans / spans.sum(), np.array([50, 70, 40]) / 160)
    colors = plot.state_colors(FLOWS.origin[::-1])
    assert [to_hex(arc.get_facecolor()).upper() for arc in arcs] == [
        colors[s] for s in FLOWS.origin.values
    ]


@pytest.mark.parametrize("size", [4, 51])
def test_life_table_pictures_add_up(size):
    table = ms.life_table(random_rates(0, size, age=[0, 30, 60]), 0.02)
    bars = drawn(
        plot.life_expectancy(shuffled(table.life_expectancy).sortby("age").to_dataset())
    ).patches
    assert sum(bar.get_width() for bar in bars) == pytest.approx(50 * size)
    areas = drawn(plot.survivors(table, table.origin.values[1])).collections
    np.testing.assert_allclose(edges(areas[-1])[2], np.exp(-0.02 * np.array([0, 30, 60])))
    assert len(areas) == min(size, 7)


def test_profiles_skip_the_diagonal():
    rates = random_rates(0, 3, age=[0, 5, 10])
    panels = [ax for ax in drawn(plot.age_profiles(rates, 2 * rates)).ravel() if ax.lines]
    assert [ax.get_title() for ax in panels][:2] == ["A → B", "A → C"]
    np.testing.assert_allclose(
        panels[0].lines[1].get_xydata().T, [[2.5, 7.5, 12.5], 2 * rates[:, 0, 1]]
    )


def test_the_pyramid_is_per_year_of_age():
    people = xr.DataArray([[10, 40, 8], [20, 80, 4]], {"sex": ["M", "F"], "age": [0, 1, 5]})
    bars = drawn(plot.pyramid(people)).patches
    assert [bar.get_width() for bar in bars] == [-10, -10, -2, 20, 20, 1]


def test_series():
    shares = ms.decompose(random_flows(0, 12, year=[2000, 2010])).O
    assert len(drawn(plot.component_trends(shares)).lines) == 12
    draws = xr.DataArray(np.linspace(0, 1, 1001)[:, None] * [1, 2], dims=["draw", "year"])
    band = drawn(plot.fan_chart(draws, levels=[0.8])).collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.min(), band.max()], [0.1, 1.8], atol=0.005)


def test_one_year_against_five():
    rates = matrix([[0, 0.02], [0, 0]])
    five, one = ms.to_probabilities(rates, 5), ms.to_probabilities(2 * rates, 1)
    markov, observed = drawn(plot.interval_comparison(five, 5, one)).lines
    np.testing.assert_allclose(
        [markov.get_xdata()[0], observed.get_xdata()[0]], -100 * np.expm1([-0.02, -0.04])
    )


def test_extra_dimensions_are_never_summed_in_silence():
    with pytest.raises(ms.LabelError, match="no room for 'state'"):
        ms.plot.pyramid(per_state(np.ones((2, 2)), age=[0, 5]))
