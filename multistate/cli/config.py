"""A command's options from a TOML file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from multistate.cli.file_option import Table, way_to_set
from multistate.cli.named_values import Named
from multistate.labels.align import nearest_hint

SCENARIOS, CONFIG = "multistate.scenarios", "multistate.config"


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _within(folder: Path, text: str) -> str:
    """A file that may follow the name of an input, taken from `folder`."""
    prefix, colon, name = ("", "", text) if (folder / text).exists() else text.rpartition(":")
    return f"{prefix}{colon}{folder / name}"


def _as_typed(option: click.Parameter, value: Any, folder: Path) -> Any:
    """An entry as it would be typed: a list for an option that may repeat, or else one text."""
    if isinstance(value, bool):
        return value
    if isinstance(option.type, Named):
        return option.type.from_toml(value, folder, option)
    if isinstance(value, dict):
        value = [f"{key}={_joined(entry)}" for key, entry in value.items()]
    repeats = option.multiple and isinstance(value, list)
    texts = [_joined(entry) for entry in (value if repeats else [value])]
    if isinstance(option.type, Table):
        texts = [option.type.within(folder, text) for text in texts]
    elif option.name == "description":
        texts = [text if "=" in text else _within(folder, text) for text in texts]
    elif isinstance(option.type, click.Path):
        texts = [str(folder / text) for text in texts]
    return texts if option.multiple else texts[0]


def as_defaults(context: click.Context, entries: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Entries of the file `path`, by the name of their option and as they would be typed."""
    known = {
        option.opts[0].lstrip("-"): option
        for option in context.command.params
        if option.expose_value
    }
    defaults = {}
    for key, value in entries.items():
        way = way_to_set(key.replace("-", "_"), context, configured=True)
        if (option := known.get(key.replace("_", "-"))) is None:
            hint = "" if way else nearest_hint(key, known)
            raise click.BadParameter(f"{path} has the unknown key {key!r}{hint}.{way}")
        is_file = isinstance(option.type, Table) and not (option.type.number or option.type.keyed)
        if is_file and type(value) in (int, float, dict):
            raise click.BadParameter(f"{key} in {path} must name a file, and is {value}.{way}")
        defaults[str(option.name)] = _as_typed(option, value, path.parent)
    return defaults


def _load(context: click.Context, _option: Any, path: Path | None) -> None:
    """Make a TOML file's entries the command's defaults. Its paths start from its own folder."""
    if path is None:
        return
    try:
        entries = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"{path} is not a readable TOML file: {error}") from error
    context.meta[CONFIG] = path
    if isinstance(entries.get("scenario"), dict) and any(
        option.name == "scenario" for option in context.command.params
    ):
        context.meta[SCENARIOS] = (entries.pop("scenario"), path)
    context.default_map = as_defaults(context, entries, path)


config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file of these options; those given here win.",
)
