"""The views that a reader can switch to, compressed so that the page stays small."""

import base64
import itertools
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from multistate.report.pages.parts import Part, View

PAGE_BYTES = 4_500_000


@dataclass(frozen=True)
class Packed:
    """A part's default view as HTML, and all that fit as gzipped JSON in base64."""

    part: Part
    default: str
    views: str
    left_out: int


def _key(view: View) -> str:
    return json.dumps(",".join(map(str, view)))


def _pack(part: Part, default: str, room: float) -> Packed:
    if part.size == 1:
        return Packed(part, default, "", 0)
    packer = zlib.compressobj(wbits=31)
    packed = bytearray(packer.compress(f"{{{_key(part.default)}:{json.dumps(default)}".encode()))
    count = 1
    for view in itertools.islice(part.views(), 1, part.most_views):
        if len(packed) * 4 / 3 > room:
            break
        packed += packer.compress(f",{_key(view)}:{json.dumps(part.html(view))}".encode())
        count += 1
    packed += packer.compress(b"}") + packer.flush()
    return Packed(part, default, base64.b64encode(packed).decode(), part.size - count)


def pack(parts: Sequence[Part]) -> list[Packed]:
    """Every part, with as many views as fit. What the small ones leave goes to the large."""
    defaults = [part.html(part.default) for part in parts]
    room = PAGE_BYTES - sum(len(html.encode()) for html in defaults)
    order = sorted(range(len(parts)), key=lambda k: parts[k].size * len(defaults[k]))
    packed = {}
    for done, k in enumerate(order):
        packed[k] = _pack(parts[k], defaults[k], room / (len(parts) - done))
        room -= len(packed[k].views)
    return [packed[k] for k in range(len(parts))]
