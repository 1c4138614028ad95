"""All use of the netCDF library, which crashes if two threads are in it at once."""

import threading
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from multistate.errors import ReadError

BATCH_BYTES = 2**27
UNDECODED: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}


class _LibraryLock:
    """xarray's lock, made re-entrant, as xarray reads and writes metadata without taking it."""

    def __init__(self) -> None:
        self._turn, self._depth = threading.RLock(), 0
        self._shared: Any = NETCDF4_PYTHON_LOCK

    def acquire(self, blocking: bool = True) -> bool:
        if not self._turn.acquire(blocking):
            return False
        if not self._depth and self._shared.acquire(blocking) is False:
            self._turn.release()
            return False
        self._depth += 1
        return True

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            self._shared.release()
        self._turn.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()


LOCK = _LibraryLock()


@contextmanager
def open_netcdf(path: Path, **how: Any) -> Iterator[xr.Dataset]:
    """A file, for this thread alone. None stays open: HDF5 can crash on two handles to one file."""
    with LOCK, xr.open_dataset(path, engine="netcdf4", lock=LOCK, **UNDECODED, **how) as dataset:
        yield dataset


def _version(path: Path) -> tuple[int, int]:
    about = path.stat()
    return about.st_size, about.st_mtime_ns


class _Chunks:
    """A variable that Dask can slice, in any thread or process."""

    def __init__(self, path: Path, array: xr.DataArray) -> None:
        self.path, self.name, self.version = path.resolve(), array.name, _version(path)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, key: Any) -> Any:
        if _version(self.path) != self.version:
            raise ReadError(f"{self.path} has changed since it was opened. Read it again.")
        with open_netcdf(self.path, create_default_indexes=False) as dataset:
            return dataset.variables[self.name][key].values


def lazy_variable(path: Path, array: xr.DataArray, sizes: Mapping[Hashable, Any]) -> xr.DataArray:
    """An array of an open file as a Dask array, which outlives the file's handle."""
    import dask.array

    sizes = {**array.encoding.get("preferred_chunks", {}), **sizes}
    data = dask.array.from_array(  # type: ignore[no-untyped-call]
        _Chunks(path, array),
        chunks=tuple(sizes.get(dim, -1) for dim in array.dims),
        meta=np.empty((0,) * array.ndim, array.dtype),
    )
    coords = {name: coord.variable.compute() for name, coord in array.coords.items()}
    return xr.DataArray(data, coords, array.dims, array.name, array.attrs)


class _Writer:
    """Takes xarray's arrays for a file, and computes the lazy ones while the library is free.

    Their chunks come back to this process to be written: two processes cannot share the file.
    """

    def __init__(self) -> None:
        self.lazy: list[tuple[Any, Any]] = []

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "to_delayed"):
            self.lazy.append((source, target))
        else:
            target[...] = source

    def _batches(self) -> Iterator[list[tuple[Any, Any, Any]]]:
        chunks = []
        for source, target in self.lazy:
            edges = [np.cumsum([0, *sizes]).tolist() for sizes in source.chunks]
            tasks = source.to_delayed(optimize_graph=False)
            for k, at in enumerate(np.ndindex(source.numblocks)):
                place = tuple(slice(*edge[i : i + 2]) for edge, i in zip(edges, at, strict=True))
                size = source.nbytes / tasks.size
                chunks.append((k / tasks.size, size, (tasks[at], target, place or ...)))
        # The variables advance together, since their chunks come from the same work.
        batch, held = [], 0.0
        for _, size, chunk in sorted(chunks, key=lambda entry: entry[0]):
            batch.append(chunk)
            if (held := held + size) >= BATCH_BYTES:
                yield batch
                batch, held = [], 0.0
        if batch:
            yield batch

    def finish(self) -> None:
        for batch in self._batches():
            from dask.base import compute

            blocks = compute(*(task for task, _, _ in batch))  # type: ignore[no-untyped-call]
            for (_, target, place), block in zip(batch, blocks, strict=True):
                target[place] = block


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset whose variables are each in memory or Dask arrays."""
    writer = _Writer()
    with LOCK:
        store = xr.backends.NetCDF4DataStore.open(  # type: ignore[no-untyped-call]
            str(path), mode="w", lock=LOCK
        )
    try:
        with LOCK:
            dataset.dump_to_store(store, writer=writer)
        writer.finish()
    finally:
        with LOCK:
            store.close()
