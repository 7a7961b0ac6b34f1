"""Runs Python source in CPython with every float rounded as a board rounds it."""

import ast
import copy
from collections.abc import Mapping
from ctypes import c_float
from typing import Any

_ROUND = "_as_float32"


def _as_float32(value: object) -> object:
    return c_float(value).value if type(value) is float else value


class _Rounding(ast.NodeTransformer):
    def _rounded(self, node: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(_ROUND, ast.Load()), [node], [])

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return ast.Constant(_as_float32(node.value))  # type: ignore[arg-type]

    def visit_BinOp(self, node: ast.BinOp | ast.Call) -> ast.expr:
        self.generic_visit(node)
        return self._rounded(node)

    visit_Call = visit_BinOp

    def visit_AugAssign(self, node: ast.AugAssign) -> list[ast.stmt]:
        self.generic_visit(node)
        read = copy.copy(node.target)
        read.ctx = ast.Load()
        return [node, ast.Assign([node.target], self._rounded(read))]


def in_float32(source: str, name: str, given: Mapping[str, object] = {}) -> dict[str, Any]:
    """The module's globals."""
    tree = ast.fix_missing_locations(_Rounding().visit(ast.parse(source)))
    scope = {"__name__": name, _ROUND: _as_float32, **given}
    exec(compile(tree, name, "exec"), scope)
    return scope
