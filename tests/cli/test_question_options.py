"""`convert` on other census questions and rules of stay, against two-state closed forms."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests.build import assert_same, matrix, per_state

RATE = 0.05
RATES, NEVER = matrix([[0, RATE], [RATE, 0]]), np.exp(-5 * RATE)


def two(moved):
    return 1000 * matrix([[1 - moved, moved], [moved, 1 - moved]])


TABLES = {
    "residence": two((1 - NEVER**2) / 2),
    "last-move": two(1 - NEVER),
    "duration": per_state([1000 * (1 - NEVER)] * 2),
    "birthplace": two((1 - (1 - NEVER**2) / (10 * RATE)) / 2),
}


@pytest.fixture
def convert(command):
    for name, table in (TABLES | {"rates": RATES, "people": per_state([1000, 1000])}).items():
        ms.write_table(table, f"{name}.csv")

    def result(line):
        assert not command(f"convert {line} --out out.csv").stderr.count("arning")
        return ms.read_table("out.csv")

    return result


@pytest.mark.parametrize("question", TABLES)
def test_each_question_to_rates_and_back(convert, question):
    people = "--population people.csv" * (question in ("last-move", "duration"))
    ms.write_table(1e4 * RATES, "migrants.csv")
    origins = "--origins migrants.csv" * (question == "duration")
    given = f"{question}.csv --from transitions --interval 5 --question {question}"
    assert_same(convert(f"{given} {people} {origins} --to rates"), RATES, rtol=1e-8)
    back = f"rates.csv --from rates --to probabilities --interval 5 --to-question {question}"
    assert_same(convert(f"{back} {people}"), TABLES[question] / 1000)
    assert_same(convert(f"{given} {people} --to probabilities"), TABLES[question] / 1000)


def test_from_one_question_to_another(convert):
    last = "last-move.csv --from transitions --interval 5 --question last-move"
    for question in ("residence", "duration"):
        table = convert(f"{last} --to transitions --to-question {question}")
        assert_same(table, TABLES[question], rtol=1e-8)
    assert_same(convert(f"{last} --to moves --to-stay 1"), 5000 * RATES * np.exp(-RATE), rtol=1e-8)
    census = "residence.csv --from transitions --interval 5 --to transitions"
    assert_same(convert(f"{census} --to-question last-move"), TABLES["last-move"], rtol=1e-8)


def test_from_one_rule_to_another(convert):
    ms.write_table(1000 * RATES * np.exp(-RATE / 4), "moves.csv")
    register = "moves.csv --from moves --population people.csv --stay 0.25"
    assert_same(convert(f"{register} --to rates --to-stay 1"), RATES * np.exp(-RATE), rtol=1e-8)
    table = convert(f"{register} --to transitions --to-interval 5")
    assert_same(table, TABLES["residence"], rtol=1e-8)
    # Half of the moves are made at 0.5 a year, by 5% of the people.
    ms.write_table(xr.Dataset({"high_move_share": 0.5, "high_rate": 0.5}), "model.csv")
    counted = convert("rates.csv --from rates --to rates --to-stay 1 --model model.csv")
    assert_same(counted, RATES * (np.exp(-0.5) + np.exp(-RATE / 2 / 0.95)) / 2)
