"""Large tables on a screen and on a page."""

import math
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from multistate.report.printer import Summary, Table, as_html, as_text, width_of

REGIONS = [f"Region {k}" for k in range(51)]


def table(columns=("x",), **rows):
    """Every cell has its own number."""
    index = pd.MultiIndex.from_product(list(rows.values()), names=list(rows))
    index = index if len(rows) > 1 else index.get_level_values(0)
    values = 100_000 + np.arange(len(index) * len(columns)).reshape(len(index), -1)
    numbers = pd.DataFrame(values, index, list(columns))
    return Table("people", "People", numbers, numbers.astype(str))


def numbers_in(text):
    return sorted(map(int, re.findall(r"\d{6}", text)))


def all_of(numbers):
    return sorted(numbers.values.ravel())


def test_korean_labels_line_up():
    lines = as_text(table(["부산", "x"], state=["서울특별시", "Jeju"])).splitlines()
    assert [width_of(line) for line in lines[1:]] == [26] * 4


def test_a_wide_table_goes_on_in_blocks_with_its_labels():
    wide = table(REGIONS[:17], age=["0-4", "5+"])
    text = as_text(wide, width=80)
    assert max(map(len, text.splitlines())) <= 80
    assert numbers_in(text) == all_of(wide.numbers)
    assert text.count("0-4") == 3
    assert "Shortened" not in text
    for block in text.removeprefix("People\n").split("\n\n"):
        head, _, first, _ = block.splitlines()
        assert numbers_in(first) == wide.numbers.loc["0-4", re.split(" {2,}", head)[1:]].tolist()


def test_too_many_columns_leave_the_first_and_the_last():
    wide = table(range(2020, 2071), age=["0+"])
    lines = as_text(wide, width=43, blocks=1, advice="Ask.").splitlines()
    assert lines[1].split() == ["age", "2020", "2021", "2022", "2023", "2070"]
    assert numbers_in(lines[3])[-1] == 100_050
    assert lines[-1] == "Shortened to 5 of 51 columns. Ask."


def test_a_fit_keeps_every_column_on_a_narrow_screen():
    few = table("abcd", term=["x"])
    assert numbers_in(as_text(few, width=20, blocks=1)) == all_of(few.numbers)


def test_a_long_table_keeps_whole_regions_and_both_sexes():
    long = table(sex=["F", "M"], origin=REGIONS, age=range(18))
    text = as_text(long)
    assert numbers_in(text) == all_of(long.numbers.loc[:, REGIONS[:3], :])
    assert text.endswith("108 of 1,836 rows (origin: 3 of 51). `.to_frame('people')` has all.")
    assert numbers_in(as_text(long, rows=math.inf)) == all_of(long.numbers)


def test_every_scenario_and_the_last_year_outlast_the_sexes():
    long = table(scenario=["low", "mid", "high"], sex=["both", "F", "M"], year=range(2025, 2057))
    kept = long.numbers.loc[:, "both", [*range(2025, 2056, 5), 2056]]
    assert numbers_in(as_text(long, rows=24)) == all_of(kept)


@pytest.mark.parametrize("rows", [1, 2, 7, 50])
def test_the_limit_on_rows_holds(rows):
    long = table(scenario=list("abcd"), origin=REGIONS[:5], term=list("uvwxyz"))
    assert 0 < len(numbers_in(as_text(long, rows=rows))) <= rows


def test_only_the_screen_is_shortened():
    large = table(REGIONS, origin=REGIONS, age=range(3))
    summary = Summary([large])
    assert "120 of 153 rows (origin: 40 of 51) and 20 of 51 columns" in summary._repr_html_()
    assert len(numbers_in(summary._repr_html_())) == 120 * 20
    assert numbers_in(as_html(large)) == numbers_in(summary.to_latex()) == all_of(large.numbers)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("origins", [3, 17])
def test_latex_compiles_and_fits_the_page(origins, tmp_path):
    labels = ["<b>&", "$_%", "[a]", "*x", "WWW MMM", "New South Wales", *REGIONS[:11]]
    latex = Summary([table(labels, origin=labels[:origins], age=range(5))]).to_latex()
    start = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "a.tex").write_text(start + latex + r"\typeout{Last: \thetable.}\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
    assert "Overfull" not in log
    assert "too large" not in log
    assert "Last: 1." in log
