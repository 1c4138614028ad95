"""Put a new file or Zarr store in place of the old one, whole or not at all."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from multistate.errors import MultistateError

ZARR_MARKS = ("zarr.json", ".zgroup")


def check_target(target: Path, path: Path) -> None:
    """Refuse a real path, given as `path`, that no file can be written to."""
    if not target.parent.is_dir():
        raise MultistateError(f"Cannot write {path}: its folder does not exist. Create it first.")
    store = target.is_dir() and any((target / name).exists() for name in ZARR_MARKS)
    if target.exists() and not target.is_file() and not store:
        kind = "a folder" if target.is_dir() else "no ordinary file"
        raise MultistateError(f"Cannot write {path}: it is {kind}. Choose another name.")


def _copy_access(old: Path, new: Path) -> None:
    """Give all of `new` the group and the permissions of `old`."""
    about = old.stat()
    folders = files = stat.S_IMODE(about.st_mode)
    if old.is_dir():
        mark = next(old / name for name in ZARR_MARKS if (old / name).exists())
        files = stat.S_IMODE(mark.stat().st_mode) & (0o666 if new.is_dir() else folders)
    else:  # Whoever could read the file may enter the folders.
        folders |= (files & 0o444) >> 2
    for part in (*(new.rglob("*") if new.is_dir() else ()), new):
        with suppress(OSError, AttributeError):  # Not a member of the group, or on Windows.
            os.chown(part, -1, about.st_gid)
        part.chmod(folders | 0o700 if part.is_dir() else files)


def _swap(new: Path, target: Path) -> None:
    if target.exists():
        _copy_access(target, new)
    if not target.exists() or (target.is_file() and new.is_file()):
        os.replace(new, target)
        return
    # A folder cannot be replaced in one move. The old one waits where no clean-up can reach it.
    old = target.with_name(f"{new.parent.name}.old")
    os.replace(target, old)
    try:
        os.replace(new, target)
    except BaseException:
        os.replace(old, target)
        raise
    shutil.rmtree(old, ignore_errors=True) if old.is_dir() else old.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A private temporary name, which takes the place of `path` if all goes well."""
    try:
        target = Path(os.path.realpath(path))
        check_target(target, path)
        with tempfile.TemporaryDirectory(
            prefix=".", dir=target.parent, ignore_cleanup_errors=True
        ) as folder:
            yield (new := Path(folder, f"new{path.suffix}"))
            _swap(new, target)
    except (MultistateError, Warning):
        raise
    except Exception as error:  # Each library has its own kinds.
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0].rstrip(".")
        hint = " Check the free space on the disk." if "HDF error" in cause else ""
        raise MultistateError(
            f"Cannot write {path}: {cause or type(error).__name__}.{hint}"
        ) from error
