import numpy as np
import pytest
from scipy.linalg import expm, logm

import multistate as ms
from tests.build import assert_same, generator_of, matrix, per_state, random_rates

COUNTS = matrix([[800, 150, 0, 50], [40, 400, 60, 0], [0, 30, 150, 20], [0, 0, 0, 100]])
P = COUNTS / COUNTS.sum("destination")
# From gm() in R's ctmcd 1.4.2 with te = 5: methods DA, WA, QO, and EM with eps = 1e-14.
# The rates AB, AD, BA, BC, CB, CD; the others are 0.
CTMCD = {
    "diagonal": [.0381215081, .0114385455, .0203314710, .0315003675, .0393754594, .0233097474],
    "weighted": [.0358066189, .0107439517, .0194403444, .0301197092, .0381151963, .0225636884],
    "nearest": [0.0371183471, 0.0104353845, 0.0195742094, 0.0307431059, 0.0387066854, 0.0226409734],
    "likelihood": [0.03510053, 0.01083749, 0.01876287, 0.02497368, 0.03634799, 0.01977325],
}  # fmt: skip


@pytest.mark.parametrize("repair", CTMCD)
def test_repairs_equal_ctmcd(repair):
    expected = np.zeros((4, 4))
    expected[[0, 0, 1, 1, 2, 2], [1, 3, 0, 2, 1, 3]] = CTMCD[repair]
    with pytest.warns(ms.RepairWarning, match="1 of 1 slices"):
        rates = ms.to_rates(P, 5, repair=repair, counts=COUNTS if repair == "likelihood" else None)
    assert_same(rates, matrix(expected), atol=1e-8 if repair == "likelihood" else 1e-10)


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_no_repair_raises(method):
    with pytest.raises(ms.InvalidRatesError, match="negative rates.*`repair`"):
        ms.to_rates(P, 5, method=method, repair=None)


@pytest.mark.parametrize("method", ["exponential", "linear"])
@pytest.mark.parametrize("alive", [1, 0.9])
def test_likelihood_beats_the_other_repairs(method, alive):
    observed = np.c_[P * alive, np.full(4, 1 - alive)]
    scores = {}
    for repair in CTMCD:
        with pytest.warns(ms.RepairWarning) as caught:
            back = ms.change_interval(P * alive, 5, 5 + 1e-6, method=method, repair=repair)
        assert "converge" not in str(caught[0].message)
        assert back.min() >= 0
        fitted = np.c_[back, 1 - back.sum("destination")]
        scores[repair] = observed[observed > 0] @ np.log(fitted[observed > 0])
    assert max(scores, key=scores.get) == "likelihood"


def test_diagnostics_by_slice():
    valid = ms.to_probabilities(random_rates(0, 4), 5)
    report = ms.repair_diagnostics(matrix([valid, P], sex=["F", "M"]), 5, repair="diagonal")
    exact = logm(P.values) * (1 - np.eye(4)) / 5
    error = np.abs(expm(5 * generator_of(exact.clip(0))) - P.values).max()
    assert report.repaired.values.tolist() == [False, True]
    np.testing.assert_allclose(report.lowest_rate, [0, exact.min()])
    np.testing.assert_allclose(report.rate_change, [0, -exact.min()])
    np.testing.assert_allclose(report.probability_error, [0, error])


@pytest.mark.parametrize("repair", CTMCD)
def test_a_complex_logarithm_is_named(repair):
    with pytest.warns(ms.RepairWarning, match="complex"):
        rates = ms.to_rates(matrix([[0.2, 0.8], [0.7, 0.3]]), 5, repair=repair)
    assert rates.dtype == float
    assert rates.min() >= 0


def test_a_singular_matrix_has_no_rates():
    singular = matrix([[[0.9, 0.1], [0.1, 0.9]], [[0.5, 0.5], [0.5, 0.5]]], age=[80, 85])
    with pytest.raises(ms.InvalidRatesError, match="singular.*age=85"):
        ms.to_rates(singular, 5)
    assert ms.repair_diagnostics(singular, 5).singular.values.tolist() == [False, True]


def test_a_whole_multiple_needs_no_repair():
    assert_same(
        ms.change_interval(P, 1, 5, repair=None), matrix(np.linalg.matrix_power(P.values, 5))
    )


def test_linear_probabilities_are_never_negative():
    rates, mortality = random_rates(0, 2), per_state([[0.1, 0.1], [0.5, 0.1]], age=[80, 85])
    with pytest.warns(ms.RepairWarning, match="1 of 2 slices.*age=85"):
        result = ms.to_probabilities(rates, 5, mortality=mortality, method="linear")
    np.testing.assert_allclose(result.sel(age=85), expm(5 * generator_of(rates, [0.5, 0.1])))
    with pytest.raises(ms.InvalidRatesError, match="negative probability"):
        ms.to_probabilities(rates, 5, mortality=mortality, method="linear", repair=None)


@pytest.mark.parametrize("repair", CTMCD)
def test_australia(australia, repair):
    probabilities = ms.probabilities_from_counts(australia)
    counts = australia if repair == "likelihood" else None
    with pytest.warns(
        ms.RepairWarning, match="10 of 34 slices; repaired ones do to within"
    ) as caught:
        rates = ms.to_rates(probabilities, 5, repair=repair, counts=counts)
    assert len(caught) == 1
    assert "converge" not in str(caught[0].message)
    assert rates.min() >= 0
    assert_same(ms.to_probabilities(rates, 5), probabilities, atol=3e-4)


def test_australian_exit_rates(australia):
    rates = ms.to_rates(ms.probabilities_from_counts(australia.sum(["sex", "age"])), 5)
    expected = [0.776, 0.591, 0.919, 0.844, 0.730, 1.314, 4.834, 2.955]
    np.testing.assert_allclose(100 * rates.sum("destination"), expected, atol=5e-4)
