"""Each ordinary way of saving a table gives the same result as the clean file."""

import contextlib
import datetime
import gzip
import inspect
import re
import tracemalloc
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import xlwt

import multistate as ms
from tests.build import assert_same, matrix

STATES = ["São Tomé", "NA", "01001"]
FLOWS = matrix([[900, 1234.5, 7], [15, 800, 0], [3, 42, 700]], STATES)
ROWS = [[o, d, f"{float(FLOWS.sel(origin=o, destination=d)):g}"] for o in STATES for d in STATES]
HEADER = ["origin", "destination", "count"]


def text(rows, separator=",", end="\n"):
    return end.join(separator.join(map(str, row)) for row in rows) + end


CLEAN = text([HEADER, *ROWS])
MATRIX = "origin,São Tomé,NA,01001\nSão Tomé,900,1234.5,7\nNA,15,800,0\n01001,3,42,700\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ms.read_table(path, **options)

    return run


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text([HEADER, *ROWS], "\t", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 2),
    "semicolons and decimal comma": CLEAN.replace(",", ";").replace("1234.5", "1.234,5"),
    "spaced thousands": CLEAN.replace("1234.5", "1\u00a0234.5"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "spaces": text([[f'"{cell}"' for cell in row] for row in [HEADER, *ROWS]], " "),
    "aligned": text([[cell.ljust(13) for cell in row] for row in [HEADER, *ROWS]], ""),
    "other names": text([["State_From", "STATE_TO", "N"], *ROWS]),
    "from and to": text([["FROM", "TO", "flow"], *ROWS]),
    "title and notes": "Table 3: Moves by origin, destination, age\n\n"
    f"{CLEAN}\nSource: Census, 2020\nProvisional figures\n",
    "title with a year": f"Migration, 2020\n{CLEAN}",
    "comments": f"# made by, say, R\n{CLEAN}# end\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "row numbers": text([["", *HEADER], *([k, *row] for k, row in enumerate(ROWS))]),
    "R row names": text([HEADER, *([k + 1, *row] for k, row in enumerate(ROWS))]),
    "header repeated": text([HEADER, *ROWS[:4], HEADER, *ROWS[4:]]),
    "absent pair": CLEAN.replace("NA,01001,0\n", ""),
    "dash": CLEAN.replace(",0\n", ",-\n"),
    "total row": CLEAN + "Total,,3701.5\n",
    "merged labels": text(
        [HEADER, *([o if k % 3 == 0 else "", d, n] for k, (o, d, n) in enumerate(ROWS))]
    ),
    "names and codes": text(
        [["orig_name", "orig_code", "dest", "n"], *([o, len(o), d, n] for o, d, n in ROWS)]
    ),
    "matrix": MATRIX,
    "matrix, empty corner": MATRIX.removeprefix("origin"),
    "matrix, no corner": MATRIX.removeprefix("origin,"),
    "matrix, names by R": MATRIX.replace("origin,São Tomé,NA,01001", ",São.Tomé,NA.,X01001"),
    "matrix, corner of both": MATRIX.replace("origin", "From \\ To"),
    "matrix under a spanner": ",Destination,,\n" + MATRIX,
    "matrix with totals": "origin,São Tomé,NA,01001,Total\nSão Tomé,900,1234.5,7,2141.5\n"
    "NA,15,800,0,815\n"
    "01001,3,42,700,745\nTotal,918,2076.5,707,3701.5\n",
    "stayers": "region,stayers,São Tomé,NA,01001\nSão Tomé,900,-,1234.5,7\n"
    "NA,800,15,0,0\n01001,700,3,42,\n",
}


UNDIRECTED = ("matrix, empty corner", "matrix, no corner", "matrix, names by R", "stayers")


@pytest.mark.parametrize("name", VARIANTS)
def test_variants(read, name):
    told = pytest.warns(ms.AssumptionWarning, match="1,234.5 from 'São Tomé' to 'NA'")
    with told if name in UNDIRECTED else contextlib.nullcontext():
        xr.testing.assert_equal(read(VARIANTS[name]), FLOWS)


