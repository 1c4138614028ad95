"""Fix the summaries inside a formula, such as `x.mean()`, at their values in the fitted data."""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


class _Fixer(ast.NodeTransformer):
    """Replaces each part that depends on the data, yet has no value for each row, by a name."""

    def __init__(self, columns: Mapping[str, Any], rows: int, fixed: dict[str, Any]) -> None:
        from formulaic.transforms import TRANSFORMS

        self.columns, self.rows, self.fixed = columns, rows, fixed
        self.scope = {**TRANSFORMS, "Q": columns.__getitem__, **columns}

    def _is_data(self, node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and (node.id in self.columns or node.id == "Q")

    def _fix(self, node: ast.expr) -> ast.AST:
        if not any(map(self._is_data, ast.walk(node))):
            return node
        try:
            value = eval(ast.unparse(node), dict(self.scope))
        except Exception:  # Whatever is wrong with it, formulaic will say.
            return self.generic_visit(node)
        summary = np.isscalar(value) or isinstance(value, pd.Timestamp | pd.Timedelta)
        several = isinstance(value, np.ndarray | pd.Series | list | tuple)
        if not (summary or (several and np.shape(value)[:1] != (self.rows,))):
            return self.generic_visit(node)
        self.fixed[name := f"_fixed_{len(self.fixed)}_"] = value
        return ast.Name(name, ast.Load())

    visit_Call = visit_Subscript = _fix

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Take a power of whole numbers in floating point, where it would overflow."""
        if isinstance(node.op, ast.Pow):
            left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
            with suppress(Exception):
                power = ast.unparse(ast.BinOp(left, node.op, node.right))
                if np.abs(eval(power, dict(self.scope))).max() > 2.0**62:
                    node.left = left
        return self.generic_visit(node)


def with_fixed_summaries(code: str, data: pd.DataFrame, fixed: dict[str, Any]) -> str:
    """`code` with a name in place of each summary of `data`. Their values are put in `fixed`."""
    quoted = {text: f"_quoted_{k}_" for k, text in enumerate(re.findall(r"`[^`]*`", code))}
    columns = {str(name): data[name] for name in data}
    columns |= {alias: data[text[1:-1]] for text, alias in quoted.items() if text[1:-1] in data}
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", lambda found: quoted[found[0]], code), mode="eval")
    except SyntaxError:
        return code
    before = ast.unparse(tree)
    changed = ast.unparse(_Fixer(columns, len(data), fixed).visit(tree))
    if changed == before:
        return code
    for text, alias in quoted.items():
        changed = changed.replace(alias, text)
    return changed
