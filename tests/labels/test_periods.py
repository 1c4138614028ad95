import pytest
from hypothesis import given, strategies as st

from multistate.labels.periods import parse_period
from multistate.labels.spelling import parse_age

QUARTER = (
    "1990Q2|1990-Q2|Q2 1990|1990K2|1990T2|2T1990|1990KW02|1990. 2/4|2. Quartal 1990|II kw. 1990"
    "|2nd quarter 1990|2e trimestre 1990|2º trimestre de 1990|1990 2e kwartaal"
)
MONTH = (
    "1990M04|1990-M04|1990MM04|1990-04|04/1990|Apr 1990|1990 APR|avril 1990|abril de 1990|1990年4月"
)
DATE = "1990-04-01|1.4.1990|1 April 1990|April 1, 1990|1er avril 1990|01apr1990|1990年4月1日"


@pytest.mark.parametrize(("labels", "length"), [(QUARTER, 0.25), (MONTH, 1 / 12), (DATE, 0)])
def test_spellings(labels, length):
    assert {x: parse_period(x)[:2] for x in labels.split("|")} == dict.fromkeys(
        labels.split("|"), (1990.25, length)
    )


@pytest.mark.parametrize("label", ["1990Q5", "1990M13", "1990-02-30", "pop 1990", "jui 1990", "Q2"])
def test_what_is_no_period(label):
    assert parse_period(label) is None


@given(
    st.lists(st.sampled_from(["1990", "0", "4", "31", "Q", "月", "-", "/", ".", " ", "²", "may"]))
)
def test_any_text_gives_a_period_or_nothing(parts):
    period = parse_period("".join(parts))
    assert period is None or 1000 <= period.start < 3000


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        (
            "De 15 a 19 años|de 15 à 19 ans|15 bis unter 20 Jahre|15 tot 20 jaar|15-19 år|15～19歳"
            "|da 15 a 19 anni|15 t/m 19|15-19 lat|Aged 15 - 19 years|between 15 and 19"
            "|15-19-Jährige",
            (15, 20),
        ),
        (
            "85 y mas|85 y más años|85 ans ou plus|85 anni e oltre|85 e mais anos|85 jaar of ouder"
            "|85 år og derover|85 lat i więcej|85歳以上|85 Jahre und älter|ab 85|85+ år",
            (85, float("inf")),
        ),
        (
            "Moins de 5 ans|Menos de 5 años|unter 5 Jahren|meno di 5 anni|U5|4 and under"
            "|fino a 4 anni|Y_LE4|Aged under 5 years|5歳未満",
            (0, 5),
        ),
    ],
)
def test_ages_in_other_languages(labels, bounds):
    assert {x: parse_age(x) for x in labels.split("|")} == dict.fromkeys(labels.split("|"), bounds)
