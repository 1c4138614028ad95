"""Models from a prior, and from one figure for leaving."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logit

import multistate as ms
from benchmarks import repeat_priors as real
from multistate.repeat import typical
from multistate.repeat.repeat_models import PARAMETERS
from tests.build import per_state, random_rates

both_models = pytest.mark.parametrize("kind", PARAMETERS)
quiet = pytest.mark.filterwarnings("ignore::multistate.errors.MultistateWarning")
PEOPLE = per_state([900.0, 300.0, 50.0])
REPEATS = per_state([0.01, 0.02, 0.03])
AGES = xr.DataArray([1.0, 3.0, 0.3], {"age": [0, 20, 40]})


def exits_of(rates):
    return rates.sum("destination").rename(origin="state")


def world(kind, lasting, repeats=REPEATS, speed=1.3):
    """The five-year table and the model of people with these lasting and repeat moves a year."""
    to = random_rates(0, 3)
    exits = lasting + repeats
    rates = to / to.sum("destination") * exits.rename(state="origin")
    model = real.with_share(kind, repeats / exits).assign({PARAMETERS[kind][1]: speed})
    return ms.to_probabilities(rates, 5, model=model), model.assign(exit_rate=exits)


def assert_close(ours, theirs, rtol=1e-5):
    np.testing.assert_allclose(ours / theirs, 1, rtol=rtol)


@both_models
def test_the_rate_the_speed_and_the_kind_are_carried(kind):
    prior, (table, truth) = world(kind, 0.01)[1], world(kind, 0.03)
    model = ms.fit_repeat_migration(table, 5, prior=prior.isel(state=[2, 0, 1]))
    for name in truth:
        assert_close(model[name], truth[name])
    assert_close(exits_of(ms.to_rates(table, 5, model=model)), truth.exit_rate)


@both_models
@pytest.mark.parametrize("evidence", ["exit_rate", "short"])
def test_a_national_figure_scales_the_rate(kind, evidence):
    prior, (table, truth) = world(kind, 0.01)[1], world(kind, 0.02, 1.5 * REPEATS)
    one = ms.change_interval(table, 5, 1, model=truth)
    leaving = per_state(1 - np.diag(one)) if evidence == "short" else truth.exit_rate
    national = {evidence: float(leaving.weighted(PEOPLE).mean())}
    model = ms.fit_repeat_migration(table, 5, prior=prior, population=PEOPLE, **national)
    assert_close(
        model.exit_rate.weighted(PEOPLE).mean(), truth.exit_rate.weighted(PEOPLE).mean(), 1e-3
    )
    assert_close(model.exit_rate, truth.exit_rate, 0.002)


@both_models
def test_the_speed_is_the_priors_unless_the_evidence_fits_it(kind):
    prior, (table, truth) = world(kind, 0.01)[1], world(kind, 0.02, speed=0.8)
    name, one = PARAMETERS[kind][1], ms.change_interval(table, 5, 1, model=truth)
    assert_close(ms.fit_repeat_migration(table, 5, prior=prior, short=one)[name], 1.3)
    with pytest.warns(ms.MultistateWarning, match="`prior` has no effect"):
        both = ms.fit_repeat_migration(table, 5, prior=prior, short=one, exit_rate=truth.exit_rate)
    assert_close(both[name], 0.8, 1e-4)


def test_leaving_by_state_serves_as_a_whole_short_table():
    table, truth = world("return", 0.02)
    leaving = per_state(1 - np.diag(ms.change_interval(table, 5, 1, model=truth)))
    model = ms.fit_repeat_migration(table, 5, short=leaving, repeat_rate=1.3)
    assert_close(model.return_share, truth.return_share)
    with pytest.raises(ms.MultistateError, match="per cent by 100"):
        ms.fit_repeat_migration(table, 5, short=100 * leaving)


def test_a_prior_without_its_exit_rates_lends_its_share():
    prior, table = world("return", 0.01)[1], world("return", 0.03)[0]
    with pytest.warns(ms.AssumptionWarning, match="share of repeat moves is carried"):
        model = ms.fit_repeat_migration(table, 5, prior=prior.drop_vars("exit_rate"))
    assert_close(model.return_share, prior.return_share)


def test_other_regions_take_the_mean_share():
    prior, table = world("mover-stayer", 0.01)[1], world("mover-stayer", 0.03)[0]
    with pytest.warns(ms.AssumptionWarning, match="other regions"):
        model = ms.fit_repeat_migration(table, 5, prior=prior.assign_coords(state=[*"AYZ"]))
    assert_close(model.high_move_share, (1 / 2 + 2 / 3 + 3 / 4) / 3)


def test_an_all_age_rate_is_shared_out_over_the_ages():
    prior, (table, truth) = world("return", 0.01)[1], world("return", 0.02 * AGES, REPEATS * AGES)
    people = PEOPLE * xr.DataArray([7.0, 7.0, 20.0], AGES.coords)  # The ages' mean level is 1.
    with pytest.warns(ms.AssumptionWarning, match="give `population`"):
        shared = ms.fit_repeat_migration(table, 5, prior=prior)
    assert_close(shared.return_share, prior.return_share)
    model = ms.fit_repeat_migration(table, 5, prior=prior, population=people)
    assert_close(model.exit_rate, truth.exit_rate)
    # The result has exit rates by age but one share for all ages, and is a prior in its turn.
    again = ms.fit_repeat_migration(table, 5, prior=model, population=people)
    assert_close(again.exit_rate, truth.exit_rate)
    assert again.return_share.dims == ("state",)


@pytest.mark.parametrize("dim", ["age", "sex"])
def test_a_finer_prior_is_pooled(dim):
    level = AGES if dim == "age" else xr.DataArray([0.5, 2.0], {"sex": ["F", "M"]})
    people = PEOPLE * level.copy(data=[7.0, 7.0, 20.0] if dim == "age" else [2.0, 1.0])
    prior, (table, truth) = world("return", 0.01, REPEATS * level)[1], world("return", 0.02)
    with pytest.raises(ms.LabelError, match="Give `population`"):
        ms.fit_repeat_migration(table, 5, prior=prior)
    model = ms.fit_repeat_migration(table, 5, prior=prior, population=people)
    assert_close(model.exit_rate, truth.exit_rate)


def test_a_prior_by_age_keeps_its_pattern_under_an_all_age_figure():
    prior = world("return", 0.01, REPEATS * AGES)[1]
    table, truth = world("return", 0.02, 1.3 * REPEATS * AGES)
    known = {"prior": prior, "population": PEOPLE * xr.ones_like(AGES), "age_at": "move"}
    model = ms.fit_repeat_migration(table, 5, exit_rate=truth.exit_rate.mean("age"), **known)
    assert_close(model.exit_rate, truth.exit_rate, 0.005)


def test_bad_priors_are_refused():
    table, prior = world("mover-stayer", 0.01)
    for arguments, message in [
        ({"prior": "usual"}, "must be 'typical' or"),
        ({"prior": prior, "model": "return"}, "Leave out `model`"),
        ({"prior": "typical", "repeat_rate": 2}, "Leave out `repeat_rate`"),
        ({"prior": "typical", "interval": 20}, "one and five years"),
    ]:
        with pytest.raises(ms.MultistateError, match=message):
            ms.fit_repeat_migration(table, **{"interval": 5} | arguments)


@both_models
@pytest.mark.filterwarnings("ignore::multistate.errors.RepairWarning")
def test_typical_warns_and_its_draws_reach_the_results(kind):
    table = world(kind, 0.02 * AGES, REPEATS / 10, speed=0.7)[0]
    with pytest.warns(ms.AssumptionWarning, match="is an assumption"):
        model, turned = (
            ms.fit_repeat_migration(given, 5, prior="typical", model=kind, draws=8, seed=1)
            for given in (table, table.isel(origin=[2, 0, 1]))
        )
    assert_close(model.exit_rate, turned.exit_rate)
    exits = exits_of(ms.to_rates(table, 5, model=model))
    assert_close(exits, model.exit_rate)
    assert (exits.std("draw") > 0.03 * exits.mean("draw")).all()


def test_the_draws_have_the_spread_between_countries():
    known = logit(typical.SHARES["return"])
    drawn = logit(typical.drawn_shares("return", np.arange(200), 4000, 0)).mean("origin")
    half = 1.638 * known.std(ddof=1) * np.sqrt(1.25)  # Student's t, 3 degrees of freedom, 90%.
    expected = np.median(known) + np.array([-half, 0, half])
    np.testing.assert_allclose(drawn.quantile([0.1, 0.5, 0.9]), expected, atol=0.08)


@quiet
def test_every_draw_meets_a_national_figure():
    table = world("return", 0.02)[0]
    model = ms.fit_repeat_migration(
        table, 5, prior="typical", exit_rate=0.035, population=PEOPLE, draws=5, seed=0
    )
    assert_close(model.exit_rate.weighted(PEOPLE).mean("state"), 0.035)
    assert model.exit_rate.sel(state="C").std() > 1e-3


@both_models
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_command_carries_a_saved_rate(command, kind, suffix):
    (old, prior), (new, truth) = world(kind, 0.01), world(kind, 0.03)
    for name, data in {"old": old, "new": new, "exits": prior.exit_rate}.items():
        ms.write_table(data, f"{name}.csv")
    route = "--from probabilities --interval 5 --to rates"
    fit = f"--exit-rate exits.csv --repeat-rate 1.3 --model {kind} --save-model m.{suffix}"
    command("convert old.csv", route, fit)
    command("convert new.csv", route, f"--prior m.{suffix} --out rates.csv")
    assert_close(exits_of(ms.read_table("rates.csv")), truth.exit_rate)


def test_the_command_takes_one_figure_and_draws(command):
    table = world("return", 0.02)[0]
    ms.write_table(1e4 * table * PEOPLE.rename(state="origin"), "census.csv")
    line = "convert census.csv --from transitions --interval 5 --to probabilities --to-interval 1"
    command(line, "--short 0.027 --save-model m.csv --out one.csv")
    assert_close(1 - np.average(np.diag(ms.read_table("one.csv")), weights=PEOPLE), 0.027)
    # One share for all states serves other states too.
    ms.write_table(table.assign_coords(origin=[*"XYZ"], destination=[*"XYZ"]), "other.csv")
    command("convert other.csv --from probabilities --interval 5 --to rates --model m.csv")
    assert "assumption" in command(line, "--prior typical --draws 40 --out drawn.csv").stderr
    drawn = pd.read_csv("drawn.csv").query("origin != destination")
    assert (drawn.upper > 1.2 * drawn.lower).all()


@quiet
@both_models
def test_australias_next_census(reference, kind):
    errors = real.next_census(real.australia(reference / "observed"), kind)
    assert errors["prior alone"] <= 7.2
    assert errors["prior and national rate"] <= 3.5


@quiet
@both_models
def test_typical_beats_markov_in_each_country_left_out(reference, kind):
    shares = dict(zip(typical.SOURCES, typical.SHARES[kind], strict=True))
    errors = real.left_out(real.countries(reference / "observed"), shares, kind)
    for ours, markov in errors.values():
        assert ours < markov / 2


@quiet
def test_victoria_by_age_from_one_figure(reference):
    errors = real.victoria(reference / "observed")
    assert errors["one all-age figure"] <= 10


@pytest.mark.slow
@quiet
@both_models
def test_the_shipped_figures_are_the_fitted_ones(reference, kind):
    shares, spread = real.refit(real.countries(reference / "observed"), kind)
    assert list(shares) == list(typical.SOURCES)
    np.testing.assert_allclose([*shares.values()], typical.SHARES[kind], atol=6e-4)
    assert spread == pytest.approx(typical.REGIONAL_SPREAD[kind], abs=6e-3)


@pytest.mark.parametrize("one", ["prior", "table"])
@pytest.mark.parametrize("label", [{"age": 60}, {"sex": "F"}, {"age": [60]}])
def test_one_groups_rate_is_not_carried_to_other_people(one, label):
    table = ms.probabilities_from_counts(ms.datasets.us_regions().sel(year=1985, drop=True))
    exits = 1.6 * ms.to_rates(table, 5).sum("destination")
    part = table.expand_dims({dim: np.ravel(x) for dim, x in label.items()}).sel(label)
    old, new = (part, table) if one == "prior" else (table, part)
    exits = exits.broadcast_like(old.isel(destination=0, drop=True))
    ages = {"age_at": "move"} if "age" in old.dims else {}
    prior = ms.fit_repeat_migration(old, 5, exit_rate=exits, repeat_rate=0.7, **ages)
    with pytest.warns(ms.AssumptionWarning, match="everyone.* its share of repeat moves"):
        ms.fit_repeat_migration(new, 5, prior=prior)
