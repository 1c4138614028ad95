"""Evidence of all ages is met by age at the move, on the population behind it."""

import pytest

import multistate as ms
from multistate.errors import LabelError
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
