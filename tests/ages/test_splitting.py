"""Single years from groups, against the curves that the groups were made from."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, strategies as st

import multistate as ms

FIVES, ABRIDGED = list(range(0, 115, 5)), [0, 1, *range(5, 115, 5)]


def grouped(single, ages):
    totals = np.add.reduceat(np.atleast_2d(single), ages, axis=1)
    return xr.DataArray(totals, {"age": ages}, ("profile", "age"))


def split(single, ages):
    """The closed years that come back from groups of `single`."""
    return ms.split_ages(grouped(single, ages)).values[:, :-1]


@pytest.mark.parametrize("ages", [FIVES, ABRIDGED])
def test_rates_at_the_oldest_ages(ages):
    x = np.arange(131) + 0.5
    alive, rate = 1e5 * np.exp(-3e-4 * np.expm1(0.1 * x)), 3e-5 * np.exp(0.1 * x)
    found = split(alive * rate, ages) / split(alive, ages)
    np.testing.assert_allclose(found[0], rate[:110], rtol=0.04)


@pytest.mark.parametrize(("ages", "factor"), [(ABRIDGED[:8], 1.2), (FIVES[:7], 2)])
def test_deaths_in_infancy(ages, factor):
    # The group 0-4 does not say what share of its deaths are infants', so ages 1-4 are rough.
    x = np.arange(31.0)
    deaths = 0.0005 ** ((x + 0.01) ** 0.11) + 5e-5 * 1.1**x  # Heligman and Pollard's law.
    found = split(deaths, ages)[0]
    assert found[0] == pytest.approx(deaths[0], rel=0.1)
    assert (np.diff(found[:7]) < 0).all()
    assert abs(np.log(found / deaths[:30])).max() < np.log(factor)


def test_a_steady_fall_is_not_taken_for_infancy():
    truth = np.exp(-0.4 * np.arange(31))
    np.testing.assert_allclose(split(truth, FIVES[:7])[0], truth[:30], rtol=0.02)


@pytest.mark.parametrize("truth", [np.arange(1.0, 22), np.arange(21.0, 0, -1)])
def test_a_straight_line_stays_straight(truth):
    np.testing.assert_allclose(split(truth, FIVES[:5])[0], truth[:20], rtol=1e-5)


def test_a_migration_schedule_keeps_its_peak():
    truth = ms.schedule_rates(ms.STANDARD_SCHEDULE, range(91)).values
    assert abs(split(truth, FIVES[:19])[0] - truth[:90]).sum() < 0.02 * truth.sum()


@pytest.mark.parametrize(("ages", "infancy"), [(ABRIDGED[:-1], 0.1), (FIVES[:-1], 0.15)])
def test_japanese_death_rates(reference, ages, infancy):
    path = reference / "observed" / "as-issued" / "hmd_Mx_1x1.txt"
    table = pd.read_csv(path, skiprows=2, sep=r"\s+", na_values=".")
    rates = table.Female.to_numpy().reshape(-1, 111)[:, :106]
    rates = rates[(rates > 0).all(axis=1)]
    deaths = np.exp(rates - rates.cumsum(axis=1)) * -np.expm1(-rates)
    errors = abs(np.log(split(deaths, ages) / split(deaths / rates, ages) / rates[:, :105]))
    for first, end, most in ((0, 5, infancy), (5, 30, 0.1), (30, 90, 0.02), (90, 105, 0.06)):
        assert np.median(errors[:, first:end].mean(axis=1)) < most


@given(st.lists(st.sampled_from([0, 1e-9, 1e-3, 1, 7, 300, 1e9]), min_size=8, max_size=8))
def test_totals_signs_and_scale(values):
    counts = xr.DataArray(np.array(values, dtype=float), {"age": ABRIDGED[:8]})
    single = ms.split_ages(counts)
    np.testing.assert_allclose(np.add.reduceat(single.values, ABRIDGED[:8]), values, rtol=1e-7)
    assert ((single > 0) == (counts > 0).reindex(age=single.age, method="ffill")).all()
    np.testing.assert_allclose(ms.split_ages(counts * 1e-5), single * 1e-5, rtol=1e-6)


def test_each_profile_is_split_as_if_alone():
    single = np.random.default_rng(0).poisson(0.3, (40, 31))
    alone = np.vstack([split(row, ABRIDGED[:8]) for row in single])
    np.testing.assert_allclose(split(single, ABRIDGED[:8]), alone, rtol=1e-9)


def test_nothing_jumps_as_a_curve_steepens():
    slopes = np.linspace(0, 3, 3001)[:, None]
    found = split(1 + 50 * slopes * np.exp(-np.arange(26.0) * slopes), FIVES[:6])
    assert abs(np.diff(np.log(found[30:]), axis=0)).max() < 0.03


def test_an_unknown_group_spoils_only_itself():
    truth = 1000 * np.exp(-0.02 * np.arange(31))
    truth[10:15] = np.nan
    with pytest.warns(ms.MissingDataWarning):
        np.testing.assert_allclose(split(truth, FIVES[:7])[0], truth[:30], rtol=1e-3)
