"""Lets a model written with `math` run on other kinds of number.

`math.sin` takes only floats. So while a model runs on derivatives, arrays or symbols, each
`math` name among its globals is swapped for one that takes them too, and then swapped back.
"""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


class _Math:
    def __init__(self, replace: "Callable") -> None:
        self._replace = replace

    def __getattr__(self, name: str) -> "Any":
        value = getattr(math, name)
        if callable(value):
            value = self._replace(name, value)
        setattr(self, name, value)
        return value


def _scopes(functions: list) -> list:
    """The globals of these functions, and of the user's helpers that they can reach."""
    scopes: list = []
    pending = list(functions)
    while pending:
        item = pending.pop()
        if type(item) is type(math):
            scope = item.__dict__ if _math_names(item.__dict__) else None
        else:
            scope = getattr(item, "__globals__", None) if callable(item) else None
        if type(scope) is dict and not any(scope is other for other in scopes):
            package = scope.get("__name__", "").split(".")[0]
            if package not in ("math", "microbayes", "microbayes_host", "numpy"):
                scopes.append(scope)
                pending.extend(scope.values())
    return scopes


def _math_names(scope: dict) -> list:
    """Each key of the scope that holds `math` or one of its functions, with its name in math."""
    return [
        (key, name)
        for key, value in scope.items()
        if type(value) in (type(math), type(math.sin), type(math.atan2), type(math.log))
        for name in ([None] if value is math else dir(math))
        if name is None or getattr(math, name) is value
    ]


class Rebinding:
    """A context in which the functions see `replace(name, original)` for math, min and max."""

    def __init__(self, functions: list, replace: "Callable") -> None:
        self._swaps = []
        self._saved: list = []
        module = _Math(replace)
        for scope in _scopes(functions):
            for key, name in _math_names(scope):
                self._swaps.append((scope, key, getattr(module, name) if name else module))
            for key, builtin in (("min", min), ("max", max)):
                if key not in scope:
                    self._swaps.append((scope, key, replace(key, builtin)))

    def __enter__(self) -> None:
        self._saved.append([scope.get(key) for scope, key, _ in self._swaps])
        for scope, key, value in self._swaps:
            scope[key] = value

    def __exit__(self, *_: "Any") -> None:
        for (scope, key, _value), before in zip(self._swaps, self._saved.pop()):
            if before is None:
                del scope[key]
            else:
                scope[key] = before
