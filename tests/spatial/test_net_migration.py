"""Net migration between two censuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms

AGES = np.arange(0, 90, 5)
NAMES = {"forward": "net_forward", "reverse": "net_reverse", "net_migration": "net_average"}


def by_age(values, first=0, dim="age"):
    return xr.DataArray(np.asarray(values), {dim: first + 5 * np.arange(len(values))})


def people(seed):
    labels = {"state": ["a", "b"], "sex": ["M", "F"], "age": AGES}
    return xr.DataArray(np.random.default_rng(seed).uniform(900, 1100, (2, 2, 18)), labels)


def table():
    return ms.life_table(None, by_age(np.full(18, 0.06)), radix=1000)


def test_bombay(reference):
    rows = pd.read_csv(reference / "observed/stocks/net_bombay_1941_1951.csv")
    start, end = by_age(rows.pop_1941), by_age(rows.pop_1951, 10)
    net = ms.estimate_net_migration(start, end, 10, survival=by_age(rows.sr))
    for ours, theirs in NAMES.items():
        assert_allclose(net[ours], rows[theirs], rtol=1e-10)
    assert_allclose(net.sum().to_array(), [579_321.7, 562_043.6, 596_599.8], atol=0.05)


def test_manila_with_its_children(reference):
    rows = pd.read_csv(reference / "observed/stocks/net_manila_1960_1970.csv")
    start = by_age(rows.pop_1960[2:]).assign_coords(sex="F", year=1960)
    end = by_age(rows.pop_1970).assign_coords(sex="F", year=1970)
    net = ms.estimate_net_migration(start, end, survival=by_age(rows.phl_census_sr[2:]))
    for ours, theirs in NAMES.items():
        assert_allclose(net[ours], rows[theirs], rtol=1e-10)


def test_alabama():
    start, end, births, deaths = (
        xr.DataArray(values, dims="group")
        for values in (
            [515_483, 467_648, 1_159_548, 1_124_061],
            [483_882, 426_452, 1_298_342, 1_235_489],
            [126_886, 131_767, 224_034, 236_481],
            [51_449, 58_845, 86_880, 123_220],
        )
    )
    net = ms.estimate_net_migration(start, end, births=births, deaths=deaths).net_migration
    assert net.values.tolist() == [-107_038, -114_118, 1_640, -1_833]


def test_a_stationary_population_has_no_migration_at_any_age():
    life = ms.life_table(None, by_age(0.002 + 0.00005 * np.exp(0.09 * AGES)), radix=1000)
    still = life.person_years
    net = ms.estimate_net_migration(still, still, 10, survival=life, births=10_000)
    assert net.age.values.tolist() == AGES.tolist()
    assert_allclose(net.to_array(), 0, atol=1e-8)


@pytest.mark.slow
def test_constant_mortality_and_mothers_in_closed_form():
    start, end = people(0), people(1)
    shuffled = end.isel(state=[1, 0], sex=[1, 0], age=slice(None, None, -1)).chunk(state=1)
    net = ms.estimate_net_migration(start, shuffled, 5, survival=table()).forward.compute()
    s = np.exp(-0.3)
    assert_allclose(net.sel(age=20), end.sel(age=20) - s * start.sel(age=15))
    assert_allclose(net.sel(age=85), end.sel(age=85) - s * start.sel(age=[80, 85]).sum("age"))
    moved, women = (x.sel(sex="F", age=slice(15, 40)).sum("age") for x in (net, end))
    assert_allclose(net.sel(age=0), end.sel(age=0) * moved / women / 2)


def test_census_ratios_balance_over_the_states():
    births = people(2).isel(age=0, drop=True)
    net = ms.estimate_net_migration(people(0), people(1), 10, survival="census", births=births)
    assert_allclose(net.to_array().sum("state"), 0, atol=1e-9)
    assert abs(net.forward).max() > 50


def test_deaths_by_cohort():
    start, end = by_age([100, 90, 80]), by_age([70, 120, 140])
    deaths = by_age([3, 2, 20], dim="cohort")
    net = ms.estimate_net_migration(start, end, 5, births=60, deaths=deaths).net_migration
    assert net.values.tolist() == [13, 22, -10]


def test_an_unknown_count_spoils_only_its_cohort():
    start = people(0)
    start[0, 0, 3] = np.nan
    with pytest.warns(ms.errors.MissingDataWarning, match="age=25"):
        net = ms.estimate_net_migration(start, people(1), 10, survival=0.9)
    assert net.net_migration.isnull().sum() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: {"interval": 11}, "single years"),
        (lambda: {"survival": 95}, "per cent"),
        (lambda: {"survival": table().survivorship}, "whole life table"),
        (lambda: {"survival": by_age(np.full(16, 0.9), 10)}, "age at the first census"),
        (lambda: {"end": people(1).sum("sex")}, "same detail"),
        (lambda: {"start": people(0).sel(sex="M"), "end": people(1).sel(sex="M")}, "mothers"),
        (lambda: {"births": people(2).sum("age")}, "need a life table"),
    ],
)
def test_slips_are_refused(change, message):
    given = {"start": people(0), "end": people(1), "interval": 10, "survival": 0.9}
    with pytest.raises(ms.MultistateError, match=message):
        ms.estimate_net_migration(**given | change())


def test_one_years_births_are_reported():
    with pytest.warns(ms.MultistateWarning, match="`births`.*not one year's"):
        ms.estimate_net_migration(1e5, 1.1e5, 10, births=2000, deaths=9000)
