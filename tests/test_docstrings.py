"""Every public function documents its parameters and its result, and has an example.

The examples themselves are run as doctests, by `--doctest-modules`.
"""

import doctest
import inspect
import re

import pytest

import multistate as ms

FUNCTIONS = [
    pytest.param(function, id=f"{module.__name__}.{name}")
    for module in (ms, ms.datasets, ms.plot)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
]


def section(function, title):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(function) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True)).get(title, "")


def entries(function, title):
    """The headings in a section that have an indented description beneath them."""
    return re.findall(r"^(\S.*)\n +\S", section(function, title), flags=re.M)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_parameter_is_described_once_and_no_other(function):
    headings = entries(function, "Parameters")
    described = [name.strip(" *") for line in headings for name in line.split(":")[0].split(",")]
    assert sorted(described) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_result_is_described(function):
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    assert bool(entries(function, "Returns")) == has_result


@pytest.mark.parametrize("function", FUNCTIONS)
def test_an_example_calls_the_function_and_shows_output(function):
    examples = doctest.DocTestParser().get_examples(section(function, "Examples"))
    run = [example for example in examples if not example.options.get(doctest.SKIP)]
    assert any(f".{function.__name__}(" in example.source for example in run)
    draws = function.__module__.startswith("multistate.plot.")
    assert draws or any(example.want for example in run)
