"""What every compiled filter offers. A back end adds step, predict, update and the `_` parts."""

from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, MutableSequence, Sequence

    # A list in the unrolled engine; an array or a memoryview in the native one.
    Floats = MutableSequence[float]
    Integers = MutableSequence[int]

    # Written into the module. `_settings` holds _SETTINGS, each state's start, then each one's sd.
    _SETTINGS: tuple[str, ...]
    _STATES: tuple[str, ...]
    _STARTED: tuple[str, ...]  # the states that a first reading starts
    _OUTPUTS: tuple[str, ...]
    _LISTS: tuple[str, ...]  # the arrays that a user reads as lists
    _WATCHED: int
    _FINGERPRINT: int

_COUNTERS = ("skipped", "rejected", "recovered", "refused", "resampled")


def _belongs_to_the_model(f: object, value: object) -> None:
    raise AttributeError("that is the model's: change a parameter with f.set(NAME=...)")


class _Filter:
    _fingerprint = _FINGERPRINT  # for microbayes.state
    F = Q = H = R = gate = property(None, _belongs_to_the_model)

    # The program's arrays and functions, which `_allocate` provides.
    _allocate: "Callable[[], None]"
    _x: "Floats"
    _settings: "Floats"
    _outputs: "Floats"
    _starting: "Integers"  # the rule for the first reading, and what is left of it
    _counts: "Integers"
    _outcomes: "Integers"
    _probation: "Integers"
    _restart: "Callable[[], bool]"
    _valid: "Callable[[], bool]"
    _derive: "Callable[[], bool]"

    def __getattr__(self, name: str) -> "int | list[int] | dict[str, float]":
        if name in _COUNTERS:
            return self._counts[_COUNTERS.index(name)]
        if name == "lost":
            return any(self._probation) if _WATCHED else False
        if name in _LISTS:
            return list(getattr(self, "_" + name))
        if name != "outputs":
            raise AttributeError("a compiled filter has no attribute " + name)
        if _OUTPUTS:
            if not self._derive():
                raise ValueError("math domain error: an output is undefined at this x")
            return dict(zip(_OUTPUTS, self._outputs))
        return {}

    @property
    def x(self) -> "Floats":
        return self._x

    @x.setter
    def x(self, values: "Sequence[float]") -> None:
        if len(values) != len(_STATES):
            raise ValueError("x needs one value for each state: " + ", ".join(_STATES))
        for k, value in enumerate(values):
            self._x[k] = float(value)

    def reset(self) -> None:
        self._restart()

    def set(self, **values: "float | None") -> None:
        settings = self._settings
        before = list(settings)
        rule, restart = self._starting
        try:
            for name, value in values.items():
                state = name if name in _STATES or not name.endswith("_sd") else name[:-3]
                is_spread = state != name
                if _SETTINGS and name in _SETTINGS:
                    k, is_spread = _SETTINGS.index(name), False
                elif state in _STATES:
                    k = len(_SETTINGS) + _STATES.index(state) + is_spread * len(_STATES)
                    restart = True
                    if _STARTED and state in _STARTED:
                        rule = min(rule, int(is_spread))
                else:
                    names = ", ".join(_SETTINGS + _STATES)
                    raise ValueError(f"there is no {name} to set: choose from {names}")
                settings[k] = value = float(value or 0)
                if not isfinite(value):
                    raise ValueError(name + " must be a finite number")
                if value < 0 and (is_spread or (_WATCHED and name in ("gate", "patience"))):
                    raise ValueError(name + " must be 0 or more")
            if _SETTINGS and not self._valid():
                raise ValueError("a variance would be negative, R zero, or low not under high")
        except Exception:
            for k, value in enumerate(before):
                settings[k] = value
            raise
        self._starting[0] = rule
        if restart:
            self.reset()
