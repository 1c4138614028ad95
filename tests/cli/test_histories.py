from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import multistate as ms
from tests.build import assert_same, random_rates

AGES = [0, 20, 40]
RATES = "life-histories lives.csv --ages 0,20,40"
PEOPLE = pd.DataFrame({"sex": ["F", "M"]}, index=["sex=F", "sex=M"])


@pytest.fixture
def lives(command):
    rows = ms.simulate_episodes(random_rates(0, 3), 60, seed=0, mortality=0.02, end_age=60)
    rows = rows.astype({"origin": object, "destination": object})
    rows["sex"], rows["code"] = (
        np.where(rows.person % 2, "F", "M"),
        np.where(rows.person % 3, "01", "10"),
    )
    rows.to_csv("lives.csv", index=False)
    PEOPLE.to_csv("people.csv", index=False)
    return rows


def test_rates_by_hand_go_on_to_a_life_table(command):
    Path("lives.csv").write_text(
        "id;origin;destination;start;stop\n1;01;02;0;2,5\n1;02;dead;2,5;7,5\n2;01;dead;0;7,5\n"
    )
    line = "life-histories lives.csv --ages 0 --out rates.csv"
    assert "--column THEIRS=person" in command(line, status=2).stderr
    assert "--death dead" in command(line, "--column id=person").stderr
    assert not command(line, "--column id=person --death dead").stderr
    np.testing.assert_allclose(ms.read_table("rates.csv", value="rates"), [[[0, 0.1], [0, 0]]])
    command("life-table --rates rates.csv --mortality rates.csv --out table.csv")
    years = ms.read_table("table.csv", value="life_expectancy").sel(origin="01")
    np.testing.assert_allclose(years.squeeze(), [5, 2.5])  # The two lives' own means.


def test_draws_of_observed_rates_have_their_poisson_error(command, lives):
    command(RATES, "--death dead --draws 400 --out drawn.nc")
    table = ms.tabulate_episodes(lives, AGES, death="dead")
    logs = np.log(ms.read_table("drawn.nc", value="mortality"))
    assert_same(np.exp(logs.mean("draw")), table.deaths / table.exposure, rtol=0.06)
    assert_same(logs.std("draw"), table.deaths**-0.5, rtol=0.15)


@pytest.mark.slow
def test_modelled_rates_with_profiles_and_draws(command, lives):
    line = f"{RATES} --formula sex --out rates.csv"
    assert "Give --profiles" in command(line, status=2).stderr
    command(line, "--profiles people.csv --draws 3 --seed 4 --errors clustered")
    options = {"ages": AGES, "profiles": PEOPLE, "draws": 3, "seed": 4, "errors": "clustered"}
    expected = ms.predict_rates(ms.read_records("lives.csv"), "sex", **options)
    assert_same(ms.read_table("rates.csv"), expected)
    command(line, "--profiles people.csv --draws 3 --death dead --report page.html")
    assert not command("life-table --rates rates.csv --mortality rates.csv").stderr


def test_modelled_mortality_keeps_its_own_age_pattern(command, lives):
    command(RATES, "--formula 1 --death dead --out rates.csv")
    table = ms.tabulate_episodes(lives, AGES, death="dead")
    found = ms.read_table("rates.csv", value="mortality")
    assert_same(found, table.deaths / table.exposure, rtol=1e-6)
    assert "same share" in command(RATES, "--destination-formula 1 --death dead").stderr


def test_probabilities_of_a_selection(command, lives):
    command(RATES, "--what probabilities --select sex=F --out found.csv --report page.html")
    expected = ms.aalen_johansen(lives[lives.sex == "F"], AGES, errors="clustered")
    for name in ("state_probability", "transition_probability_se"):
        assert_same(ms.read_table("found.csv", value=name), expected[name])
    assert "<svg" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("what", "flags", "options"),
    [
        (
            "exit",
            "--baseline cox --ties breslow --strata code --shared sex=origin --errors robust",
            {
                "baseline": "cox",
                "ties": "breslow",
                "strata": "code",
                "shared": "sex",
                "errors": "robust",
            },
        ),
        ("exit", "--baseline gompertz --shape slope=sex", {"baseline": "gompertz", "shape": "sex"}),
        ("destination", "--reference dead", {"reference": "dead"}),
        ("state", "--age 30", {"age": 30}),
    ],
)
@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")  # The diagonal is NaN.
def test_regressions(command, lives, what, flags, options):
    line = f"life-histories lives.csv --what {what} --formula sex {flags}"
    command(line, "--out fit.csv --save-covariance covariance.csv")
    expected = getattr(ms, f"fit_{what}")(ms.read_records("lives.csv"), "sex", **options)
    assert_same(ms.read_table("fit.csv", value="standard_error"), expected.standard_error)
    assert_same(ms.read_table("covariance.csv"), expected.covariance)


def test_profiles_have_names_and_the_codes_of_the_episodes(command, lives):
    Path("coded.csv").write_text("profile,code\ntown,10\n")
    command(
        "life-histories lives.csv --what exit --origin A --formula code --ages 0",
        "--profiles coded.csv --save-predicted exit.nc",
    )
    own = lives[(lives.origin == "A") & (lives.code == "10")]
    rate = own.destination.notna().sum() / (own.stop - own.start).sum()
    assert ms.read_table("exit.nc").sel(profile="town").item() == pytest.approx(rate)


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--select destination=A", 2, "would bias"),
        ("--select sx=F", 2, "nearest: 'sex'"),
        ("--death died", 2, "nearest: 'dead'"),
        ("--death A", 2, "End each history"),
        ("--what state", 2, "--age is needed"),
        ("--shared sex --shared code=origin", 2, "or of none"),
        ("--what exit --baseline cox --out fit.csv", 0, "--ages has no effect"),
        ("--dash nan", 0, "--dash nan has no effect"),
        ("--chunks age=1", 0, "--chunks has no effect"),
        ("--what cumulative --profiles absent.csv", 0, "--profiles has no effect"),
    ],
)
def test_slips(command, lives, flags, status, message):
    assert message in command(RATES, flags, status=status).stderr
