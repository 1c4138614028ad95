"""The compiled projection against NumPy's, through the public function, and against mpmath."""

import warnings

import mpmath
import numpy as np
import pytest
import xarray as xr

import multistate as ms
from multistate.kernels.cohorts import cohort_step, projection_runs
from multistate.kernels.core import dispatch

pytestmark = [
    pytest.mark.chooses_kernels,
    pytest.mark.skipif(not dispatch.available(), reason="the core is not built"),
]

STEPS, DRAWS = 3, 11
STARTS, ENDS = 2000 + 5 * np.arange(STEPS), 2005 + 5 * np.arange(STEPS)


def inputs(states=5, draws=DRAWS, **changes):
    """Arguments of a two-sex projection; `changes` gives the dimensions that some are to have."""
    rng, names = np.random.default_rng(states), list("ABCDEFGHIJKLM"[:states])
    labels = dict.fromkeys(["state", "origin", "destination"], names) | {
        "draw": np.arange(draws),
        "scenario": ["low", "mid", "high"],
        "year": STARTS,
        "sex": ["M", "F"],
        "age": 5 * np.arange(12),
    }
    dims = {
        "population": "sex age state",
        "rates": "draw sex age origin destination",
        "mortality": "sex age state",
        "fertility": "age state",
    } | changes
    sizes = {"population": 1e4, "rates": 0.1 / states, "immigration": 50, "totals": 1e4}
    given = {}
    for name, own in dims.items():
        coords = {dim: labels[dim] for dim in own.split()}
        values = rng.uniform(0.5, 1.5, [len(x) for x in coords.values()])
        given[name] = xr.DataArray(values * sizes.get(name, 0.02), coords, own.split())
    given["fertility"] = 3 * given["fertility"].sel(age=slice(15, 40))
    if "totals" in given:
        summed = [dim for dim in given["population"].dims if dim not in given["totals"].dims]
        cells = np.prod([len(labels[dim]) for dim in summed])
        given["totals"] = cells * given["totals"].assign_coords(year=ENDS)
    return given


@pytest.fixture
def project(monkeypatch, recwarn):
    """Gives the result, the warnings, and how many draws NumPy projected."""
    block, counts = projection_runs._block, []

    def counting(persons, *arrays, plan):
        counts.append(len(persons))
        block(persons, *arrays, plan=plan)

    def run(kernels, given):
        counts.clear()
        recwarn.clear()
        warnings.simplefilter("always")
        with dispatch.using(kernels):
            result = ms.project_population(**given, start=2000, steps=STEPS)
        return result, [(w.category, str(w.message)) for w in recwarn], sum(counts)

    monkeypatch.setattr(projection_runs, "_block", counting)
    return run


@pytest.fixture
def compare(project):
    def run(given, left=0):
        expected, warned, by_numpy = project("numpy", given)
        assert by_numpy > 0
        for kernels in dispatch.available():
            result, told, count = project(kernels, given)
            assert count == left
            assert told == warned
            assert_close(result, expected)
        return result

    return run


def assert_close(result, expected):
    cell = float(expected.population.mean())
    xr.testing.assert_allclose(result, expected, rtol=1e-12, atol=1e-12 * cell)


