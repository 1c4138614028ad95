"""A script that runs pyreadstat apart, since a damaged file can crash it.

It takes a pickled request on standard input, and answers likewise. To start quickly it imports
nothing of the package, nor pandas.
"""

import io
import pickle
import sys
from typing import Any


def _read(function: str, data: bytes, most_cells: float, how: dict[str, Any]) -> tuple[int, Any]:
    """The number of cells; and if they are not too many, the columns and their description."""
    import pyreadstat

    read = getattr(pyreadstat, function)
    _, about = read(io.BytesIO(data), metadataonly=True, output_format="dict", **how)
    width = max(about.number_columns, 1)
    if (cells := width * (about.number_rows or 0)) > most_cells:
        return cells, None
    # Some files do not state their length.
    most = 0 if about.number_rows else int(min(most_cells / width, 2**31 - 2)) + 1
    columns, about = read(io.BytesIO(data), row_limit=most, output_format="dict", **how)
    return sum(map(len, columns.values())), (columns, about)


if __name__ == "__main__":
    try:
        answer: Any = _read(*pickle.load(sys.stdin.buffer))
    except Exception as error:
        answer = str(error) or type(error).__name__
    pickle.dump(answer, sys.stdout.buffer)
