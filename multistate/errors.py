"""The errors and warnings of the package."""

import inspect
import os
import warnings

from multistate import relay as _relay, wording as _wording


class MultistateError(_wording.Worded, ValueError):
    """Input that cannot give a right answer. The base of all the package's errors."""


class LabelError(MultistateError):
    """Dimensions or labels are absent, repeated, or differ between inputs."""


class InvalidRatesError(MultistateError):
    """A conversion has no valid result, and no repair was allowed or possible."""


class ReadError(MultistateError):
    """A file cannot be read, or could be read in more than one way."""


class MultistateWarning(_wording.Worded, UserWarning):
    """The base of all the package's warnings."""


class MissingDataWarning(MultistateWarning):
    """Some input is unknown, or a state is empty."""


class RepairWarning(MultistateWarning):
    """Values were changed to make a result valid."""


class AssumptionWarning(MultistateWarning):
    """The data leave something open, so a stated assumption stands in for it."""


class ConvergenceWarning(MultistateWarning):
    """An iteration stopped short of its target."""


def warn(message: str, category: type[MultistateWarning] = MultistateWarning) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    if _relay.delivered(warning := category(message)):
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
