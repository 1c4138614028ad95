"""Pictures stay readable with many regions of very unequal size."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

import multistate as ms
from multistate import plot
from multistate.plot.style import GREY, PALETTE, windowless
from tests.build import matrix
from tests.plot.drawn import unreadable


@pytest.fixture(autouse=True)
def _no_windows():
    with windowless():
        yield


def flows(size):
    """The later a region comes, the larger it is."""
    people = 1e3 / np.arange(size, 0, -1) ** 1.5
    return matrix(np.outer(people, people), [f"Long province {k}" for k in range(size)])


def rates(size):
    return 0.05 * flows(size) / flows(size).sum("destination") * (1 - np.eye(size))


def by_age(size):
    return rates(size).expand_dims(age=[0, 30, 60])


def table(size):
    return ms.life_table(by_age(size), 0.02)


def panel_fit(size):
    people = flows(size).sum("destination").rename(origin="state").expand_dims(age_seen=[60, 70])
    shares = dict.fromkeys(["observed_prevalence", "expected_prevalence"], people / people[0].sum())
    return xr.Dataset({**shares, "records": ("age_seen", [5, 9])})


GROWTH = xr.DataArray([1, 1.1], {"year": [2000, 2010]})
PICTURES = {
    "chord": lambda n: plot.chord_diagram(flows(n)),
    "heat map": lambda n: plot.flow_heatmap(flows(n)),
    "trends": lambda n: plot.component_trends(flows(n).sum("destination") * GROWTH),
    "survivors": lambda n: plot.survivors(table(n), "Long province 0"),
    "expectancy": lambda n: plot.life_expectancy(table(n)),
    "prevalence": lambda n: plot.prevalence(panel_fit(n)),
    "intervals": lambda n: plot.interval_comparison(ms.to_probabilities(rates(n), 5), 5),
}


@pytest.mark.slow
@pytest.mark.parametrize("size", [4, 17, 51])
@pytest.mark.parametrize("name", PICTURES)
def test_no_text_overprints_or_is_cut_off(name, size, monkeypatch):
    assert unreadable(PICTURES[name](size).figure, monkeypatch) == []


@pytest.mark.slow
def test_the_panels_titles_do_not_meet(monkeypatch):
    assert unreadable(plot.age_profiles(by_age(4), by_age(4)).flat[0].figure, monkeypatch) == []


def test_the_largest_regions_get_the_clear_colours():
    ax = plot.chord_diagram(flows(17), most=1, colors={"Long province 0": "red"})
    arcs = [to_hex(arc.get_facecolor()).upper() for arc in ax.patches if isinstance(arc, Wedge)]
    assert arcs[::-1] == [*PALETTE, *[GREY] * 7, "#FF0000"]
    areas = plot.survivors(table(17), "Long province 0").collections
    assert [to_hex(area.get_facecolor()).upper() for area in areas] == [*PALETTE[:6], GREY]


@pytest.mark.parametrize(("size", "turn"), [(5, 0), (8, 0), (17, 90)])
def test_destinations_lie_flat_where_they_fit(size, turn, monkeypatch):
    ax = plot.flow_heatmap(flows(size))
    assert {label.get_rotation() for label in ax.get_xticklabels()} == {turn}
    assert turn or unreadable(ax.figure, monkeypatch) == []


def test_destinations_stand_upright_on_narrow_axes():
    ax = plot.flow_heatmap(flows(5), ax=Figure((3, 3)).add_subplot())
    assert ax.get_xticklabels()[0].get_rotation() == 90
