"""Advice works and loses nothing, and whatever has no effect is told."""

import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix
from tests.io.advice import advised, attempt, following

PAIR = matrix([[0, 5], [7, 0]])
PLACES = xr.DataArray([[10, 11], [20, 21]], {"state": ["A", "B"], "year": [2019, 2020]})


@pytest.fixture
def saved(tmp_path):
    def save(lines):
        (path := tmp_path / "table.csv").write_text(lines.replace("|", "\n") + "\n", "utf-8")
        return path

    return save


@pytest.mark.parametrize("title", ["Jahr", "Periodo", "date"])
def test_a_column_of_one_year_is_no_variable(saved, title):
    table, (told,) = attempt(path := saved(f"state,{title},Anzahl|A,2020,11|B,2020,21"))
    assert_same(table, PLACES.sel(year=2020, drop=True))
    keep, confirm = advised(told)
    assert_same(ms.read_table(path, **keep), PLACES.sel(year=[2020]))
    assert_same(ms.read_table(path, **confirm), table)


@pytest.mark.parametrize(
    "lines",
    [
        "date,state,boys,girls|2011,A,1,2|2011,B,3,4",
        "date,state,boys,girls|2011,A,1,2|2012,A,3,4",
        "state,office code,boys,girls|A,71,1,2|B,72,3,4",
        "date,geography,geography code,Sex: All persons; measures: Value,"
        "Sex: Males; measures: Value,Sex: Females; measures: Value|2011,A,E1,3,1,2|2011,B,E2,7,3,4",
    ],
)
def test_years_and_codes_are_no_labels_across(saved, lines):
    table, _ = attempt(saved(lines), across="sex")
    assert (table.sizes["sex"], table.sum()) == (2, 10)


@pytest.mark.parametrize("header", ["POP2019_CIV,POP2020_CIV", "2019 [YR2019],2020 [YR2020]"])
def test_years_inside_headers(saved, header):
    assert_same(ms.read_table(saved(f"state,{header}|A,10,11|B,20,21"), across="year"), PLACES)


def test_a_total_of_years_is_no_variable(saved):
    assert_same(ms.read_table(saved("state,2019,2020,Total 2019-20|A,10,11,21|B,20,21,41")), PLACES)


def test_several_variables_with_quarters_inside_headers(saved):
    path = saved("state,In 2022K1,In 2022K2,Out 2022K1,Out 2022K2|A,1,2,3,4|B,5,6,7,8")
    table, _ = attempt(path, across="year", value="Out")
    assert table.to_pandas().to_dict("list") == {2022: [3, 7], 2022.25: [4, 8]}
    assert ms.read_table(path, value="In 2022K2").values.tolist() == [2, 6]
    refusal = str(attempt(path, across="year")[0])
    assert "'In', 'Out'" in refusal
    assert "across" not in refusal.removeprefix(str(path))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [("state,a,b|A,1,2", "none of 'a', 'b' holds one period"), ("year,a,b|2020,1,2", "runs down")],
)
def test_an_option_that_cannot_be_applied_says_why(saved, lines, cause):
    with pytest.raises(ms.ReadError, match=f"cannot be applied.*{cause}"):
        ms.read_table(saved(lines), across="year")


def test_across_completes_a_description(saved):
    path, stated = saved("place,2019,2020|A,10,11|B,20,21"), {"down": {"state": "A"}}
    assert_same(ms.read_table(path, description=stated, across="year"), PLACES)


@pytest.mark.parametrize("cell", ["11 1)", "11¹", "11 a)", "11 [note 2]", "11*"])
def test_a_number_with_a_footnote_is_kept(saved, cell):
    assert_same(following(saved(f"state,2019,2020|A,10,{cell}|B,20,21"))[0], PLACES)


@pytest.mark.parametrize("cell", ["11k", "1.1 million", "~11", "$11", "10-12", "11)"])
def test_no_option_is_advised_that_would_lose_a_number(saved, cell):
    path = saved(f"state,2019,2020|A,10,{cell}|B,20,21")
    refusal, _ = attempt(path, description={"flags": ["1)"]})
    assert isinstance(refusal, ms.ReadError)
    assert advised(refusal) == []


def test_a_row_about_the_series_does_not_become_a_label(saved):
    table, _, _ = following(saved("state,people|Series,ABCD|A,11|B,21"))
    assert_same(table, PLACES.sel(year=2020, drop=True))


def test_a_count_is_not_offered_as_a_dimension(saved):
    rows = "|".join(f"{state},{k},{min(k, 5)}" for k, state in enumerate("AABCDEF"))
    assert advised(attempt(saved(f"state,n1,n2|{rows}"), value="n1")[0]) == [{"repeats": "sum"}]


