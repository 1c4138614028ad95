"""`--youngest`: what stands for those born in a census's interval."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import xarray as xr

import multistate as ms
from multistate.ages.lexis import NoYoungestError
from multistate.cli.file_option import Source
from multistate.cli.options import YOUNGEST
from multistate.cli.run import Run

Result = TypeVar("Result")


@dataclass
class Youngest:
    """The option, which is passed on only where it is needed. A file holds what the table does."""

    run: Run
    option: Source | str | None
    kind: str
    used: bool = False

    def supplied(self, compute: Callable[[xr.DataArray | str | None], Result]) -> Result:
        """`compute(youngest)`, with None if it can do without."""
        try:
            return compute(None)
        except NoYoungestError as error:
            self.used, under = True, error.under
        if self.option is None:
            who = "born in" if under is None else f"under {under:g} at the end of"
            self.run.say(
                f"The table lacks those {who} the interval, so their migration is extrapolated "
                "from the next two age groups. --youngest sets it."
            )
        if not isinstance(self.option, Source):
            return compute(self.option or YOUNGEST)
        values = self.run.read(self.option, ages=False)
        if self.kind == "transitions":
            with self.run.naming(transitions=self.option):
                values = ms.probabilities_from_counts(values)
        return compute(values)

    def report(self) -> None:
        """Say if the option was given in vain."""
        if not self.used:
            self.run.idle("where no younger age group is needed", "youngest")
