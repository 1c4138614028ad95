"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from multistate.ages.lexis import AGE_METHODS, PLANS
from multistate.cli.file_option import Table
from multistate.convert.repairs import REPAIRS
from multistate.labels.checks import METHODS

YOUNGEST = "extrapolate"
Command = Callable[..., None]
OUTPUT = click.Path(path_type=Path)


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator, in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def words(_context: Any, _option: Any, text: str | None) -> list[str] | None:
    """Parse "a,b,c"."""
    return None if text is None else [word.strip() for word in text.split(",") if word.strip()]


def numbers(context: Any, option: Any, text: str | None) -> list[float] | None:
    """Parse "0,15,65"."""
    try:
        return None if text is None else [float(w) for w in words(context, option, text) or []]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 0,15,65.") from None


method_option = click.option(
    "--method", type=click.Choice(METHODS), default="exponential", help="How rates act over time."
)
repair_option = click.option(
    "--repair",
    type=click.Choice([name or "none" for name in REPAIRS]),
    default="weighted",
    callback=lambda _context, _option, name: None if name == "none" else name,
    help="What to do where no valid rates exist; 'none' stops.",
)
age_options = together(
    click.option(
        "--age-at",
        type=click.Choice(PLANS),
        help="When the table's ages are measured. 'start' and 'end' are for a census's age groups; "
        "probabilities from exact ages, x to x+n, take 'move'.",
    ),
    click.option(
        "--youngest",
        type=Table(words=("copy", "extrapolate")),
        help=f"For those born in the interval, if the table lacks them.  [default: {YOUNGEST}]",
    ),
    click.option(
        "--age-method",
        type=click.Choice(AGE_METHODS),
        default="average",
        help="How ages are converted. 'smooth' keeps a peak that 'average' flattens.",
    ),
)
