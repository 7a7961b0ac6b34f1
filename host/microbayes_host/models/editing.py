"""Edits a model's source in place, so that a traceback's line numbers hold."""

import ast
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

_LACKING = "__import__('microbayes').lacking"
_TURNS = f"{_LACKING}.turns"
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
# In a lambda, these would mean something else.
_BOUND_TO_THE_FUNCTION = (ast.NamedExpr, ast.Yield, ast.YieldFrom, ast.Await)

Place = tuple[int, int]  # a line from 1, and a column in bytes


class Edit(NamedTuple):
    start: Place
    end: Place
    text: str


def start_of(node: ast.expr | ast.stmt) -> Place:
    return node.lineno, node.col_offset


def end_of(node: ast.expr | ast.stmt) -> Place:
    return node.end_lineno or 0, node.end_col_offset or 0


def edited(source: str, edits: Iterable[Edit]) -> str:
    """The edits must not overlap."""
    data = source.encode()
    lines = [0, *accumulate(map(len, data.splitlines(keepends=True)))]
    for start, end, text in sorted(edits, reverse=True):
        first, last = (lines[line - 1] + column for line, column in (start, end))
        lost_lines = data[first:last].count(b"\n") - text.count("\n")
        data = data[:first] + (text + " \\\n" * lost_lines).encode() + data[last:]
    return data.decode()


def with_bounded_loops(source: str) -> str:
    """Each `while` in a function becomes a `for` over microbayes.lacking.turns."""
    if "while" not in source:
        return source
    edits = []
    for loop in _within_functions(ast.parse(source)):
        if isinstance(loop, ast.While) and not any(
            isinstance(part, _BOUND_TO_THE_FUNCTION) for part in ast.walk(loop.test)
        ):
            line, column = start_of(loop)
            edits.append(Edit((line, column), (line, column + 5), f"for _turn in {_TURNS}(lambda:"))
            # Any bracket that follows the test is as good as this one.
            edits.append(Edit(end_of(loop.test), end_of(loop.test), ")"))
    return edited(source, edits)


def bounded_test(loop: ast.For) -> ast.expr | None:
    """The test of a `while` that `with_bounded_loops` has edited."""
    match loop.iter:
        case ast.Call(function, [ast.Lambda(body=test)]) if ast.unparse(function) == _TURNS:
            return test
    return None


def for_micropython(source: str) -> str:
    """It has no `hypot`, and cannot compare a number on the left with a Dual on the right."""
    tree = ast.parse(source)
    source = edited(source, _own_hypot(tree))
    edits = []
    for node in _within_functions(ast.parse(source)):
        if isinstance(node, ast.Compare):
            for op, right in zip(node.ops, node.comparators, strict=True):
                if isinstance(op, _ORDERINGS) and not _is_literal(right):
                    edits.append(Edit(start_of(right), start_of(right), "getattr(_right := ("))
                    edits.append(Edit(end_of(right), end_of(right), "), 'compared', _right)"))
    return edited(source, edits)


def _own_hypot(tree: ast.Module) -> Iterator[Edit]:
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import)]
    names = {
        name.asname or "math" for node in imports for name in node.names if name.name == "math"
    }
    is_used = any(isinstance(node, ast.Name) and node.id == "hypot" for node in ast.walk(tree))
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name(name), "hypot") if name in names:
                yield Edit(start_of(node), end_of(node), f"{_LACKING}.hypot")
            case ast.ImportFrom("math", wanted):
                homes = [(alias.name == "hypot", ast.unparse(alias)) for alias in wanted]
                homes += [(True, "hypot")] * (is_used and wanted[0].name == "*")
                if any(is_lacking for is_lacking, _ in homes):
                    text = "; ".join(
                        f"from {'microbayes.lacking' if is_lacking else 'math'} import {name}"
                        for is_lacking, name in homes
                    )
                    yield Edit(start_of(node), end_of(node), text)


def _is_literal(node: ast.expr) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(node))


def _within_functions(tree: ast.Module) -> set[ast.AST]:
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda)]
    return {node for function in functions for node in ast.walk(function)}
