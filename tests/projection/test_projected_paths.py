"""A projection meets its paths."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms

US = ms.datasets.illustrative_us()
SEXES = xr.DataArray([1.0, 1.0], {"sex": ["F", "M"]})
PEOPLE, MORTALITY = US.population * SEXES / 2, US.mortality * SEXES.copy(data=[0.8, 1.3])
STEPS = {"year": [2020, 2025, 2030]}


def project(paths=None, *, rates=US.rates, mortality=MORTALITY, fertility=US.fertility, **more):
    return ms.project_population(
        PEOPLE, rates, mortality, fertility, start=2020, steps=3, paths=paths, **more
    )


def test_paths_give_what_rates_scaled_by_hand_give():
    factor = xr.DataArray([0.96, 0.86, 0.8], STEPS)  # From 1 in 2020 to 0.8 in 2030.
    mortality = 0.7 * MORTALITY
    life = ms.life_table(None, mortality, infant_separation=0.6).life_expectancy
    paths = {
        "total_fertility": {2030: 0.8 * 5 * US.fertility.sum("age")},
        "life_expectancy": life.sel(age=0),
        "mobility": {2030: 0.8},
    }
    expected = project(
        rates=US.rates * factor,
        mortality=mortality,
        fertility=US.fertility * factor,
        infant_separation=0.6,
    )
    xr.testing.assert_allclose(project(paths, infant_separation=0.6), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "given",
    [
        {"immigration": PEOPLE / 500},
        {"immigration": PEOPLE / 500, "emigration": 0.001},
        {"net_migration": PEOPLE / 500 * np.sign(62 - PEOPLE.age)},
        {"fixed_emigrants": PEOPLE / 500},
        {"emigration": 0.001},
    ],
    ids=" and ".join,
)
def test_net_migration_is_met_through_a_change_of_sign(given):
    result = project({"net_migration": {2023: 2e5, 2020: 5e5, 2030: -5e5}}, **given)
    net = result.immigration - result.emigration + result.get("net_migration", 0)
    yearly = net.sel(STEPS).sum(["state", "sex"]) / 5
    np.testing.assert_allclose(yearly, [3e5, -2e5, -5e5], rtol=1e-6)


def test_each_draw_meets_its_own_paths():
    past = xr.DataArray([1.9, 1.8, 1.85, 1.7, 1.72, 1.6], {"year": range(2014, 2020)})
    history = {"total_fertility": past, "life_expectancy": (82 - past) * SEXES}
    central = {"total_fertility": 1.6, "life_expectancy": 81 * SEXES}
    drawn = ms.draw_paths(central, history, 3, seed=0, end=2035)
    result = project(drawn, details=["assumptions"])
    for name in central:
        errors = drawn[f"{name}_error"].sel(year=slice(2030, 2034)).mean("year")
        wanted = central[name] * np.exp(errors)
        assert abs(result[name].sel(year=2030) / wanted - 1).max() < 1e-6


def test_draws_are_centred_on_the_undrawn_projection():
    past = xr.DataArray([1.9, 1.8, 1.85, 1.7, 1.72, 1.6], {"year": range(2014, 2020)})
    history = {"life_expectancy": 84 - past, "net_migration": 1e5 * past}
    history |= {"total_fertility": past, "mobility": past}
    central = {"life_expectancy": {2040: SEXES.copy(data=[88, 85])}, "net_migration": {2030: 4e5}}
    central["total_fertility"] = xr.DataArray([[1.2]], {"year": [2030], "state": ["West"]})
    central["mobility"] = {2030: 0.9}
    options = {"immigration": PEOPLE / 500, "details": ["assumptions"]}
    plain = project(central, **options).sel(STEPS)
    drawn = project(ms.draw_paths(central, history, 5, seed=0, end=2035), **options).sel(STEPS)
    for result in (plain, drawn):
        result["net"] = result.annual_net_migration.sum("state")
    for name in ("life_expectancy", "total_fertility", "mobility", "net"):
        pairs = drawn[name].isel(draw=slice(4))
        centre = pairs.mean("draw") if name == "net" else np.exp(np.log(pairs).mean("draw"))
        assert abs(centre / plain[name] - 1).max() < 1e-6
        assert (pairs.std("draw") > 0).all()


def test_net_migration_over_a_step_or_counted_twice_is_reported():
    both = {"immigration": PEOPLE / 500, "emigration": 0.001}
    with pytest.warns(ms.MultistateWarning, match="not over a step"):
        project({"net_migration": 5 * float(PEOPLE.sum()) / 1000}, **both)
    with pytest.warns(ms.MultistateWarning, match="count twice"):
        project(net_migration=PEOPLE / 950, **both)
    project(net_migration=PEOPLE / 5000, **both)


def test_draws_that_end_early_are_reported():
    past = {2010 + k: 1 + k % 3 / 10 for k in range(10)}
    drawn = ms.draw_paths({"mobility": {2025: 0.9}}, {"mobility": past}, 2, seed=0)
    with pytest.warns(ms.MultistateWarning, match="end=2035"):
        project(drawn)
