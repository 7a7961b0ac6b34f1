"""Finds the syntax tree of a function, where its source is at hand and still the same."""

import ast
import linecache
import warnings
from functools import lru_cache
from types import CodeType, FunctionType

from microbayes_host.models.editing import with_bounded_loops

Definition = ast.FunctionDef | ast.Lambda

# A function that has one of these is called as it is.
_UNREAD = (
    *(ast.Try, ast.With, ast.Match, ast.ClassDef, ast.Global, ast.Delete),
    *(ast.Yield, ast.YieldFrom, ast.Await, ast.AsyncFunctionDef),
)
_PAST_ANY_LINE = 10**7
_PYTESTS_MARK = "@pytest_ar"


def definition_of(function: FunctionType) -> Definition | None:
    code = function.__code__
    found = _all_definitions("".join(linecache.getlines(code.co_filename)), code.co_filename)
    if _PYTESTS_MARK not in code.co_names:
        return found.get(code)
    # pytest has rewritten an `assert` in it, so only its place can tell.
    place = code.co_name, code.co_firstlineno
    return next((node for c, node in found.items() if (c.co_name, c.co_firstlineno) == place), None)


@lru_cache(maxsize=64)
def _all_definitions(source: str, path: str) -> dict[CodeType, Definition]:
    """As the file is written, and as a model file is run."""
    found = _definitions(source, path)
    if found and (bounded := with_bounded_loops(source)) != source:
        return _definitions(bounded, path) | found
    return found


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
