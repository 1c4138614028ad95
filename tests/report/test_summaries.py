"""`summary` against closed forms, and on every kind of result."""

import math
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import multistate as ms
from tests.results import CALLS, result_of

Z = 1.959963984540054
STATES = ["a", "b"]
KINDS = [name for name in CALLS if name.startswith(("fit_", "life_table"))]
KINDS += ["project_population", "conversion_factors", "smooth_schedule", "sullivan"]
KINDS += ["decompose_difference", "expectancy_sensitivity", "stable_population", "decompose"]
KINDS += ["flows_from_stocks", "flows_from_reports", "estimate_net_migration", "flow_uncertainty"]
KINDS += ["backtest_flows", "compare_loglinear", "projection_errors", "population_indicators"]
KINDS += ["aalen_johansen", "nelson_aalen", "explain_change", "migration_totals"]
KINDS += ["migration_indices", "schedule_measures", "move_frequencies", "rate_uncertainty"]


def words(summary):
    return [" ".join(line.split()) for line in str(summary).splitlines()]


def exits(coefficients, errors, terms, converged=True):
    by_term = {"coefficient": ("term", coefficients), "standard_error": ("term", errors)}
    return xr.Dataset(by_term | {"events": 9, "converged": converged}, {"term": terms})


def two_states(mortality):
    rates = xr.DataArray([[0, 0.03], [0, 0]], {"origin": STATES, "destination": STATES})
    deaths = xr.DataArray(mortality, {"state": STATES}).expand_dims(age=[0, 10])
    return ms.life_table(rates.expand_dims(age=[0, 10]), deaths)


def projection(**sizes):
    """100 and 300 persons in each of two states and ages, times a factor for each other label."""
    labels = {"year": [2020, 2025], "state": STATES, "age": [0, 5]}
    people = xr.DataArray(np.full((2, 2, 2), [[100.0], [300.0]]), labels)
    for dim, factors in sizes.items():
        people = people * xr.DataArray(list(factors.values()), {dim: list(factors)})
    events = (people.sum("age") / 10).where(people.year == 2020)
    return xr.Dataset({"population": people, "births": events, "deaths": events / 2})


def test_a_hazard_ratio_is_that_of_two_occurrence_exposure_rates():
    # 10 exits in 100 years against 20 in 80.
    lives = pd.DataFrame({"x": [0] * 10 + [1] * 20, "stop": [10.0] * 10 + [4.0] * 20})
    lives = lives.assign(person=range(30), start=0.0, origin="a", destination="b")
    summary = ms.summary(ms.fit_exit(lives, "x", origin="a"))
    error = math.sqrt(1 / 10 + 1 / 20)
    p = math.erfc(math.log(2.5) / error / math.sqrt(2))
    expected = [math.log(2.5), error, 2.5, 2.5 / math.exp(Z * error), 2.5 * math.exp(Z * error), p]
    assert_allclose(summary.to_frame().loc["x"], expected, rtol=1e-6)
    assert "x 0.916 0.387 2.500 (1.170, 5.341) 0.018" in words(summary)


def test_an_odds_ratio_has_woolfs_interval():
    flows = xr.DataArray([[80, 20], [10, 90]], {"origin": STATES, "destination": STATES})
    frame = ms.summary(ms.fit_generation(flows, standard_errors=True), level=0.9).to_frame()
    half = 1.6448536269514722 * math.sqrt(1 / 80 + 1 / 20 + 1 / 10 + 1 / 90)
    ratio = frame.loc["O[a]", ["odds ratio", "odds ratio lower", "odds ratio upper"]]
    assert_allclose(ratio, 2.25 * np.exp([0, -half, half]), rtol=1e-6)
    assert frame.loc["O[b]", "odds ratio"] == 1
    assert np.isnan(frame.loc["O[b]", "p"])


def test_log_linear_parameters_keep_their_labels():
    counts = np.array([[10.0, 20, 30], [40, 55, 70]])
    flows = xr.DataArray(counts, {"origin": STATES, "age": [0, 20, 65]})
    fit = ms.fit_loglinear(flows, "OA", coding="last")
    for result in (fit, fit.transpose("age", "origin")):
        ratios = ms.summary(result).to_frame()["ratio"]
        assert_allclose(ratios[["T", "OA[a, 20-64]"]], [70, 20 * 70 / (30 * 55)], rtol=1e-6)


