"""The formatted sheets of a workbook, and that its data read back as if they were not there."""

import math
import shutil
import subprocess
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from multistate.io import write
from multistate.report import sheets
from multistate.report.printer import Table
from tests.report.test_summaries import Z, exits, projection, two_states

NEEDS_OFFICE = pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
DATA = xr.DataArray([1.0, 2.0], {"state": ["a", "b"]}, name="people")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.xlsx"


def fit():
    return exits([1.0, 9.0, 0.0, -20.0], [0.5, 1.0, 0.0, np.inf], ["=1+1", "#N/A", "01", "z"])


def simple(name, values=(1234.5678,), style="{:,.2f}"):
    numbers = pd.DataFrame({"value": values})
    return Table(name, "A title", numbers, numbers.map(style.format))


def saved_by_office(path, kind):
    profile = f"-env:UserInstallation={(path.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", "again"]
    subprocess.run([*command, path.name], cwd=path.parent, check=True, capture_output=True)
    return path.parent / "again"


def test_numbers_are_unrounded_and_limits_have_columns(path):
    ms.write_table(ms.summary(fit()), path)
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Coefficients", "Fit"]
    title, heading, first, second, held, loose, note, *_ = book.active.rows
    assert title[0].value == "Rates of exit"
    assert [x.value for x in heading[3:6]] == [f"hazard ratio{x}" for x in ("", " lower", " upper")]
    assert heading[3].font.bold
    assert book.active.freeze_panes == "B3"
    expected = [1, 0.5, math.e, math.exp(1 - Z / 2), math.exp(1 + Z / 2), math.erfc(2**0.5)]
    np.testing.assert_allclose([x.value for x in first[1:7]], expected, rtol=1e-14)
    assert [x.number_format for x in second[2:7]] == [
        *("0.000", "#,##0", "#,##0", "#,##0"),
        '[<0.001]"<0.001";0.000',
    ]
    assert [x.value for x in held[:7]] == ["01", 0, None, 1, 1, 1, None]
    assert [x.value for x in loose[4:7]] == [0, "inf", "NaN"]
    assert [(row[0].value, row[0].data_type) for row in (first, second)] == [
        ("=1+1", "s"),
        ("#N/A", "s"),
    ]
    assert "95% Wald intervals" in note[0].value


def test_the_data_sheet_is_first_and_unchanged(path):
    result = projection(scenario={"low": 1, "high": 2}).sel(scenario="high")
    ms.write_table(result, path)
    write.write_with_tables(result, plain := path.with_name("plain.xlsx"), "tidy", [])
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["Table", "Population", "Components", "Ages"]
    assert book["Population"]["A1"].value == "Projected population (scenario high)"
    with zipfile.ZipFile(path) as ours, zipfile.ZipFile(plain) as theirs:
        assert ours.read("xl/worksheets/sheet1.xml") == theirs.read("xl/worksheets/sheet1.xml")
    xr.testing.assert_equal(ms.read_table(path, value="population"), result.population)
    assert "sheet" not in ms.inspect_table(path, value="population").arguments


def test_a_renamed_sheet_is_still_passed_over_and_a_users_own_is_not(path):
    write.write_with_tables(DATA, path, "tidy", ms.summary(fit())._tables.values())
    book = openpyxl.load_workbook(path)
    book["Coefficients"].title = "Table 3"
    book.move_sheet("Table", 2)
    book.save(path)
    xr.testing.assert_equal(ms.read_table(path), DATA)
    book.copy_worksheet(book["Table"])
    book.save(path)
    with pytest.raises(ms.ReadError, match="'Table', 'Table Copy' all hold"):
        ms.read_table(path)


def test_a_summary_is_no_data(path):
    ms.write_table(ms.summary(fit()), path)
    with pytest.raises(ms.ReadError, match="Write the result itself"):
        ms.read_table(path)
    with pytest.raises(ms.MultistateError, match=r"End the name with \.xlsx"):
        ms.write_table(ms.summary(fit()), path.with_suffix(".csv"))
    with pytest.warns(ms.MultistateWarning, match="layout"):
        ms.write_table(ms.summary(fit()), path, layout="matrix")


