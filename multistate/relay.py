"""Bring the package's warnings to whoever listens, without touching the process's filters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[Warning], None]

_listeners: list[Listener] = []


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Give the package's warnings, from any thread, to `listener` in place of Python's own."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def delivered(warning: Warning) -> bool:
    """Whether a listener took the warning."""
    for listener in _listeners[-1:]:
        listener(warning)
        return True
    return False
