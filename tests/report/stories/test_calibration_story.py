"""The report's comparison is of the rates that the command writes."""

import pytest
from numpy.testing import assert_allclose

import multistate as ms
from tests import census_world as world
from tests.build import per_state
from tests.census_world import CENSUS, CONVERT, EXITS, PEOPLE, moves
from tests.report.reading_pages import Report

TITLE = "Yearly rate of leaving, without and with repeat moves"
REGISTER = "--register register.csv --population population.csv"
PLAIN, MODELLED, OBSERVED = "Plain conversion", "With repeat moves", "Observed"


def written(command, options):
    """The moves by state, age and sex that the two conversions give; and the report."""
    command(CONVERT.removesuffix("--repeat-rate 0.7"), "--to rates --out plain.nc")
    command(CONVERT, "--to rates --out model.nc --report page.html", options)
    plain, modelled = (moves(ms.read_table(f"{name}.nc")) for name in ("plain", "model"))
    return {PLAIN: plain, MODELLED: modelled}, Report("page.html")


def per_hundred(counts, *over):
    return 100 * counts.sum(over) / PEOPLE.sum(over)


@pytest.mark.parametrize("census", [CENSUS, world.WITH_EMPTY_GROUP], ids=["from 5", "empty 0-4"])
def test_all_ages_beside_the_register(command, census):
    world.write(census=census)
    found, report = written(command, REGISTER)
    both, men = report.view(f"{TITLE}, all ages"), report.view(f"{TITLE}, all ages", Sex="M")
    for source, counts in found.items():
        expected = per_hundred(counts, "age", "sex").sel(state="B")
        assert_allclose(both.plotted("x", f"B, {source}", "dot"), expected, atol=0.004)
        expected = per_hundred(counts, "age", "state").sel(sex="M")
        assert_allclose(men.plotted("x", f"All regions, {source}", "dot"), expected, atol=0.004)
        whole = float(per_hundred(counts, "age", "sex", "state"))
        assert f" {whole:.2f}%" in report.section("answer")
    for source in (MODELLED, OBSERVED):
        assert_allclose(both.plotted("x", f"B, {source}", "dot"), 100 * EXITS[1], atol=0.004)
    assert f"B, {OBSERVED}:" not in men.markup  # The register says nothing of one sex.


@pytest.mark.parametrize(
    "options", ["", pytest.param("--age-method smooth", marks=pytest.mark.slow)]
)
def test_a_register_by_age_beside_a_census_s_ages(command, options):
    by_age = per_state([[k, 1.5 * k] for k in (0.012, 0.018, 0.035, 0.035, 0.024)], age=world.AGES)
    register = by_age * PEOPLE.sum("sex")
    world.write(register=register.expand_dims(year=[2012, 2013]).rename("departures"))
    found, report = written(command, f"{REGISTER} {options}")
    profile = report.view(f"{TITLE}, by age", Region="B")
    expected = per_hundred(found[MODELLED], "sex").sel(state="B")
    assert_allclose(profile.plotted("y", MODELLED), expected, atol=0.005)
    assert_allclose(profile.plotted("y", OBSERVED), 100 * by_age.sel(state="B"), atol=0.005)
    assert_allclose(expected, 100 * by_age.sel(state="B"), rtol=1e-4)
    if not options:
        expected = per_hundred(found[PLAIN], "sex").sel(state="B")
        assert_allclose(profile.plotted("y", PLAIN), expected, atol=0.005)
    observed = report.view(f"{TITLE}, all ages").plotted("x", f"A, {OBSERVED}", "dot")
    assert_allclose(
        observed, 100 * register.sum("age")[0] / PEOPLE.sum(["age", "sex"])[0], atol=0.004
    )


def test_a_shorter_table_says_which_ages_it_has(command):
    world.write(short=per_state([0.022, 0.033]))
    command(
        CONVERT, "--to transitions --to-interval 1 --short short.csv --out one.nc --report r.html"
    )
    men = ms.read_table("one.nc").sel(sex="M", origin="B").sum("age")
    title = "Share who leave within one year, without and with repeat moves, ages 5 and over"
    report = Report("r.html")
    plotted = report.view(title, Sex="M").plotted("x", f"B, {MODELLED}", "dot")
    assert_allclose(plotted, 100 * men.sel(destination="A") / men.sum(), atol=0.004)
    assert "at ages 5 and over" in report.section("answer")


def test_the_summary_has_a_row_for_each_parameter():
    model = ms.fit_repeat_migration(
        world.PROBABILITIES,
        5,
        exit_rate=EXITS,
        population=PEOPLE,
        repeat_rate=0.7,
        age_at="end",
        youngest="extrapolate",
    )
    assert model.exit_rate.size == 20
    frame = ms.summary(model).to_frame()
    assert list(frame.index) == ["A", "B"]
    assert_allclose(frame["return share"], model.return_share)