def test_sheet_names_are_valid_and_differ(path):
    names = ["table", "history", "'a/b:[c]?'", "", "x" * 40, "X" * 41]
    write.write_with_tables(DATA, path, "tidy", list(map(simple, names)))
    assert openpyxl.load_workbook(path).sheetnames == [
        *("Table", "Table 2", "History 2", "A b c", "Summary"),
        *("X" + "x" * 30, "X" * 29 + " 2"),
    ]


@pytest.mark.parametrize(
    ("style", "code"),
    [("{:.2f}", "0.00"), ("{:.1%}", "0.0%"), ("{:.1f}%", '0.0"%"'), ("{:.2e}", "0.00E+00")],
)
def test_any_table_keeps_its_digits(path, style, code):
    write.write_with_tables(DATA, path, "tidy", [simple("shares", [0.123456], style)])
    cell = openpyxl.load_workbook(path)["Shares"]["A3"]
    assert (cell.value, cell.number_format) == (0.123456, code)


def test_a_summary_that_cannot_be_made_leaves_the_data(path):
    result = two_states([0.02, 0.05]).sel(destination=["a"])
    strict = warnings.catch_warnings(action="error")
    with strict, pytest.raises(ms.MultistateWarning, match=r"all the data.*every `destination`"):
        ms.write_table(result, path)
    assert openpyxl.load_workbook(path).sheetnames == ["Table"]


def test_a_sheet_that_fails_half_way_is_not_kept(path):
    broken = Table("broken", "A title", *[pd.DataFrame({"value": [1]})] * 2, notes=(None,))
    with pytest.warns(ms.MultistateWarning, match="could not be made"):
        write.write_with_tables(DATA, path, "tidy", [simple("whole"), broken])
    assert openpyxl.load_workbook(path).sheetnames == ["Table", "Whole"]


@pytest.mark.parametrize(
    ("module", "limit", "size", "why"),
    [(write, "MOST_FORMATTED", 4, "slow"), (sheets, "SHEET_SIZE", (4, 9), "than a sheet holds")],
)
def test_a_large_table_is_left_out_whole_and_named(path, monkeypatch, module, limit, size, why):
    monkeypatch.setattr(module, limit, size)
    with pytest.warns(ms.MultistateWarning, match=f"'large' is left out.*{why}"):
        write.write_with_tables(DATA, path, "tidy", [simple("large", range(5)), simple("small")])
    book = openpyxl.load_workbook(path)
    assert why in book["Large"]["A3"].value
    assert book["Small"]["A3"].value == 1234.5678
    xr.testing.assert_equal(ms.read_table(path), DATA)


@pytest.mark.slow
@NEEDS_OFFICE
@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_the_data_read_back_after_libreoffice(path, kind):
    ms.write_table(result := two_states([0.02, 0.05]), path)
    back = ms.read_table(saved_by_office(path, kind) / f"result.{kind}", value="survivors")
    xr.testing.assert_allclose(back, result.survivors.transpose(*back.dims))


@pytest.mark.slow
@NEEDS_OFFICE
def test_libreoffice_shows_the_printed_digits(path):
    ms.write_table(ms.summary(fit()), path)
    shown = (
        saved_by_office(path, "csv:Text - txt - csv (StarCalc):9,,76") / "result.csv"
    ).read_text()
    assert [line.split() for line in shown.splitlines()[2:4]] == [
        ["=1+1", "1.000", "0.500", "2.718", "1.020", "7.243", "0.046"],
        ["#N/A", "9.000", "1.000", "8,103", "1,141", "57,524", "<0.001"],
    ]


def test_the_title_of_a_table_of_many_pages_is_not_cut_by_its_repeated_labels(path):
    numbers = pd.DataFrame(np.ones((1, 40)), pd.Index(["a"], name="origin")).rename(columns=str)
    table = Table("wide", "A title", numbers, numbers.astype(str), ("A note",))
    write.write_with_tables(DATA, path, "tidy", [table])
    sheet = openpyxl.load_workbook(path)["Wide"]
    assert sheet.print_title_cols == "$A:$A"
    assert [sheet[x].value for x in ("A1", "B1", "A3", "B4")] == [None, "A title", "a", "A note"]
    xr.testing.assert_equal(ms.read_table(path), DATA)