ONE_SEX = {"population": "age state", "rates": "draw age origin destination", "mortality": "age"}
LAYOUTS = {
    "one sex": ONE_SEX,
    "no draws": {"rates": "sex age origin destination"},
    "few dimensions": {"rates": "origin destination", "mortality": "draw", "fertility": "age"},
    "rates by year": {"rates": "year draw age origin destination"},
    "mortality by year": {"mortality": "year age state"},
    "emigration by year": {"emigration": "year state"},
    "arrivals by year": {"fertility": "year draw age", "immigration": "year sex age state"},
    "two batches": {"population": "scenario sex age state", "immigration": "sex age state"},
    "grand totals": {"totals": "year", "immigration": "sex age state", "emigration": "age"},
    "totals by state": {"totals": "draw year state"},
    "totals by sex and age": {"totals": "year sex age"},
    "totals by cell": ONE_SEX | {"totals": "year age state"},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ordinary_runs_are_the_cores_alone(compare, layout):
    compare(inputs(**LAYOUTS[layout]))


@pytest.mark.parametrize(("states", "draws"), [(1, 3), (2, 1), (3, 17), (8, 7), (13, 19)])
def test_sizes_with_the_classic_open_group(compare, states, draws):
    given = inputs(states, draws, emigration="year state", immigration="sex age state")
    compare(given | {"open_group": "classic", "sex_ratio": 1.08})


def test_strided_read_only_and_broadcast_input(compare):
    given = inputs(draws=2 * DRAWS, rates="destination age draw origin sex")
    given["rates"] = given["rates"].isel(draw=slice(None, None, -2))
    given["mortality"] = given["mortality"].expand_dims(draw=given["rates"].draw.values)
    for array in given.values():
        array.values.flags.writeable = False
    compare(given)


def test_single_precision_is_read_exactly(compare, project):
    given = inputs(emigration="sex age state", immigration="sex age state")
    single = {name: array.astype("float32") for name, array in given.items()}
    double = {name: array.astype(float) for name, array in single.items()}
    assert_close(compare(single), project("numpy", double)[0])


@pytest.mark.parametrize("open_group", ["pooled", "classic"])
def test_absorbing_and_empty_states(compare, open_group):
    given = inputs(emigration="age", totals="year state")
    given["rates"].loc[{"origin": "A"}] = 0.0
    given["rates"].loc[{"destination": "B"}] = 0.0
    given["population"].loc[{"state": ["B", "C"]}] = 0.0
    given["population"].loc[{"age": [20, 50]}] = 0.0
    given["totals"][1, 3] = np.nan
    result = compare(given | {"open_group": open_group})
    assert (result.population.sel(state="B") == 0).all()


def test_australia(compare, reference, australia):
    folder = reference / "observed" / "australia"
    base = ms.read_table(folder / "population.csv").sel(year=2011, drop=True)
    cohorts = ms.to_rates(ms.probabilities_from_counts(ms.resample(australia, DRAWS, seed=0)), 5)
    given = {
        "population": base,
        "rates": ms.change_age_plan(cohorts, 5, age_at="end", to="move", youngest="copy"),
        "mortality": ms.read_table(folder / "deaths_2011.csv") / base,
        "fertility": ms.read_table(folder / "births_2011.csv") / base.sel(sex="F", drop=True),
    }
    compare(given)


def test_no_one_dies(compare):
    result = compare(inputs() | {"mortality": 0.0})
    assert (result.deaths[:-1] == 0).all()


@pytest.mark.parametrize("open_group", ["pooled", "classic"])
def test_undershoots_are_mended_and_the_accounts_balance(compare, monkeypatch, open_group):
    keeping, lowest = cohort_step.keeping, []

    def watching(before, after):
        lowest.append(before.min() if before.ndim == 4 else 0.0)
        return keeping(before, after)

    monkeypatch.setattr(cohort_step, "keeping", watching)
    given = inputs(emigration="state")
    # Moves go round a ring at every other age, and all but the last draws start in one state.
    given["rates"] *= 20 * np.roll(np.eye(5), 1, axis=1)
    given["rates"] *= given["rates"].age % 10 == 5
    occupied = (given["population"].state == "A") | (given["rates"].draw > 8)
    given["population"] = given["population"] * occupied
    result = compare(given | {"open_group": open_group})
    assert min(lowest) < -1
    assert result.population.min() == 0
    gains = result.births + result.in_migration - result.out_migration
    change = result.population.sum("age").diff("year", label="lower")
    np.testing.assert_allclose(change, (gains - result.deaths - result.emigration)[:-1], atol=1e-8)


@pytest.mark.parametrize("name", ["population", "rates", "mortality", "fertility", "immigration"])
def test_only_an_unknown_draw_is_left(compare, recwarn, name):
    given = inputs(
        immigration="sex age state", rates="draw age origin destination", mortality="age"
    )
    known = given[name].broadcast_like(given["rates"].draw).transpose("draw", ...).copy()
    known.values[4][np.unravel_index(1, known.shape[1:])] = np.nan
    result = compare(given | {name: known}, left=1)
    assert "draw=4" in str(recwarn.pop(ms.MissingDataWarning).message)
    assert result.population.sel(draw=4).isnull().any()
    assert result.population.drop_sel(draw=4).notnull().all()


@pytest.mark.parametrize("name", dispatch.available())
def test_a_draw_does_not_depend_on_its_neighbours(project, name):
    given = inputs()
    alone = project(name, given | {"rates": given["rates"].isel(draw=[2])})[0]
    given["rates"][0] *= 300
    given["rates"][1] = np.nan
    given["rates"][3] = 0.0
    together, _, left = project(name, given)
    assert 1 <= left <= 2
    assert_close(together.isel(draw=[2]), alone)


def test_the_linear_method_is_left(compare):
    compare(inputs() | {"method": "linear"}, left=DRAWS)


@pytest.mark.parametrize(
    "fault",
    [{"mortality": -0.01}, {"emigration": np.inf}, {"mortality": 0, "open_group": "classic"}],
)
def test_errors_are_the_same(fault):
    messages = set()
    for name in (*dispatch.available(), "numpy"):
        with dispatch.using(name), pytest.raises(ms.MultistateError) as caught:
            ms.project_population(**inputs() | fault, start=2000, steps=STEPS)
        messages.add(str(caught.value))
    assert len(messages) == 1


def leslie_steps(population, rates, mortality, fertility):
    """Rogers's survivorship matrices, with the last two groups pooled, for (age, state)."""
    identity, p, u = mpmath.eye(population.shape[1]), [], []
    for moves, deaths in zip(rates, mortality, strict=True):
        q = mpmath.matrix(moves.tolist())
        q -= mpmath.diag([sum(q[i, :]) + float(rate) for i, rate in enumerate(deaths)])
        p.append(mpmath.expm(5 * q) if len(p) < len(rates) - 1 else 0 * identity)
        u.append(q**-1 * (p[-1] - identity))
    shares = [u[x] ** -1 * p[x] * u[x + 1] for x in range(len(u) - 2)]
    pooled = (u[-2] + p[-2] * u[-1]) ** -1 * p[-2] * u[-1]
    start = [mpmath.matrix([row]) for row in population.tolist()]
    for _ in range(STEPS):
        end = [0 * start[0], *(start[x] * s for x, s in enumerate(shares))]
        end.append((start[-2] + start[-1]) * pooled)
        for first, last, rate in zip(start, list(end), fertility.tolist(), strict=True):
            end[0] = end[0] + (first + last) * mpmath.diag(rate) * u[0] / 2
        start = end
    return np.array([[float(x) for x in row] for row in start])


def test_against_mpmath(project):
    given = inputs(3, population="age state", rates="age origin destination", mortality="age state")
    padded = given | {"fertility": given["fertility"].reindex_like(given["rates"], fill_value=0)}
    with mpmath.workdps(30):
        expected = leslie_steps(*(array.values for array in padded.values()))
    for name in (*dispatch.available(), "numpy"):
        result, _, count = project(name, given)
        assert count == (name == "numpy")
        np.testing.assert_allclose(result.population[-1].T, expected, rtol=1e-12)
