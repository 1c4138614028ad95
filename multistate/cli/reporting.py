"""From a finished run to its report."""

import inspect
import os
import shlex
from pathlib import Path

import numpy as np

from multistate.cli.config import CONFIG
from multistate.cli.run import Run
from multistate.errors import MultistateWarning
from multistate.labels.names import YEAR
from multistate.relay import muted
from multistate.report.pages.page import Page
from multistate.report.pages.provenance import Input, checksum

TYPED = "multistate.typed"
UNFINISHED = "Part of the report could not be made"


def _defaults(run: Run) -> dict[str, str]:
    """The options that were not set, but have a value. The command shows the rest."""
    values = {}
    for option in run.context.command.params:
        value = run.context.params.get(name := str(option.name))
        unset = value is None or value is False or value in ((), [])
        if not (unset or run.given(name) or name == "layout"):
            items = value if isinstance(value, list | tuple) else [value]
            texts = [f"{x:.12g}" if isinstance(x, float) else str(x) for x in items]
            values[option.opts[0]] = "" if value is True else ",".join(texts)
    return values


def _inputs(run: Run) -> list[Input]:
    inputs = [Input(path, checksum(path), list(uses)) for path, uses in run.uses.items()]
    settings = {
        rule.value: "Says how to read a file"
        for rule in run.files.rules
        if rule.name == "description" and isinstance(rule.value, str)
    }
    if (config := run.context.meta.get(CONFIG)) is not None:
        settings[str(config)] = "Holds options of the command"
    for name, use in settings.items():
        path = Path(os.path.expanduser(name))
        text = path.read_text("utf-8-sig", errors="replace") if path.is_file() else ""
        inputs.append(Input(name, checksum(name), [use], text))
    return inputs


def write_report(run: Run, path: Path) -> None:
    """Gather what the command told for its page, and write that."""
    context = run.context
    purpose = inspect.cleandoc(context.command.help or "").splitlines()[0].removesuffix(".")
    words = ["multistate", str(context.command.name), *context.meta.get(TYPED, ())]
    page = Page(purpose, shlex.join(words), _defaults(run), _inputs(run), run.warnings)
    page.notes += run.said
    # The year of one input is a matter of method, and does not narrow the answer.
    picks = [x for x in run.files.rules if x.name == "select" and not (x.sources and x.key == YEAR)]
    page.selections += [rule.typed for rule in picks]
    # The run has warned of its results, and the page only sums them up.
    with muted(MultistateWarning), np.errstate(all="ignore"):
        for tell in run.for_page:
            try:
                tell(page)
            except (OSError, MemoryError):
                raise
            except Exception as error:  # The rest is still worth having.
                run.warn(f"{UNFINISHED}: {run.worded(error)} The results are not affected.")
        page.write(path)
