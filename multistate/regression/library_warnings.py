"""Read what a library warns of during a fit, and pass on what our own checks do not cover."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from multistate.errors import warn
from multistate.relay import Kinds, hushed

# These concern how the package calls the library, and say nothing of the user's model.
FOR_PROGRAMMERS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


@contextmanager
def reading(*packages: str, checked: str | None = None, fatal: Kinds = ()) -> Iterator[None]:
    """Give the warnings of `packages` as our own, but for those that the caller has `checked`.

    `checked` is a regular expression, matched to "Category: message". The caller must also check
    that its results are finite, as NumPy is kept from warning.
    """
    with hushed(*packages, fatal=fatal) as caught, np.errstate(all="ignore"):
        yield
    told = (w for w in caught if not isinstance(w, FOR_PROGRAMMERS))
    for text in dict.fromkeys(f"{type(w).__name__}: {' '.join(str(w).split())}" for w in told):
        if checked is None or not re.search(checked, text):
            warn(f"{packages[0]} reports, of this model: {text}")