def test_errors_that_are_not_finite_are_shown_and_not_tested():
    fit = exits([-20.0, np.nan, 1.0, 9.0], [np.inf, np.nan, np.nan, 1.0], list("wxyz"), False)
    lines = words(ms.summary(fit))
    assert lines[3:6] == [
        "w -20.00 inf 2.06e-09 (0, inf) NaN",
        "x NaN NaN NaN NaN",
        "y 1.000 NaN 2.718 (NaN, NaN) NaN",
    ]
    assert lines[6].endswith("<0.001")
    assert "The fit did not converge." in ms.summary(fit).to_latex("coefficients")


def test_the_parameters_of_a_curve_have_no_hazard_ratio():
    fit = exits([20.0, 0.5, -1.0, 0.0], [1.0] * 4, ["mu", "mu:x", "log(lambda)", "x"])
    frame = ms.summary(fit).to_frame()
    assert frame["hazard ratio"].isna().tolist() == [True, True, True, False]
    assert frame["p"].isna().tolist() == [True, False, True, False]
    assert ms.summary(exits([0.0], [1.0], ["mu"])).to_frame().loc["mu", "hazard ratio"] == 1


def test_a_life_table_of_constant_mortality():
    ages = np.array([0, 1, 5, 85])
    table = ms.life_table(None, xr.DataArray([0.1] * 4, {"age": ages}))
    frame = ms.summary(table.isel(age=[2, 0, 3, 1])).to_frame()
    alive, q = np.exp(-0.1 * ages), 1 - np.exp(-0.1 * np.array([1, 4, 80, np.inf]))
    assert list(frame.index) == ["0", "1-4", "5-84", "85+"]
    assert list(frame) == ["q(x)", "l(x)", "d(x)", "L(x)", "e(x)"]
    assert_allclose(frame.T, [q, alive, alive * q, alive * q / 0.1, [10] * 4])


@pytest.mark.parametrize("ages", [[0, 60], [0, 20]])
def test_rows_picked_from_a_life_table_are_not_called_wider_groups(ages):
    table = ms.life_table(None, xr.DataArray([0.05] * 3, {"age": [0, 20, 60]}))
    assert list(ms.summary(table.sel(age=ages)).to_frame().index) == list(map(str, ages))


def test_a_multistate_table_follows_the_cohort_and_the_residents():
    summary = ms.summary(two_states([0.02, 0.05]))
    # Both states are left at 0.05 a year, and 60% of those in a go on to b.
    years = summary.to_frame("years by state").loc["a", "0-9"]
    assert_allclose(years[["total", "a", "b"]], [32, 20, 12])
    alive = math.exp(-0.5) * 1.3
    main = summary.to_frame().loc["a"]
    assert_allclose(main["l(x)"], [1, alive])
    assert_allclose(main["q(x)"], [1 - alive, 1])
    assert_allclose(main["e(x)"], [32, (32 + 0.3 * 20) / 1.3])
    assert_allclose(summary.to_frame("by residence").loc["a", "total"], [32, 32])


def test_lifetime_moves_are_not_taken_for_those_of_a_selected_age():
    summary = ms.summary(two_states([0.02, 0.05]).sel(age=10))
    assert_allclose(summary.to_frame("net migraproduction").loc["a", "a"], 0.6)
    assert "over all ages" in summary.to_latex("net migraproduction")


@pytest.mark.parametrize("picked", ["a", ["a"]])
def test_some_destinations_do_not_pass_for_all(picked):
    with pytest.raises(ms.LabelError, match="Keep every `destination`"):
        ms.summary(two_states([0.02, 0.05]).sel(destination=picked))
    with pytest.raises(ms.LabelError, match="Keep every `destination`"):
        ms.summary(two_states([0.02, 0.05])[["life_expectancy"]].sel(destination=picked))


def test_years_between_two_ages_say_so():
    mortality = xr.DataArray([0.05, 0.05], {"age": [0, 20]})
    summary = ms.summary(ms.life_table(None, mortality, between=(0, 20), discount=0.05))
    assert_allclose(summary.to_frame("time in state").iloc[0], 10 * (1 - math.exp(-2)))
    assert "Only the years between ages 0 and 20 count." in words(summary)
    assert "Years are discounted to age x at 0.05 a year." in words(summary)


