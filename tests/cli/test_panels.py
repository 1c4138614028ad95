from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.panel.gompertz_lives import simulated
from tests.surveys import GENERATOR, as_long, simulated_waves

WAVES = "fit-panel s.csv --transitions all --death dead --no-exact-death --formula 1 --out e.nc"
LIVES = "fit-panel s.csv --transitions all --death dead --formula 1 --draws 0 --out e.nc"
# 3 deaths in 4 + 3 + 5 + 1 + 6 years; the last person was traced for 2 more.
BY_HAND = """person,r1age,r1hlth,r2age,r2hlth,r3age,r3hlth,died,traced
1,60,1,62,1,64,1,,
2,60,1,62,1,64,9,63,
3,60,1,,,64,1,65,66
4,60,1,62,9,64,9,61,
5,60,1,62,-8,66,1,,68
"""
HAND = f"{LIVES} --wide state=r#hlth --wide age=r#age --states 1=well,9=dead"


def years(**labels):
    return xr.load_dataset("e.nc").sel(labels)


@pytest.mark.parametrize(("flags", "lived"), [("", 19), ("--alive-age traced", 21)])
def test_a_wide_file_gives_years_lived_over_deaths(command, flags, lived):
    Path("s.csv").write_text(BY_HAND)
    command(HAND, "--death-age died --missing -8", flags)
    np.testing.assert_allclose(years(destination="total").estimate, lived / 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "flags", "message"),
    [
        ("", "", "--death-age died", "--missing -8"),
        ("-8", "", "", "--no-exact-death"),
        ("9,63", "9,", "--death-age died --missing -8", "'died' is blank for person 2"),
        ("9,63", "9,61", "--death-age died --missing -8", "seen alive for person 2"),
        ("1,,\n", "1,999,\n", "--death-age died --missing -8", "--missing 999"),
        ("\n3,", "\n2,", "--death-age died --missing -8", "2 has several"),
        ("r2age", "other", "--death-age died --missing -8", "to go with 'r2hlth'"),
        ("66,1,,68", "66,1,,68\n6,60,1,62,9,64,1,,", "--exact-death --missing -8", "after death"),
    ],
)
def test_slips_in_a_wide_file_are_named(command, old, new, flags, message):
    Path("s.csv").write_text(BY_HAND.replace(old, new))
    assert message in command(HAND, flags, status=2).stderr


@pytest.mark.slow
def test_long_and_wide_files_agree_with_a_covariate_that_changes(command):
    wide = simulated_waves(300)
    wide = wide.assign(**{f"job_{k}": (wide.person + k) % 3 == 0 for k in range(1, 5)})
    wide.sample(frac=1, axis=1, random_state=0).to_csv("s.csv", index=False)
    command(WAVES, "--formula job --draws 0")
    from_wide, long = years(), as_long(wide)
    long.assign(job=(long.person + long.wave) % 3 == 0).to_csv("s.csv", index=False)
    command(WAVES, "--formula job --draws 0")
    assert from_wide.sizes["profile"] == 2
    xr.testing.assert_allclose(from_wide, years())


@pytest.mark.slow
def test_expectancies_are_those_of_the_true_generator(command):
    wide = simulated_waves(3000)
    wide.to_csv("s.csv", index=False)
    command(WAVES, "--draws 200 --save-rates r.csv")
    found = years(origin=["A", "B"], destination=["A", "B"])
    assert (
        abs(found.estimate - np.linalg.inv(-GENERATOR[:2, :2])) < 3 * found.standard_error
    ).all()
    assert (found.standard_error < 0.1 * found.estimate).all()
    ill = (wide.state1[wide.age1 <= 63] == "B").mean()
    mixed = [1 - ill, ill] @ found.estimate.values
    np.testing.assert_allclose(years(origin="population").estimate[:2], mixed)
    command("life-table --rates r.csv --mortality r.csv --out t.nc")
    again = ms.read_table("t.nc", value="life_expectancy").sel(age=60)
    np.testing.assert_allclose(again, found.estimate)

    command(WAVES, "--draws 0 --start-distribution stable --from-age 60.5 --to-age 65")
    fitted = -np.linalg.inv(found.estimate.values)
    values, vectors = np.linalg.eig(fitted.T)
    rate, stable = values.max(), vectors[:, values.argmax()]
    expected = stable / stable.sum() * np.expm1(4.5 * rate) / rate
    np.testing.assert_allclose(years(origin="population").estimate[:2], expected, rtol=1e-6)


