"""A write that fails is one error and leaves the old file; one that works keeps its access."""

import os
import subprocess
import sys

import pytest

import multistate as ms
from tests.build import per_state

SUFFIXES = ["csv", "xlsx", "parquet", "nc", "zarr"]
OLD = per_state([1, 2])
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX limits and permissions")

FULL_DISK = """
import resource, sys, numpy as np, xarray as xr, multistate as ms
large = xr.DataArray(np.random.default_rng(0).random(20_000), dims="draw")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
for name in sys.argv[1:]:
    try:
        ms.write_table(large, name)
    except ms.MultistateError as error:
        print(error)
"""


@posix
@pytest.mark.slow
def test_a_full_disk(tmp_path):
    names = [f"a.{suffix}" for suffix in SUFFIXES]
    for name in names:
        ms.write_table(OLD, tmp_path / name)
    command = [sys.executable, "-B", "-c", FULL_DISK, *names]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert [line.split(":")[0] for line in run.stdout.splitlines()] == [
        f"Cannot write {name}" for name in names
    ]
    assert sorted(os.listdir(tmp_path)) == sorted(names)
    assert all(ms.read_table(tmp_path / name).equals(OLD) for name in names)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_computation_that_fails(tmp_path, suffix):
    def fail(_):
        raise KeyError("lost")

    ms.write_table(OLD, path := tmp_path / f"a.{suffix}")
    lazy = OLD.copy(data=OLD.chunk().data.map_blocks(fail, meta=OLD.values))
    with pytest.raises(ms.MultistateError, match="Cannot write.*lost"):
        ms.write_table(lazy, path)
    assert list(tmp_path.iterdir()) == [path]
    assert ms.read_table(path).equals(OLD)


@posix
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_was_private_stays_private(tmp_path, suffix):
    ms.write_table(OLD, path := tmp_path / f"a.{suffix}")
    for part in (path, *path.rglob("*")):
        part.chmod(0o700 if part.is_dir() else 0o600)
    ms.write_table(2 * OLD, path)
    assert not any(part.stat().st_mode & 0o077 for part in (path, *path.rglob("*")))
    assert ms.read_table(path).equals(2 * OLD)
