"""A program written against release 1ec9196 keeps working. `released_api.txt` never changes."""

import ast
import functools
import inspect
import re
from pathlib import Path

import click
import pytest

import multistate as ms
from multistate.cli import main

LINES = Path(__file__).with_name("released_api.txt").read_text(encoding="utf-8").splitlines()
COMMANDS = [line.split()[1:] for line in LINES if line.startswith("multistate ")]
NAMES = [line for line in LINES if not line.startswith("multistate ")]


def released_parameters(text):
    """Positional names, keyword names, defaults, and whether further keywords were taken."""
    arguments = ast.parse(f"def f{text}: pass").body[0].args
    positional, keywords = (
        [a.arg for a in part] for part in (arguments.args, arguments.kwonlyargs)
    )
    pairs = [
        *zip(positional[::-1], arguments.defaults[::-1], strict=False),
        *zip(keywords, arguments.kw_defaults, strict=True),
    ]
    defaults = {name: ast.literal_eval(value) for name, value in pairs if value is not None}
    return positional, keywords, defaults, arguments.kwarg is not None


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_released_names_take_their_released_arguments(line):
    name, text = re.fullmatch(r"([\w.]+)(.*)", line).groups()
    item = functools.reduce(getattr, name.split("."), ms)
    if inspect.isclass(item):
        assert text[1:-1] in [base.__name__ for base in item.__mro__]
    elif text:
        positional, keywords, defaults, open_ended = released_parameters(text)
        signature = inspect.signature(item)
        by_position = signature.bind(*positional, **{key: key for key in keywords}).arguments
        assert all(by_position[key] == key for key in positional + keywords)
        required = [key for key in positional + keywords if key not in defaults]
        signature.bind(**dict.fromkeys([*required, *["further"] * open_ended]))
        assert {key: signature.parameters[key].default for key in defaults} == defaults


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
def test_released_commands_take_their_released_flags(words):
    options = {flag: option for option in main.commands[words[0]].params for flag in option.opts}
    flags = dict(word.partition("=")[::2] for word in words[1:])
    for flag, choices in flags.items():
        for value in filter(None, choices.split("|")):
            options[flag].type.convert(value, options[flag], None)
    assert all(option.opts[0] in flags for option in options.values() if option.required)
    arguments = [flag for flag, option in options.items() if isinstance(option, click.Argument)]
    assert arguments == [flag for flag in flags if not flag.startswith("-")]
