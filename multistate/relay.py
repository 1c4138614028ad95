"""Bring warnings to whoever listens, from any thread or process, and never touch the filters.

Python's filters belong to the whole process, so `warnings.catch_warnings` in one thread hides
the warnings of the others, and in two threads can do so for good. Use `muted` for the package's
own warnings, and `hushed` for a library's.
"""

import atexit
import json
import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from multistate.wording import wordings

Listener = Callable[[Warning], None]
Kinds = tuple[type[Warning], ...]


class _Address(NamedTuple):
    """The process that asked for a task, whether it had a listener, and its temporary folder."""

    name: str
    pid: int
    listens: bool
    folder: str


_NAME = f"multistate-{uuid.uuid4().hex}"
_listeners: list[Listener] = []
_muted: ContextVar[Kinds] = ContextVar("muted", default=())
_collector: ContextVar[list[Warning] | None] = ContextVar("collector", default=None)
_asker: ContextVar[_Address | None] = ContextVar("asker", default=None)
_fatal: ContextVar[Kinds | None] = ContextVar("fatal", default=None)  # None unless hushed.
_caught: ContextVar[list[Warning]] = ContextVar("caught")


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Give the package's warnings, from any thread or task, to `listener` in place of Python."""
    _listeners.append(listener)
    try:
        yield
    finally:
        try:
            _collect()
        finally:
            _listeners.remove(listener)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def muted(*categories: type[Warning]) -> Iterator[None]:
    """Drop the package's warnings of these kinds, in this thread only."""
    with _setting(_muted, (*_muted.get(), *categories)):
        yield


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Gather the package's warnings in a list instead of showing them, in this thread only."""
    with _setting(_collector, found := list[Warning]()):
        yield found


def delivered(warning: Warning) -> bool:
    """Whether the warning is dealt with, so that Python need not show it here."""
    if isinstance(warning, _muted.get()):
        return True
    if (found := _collector.get()) is not None:
        found.append(warning)
        return True
    asker = _asker.get()
    if asker is not None and not _is_here(asker):
        return _logged(warning, asker) or _posted(warning, asker)
    # With no asker, this may still be a worker that the user sent one of our functions to.
    return _heard(warning) or (asker is None and _logged(warning, None))


def _heard(warning: Warning) -> bool:
    for listener in _listeners[-1:]:
        listener(warning)
        return True
    return False


# Tasks in other processes