def test_a_matrix_with_origins_across(read):
    assert_same(read(MATRIX.replace("origin", "destination")), matrix(FLOWS.values.T, STATES))


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "São Tomé"), ("cp1251", "Московская область")]
)
def test_legacy_code_pages_are_announced(read, encoding, name):
    content = CLEAN.replace("São Tomé", name).encode(encoding)
    with pytest.warns(ms.AssumptionWarning, match="encoding="):
        assert read(content).origin[0] == name
    assert read(content, encoding=encoding).origin[0] == name


def test_workbooks_and_frames(tmp_path):
    rows = [["Moves"], [], HEADER, *([o, d, float(n)] for o, d, n in ROWS), [], ["Source: made up"]]
    book, old = openpyxl.Workbook(), xlwt.Workbook()
    book.active.append(["About this file"])
    sheet, old_sheet = book.create_sheet("Data"), old.add_sheet("Data")
    for r, row in enumerate(rows):
        for c, value in enumerate(row):
            sheet.cell(r + 2, c + 2, 1001 if value == "01001" else value).number_format = (
                "00000" if value == "01001" else "General"
            )
            old_sheet.write(r, c, value)
    book.save(tmp_path / "new.xlsx")
    old.save(tmp_path / "old.xls")
    series = FLOWS.rename("count").to_series()
    for source in (
        tmp_path / "new.xlsx",
        tmp_path / "old.xls",
        series.to_frame(),
        series.reset_index(),
        FLOWS.to_pandas(),
    ):
        xr.testing.assert_equal(ms.read_table(source), FLOWS)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(ms.ReadError, match="'Data', 'Data Copy'.*sheet="):
        ms.read_table(tmp_path / "two.xlsx")
    xr.testing.assert_equal(ms.read_table(tmp_path / "two.xlsx", sheet="Data"), FLOWS)


PEOPLE = xr.DataArray([[1.0, 2, 3, 4], [5, 6, 7, 8]], {"state": ["b", "a"], "age": [0, 5, 10, 15]})


@pytest.mark.parametrize(
    "content",
    [
        "Region,Age_Grp,pop\nb,15+,4\nb,0-4,1\nb,5-Sep,2\nb,Oct-14,3\na,0-4,5\na,5-Sep,6\na,Oct-14,7\na,15+,8\n",
        "state,Y_LT5,Y5-9,Y10-14,Y_GE15,TOTAL\nb,1,2,3,4,10\na,5,6,7,8,26\n",
        "state,age,n\nb,0,1\nb,5,2\nb,10,3\nb,15,4\na,0,5\na,5,6\na,10,7\na,15,8\nTotal,60,36\n",
        "state,0-5,5-10,10-15,15+\nb,1,2,3,4\na,5,6,7,8\n",
        "state,Age,,,\n,0,5,10,15\nb,1,2,3,4\na,5,6,7,8\n",
    ],
)
def test_ages(read, content):
    xr.testing.assert_equal(read(content), PEOPLE)


def test_dates_in_a_sheet_and_states_across(read):
    ages = ["0-4", datetime.date(2024, 5, 9), datetime.date(2014, 10, 1), "15+"]
    frame = pd.DataFrame({"age": ages, "b": [1, 2, 3, 4], "a": [5, 6, 7, 8]})
    assert_same(ms.read_table(frame, across="state"), PEOPLE)


def test_closed_and_absent_ages_are_not_invented(read):
    table = read("age,births\n15-19,1\n25-29,2\n")
    assert table.age.values.tolist() == [15, 25]
    assert table.age_width.values.tolist() == [5, 5]


def test_stacked_headers(read):
    content = (
        "Population\n,1990-95,,1985-90,\nstate,Female,Male,Female,Male\nb,1,2,3,4\na,5,6,7,8\n"
    )
    expected = xr.DataArray(
        [[[3, 4], [1, 2]], [[7, 8], [5, 6]]],
        {"state": ["b", "a"], "year": [1985, 1990], "sex": ["Female", "Male"]},
    )
    xr.testing.assert_equal(read(content), expected)
    both = ",2000,,2001,\nstate,births,deaths,births,deaths\nb,1,2,3,4\n"
    assert read(both, value="deaths").values.tolist() == [[2, 4]]


