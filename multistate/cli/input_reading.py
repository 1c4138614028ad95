"""Read a command's input: headers in other languages are understood, and advice is for it alone."""

import re
import shlex
from typing import Any

import xarray as xr

from multistate import relay
from multistate.errors import ReadError, warn
from multistate.io.read import read_with_unused
from multistate.io.read_options import ChoiceError, Unused
from multistate.wording import wordings

# Given to every input of a run, these would change the numbers of the others.
_ADVICE = re.compile("(?<=\x1f)--(across|description|table) ([^\x03]+)")


class _Mentioned:
    """The headers that the command's options speak of, which must keep their names."""

    def __init__(self, options: str) -> None:
        self.options = options

    def __contains__(self, header: object) -> bool:
        return bool(re.search(rf"[':,]{re.escape(str(header))}['=,:]", self.options))


def _confined(problem: BaseException, prefix: str | None) -> str:
    def confine(found: re.Match[str]) -> str:
        return f"--{found[1]} {shlex.quote(f'{prefix}:{shlex.split(found[2])[0]}')}"

    return wordings(problem) if prefix is None else _ADVICE.sub(confine, wordings(problem))


def _either_way(path: str, options: dict[str, Any], mentioned: str) -> tuple[xr.DataArray, Unused]:
    try:
        return read_with_unused(path, **options, translate=True, untranslated=_Mentioned(mentioned))
    except ChoiceError:
        raise
    except ReadError as error:
        try:
            found = read_with_unused(path, **options)
        except ReadError:
            raise error from None
        warn(f"{wordings(error)} Until then, its headers keep their own names.")
        return found


def read_input(
    path: str, options: dict[str, Any], prefix: str | None, mentioned: str
) -> tuple[xr.DataArray, Unused]:
    """The table, and the options that had no effect. `prefix` sets it apart from other inputs."""
    told: list[Warning] = []
    try:
        with relay.collected() as told:
            return _either_way(path, options, mentioned)
    except ChoiceError as error:
        anew = type(error)(_confined(error, prefix))
        anew.candidates = error.candidates
        raise anew from None
    except ReadError as error:
        raise ReadError(_confined(error, prefix)) from error
    finally:
        for warning in told:
            warn(_confined(warning, prefix), type(warning))  # type: ignore[arg-type]