class Relayed:
    """A function for Dask to run, whose warnings go back to the process that computes."""

    def __init__(self, function: Callable[..., Any], asker: _Address | None = None) -> None:
        self.function, self.asker = function, asker or _here()
        self.__name__ = "multistate"  # Dask names its tasks by this.
        if asker is None:
            _collect_after_computing()

    def __call__(self, *args: Any) -> Any:
        with _setting(_asker, self.asker):
            return self.function(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask pickles a task to send it away. Only then is it known who listens, and on what.
        if not _is_here(self.asker):
            return Relayed, (self.function, self.asker)
        if (asker := _here()).listens:
            _subscribe()
        return Relayed, (self.function, asker)


def _here() -> _Address:
    folder = os.devnull  # With nowhere to write, child processes show their own warnings.
    with suppress(OSError):
        folder = tempfile.gettempdir()
    return _Address(_NAME, os.getpid(), bool(_listeners), folder)


def _is_here(address: _Address) -> bool:
    return (address.name, address.pid) == (_NAME, os.getpid())  # A fork inherits the name.


def _topic(address: _Address) -> str:
    return f"{address.name}-{address.pid}"


def _packed(warning: Warning) -> str:
    return json.dumps([type(warning).__name__, wordings(warning)])


def _receive(packed: str) -> None:
    from multistate import errors

    category, message = json.loads(packed)
    errors.warn(message, getattr(errors, category, errors.MultistateWarning))


def _logged(warning: Warning, asker: _Address | None) -> bool:
    """From a cluster's worker, send the warning as an event. It precedes the task's result."""
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return False
    if asker is not None and asker.listens:
        worker.log_event(_topic(asker), {"warning": _packed(warning)})
    else:  # What `distributed.warn` sends to every client, without its second copy on the worker.
        parts = {"message": warning, "category": type(warning)}
        worker.log_event("warn", {key: pickle.dumps(part) for key, part in parts.items()})
    return True


def _subscribe() -> None:
    # Dask has no public list of clients, and the one in use need not be the default.
    clients = getattr(sys.modules.get("distributed"), "Client", None)
    topic = _topic(_here())
    for client in list(clients._instances) if clients else ():
        if client.status == "running" and topic not in client._event_handlers:
            client.subscribe_topic(topic, lambda event: _receive(event[1]["warning"]))


def _letterbox(address: _Address) -> Path:
    return Path(address.folder, _topic(address))


def _posted(warning: Warning, asker: _Address) -> bool:
    """From a child process, leave the warning in a file: Dask's pool returns only results."""
    parent = multiprocessing.parent_process()
    if parent is None or parent.pid != asker.pid:
        return False
    try:
        _letterbox(asker).mkdir(mode=0o700, exist_ok=True)
        letter = _letterbox(asker) / f"{time.time_ns()}-{uuid.uuid4().hex}"
        letter.write_text(_packed(warning))
        letter.rename(letter.with_suffix(".json"))  # So that it is never read in part.
    except OSError:
        return False
    return True


def _collect(*_: object) -> None:
    """Pass on what child processes have left."""
    letters = []
    with suppress(OSError):
        for letter in sorted(_letterbox(_here()).glob("*.json")):
            with suppress(FileNotFoundError):  # Another thread took it.
                packed = letter.read_text()
                letter.unlink()
                letters.append(packed)
    for packed in letters:
        _receive(packed)


def _collect_after_computing() -> None:
    from dask.callbacks import Callback

    # Each time, as threads that compute at once can lose Dask's callbacks. It is held only once.
    Callback(finish=_collect).register()  # type: ignore[no-untyped-call]


@atexit.register
def _close_letterbox() -> None:
    _collect()
    shutil.rmtree(_letterbox(_here()), ignore_errors=True)


# The warnings of other libraries


def _library_warn(
    message: Any, category: Any = None, stacklevel: int = 1, *args: Any, **options: Any
) -> None:
    if (fatal := _fatal.get()) is None:
        return warnings.warn(message, category, max(stacklevel, 1) + 1, *args, **options)
    warning = message if isinstance(message, Warning) else (category or UserWarning)(message)
    if isinstance(warning, fatal):
        raise warning
    _caught.get().append(warning)


def _nothing(result: object, *_: object, **__: object) -> object:
    return result


class _LibraryWarnings:
    """What a library finds under the name `warnings`: that module, except in a hushed thread."""

    def __getattr__(self, name: str) -> Any:
        if _fatal.get() is not None:
            if name == "warn":
                return _library_warn
            if name == "catch_warnings":
                return partial(_nothing, nullcontext([]))
            if name in ("simplefilter", "filterwarnings"):
                return partial(_nothing, None)
        return getattr(warnings, name)


@lru_cache(maxsize=16)
def _intercept(packages: tuple[str, ...], _modules_loaded: int) -> None:
    prefixes = tuple(f"{package}." for package in packages)
    for name, module in sys.modules.copy().items():
        if f"{name}.".startswith(prefixes):
            names = getattr(module, "__dict__", {})
            if names.get("warnings") is warnings:
                names["warnings"] = _LibraryWarnings()
            if names.get("warn") is warnings.warn:
                names["warn"] = _library_warn


@contextmanager
def hushed(*packages: str, fatal: Kinds = ()) -> Iterator[list[Warning]]:
    """In this thread, keep packages that are already imported from warning or setting filters.

    Warnings of the `fatal` kinds are raised, and the rest go into the list that is yielded, for
    the caller to read. Before Python 3.14 the only way to do this for one thread is to stand in
    for the packages' `warnings`; other threads see no difference.
    """
    _intercept(packages, len(sys.modules))
    caught: list[Warning] = []
    with _setting(_fatal, fatal), _setting(_caught, caught):
        yield caught
