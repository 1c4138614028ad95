"""Hidden sheets, formulas that were never calculated, and the library's own warnings."""

import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

import multistate as ms


def table(first, second):
    return [["from", "to", "n"], ["a", "b", first], ["b", "a", second]]


def save(path, **sheets):
    """A workbook in which the sheet `old` is hidden."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name == "old" else "visible"
            for row in rows:
                sheet.append(row)
    else:
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            sheet.visibility = int(name == "old")
            for (r, c), value in np.ndenumerate(np.array(rows, dtype=object)):
                sheet.write(r, c, xlwt.Formula(value[1:]) if str(value)[0] == "=" else value)
    book.save(path)
    return path


def edit(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(old in text for text in parts.values())
        parts = {name: text.replace(old, new) for name, text in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text.replace("<v />", "").replace("<v></v>", ""))


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
def test_a_hidden_sheet_is_the_last_resort(tmp_path, name):
    path = save(tmp_path / name, old=table(99, 98), new=table(1, 2))
    assert ms.read_table(path).sum() == 3
    path = save(tmp_path / name, notes=[["About"]], old=table(99, 98))
    with pytest.warns(ms.AssumptionWarning, match="hidden sheet 'old'.*sheet='old'"):
        assert ms.read_table(path).sum() == 197
    assert ms.read_table(path, sheet="old").sum() == 197


@pytest.mark.parametrize("name", ["a.xlsx", "a.xls"])
def test_uncalculated_formulas_are_unknown(tmp_path, name):
    path = save(tmp_path / name, new=table("=1+1", "=2+2"), old=table(99, 98))
    with pytest.warns(ms.MissingDataWarning) as caught:
        np.testing.assert_equal(ms.read_table(path).values, [[0, np.nan], [np.nan, 0]])
    assert "formulas in 'C2', 'C3'" in str(caught[0].message)


def test_zeros_that_stand_in_for_results(tmp_path):
    def with_results(second):
        path = save(tmp_path / "a.xlsx", new=table("=1-1", "=2+2"))
        edit(path, ("1-1</f>", "1-1</f><v>0</v>"), ("2+2</f>", f"2+2</f><v>{second}</v>"))
        return path

    assert ms.read_table(with_results(4)).values.tolist() == [[0, 0], [4, 0]]
    with pytest.warns(ms.MissingDataWarning):
        assert ms.read_table(with_results(0)).isnull().sum() == 2


def test_styles_and_extensions_make_no_noise(tmp_path):
    path = save(tmp_path / "a.xlsx", new=table(1, 2))
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'
    edit(path, ("cellStyles", "unknown"), ("</worksheet>", f"{extension}</worksheet>"))
    with warnings.catch_warnings(action="error"):
        assert ms.read_table(path).sum() == 3
