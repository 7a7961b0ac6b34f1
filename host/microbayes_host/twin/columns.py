"""The number that runs a model on many states at once."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np


class Column(np.ndarray):
    """One value for each particle or row. `a += b` makes a new one, as it does for a float."""

    rank = 2

    def math(self, name: str, values: Sequence["Column | float"]) -> "Column":
        if name in ("min", "max"):
            extreme = np.minimum if name == "min" else np.maximum
            return extreme.reduce(np.broadcast_arrays(*values)).view(Column)
        if name == "hypot":
            return np.sqrt(sum(value * value for value in values)).view(Column)
        function = getattr(np, name.replace("round", "rint"), None)
        if not isinstance(function, np.ufunc) or function.nin != len(values):
            raise TypeError(f"NumPy has no {name}")
        return function(*values)

    def __int__(self) -> NoReturn:
        raise TypeError("each particle has its own value")

    __float__ = __index__ = __int__

    # NumPy's stubs give the in-place operators narrower types than the plain ones.
    __iadd__ = np.ndarray.__add__  # type: ignore[assignment]
    __isub__ = np.ndarray.__sub__  # type: ignore[assignment]
    __imul__ = np.ndarray.__mul__  # type: ignore[assignment]
    __itruediv__ = np.ndarray.__truediv__  # type: ignore[assignment]
    __imod__ = np.ndarray.__mod__  # type: ignore[assignment]
    __ipow__ = np.ndarray.__pow__  # type: ignore[assignment]
