"""Griffe extension: parameters that a docstring describes together stay in one entry."""

from itertools import groupby

import griffe


class JointParameters(griffe.Extension):
    """Without this, the description of `rates, mortality` is printed once for each."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        for section in func.docstring.parsed if func.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                runs = groupby(section.value, key=lambda parameter: parameter.description)
                section.value = [_joined(list(run)) for _, run in runs]


def _joined(run: list[griffe.DocstringParameter]) -> griffe.DocstringParameter:
    if len(run) == 1:
        return run[0]
    names = ", ".join(parameter.name for parameter in run)
    return griffe.DocstringParameter(names, description=run[0].description)
