from math import inf, nan

import numpy as np
import pytest
from hypothesis import given, strategies as st

from multistate.labels.spelling import parse_age, parse_year

AGES = {
    (0, 5): ["0-4", "0 - 4", "under 5", "Y_LT5", "00-04", "Age 0 to 4", "0-<5", "age_0_4"],
    (5, 10): [
        "5–9",
        "5 to 9 years",
        "5-Sep",
        "May-09",
        "09-May",
        "2024-05-09",
        "2024-09-05",
        "5/9/2024",
    ],
    (10, 15): ["Oct-14", "14-Oct", "2014-10-01", "2024-10-14 00:00:00", "Okt 14"],
    (1, 5): ["1-Apr", "4-Jan", "1-4"],
    (15, 20): ["Y15-19", "15-19 yrs"],
    (85, inf): [
        "85+",
        "85 +",
        "85 and over",
        "85 years and over",
        "Y_GE85",
        ">= 85",
        "85 or older",
        "85plus",
    ],
    (0, 1): ["<1", "Less than 1 year", "< 1"],
    (7, nan): ["7", "7.0", "Y7", "7 years"],
}


@pytest.mark.parametrize(
    ("label", "bounds"), [(x, b) for b, labels in AGES.items() for x in labels]
)
def test_ages(label, bounds):
    np.testing.assert_equal(parse_age(label), bounds)


@pytest.mark.parametrize(
    "label", ["", "-", "unknown", "9-5", "45421", "6 months", "2024-07-23", "<0"]
)
def test_what_is_no_age(label):
    assert parse_age(label) is None


@pytest.mark.parametrize(
    "label", ["1985", "1985-90", "1985–1990", "1985/86", "X1985", "Y1985 1985"]
)
def test_years(label):
    assert parse_year(label) == 1985


@given(st.text(st.sampled_from("0123456789-+<>. _toYGELSep²٣"), max_size=10))
def test_any_text_gives_bounds_or_nothing(label):
    bounds = parse_age(label)
    assert bounds is None or not bounds[1] <= bounds[0]
