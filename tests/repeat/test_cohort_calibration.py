"""Shares by age, on lives simulated with no use of the model's formulas."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from tests import lifetimes

BALANCED = (lifetimes.LEVELS + lifetimes.LEVELS.T) / 2
HOW = {"repeat_rate": 0.7, "age_at": "end", "youngest": "extrapolate"}


def student_years(age):
    return 0.1 + 0.25 * np.exp(-(((age - 25) / 15) ** 2))


@cache
def lives(people=400_000, balanced=True, share=0.2):
    levels = BALANCED if balanced else lifetimes.LEVELS
    return lifetimes.simulate(people, levels=levels, return_share=share, oldest=70)


def shares(people, width=5, evidence="exit_rate", **how):
    groups = {"width": width, "last": 60}
    census = ms.probabilities_from_counts(people.census(**groups))
    if evidence == "short":
        how["short"] = ms.probabilities_from_counts(people.census(1, **groups))
    else:
        how["exit_rate"] = people.exit_rate(**groups)
    return ms.fit_repeat_migration(census, 5, **HOW, **how).return_share


def test_following_the_cohorts_finds_the_share_that_averaging_misses():
    np.testing.assert_allclose(shares(lives(), age_method="smooth"), 0.2, atol=0.03)
    with pytest.warns(ms.AssumptionWarning, match="flattens the age profile"):
        assert abs(shares(lives()) - 0.2).max() > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("evidence", ["exit_rate", "short"])
@pytest.mark.parametrize("width", [1, 5])
def test_other_groups_and_evidence(width, evidence):
    found = shares(lives(1_500_000), width, evidence, age_method="smooth")
    np.testing.assert_allclose(found, 0.2, atol=0.05)
    # Where flows are out of balance, a state's share takes in its visitors' returns too.
    found = shares(lives(1_500_000, balanced=False), width, evidence, age_method="smooth")
    np.testing.assert_allclose(found.mean("state"), 0.2, atol=0.05)


@pytest.mark.slow
def test_a_share_that_varies_with_age():
    found = shares(lives(1_500_000, share=student_years), age_method="smooth")
    truth = student_years(found.age + 2.5).broadcast_like(found)
    np.testing.assert_allclose(found, truth, atol=0.05)


def test_the_command_follows_the_cohorts(command):
    people = lives()
    ms.write_table(people.census(last=60), "census.csv")
    ms.write_table(people.exit_rate(last=60), "exits.csv")
    command(
        "convert census.csv --from transitions --interval 5 --to rates --age-at end "
        "--exit-rate exits.csv --repeat-rate 0.7 --age-method smooth --save-model model.nc "
        "--out rates.nc"
    )
    np.testing.assert_allclose(ms.read_table("model.nc", value="return_share"), 0.2, atol=0.03)
    exits = ms.read_table("rates.nc").sum("destination").rename(origin="state")
    np.testing.assert_allclose(exits, people.exit_rate(last=60).transpose(*exits.dims), rtol=1e-5)


def test_a_method_with_no_ages_is_reported():
    census = ms.probabilities_from_counts(lives().census(last=60).sum("age"))
    exits = xr.DataArray([0.03] * 3, {"state": census.origin.values})
    with pytest.warns(ms.MultistateWarning, match="`age_method` has no effect"):
        ms.fit_repeat_migration(census, 5, exit_rate=exits, repeat_rate=0.7, age_method="smooth")


def test_the_ages_need_not_start_at_birth():
    groups = {"width": 5, "last": 60}
    census, exits = (
        ms.probabilities_from_counts(lives().census(**groups)),
        lives().exit_rate(**groups),
    )
    how = {"repeat_rate": 0.7, "age_at": "end", "age_method": "smooth"}
    adults = {"age": slice(10, None)}
    fit = ms.fit_repeat_migration(census.sel(adults), 5, exit_rate=exits.sel(adults), **how)
    np.testing.assert_allclose(fit.return_share.sel(age=slice(20, None)), 0.2, atol=0.03)
