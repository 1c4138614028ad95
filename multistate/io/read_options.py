"""How to read a table, and how to say what went wrong."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from multistate.errors import ReadError
from multistate.labels.names import listing, show

Labels = Mapping[str, str | None] | Callable[[str], str | None]
MOST_CELLS = 10**9
MOST_BYTES = 2 * 10**9
FLAGS = {"value": "FILE:COLUMN", "columns": "--column", "labels": "--label"}


class SeveralValuesError(ReadError):
    """The table has several variables, and none of them was chosen."""

    candidates: Sequence[str] = ()


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`, and the source's name for messages."""

    name: str
    value: str | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    sheet: str | int | None = None
    labels: Labels = field(default_factory=dict)
    across: str | None = None
    decimal: str | None = None
    dash: float = 0.0
    missing: Sequence[str] = ()
    total_rows: str = "check"
    repeats: str = "error"
    encoding: str | None = None
    max_cells: float = MOST_CELLS
    max_bytes: float = MOST_BYTES

    def error(self, problem: str, line: int | None = None) -> ReadError:
        """An error that names the source, and the line if there is one."""
        return ReadError(f"{self.name}{'' if line is None else f', line {line}'}: {problem}")

    def choose(self, candidates: Sequence[str], line: int | None = None) -> str:
        """The one variable to read."""
        if self.value is None and len(candidates) == 1:
            return candidates[0]
        alike = [name for name in candidates if name.casefold() == str(self.value).casefold()]
        if self.value in candidates or (self.value is not None and len(alike) == 1):
            return str(self.value) if self.value in candidates else alike[0]
        has = (
            "there are several value columns"
            if self.value is None
            else f"there is no value column {show(self.value)}"
        )
        error = SeveralValuesError(
            str(
                self.error(
                    f"{has}; found {listing(candidates, 12)}. Choose with "
                    f"{option('value', '...')}. If "
                    "they are the labels of one dimension, name it with "
                    f"{option('across', '...')}.",
                    line,
                )
            )
        )
        error.candidates = candidates
        raise error

    def check_cells(self, sizes: Mapping[str, int]) -> None:
        """Refuse an array over the limit, before it is made."""
        cells = 1
        for size in sizes.values():
            cells *= size
        if cells > self.max_cells:
            shape = " x ".join(f"{size:,} {dim}" for dim, size in sizes.items())
            raise self.error(
                f"the array would have {cells:,} cells ({shape}), over the limit of "
                f"{self.max_cells:,.0f}. Check the columns, or raise {option('max_cells', '...')}."
            )

    def check_bytes(self, size: float) -> None:
        """Refuse contents over the limit, before they are unpacked."""
        if size > self.max_bytes:
            raise self.error(
                f"it unpacks to more than the limit of {self.max_bytes:,.0f} bytes. If you trust "
                f"it, raise {option('max_bytes', '...')}."
            )


def option(name: str, value: str) -> str:
    """An option as Python takes it, and as the command does."""
    return f"`{name}={value}` ({FLAGS.get(name, '--' + name.replace('_', '-'))})"
