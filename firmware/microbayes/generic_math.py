"""Lets a model written with `math` run on other kinds of number, such as those with derivatives.

`math.sin` takes only floats. So while a model runs, each `math` name among its globals is swapped
for a stand-in that gives the same for a float, and lets any other number answer for itself. Such
a number has the method `math(name, values)`, and a `rank`: of mixed numbers, the highest answers.
"""

import math
import sys

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any

    Scope = dict[str, Any]

_EXTREMES = {"min": min, "max": max}
_BUILT_INS = "min", "max", "round", "float"
_LIBRARIES = "math", "microbayes", "microbayes_host", "numpy"


def evaluate(name: str, values: "Sequence[Any]") -> "Any":
    """`math`'s function of that name, or min or max, for numbers of any kind."""
    if len(values) == 1 and name in _EXTREMES:
        values = tuple(values[0])
    answerer, rank = None, 0
    for value in values:
        if type(value) is not float and getattr(value, "rank", 0) > rank:
            answerer, rank = value, value.rank
    if answerer is not None:
        return answerer.math(name, values)
    return _EXTREMES[name](values) if name in _EXTREMES else getattr(math, name)(*values)


def _round(value: "Any", ndigits: "int | None" = None) -> "Any":
    if not hasattr(value, "rank"):
        return round(value) if ndigits is None else round(value, ndigits)
    if ndigits is None:
        return value.math("round", (value,))
    return value.math("round", (value * 10**ndigits,)) / 10**ndigits


def _float(value: "Any" = 0.0) -> object:
    return value if hasattr(value, "rank") else float(value)


class _StandIns:
    """Takes the place of the module `math`, and has min, max, round and float too."""

    round, float = staticmethod(_round), staticmethod(_float)

    def __getattr__(self, name: str) -> "Any":
        original = _EXTREMES.get(name) or getattr(math, name)

        def stand_in(*values: "Any", **options: "Any") -> object:
            return original(*values, **options) if options else evaluate(name, values)

        setattr(self, name, stand_in if callable(original) else original)
        return getattr(self, name)


generic = _StandIns()


class _NoLock:
    """On a board, an interrupt that waited for the code that it interrupts would wait for ever."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        pass


_lock = __import__("threading").RLock() if sys.implementation.name == "cpython" else _NoLock()
# By its id, how many runs are using each scope's stand-ins. The last to end puts `math` back.
_users: "dict[int, int]" = {}


def math_name(value: object) -> "str | None":
    """The name in `math` of one of its functions, or of that function's stand-in."""
    name = getattr(value, "__name__", None)
    if name == "stand_in" or type(value) in (type(math.sin), type(math.atan2), type(math.log)):
        for name in dir(math):
            if value is getattr(math, name) or value is generic.__dict__.get(name):
                return name
    return None


def _swaps(scope: "Scope") -> "list[tuple[str, object, object]]":
    """Each key that holds `math` or one of its functions, with the original and the stand-in."""
    swaps: list[tuple[str, object, object]] = []
    for key, value in scope.items():
        if value is math or value is generic:
            swaps.append((key, math, generic))
        elif name := callable(value) and math_name(value):
            swaps.append((key, getattr(math, name), getattr(generic, name)))
    return swaps


def _scopes(functions: "Sequence[object]") -> "list[Scope]":
    """The globals of these functions, and of the user's helpers that they can reach."""
    scopes: list[Scope] = []
    pending = list(functions)
    while pending:
        item = pending.pop()
        if type(item) is type(math):
            scope = item.__dict__ if _swaps(item.__dict__) else None
        else:
            scope = getattr(item, "__globals__", None) if callable(item) else None
        is_new = type(scope) is dict and not any(scope is other for other in scopes)
        if scope and is_new and scope.get("__name__", "").split(".")[0] not in _LIBRARIES:
            scopes.append(scope)
            pending.extend(scope.values())
    return scopes


class GenericMath:
    """A context in which these functions see the stand-ins. Threads may be in it together."""

    def __init__(self, functions: "Sequence[object]") -> None:
        self.functions = functions
        self._built_ins: tuple[str, ...] = _BUILT_INS[:-1]
        with _lock:
            self._scopes = [(scope, _swaps(scope)) for scope in _scopes(functions)]

    def run(self, function: "Callable[..., Any]", *arguments: object) -> "Any":
        """`float` is a type too, so it is swapped only for a model that fails without that."""
        try:
            with self:
                return function(*arguments)
        except TypeError:
            if "float" in self._built_ins:
                raise
        self._built_ins = _BUILT_INS
        return self.run(function, *arguments)

    def __enter__(self) -> None:
        with _lock:
            for scope, swaps in self._scopes:
                _users[id(scope)] = _users.get(id(scope), 0) + 1
                for key, _, stand_in in swaps:
                    scope[key] = stand_in
                for key in self._built_ins:
                    if key not in scope:
                        scope[key] = getattr(generic, key)

    def __exit__(self, *_: object) -> None:
        with _lock:
            for scope, swaps in self._scopes:
                _users[id(scope)] -= 1
                if not _users[id(scope)]:
                    for key, original, _stand_in in swaps:
                        scope[key] = original
                    for key in _BUILT_INS:
                        if key in scope and scope[key] is getattr(generic, key):
                            del scope[key]
