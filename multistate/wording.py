"""Messages that give their advice in the words of the interface in use."""

import re

# Control characters that no label holds. Both wordings travel in the one message, so that it
# needs no state and can cross threads and processes.
_CHOICE = re.compile("\x02([^\x02\x03\x1f]*)\x1f([^\x02\x03\x1f]*)\x03")


def either(python: str, command: str) -> str:
    """A part of a message that reads one way in Python and another on the command line."""
    return f"\x02{for_python(python)}\x1f{for_command(command)}\x03"


def for_python(message: str) -> str:
    """The message with arguments and functions."""
    return _CHOICE.sub(r"\1", message)


def for_command(message: str) -> str:
    """The message with flags."""
    return _CHOICE.sub(r"\2", message)


class Worded:
    """Makes an error or warning read as for Python, and keep both wordings."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(for_python(arg) if isinstance(arg, str) else arg for arg in args))
        self._wordings = args[0] if len(args) == 1 and isinstance(args[0], str) else str(self)


def wordings(problem: BaseException) -> str:
    """The message of an error or warning, with both wordings if it has them."""
    return problem._wordings if isinstance(problem, Worded) else str(problem)
