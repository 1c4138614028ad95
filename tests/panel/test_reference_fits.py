"""`fit_panel` against R's msm, on msm's and elect's own data."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import multistate as ms
from multistate.errors import ConvergenceWarning, MissingDataWarning

ONWARD = [
    ("well", "mild"),
    ("well", "dead"),
    ("mild", "severe"),
    ("mild", "dead"),
    ("severe", "dead"),
]
CAV = [*ONWARD[:2], ("mild", "well"), *ONWARD[2:4], ("severe", "mild"), ONWARD[4]]
PSOR = [("none", "mild"), ("mild", "moderate"), ("moderate", "severe")]
ILL = [("healthy", "ill"), ("healthy", "dead"), ("ill", "dead")]
CONFUSED = [("well", "mild"), ("mild", "well"), ("mild", "severe"), ("severe", "mild")]
HEART = {"transitions": CAV, "time": "time", "death": "dead"}
HIDDEN = HEART | {"transitions": ONWARD, "misclassified": CONFUSED}
UNKNOWN = HEART | {"sets": {"alive": ["well", "mild", "severe"]}}
JOINTS = {"transitions": PSOR, "time": "time", "formula": "high_effusion + low_sedimentation"}
FITS = {
    "cav_plain": HEART,
    "cav_death_not_exact": HEART | {"exact_death": False},
    "cav_sex": HEART | {"formula": "female"},
    "cav_sex_from_well": HEART | {"formula": dict.fromkeys(CAV[:2], "female")},
    "cav_age": HEART | {"time": "age", "formula": "I(age - 50)"},
    "cav_piecewise_5": HEART | {"cuts": [5]},
    "cav_end_unknown": UNKNOWN,
    "cav_some_unknown": UNKNOWN,
    "cav_misclassified": HIDDEN,
    "cav_misclassified_first_too": HIDDEN | {"first_state": "well"},
    "cav_repeated_persons": HEART,
    "psor_plain": JOINTS | {"formula": "1"},
    "psor_covariates": JOINTS,
    "psor_shared_effects": JOINTS
    | {"shared": {"high_effusion": PSOR, "low_sedimentation": PSOR[:2]}},
    "elect_simulated": {"transitions": ILL, "death": "dead", "formula": "I(age - 70) + x"},
}
TERMS = {
    "age_minus_50": "I(age - 50)",
    "age_minus_70": "I(age - 70)",
    "time_5_and_over": "time[T.5]",
}
WARNINGS = dict.fromkeys(["psor_covariates", "psor_shared_effects"], MissingDataWarning)
WARNINGS["cav_sex"] = ConvergenceWarning


@pytest.fixture
def expected(reference):
    return json.loads((reference / "expected/panel_and_life_tables.json").read_text())["panel"]


def panel_for(reference, key):
    name = key if key.startswith("elect") else key.split("_")[0]
    panel = pd.read_csv(reference / f"observed/panel/{name}.csv")
    if name == "cav":
        panel["female"] = (panel.sex == "female").astype(int)
    if key.endswith("unknown"):
        panel["state"] = panel[key.replace("cav", "state")]
    if key.endswith("persons"):
        panel["weight"] = 1 + panel.person % 3
    return panel


def check(fit, row, term, value, error):
    found = fit.sel(transition=f"{row['origin']} -> {row['destination']}", term=term)
    if error is None:
        assert found.standard_error == np.inf
    else:
        assert found.coefficient.item() == pytest.approx(value, abs=1e-3)
        assert found.standard_error.item() == pytest.approx(error, rel=0.01)


@pytest.mark.parametrize(
    "key",
    [key if key == "cav_plain" else pytest.param(key, marks=pytest.mark.slow) for key in FITS],
)
def test_the_fit_is_that_of_msm(reference, expected, key):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit, known = ms.fit_panel(panel_for(reference, key), **FITS[key]), expected[key]
    assert [w.category for w in caught] == ([WARNINGS[key]] if key in WARNINGS else [])
    assert -2 * fit.log_likelihood.item() == pytest.approx(known["minus2loglik"], abs=1e-5)
    assert fit.converged == (key != "cav_sex")
    if key != "cav_repeated_persons":
        assert (fit.rows_used, fit.persons) == (known["rows_used"], known["persons_used"])
    for row in known["rates"]:
        check(fit, row, "Intercept", row["log_rate"], row["se_log_rate"])
    for row in known.get("effects", []):
        if row["log_hazard_ratio"] != 0:
            term = TERMS.get(row["covariate"], row["covariate"])
            check(fit, row, term, row["log_hazard_ratio"], row["se"])
    for row in known.get("misclassification", []):
        found = fit.sel(true_state=row["true"], recorded_state=row["observed"])
        assert found.misclassification.item() == pytest.approx(row["probability"], rel=1e-3)
        if row["true"] != "mild":
            assert found.misclassification_se.item() == pytest.approx(row["se"], rel=0.01)
    if key == "cav_misclassified":
        # Where a state has two confusions, the errors that msm prints are not those of its own
        # Hessian. These are, by the delta method in R.
        errors = fit.misclassification_se.sel(true_state="mild")
        found = errors.sel(recorded_state=["well", "severe"])
        np.testing.assert_allclose(found, [0.03827483, 0.01713717], rtol=1e-3)
    if "covariance_log_rates" in known:
        np.testing.assert_allclose(
            fit.covariance.squeeze(), known["covariance_log_rates"], atol=1e-4
        )


@pytest.mark.slow
def test_an_unbounded_effect_is_named_and_its_rate_is_zero(reference):
    panel = panel_for(reference, "cav_sex")
    with pytest.warns(ConvergenceWarning, match="'mild -> dead', term='female', often"):
        fit = ms.fit_panel(panel, **FITS["cav_sex"], ages=[0], profiles={"female": 1}, draws=5)
    assert (fit.mortality.sel(state="mild") == 0).all()
    assert (fit.mortality.sel(state="well") > 0).all()


@pytest.mark.slow
def test_raw_age_fits_as_centred_age_does(reference, expected):
    panel, given = panel_for(reference, "cav_age"), {"death": "dead", "ages": range(50, 101)}
    centred = ms.fit_panel(panel, CAV, "I(age - 50)", **given)
    for formula in ("age", "I(365.25 * (age + 1950))"):
        fit = ms.fit_panel(panel, CAV, formula, **given)
        assert fit.converged
        assert -2 * fit.log_likelihood == pytest.approx(
            expected["cav_age"]["minus2loglik"], abs=1e-5
        )
        np.testing.assert_allclose(fit.rates, centred.rates, rtol=1e-6)


@pytest.mark.slow
def test_expectancies_are_those_of_a_fine_grid(reference, expected):
    panel, ages = panel_for(reference, "elect_simulated"), np.arange(70, 120.1, 0.25)
    fit = ms.fit_panel(panel, ILL, "age + x", death="dead", ages=ages, profiles={"x": 0})
    table = ms.life_table(fit.rates, fit.mortality)
    known = expected["elect_simulated"]["fine_grid_expectancies"]
    found = table.life_expectancy.sel(age=70).values.ravel()
    np.testing.assert_allclose(found, list(known.values()), atol=2e-3)
