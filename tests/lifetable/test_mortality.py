"""Ordinary tables, unlike age groups, a(x), q(x) and l(x), and the oldest ages."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import multistate as ms
from tests.build import assert_same, matrix, per_state, random_rates

ABRIDGED = [0, 1, *range(5, 105, 5)]
FIVES = list(range(0, 90, 5))
methods = pytest.mark.parametrize("method", ["exponential", "linear"])


def by_age(values, ages):
    return xr.DataArray(np.asarray(values, dtype=float), {"age": list(ages)})


def exact_table(alive, ages):
    """m(x), q(x), a(x), l(x) and e(x) of a survival function, by quadrature."""
    ends = [*ages[1:], 160]
    lx, later = alive(np.array(ages, dtype=float)), alive(np.array(ends, dtype=float))
    lived = np.array([quad(alive, a, b, epsabs=1e-13)[0] for a, b in zip(ages, ends, strict=True)])
    columns = {
        "m": (lx - later) / lived,
        "q": 1 - later / lx,
        "a": (lived - np.subtract(ends, ages) * later) / (lx - later),
        "l": lx,
        "e": lived[::-1].cumsum()[::-1] / lx,
    }
    return xr.Dataset({name: by_age(values, ages) for name, values in columns.items()})


def gompertz(age):
    return np.exp(-5e-4 * np.expm1(0.09 * age))


def kannisto(age):
    return ((1 + 2e-5) / (1 + 2e-5 * np.exp(0.11 * age))) ** (1 / 0.11)


TRUTH = exact_table(gompertz, ABRIDGED)


def e0(table):
    first = table.life_expectancy.sel(age=0)
    return first.sum("destination") if "destination" in first.dims else first


@pytest.fixture(scope="module")
def official(reference):
    path = reference / "observed" / "as-issued" / "hmd_fltper_5x1.txt"
    rows = pd.read_csv(path, sep=r"\s+", skiprows=2).rename(columns={"Year": "year"})
    rows["age"] = rows.pop("Age").str.extract(r"(\d+)")[0].astype(int)
    return rows.set_index(["year", "age"]).to_xarray()


def test_an_ordinary_table_has_no_matrix():
    mortality = per_state([[0.01, 0.02], [0.1, 0.05]], age=[0, 50])
    table = ms.life_table(None, mortality, radix=per_state([100, 10]))
    assert set(table.dims) == {"age", "state"}
    reaching = np.exp(-50 * mortality[0])
    assert_same(e0(table), (1 - reaching) / mortality[0] + reaching / mortality[1])
    assert_same(table.deaths.sum("age"), per_state([100, 10]))
    xr.testing.assert_identical(ms.life_table(mortality=mortality), ms.life_table(None, mortality))
    with pytest.raises(ms.MultistateError, match=r"life_table\(None, mortality\)"):
        ms.life_table(mortality)


def test_a_table_runs_on_the_union_of_the_groups():
    rates = random_rates(0, 3, age=FIVES)
    table = ms.life_table(rates, TRUTH.m)
    assert table.age.values.tolist() == ABRIDGED
    by_hand = rates.sel(age=ABRIDGED, method="ffill").assign_coords(age=ABRIDGED)
    xr.testing.assert_allclose(table, ms.life_table(by_hand, TRUTH.m))
    np.testing.assert_allclose(e0(table), e0(ms.life_table(None, TRUTH.m)))


def test_an_open_group_stays_open():
    rates = random_rates(0, 2, age=[0, 50]).assign_coords(age_width=("age", [50, 5]))
    mortality = by_age([0.002, 0.04], [0, 50])
    with pytest.warns(ms.AssumptionWarning, match="`rates` ends at age 55.*close the last"):
        table = ms.life_table(rates, mortality)
    np.testing.assert_allclose(e0(table), -np.expm1(-0.1) / 0.002 + np.exp(-0.1) / 0.04)
    closed = ms.life_table(rates, mortality.assign_coords(age_width=rates.age_width))
    np.testing.assert_allclose(
        e0(closed), -np.expm1(-0.1) / 0.002 - np.exp(-0.1) * np.expm1(-0.2) / 0.04
    )


def test_closed_mortality_ends_the_table_and_says_so():
    mortality = by_age([0.01, 0.01], [0, 50]).assign_coords(age_width=("age", [50, 10]))
    with pytest.warns(ms.AssumptionWarning, match="ends at age 60"):
        table = ms.life_table(random_rates(0, 2, age=[0, 50]), mortality)
    np.testing.assert_allclose(e0(table), -np.expm1(-0.6) / 0.01)
    with pytest.raises(ms.LabelError, match="`mortality` ends at age 60"):
        ms.life_table(random_rates(0, 2, age=[0, 50, 70]), mortality)


def test_mortality_divided_twice_is_reported():
    with pytest.warns(ms.MultistateWarning, match="divided twice"):
        ms.life_table(None, TRUTH.m / 100_000)


def test_mortality_cut_short_is_reported():
    with pytest.warns(ms.MultistateWarning, match=r"counts as 50\+"):
        ms.life_table(random_rates(0, 2, age=FIVES), TRUTH.m.sel(age=slice(50)))


@methods
@pytest.mark.parametrize("rates", [None, random_rates(0, 3, age=FIVES)], ids=["one", "three"])
def test_the_true_separation_gives_the_true_table(method, rates):
    for measure, given in {"rates": "m", "probabilities": "q", "survivors": "l"}.items():
        table = ms.life_table(
            rates, TRUTH[given], separation=TRUTH.a, mortality_measure=measure, method=method
        )
        np.testing.assert_allclose(e0(table), TRUTH.e[0], rtol=1e-9)
        np.testing.assert_allclose(
            table.death_probability.transpose(..., "age") - TRUTH.q, 0, atol=1e-9
        )


def test_deaths_and_moves_stay_rates_times_years_under_graduation():
    rates = random_rates(1, 3, age=ABRIDGED)
    mortality = TRUTH.m * per_state([0.7, 1, 1.5])
    table = ms.life_table(rates, mortality, separation="graduated")
    arriving = xr.dot(
        table.person_years, rates.rename(destination="to", origin="destination"), dim="destination"
    )
    change = table.survivors.shift(age=-1, fill_value=0) - table.survivors
    assert_same(arriving.rename(to="destination") - table.moves - table.deaths, change, atol=1e-12)


def test_graduation_is_near_the_truth_and_the_default_is_low():
    assert e0(ms.life_table(None, TRUTH.m, separation="graduated")) == pytest.approx(
        TRUTH.e[0].item(), abs=0.003
    )
    assert 0.05 < TRUTH.e[0] - e0(ms.life_table(None, TRUTH.m)) < 0.15
    flat = ms.life_table(None, by_age([0.02] * 22, ABRIDGED), separation="graduated")
    np.testing.assert_allclose(flat.life_expectancy, 50)


def test_graduation_survives_groups_without_deaths():
    sparse = TRUTH.m.where(~TRUTH.age.isin([1, 10, 15]), 0)
    table = ms.life_table(random_rates(0, 2, age=range(86)), sparse, separation="graduated")
    np.testing.assert_allclose(e0(table), TRUTH.e[0], atol=0.2)


def test_official_life_expectancies(official):
    rates, printed = random_rates(0, 3, age=FIVES), official.ex.sel(age=0)
    infants = official.ax.sel(age=0)
    for options in (
        {"separation": "graduated", "infant_separation": infants},
        {"separation": "graduated"},
        {"separation": official.ax},
    ):
        assert abs(e0(ms.life_table(rates, official.mx, **options)) - printed).max() < 0.03
    for measure, given in {"probabilities": official.qx, "survivors": official.lx}.items():
        table = ms.life_table(None, given, mortality_measure=measure, separation="graduated")
        assert abs(e0(table) - printed).max() < 0.03
    low = printed - e0(ms.life_table(rates, official.mx, infant_separation=infants))
    assert (low.mean(), low.max()) == pytest.approx((0.086, 0.106), abs=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separation": "greville"}, "Choose from 'graduated'"),
        ({"separation": 2.5}, "out of range.*age=0"),
        ({"separation": TRUTH.a.sel(age=FIVES)}, "consecutive groups"),
        ({"mortality_measure": "survivors"}, "rise with age"),
        ({"extend_to": 90}, "from 100"),
    ],
)
def test_options_that_do_not_fit(options, message):
    with pytest.raises(ms.MultistateError, match=message):
        ms.life_table(None, TRUTH.m, **options)


def test_a_separation_in_shares_of_the_group_is_reported():
    with pytest.warns(ms.MultistateWarning, match="multiply shares by the width"):
        ms.life_table(None, TRUTH.m, separation=0.5)


def test_probabilities_of_unequal_groups():
    surviving = (1 - TRUTH.q).where(TRUTH.age < 100, np.exp(-5 * TRUTH.m))
    surviving = surviving.expand_dims(origin=["a"], destination=["a"])
    with pytest.warns(ms.AssumptionWarning, match="narrower than `interval`.*interval=None"):
        ms.life_table_from_probabilities(surviving, 5)
    table = ms.life_table_from_probabilities(surviving, None, separation="graduated")
    np.testing.assert_allclose(table.death_probability.squeeze()[:-1], TRUTH.q[:-1], rtol=1e-9)
    assert e0(table).item() == pytest.approx(TRUTH.e[0].item(), abs=0.01)


def test_probabilities_given_as_rates_are_reported():
    with pytest.warns(ms.MultistateWarning, match="mortality_measure='probabilities'"):
        ms.life_table(None, TRUTH.q.where(TRUTH.age < 100, 1))


@methods
def test_a_census_takes_mortality_in_other_groups(method):
    census = ms.to_probabilities(random_rates(0, 3, age=FIVES), 5)
    table = ms.life_table_from_probabilities(
        census, 5, mortality=TRUTH.m, separation=TRUTH.a, method=method
    )
    np.testing.assert_allclose(e0(table), TRUTH.e[0], rtol=1e-9)
    kept = table.probabilities.sel(age=FIVES[1:])
    assert_same(kept / kept.sum("destination"), census.sel(age=FIVES[1:]))


@pytest.mark.parametrize("open_rate", ["given", "unknown", "closed"])
def test_kannisto_recovers_its_own_law(open_rate):
    short = exact_table(kannisto, FIVES).m
    if open_rate == "unknown":
        short = short.where(short.age < 85)
    elif open_rate == "closed":
        short = short[:-1].assign_coords(age_width=("age", [5] * 17))
    whole = exact_table(kannisto, list(range(0, 115, 5)))
    table = ms.life_table(None, short, separation="graduated", extend_to=110)
    assert_same(table.deaths / table.person_years, whole.m, rtol=0.02)
    assert e0(table) == pytest.approx(whole.e[0].item(), abs=0.03)


def test_an_open_rate_that_no_curve_meets_is_reported():
    whole = exact_table(kannisto, FIVES)
    too_low = whole.m.where(whole.age < 85, whole.m[-2].item())
    with pytest.warns(ms.AssumptionWarning, match=r"open group 85\+ is far"):
        table = ms.life_table(None, too_low, separation="graduated", extend_to=110)
    assert e0(table) == pytest.approx(whole.e[0].item(), abs=0.1)
    with pytest.raises(ms.MultistateError, match="does not rise"):
        ms.life_table(None, by_age(np.linspace(0.2, 0.1, 18), FIVES), extend_to=100)


def test_survivors_leave_the_open_group_to_a_guess():
    short = exact_table(kannisto, FIVES)
    with pytest.warns(ms.AssumptionWarning, match="give it as the `separation`"):
        ms.life_table(None, short.l, mortality_measure="survivors")
    table = ms.life_table(
        None, short.l, mortality_measure="survivors", separation=short.e.sel(age=[85])
    )
    assert table.life_expectancy.sel(age=85) == pytest.approx(short.e[-1].item())


def test_mortality_far_below_the_rates():
    rates = matrix([[0, 0.1, 0], [0.1, 0, 0.1], [0, 0.1, 0]]).expand_dims(age=[0])
    table = ms.life_table(rates, per_state([0, 0, 1e-17]))
    np.testing.assert_allclose(table.life_expectancy, 1e17)  # All states are visited alike.


def test_chunked_mortality_gives_the_same_table():
    mortality = TRUTH.m * xr.DataArray([0.9, 1, 1.1], {"draw": range(3)})
    rates, options = random_rates(0, 2, age=FIVES), {"separation": "graduated", "extend_to": 110}
    lazy = ms.life_table(rates, mortality.chunk(draw=1, age=7), **options)
    assert lazy.life_expectancy.chunks
    xr.testing.assert_allclose(lazy.compute(), ms.life_table(rates, mortality, **options))


@pytest.mark.parametrize(("measure", "column"), [("probabilities", "q"), ("survivors", "l")])
def test_a_published_table_cut_short_is_reported(measure, column):
    cut = TRUTH.sel(age=slice(75))
    with pytest.warns(ms.AssumptionWarning, match="like a closed group's"):
        ms.life_table(None, cut[column], mortality_measure=measure, separation=cut.a)


def test_a_table_cut_short_is_closed_and_extended():
    whole = exact_table(kannisto, ABRIDGED)
    cut = whole.sel(age=slice(85)).assign_coords(age_width=("age", np.diff(ABRIDGED)[:19]))
    table = ms.life_table(
        None, cut.q, mortality_measure="probabilities", separation=cut.a, extend_to=100
    )
    assert e0(table) == pytest.approx(whole.e[0].item(), abs=0.01)


def test_the_probability_of_an_open_group_spans_the_width_before_it():
    table = ms.life_table(
        None, by_age([0.9, 0.7, 0.5], [0, 60, 70]), mortality_measure="probabilities"
    )
    assert table.life_expectancy[-1] == pytest.approx(10 / np.log(2))


def test_a_short_life_in_the_open_group_is_no_surprise_after_high_mortality():
    ages = [0, 50, 60, 90, 95]
    table = ms.life_table(
        None,
        by_age([0.02, 0.03, 0.6, 0.6, 1], ages),
        mortality_measure="probabilities",
        separation=by_age([30, 5, 20, 2.3, 2.8], ages),
    )
    assert table.life_expectancy[-1] == pytest.approx(2.8)


@methods
def test_probabilities_and_a_separation_give_the_years_lived(method):
    table = ms.life_table(
        None, TRUTH.q, mortality_measure="probabilities", separation=TRUTH.a, method=method
    )
    np.testing.assert_allclose(table.life_expectancy, TRUTH.e, rtol=1e-7)


def test_graduation_gives_young_children_their_own_separation():
    table = ms.life_table(None, by_age([0.01, 0.001, 0.05], [0, 5, 10]), separation="graduated")
    lived = 0.45 + 20 * 0.01
    assert table.survivors[1] == pytest.approx(1 - 0.05 / (1 + (5 - lived) * 0.01))


def test_the_curve_is_fitted_to_the_last_fifteen_years():
    rates = exact_table(kannisto, range(86)).m

    def at_95(raised):
        given = rates.where(rates.age != raised, 1.2 * rates)
        return ms.life_table(None, given, extend_to=100).life_expectancy.sel(age=95).item()

    assert at_95(69) == pytest.approx(at_95(None), rel=1e-12)
    assert at_95(70) != pytest.approx(at_95(None), rel=1e-3)
