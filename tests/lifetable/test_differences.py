"""Decompositions and sensitivities, against published figures and reruns of the life table."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.build import per_state, random_rates

AGES, SEXES = [0, 1, 5, 20, 40, 60, 70, 80], {"sex": ("M", "F")}
RANDOM = np.random.default_rng(0)
RATES = random_rates(0, 3, sex=["F", "M"], age=AGES)
LAW = xr.DataArray([0.02, 0.001, 0.0005, 0.001, 0.004, 0.015, 0.04, 0.15], {"age": AGES})
MORTALITY = per_state(RANDOM.uniform(0.7, 1.3, (2, 8, 3)), sex=["F", "M"], age=AGES) * LAW
MIX = per_state([[5, 3, 2], [1, 1, 2]], sex=["F", "M"])
FIVES = {"age": range(0, 40, 5)}
CHANCES = ms.to_probabilities(
    RATES.assign_coords(FIVES), 5, mortality=MORTALITY.assign_coords(FIVES)
)
LIVED = xr.DataArray([0.1, 1.5, 8, 11, 12, 5.5, 5.2], {"age": AGES[:-1]})
OPTIONS = [
    {},
    {"method": "linear"},
    {"separation": "graduated"},
    {"separation": LIVED, "method": "linear"},
    {"infant_separation": 0.1},
]


def years_in_b(rates, mortality, **options):
    table = ms.life_table(rates, mortality, start_distribution=MIX, **options)
    return table.population_life_expectancy.sel(age=0, destination="B", drop=True)


def added(parts):
    moves = parts.from_moves.sum(["age", "origin", "destination"])
    return moves + parts.from_mortality.sum(["age", "origin"]) + parts.from_start


def nudges(data):
    """Along `draw`, 1 in each cell in turn."""
    cells = data.isel(sex=0, drop=True)
    return xr.DataArray(
        np.eye(cells.size).reshape(-1, *cells.shape), cells.coords, ("draw", *cells.dims)
    )


def assert_slopes(found, rerun, data, atol=2e-7):
    """Compares derivatives times values with central differences of the logarithm."""
    each = nudges(data)
    expected = (rerun(data * (1 + 1e-5 * each)) - rerun(data * (1 - 1e-5 * each))) / 2e-5
    found = found.rename(origin="state") if "state" in data.dims else found
    found = xr.dot(found, each, dim=each.dims[1:])
    np.testing.assert_allclose(found, expected.transpose(*found.dims), atol=atol)


@pytest.mark.parametrize("options", OPTIONS)
def test_sensitivities_equal_finite_differences(options):
    found = ms.expectancy_sensitivity(
        RATES, MORTALITY, state="B", start_distribution=MIX, relative=True, **options
    )
    assert_slopes(found.to_moves, lambda x: years_in_b(x, MORTALITY, **options), RATES)
    assert_slopes(found.to_mortality, lambda x: years_in_b(RATES, x, **options), MORTALITY)


@pytest.mark.filterwarnings("ignore:.*leav|.*per cent:multistate.MultistateWarning")
def test_sensitivities_with_high_rates_and_other_age_groups():
    rates = 8 * RATES.assign_coords(age=[0, 3, 10, 20, 30, 45, 65, 90])
    options = {"separation": "graduated"}
    found = ms.expectancy_sensitivity(
        rates, MORTALITY, state="B", start_distribution=MIX, relative=True, **options
    ).to_mortality
    own = np.array(AGES)[np.searchsorted(AGES, found.age, side="right") - 1]
    found = found.assign_coords(age=own).groupby("age").sum()
    assert_slopes(found, lambda x: years_in_b(rates, x, **options), MORTALITY)


@pytest.mark.parametrize("method", ["exponential", "linear"])
def test_probabilities_change_at_the_cost_of_staying(method):
    def rerun(chances):
        table = ms.life_table_from_probabilities(chances, 5, method=method, start_distribution=MIX)
        return table.population_life_expectancy.sel(age=0, destination="B", drop=True)

    chances = ms.to_probabilities(
        RATES.assign_coords(FIVES), 5, mortality=MORTALITY.assign_coords(FIVES), method=method
    )
    how = {
        "probabilities": chances,
        "interval": 5,
        "method": method,
        "state": "B",
        "start_distribution": MIX,
    }
    found = ms.expectancy_sensitivity(**how)
    for age in (10, 35):
        cell = (chances.age == age) & (chances.origin == "A")
        dying = -1e-6 * (cell & (chances.destination == "A"))
        moving = dying + 1e-6 * (cell & (chances.destination == "B"))
        at = found.sel(age=age, origin="A", destination="B")
        for slope, change in ((at.to_mortality, dying), (at.to_moves, moving)):
            expected = (rerun(chances + change) - rerun(chances - change)) / 2e-6
            np.testing.assert_allclose(slope, expected, rtol=1e-6)
    parts = ms.decompose_difference(compare=SEXES, **how)
    np.testing.assert_allclose(added(parts), -rerun(chances).diff("sex"), atol=1e-9)


def test_a_constant_rate_has_a_closed_form():
    found = ms.expectancy_sensitivity(None, 0 * LAW + 0.05)
    assert float(found.to_mortality.sum()) == pytest.approx(-1 / 0.05**2)


@pytest.mark.parametrize(
    ("options", "scheme"),
    list(zip(OPTIONS, ["continuous", "arriaga", "symmetric"] * 2, strict=False)),
)
def test_the_parts_sum_to_the_difference_of_the_tables(options, scheme):
    parts = ms.decompose_difference(
        RATES, MORTALITY, compare=SEXES, state="B", start_distribution=MIX, scheme=scheme, **options
    )
    years = years_in_b(RATES, MORTALITY, **options)
    expected = float(years.sel(sex="F") - years.sel(sex="M"))
    for found in (parts.difference, added(parts), parts.by_age.sum() + parts.from_start):
        assert float(found) == pytest.approx(expected, abs=1e-9)


def test_only_what_differs_gets_a_part_and_only_between_the_ages():
    rates = RATES.sel(sex="F", drop=True)
    how = {"start_state": "C", "state": ["A", "B"], "from_age": 20, "to_age": 60}
    parts = ms.decompose_difference(rates, MORTALITY, compare=SEXES, **how)
    older = {"age": slice(20, None)}
    lived = ms.life_table(rates.sel(older), MORTALITY.sel(older)).person_years
    lived = lived.sel(origin="C", destination=["A", "B"], age=[20, 40], sex="F").sum()
    assert float(parts.second) == pytest.approx(float(lived))
    assert parts.age_width.values.tolist() == [20, 20]
    assert not parts.from_moves.any()
    assert parts.from_start == 0
    slopes = ms.expectancy_sensitivity(rates, MORTALITY, **how).to_mortality
    assert slopes.age[slopes.any(["sex", "origin"])].values.tolist() == [20, 40]


@pytest.mark.slow
def test_labels_dask_and_unknown_draws():
    how = {"compare": SEXES, "state": "B", "separation": "graduated"}
    plain = ms.decompose_difference(RATES, MORTALITY, start_distribution=MIX, **how)
    back = slice(None, None, -1)
    rates = RATES.isel(destination=back, age=back) * xr.DataArray([1, np.nan], dims="draw")
    mortality = MORTALITY.isel(state=back, sex=back)
    with pytest.warns(ms.MissingDataWarning, match="draw=1"):
        found = ms.decompose_difference(
            rates.chunk(draw=1), mortality, start_distribution=MIX.isel(state=[1, 0, 2]), **how
        ).compute()
    xr.testing.assert_allclose(found.isel(draw=0), plain)
    assert found.by_age.isel(draw=1).isnull().all()


def test_states_of_an_ordinary_table_can_be_compared():
    parts = ms.decompose_difference(None, MORTALITY, compare={"state": ("C", "A")})
    years = ms.life_table(None, MORTALITY).life_expectancy.sel(age=0)
    np.testing.assert_allclose(parts.by_age.sum("age"), years.sel(state="A") - years.sel(state="C"))


OF_CHANCES = {"rates": None, "mortality": None, "probabilities": CHANCES, "interval": 5}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"compare": "sex"}, "one dimension and two labels"),
        ({"compare": {"sex": ("M", "f")}}, "nearest: 'F'"),
        ({"compare": {"year": (1, 2)}}, "inputs have only"),
        ({"compare": {"state": ("A", "B")}}, "within one table"),
        ({"start_state": None}, "where people are at age 0"),
        ({"start_state": None, "start_distribution": 0 * MIX}, "all 0"),
        ({"state": "b"}, "nearest: 'B'"),
        ({"state": []}, "The states are"),
        ({"from_age": 65}, "60 or 70"),
        ({"from_age": 60, "to_age": 20}, "below `to_age`"),
        ({"mortality": MORTALITY * (LAW.age < 80)}, "No one ever dies"),
        ({"rates": RATES + 0.2, "method": "linear"}, "negative probabilities"),
        ({"probabilities": CHANCES}, "do not go with `rates`"),
        (OF_CHANCES | {"interval": 1}, "not as wide"),
        (OF_CHANCES | {"probabilities": CHANCES * (CHANCES.age < 35)}, "method='linear'"),
    ],
)
@pytest.mark.filterwarnings("ignore::multistate.MultistateWarning")
def test_bad_input_is_refused(change, message):
    given = {"rates": RATES, "mortality": MORTALITY, "compare": SEXES, "start_state": "A"}
    with pytest.raises(ms.MultistateError, match=message):
        ms.decompose_difference(**given | change)


def published(reference, key, name, *dims):
    expected = json.loads((reference / "expected" / "panel_and_life_tables.json").read_text())
    rows = pd.read_csv(reference / "observed" / "life-tables" / name)
    return expected["life_tables"][key], rows.set_index(list(dims)).to_xarray()


def test_arriaga_for_us_women(reference):
    expected, us = published(
        reference, "arriaga_us_females", "us_females_1935_1995.csv", "year", "age"
    )
    # a(x) is what the printed l(x) and e(x) imply.
    after, ahead = (x.shift(age=-1, fill_value=0) for x in (us.survivors, us.life_expectancy))
    widths = (us.age.shift(age=-1) - us.age).fillna(0)
    lived = us.survivors * us.life_expectancy - after * ahead
    how = {"compare": {"year": (1935, 1995)}, "mortality_measure": "survivors"}
    implied = (lived - widths * after) / (us.survivors - after)
    # Rounding makes it negative at age 10, which no table can have. That touches the ages to 10.
    assert implied.age[(implied < 0).any("year")].values.tolist() == [10]
    how["separation"] = implied.clip(min=0)
    parts = ms.decompose_difference(None, us.survivors, scheme="arriaga", **how)
    np.testing.assert_allclose(parts.by_age, expected["contribution"], atol=0.015)
    np.testing.assert_allclose(parts.by_age[4:], expected["recomputed_from_file"][4:], atol=1e-6)
    both = ms.decompose_difference(None, us.survivors, scheme="symmetric", **how).by_age
    broad = np.add.reduceat(both.values, np.searchsorted(us.age, expected["broad_age"]))
    np.testing.assert_allclose(broad, expected["symmetric_contribution"], atol=0.015)


def test_causes_of_death_as_demodecomp(reference):
    expected, data = published(
        reference, "causes_2002", "causes_2002.csv", "population", "age", "cause"
    )
    infants = 0.07 + 1.7 * data.rate.sel(age=0, drop=True).sum("cause")
    lived = xr.where(data.age == 0, infants, xr.where(data.age == 1, 1.6, 2.5))
    other = next(name for name in data.population.values if name != "United States")
    parts = ms.decompose_difference(
        None,
        data.rate,
        compare={"population": ("United States", other)},
        separation=lived.isel(age=slice(-1)),
    )
    assert float(parts.first) == pytest.approx(expected["e0_united_states"], abs=1e-8)
    assert float(parts.from_mortality.sum()) == pytest.approx(float(parts.difference), abs=1e-10)
    theirs = expected["horiuchi_20_steps"]
    np.testing.assert_allclose(parts.by_age, list(theirs["by_age"].values()), atol=1e-4)
    found = parts.from_mortality.sum("age").sel(cause=list(theirs["by_cause"]))
    np.testing.assert_allclose(found, list(theirs["by_cause"].values()), atol=1e-4)


def test_working_years_as_demodecomp(reference):
    dims = "sex", "age", "origin", "destination"
    expected, data = published(reference, "work_decomposition", "work_probabilities.csv", *dims)
    chances = data.probability.drop_sel(destination="dead")
    how = {"compare": {"sex": ("male", "female")}, "state": "working", "start_state": "working"}
    how |= {"probabilities": chances.reindex(age=range(50, 100), fill_value=0)}
    parts = ms.decompose_difference(interval=1, method="linear", **how)
    assert float(parts.first) == pytest.approx(expected["male"], abs=1e-8)
    assert float(parts.second) == pytest.approx(expected["female"], abs=1e-8)
    for move, years in expected["horiuchi_20_steps"]["by_transition"].items():
        origin, to = move.split(" -> ")
        found = parts.from_mortality if to == "dead" else parts.from_moves.sel(destination=to)
        assert float(found.sel(origin=origin).sum()) == pytest.approx(years, abs=2e-5)
    both = ms.decompose_difference(interval=1, method="linear", scheme="symmetric", **how)
    by_age = list(expected["stepwise_symmetric_up"]["by_age"].values())
    np.testing.assert_allclose(both.by_age[: len(by_age)], by_age, atol=1e-8)
