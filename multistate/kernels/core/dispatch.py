"""Which kernels are in use: an instruction set of the compiled core, or NumPy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from multistate.errors import MultistateError
from multistate.kernels.core.checksum import source_checksum

VARIABLE = "MULTISTATE_KERNELS"
NUMPY = "numpy"

_chosen: list[str] = []


@cache
def _obstacle() -> str | None:
    """Why the core cannot be used, if it cannot."""
    try:
        from multistate.kernels.core._compiled import built_from
    except ModuleNotFoundError:
        return "the compiled core is not built; install again with a C compiler"
    except ImportError as error:
        return f"the compiled core does not load; install again. {error}"
    # In a clone the C can change under the binary. A wheel has no C, and a build by hand no sum.
    if len({built_from(), source_checksum()} - {None}) > 1:
        return "the compiled core was built from other sources; install again"
    return None


@cache
def available() -> tuple[str, ...]:
    """The instruction sets that can run here, the fastest first; none without a usable core."""
    if _obstacle():
        return ()
    from multistate.kernels.core._compiled import instruction_sets

    return instruction_sets()


def _known(name: str) -> str:
    if name not in (options := (*available(), NUMPY)):
        raise MultistateError(
            f"{VARIABLE} cannot be {name!r} here. Unset it, or choose from {', '.join(options)}."
        )
    return name


def in_use() -> str:
    """An instruction set, or "numpy"."""
    if _chosen:
        return _chosen[-1]
    return _known(os.environ.get(VARIABLE, "").strip().lower() or (*available(), NUMPY)[0])


def description() -> str:
    """The kernels in use, and why if they are not the fastest."""
    name = in_use()
    kernels = "NumPy" if name == NUMPY else f"compiled, {name}"
    forced = f"set by {VARIABLE}" if os.environ.get(VARIABLE, "").strip() else None
    reason = _obstacle() or forced
    return f"{kernels} ({reason})" if reason else kernels


@contextmanager
def using(name: str) -> Iterator[None]:
    """Use other kernels in the whole process: for tests and benchmarks."""
    _chosen.append(_known(name))
    try:
        yield
    finally:
        _chosen.pop()
