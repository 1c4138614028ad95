"""The colours and tick labels of every picture, whether matplotlib or the report draws it."""

# Paul Tol's "muted" scheme, which readers with any common colour blindness can tell apart.
PALETTE = (
    "#332288",
    "#88CCEE",
    "#117733",
    "#DDCC77",
    "#CC6677",
    "#44AA99",
    "#882255",
    "#999933",
    "#AA4499",
)
BLUE, ORANGE, GREY = "#0072B2", "#E69F00", "#BBBBBB"


def in_words(value: float) -> str:
    """A round number as a reader would write it: 0.005, 25,000 or 40 million."""
    for unit, word in ((1e9, " billion"), (1e6, " million")):
        if abs(value) >= unit:
            return f"{value / unit:,.10g}{word}"
    if 1e-7 <= abs(value) < 1e-4:
        return f"{value:.12f}".rstrip("0")
    return f"{value + 0.0:,.10g}"
