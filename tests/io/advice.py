"""Read a file as a user would who does what the messages say."""

import ast
import re
import warnings

import multistate as ms


def advised(message):
    """The arguments that a message spells out, in its order."""
    pairs = re.findall(r"`(\w+)=([^`]+)`", str(message))
    return [{name: ast.literal_eval(text)} for name, text in pairs if "..." not in text]


def attempt(source, **options):
    """The table or the refusal, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = ms.read_table(source, **options)
        except ms.ReadError as error:
            found = error
    return found, [str(warning.message) for warning in caught]


def following(source, **choices):
    """The table, its warnings and its options, after following at most two refusals.

    One of the `choices` is used only once a message names both its option and itself.
    """
    options = {}
    for _ in range(3):
        found, told = attempt(source, **options)
        if not isinstance(found, ms.ReadError):
            return found, told, options
        text = str(found)
        offered = [{k: v} for k, v in choices.items() if f"`{k}=" in text and repr(v) in text]
        assert offered or advised(text), text
        options |= (offered or advised(text))[0]
    raise AssertionError(f"A third refusal: {found}")
