import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import multistate as ms
from multistate import plot
from tests.build import random_rates

AGES = [0, 10, 15, 40, 60]
RATES = random_rates(0, 4, sex=["F", "M"], age=AGES)
WIDTHS = [10, 5, 25, 20, 20]


def test_the_bars_areas_are_the_parts():
    parts = ms.decompose_difference(
        RATES, 0.03, compare={"sex": ("F", "M")}, start_state="A", state="B"
    )
    ax = plot.contributions(parts, ax=Figure().add_subplot())
    areas = {
        bars.get_label().split(":")[0]: [bar.get_width() * bar.get_height() for bar in bars]
        for bars in ax.containers
    }
    assert "3 others together" in areas
    np.testing.assert_allclose(np.sum([*areas.values()], axis=0), parts.by_age)
    np.testing.assert_allclose(areas["A → B"], parts.from_moves.sel(origin="A", destination="B"))


def test_the_lines_are_sensitivities_per_year_of_age():
    slopes = ms.expectancy_sensitivity(RATES, 0.03, start_state="A", state="B", relative=True)
    with pytest.raises(ms.LabelError, match="no room for 'sex'"):
        plot.sensitivities(slopes)
    with pytest.raises(ms.MultistateError, match="decompose_difference"):
        plot.contributions(slopes)
    ax = plot.sensitivities(slopes.sel(sex="F"), ax=Figure().add_subplot())
    lines = {line.get_label(): line.get_data().values for line in ax.patches}
    expected = slopes.to_moves.sel(sex="F", origin="B", destination="A")
    np.testing.assert_allclose(lines["B → A"] * WIDTHS, expected)


def looks(size):
    """The colour and pattern of each part, in the two pictures."""
    rates = random_rates(1, size, sex=["F", "M"], age=AGES)
    which = {"start_state": rates.origin.values[0], "state": rates.origin.values[1]}
    parts = ms.decompose_difference(rates, 0.03, compare={"sex": ("F", "M")}, **which)
    slopes = ms.expectancy_sensitivity(rates.sel(sex="F"), 0.03, **which)
    slopes = slopes.isel(origin=slice(None, None, -1))
    bars = plot.contributions(parts, ax=Figure().add_subplot()).containers
    lines = plot.sensitivities(slopes, ax=Figure().add_subplot()).patches
    return (
        {
            b.get_label().split(":")[0]: (to_hex(b[0].get_facecolor()), b[0].get_hatch())
            for b in bars
        },
        {x.get_label(): (to_hex(x.get_edgecolor()), x.get_linestyle()) for x in lines},
    )


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_a_part_has_one_colour_in_both_pictures(size):
    bars, lines = looks(size)
    both = bars.keys() & lines.keys()
    assert len(both) >= 2
    assert {name: bars[name][0] for name in both} == {name: lines[name][0] for name in both}
    for picture in (bars, lines):
        assert len(set(picture.values())) == len(picture)


def test_among_many_states_the_largest_parts_differ_in_colour():
    for picture in looks(17):
        assert len({color for color, _ in picture.values()}) == 10


def test_causes_keep_their_colours_in_any_order():
    causes = xr.DataArray([0.01, 0.02], {"cause": ["cancer", "heart"]})
    slopes = ms.expectancy_sensitivity(
        RATES.sel(sex="F"), causes, start_state="A", state="A", relative=True
    )
    one, other = (
        {x.get_label(): x.get_edgecolor() for x in plot.sensitivities(s, ax=Figure().gca()).patches}
        for s in (slopes, slopes.isel(cause=[1, 0]))
    )
    assert one["cancer"] == other["cancer"] != one["heart"] == other["heart"]
