"""On every method: no amount is repeated in silence, and no argument is ignored in silence."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import multistate as ms
from tests.calls import calls

SEED = 0
CALLS = calls(SEED)
FILES = {"inspect_table", "read_records", "read_table", "write_table"}  # Tried in tests/io.
# What to do if something goes wrong, which in a clean call it does not.
CONTINGENT = {"repair", "reconcile", "tolerance", "max_iterations"}
# The moves that constant rates give over an interval do not depend on the unit of time.
SCALE_FREE = {("moves_from_transitions", "interval"), ("transitions_from_moves", "interval")}
ARGUMENTS = [
    (name, argument)
    for name in CALLS
    for argument, parameter in inspect.signature(getattr(ms, name)).parameters.items()
    if parameter.kind != parameter.VAR_KEYWORD
    and (argument in CALLS[name].others or argument not in CONTINGENT)
    and (name, argument) not in SCALE_FREE
]
WITH_AMOUNTS = [name for name, call in CALLS.items() if call.amounts]


def outcome(name, given):
    """The result, or None if refused; and what the package said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ms.MultistateWarning)
        try:
            result = getattr(ms, name)(**given)
        except ms.MultistateError as error:
            return None, {str(error)}
    return result, {str(w.message) for w in caught if issubclass(w.category, ms.MultistateWarning)}


def same(one, other):
    if isinstance(one, tuple):  # A Leslie matrix and its labels.
        return (one[0] != other[0]).nnz == 0
    if hasattr(one, "to_latex") and hasattr(one, "names"):  # A summary.
        return one.to_frame().equals(other.to_frame())
    if isinstance(one, pd.DataFrame):
        return one.equals(other)
    try:
        xr.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-13)
    except AssertionError:
        return False
    return True


def arrays_of(call):
    return {name: value for name, value in call.given.items() if isinstance(value, xr.DataArray)}


def test_every_method_is_tried():
    functions = {name for name in ms.__all__ if inspect.isfunction(getattr(ms, name))}
    assert functions - FILES == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_clean_call_says_nothing_but_of_its_repairs(name):
    result, said = outcome(name, CALLS[name].given)
    assert result is not None, said
    assert all(message.startswith("No valid rates") for message in said), said


@pytest.mark.parametrize(("name", "argument"), ARGUMENTS)
@pytest.mark.slow
def test_every_argument_changes_the_result_or_is_reported(name, argument):
    call = CALLS[name]
    other = (
        call.others[argument] if argument in call.others else calls(SEED + 1)[name].given[argument]
    )
    (before, usual), (after, said) = (
        outcome(name, given) for given in (call.given, call.given | {argument: other})
    )
    assert said - usual or not same(before, after)


def assert_kept_or_reported(name, call, changes):
    result, said = outcome(name, call.given | changes)
    if not said:
        assert call.kept is not None, f"nothing was said of {list(changes)}"
        expected = call.kept(outcome(name, call.given)[0], call.given)
        np.testing.assert_allclose(call.kept(result, call.given | changes), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", WITH_AMOUNTS)
def test_an_amount_summed_over_a_dimension_is_kept_or_reported(name, seed):
    call = calls(seed)[name]
    for amount in call.amounts:
        for dim in call.given[amount].dims:
            assert_kept_or_reported(name, call, {amount: call.given[amount].sum(dim)})


@pytest.mark.parametrize(
    ("name", "dim"),
    # A projection runs along the years, and `start` picks the population's.
    [(n, "group") for n in WITH_AMOUNTS]
    + [(n, "year") for n in WITH_AMOUNTS if n != "project_population"],
)
def test_a_dimension_of_one_input_alone_repeats_no_amount_in_silence(name, dim):
    call, random = CALLS[name], np.random.default_rng(SEED)
    shares = xr.DataArray(random.dirichlet([5, 5]), {dim: [2000, 2010]})
    for argument, data in arrays_of(call).items():
        if call.amounts != (argument,):
            divided = data * (shares if argument in call.amounts else xr.ones_like(shares))
            assert_kept_or_reported(name, call, {argument: divided})


@pytest.mark.parametrize("name", [name for name in WITH_AMOUNTS if CALLS[name].kept])
def test_scenarios_repeat_amounts_without_a_word(name):
    call = CALLS[name]
    argument, data = next(iter(arrays_of(call).items()))
    given = call.given | {argument: data.expand_dims(scenario=["low", "high"])}
    result, said = outcome(name, given)
    assert not said
    expected = call.kept(outcome(name, call.given)[0], call.given)
    np.testing.assert_allclose(call.kept(result, given), [expected] * 2, rtol=1e-6)
