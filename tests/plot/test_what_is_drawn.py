"""Each picture's numbers, keys and axis titles, against closed forms."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Wedge

import multistate as ms
from multistate import plot
from multistate.plot.style import GREY, PALETTE, in_words
from tests.build import matrix, per_state, random_rates
from tests.plot.drawn import edges, key_of, titles, words

close = np.testing.assert_allclose
AGES = np.array([0, 30, 60])
# A is left for good at 0.01 a year, and all die at 0.02.
ONE_WAY = matrix([[[0, 0.01], [0, 0]]] * 3, age=AGES)
FLOWS = matrix([[50, 30, 10], [10, 60, 10], [0, 20, 70]]).rename("return_moves")
SCENARIOS = xr.DataArray([1, 2, 4], {"scenario": ["low", "medium", "high"]})
TREND = xr.DataArray([10.0, 20.0], {"year": [2030, 2040]})
# At these plotting positions, the median-unbiased quantile p is exactly p.
DRAWS = xr.DataArray((np.arange(1, 201) - 1 / 3) / (200 + 1 / 3), dims="draw") * TREND


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_survivors(ax):
    plot.survivors(ms.life_table(ONE_WAY, 0.02), "A", ax=ax)
    home, alive = np.exp(-0.03 * AGES), np.exp(-0.02 * AGES)
    areas = {to_hex(area.get_facecolor()): edges(area) for area in ax.collections}
    shown = {name: areas[to_hex(mark.get_facecolor())] for name, mark in key_of(ax).items()}
    close(shown["A"], [AGES, 0 * AGES, home])
    close(shown["B"], [AGES, home, alive])
    assert titles(ax) == ("Age", "Survivors of the cohort from A")


def test_life_expectancy(ax):
    plot.life_expectancy(ms.life_table(ONE_WAY, 0.02), ax=ax)
    bars = {to_hex(row[0].get_facecolor()): row for row in ax.containers}
    in_a, in_b = (bars[to_hex(key_of(ax)[name].get_facecolor())] for name in "AB")
    close([bar.get_width() for bar in in_a], [100 / 3, 0], atol=1e-9)
    close([(bar.get_x(), bar.get_width()) for bar in in_b], [(100 / 3, 50 / 3), (0, 50)], atol=1e-9)
    assert words(ax.get_yticklabels()) == ["A", "B"]
    assert titles(ax) == ("Years expected at age 0", "Starting in")


def test_life_expectancy_at_home_and_elsewhere(ax):
    rates = np.zeros((3, 10, 10))
    rates[:, 0, 1] = 0.01
    plot.life_expectancy(ms.life_table(matrix(rates, age=AGES), 0.02), ax=ax)
    close([row[0].get_width() for row in ax.containers], [100 / 3, 50 / 3])
    assert [*key_of(ax)] == ["the same state", "elsewhere"]


def test_heat_map(ax):
    plot.flow_heatmap(FLOWS, stayers=True, ax=ax)
    close(ax.images[0].get_array().filled(0), FLOWS)
    assert {text.get_position(): text.get_text() for text in ax.texts}[1, 0] == "30"
    assert words(ax.get_xticklabels()) == words(ax.get_yticklabels()) == ["A", "B", "C"]
    assert titles(ax) == ("Destination", "Origin")
    assert ax.images[0].colorbar.ax.get_ylabel() == "Return moves"


def bearing(points):
    return np.degrees(np.arctan2(*np.transpose(points))) % 360


def test_chord_arrows_measure_their_flows_on_the_scale(ax):
    plot.chord_diagram(FLOWS, ax=ax)
    ticks = bearing([tick[0] for tick in ax.collections[0].get_segments()])
    assert "Ticks are 5 apart" in ax.get_title()
    degrees_each = (ticks[1] - ticks[0]) / 5
    arcs = [patch for patch in ax.patches if isinstance(patch, Wedge)]
    starts = np.array([90 - arc.theta2 for arc in arcs])
    found = np.zeros((3, 3))
    for arrow in (patch for patch in ax.patches if isinstance(patch, PathPatch)):
        first, last, tip = bearing(arrow.get_path().vertices[[0, 11, 14]])
        origin, destination = np.searchsorted(starts, [last, tip]) - 1
        found[origin, destination] = (last - first) / degrees_each
        assert to_hex(arrow.get_facecolor()) == to_hex(arcs[origin].get_facecolor())
    close(found, FLOWS * (1 - np.eye(3)))
    for text in ax.texts:
        angle = bearing(text.get_position())
        arc = np.searchsorted(starts, angle) - 1
        if text.get_text().isdigit():
            close((angle - starts[arc]) / degrees_each, int(text.get_text()))
        else:
            assert text.get_text() == "ABC"[arc]


def test_interval_comparison(ax):
    plot.interval_comparison(matrix([[0.81, 0.19], [0, 1]]), 2, ax=ax)
    close(ax.lines[0].get_xydata(), [(10, 0), (0, 1)], atol=1e-9)
    assert words(ax.get_yticklabels()) == ["A", "B"]
    assert titles(ax) == ("Per cent who leave in a year, from a 2-year table", "Origin")


def test_age_profiles(ax):
    rates = xr.DataArray([0.1, 0.3, 0.2], {"age": AGES}, name="rate")
    plot.age_profiles(rates, 2 * rates, ax=ax)
    close([line.get_ydata() for line in ax.lines], [rates, 2 * rates])
    assert [line.get_marker() for line in ax.lines] == ["o", "None"]
    assert titles(ax) == ("Age", "Rate")
    assert {k: mark.get_marker() for k, mark in key_of(ax).items()} == {
        "observed": "o",
        "fitted": "None",
    }


def test_a_profile_without_a_name_keeps_its_route(ax):
    plot.age_profiles(ONE_WAY.sel(origin="A").rename(None), ax=ax)
    assert (ax.get_title(), ax.get_ylabel()) == ("A → B", "Rate or count")
    assert ax.get_legend() is None


def test_a_pyramids_key_gives_the_years(ax):
    people = (TREND * xr.DataArray([1, 3], {"age": [0, 5]})).assign_coords(state="A")
    plot.pyramid(people.sel(year=2040), people.sel(year=2030), ax=ax)
    assert [*key_of(ax)] == ["2040", "2030"]
    assert [mark.get_fill() for mark in key_of(ax).values()] == [True, False]


def test_pyramid(ax):
    people = xr.DataArray([[10, 40], [20, 80]], {"sex": ["F", "M"], "age": [0, 10]})
    plot.pyramid(people, 2 * people, ax=ax)
    close([(bar.get_y(), bar.get_width()) for bar in ax.containers[1]], [(0, -2), (10, -8)])
    outlines = [patch.get_data().values for patch in ax.patches if hasattr(patch, "get_data")]
    close(outlines, [[2, 8], [-4, -16]])
    across = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert across["Males"] < 0.5 < across["Females"]
    assert words(ax.get_legend().get_texts()) == ["population", "base"]
    assert ax.xaxis.get_major_formatter()(-2e6) == "2 million"
    assert titles(ax) == ("Persons per year of age", "Age")


def test_prevalence(ax):
    seen = xr.DataArray([[0.9, 0.6], [0.1, 0.4]], {"state": ["A", "B"], "age_seen": [60, 70]})
    shares = {"observed_prevalence": seen, "expected_prevalence": 0.8 * seen + 0.1}
    plot.prevalence(xr.Dataset({**shares, "records": ("age_seen", [5, 9])}), ax=ax)
    close(ax.lines[1].get_xydata(), [(65, 0.18), (75, 0.42)])
    close(ax.collections[1].get_offsets(), [(65, 0.1), (75, 0.4)])
    assert [*key_of(ax)] == ["A", "B"]
    assert titles(ax) == ("Age", "Share of the living")


def test_explanations_have_their_axes_named(ax):
    rates = random_rates(0, 2, sex=["F", "M"], age=AGES)
    age, which = "Age (all of 60+ is in the last group)", {"start_state": "A", "state": "A"}
    parts = ms.decompose_difference(rates, 0.02, compare={"sex": ("F", "M")}, **which)
    assert titles(plot.contributions(parts, ax=ax)) == (age, "Years, per year of age")
    slopes = ms.expectancy_sensitivity(ONE_WAY, 0.02, relative=True, **which)
    other = plot.sensitivities(slopes, ax=Figure().add_subplot())
    assert titles(other) == (age, "Years gained per 100% rise in the rate,\nper year of age")
    assert "33.33 years" in other.get_title("left")


def test_trends_name_and_colour_the_highest(ax):
    values = np.arange(12.0)[:, None] * [1, 2]
    values[11, 1] = np.nan
    plot.component_trends(per_state(values.T, year=[2000, 2010]).rename("O"), ax=ax)
    lines = {line.get_label(): line for line in ax.lines if line.get_color() != GREY}
    assert set(lines) == set(words(ax.texts)) == set("DEFGHIJKL")
    assert {line.get_color() for line in lines.values()} == set(PALETTE)
    close(lines["K"].get_xydata(), [(2000, 10), (2010, 20)])
    ends = {text.get_text(): text.xy for text in ax.texts}
    assert (ends["K"], ends["L"]) == ((2010, 20), (2000, 11))
    assert [*key_of(ax)] == ["3 others"]
    assert titles(ax) == ("Year", "Origin component")


def test_trends_by_age(ax):
    plot.component_trends((TREND * xr.DataArray([1, 3], {"age": [0, 5]})).rename("moves"), ax=ax)
    close(ax.lines[1].get_xydata(), [(0, 20), (5, 60)])
    assert [*key_of(ax)] == ["2030", "2040"]
    assert titles(ax) == ("Age", "Moves")


def test_a_fan(ax):
    plot.fan_chart(DRAWS.rename("population"), TREND.assign_coords(year=[2010, 2020]), ax=ax)
    for band, tail in zip(ax.collections, [0.025, 0.1, 0.25], strict=True):
        close(edges(band), [TREND.year, tail * TREND, (1 - tail) * TREND])
        assert band.get_label() == f"{1 - 2 * tail:.0%} interval"
    lines = {line.get_label(): line.get_xydata() for line in ax.lines}
    close(lines["projected"], [(2030, 5), (2040, 10)])
    close(lines["observed"], [(2010, 10), (2020, 20)])
    assert titles(ax) == ("Year", "Population")


@pytest.mark.parametrize("summarize", [lambda draws: draws, ms.summarize_draws])
def test_each_scenario_has_a_fan_in_its_colour(ax, summarize):
    plot.fan_chart(summarize(DRAWS * SCENARIOS), TREND.assign_coords(year=[2010, 2020]), ax=ax)
    for line, band, factor in zip(ax.lines[:3], ax.collections, SCENARIOS, strict=True):
        assert line.get_label() == factor.scenario.item()
        close(line.get_ydata(), factor * TREND / 2)
        close(edges(band)[2], 0.975 * factor * TREND)
        assert to_hex(band.get_facecolor()) == to_hex(line.get_color())
    assert len({line.get_color() for line in ax.lines}) == 4
    assert [*key_of(ax)] == ["observed", "high", "medium", "low", "95% interval"]
    assert to_hex(key_of(ax)["95% interval"].get_facecolor()) == "#000000"


def test_the_key_shows_each_band_as_dark_as_it_looks(ax):
    plot.fan_chart(DRAWS, ax=ax)
    seen = 1 - np.cumprod([1 - band.get_alpha() for band in ax.collections])
    close([key_of(ax)[f"{level}% interval"].get_alpha() for level in (95, 80, 50)], seen)


def test_a_forecast_of_flows_has_its_level_and_unit(ax):
    history = (FLOWS * xr.DataArray([4, 5] * 3, {"year": range(2000, 2006)})).rename("moves")
    bands = ms.flow_uncertainty(history, [2006, 2007], level=0.8, trend="constant")
    flow = {"origin": "A", "destination": "B"}
    plot.fan_chart(bands.sel(flow), history.sel(flow), ax=ax)
    assert [*key_of(ax)] == ["observed", "projected", "80% interval"]
    assert titles(ax) == ("Year", "Moves")


def test_one_projection_needs_no_draws(ax):
    close(plot.fan_chart(TREND, ax=ax).lines[0].get_xydata(), [(2030, 10), (2040, 20)])


def test_scenarios_need_no_draws(ax):
    plot.fan_chart(TREND * SCENARIOS, ax=ax)
    close([line.get_ydata() for line in ax.lines], SCENARIOS * TREND)
    assert not ax.collections
    for unused in ({"color": "red"}, {"levels": [0.9]}):
        with pytest.warns(ms.MultistateWarning, match="has no effect"):
            plot.fan_chart(TREND * SCENARIOS, ax=ax, **unused)
    with pytest.raises(ms.MultistateError, match="`levels` is empty"):
        plot.fan_chart(DRAWS, levels=[], ax=ax)


def test_numbers_are_written_out():
    written = [in_words(value) for value in (-0.0, 2.5e-5, 0.1 + 0.2, 25e3, -1.25e6, 8e9)]
    assert written == ["0", "0.000025", "0.3", "25,000", "-1.25 million", "8 billion"]
