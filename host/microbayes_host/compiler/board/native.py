"""What the native engine adds to a compiled filter's class."""

from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Written into the module: the names in z and in u, and the machine code as a new function.
    _NAMES: tuple
    _KNOWN: tuple
    _IMAGE: bytes
    _SIZE: int
    _METHODS: tuple
    _VIEWS: tuple
    _code: Any


def _help(problem: int, values: "Any") -> list:
    if problem > 2:
        raise TypeError(
            "use step(z, u, dt)" if problem == 3 else "read_into needs array f or i, as long as x"
        )
    if problem == 2:
        raise ValueError("this model needs dt: the seconds since the last step")
    names = _NAMES[problem]
    values = [values] if isinstance(values, (int, float)) else list(values)
    if len(values) != len(names):
        raise ValueError("zu"[problem] + f" needs {len(names)} value(s): " + ", ".join(names))
    return values


class _Native:
    def _allocate(self: "Any") -> None:
        memory = bytearray(_SIZE)
        memory[: len(_IMAGE)] = _IMAGE
        for number, name in enumerate(_METHODS):
            setattr(self, name, _code()(memory, number))
        self._attach(_KNOWN)
        for name, code, start, stop in _VIEWS:
            view = memoryview(memory)[start:stop]
            self._retype(view, code)
            setattr(self, name, view)

    def set_scale(self: "Any", name: str, scale: float, offset: float = 0) -> None:
        names = _NAMES[0] + _NAMES[1]
        if name not in names or not isfinite(scale + offset):
            raise ValueError("set_scale takes finite numbers, for " + ", ".join(names))
        k = 2 * names.index(name)
        self._scales[k], self._scales[k + 1] = scale, offset
