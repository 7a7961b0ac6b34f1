"""What the native engine adds to a compiled filter's class: its memory and its machine code."""

from array import array
from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from microbayes_host.compiler.board.base import Floats

    # Written into the module: the names in z and in u.
    _NAMES: tuple[tuple[str, ...], tuple[str, ...]]


def _code() -> "Callable":
    """A new function over the machine code, which native/container.py puts in for the lambda."""
    return lambda: 0x5EEDC0D


def _help(problem: int, values: "float | Iterable[float]") -> "list[float]":
    """Raises for the machine code, or makes a list of z or u for it. See native/entry.py."""
    if problem == 4:
        raise TypeError("read_into takes an array of 'f' or 'i' as long as x, and a whole factor")
    if problem == 3:
        raise TypeError("wrong arguments: use step(z, u, dt), predict(u, dt) or update(z)")
    if problem == 2:
        raise ValueError("this model needs dt: the seconds since the last step")
    names = _NAMES[problem]
    values = [values] if isinstance(values, (int, float)) else list(values)
    if len(values) != len(names):
        hint = ". A time goes by its name, as in dt=0.1" if problem and len(values) == 1 else ""
        listed = ", ".join(names) or "none"
        raise ValueError(f"{'zu'[problem]} needs {len(names)} value(s): {listed}{hint}")
    return values


# The objects that the machine code needs, in the order of KNOWN in native/objects.py.
_KNOWN = (
    None, False, True, array, memoryview, list, tuple, float,
    float(2**24) + 1 == 2**24 and float,  # only where a float object holds a float32
    "z", "u", "dt", _help,
    b"firmware",  # native/container.py puts in the firmware's table of functions
)  # fmt: skip


class _Native:
    _scales: "Floats"

    def set_scale(self, name: str, scale: float, offset: float = 0) -> None:
        names = _NAMES[0] + _NAMES[1]
        if name not in names or not isfinite(scale + offset):
            raise ValueError("set_scale takes finite numbers, for one of " + ", ".join(names))
        k = 2 * names.index(name)
        self._scales[k], self._scales[k + 1] = scale, offset
