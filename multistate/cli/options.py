"""Options that several commands share."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from multistate.ages.lexis import PLANS
from multistate.convert.repairs import REPAIRS
from multistate.labels.align import nearest_hint
from multistate.labels.checks import METHODS

TABLE = "FILE[:COLUMN]"
Command = Callable[..., None]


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
    click.option("--age-at", type=click.Choice(PLANS), help="When the table's ages are measured."),
    click.option(
        "--youngest",
        metavar="copy|extrapolate|FILE",
        help="For those born in the interval, if the table lacks them.",
    ),
)


def _load_config(context: click.Context, _option: Any, path: Path | None) -> None:
    """Make a TOML file's entries the command's defaults. Its paths start from its own folder."""
    if path is None:
        return
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"{path} is not a readable TOML file: {error}") from error
    known = {
        option.opts[0].lstrip("-"): option
        for option in context.command.params
        if option.expose_value
    }
    defaults = {}
    for key, value in entries.items():
        if (option := known.get(key.replace("_", "-"))) is None:
            raise click.BadParameter(
                f"{path} has the unknown key {key!r}{nearest_hint(key, known)}."
            )
        if isinstance(value, list) and not option.multiple:
            value = ",".join(map(str, value))
        if isinstance(value, str) and (
            TABLE in (option.metavar or "") or isinstance(option.type, click.Path)
        ):
            value = str(path.parent / value)
        elif isinstance(value, list):
            value = [
                f"{name}={path.parent / spec}"
                for name, _, spec in (str(v).partition("=") for v in value)
            ]
        defaults[str(option.name)] = value if isinstance(value, bool | list) else str(value)
    context.default_map = defaults


config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    is_eager=True,
    expose_value=False,
    callback=_load_config,
    help="A TOML file of these options; those given here win.",
)