@pytest.mark.parametrize("mark", ["..", ":", "d", "N/A", "", "(D)"])
@pytest.mark.parametrize("position", [0, 8])
def test_missing_cells_are_reported_once(read, mark, position):
    rows = [[o, d, mark if k == position else n] for k, (o, d, n) in enumerate(ROWS)]
    with pytest.warns(ms.MissingDataWarning, match=f"1 cells.*line {position + 2}") as caught:
        table = read(text([HEADER, *rows]))
    assert len(caught) == 1
    xr.testing.assert_equal(table, FLOWS.where(np.arange(9).reshape(3, 3) != position))


def test_a_dash_can_mean_unknown_and_an_absent_table_is_not_zero(read):
    with pytest.warns(ms.MissingDataWarning):
        assert np.isnan(read(VARIANTS["dash"], dash=np.nan)[1, 2])
    with pytest.warns(ms.MissingDataWarning, match="absent"):
        table = read("from,to,year,age,n\na,b,2000,0,1\na,b,2000,5,1\na,b,2001,0,1\n")
    assert table.isnull().all(["origin", "destination"]).values.tolist() == [
        [False, False],
        [False, True],
    ]


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CLEAN + "NA,NA,1\n", "line 11: this repeats.*line 6.*repeats='sum'", {"repeats": "sum"}),
        ("state,births,deaths\na,1,2\n", "line 1.*'births', 'deaths'.*value=", {"value": "deaths"}),
        ("state;n\na;1,234\nb;56\n", "line 2: '1,234'.*decimal=", {"decimal": ","}),
        ("state;n\na;1.234\nb;56\n", "line 2: '1.234'.*decimal=", {"decimal": ","}),
        (
            CLEAN.replace("\nNA,NA", "\nna,NA"),
            "line 6: 'na'.*'NA'.*labels=",
            {"labels": {"na": "NA"}},
        ),
        (CLEAN.replace("NA,01001", "NA,1001"), "'1001'.*'01001'", {"labels": {"1001": "01001"}}),
        (
            CLEAN.replace("NA,São Tomé", "NA,São Tmé"),
            "line 5: 'São Tmé'",
            {"labels": {"São Tmé": "São Tomé"}},
        ),
        (
            CLEAN + "Total,,3800\n",
            "line 11.*3800.*3701.5.*total_rows='drop'",
            {"total_rows": "drop"},
        ),
        (CLEAN.replace("900", "9oo"), "line 2: '9oo'.*plain number", None),
        (CLEAN.replace("900", "k.A."), "line 2: 'k.A.'.*missing=", {"missing": ["k.A."]}),
        (
            "age,n\n0-4,1\nnot stated,2\n",
            "line 3: 'not stated'.*labels=",
            {"labels": {"not stated": None}},
        ),
        ("age,n\n0-14,3\n0-4,1\n5-14,2\n", "overlap.*labels=", {"labels": {"0-14": None}}),
        (CLEAN, "9 cells.*max_cells", None),
        (CLEAN.replace("1234.5", "1,234.5"), "line 3: there are 4 cells", None),
        (CLEAN[:-8], "line 10: there are 2 cells", None),
        (CLEAN.replace("\nNA,NA", "\n,NA"), "line 6: there is no `origin`", None),
        (text(ROWS), "line 1.*header", None),
        (CLEAN.encode() + b"\xeb,NA,1\n", "line 11: this line is not UTF-8", None),
        ("", "no table", None),
        (b"PK\x03\x04 broken", "Excel workbook", None),
    ],
)
@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")
def test_what_is_ambiguous_names_the_line_and_the_option(read, content, message, options):
    with pytest.raises(ms.ReadError, match=f"table.csv.*{message}"):
        read(content, max_cells=8 if "max_cells" in message else 100)
    if options:
        assert read(content, **options).sum() > 0


