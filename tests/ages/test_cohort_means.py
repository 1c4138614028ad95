"""`change_age_plan(method="smooth")`, against profiles integrated on a fine grid."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.ages.cohort_means import OPEN_WIDTH, Cohorts, shared_years
from tests.build import assert_same, matrix, shuffled
from tests.lifetimes import peaked

FINE = 100  # Points in a year.
TO_MOVE = {"age_at": "start", "to": "move", "method": "smooth"}


def retiring(age):
    return 0.4 + 2 * np.exp(-((age - 63) ** 2) / 32)


def means(profile, width, interval=0):
    """The mean rate of cohorts by age at the start; with no interval, by age at the move."""
    values = 0.02 * profile((np.arange(100 * FINE) + 0.5) / FINE)
    if steps := interval * FINE:
        sums = np.append(0, values.cumsum())
        values = (sums[steps:] - sums[:-steps]) / steps
    groups = values[: 90 * FINE].reshape(-1, width * FINE).mean(axis=1)
    return xr.DataArray(groups, {"age": np.arange(0, 90, width)})


def errors(found, truth):
    return abs(found / truth - 1).sel(age=slice(5, 79))


def to_move(data, method="smooth"):
    return ms.change_age_plan(data, 5, youngest="extrapolate", **TO_MOVE | {"method": method})


def census_matrix(width=5):
    """Five-year probabilities: the young go to B and the old to C, and nobody comes back."""
    rates = np.stack([means(peaked, width, 5), means(retiring, width, 5)], axis=1)
    exits = rates.sum(axis=1, keepdims=True)
    values = np.tile(np.eye(3), (len(rates), 1, 1))
    values[:, 0] = np.hstack([np.exp(-5 * exits), -np.expm1(-5 * exits) * rates / exits])
    return matrix(values, age=np.arange(0, 90, width))


@pytest.mark.parametrize("profile", [peaked, retiring])
@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("age_at", ["start", "end"])
def test_a_peak_is_kept(profile, width, age_at):
    cohorts, truth = means(profile, width, 5), means(profile, width)
    cohorts["age"] = cohorts.age + 5 * (age_at == "end")
    flat, sharp = (
        ms.change_age_plan(cohorts, 5, age_at=age_at, to="move", youngest="copy", method=method)
        for method in ("average", "smooth")
    )
    peak = {"age": truth.idxmax()}
    assert errors(flat, truth).sel(peak) > 0.08
    assert errors(sharp, truth).sel(peak) < 0.03
    # Five-year groups do not show just where a rise begins, so some error stays at its foot.
    assert errors(sharp, truth).max() < 0.6 * errors(flat, truth).max()


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize(("old", "new"), [(5, 1), (1, 5), (0, 5)])
def test_other_intervals(width, old, new):
    how = {"age_at": "start" if old else "move", "to": "start", "to_interval": new}
    how |= {"youngest": "extrapolate"} if old > new else {}
    flat, sharp = (
        errors(
            ms.change_age_plan(means(peaked, width, old), old or new, method=method, **how),
            means(peaked, width, new),
        )
        for method in ("average", "smooth")
    )
    assert sharp.mean() <= max(flat.mean() / 2, 0.001)


@pytest.mark.parametrize("people", [300, 3000, 50_000])
def test_noise_is_not_sharpened(people):
    expected = means(peaked, 1, 5).expand_dims(draw=range(50)) * 5 * people
    noisy = expected.copy(data=np.random.default_rng(1).poisson(expected)) / (5 * people)
    flat, sharp = (errors(to_move(noisy, m), means(peaked, 1)) for m in ("average", "smooth"))
    assert sharp.mean() < flat.mean()
    assert to_move(noisy).min() >= 0


@pytest.mark.parametrize("width", [1, 5])
def test_each_destination_keeps_its_own_peak(width):
    found = to_move(census_matrix(width))
    np.testing.assert_allclose(found.sum("destination"), 1)
    assert_same(found.sel(origin="B"), census_matrix(width).sel(origin="B"))
    rates = ms.to_rates(found, 5).sel(origin="A")
    for destination, profile in {"B": peaked, "C": retiring}.items():
        truth = means(profile, width)
        assert errors(rates.sel(destination=destination), truth).sel(age=truth.idxmax()) < 0.03


def test_probabilities_stay_valid_however_few_the_people():
    random = np.random.default_rng(2)
    counts = random.multinomial(2, [0.4, 0.3, 0.3], (40, 18, 3))
    table = matrix(counts / 2, draw=range(40), age=np.arange(0, 90, 5))
    found = ms.change_age_plan(table, 5, youngest="copy", **TO_MOVE)
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum("destination"), 1)


@pytest.mark.filterwarnings("ignore::multistate.MissingDataWarning")
def test_zeros_gaps_and_the_open_group_are_as_in_the_average():
    cohorts = means(peaked, 5, 5)
    cohorts = cohorts.where(cohorts.age != 40).where(~cohorts.age.isin([60, 65]), 0)
    flat, sharp = to_move(cohorts, "average"), to_move(cohorts)
    assert_same(sharp.isnull(), flat.isnull())
    assert_same(sharp == 0, flat == 0)
    assert sharp[-1] == pytest.approx(float(flat[-1]))
    table = census_matrix().where(lambda p: (p.age != 40) | (p.origin != "A"))
    assert_same(to_move(table).isnull(), to_move(table, "average").isnull())


@pytest.mark.parametrize("ages", [[0], [0, 5], [0, 1, 5, 15, 40, 65], range(30)])
@pytest.mark.parametrize("level", [0, 0.03])
def test_a_flat_profile_stays_flat(ages, level):
    flat = xr.DataArray(np.full(len(ages), level), {"age": list(ages)})
    assert_same(ms.change_age_plan(flat, 5, youngest="copy", **TO_MOVE), flat)


def test_stacks_orders_and_dask():
    other = ms.change_interval(census_matrix(), 5, 2)
    stack = xr.concat([census_matrix(), other], xr.DataArray(["F", "M"], dims="sex"))
    found = to_move(stack)
    assert_same(found.sel(sex="M"), to_move(other))
    assert_same(to_move(shuffled(stack)), found)
    lazy = to_move(stack.chunk(sex=1, age=4, origin=2))
    assert lazy.chunks is not None
    assert_same(lazy.compute(), found)


def test_a_method_that_is_idle_or_unknown():
    with pytest.warns(ms.MultistateWarning, match="`method` has no effect"):
        ms.change_age_plan(means(peaked, 5, 5), 5, age_at="start", to="end", method="smooth")
    with pytest.raises(ms.MultistateError, match="average"):
        to_move(means(peaked, 5, 5), "spline")


def test_an_open_cohort_lives_all_the_years_up_to_its_oldest_age():
    cohort = np.array([80.0]), np.array([np.inf])
    area = shared_years((np.zeros(1), np.array([500.0])), cohort, 5)
    assert area.item() == pytest.approx(5 * (OPEN_WIDTH + 5))


def test_a_profile_starts_in_the_first_year_of_life():
    profiles = Cohorts(np.array([0.0, 5, 10]), np.full(3, 5.0), 0.0).profiles()
    assert_allclose(profiles.ages, np.arange(15) + 0.5)
