from pathlib import Path

import numpy as np

import multistate as ms
from tests.build import assert_same, matrix, per_state

CENSUS = matrix([[90, 10], [10, 40]])
RATES = matrix([[0, 0.1], [0.2, 0]]) * -np.log(0.7) / 0.3 / 5


def test_census_to_rates_and_back(command):
    ms.write_table(CENSUS, "census.csv")
    command("convert census.csv --from transitions --interval 5 --to rates --out rates.csv")
    assert_same(ms.read_table("rates.csv"), RATES)
    command("convert rates.csv --from rates --to probabilities --interval 5 --out five.csv")
    command("convert five.csv --from probabilities --interval 5 --to probabilities",
            "--to-interval 10 --out ten.csv")  # fmt: skip
    assert_same(ms.read_table("ten.csv"), matrix([[0.83, 0.17], [0.34, 0.66]]))


def test_moves_to_rates(command):
    ms.write_table(CENSUS, "moves.csv")
    ms.write_table(per_state([100, 50]), "people.csv")
    assert (
        "0.200000"
        in command("convert moves.csv --from moves --to rates --population people.csv").stdout
    )


def test_bad_input_is_one_message(command):
    ms.write_table(CENSUS, "census.csv")
    before = Path("census.csv").read_bytes()
    for options, message in {
        "census.csv --from probabilities": "do not sum to 1",
        "absent.csv --from transitions": "absent.csv",
        "census.csv --from moves": "--population is needed",
        "census.csv --from transitions --out census.csv": "also an input",
    }.items():
        result = command(f"convert {options} --interval 5 --to rates", status=2)
        assert message in result.stderr
        assert len(result.stderr.splitlines()) == 1
    assert Path("census.csv").read_bytes() == before


def test_a_repair_is_announced(command):
    ms.write_table(matrix([[8, 2, 0], [0, 8, 2], [2, 0, 8]]), "census.csv")
    line = "convert census.csv --from transitions --interval 5 --to rates"
    assert "Warning: No valid rates" in command(line).stderr
    assert "Error: No valid rates" in command(line, "--repair none", status=2).stderr