def test_two_totals_with_one_code(saved):
    path = saved("y2_statefips,y1_statefips,n1,n2|01,97,7,14|01,97,9,18|01,04,7,14|04,01,5,14")
    (advice,) = advised(attempt(path, value="n1", total_rows="keep")[0])
    table, _ = attempt(path, value="n1", total_rows="keep", **advice)
    assert_same(table.sortby(["origin", "destination"]), matrix([[0, 5], [7, 0]], ["01", "04"]))


def test_the_acs_cut_to_its_first_row(saved):
    path = saved(
        "Current residence in,Population,,Residence 1 year ago,,,,,,,|,,,A,,B,,C,,D,"
        f"|{',Estimate,MOE' * 5}|United States2,99,1,9,1,9,1,9,1,9,1|A,40,1,0,1,7,1,8,1,6,1"
    )
    for options in ({}, {"across": "origin"}, {"value": "Estimate"}):
        assert attempt(path, **options)[0].sel(destination="A").values.tolist() == [0, 7, 8, 6]


def test_the_acs_as_a_list(saved):
    path = saved("Current residence,Residence 1 year ago,Estimate,MOE|A,B,7,1|B,A,5,2")
    told = next(text for text in attempt(path, value="Estimate")[1] if "these are moves" in text)
    table = ms.read_table(path, value="Estimate", **advised(told)[0])
    assert_same(table.reindex_like(PAIR), PAIR)


def test_a_workbook_of_world_population_prospects(tmp_path):
    rows = [
        ["United Nations"],
        [],
        [
            "Index",
            "Region, subregion, country or area *",
            "Notes",
            "Location code",
            "Type",
            2019,
            2020,
        ],
        [1, "WORLD", None, 900, "World", 30, 32],
        [2, "Northland", "a", 903, "Region", 30, 32],
        [3, "A", None, 4, "Country/Area", 10, 11],
        [4, "B", None, 8, "Country/Area", 20, 21],
    ]
    pd.DataFrame(rows).to_excel(path := tmp_path / "wpp.xlsx", header=False, index=False)
    _, (told,) = attempt(path)
    assert_same(attempt(path, **advised(told)[0])[0], PLACES.assign_coords(state=["4", "8"]))


@pytest.mark.parametrize(
    ("slip", "named"),
    [
        ({"totals": {"dest": ["B"]}}, "'dest'"),
        ({"totals": {"destination": ["Z"]}}, "'Z'"),
        ({"known_aggregates": {"state": ["Q"]}}, "'state'"),
        ({"known_aggregates": {"origin": ["Q"]}}, "'Q'"),
        ({"order": ["x"]}, "'x'"),
        ({"ignore": "F:G"}, "'F:G'"),
        ({"down": {"origin": "A"}, "across": {"destination": 1}, "ignore": "A"}, "'A'"),
        ({"digits": {"B": 2}}, "'B'"),
        ({"skip_rows": "40"}, "'40'"),
        ({"trim": ["xyz"]}, "'xyz'"),
        ({"flags": ["!"]}, "'!'"),
    ],
)
def test_an_entry_that_matches_nothing_is_told(saved, slip, named):
    table, (told,) = attempt(saved("from,A,B|A,0,5|B,7,0"), description=slip)
    assert_same(table, PAIR)
    assert named in told.partition("no effect")[2]


def test_entries_hold_beside_a_guess(saved):
    path = saved("state,size,2019,2020|A,1,10,11|B,2,20,21")
    table = ms.read_table(path, description={"ignore": "B", "order": ["year"]})
    assert table.dims == ("year", "state")
    assert_same(table, PLACES)


@pytest.mark.parametrize(
    ("title", "scales"),
    [
        ("x 1 000", [1000]),
        ("×1000", [1000]),
        ("x 1 mln", [10**6]),
        ("x 1 000 000", [10**6]),
        ("index 1000", []),
        ("grid of 1000 x 1000 m", []),
    ],
)
def test_scales(saved, title, scales):
    _, told = attempt(saved(f"Bevolking {title}||state,2019,2020|A,10,11|B,20,21"))
    assert [advised(text)[0]["description"]["scale"] for text in told] == scales


def test_the_title_and_unit_that_a_format_states(saved):
    path = saved(
        'CHARSET="ANSI";|TITLE="People by state";|UNITS="thousands";|STUB="state";'
        '|VALUES("state")="A","B";|DATA=|11 21;'
    )
    found = ms.inspect_table(path)
    assert found.topics["Titles"][0] == "People by state"
    assert found.description["unit"] == "thousands"
    assert_same(
        ms.read_table(path, **advised(attempt(path)[1][0])[0]),
        1000 * PLACES.sel(year=2020, drop=True),
    )


def test_the_last_year_of_a_projection_has_no_births(saved):
    with pytest.warns(ms.MissingDataWarning, match="last year, 2020. In a projection"):
        ms.read_table(saved("state,year,births|A,2019,1|A,2020,|B,2019,2|B,2020,"))
    with pytest.warns(ms.MissingDataWarning, match="suppressed"):
        ms.read_table(saved("state,year,births|A,2019,1|A,2020,|B,2019,2|B,2020,3"))
