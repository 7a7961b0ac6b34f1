"""What the native engine adds to a compiled filter's class."""

from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Written into the module. The names in z and in u:
    _NAMES: tuple
    # The attributes that are made on first use: from machine code, and from source.
    _PARTS: dict
    _LATE: dict
    _code: Any
    _load: Any


def _help(problem: int, values: "Any") -> list:
    """Raises for the machine code, or makes a list of z or u for it. See native/entry.py."""
    if problem > 2:
        raise TypeError(
            "use step(z, u=None, dt=None), predict(u, dt) or update(z)"
            if problem == 3
            else "use read_into(array f or i as long as x, whole factor)"
        )
    if problem == 2:
        raise ValueError("this model needs dt: the seconds since the last step")
    names = _NAMES[problem]
    values = [values] if isinstance(values, (int, float)) else list(values)
    if len(values) != len(names):
        raise ValueError(f"{'zu'[problem]} needs {len(names)} value(s): " + ", ".join(names))
    return values


class _Native:
    def __getattr__(self: "Any", name: str) -> "Any":
        if name in _LATE:
            _load(*_LATE[name])
        elif name in _PARTS:
            setattr(self, name, _code()(self._memory, *_PARTS[name]))
        else:
            return self._attribute(name)
        return getattr(self, name)

    def set_scale(self: "Any", name: str, scale: float, offset: float = 0) -> None:
        names = _NAMES[0] + _NAMES[1]
        if name not in names or not isfinite(scale + offset):
            raise ValueError("set_scale takes finite numbers, for " + ", ".join(names))
        k = 2 * names.index(name)
        self._scales[k], self._scales[k + 1] = scale, offset
