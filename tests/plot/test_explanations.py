import numpy as np
import pytest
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
    assert "3 others" in areas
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
