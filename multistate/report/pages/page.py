"""One self-contained HTML page: the answer, the detail, and how to repeat the run."""

import base64
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from multistate import __version__
from multistate.io.replacing import replacing
from multistate.report.array_tables import ArrayTable
from multistate.report.pages.packing import pack
from multistate.report.pages.parts import Part, is_shared, shared_switches, templates
from multistate.report.pages.provenance import Input
from multistate.report.pages.table_parts import table_part
from multistate.report.printer import Table


@dataclass
class Page:
    """What a run found, for a reader who will never run the program. All text is plain text."""

    title: str
    command: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)
    inputs: list[Input] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    selections: list[str] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)
    scenarios: dict[str, str] = field(default_factory=dict)  # What sets each apart.
    lead: Part | None = None
    details: list[Part | str] = field(default_factory=list)
    method: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def answer(self, *sentences: str, figures: Mapping[str, str] | None = None) -> None:
        """Add a paragraph to the answer, and key figures by their captions."""
        self.sentences.append(" ".join(filter(None, sentences)))
        self.figures |= figures or {}

    def add(self, part: Part, *, lead: bool = False) -> None:
        """Add a chart or picture. The first that asks to `lead` stands in the answer."""
        if lead and self.lead is None:
            self.lead = part
        else:
            self.details.append(part)

    def add_table(self, table: Table | ArrayTable, switch: Collection[str] | None = None) -> None:
        """Add a table. By default, the dimensions that would make it long become switches."""
        self.details.append(table_part(table, switch))

    def add_heading(self, text: str) -> None:
        """Start a section of the detail."""
        self.details.append(text)

    def explain(self, *sentences: str) -> None:
        """Add a paragraph on the method."""
        self.method.append(" ".join(filter(None, sentences)))

    def html(self) -> str:
        parts = [x for x in (self.lead, *self.details) if isinstance(x, Part)]
        packed = {id(one.part): one for one in pack(parts)}
        loader = templates().loader
        style, script = (loader.get_source(templates(), f"page.{x}")[0] for x in ("css", "js"))
        template = templates().get_template("page.html")
        return str(
            template.render(
                page=self,
                packed=lambda part: packed[id(part)],
                shared=shared_switches(parts),
                is_shared=is_shared,
                style=style,
                script=script,
                # The browser then runs no script but ours, whatever a label holds.
                script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
                version=__version__,
            )
        )

    def write(self, path: Path) -> None:
        """Write the page, whole or not at all."""
        html = self.html()
        with replacing(path) as temporary:
            temporary.write_bytes(html.encode(errors="backslashreplace"))
