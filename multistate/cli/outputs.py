"""Checks of the files that a run will write, made before it computes."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from multistate.errors import MultistateError
from multistate.io.replacing import check_target
from multistate.io.write import check_format


def _same(path: Path, other: str | Path) -> bool:
    other = os.path.expanduser(other)
    if path.exists() and os.path.exists(other):
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


def _check_place(path: Path) -> None:
    target = Path(os.path.realpath(path))
    check_target(target, path)
    if not os.access(target.parent, os.W_OK):
        raise MultistateError(f"Cannot write {path}: its folder is read-only. Choose another.")


def check_outputs(outputs: Mapping[str, Path], inputs: Sequence[str]) -> None:
    """Refuse an output, given by its flag, that cannot be written or would replace another file."""
    earlier: dict[str, Path] = {}
    for flag, given in outputs.items():
        path = Path(os.path.expanduser(given))
        if any(_same(path, other) for other in inputs):
            raise MultistateError(f"{path} is also an input. Choose another name for {flag}.")
        if clash := [name for name, other in earlier.items() if _same(path, other)]:
            raise MultistateError(
                f"{path} is named for two outputs, {clash[0]} and {flag}. Give each its own name."
            )
        if flag != "--report":
            check_format(path)
        elif path.suffix.lower() not in (".html", ".htm"):
            raise MultistateError(
                f"--report writes a web page. End its name with .html, not as {path}."
            )
        _check_place(path)
        earlier[flag] = path
