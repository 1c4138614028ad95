"""One table from two reports: known factors, Europe, and what is refused."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import multistate as ms
from benchmarks.two_reports import FILE, MODEL, europe, hidden_on_one_side, world
from multistate.cli import main


def least_squares(sent, received):
    """The log factors by the textbook's unweighted regression."""
    ratios = np.log((sent + 0.5) / (received + 0.5)).where(sent.origin != sent.destination).values
    _, origin, destination = at = np.nonzero(~np.isnan(ratios))
    own = np.eye(ratios.shape[-1])
    design = np.hstack([own[origin], -own[destination] * (1 - own[0])])
    return np.linalg.lstsq(design, ratios[at], rcond=None)[0].reshape(2, -1)


def test_exact_reports_give_the_factors_and_the_flows_in_any_order():
    true, sent, received, factors = world(typical=5)
    sent, received = sent.where(sent.origin != "1"), received.where(received.destination != "2")
    fit = ms.flows_from_reports(sent, received[:, ::-1, [2, 0, 1, 5, 4, 3]], "0")
    factors[0, 1] = factors[1, 2] = np.nan
    np.testing.assert_allclose(fit.factor[0], factors, rtol=1e-6)
    np.testing.assert_allclose(fit.flows, true, rtol=1e-5)
    assert fit.source[0, :2, :3].values.tolist() == [[4, 3, 1], [2, 4, 0]]


def test_a_sender_can_be_the_reference():
    true, sent, received, factors = world()
    fit = ms.flows_from_reports(sent, received, ["3"], reference_side="sender")
    np.testing.assert_allclose(fit.flows, true * factors[0, 3], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("years", "typical"), [(1, 500), (5, 500), (1, 30)])
def test_noisy_reports_give_the_factors_and_intervals_that_cover(years, typical):
    errors, scores, covered, plain = [], [], [], []
    for seed in range(30):
        true, sent, received, factors = world(seed, 15, 0.25, years, typical)
        sent = sent.where(sent.origin != "1")
        fit = ms.flows_from_reports(sent, received, "0", over="year", level=0.8)
        plain.append(np.delete(least_squares(sent, received) - np.log(factors), 1))
        errors.append(np.log(fit.factor / factors).values)
        scores.append(errors[-1] / fit.standard_error.where(fit.standard_error > 0).values)
        covered.append(((fit.lower <= true) & (true <= fit.upper)).where(true > 0).mean())
    assert abs(np.nanmean(errors)) < 0.05
    assert np.nanstd(errors) < 1.05 * np.std(plain)
    assert 0.8 < np.nanstd(scores) < 1.2
    assert 0.72 < np.mean(covered) < 0.88


def test_a_noisy_reporter_weighs_less():
    true, sent, received, _ = world(size=15, noise=0.05, typical=1e4)
    sent = sent.astype(float)
    sent[0, 3] *= np.random.default_rng(1).lognormal(0, 0.7, 15)
    fit = ms.flows_from_reports(sent, received, "0")
    assert fit.noise[0, 0].argmax("state") == 3
    assert abs(fit.flows / true - 1)[0, 3].max() < 0.2


def test_rules_of_stay_are_undone():
    true, *_ = world(years=2)
    people = xr.DataArray(np.full((2, 6), 1e6), {"year": [0, 1], "state": true.origin.values})
    rules = people.copy(data=[[0, 0.25, 0.5, 1, 1, 5], [0.5, 0.25, 1, 1, 0, 1]])
    sent, received = (
        1e6 * ms.change_stay(true / 1e6, 1, rules.rename(state=end), model=MODEL)
        for end in ("origin", "destination")
    )
    given = {"sender_stay": rules[:, ::-1], "receiver_stay": rules[:, ::-1], "population": people}
    fit = ms.flows_from_reports(sent, received, "0", over="year", model=MODEL, **given)
    np.testing.assert_allclose(fit.flows, true, rtol=1e-5)
    np.testing.assert_allclose(fit.predicted[0].fillna(0), sent, rtol=1e-5)
    with pytest.warns(ms.AssumptionWarning, match="Without a model"):
        ms.flows_from_reports(sent, received, "0", **given)


def test_a_state_that_no_corridor_links_is_refused_and_pooling_links_it():
    true, sent, received, _ = world(years=2)
    sent[0, :, 4] = np.nan
    with pytest.raises(ms.MultistateError, match=r"side='receiver', state='4'.*`over`"):
        ms.flows_from_reports(sent, received, "0")
    fit = ms.flows_from_reports(sent, received, "0", over="year")
    np.testing.assert_allclose(fit.flows, true, rtol=1e-6)


def test_covariates_predict_what_nobody_reports():
    true, sent, received, _ = world()
    far = true[0].drop_vars("year").copy(data=np.random.default_rng(2).uniform(1, 9, (6, 6)))
    sent[0, 1, 2] = received[0, 1, 2] = np.nan
    given = {"formula": "origin + destination + log(far)", "covariates": {"far": far}}
    fit = ms.flows_from_reports(sent / far, received / far, "0", **given)
    np.testing.assert_allclose(fit.flows, true / far, rtol=1e-5)


def test_slips_are_reported():
    _, sent, received, _ = world(noise=0.05, years=2)
    with pytest.raises(ms.LabelError, match="`reference` cannot be 'x'"):
        ms.flows_from_reports(sent, received, "x")
    with pytest.raises(ms.MultistateError, match="reports nothing"):
        ms.flows_from_reports(sent, received.where(received.destination != "0"), "0")
    with pytest.warns(ms.MultistateWarning, match="Give both in persons"):
        ms.flows_from_reports(sent * 1000, received, "0")
    with pytest.warns(ms.MultistateWarning, match="transposed"):
        ms.flows_from_reports(sent, sent.rename(origin="destination", destination="origin"), "0")
    sent[0, 1, 2] = 0
    with pytest.warns(ms.MultistateWarning, match="Some reports are 0"):
        ms.flows_from_reports(sent * 10, received * 10, "0")


def test_two_states_have_no_intervals():
    _, sent, received, _ = world(size=2)
    with pytest.warns(ms.MissingDataWarning, match="Too few corridors"):
        fit = ms.flows_from_reports(sent, received, ["0", "1"])
    np.testing.assert_allclose(fit.flows, received)
    assert fit.lower[0, 0, 1].isnull()


def test_the_command(tmp_path, monkeypatch):
    true, sent, received, _ = world()
    monkeypatch.chdir(tmp_path)
    ms.write_table(sent.where(sent.origin != "1"), "s.csv")
    ms.write_table(received, "r.csv")
    line = "estimate --sent s.csv --received r.csv --reference 0 --out f.csv --save-intervals i.csv"
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code == 0, result.output
    np.testing.assert_allclose(ms.read_table("f.csv").transpose(*true.dims), true, rtol=1e-6)
    assert "the receiver's alone: 5" in " ".join(result.output.split())


@pytest.mark.slow
def test_europes_hidden_reports_are_predicted_better_than_by_copying(reference):
    reports, rules = europe(reference / FILE)
    for seed in range(3):
        found = hidden_on_one_side(reports, seed, **rules)
        assert found["ours"] < found["copy"]
        assert found["ours log"] < found["copy log"]
        assert 0.72 <= found["covered"] <= 0.88