def test_other_names_by_columns(read):
    content = text([["a", "b", "c", "weight"], *([*row, 1] for row in ROWS)])
    xr.testing.assert_equal(
        read(content, columns={"a": "origin", "B": "destination", "weight": None}), FLOWS
    )


def test_limits_come_before_allocation(read):
    many = text([HEADER, *([f"a{k}", f"b{k}", 1] for k in range(40_000))])
    with pytest.raises(ms.ReadError, match="over the limit of 1,000,000,000"):
        read(many)
    with pytest.raises(ms.ReadError, match="max_bytes"):
        read(gzip.compress(b"0" * 10**7), max_bytes=10**6)


def test_the_files_as_issued_equal_their_tidy_twins(reference, australia):
    folder = reference / "observed"
    census = ms.read_table(folder / "as-issued" / "australia_census_2016.csv")
    xr.testing.assert_equal(census.sel(age=slice(5, None)), australia)
    korea = ms.read_table(folder / "as-issued" / "korea_moves_1970_2020.xlsx")
    assert korea.sel(origin="11 Seoul", destination="27 Daegu", year=1970) == 0
    named = ms.read_table(
        folder / "as-issued" / "korea_moves_1970_2020.xlsx",
        labels=lambda x: re.sub(r"^\d+ ", "", x),
    )
    # Sejong tripled in these years.
    assert ms.migration_totals(named).net.sel(state="Sejong", year=slice(2012, None)).min() > 0
    twin = ms.read_table(folder / "korea_moves.csv", value="count")
    xr.testing.assert_equal(named.sel(year=slice(2012, None)), twin)


def test_a_file_over_the_limit_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(300_000_000)
    tracemalloc.start()
    with pytest.raises(ms.ReadError, match="max_bytes"):
        ms.read_table(tmp_path / "large.csv", max_bytes=2e8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize(
    ("edges", "options", "ages", "widths"),
    [
        ([14, 19, 24, 29], {}, [15, 20, 25], [5, 5, 5]),
        ([-1, 0, 4, 9], {}, [0, 1, 5], [1, 4, 5]),
        ([0, 4, 9, 14], {"include_lowest": True}, [0, 5, 10], [5, 5, 5]),
        ([0, 5, 10, 15], {"right": False}, [0, 5, 10], [5, 5, 5]),
        ([0, 2.5, 5, 7.5], {}, [0, 2.5, 5], [2.5, 2.5, 2.5]),
        ([-np.inf, 14, 64, np.inf], {}, [0, 15, 65], []),
    ],
)
def test_ages_cut_into_intervals(edges, options, ages, widths, text):
    groups = pd.cut(ages, edges, **options).categories
    table = ms.read_table(pd.DataFrame({"age": groups.astype(str) if text else groups, "n": 1}))
    assert table.age.values.tolist() == ages
    assert list(table.coords.get("age_width", [])) == widths


def test_intervals_that_could_start_at_either_of_two_ages():
    rows = pd.DataFrame({"age": pd.cut([16, 21], [15, 20, 25]), "n": [1, 2]})
    with pytest.warns(ms.AssumptionWarning, match="may start at 16"):
        assert ms.read_table(rows).age.values.tolist() == [15, 20]
    with pytest.raises(ms.ReadError, match="'16-<21'"):
        ms.read_table(rows.astype({"age": str}))
    table = ms.read_table(rows, labels={"(15, 20]": "16-<21", "(20, 25]": "21-<26"})
    assert table.age.values.tolist() == [16, 21]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "nc", "zarr"])
def test_the_warning_filters_are_left_alone(tmp_path, monkeypatch, suffix):
    callers, enter = [], warnings.catch_warnings.__enter__

    def watched(self):
        callers.append(inspect.currentframe().f_back.f_globals["__name__"])
        return enter(self)

    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    ms.write_table(FLOWS, tmp_path / f"a.{suffix}")
    ms.read_table(tmp_path / f"a.{suffix}")
    assert not [name for name in callers if name.startswith("multistate")]
