"""The `math` module for symbolic numbers, in terms of the program's own operations."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from microbayes_host.compiler.ir.symbols import Condition, Number, Recorder, Symbol

# Beyond this, exp overflows float32.
_LARGEST_EXPONENT = 88.0

_DOMAINS: dict[str, Callable[..., Condition] | None] = {
    "sin": None,
    "cos": None,
    "tan": None,
    "tanh": None,
    "atan2": None,
    "floor": None,
    "copysign": None,
    "sqrt": lambda a: a >= 0.0,
    "asin": lambda a: abs(a) <= 1.0,
    "acos": lambda a: abs(a) <= 1.0,
    "exp": lambda a: a <= _LARGEST_EXPONENT,
    "sinh": lambda a: abs(a) <= _LARGEST_EXPONENT,
    "cosh": lambda a: abs(a) <= _LARGEST_EXPONENT,
}


class SymbolicMath:
    """Each attribute is the function or constant that `math` has under that name."""

    def __init__(self, builder: Recorder) -> None:
        self._builder = builder

    def __getattr__(self, name: str) -> Any:
        original = getattr(math, name)
        if not callable(original):
            return original

        def function(*values: Number) -> Number:
            if not any(isinstance(value, Symbol) for value in values):
                return original(*values)
            values = tuple(self._builder.as_float(value) for value in values)
            if name in _DOMAINS:
                return self._primitive(name, _DOMAINS[name], *values)
            if name in _COMPOSED:
                return _COMPOSED[name](self, *values)
            raise TypeError(f"math.{name} cannot be compiled")

        return function

    def min(self, *values: Number) -> Number:
        return reduce(lambda a, b: self._builder.select(b < a, b, a), values)

    def max(self, *values: Number) -> Number:
        return reduce(lambda a, b: self._builder.select(b > a, b, a), values)

    def round(self, a: Number) -> Number:
        return self._builder.operation("round", self._builder.as_float(a))

    def wrap(self, angle: Number) -> Number:
        """Into [-pi, pi], at the cost of one comparison for an angle that is there already."""
        return self._builder.choose(
            self._fabs(angle) > math.pi,
            lambda: angle - math.tau * self.floor(angle / math.tau + 0.5),
            angle,
        )

    def _primitive(self, name: str, domain: Callable[..., Condition] | None, *a: Number) -> Number:
        if domain:
            self._builder.require_domain(lambda: domain(*a))
        return self._builder.operation(name, *a)

    def _log(self, a: Number, base: Number = math.e) -> Number:
        natural = self._primitive("log", lambda a: a > 0.0, a) if isinstance(a, Symbol) else None
        return (math.log(a) if natural is None else natural) / self.log(base)

    def _pow(self, a: Number, b: Number) -> Number:
        if not isinstance(b, Symbol):
            if b == 0.5:
                return self.sqrt(a)
            if b == int(b) and abs(b) <= 16:
                power = self._whole_power(a, abs(int(b)))
                return power if b >= 0 else 1 / power
        return self._primitive("pow", self._power_is_real, a, b)

    def _power_is_real(self, a: Number, b: Number) -> Condition:
        return (a > 0.0) | ((a == 0.0) & (b >= 0.0)) | ((a < 0.0) & (self.floor(b) == b))

    def _whole_power(self, a: Number, exponent: int) -> Number:
        if exponent == 0:
            return 1.0
        half = self._whole_power(a, exponent // 2)
        return half * half * (a if exponent % 2 else 1.0)

    def _log2(self, a: Number) -> Number:
        return self.log(a, 2)

    def _log10(self, a: Number) -> Number:
        return self.log(a, 10)

    def _atan(self, a: Number) -> Number:
        return self.atan2(a, 1.0)

    def _hypot(self, *values: Number) -> Number:
        return self.sqrt(sum(value * value for value in values))

    def _fabs(self, a: Number) -> Number:
        return a.__abs__()  # abs() would lose the type

    def _ceil(self, a: Number) -> Number:
        return -self.floor(-a)

    def _trunc(self, a: Number) -> Number:
        return self.copysign(self.floor(abs(a)), a)

    def _fmod(self, a: Number, b: Number) -> Number:
        return a - b * self.trunc(a / b)

    def _isfinite(self, a: Number) -> Number:
        return self._fabs(a) < math.inf

    def _isinf(self, a: Number) -> Number:
        return self._fabs(a) == math.inf

    def _isnan(self, a: Number) -> Number:
        return a != a

    def _radians(self, a: Number) -> Number:
        return a * (math.pi / 180)

    def _degrees(self, a: Number) -> Number:
        return a * (180 / math.pi)


# Those that are written in terms of the others.
_COMPOSED: dict[str, Callable[..., Number]] = {
    "log": SymbolicMath._log,
    "pow": SymbolicMath._pow,
    "log2": SymbolicMath._log2,
    "log10": SymbolicMath._log10,
    "atan": SymbolicMath._atan,
    "hypot": SymbolicMath._hypot,
    "fabs": SymbolicMath._fabs,
    "ceil": SymbolicMath._ceil,
    "trunc": SymbolicMath._trunc,
    "fmod": SymbolicMath._fmod,
    "isfinite": SymbolicMath._isfinite,
    "isinf": SymbolicMath._isinf,
    "isnan": SymbolicMath._isnan,
    "radians": SymbolicMath._radians,
    "degrees": SymbolicMath._degrees,
}
