"""The inputs of a run, with the checksums by which a reader can tell that they have the same."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path


def checksum(name: str) -> str:
    """A file's SHA-256. A folder's is that of the lines that `sha256sum` gives for its files."""
    path = Path(name).expanduser()
    if path.is_dir():
        files = sorted(x.relative_to(path).as_posix() for x in path.rglob("*") if x.is_file())
        lines = "".join(f"{checksum(str(path / file))}  {file}\n" for file in files)
        return hashlib.sha256(lines.encode()).hexdigest()
    if not path.is_file():  # A pipe can be read only once.
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass
class Input:
    """A file or a bundled data set, and what it was used for."""

    name: str
    checksum: str
    uses: list[str] = field(default_factory=list)
    text: str = ""  # Of a file of settings, which the command alone does not show.
