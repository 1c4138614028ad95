"""The terms of the Rogers-Castro curve: each is a level times a shape in age."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from multistate.kernels.matrices.stacks import Array


@dataclass(frozen=True)
class Term:
    """A term's level, and its shape parameters: none, one exponent, or alpha, mu and lambda."""

    level: str
    shape: tuple[str, ...] = ()
    sign: float = -1.0

    def values(self, ages: Any, *shape: Any, xp: Any = np) -> Any:
        """The shape at `ages`. `xp` is NumPy or a stand-in for it."""
        if not shape:
            return 0 * ages + 1
        if len(shape) == 1:
            return xp.exp(self.sign * shape[0] * ages)
        alpha, mu, steepness = shape
        since = ages - mu
        return xp.exp(-alpha * since - xp.exp(xp.minimum(-steepness * since, 30.0)))

    def fill(self, ages: Array, shape: Array, values: Array, slopes: Array) -> None:
        """Write the shape and its derivatives, for parameters (problem, parameter, 1)."""
        if not self.shape:
            values[...] = 1.0
        elif len(self.shape) == 1:
            np.exp(shape[:, 0] * (self.sign * ages), out=values)
            np.multiply(values, self.sign * ages, out=slopes[:, 0])
        else:
            until = shape[:, 1] - ages
            # The limits keep clear of denormal numbers, which are very slow.
            rise = np.exp(np.clip(shape[:, 2] * until, -60.0, 30.0))
            np.exp(np.maximum(shape[:, 0] * until - rise, -100.0), out=values)
            np.multiply(values, until, out=slopes[:, 0])
            np.multiply(values, shape[:, 0] - shape[:, 2] * rise, out=slopes[:, 1])
            np.multiply(slopes[:, 0], np.negative(rise, out=rise), out=slopes[:, 2])


CONSTANT = Term("c")
CHILDHOOD = Term("a1", ("alpha1",))
LABOUR = Term("a2", ("alpha2", "mu2", "lambda2"))
RETIREMENT = Term("a3", ("alpha3", "mu3", "lambda3"))
OLD_AGE = Term("a4", ("lambda4",), sign=1.0)
STUDENT = Term("a5", ("alpha5", "mu5", "lambda5"))
TERMS = (CHILDHOOD, LABOUR, RETIREMENT, OLD_AGE, STUDENT, CONSTANT)


def parameter_names(terms: Sequence[Term]) -> list[str]:
    """The order in which the kernels hold parameters: all levels, then all shapes."""
    return [term.level for term in terms] + [name for term in terms for name in term.shape]


def closed_widths(widths: Array) -> Array:
    """Widths in which an open group counts as wide as the last closed one."""
    return np.where(np.isinf(widths), widths[-2] if len(widths) > 1 else 1.0, widths)


def quadrature(ages: Array, widths: Array) -> tuple[Array, Array | None]:
    """Ages at which to evaluate a curve, and the matrix that averages them over each group.

    A single year is its midpoint, and needs no matrix.
    """
    widths = closed_widths(widths)
    if (widths <= 1).all():
        return ages + widths / 2, None
    rules = [np.polynomial.legendre.leggauss(int(np.ceil(width))) for width in widths]
    nodes = np.concatenate(
        [a + w * (x + 1) / 2 for a, w, (x, _) in zip(ages, widths, rules, strict=True)]
    )
    group = np.repeat(np.arange(len(ages)), [len(x) for x, _ in rules])
    weights = np.concatenate([weight / 2 for _, weight in rules])
    return nodes, np.equal.outer(group, np.arange(len(ages))) * weights[:, None]
