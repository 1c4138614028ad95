"""One self-contained HTML page about a run."""

import base64
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from multistate import __version__
from multistate.errors import MultistateError
from multistate.io.write import replacing
from multistate.report.printed_tables import as_frame, shortened
from multistate.wording import for_command, wordings

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       margin: 2em auto; max-width: 60em; padding: 0 1em }
h1 { font-size: 1.6em }
h2 { font-size: 1.25em; margin-top: 1.6em }
h3 { font-size: 1em; margin-bottom: .3em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .9em }
th, td { padding: .15em .7em; border-bottom: 1px solid #ddd; text-align: right;
         vertical-align: top }
tbody th, .facts td { text-align: left }
.facts td { overflow-wrap: anywhere }
.wide { overflow-x: auto }
img { max-width: 100%; max-height: 42em }
figure { margin: 0 }
.warning { border-left: 4px solid #E69F00; background: #fff8e8; padding: .5em .8em }
footer { color: #555; margin-top: 3em }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _facts(rows: Mapping[str, str]) -> str:
    cells = "".join(
        f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>" for key, text in rows.items()
    )
    return f'<table class="facts">{cells}</table>'


@dataclass
class Report:
    """What a run read, how it worked, and what it found."""

    title: str
    method: str
    options: Mapping[str, Any]
    inputs: dict[str, str] = field(default_factory=dict)
    results: list[str] = field(default_factory=list)

    def add_text(self, text: str) -> None:
        self.results.append(f"<p>{escape(text)}</p>")

    def add_table(self, title: str, data: xr.DataArray | xr.Dataset, decimals: int) -> None:
        part, note = shortened(data, rows=300, columns=60)
        table = as_frame(part).to_html(
            border=0, escape=True, float_format=lambda x: f"{x:,.{decimals}f}"
        )
        self.results.append(f'<h3>{escape(title)}</h3><div class="wide">{table}</div>')
        if note:
            self.add_text(note)

    def add_figure(self, title: str, draw: Callable[[Any], Any]) -> None:
        """`draw` takes the module `multistate.plot` and returns axes."""
        from multistate import plot
        from multistate.plot.style import windowless

        try:
            with windowless():
                figure = np.ravel(draw(plot))[0].figure
        except MultistateError as error:
            return self.add_text(f"{title}: not drawn. {for_command(wordings(error))}")
        figure.savefig(image := io.BytesIO(), format="png", dpi=130, bbox_inches="tight")
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        return self.results.append(
            f'<h3>{escape(title)}</h3><figure><img alt="{escape(title)}" src="{source}"></figure>'
        )

    def write(self, path: Path, warnings: list[str]) -> None:
        """Write the page, whole or not at all."""
        options = {name: str(value) for name, value in self.options.items()}
        cautions = "".join(f'<p class="warning">{escape(text)}</p>' for text in warnings)
        page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{escape(self.title)}</title><style>{STYLE}</style></head>
<body><h1>{escape(self.title)}</h1>
<h2>Inputs</h2>{_facts(self.inputs)}
<h2>Method</h2><p>{escape(self.method)}</p>{_facts(options)}
<h2>Warnings</h2>{cautions or "<p>None.</p>"}
<h2>Results</h2>{"".join(self.results)}
<footer>multistate {__version__}</footer></body></html>
"""
        with replacing(path) as temporary:
            temporary.write_text(page, encoding="utf-8")
