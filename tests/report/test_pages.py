import hashlib

import numpy as np
import pytest
import xarray as xr

from multistate.report.array_tables import ArrayTable
from multistate.report.pages import charts, packing
from multistate.report.pages.canvas import number_axis, ratio_axis
from multistate.report.pages.page import Page
from multistate.report.pages.provenance import checksum
from multistate.report.palette import GREY
from multistate.report.totals import with_totals
from tests.report.reading_pages import Report

YEARS = {"year": [2000, 2001, 2002, 2003]}


def view_of(part, **chosen):
    return Report(Page("", lead=part).html()).view("", **chosen)


@pytest.mark.parametrize(
    ("ages", "widths", "label"),
    [
        ([0, 5], None, "All ages"),
        ([5, 10], None, "All ages from 5"),
        ([0, 5], [5, 5], "All ages from 0 to under 10"),
        ([0, 10], [5, np.inf], "All given ages"),
    ],
)
def test_a_sum_over_some_ages_is_not_called_all(ages, widths, label):
    counts = xr.DataArray([1.0, 2.0], {"age": ages})
    counts = counts.assign_coords(age_width=("age", widths)) if widths else counts
    assert with_totals(counts).sel(age=label) == 3


def test_totals_keep_the_unknown_and_a_users_own_label():
    counts = xr.DataArray([1.0, np.nan], {"state": ["All regions", "B"]})
    totals = with_totals(counts, ["state"])
    assert totals.state.values.tolist() == ["(All regions)", "All regions", "B"]
    assert np.isnan(totals[0])


def test_only_amounts_get_totals():
    values = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], {"sex": ["F", "M"], "age": [0, 5]})
    assert len(ArrayTable("", values).table(99, 9).cells) == 4
    totals = ArrayTable("", values, amounts=True).table(99, 9).numbers["value"]
    assert (totals.iloc[0], totals["M", "All ages"], totals["Both sexes", "5+"]) == (10, 7, 6)


def test_a_line_breaks_at_the_unknown():
    view = view_of(charts.lines("", xr.DataArray([1, 2, np.nan, 4], YEARS), "year", "Persons"))
    assert view.plotted("y", "") == pytest.approx([1, 2, 4, 4], abs=0.01)
    assert view.markup.split('class="line"')[1].count("M") == 2


def test_the_largest_nine_of_many_have_their_own_colours_and_the_rest_are_kept():
    sizes = xr.DataArray(np.arange(1.0, 18), {"state": [f"R{k}" for k in range(1, 18)]})
    data = sizes * xr.DataArray(np.ones(4), YEARS)
    view = view_of(charts.areas("", data, "year", "Persons", series="state"))
    assert view.plotted("y", "R17", "area").max() == pytest.approx(17, abs=0.1)
    assert view.plotted("y", "8 others", "area").max() == pytest.approx(153, abs=0.1)
    view = view_of(charts.lines("", data, "year", "Persons", series="state"))
    assert view.markup.count(f'color="{GREY}"') == 8
    assert view.plotted("y", "R3", "faint") == pytest.approx(3, abs=0.02)


def test_negative_parts_of_a_bar_go_left():
    parts = xr.DataArray([[2.0], [-3.0], [1.0]], {"cause": [*"abc"], "state": ["A"]})
    view = view_of(charts.bars("", parts, "state", "Years", series="cause"))
    ends = [sorted({*view.plotted("x", f"A, {name}", "area").round(1)}) for name in "abc"]
    assert ends == [[0, 2], [-3, 0], [2, 3]]


def test_an_unknown_bar_is_told_from_one_of_zero():
    values = [[0, np.nan, 1], [0, np.nan, np.nan]]
    parts = xr.DataArray(values, {"cause": [*"ab"], "state": [*"ABC"]})
    view = view_of(charts.bars("", parts, "state", "Years", series="cause"))
    assert [text for _, text in view.ticks("y")] == ["A", "B (unknown)", "C (partly unknown)"]


def test_ratios_and_their_limits_are_on_a_logarithmic_axis():
    ratio = xr.DataArray([0.5, 4.0], {"term": ["a", "b"]})
    view = view_of(charts.dots("", ratio, "term", "", limits=(ratio / 2, ratio * 2), ratios=True))
    assert view.plotted("x", "b", "limits", logarithmic=True) == pytest.approx([2, 8], rel=3e-3)
    assert view.plotted("x", "a", "dot", logarithmic=True) == pytest.approx([0.5], rel=3e-3)


@pytest.mark.parametrize("values", [[0, 0], [np.nan], [np.inf, 3], [-2, -2], [1e-9, 3e-9], [7e12]])
def test_an_axis_holds_any_values(values):
    values = np.array(values, float)
    known = values[np.isfinite(values)]
    for axis, held in (
        (number_axis("", values), known),
        (ratio_axis("", values), known[known > 0]),
    ):
        assert (abs(axis.share(held) - 0.5) <= 0.5 + 1e-9).all()
    assert len({text for _, text in number_axis("", values).ticks}) >= 2


def test_a_page_that_would_be_too_large_says_what_it_leaves_out(monkeypatch):
    monkeypatch.setattr(packing, "PAGE_BYTES", 100_000)
    values = np.random.default_rng(0).random((200, 200))
    data = xr.DataArray(values, {"state": [f"R{k}" for k in range(200)], "year": range(200)})
    page = Page("", lead=charts.lines("", data, "year", "")).html()
    assert len(page) < 170_000
    assert "of the 200 views" in page


def test_a_folder_has_the_checksum_of_its_listing(tmp_path):
    (tmp_path / "a").write_bytes(b"1")
    listing = f"{hashlib.sha256(b'1').hexdigest()}  a\n"
    assert checksum(str(tmp_path)) == hashlib.sha256(listing.encode()).hexdigest()
