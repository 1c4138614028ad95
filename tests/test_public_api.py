"""Programs written against a release keep working: `public_api.txt` may only gain entries.

Run this file to print the present list.
"""

import inspect
from pathlib import Path

import click

import multistate as ms
from multistate.cli import main


def entries():
    for prefix, module in (("", ms), ("datasets.", ms.datasets), ("plot.", ms.plot)):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                parameters = inspect.signature(item).parameters.values()
                bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters]
                yield f"{prefix}{name}{inspect.Signature(bare)}"
            else:
                yield (
                    prefix + name + (f"({item.__base__.__name__})" if inspect.isclass(item) else "")
                )
    for name, command in sorted(main.commands.items()):
        flags = (
            option.opts[0]
            + (f"={'|'.join(option.type.choices)}" if isinstance(option.type, click.Choice) else "")
            for option in command.params
        )
        yield f"multistate {name} {' '.join(flags)}"


def test_names_signatures_and_flags_are_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text(encoding="utf-8")
    assert list(entries()) == pinned.splitlines()


def test_everything_public_is_documented():
    for module in (ms, ms.datasets, ms.plot):
        for name in set(module.__all__) - {"STANDARD_SCHEDULE"}:
            assert not name.startswith("_")
            assert getattr(module, name).__doc__, name


if __name__ == "__main__":
    print(*entries(), sep="\n")
