"""Which terms of a formula are of a higher order than others, as year squared is than year."""

import ast
from collections import Counter
from collections.abc import Iterable

SAME_ORDER = ("I", "C", "center", "scale", "standardize")


def _powers(node: ast.expr) -> Counter[str]:
    """The highest power of each variable. Any other function of one is a variable of its own."""
    match node:
        case ast.Constant():
            return Counter()
        case ast.BinOp(left, ast.Mult(), right):
            return _powers(left) + _powers(right)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return _powers(left) | _powers(right)
        case ast.BinOp(inner, ast.Div(), ast.Constant()) | ast.UnaryOp(_, inner):
            return _powers(inner)
        case ast.BinOp(inner, ast.Pow(), ast.Constant(int(power))) | ast.Call(
            ast.Attribute(_, "power"), [inner, ast.Constant(int(power))]
        ) if power > 0:
            return Counter({name: power * k for name, k in _powers(inner).items()})
        case ast.Call(ast.Attribute(_, "square"), [inner]):
            return _powers(inner) + _powers(inner)
        case ast.Call(ast.Attribute(_, "mean" | "median"), _):
            return Counter()
        case ast.Call(ast.Name(name), [inner, *_]) if name in SAME_ORDER:
            return _powers(inner)
    return Counter([ast.unparse(node)])


def _order(factors: Iterable[str]) -> Counter[str]:
    total: Counter[str] = Counter()
    for factor in factors:
        try:
            total += _powers(ast.parse(factor, mode="eval").body)
        except SyntaxError:  # A column whose name is not Python's.
            total[factor] += 1
    return total


def is_below(term: Iterable[str], other: Iterable[str]) -> bool:
    """Whether the product of the factors `other` is a higher power or an interaction of `term`."""
    return _order(term) < _order(other)
