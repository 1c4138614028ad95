"""Each set of kernels against mpmath, SciPy and the NumPy kernels, on awkward stacks."""

import functools
import warnings

import mpmath
import numpy as np
import pytest
import xarray as xr
from scipy.linalg import expm

import multistate as ms
from multistate.kernels.cohorts import life_recursions
from multistate.kernels.core import dispatch, twins
from multistate.kernels.matrices import transitions
from multistate.kernels.matrices.exponential import exponential_and_integrals
from tests.build import generator_of, per_state, random_rates
from tests.kernels.exact import DIGITS, exact, exact_exponential, generator, rounded

AGES = [0, 1, 5, 10, 40]
TOPS = [1e-9, 0.003, 0.03, 0.1, 0.3, 2.0, 40.0]  # Each length of series, and halvings.


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-12)


def stack(size, draws, top=0.08):
    return random_rates(size, size, top=top, draw=np.arange(draws), age=AGES)


def deaths(size, draws):
    values = np.random.default_rng(0).uniform(0.001, 0.05, (draws, len(AGES), size))
    return per_state(values, draw=np.arange(draws), age=AGES)


def outcome(call):
    """The result or the error, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except ms.MultistateError as error:
            result = type(error), str(error)
    return result, [(warning.category, str(warning.message)) for warning in caught]


def assert_as_numpy(call):
    ours, told = outcome(call)
    with dispatch.using("numpy"):
        reference, expected = outcome(call)
    assert told == expected
    if isinstance(reference, tuple):
        assert ours == reference
    else:
        xr.testing.assert_allclose(ours, reference, rtol=1e-12, atol=1e-12)
        assert ours.attrs == reference.attrs
    return ours, told


@functools.cache
def mixed_speeds():
    rates = np.stack([random_rates(k, 3, top=top).values for k, top in enumerate(TOPS)])
    mortality = np.outer(TOPS, [0.0, 0.1, 0.3])
    rates[::2, 0] = 0.0  # Absorbing, as no one dies there either.
    expected = [exact_exponential(*given, 5, 2) for given in zip(rates, mortality, strict=True)]
    return rates, mortality, np.stack(expected, axis=1)


@pytest.mark.parametrize("integrals", [0, 1, 2])
def test_a_slice_is_exact_alone_and_beside_faster_ones(integrals):
    rates, mortality, expected = mixed_speeds()
    together = exponential_and_integrals(rates, mortality, 5.0, integrals)
    assert_close(together, expected[: 1 + integrals])
    assert (together[0][::2, 0] == [1, 0, 0]).all()
    for k in range(len(rates)):
        alone = exponential_and_integrals(rates[k], mortality[k], 5.0, integrals)
        assert_close(alone, expected[: 1 + integrals, k])


@functools.cache
def mixed_censuses():
    rates = [random_rates(k, 3, top=top).values for k, top in enumerate([1e-7, 0.02, 0.2, 0.6, 1])]
    censuses = np.stack([expm(5 * generator_of(r, 0.01 * (k % 2))) for k, r in enumerate(rates)])
    return censuses, np.stack([exact(mpmath.logm, census) / 5 for census in censuses])


def test_a_logarithm_is_exact_alone_and_beside_harder_ones():
    censuses, expected = mixed_censuses()
    for chosen in [slice(None), *range(len(censuses))]:
        rates, mortality, report = transitions.backward(
            censuses[chosen], np.ones(3), 5.0, method="exponential", repair="diagonal"
        )
        assert_close(generator_of(rates, mortality), expected[chosen])
        assert not report.any()


@functools.cache
def exact_table():
    rates, mortality = stack(3, 1).values[0], deaths(3, 1).values[0]
    widths = np.diff(AGES).tolist()
    with mpmath.workdps(DIGITS):
        q = [generator(*given) for given in zip(rates, mortality, strict=True)]
        p = [mpmath.expm(q[x] * width) for x, width in enumerate(widths)] + [mpmath.zeros(3)]
        u = [q[x] ** -1 * (p[x] - mpmath.eye(3)) for x in range(len(q))]
        alive = [functools.reduce(lambda a, b: a * b, p[:x], mpmath.eye(3)) for x in range(len(p))]
        lived = [a * b for a, b in zip(alive, u, strict=True)]
        ahead = [sum(lived[x:], mpmath.zeros(3)) for x in range(len(p))]
        shares = [lived[x] ** -1 * lived[x + 1] * widths[x] / widths[x + 1] for x in range(3)]
        columns = {
            "survivors": alive,
            "person_years": lived,
            "life_expectancy_by_residence": [a**-1 * t for a, t in zip(alive, ahead, strict=True)],
            "life_expectancy": ahead,
            "survivorship": [*shares, *[ahead[-2] ** -1 * ahead[-1]] * 2],
        }
        found = {name: np.stack([*map(rounded, column)]) for name, column in columns.items()}
    found["life_expectancy"] /= found["survivors"].sum(axis=-1, keepdims=True)
    return found


def test_a_life_table_is_exact():
    rates, mortality = stack(3, 1).values[0], deaths(3, 1).values[0]
    widths = np.append(np.diff(AGES), np.inf)
    step = life_recursions.steps(rates, mortality, widths=widths, method="exponential")[:2]
    for name in life_recursions.LIVES:
        assert_close(life_recursions.lives(*step, wanted=[name])[0], exact_table()[name])
    shares = life_recursions.survivorship(*step, widths=widths, pooled=True)
    assert_close(shares, exact_table()["survivorship"])


@pytest.mark.parametrize("size", [*range(1, 18), 23, 51, 64, 65])
def test_every_size(size):
    rates = random_rates(size, size, draw=np.arange(9)).values
    expected = expm(5 * generator_of(rates))
    assert_close(exponential_and_integrals(rates, np.zeros(size), 5.0, 0)[0], expected)
    back = transitions.backward(
        expected, np.ones(size), 5.0, method="exponential", repair="nearest"
    )
    assert_close(back[0], rates)


@pytest.mark.parametrize("batch", [(), (1,), (7,), (8,), (17,), (3, 5), (2, 1, 11), (40_001,)])
def test_every_length_of_stack(batch):
    leaving = np.random.default_rng(0).uniform(0, 0.1, (*batch, 2))
    rates = leaving[..., None] * (1 - np.eye(2))
    both = leaving.sum(axis=-1, keepdims=True)
    moved = exponential_and_integrals(rates, np.zeros(2), 5.0, 0)[0][..., [0, 1], [1, 0]]
    assert_close(moved, -np.expm1(-5 * both) * leaving / both)


def unaligned(values):
    copy = np.zeros(values.nbytes + 1, np.uint8)[1:].view(float).reshape(values.shape)
    copy[...] = values
    return copy


LAYOUTS = {
    "read-only": lambda x: np.frombuffer(x.tobytes()).reshape(x.shape),
    "by column": np.asfortranarray,
    "with gaps": lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
    "padded rows": lambda x: np.concatenate([x, x], axis=-1)[..., : x.shape[-1]],
    "backwards": lambda x: np.flip(np.flip(x).copy()),
    "broadcast": lambda x: np.broadcast_to(x[:1], x.shape),
    "single precision": lambda x: x.astype(np.float32),
    "other byte order": lambda x: x.astype(x.dtype.newbyteorder()),
    "unaligned": unaligned,
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_layout_in_memory_does_not_matter(layout):
    rates, mortality = (layout(x.values) for x in (stack(9, 3), deaths(9, 3)))
    before = rates.copy()
    expected = expm(5 * generator_of(rates.astype(float), mortality.astype(float)))
    assert_close(exponential_and_integrals(rates, mortality, 5.0, 0)[0], expected)
    np.testing.assert_array_equal(rates, before)
    census = stack(9, 3).copy(data=layout(expected))
    assert_as_numpy(lambda: ms.to_rates(census, 5))


def changed(array, value, where=(4, 2, 0, 1)):
    values = array.values.copy()
    values[where] = value
    return array.copy(data=values)


RATES = stack(3, 11)
ODD_RATES = {
    "ordinary": (RATES, None),
    "unknown": (changed(RATES, np.nan), "NaN"),
    "unknown diagonal": (changed(RATES, np.nan, (4, 2, 1, 1)), None),
    "absorbing": (changed(RATES, 0, (..., 0, slice(None))), None),
    "generator": (RATES.copy(data=generator_of(RATES)), None),
    "round-off": (changed(RATES, -1e-12), None),
    "minus zero": (changed(RATES, -0.0), None),
    "fast": (changed(RATES, 50), None),
    "negative": (changed(RATES, -0.01), "negative values"),
    "infinite": (changed(RATES, np.inf), "infinite"),
    "negative diagonal": (changed(RATES, -0.5, (4, 2, 1, 1)), "do not sum to 0"),
    "endless diagonal": (changed(RATES, -np.inf, (4, 2, 1, 1)), None),
    "per cent": (100 * RATES, "per cent"),
    "whole numbers": ((100 * RATES).astype(int), "per cent"),
}


@pytest.mark.parametrize(("rates", "message"), ODD_RATES.values(), ids=ODD_RATES)
def test_odd_rates_give_the_same_numbers_errors_and_warnings(rates, message):
    result, told = assert_as_numpy(lambda: ms.to_probabilities(rates, 5))
    if message:
        assert message in (result[1] if isinstance(result, tuple) else told[0][1])
    assert_as_numpy(lambda: ms.life_table(rates, deaths(3, 11)))


@pytest.mark.parametrize("mortality", [np.nan, 0.0, 1e-4, 1e6], ids=str)
@pytest.mark.parametrize("age", [0, -1])
def test_odd_mortality_gives_the_same_table(mortality, age):
    assert_as_numpy(lambda: ms.life_table(RATES, changed(deaths(3, 11), mortality, (4, age))))


def test_extreme_rates_give_the_same_expectancies():
    """Survivorship is left out: with these it needs the inverse of an all but singular matrix."""
    rates, mortality = changed(RATES, 1e12), changed(deaths(3, 11), 1e-14, (2, -1))
    assert_as_numpy(lambda: ms.life_table(rates, mortality, variables=life_recursions.LIVES))


CENSUS = RATES.copy(data=expm(5 * generator_of(RATES)))
ODD_CENSUSES = {
    "ordinary": (CENSUS, None),
    "unknown": (changed(CENSUS, np.nan), "NaN"),
    "absorbing": (changed(CENSUS, [1, 0, 0], (..., 0, slice(None))), None),
    "deaths": (0.9 * CENSUS, None),
    "rounded": (CENSUS.round(3), None),
    "needs repair": (changed(CENSUS, [0.9, 0.1, 0], (4, 2, 0)), "No valid rates"),
    "complex": (changed(CENSUS, [[0.2, 0.8, 0], [0.9, 0.1, 0], [0, 0, 1]], (4, 2)), "complex"),
    "singular": (changed(CENSUS, 1 / 3, (4, 2)), "singular"),
    "negative": (changed(CENSUS, [1.01, -0.01, 0], (4, 2, 0)), "negative values"),
    "over 1": (changed(CENSUS, 0.5), "do not sum to 1"),
    "infinite": (changed(CENSUS, np.inf), "infinite"),
}


@pytest.mark.parametrize(("census", "message"), ODD_CENSUSES.values(), ids=ODD_CENSUSES)
def test_odd_probabilities_give_the_same_numbers_errors_and_warnings(census, message):
    result, told = assert_as_numpy(lambda: ms.to_rates(census, 5))
    assert message in str([result, told]) if message else not told


def test_an_unknown_slice_leaves_its_neighbours_alone():
    for convert, given in (ms.to_probabilities, RATES), (ms.to_rates, CENSUS):
        with pytest.warns(ms.MissingDataWarning):
            result = convert(changed(given, np.nan), 5)
        assert_close(result, changed(convert(given, 5), np.nan, (4, 2)))


def test_ordinary_work_never_reaches_numpy_if_the_core_is_in_use(kernels, monkeypatch):
    reached = []
    map_blocks, pick = twins.map_blocks, twins.Stack.pick
    monkeypatch.setattr(
        twins, "map_blocks", lambda *a, **k: reached.append(a) or map_blocks(*a, **k)
    )
    monkeypatch.setattr(twins.Stack, "pick", lambda *a: reached.append(a) or pick(*a))
    ms.to_rates(ms.to_probabilities(RATES, 5, mortality=0.01), 5)
    ms.life_table(RATES, deaths(3, 11))
    assert bool(reached) == (kernels == "numpy")
