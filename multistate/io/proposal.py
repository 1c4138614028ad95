"""What is known or guessed of a table's layout, with the reasons."""

from dataclasses import dataclass, field, replace
from typing import Any

from multistate.errors import MultistateWarning
from multistate.io.description import Description


@dataclass
class Proposal:
    """A description, which is complete once it has `down`.

    Until then `roles` holds what is known of single columns, by their position in the grid ("" to
    ignore one), and `across` the dimension of the lowest header row. `usual` holds dimensions that
    `read_table` leaves under their own headers, and the commands rename. `direction` is the
    evidence for which end of a move is which, or why that is `assumed`. `remarks` are for
    `inspect_table`, and reading gives the `warnings`.
    """

    description: Description
    roles: dict[int, str] = field(default_factory=dict)
    across: str | None = None
    usual: dict[str, str] = field(default_factory=dict)
    direction: str | None = None
    assumed: bool = False
    stated_scale: float | None = None
    remarks: list[str] = field(default_factory=list)
    warnings: list[tuple[str, type[MultistateWarning]]] = field(default_factory=list)

    def state(self, **entries: Any) -> None:
        """Add entries to the description."""
        self.description = replace(self.description, **entries)

    def default(self, **settings: Any) -> None:
        """Propose arguments of `read_table`, for which the user's own would win."""
        self.state(settings=settings | dict(self.description.settings))

    def warn(self, text: str, category: type[MultistateWarning] = MultistateWarning) -> None:
        """Keep a warning for when the table is read."""
        self.warnings.append((text, category))
