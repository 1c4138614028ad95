import pandas as pd
import pytest

import multistate as ms
from tests.build import assert_same, per_state, random_rates


@pytest.mark.parametrize(("method", "years"), [("linear", "64.8989"), ("exponential", "64.8639")])
def test_yugoslavia(command, reference, method, years):
    folder = reference / "observed" / "yugoslavia"
    people = folder / "population.csv"
    result = command(
        "life-table --moves", folder / "moves.csv", "--population", people, "--deaths", people,
        f"--method {method} --out table.csv",
    )  # fmt: skip
    assert years in result.stdout
    expected = pd.read_csv(
        reference / "expected" / "yugoslavia_life_table.csv", index_col=[0, 1, 2, 3]
    )
    for name, values in expected.loc[method].to_xarray().items():
        assert_same(ms.read_table("table.csv", value=name), values, atol=1e-8)


def test_from_a_census(command):
    ms.write_table(1000 * ms.to_probabilities(random_rates(0, 2, age=[0, 5]), 5), "census.csv")
    ms.write_table(per_state([[0.02] * 2] * 2, age=[0, 5]), "dying.csv")
    result = command(
        "life-table --transitions census.csv --interval 5 --mortality dying.csv", "--age-at move"
    )
    assert result.stdout.count("50.0000") == 2
    result = command("life-table --transitions census.csv --mortality dying.csv", status=2)
    assert "--interval is needed" in result.stderr
    result = command(
        "life-table --transitions census.csv --interval 5 --mortality dying.csv", status=2
    )
    assert "--age-at is needed" in result.stderr


def test_demo(command):
    text = command("demo").stdout
    assert "illustrative" in text
    assert "Life expectancy" in text
    assert "Northeast" in text
