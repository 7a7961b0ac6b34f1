"""Finds the syntax tree of a function, where its source is at hand and still the same."""

import ast
import linecache
import warnings
from functools import lru_cache
from types import CodeType, FunctionType

Definition = ast.FunctionDef | ast.Lambda

# A function that has one of these is called as it is.
_UNREAD = (
    *(ast.Try, ast.With, ast.Match, ast.ClassDef, ast.Global, ast.Delete),
    *(ast.Yield, ast.YieldFrom, ast.Await, ast.AsyncFunctionDef),
)
_PAST_ANY_LINE = 10**7


def definition_of(function: FunctionType) -> Definition | None:
    path = function.__code__.co_filename
    return _definitions("".join(linecache.getlines(path)), path).get(function.__code__)


@lru_cache(maxsize=64)
def _definitions(source: str, path: str) -> dict[CodeType, Definition]:
    """By their code. Lambdas may share a line, so a second compile gives each a line of its own."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they were shown when the file was loaded
            real = compile(tree := ast.parse(source), path, "exec", dont_inherit=True)
            nodes = [node for node in ast.walk(tree) if isinstance(node, Definition)]
            firsts = [[*getattr(node, "decorator_list", []), node][0] for node in nodes]
            lines = [(first.lineno, first.end_lineno) for first in firsts]
            for k, first in enumerate(firsts):
                first.lineno, first.end_lineno = _PAST_ANY_LINE + 2 * k, _PAST_ANY_LINE + 2 * k + 1
            numbered = compile(tree, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return {}
    for first, line in zip(firsts, lines, strict=True):
        first.lineno, first.end_lineno = line
    found = {}
    for code, twin in _pairs(real, numbered):
        if twin.co_firstlineno >= _PAST_ANY_LINE:
            node = nodes[(twin.co_firstlineno - _PAST_ANY_LINE) // 2]
            if not any(isinstance(part, _UNREAD) for part in ast.walk(node)):
                found[code] = node
    return found


def _pairs(real: CodeType, numbered: CodeType) -> list[tuple[CodeType, CodeType]]:
    inner = [[c for c in code.co_consts if isinstance(c, CodeType)] for code in (real, numbered)]
    pairs = [(real, numbered)]
    if len(inner[0]) == len(inner[1]):  # equal lambdas on one line may have been merged
        for first, second in zip(*inner, strict=True):
            pairs += _pairs(first, second)
    return pairs
