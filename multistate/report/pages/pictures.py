"""A picture of `multistate.plot` as a part of a page."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import quote

import numpy as np

from multistate.errors import MultistateError
from multistate.labels.names import AGE, DRAW
from multistate.report.pages.parts import Part, View, switches_of, templates
from multistate.report.totals import Data, with_age_names
from multistate.wording import for_command, wordings

MOST_VIEWS = 9  # Each takes some tenths of a second.
# Text stays text, so that the browser finds a font for any script.
SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "multistate"}


def _as_svg(draw: Callable[[Any], Any]) -> str:
    import matplotlib

    from multistate import plot
    from multistate.plot.style import windowless

    image = io.StringIO()
    with windowless(), matplotlib.rc_context(SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure = np.ravel(draw(plot))[0].figure
        figure.savefig(image, format="svg", dpi=150, bbox_inches="tight")
    text = image.getvalue()
    text = re.sub(r"<metadata>.*?</metadata>", "", text[text.index("<svg") :], flags=re.DOTALL)
    return re.sub(r"\s*\n\s*", " ", text)


def picture(
    title: str,
    data: Data,
    draw: Callable[[Any, Any], Any],
    *own_dims: str,
    notes: Sequence[str] = (),
) -> Part:
    """`draw(multistate.plot, view)`, where a view of `data` has only `own_dims`.

    Only the first few views are drawn. For one of every region or age, use a chart.
    """
    if DRAW in data.dims and DRAW not in own_dims:
        notes = [*notes, f"Medians of {data.sizes[DRAW]:,} draws."]
        data = data.compute().median(DRAW, skipna=False)
    dims = [dim for dim in data.dims if dim not in own_dims]
    if AGE in dims:
        data = with_age_names(data)

    def html(view: View) -> str:
        one = data.isel(dict(zip(dims, view, strict=True)), drop=True)
        macros = templates().get_template("views.html").module
        try:
            svg = _as_svg(lambda plot: draw(plot, one))
        except MultistateError as error:
            return str(macros.note(f"This is not drawn. {for_command(wordings(error))}"))
        return str(macros.image("data:image/svg+xml," + quote(svg, safe=" =:/;,()"), title))

    return Part(title, switches_of(data, dims), html, tuple(notes), MOST_VIEWS)
