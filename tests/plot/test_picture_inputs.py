import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import multistate as ms
from multistate import plot
from tests.build import random_flows

PEOPLE = xr.DataArray(np.full((2, 4), 50.0), {"sex": ["F", "M"], "age": [0, 5, 10, 15]})


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_pyramid_and_its_base_share_their_groups(ax):
    base = xr.DataArray(np.full((2, 3), 70.0), {"sex": ["M", "F"], "age": [0, 10, 15]})
    plot.pyramid(
        PEOPLE.rename(sex="gender").assign_coords(year=2), base.assign_coords(year=1), ax=ax
    )
    assert [(bar.get_height(), bar.get_width()) for bar in ax.containers[0]][:2] == [
        (10, 10),
        (5, 10),
    ]
    with pytest.raises(ms.LabelError, match="Only one"):
        plot.pyramid(PEOPLE, PEOPLE.sum("sex"), ax=ax)
    with pytest.warns(ms.AssumptionWarning, match="sex"):
        plot.pyramid(PEOPLE.sel(sex="F"), PEOPLE.sel(sex="M"), ax=ax)


def test_a_fan_follows_its_own_past(ax):
    draws = xr.DataArray(np.arange(200.0).reshape(100, 2), {"draw": range(100), "year": [3, 4]})
    past = xr.DataArray([1.0, 2.0], {"year": [1, 2]})
    with pytest.warns(ms.AssumptionWarning, match="state"):
        plot.fan_chart(draws.assign_coords(state="A"), past.assign_coords(state="B"), ax=ax)
    with pytest.warns(ms.MultistateWarning, match="`levels` has no effect"):
        plot.fan_chart(ms.summarize_draws(draws), past, levels=[0.9], ax=ax)


def test_a_curve_keeps_its_own_ages(ax):
    dots, curve = (ms.schedule_rates(ms.STANDARD_SCHEDULE, range(0, 90, step)) for step in (5, 1))
    plot.age_profiles(dots, curve, ax=ax)
    assert [line.get_xdata()[0] for line in ax.lines] == [2.5, 0.5]
    with pytest.warns(ms.MultistateWarning, match="looks like counts"):
        plot.age_profiles(dots * 1e4, curve, ax=ax)


def test_colours_for_no_state(ax):
    flows = random_flows(0, 3)
    plot.chord_diagram(flows, colors=plot.state_colors("ABCD"), ax=ax)
    with pytest.warns(ms.MultistateWarning, match="no effect for 'a'"):
        plot.chord_diagram(flows, colors={"a": "red", "B": "blue"}, ax=ax)
