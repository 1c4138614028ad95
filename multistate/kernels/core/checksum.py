"""Ties a binary to the C that it was built from. setup.py runs this file by itself."""

import zlib
from pathlib import Path


def source_checksum() -> int | None:
    """A checksum of the C in this folder, or None if there is none, as in a wheel."""
    folder = Path(__file__).parent
    sources = [path.read_bytes() for path in sorted(folder.glob("[a-z]*.[ch]"))]
    return zlib.crc32(b"".join(sources)) if sources else None
