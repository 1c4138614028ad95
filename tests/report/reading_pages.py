"""Read a report back: its words, and the cells and plotted values of any view."""

import base64
import gzip
import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

UNITS = {"million": 1e6, "billion": 1e9}


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def as_number(text):
    """The first number of a cell or tick, such as "1,234 (1,100, 1,300)" or "2.5 million"."""
    digits, *rest = text.replace(",", "").split()
    return float(digits) * UNITS.get("".join(rest[:1]), 1)


@dataclass
class View:
    markup: str

    @property
    def caption(self):
        return text_of("".join(re.findall(r'<p class="view-of">(.*?)</p>', self.markup)))

    @property
    def grid(self):
        """A table's heading and rows, as text."""
        rows = re.findall(r"<tr>(.*?)</tr>", self.markup)
        return [[text_of(x) for x in re.findall(r"<t[hd]\b[^>]*>(.*?)</t", row)] for row in rows]

    def column(self, heading):
        head, *rows = self.grid
        return np.array([as_number(row[head.index(heading)]) for row in rows])

    def ticks(self, axis):
        """The place and the text of each tick of the axis "x" or "y"."""
        group = re.search(rf'<g class="{axis}">(.*?)</g>', self.markup, re.S)[1]
        found = re.findall(rf'<text[^>]* {axis}="([^"]*)"[^>]*>(.*?)</text>', group)
        return [(float(place), html.unescape(text)) for place, text in found]

    def axis_title(self, axis):
        return text_of(re.search(rf'<text class="{axis}-title"[^>]*>(.*?)</text>', self.markup)[1])

    def plotted(self, axis, label, kind="line", *, logarithmic=False):
        """The values of a mark's points, read off the axis as a reader would, to 1/2000 of it.

        The mark's tooltip is `label`, or starts with `label` and a colon.
        """
        marks = re.findall(rf'<path class="{kind}"[^>]* d="([^"]*)"><title>(.*?)<', self.markup)
        named = [(path, html.unescape(name)) for path, name in marks]
        (path,) = [path for path, name in named if name == label or name.startswith(f"{label}: ")]
        points = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), float)[:, "xy".index(axis)]
        ticks = self.ticks(axis)
        # A pyramid's left side has no minus signs.
        (start, first), *_, (end, last) = ticks[len(ticks) // 2 * (ticks[0][1] == ticks[-1][1]) :]
        low, high, share = as_number(first), as_number(last), (points - start) / (end - start)
        return low * (high / low) ** share if logarithmic else low + (high - low) * share


class Report:
    """A page, from its file or its HTML."""

    def __init__(self, source):
        self.markup = source if "<html" in str(source) else Path(source).read_text(encoding="utf-8")
        figures = re.findall(r'<figure class="part".*?</figure>', self.markup, re.S)
        self.parts = {text_of(re.search("<figcaption>(.*?)</figc", x)[1]): x for x in figures}

    def section(self, name):
        """The words of "answer", "cautions", "method", "inputs" or "repeat"."""
        return text_of(re.search(rf'<section id="{name}">(.*?)</section>', self.markup, re.S)[1])

    def view(self, title, **chosen):
        """Of the first part whose title starts so. Switches go by name, as in `Region="North"`."""
        part = next(part for name, part in self.parts.items() if name.startswith(title))
        if not chosen:
            return View(part[part.index('<div class="view"') :])
        switches = re.findall(
            r'data-switch="(.*?)" data-default="(\d+)" data-labels=\'(.*?)\'', part
        )
        assert {*chosen} <= {name for name, *_ in switches}, switches
        key = [
            str(json.loads(labels).index(chosen[name])) if name in chosen else default
            for name, default, labels in switches
        ]
        packed = base64.b64decode(re.search("<template>(.*?)</template>", part)[1])
        return View(json.loads(gzip.decompress(packed))[",".join(key)])