@pytest.mark.slow
def test_the_interval_counts_the_sampling_of_the_starting_mix(command):
    wide = simulated_waves(600).assign(weight=250.0)
    wide.to_csv("s.csv", index=False)
    command(WAVES, "--to-age 60.01 --weights survey")
    ill = wide.state1[wide.age1 <= 63] == "B"
    error = years(origin="population", destination="B").standard_error
    np.testing.assert_allclose(error, 0.01 * ill.std() / len(ill) ** 0.5, rtol=0.08)


@pytest.mark.slow
def test_the_command_has_msms_likelihood(command, reference):
    moves = "well:mild,well:dead,mild:well,mild:severe,mild:dead,severe:mild,severe:dead"
    path = reference / "observed" / "panel" / "cav.csv"
    said = command("fit-panel", path, f"--transitions {moves} --death dead --step 0 --draws 0")
    assert "3,933.0883" in said.stdout


@pytest.mark.slow
def test_deaths_traced_beyond_the_waves_and_extrapolation_are_reported(command):
    wide = simulated_waves(200)
    dead = wide.state4 == "dead"
    frame = pd.concat([wide[["age1", "state1"]], wide.loc[~dead, ["age2", "state2"]]], axis=1)
    frame.assign(died=(wide.age1 + 5).where(dead)).to_csv("s.csv", index=False)
    told = command(LIVES, "--death-age died").stderr
    assert "--alive-age" in told
    assert "--to-age" in told


AGEING = "fit-panel s.csv --transitions all --from-age 65 --draws 0 --out e.nc"
AGEING += " --start-distribution stable"


def test_age_stays_in_the_default_formula_beside_another_time(command):
    panel = simulated(150, 1)
    panel.assign(t=panel.age + 1940 - panel.person % 5).to_csv("s.csv", index=False)
    command(AGEING, "--death dead")
    by_age = years()
    said = command(AGEING, "--death dead --time t --to-age 110").stderr
    xr.testing.assert_allclose(years(), by_age, rtol=1e-2)
    assert "give --to-age" not in said
    assert "stands for 't'" in command(AGEING, "--death dead --time t --formula 1").stderr


def test_a_stop_beyond_the_follow_up_is_to_be_lowered(command):
    simulated(150, 1).query("age < 75").to_csv("s.csv", index=False)
    assert "lower --to-age to 74" in command(AGEING, "--death dead --formula 1 --to-age 99").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--to-age 100", "say --death dead"),
        ("--death dead --weights survey", "--column wt=weight"),
        ("--death dead --death-age died", "look like dates"),
    ],
)
def test_a_forgotten_or_mistaken_column_is_refused(command, flags, message):
    simulated(50, 1).assign(wt=2, died=2008).to_csv("s.csv", index=False)
    assert message in command(AGEING, flags, status=2).stderr


def test_the_starting_mix_can_come_from_a_file(command):
    simulated(100, 1).to_csv("s.csv", index=False)
    Path("mix.csv").write_text("state,share\nwell,75\nill,25\n")
    command(LIVES, "--start-distribution mix.csv --draws 3")
    well, ill, everyone = (years(origin=one).estimate for one in ("well", "ill", "population"))
    np.testing.assert_allclose(everyone, 0.75 * well.values + 0.25 * ill.values)
    Path("mix.csv").write_text("state,share\nwell,75\n")
    assert "one row for each" in command(LIVES, "--start-distribution mix.csv", status=2).stderr
