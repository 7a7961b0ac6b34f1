"""What every compiled filter offers. A back end adds step, predict, update and the `_` parts."""

from math import isfinite

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # Written into the module: what `set` takes, in the order of the settings array.
    _SETTINGS: tuple
    _STATES: tuple
    _STARTED: tuple
    _OUTPUTS: tuple
    _FINGERPRINT: int

_COUNTERS = ("skipped", "rejected", "recovered", "refused", "resampled")


class _Filter:
    def _fingerprint(self) -> int:
        return _FINGERPRINT  # for microbayes.state

    def __getattr__(self, name: str) -> "Any":
        if name in _COUNTERS:
            return self._counts[_COUNTERS.index(name)]
        if name in ("outcomes", "innovations", "innovation_variances"):
            return list(getattr(self, "_" + name))
        if name == "outputs":
            if _OUTPUTS and not self._derive():
                raise ValueError("math domain error")
            return dict(zip(_OUTPUTS, _OUTPUTS and self._outputs))
        raise AttributeError(name)

    @property
    def x(self) -> "Any":
        return self._x

    @x.setter
    def x(self, values: "Any") -> None:
        if len(values) != len(_STATES):
            raise ValueError("x needs " + ", ".join(_STATES))
        for k, value in enumerate(values):
            self._x[k] = float(value)

    def reset(self) -> None:
        self._restart()

    def set(self, **values: float) -> None:
        settings, rule = self._settings, self._starting[0]
        before = list(settings)
        restart = self._starting[1]
        try:
            for name, value in values.items():
                state = name if name in _STATES else name.endswith("_sd") and name[:-3]
                if name in _SETTINGS:
                    k = _SETTINGS.index(name)
                elif state in _STATES:
                    k = len(_SETTINGS) + _STATES.index(state) + (state != name) * len(_STATES)
                    restart = True
                    if state in _STARTED:
                        rule = min(rule, int(state != name))
                else:
                    raise ValueError(f"no {name}: set " + ", ".join(_SETTINGS + _STATES))
                settings[k] = value = float(value or 0)
                unsigned = name in ("gate", "patience") or k >= len(settings) - len(_STATES)
                if not isfinite(value) or unsigned and value < 0:
                    raise ValueError(name + " is out of range")
            if not self._valid():
                raise ValueError("a variance would be negative, or R zero")
        except Exception:
            for k, value in enumerate(before):
                settings[k] = value
            raise
        self._starting[0] = rule
        if restart:
            self.reset()
