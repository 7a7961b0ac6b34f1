"""NumPy for a model file, under its own name or ulab's, with maths for any kind of number."""

import builtins
from collections.abc import Callable
from types import ModuleType
from typing import Any

from microbayes.generic_math import evaluate

# NumPy's and ulab's names, with those in `math`.
_SAME = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt hypot fabs floor ceil radians degrees"
_FUNCTIONS = {name: name for name in f"{_SAME} asin acos atan atan2 pow".split()}
_FUNCTIONS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")}
_FUNCTIONS |= {"power": "pow", "abs": "fabs", "minimum": "min", "maximum": "max"}


def _is_ours(value: object) -> bool:
    """A number that carries derivatives or writes a program, or a container that holds one."""
    if isinstance(value, list | tuple):
        return any(map(_is_ours, value))
    return hasattr(value, "rank") or getattr(value, "dtype", None) == "O"


class _Arrays(ModuleType):
    def __init__(self) -> None:
        super().__init__("numpy")
        self._numpy = builtins.__import__("numpy")
        self.float = float  # ulab's name for its one type
        for name, in_math in _FUNCTIONS.items():
            setattr(self, name, self._for_any_number(getattr(self._numpy, name), in_math))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numpy, name)

    def _for_any_number(self, original: Any, name: str) -> Callable[..., Any]:
        def function(*values: Any, **options: Any) -> Any:
            if not _is_ours(values):
                return original(*values, **options)
            each = self._numpy.frompyfunc(lambda *one: evaluate(name, one), len(values), 1)
            return each(*map(self.array, values))

        return function

    def array(self, values: Any, dtype: Any = None, **options: Any) -> Any:
        if not _is_ours(values):
            return self._numpy.array(values, dtype, **options)
        if not isinstance(values, list | tuple):
            return self._numpy.array(values, object)
        rows = [self.array(row) if isinstance(row, list | tuple) else row for row in values]
        # Entry by entry, since a number that stands for all particles is an array itself.
        result = self._numpy.empty(len(rows), object)
        for k, row in enumerate(rows):
            result[k] = row
        is_nested = all(
            hasattr(row, "shape") and row.shape and not hasattr(row, "rank") for row in rows
        )
        return self._numpy.stack(rows) if is_nested else result


def array_module(name: str, is_from: bool) -> ModuleType:
    """What `__import__` gives for numpy, ulab, or a module within either."""
    arrays, ulab = _Arrays(), ModuleType("ulab")
    vars(ulab).update(numpy=arrays)
    if not is_from:
        return ulab if name.startswith("ulab") else arrays
    inner = name.removeprefix("ulab.")
    if inner in ("ulab", "numpy"):
        return ulab if inner == "ulab" else arrays
    return builtins.__import__(inner, fromlist=["_"])
