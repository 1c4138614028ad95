"""Paths in thousands, and several years' deaths, are told."""

import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.labels.checks import as_loss_rates
from multistate.projection.step_inputs import warn_if_death_chances
from multistate.relay import collected

US = ms.datasets.illustrative_us()
NET = US.population * (200_000 / US.population.sum())
WEST = xr.DataArray([[40.0]], {"year": [1995], "state": ["West"]})


@pytest.mark.parametrize(
    ("path", "tiny"),
    [
        ({1995: 175}, True),
        ({1995: -450}, True),
        ({1990: 175, 1995: 200_000}, True),
        ({1990: 175, 1995: 0}, True),
        (WEST, True),
        (1000 * WEST, False),
        ({1995: 0}, False),
        ({1995: 5000}, False),
        ({1986: 9e4, 1987: 4e4, 1988: 100, 1989: -3e4, 1990: -5e4}, False),
    ],
)
def test_a_path_of_net_migration_in_thousands(path, tiny):
    with collected() as said:
        ms.project_population(
            US.population,
            None,
            US.mortality,
            US.fertility,
            start=1985,
            steps=3,
            net_migration=NET,
            paths={"net_migration": path},
        )
    assert any("not thousands" in str(warning) for warning in said) == tiny


@pytest.mark.parametrize(("oldest", "width"), [(85, 5), (85, 1), (100, 5), (100, 1)])
@pytest.mark.parametrize("years", [1, 5, 10])
def test_several_years_deaths(oldest, width, years):
    ages = np.arange(0, oldest + 1, width)
    gompertz = xr.DataArray(1e-4 + 0.1 * np.exp(0.11 * (ages + width / 2 - 86)), {"age": ages})
    with collected() as said:
        warn_if_death_chances(as_loss_rates(years * gompertz))
    assert sum("several years' deaths" in str(warning) for warning in said) == (years > 1)
    assert years > 1 or not said
