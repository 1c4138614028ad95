"""Evidence of all ages is met by age at the move, on the population behind it."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from multistate.errors import LabelError
from multistate.repeat.cohort_calibration import CohortTables
from multistate.repeat.evidence import _assumed_weights
from multistate.repeat.evidence_ages import _shorten
from tests.build import assert_same
from tests.census_world import DEPARTURES, EXITS, PEOPLE, PROBABILITIES, moves

AGES = {"age_at": "end", "youngest": "copy"}


@pytest.mark.parametrize("fit", [ms.fit_repeat_migration, ms.conversion_factors])
def test_a_census_s_ages_and_a_register_s_population(fit):
    speed = {"repeat_rate": 0.7} if fit is ms.fit_repeat_migration else {}
    model = fit(PROBABILITIES, 5, exit_rate=EXITS, population=PEOPLE, **AGES, **speed)
    by_move = ms.change_age_plan(PROBABILITIES, 5, to="move", **AGES)
    found = moves(ms.to_rates(by_move, 5, model=model)).sum(["age", "sex"])
    assert_same(found, DEPARTURES, rtol=1e-5)


def test_what_was_given_is_not_asked_for():
    people = ms.regroup_counts(PEOPLE, ages=[0, 10, 20])
    with pytest.raises(LabelError, match="Merge the narrower groups") as error:
        ms.fit_repeat_migration(PROBABILITIES, 5, exit_rate=EXITS, population=people, **AGES)
    assert "age_at" not in str(error.value)


def test_a_census_s_people_are_averaged_whatever_the_method_for_its_probabilities():
    people = xr.DataArray([100.0, 300, 200, 900, 400, 100], {"age": np.arange(5, 35, 5)})
    exits = xr.DataArray(np.ones(6), {"age": np.arange(0, 30, 5)})
    aged = {"probabilities": people / 1e4, "exit_rate": exits, "population": people}
    _shorten(aged, {"probabilities": 5, "exit_rate": 0}, "exit_rate", "end", "copy", "smooth")
    assert_allclose(aged["population"].sel(age=[5, 10, 15]), [200, 250, 550])


def test_one_piece_of_evidence_by_origin_weighs_all_rows_alike():
    table = xr.DataArray(
        [[0.9, 0.1], [0.2, 0.8]], {"origin": ["A", "B"], "destination": ["A", "B"]}
    )
    assert (_assumed_weights(table, [table.min("destination")]) == 1).all()


def test_uneven_age_groups_are_as_near_as_their_middles():
    groups = SimpleNamespace(ends=np.array([0.0, 1, 5]), widths=np.array([1.0, 4, 5]))
    near = CohortTables._nearness(SimpleNamespace(_groups=groups), 5)
    assert_allclose(near[0], np.exp(-(np.array([0, 2.5, 7]) ** 2) / 50))
