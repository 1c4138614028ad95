"""What a family of methods gives `multistate estimate`."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from multistate.cli.options import Command


@dataclass(frozen=True)
class Family:
    """Some values of --method, with their own options and their body.

    `body(run, ...)` is passed those options of the command that it names, whoever declares them,
    and `method` if it names that; any other that the user gave is reported. It shows its result,
    and returns what --out is to hold. Without --method, an option in `signs` picks `methods[0]`.
    """

    methods: tuple[str, ...]
    options: Callable[[Command], Command]
    body: Callable[..., xr.DataArray | xr.Dataset]
    signs: tuple[str, ...] = ()

    @property
    def takes(self) -> list[str]:
        """The names of the options that the body is passed."""
        return list(inspect.signature(self.body).parameters)[1:]