def test_moves_that_no_one_makes_have_no_rows_but_a_failed_fit_has():
    fit = exits([np.nan] * 2, [np.nan] * 2, ["x", "y"]).expand_dims(origin=["a", "b", "c"])
    fit = fit.copy(deep=True).assign(events=("origin", [9, 0, 0]))
    fit["coefficient"][0] = 1
    summary = ms.summary(fit.assign(converged=("origin", [True, True, False])))
    assert list(summary.to_frame().index.unique("origin")) == ["a", "c"]
    assert "never seen" in str(summary)


def test_the_diagonal_of_a_model_without_stayers_has_no_rows():
    fit = ms.fit_loglinear(ms.datasets.us_regions(), "OD", stayers=False, standard_errors=True)
    frame = ms.summary(fit.sel(year=1985)).to_frame()
    assert sum(term.startswith("OD") for term in frame.index) == 12


def test_overdispersion_is_noted_under_the_intervals():
    flows = xr.DataArray([[80, 20], [20, 80]], {"origin": STATES, "destination": STATES})
    fit = ms.fit_loglinear(flows, "O,D", stayers=True, errors="robust")
    # Pearson's statistic is 4 x 30 x 30 / 50, on one degree of freedom.
    assert "The dispersion is 72.00" in ms.summary(fit).to_latex("coefficients")


def test_a_projection_shows_every_scenario_and_sex():
    summary = ms.summary(projection(sex={"F": 1, "M": 2}, scenario={"low": 1, "high": 10}))
    people = summary.to_frame()
    assert len(people) == 12
    assert people.loc["high", "both", 2025].tolist() == [24_000, 6_000, 18_000]
    assert people.loc["low", "M", 2020].tolist() == [1_600, 400, 1_200]
    accounts = summary.to_frame("components")
    assert accounts.loc["high", "F", "total", 2020].tolist() == [800, 400]
    assert set(accounts.index.get_level_values("year")) == {2020}
    assert summary.to_frame("ages").loc["low", "both", "5+"].tolist() == [1_200, 1_200]


def test_an_unknown_cell_spoils_its_totals():
    result = projection()
    result["population"][1, 0, 0] = np.nan
    assert "2025 NaN NaN 600.0" in words(ms.summary(result))


def test_the_interval_of_a_total_is_that_of_the_draws_totals():
    result = projection(draw=dict.fromkeys(range(5), 1))
    result["population"] += xr.DataArray(np.outer([1, -1], range(5)), dims=("state", "draw"))
    row = ms.summary(result, level=0.5).to_frame().loc[2020]
    assert_allclose(row[["total", "total lower", "total upper"]], 800)
    # Hyndman and Fan's eighth quantile of five values has the rank 16 p / 3 + 1 / 3.
    assert_allclose(row[["a", "a lower", "a upper"]], 200 + 2 * np.array([2, 2 / 3, 10 / 3]))


def test_draws_show_their_median_and_say_so():
    result = projection(draw={0: 1, 1: 2, 2: 30})
    assert ms.summary(result).to_frame().loc[2020, "total"] == 1_600
    assert words(ms.summary(result))[0] == "Projected population, median of 3 draws"


def test_an_infinite_draw_leaves_the_median_and_the_lower_limit():
    drawn = xr.Dataset({"rate_factor": ("draw", [1.0, 2, 3, 4, np.inf])})
    assert ms.summary(drawn).to_frame().iloc[0].tolist() == [3, 1, np.inf]


@pytest.mark.parametrize(
    ("ages", "labels"), [([0, 5], ["0", "5"]), ([0, 20], ["0", "20"]), ([80, 85], ["80", "85"])]
)
def test_some_ages_of_a_projection_do_not_pass_for_all(ages, labels):
    whole = result_of("project_population")
    assert ms.summary(whole).to_frame("ages").index[1] == "5-9"
    assert ms.summary(whole.isel(year=[0, 2])).to_frame("ages").index[1] == "5-9"
    summary = ms.summary(whole.sel(age=ages))
    assert list(summary.to_frame("ages").index) == labels
    assert words(summary)[0] == "Projected population (selected ages)"


def test_the_births_of_all_ages_are_not_called_those_of_one():
    summary = ms.summary(projection().sel(age=5))
    title, *_, note = str(summary).split("\n\n")[1].splitlines()
    assert "age 5" not in title
    assert note == "This table is not by age: selecting (age 5) does not change it."


def test_a_state_called_total_keeps_its_column():
    frame = ms.summary(projection().assign_coords(state=["total", "b"])).to_frame()
    assert frame.loc[2020].to_dict() == {"(total)": 800, "total": 200, "b": 600}


