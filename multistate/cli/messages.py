"""The library's messages, with its arguments as the flags and files that the user gave."""

import re
from collections.abc import Mapping

import click

from multistate.wording import for_command, wordings

_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]*))?`|\b([a-z_]+)=(?:'([\w-]+)'|(None))")
_ENTRY = re.compile(r"`((paths|constraints|history)\['(\w+)'\](?:\[\d+\])?)`")
_FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
_AS_COUNTS = re.compile(r"If they are per cent or [^;]*; if they are counts, use (--[a-z]+)\.")
_SENTENCE = re.compile(r"(?<=[.;] )")
# The flags for counts, and those for the rates that they give.
RATES_FOR = {
    "--moves": "--rates",
    "--deaths": "--mortality",
    "--births": "--fertility",
    "--emigrants": "--emigration",
    "--register": "--exit-rate",
}
_TO_RATES = "the result of `multistate convert --from {} --to rates`"
# What a command says in place of a flag that it lacks.
_IN_PLACE = {
    ("convert", "--moves"): "--from moves",
    ("convert", "--transitions"): "--from transitions",
    ("convert", "--probabilities"): "--from probabilities",
    ("convert", "--deaths"): _TO_RATES.format("moves"),
    **dict.fromkeys(
        [("convert", "--death-probabilities"), ("project", "--death-probabilities")],
        "that table's m(x), which is deaths over person_years in the result of "
        "`multistate life-table --death-probabilities`",
    ),
}


def _flags(command: click.Command) -> set[str]:
    return {flag for option in command.params for flag in option.opts}


def _with_own_flags(message: str, context: click.Context) -> str:
    """The message, in which a flag of another command comes with that command's name."""
    own, commands = _flags(context.command), getattr(context.find_root().command, "commands", {})

    def placed(found: re.Match[str]) -> str:
        flag = found[0]
        owner = next((name for name, other in commands.items() if flag in _flags(other)), None)
        if flag in own or owner is None or re.search(r"multistate [a-z]", found.string):
            return flag
        return _IN_PLACE.get((str(context.command.name), flag), f"multistate {owner} {flag}")

    return "".join(_FLAG.sub(placed, sentence) for sentence in _SENTENCE.split(message))


def _for_counts(message: str, context: click.Context, names: Mapping[str, str]) -> str:
    """The message, without advice to give as counts what was given so."""

    def advice(found: re.Match[str]) -> str:
        flag, inputs = found[1], {*names.values()}
        typed = context.params.get(flag[2:]) and RATES_FOR.get(flag) not in inputs
        if not (typed or flag in inputs or "--departures" in message):
            return found[0]
        return "Check that the counts are for one year, and in the same units as the population."

    return _AS_COUNTS.sub(advice, message)


def in_flags(problem: BaseException, context: click.Context, names: Mapping[str, str]) -> str:
    """The message for the command line. `names` holds arguments whose flag is not their own."""
    names = {"ready_rates": "rates", **names}
    options = {
        option.opts[0][2:].replace("-", "_"): option
        for option in context.command.params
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

    message = _ARGUMENT.sub(flag, for_command(wordings(problem)))
    message = _ENTRY.sub(lambda found: names.get(found[1], f"--{found[2]} {found[3]}"), message)
    return _with_own_flags(_for_counts(message, context, names), context)
