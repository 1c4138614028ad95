"""An origin that no one leaves has no model. A fit of nothing else says so."""

import numpy as np
import pandas as pd
import pytest

import multistate as ms
from multistate.errors import MissingDataWarning

LIVES = pd.DataFrame(
    [(1, "A", "dead", 0, 2), (2, "A", "B", 0, 3), (2, "B", None, 3, 9), (3, "A", None, 0, 5)],
    columns=["person", "origin", "destination", "start", "stop"],
)


def test_final_states_beside_a_fitted_one_have_no_coefficients():
    fit = ms.fit_exit(LIVES)
    assert fit.origin.values.tolist() == ["A", "B", "dead"]
    np.testing.assert_allclose(fit.coefficient.squeeze(), [np.log(2 / 10), np.nan, np.nan])
    assert fit.converged.all()


@pytest.mark.parametrize("origin", ["B", "dead"])
def test_a_fit_of_nothing_has_not_converged(origin):
    with pytest.warns(MissingDataWarning, match=f"'{origin}'. So there is no exit to fit"):
        assert not ms.fit_exit(LIVES, origin=origin).converged


def test_a_final_state_troubles_neither_another_origin_nor_predictions():
    assert ms.fit_exit(LIVES, origin="A").converged
    rates = ms.fit_exit(LIVES, ages=[0], profiles={}).exit
    np.testing.assert_allclose(rates.squeeze(), [0.2, 0, 0])


@pytest.mark.filterwarnings("ignore::multistate.errors.MissingDataWarning")
def test_the_summary_claims_no_fit_where_there_is_none():
    assert str(ms.summary(ms.fit_exit(LIVES))["fit"]).count("yes") == 1
    with pytest.raises(ms.MultistateError, match="no coefficients"):
        ms.summary(ms.fit_exit(LIVES, origin="dead"))
