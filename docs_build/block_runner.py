"""Run a page's blocks in order, in one empty folder and one namespace."""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

import matplotlib
from click.testing import CliRunner
from matplotlib.figure import Figure

from docs_build.code_blocks import Block
from multistate import MultistateWarning
from multistate.cli import main


class ExampleError(Exception):
    """A block failed."""


@dataclass
class Result:
    output: str = ""
    warned: bool = False
    pictures: list[bytes] = field(default_factory=list)
    reports: dict[str, bytes] = field(default_factory=dict)


def run_blocks(blocks: list[Block]) -> list[Result]:
    matplotlib.use("Agg")
    namespace: dict[str, Any] = {}
    results = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks:
            earlier = _reports()
            try:
                result = _run(block, namespace)
            except Exception as error:
                raise ExampleError(f"The block at line {block.line} failed: {error}") from error
            result.reports = dict(sorted(_reports().items() - earlier.items()))
            results.append(result)
    return results


def surprises(blocks: list[Block], results: list[Result]) -> Iterator[str]:
    """A message for each block that warns without the mark `warns`, or the other way round."""
    for block, result in zip(blocks, results, strict=True):
        if result.warned and not block.expects_warning:
            yield (
                f"The block at line {block.line} warns. Mend it or, if the page explains the "
                f"warning, open the block with ```{block.language} warns"
            )
        elif block.expects_warning and not result.warned:
            yield f"The block at line {block.line} is marked `warns`, but gives no warning."


def _reports() -> dict[str, bytes]:
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*.html")}


def _run(block: Block, namespace: dict[str, Any]) -> Result:
    if block.language == "python":
        return _run_python(block, namespace)
    if block.language == "sh":
        lines = block.code.replace("\\\n", " ").splitlines()
        commands = filter(None, (shlex.split(line, comments=True) for line in lines))
        output = "\n".join(filter(None, map(_run_command, commands)))
        return Result(output, warned=bool(re.search("^Warning: ", output, re.MULTILINE)))
    Path(block.title or "projection.toml").write_text(block.code, encoding="utf-8")
    return Result()


def _run_command(words: list[str]) -> str:
    if words[0] == "head":
        return subprocess.run(words, check=True, capture_output=True, encoding="utf-8").stdout
    if words[0] != "multistate":
        raise ExampleError(f"only multistate and head are run. Put {words[0]} in a text block.")
    with mock.patch.object(sys, "argv", words):
        done = CliRunner().invoke(main, words[1:], prog_name=words[0], catch_exceptions=False)
    if done.exit_code:
        raise ExampleError(f"{shlex.join(words)}\n{done.output}")
    return done.output


def _run_python(block: Block, namespace: dict[str, Any]) -> Result:
    result, printed = Result(), io.StringIO()

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        result.warned |= issubclass(category, MultistateWarning | RuntimeWarning)
        print(f"{category.__name__}: {message}", file=printed)

    with warnings.catch_warnings(), contextlib.redirect_stdout(printed), _new_figures() as figures:
        warnings.simplefilter("always", MultistateWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        exec(compile("\n" * block.line + block.code, "the page", "exec"), namespace)
    result.output = printed.getvalue()
    result.pictures = [_png(figure) for figure in figures]
    return result


@contextlib.contextmanager
def _new_figures() -> Iterator[list[Figure]]:
    # Our plots bypass pyplot, so its list of figures would miss them.
    figures: list[Figure] = []
    with mock.patch.object(
        Figure, "__init__", autospec=True, side_effect=Figure.__init__
    ) as constructor:
        yield figures
    figures += [call.args[0] for call in constructor.call_args_list]


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=150)
    return picture.getvalue()
