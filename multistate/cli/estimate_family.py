"""What a family of methods gives `multistate estimate`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from multistate.cli.options import Command
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.page import Page
from multistate.report.stories.period_names import Periods


@dataclass(frozen=True)
class Estimate:
    """What --out is to hold, the `tables` that follow its own, and its story.

    `tell(page, result)` is given the result as it is written, so after any rounding, but with
    the names of its `periods` as its years.
    """

    result: xr.DataArray | xr.Dataset
    tell: Callable[[Page, Any], None]
    tables: Sequence[ArrayTable] = ()
    periods: Periods = field(default_factory=lambda: Periods({}))


@dataclass(frozen=True)
class Family:
    """Some values of --method, with their own options and their body.

    `body(run, ...)` is passed those options of the command that it names, whoever declares them,
    and `method` if it names that; any other that the user gave is reported.
    Without --method, an option in `signs` picks `methods[0]`.
    """

    methods: tuple[str, ...]
    options: Callable[[Command], Command]
    body: Callable[..., Estimate]
    signs: tuple[str, ...] = ()

    @property
    def takes(self) -> list[str]:
        """The names of the options that the body is passed."""
        return list(inspect.signature(self.body).parameters)[1:]
