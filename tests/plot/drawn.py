"""Read back what a picture shows."""

from itertools import combinations

import numpy as np
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D


def edges(area):
    """The x values of a filled area, and its lower and upper edge at each."""
    x, y = area.get_paths()[0].vertices.T
    at = np.unique(x)
    return np.array([(one, y[x == one].min(), y[x == one].max()) for one in at]).T


def titles(ax):
    return ax.get_xlabel(), ax.get_ylabel()


def words(texts):
    return [text.get_text() for text in texts]


def key_of(ax):
    """The legend's marks, by their words."""
    legend = ax.get_legend()
    return dict(zip(words(legend.get_texts()), legend.legend_handles, strict=True))


def _outline(text):
    turn = text.get_rotation()
    if text.get_rotation_mode() != "anchor" or turn % 90 == 0:
        # An annotation's own extent would include its arrow.
        return Path(Text.get_window_extent(text).corners()[[0, 1, 3, 2, 0]])
    text.set_rotation(0)
    corners = text.get_window_extent().corners()[[0, 1, 3, 2, 0]]
    text.set_rotation(turn)
    anchor = text.get_transform().transform(text.get_position())
    return Path(Affine2D().rotate_deg_around(*anchor, turn).transform(corners))


def unreadable(figure, monkeypatch):
    """Texts that leave the figure, and pairs that overprint."""
    seen, draw = {}, Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text():
            seen[text] = None
        draw(text, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    shapes = [(text.get_text(), _outline(text)) for text in seen]
    assert shapes
    page = figure.bbox.padded(1)
    cut = [name for name, shape in shapes if page.count_contains(shape.vertices) < 5]
    return cut + [(a, b) for (a, p), (b, q) in combinations(shapes, 2) if p.intersects_path(q)]