def test_a_label_left_by_sel_is_in_the_title():
    result = projection(scenario={"low": 1, "high": 2}).sel(scenario="high")
    assert words(ms.summary(result))[0] == "Projected population (scenario high)"
    assert len(ms.summary(exits([0.0, 1.0], [1.0, 1.0], STATES).sel(term="b")).to_frame()) == 1


def test_labels_stay_text():
    label = r"[<b>R&D_50%$#{x}\~^"
    result = projection(scenario={label: 1}).assign_coords(state=[label, "b"], note=label)
    summary, texts, tags = ms.summary(result), [], []
    parser = HTMLParser()
    parser.handle_data, parser.handle_starttag = texts.append, lambda tag, _: tags.append(tag)
    parser.feed(summary._repr_html_())
    assert label in texts
    assert "b" not in tags
    escaped = r"{[}\textless{}b\textgreater{}R\&D\_50\%\$\#\{x\}\textbackslash{}"
    escaped += r"\textasciitilde{}\textasciicircum{}"
    assert summary.to_latex("population").count(escaped) == 3


def test_latex_has_minus_signs_and_breaks_long_tables():
    assert r"x & $-$1.000 & 1.000 &" in ms.summary(exits([-1.0], [1.0], ["x"])).to_latex()
    many = exits(np.ones(50), np.ones(50), [f"x{k}" for k in range(50)])
    assert r"\begin{longtable}{lrrrr}" in ms.summary(many).to_latex("coefficients")


@pytest.mark.parametrize("given", [None, xr.DataArray([1.0]), xr.Dataset({"a": 1}), pd.DataFrame()])
def test_an_unknown_input_is_refused(given):
    with pytest.raises(ms.MultistateError, match="whole Dataset of a fit"):
        ms.summary(given)


def test_slips_in_the_arguments():
    with pytest.raises(ms.MultistateError, match="level"):
        ms.summary(projection(), level=95)
    with pytest.warns(ms.MultistateWarning, match="level"):
        ms.summary(projection(), level=0.8)
    with pytest.raises(ms.LabelError, match="'components'"):
        ms.summary(projection()).to_frame("accounts")
    with pytest.raises(ms.LabelError, match="no labels"):
        ms.summary(projection().isel(year=[]))


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_every_kind_prints_the_same_after_a_file_and_shows_every_slice(name, tmp_path):
    with warnings.catch_warnings(action="ignore", category=ms.MultistateWarning):
        result = result_of(name)
        result = result.drop_vars([x for x, coord in result.coords.items() if not coord.dims])
        ms.write_table(result, tmp_path / "a.nc")
        copies = [xr.load_dataset(tmp_path / "a.nc")]
        if name in ("fit_exit", "fit_generation", "project_population"):
            ms.write_table(result, tmp_path / "a.csv")
            rows = {x: ms.read_table(tmp_path / "a.csv", value=x) for x in result}
            copies += [xr.Dataset(rows), result.chunk()]
    summary = ms.summary(result)
    for back in copies:
        assert str(ms.summary(back)) == str(summary)
    assert "did not converge" not in str(summary)
    bare = ms.summary(result.drop_attrs())
    assert all(bare.to_frame(table).equals(summary.to_frame(table)) for table in summary.names)
    twice = ms.summary(result.expand_dims(scenario=["low", "high"]))
    for table in summary.names:
        assert len(twice.to_frame(table)) == 2 * len(summary.to_frame(table))
    if "draw" not in result.dims:
        assert "median of 3 draws" in str(ms.summary(result.expand_dims(draw=3)))


def test_one_table_can_be_picked_by_name():
    us = ms.datasets.illustrative_us()
    whole = ms.summary(ms.life_table(us.rates, us.mortality))
    assert "\n\n".join(str(whole[name]) for name in whole) == str(whole)
    with pytest.raises(ms.LabelError, match="'years by state'"):
        whole["years"]


@pytest.mark.filterwarnings("ignore::multistate.MultistateWarning")
def test_a_profile_with_no_moves_is_not_said_to_have_failed():
    us = ms.datasets.illustrative_us()
    moves = us.rates.sum("destination").rename(origin="state") * us.population
    text = str(ms.summary(ms.smooth_schedule(moves.where(moves.state != "West", 0), us.population)))
    assert "there are none: state='West'" in text
    assert "did not converge" not in text
