from typing import Any

from numpy.typing import NDArray

def built_from() -> int | None:
    """The checksum of the sources, which setup.py gives the compiler."""

def instruction_sets() -> tuple[str, ...]:
    """Those that this processor has, the fastest first."""

def solve(
    instruction_set: str,
    kernel: str,
    arrays: tuple[NDArray[Any] | None, ...],
    settings: tuple[float, ...],
    start: int,
    stop: int,
    /,
) -> bytes:
    """Solve problems `start` to `stop`. Gives a flag for each if any is left, else nothing."""
