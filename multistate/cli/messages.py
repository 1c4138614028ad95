"""The library's messages, with its arguments as the flags and files that the user gave."""

import re
from collections.abc import Mapping

import click

from multistate.wording import for_command, wordings

_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]*))?`|\b([a-z_]+)=(?:'([\w-]+)'|(None))")


def in_flags(problem: BaseException, command: click.Command, names: Mapping[str, str]) -> str:
    """The message for the command line. `names` holds arguments whose flag is not their own."""
    options = {
        option.opts[0][2:].replace("-", "_"): option
        for option in command.params
        if isinstance(option, click.Option)
    }

    def flag(found: re.Match[str]) -> str:
        name, value = found[1] or found[3], (found[2] or found[4] or found[5] or "").strip("'\"")
        value = "none" if value == "None" else value
        option = options.get(name)
        if found[3]:  # Without backticks it may be a cell, such as origin='NT'.
            choices = getattr(option and option.type, "choices", ())
            return f"{option.opts[0]} {value}" if option and value in choices else found[0]
        is_dimension = name == "year" and not found.string.startswith(" must", found.end())
        if is_dimension or (option is None and name not in names):
            return found[0]
        return f"{names.get(name) or options[name].opts[0]} {value}".rstrip()

    return _ARGUMENT.sub(flag, for_command(wordings(problem)))
