"""Bring the package's warnings to whoever listens, without touching the process's filters."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[Warning], None]

_listeners: list[Listener] = []
_muted: ContextVar[tuple[type[Warning], ...]] = ContextVar("muted", default=())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Give the package's warnings, from any thread, to `listener` in place of Python's own."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


@contextmanager
def muted(*categories: type[Warning]) -> Iterator[None]:
    """Drop the package's warnings of these kinds, in this thread only."""
    token = _muted.set((*_muted.get(), *categories))
    try:
        yield
    finally:
        _muted.reset(token)


def delivered(warning: Warning) -> bool:
    """Whether the warning is dealt with, so that Python need not show it."""
    if isinstance(warning, _muted.get()):
        return True
    for listener in _listeners[-1:]:
        listener(warning)
        return True
    return False
