"""What a table's numbers show of its make-up, on cases that can be worked by hand."""

import numpy as np
import pytest

from multistate.kernels.curves import count_units
from multistate.kernels.margins import effects, hidden_sums, sum_evidence


def test_simple_shares_have_their_least_denominator():
    assert sum_evidence._simple_shares(np.array([300.0, 100, 200]), 0.0) == 3


def test_a_total_of_two_rows_of_either_sign_is_found():
    parts = np.random.default_rng(0).integers(-9000, 9000, (2, 6)).astype(float)
    found = hidden_sums.hidden_sums(np.vstack([parts, parts.sum(axis=0)]), np.zeros(3, bool))
    assert found == [((2,), (0, 1))]


def test_rows_on_straight_lines_are_fixed_by_two_cells():
    level, slope = np.random.default_rng(0).uniform(100, 900, (2, 8, 1))
    assert len(hidden_sums._independent(level + slope * np.arange(6))) == 2


def test_a_large_complete_table_has_the_textbook_s_number_of_parameters():
    a, b, c = (effects.Margin(codes, 60) for codes in np.indices((60,) * 3, sparse=True))
    assert effects.rank(np.ones((60,) * 3, bool), [[a, b], [a, c], [b, c]]) == 60**3 - 59**3


def test_weighting_all_counts_alike_multiplies_their_unit():
    moves, expected = np.array([[1.0, 400, 31]]), np.full((1, 3), 144.0)
    assert count_units._unit(10 * moves, 10 * expected) == pytest.approx(
        10 * count_units._unit(moves, expected)
    )
