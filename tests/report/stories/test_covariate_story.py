import math

import numpy as np
import openpyxl
import pandas as pd
import pytest

import multistate as ms
from multistate.report.stories.ratio_story import LEVEL
from multistate.report.term_names import term_in_words
from tests.report.reading_pages import Report

LINE = "life-histories lives.csv --report page.html"
# Moves by sex and destination. Each stay lasts two years.
MOVES = {("F", "B"): 40, ("F", "C"): 20, ("M", "B"): 10, ("M", "C"): 50}


@pytest.fixture(autouse=True)
def _lives(command):
    rows = [(sex, end) for (sex, end), count in MOVES.items() for _ in range(count)]
    lives = pd.DataFrame(rows, columns=["sex", "destination"]).reset_index(names="person")
    lives.assign(origin="A", start=0, stop=2, x=lives.person % 3).to_csv("lives.csv", index=False)


def wald(ratio, *counts, z=1.959964):
    return ratio * np.exp(np.array([-z, z]) * math.sqrt(sum(1 / n for n in counts)))


def test_hazard_ratios_are_those_of_the_counts(command):
    printed = command(LINE, "--what exit --formula sex --cause-specific").stdout
    page, (low, high) = Report("page.html"), wald(1 / 4, 40, 10)
    assert (
        f"the rate from A to B is 0.25 times as high for sex M against F (95% interval {low:.2f} "
        f"to {high:.2f}; p < 0.001)"
    ) in page.section("answer")
    assert "Of 2 hazard ratios, 2 have" in page.section("answer")
    drawn = page.view("Hazard ratios").plotted("x", "A to C, sex: M", "limits", logarithmic=True)
    np.testing.assert_allclose(drawn, wald(2.5, 20, 50), rtol=5e-3)
    assert f"0.250 ({low:.3f}, {high:.3f})  <0.001" in printed


def test_odds_ratios_name_their_reference_and_follow_the_level(command):
    command(LINE, "--what destination --formula sex --reference B --level 0.8")
    low, high = wald(10, *MOVES.values(), z=1.281552)
    assert (
        "odds of going from A to C rather than B are 10.00 times as high for sex M against F (80% "
        f"interval {low:.2f} to {high:.2f}"
    ) in Report("page.html").section("answer")


def test_a_term_of_an_interaction_is_not_told_as_the_whole_effect(command):
    command(LINE, "--what destination --formula sex*x")
    answer = Report("page.html").section("answer")
    assert "Of 3 odds ratios" in answer
    assert "times as high" not in answer


def test_a_shared_effect_counts_once(command):
    command(LINE, "--what exit --formula sex --cause-specific --shared sex")
    answer = Report("page.html").section("answer")
    assert "interval of the hazard ratio includes 1" in answer
    assert "an effect that 2 moves share" in answer


def test_without_covariates_the_rate_itself_is_told(command):
    command(LINE, "--what exit --origin A")
    low, high = wald(0.5, 120)
    said = f"The rate of leaving A is 0.500 a year (95% interval {low:.3f} to {high:.3f})."
    assert said in Report("page.html").section("answer")


def test_modelled_rates_are_told_for_the_profile_that_has_the_highest(command):
    pd.DataFrame({"sex": ["F", "M"]}).to_csv("who.csv", index=False)
    command(LINE, "--ages 0 --formula sex --profiles who.csv")
    page = Report("page.html")
    assert f"A to C from age 0 on (profile sex=M): {50 / 120:.3f} a year" in page.section("answer")
    drawn = page.view("The rate of each move", Profile="sex=M").plotted("x", "B", "dot")
    np.testing.assert_allclose(drawn, 10 / 120, atol=1e-3)


def test_terms_are_told_from_levels_and_put_in_words():
    levels = ["Intercept", "Intercept:area[East]", "age[20]", "age[20]:area[East]", "sex[F]"]
    assert all(map(LEVEL.fullmatch, levels))
    assert not any(map(LEVEL.fullmatch, ["age", "sex[T.M]", "age:sex[F]", "a[T.x]:b[y]"]))
    assert term_in_words("C(hour)[T.9:30]:age") == "hour: 9:30 × age"
    assert term_in_words("C(x, contr.treatment('a:b'))[T.(0, 5]]:y[b]") == "x: (0, 5] × y: b"
    assert term_in_words("bs(x, df=3)[1]") == "bs(x, df=3)[1]"


def test_the_reference_is_that_of_the_rows_in_the_model(command):
    lives = pd.read_csv("lives.csv").assign(faith=lambda x: np.where(x.x > 0, "none", "Sikh"))
    # The first of the file's categories is only in another origin.
    other = lives[:5].assign(person=range(200, 205), origin="D", faith="Jain")
    pd.concat([lives, other]).to_csv("lives.csv", index=False)
    printed = command(LINE, "--what exit --origin A --formula sex+faith --out fit.xlsx").stdout
    page = Report("page.html")
    for text in (printed, page.section("method"), page.view("Rates of exit").markup):
        assert "Reference categories: F for sex; Sikh for faith." in text
        assert "[T." not in text
    assert "of 120 persons (of 125 in the data); it rests on 120 moves" in page.section("answer")
    first = {row[0] for sheet in openpyxl.load_workbook("fit.xlsx") for row in sheet.values if row}
    assert {"faith: none", "faith[T.none]"} <= first  # As printed, and in the sheet of data.


def test_a_summary_prints_terms_in_words_and_keeps_them_in_its_frame():
    summary = ms.summary(ms.fit_exit(pd.read_csv("lives.csv"), "sex", origin="A"))
    for text in (repr(summary), summary.to_latex(), summary._repr_html_()):
        assert "sex: M" in text
        assert "the category without a row" in text
    assert summary.to_frame().index.tolist() == ["Intercept", "sex[T.M]"]


def test_a_rate_that_vanishes_is_printed_as_zero_with_the_decimals_of_the_rest(command):
    lives = pd.read_csv("lives.csv")
    lives.query("sex == 'F' or destination == 'C'").to_csv("lives.csv", index=False)
    pd.DataFrame({"sex": ["F", "M"]}).to_csv("who.csv", index=False)
    command(LINE, "--ages 0 --formula sex --profiles who.csv")
    page = Report("page.html")
    rows = [row[-2:] for row in page.view("Rates per person-year").grid if "A" in row[:3]]
    assert rows == [[f"{40 / 120:.3f}", f"{20 / 120:.3f}"], ["0.000", "0.500"]]
    assert "Some estimates vanish" in page.parts["Rates per person-year (destinations across)"]
