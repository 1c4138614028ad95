"""MkDocs hook: write the commands' reference from their --help."""

import html
import inspect
import textwrap
from collections import Counter

import click

from multistate.cli import main

MARK = "<!-- The build adds each command's help here. -->"
Flag = tuple[str, str]  # Its spelling and its help.


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace(MARK, commands_reference()) if MARK in markdown else markdown


def commands_reference() -> str:
    """A section for each command, and one for the flags that most of them share."""
    commands = dict(sorted(main.commands.items()))
    flags = {name: _flags(command) for name, command in commands.items()}
    uses = Counter(flag for own in flags.values() for flag in own)
    shared = [flag for flag, count in uses.items() if count > len(commands) / 2]
    parts = []
    for name, command in commands.items():
        usage = " ".join(command.collect_usage_pieces(_context(command)))
        parts += [f"## {name}", f"`multistate {name} {usage}`", *_description(command)]
        parts.append(_listed([flag for flag in flags[name] if flag not in shared]))
        if also := [f"`{flag[0].split()[0]}`" for flag in flags[name] if flag in shared]:
            parts.append(f"[Shared flags](#shared-flags): {', '.join(also)}.")
    return "\n\n".join([*parts, "## Shared flags", _listed(shared)])


def _context(command: click.Command) -> click.Context:
    return click.Context(command, parent=click.Context(main, **main.context_settings))


def _flags(command: click.Command) -> list[Flag]:
    records = (option.get_help_record(_context(command)) for option in command.params)
    return [record for record in records if record]


def _description(command: click.Command) -> list[str]:
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    # Click keeps the lines of a paragraph that opens with a backspace.
    return [
        f"```text\n{textwrap.dedent(text[2:])}\n```" if text.startswith("\b") else html.escape(text)
        for text in paragraphs
    ]


def _listed(flags: list[Flag]) -> str:
    entries = (
        f"<dt><code>{html.escape(spelling)}</code></dt><dd>{html.escape(meaning)}</dd>"
        for spelling, meaning in flags
    )
    return f'<dl class="flags">{"".join(entries)}</dl>'
