from pathlib import Path

import numpy as np
import pytest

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
        "census.csv --from probabilities": "use --from transitions",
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


@pytest.mark.parametrize("model", ["return", "mover-stayer", "factors"])
def test_a_model_is_fitted_saved_and_used_again(command, model):
    ms.write_table(CENSUS, "census.csv")
    ms.write_table(per_state([0.04, 0.07]), "exits.csv")
    line = "convert census.csv --from transitions --interval 5 --to rates"
    command(line, f"--model {model} --exit-rate exits.csv --save-model model.csv --out first.csv")
    command(line, "--model model.csv --out second.csv")
    for path in ("first.csv", "second.csv"):
        assert_same(ms.read_table(path), matrix([[0, 0.04], [0.07, 0]]), rtol=1e-5)


def test_a_national_figure_is_weighted_by_the_census(command):
    ms.write_table(CENSUS, "census.csv")
    command(
        "convert census.csv --from transitions --interval 5 --to rates --exit-rate 0.05 --out r.csv"
    )
    assert ms.read_table("r.csv").sum("destination").values @ [2 / 3, 1 / 3] == pytest.approx(0.05)


def test_moves_and_frequencies(command):
    ms.write_table(matrix([[90, 10], [10, 90]]), "census.csv")
    line = "convert census.csv --from transitions --interval 5 --out out.csv --to"
    command(line, "moves")
    assert ms.read_table("out.csv")[0, 1] == pytest.approx(-50 * np.log(0.8))
    command(line, "frequencies")
    np.testing.assert_allclose(ms.read_table("out.csv", value="never"), 0.8**0.5)


def test_ages_and_groups(command):
    ms.write_table(CENSUS.expand_dims(sex=["F", "M"], age=[5, 10, 15]), "census.csv")
    line = "convert census.csv --from transitions --to probabilities --out out.csv --over sex"
    command(line, "--interval 5 --age-at end --to-age-at move --youngest copy --ages 5,15")
    assert ms.read_table("out.csv").age.values.tolist() == [0, 5, 15]
    command(line, "--merge all=A,B")
    np.testing.assert_allclose(ms.read_table("out.csv"), np.ones((3, 1, 1)))
    command(line, "--split-ages --interval 1 --chain --to-interval 2")
    assert_same(ms.read_table("out.csv").sel(age=6), matrix([[0.83, 0.17], [0.34, 0.66]]))


def test_intervals(command):
    ms.write_table(CENSUS * 100, "census.csv")
    line = "convert census.csv --from transitions --to probabilities --out out.csv"
    for how in ("--exact", "--draws 2000"):
        command(line, how)
        error = ms.read_table("out.csv", value="standard_error")
        assert error[0, 1] == pytest.approx(0.003, rel=0.05)


def test_deaths_and_the_period_of_moves_are_honoured(command):
    people = per_state([100, 50])
    ms.write_table(people, "people.csv")
    ms.write_table(ms.to_probabilities(RATES, 5, mortality=0.02), "five.csv")
    command(
        "convert five.csv --from probabilities --interval 5 --to moves --population people.csv",
        "--out moves.csv",
    )
    moves = ms.moves_from_rates(RATES, 5, people, mortality=0.02)
    assert_same(ms.read_table("moves.csv"), moves)
    command(
        "convert moves.csv --from moves --interval 5 --to rates --population people.csv",
        "--out rates.csv",
    )
    assert_same(ms.read_table("rates.csv"), ms.rates_from_counts(moves, 5 * people))
