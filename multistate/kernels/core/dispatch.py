"""Which kernels are in use: an instruction set of the compiled core, or NumPy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from multistate.errors import MultistateError

VARIABLE = "MULTISTATE_KERNELS"
NUMPY = "numpy"

_chosen: list[str] = []


@cache
def available() -> tuple[str, ...]:
    """The instruction sets that can run here, the fastest first; none if the core is not built."""
    try:
        from multistate.kernels.core._compiled import instruction_sets
    except ImportError:
        return ()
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


@contextmanager
def using(name: str) -> Iterator[None]:
    """Use other kernels in the whole process: for tests and benchmarks."""
    _chosen.append(_known(name))
    try:
        yield
    finally:
        _chosen.pop()
