"""Symbolic numbers: arithmetic on them writes a program. Zeros, ones and signs fold away."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, cast, overload

from microbayes_host.compiler.ir.program import Kind, Node, Type


class UnknownNumber(TypeError):
    """Python itself asked for a symbol's value."""


class Maths(Protocol):
    """As SymbolicMath: the functions of `math`, by name."""

    def __getattr__(self, name: str) -> Callable[..., Number]: ...


class Recorder(Protocol):
    """What symbols and their maths need of the Builder that they belong to."""

    @property
    def math(self) -> Maths: ...
    def operation(self, op: str, *values: Number, result: Kind = None) -> Symbol: ...
    def as_float(self, value: Number) -> Number: ...
    def alike(self, a: Number, b: Number, force_float: bool = False) -> tuple[Number, Number]: ...
    def select(self, condition: Condition, a: Number, b: Number) -> Number: ...
    def choose(
        self, condition: Condition, then: Callable[[], Number], otherwise: Number
    ) -> Number: ...
    def require_domain(self, condition: Callable[[], Condition]) -> None: ...
    def decide(self, value: Symbol) -> bool: ...


def _negated(a: Number) -> Symbol | None:
    """b, if a is -b."""
    if isinstance(a, Symbol) and a.node.op == "neg" and isinstance(a.node.args[0], Node):
        return Symbol(a.builder, a.node.args[0])
    return None


def _is(a: Number, constant: float) -> bool:
    return not isinstance(a, Symbol) and a == constant


def _is_number(a: object) -> bool:
    return isinstance(a, (Symbol, int, float))


def _unknown(a: Number) -> Symbol:
    """For a result that cannot fold to a constant, since a Symbol is one of its terms."""
    assert isinstance(a, Symbol)
    return a


def _add(builder: Recorder, a: Number, b: Number) -> Number:
    if _is(a, 0) or _is(b, 0):
        return b if _is(a, 0) else a
    if (negated := _negated(b)) is not None:
        return a - negated
    if (negated := _negated(a)) is not None:
        return b - negated
    return builder.operation("add", a, b)


def _sub(builder: Recorder, a: Number, b: Number) -> Number:
    if _is(a, 0) or _is(b, 0):
        return -b if _is(a, 0) else a
    if (negated := _negated(b)) is not None:
        return a + negated
    return builder.operation("sub", a, b)


def _mul(builder: Recorder, a: Number, b: Number) -> Number:
    for factor, other in ((a, b), (b, a)):
        if _is(factor, 0):
            return factor
        if _is(factor, 1) or _is(factor, -1):
            return other if factor == 1 else -other
        if (negated := _negated(factor)) is not None:
            return -(negated * other) if isinstance(other, Symbol) else negated * -other
    return builder.operation("mul", a, b)


def _div(builder: Recorder, a: Number, b: Number) -> Number:
    if not isinstance(b, Symbol):
        if b == 0:
            raise ZeroDivisionError("division by zero")
        return a if b == 1 else builder.operation("div", a, b)
    builder.require_domain(lambda: b != 0.0)
    return 0.0 if _is(a, 0) else builder.operation("div", a, b)


class Symbol:
    __slots__ = ("builder", "node")
    # Keeps NumPy from wrapping a Symbol in an array of objects.
    __array_ufunc__ = None
    rank = 1

    def __init__(self, builder: Recorder, node: Node) -> None:
        self.builder = builder
        self.node = node

    def __add__(self, b: Number) -> Symbol:
        if not _is_number(b):
            return NotImplemented
        return _unknown(_add(self.builder, *self.builder.alike(self, b)))

    def __sub__(self, b: Number) -> Symbol:
        if not _is_number(b):
            return NotImplemented
        return _unknown(_sub(self.builder, *self.builder.alike(self, b)))

    def __rsub__(self, a: Number) -> Symbol:
        if not _is_number(a):
            return NotImplemented
        return _unknown(_sub(self.builder, *self.builder.alike(a, self)))

    @overload
    def __mul__(self, b: Symbol) -> Symbol: ...
    @overload
    def __mul__(self, b: int) -> Integer: ...
    @overload
    def __mul__(self, b: float) -> Number: ...
    def __mul__(self, b: Number) -> Number:
        if not _is_number(b):
            return NotImplemented
        return _mul(self.builder, *self.builder.alike(self, b))

    def __truediv__(self, b: Number) -> Symbol:
        if not _is_number(b):
            return NotImplemented
        return _unknown(_div(self.builder, *self.builder.alike(self, b, force_float=True)))

    def __rtruediv__(self, a: float) -> Number:
        if not _is_number(a):
            return NotImplemented
        return _div(self.builder, *self.builder.alike(a, self, force_float=True))

    def __floordiv__(self, b: Number) -> Number:
        return self.builder.math.floor(self / b)

    def __rfloordiv__(self, a: Number) -> Number:
        return self.builder.math.floor(a / self)

    def __mod__(self, b: Number) -> Number:
        return self - b * (self // b)

    def __rmod__(self, a: Number) -> Number:
        return a - self * (a // self)

    def __pow__(self, b: Number) -> Number:
        if not _is_number(b):
            return NotImplemented
        return self.builder.math.pow(self, b)

    def __rpow__(self, a: Number) -> Number:
        return self.builder.math.pow(a, self)

    def __neg__(self) -> Symbol:
        negated = _negated(self)
        return self.builder.operation("neg", self) if negated is None else negated

    def __pos__(self) -> Symbol:
        return self

    def __abs__(self) -> Symbol:
        if self.node.type is not Type.FLOAT:
            return _unknown(self.builder.select(self < 0, 0 - self, self))
        return self.builder.operation("abs", self)

    @overload
    def __and__(self, b: Symbol) -> Symbol: ...
    @overload
    def __and__(self, b: int) -> Condition: ...
    def __and__(self, b: Integer) -> Condition:
        if isinstance(b, bool):
            return self if b else False
        return self.builder.operation("and", self, b)

    @overload
    def __or__(self, b: Symbol) -> Symbol: ...
    @overload
    def __or__(self, b: int) -> Condition: ...
    def __or__(self, b: Integer) -> Condition:
        if isinstance(b, bool):
            return True if b else self
        return self.builder.operation("or", self, b)

    def __xor__(self, b: Integer) -> Symbol:
        return self.builder.operation("xor", self, b)

    def __lshift__(self, b: Integer) -> Symbol:
        return self.builder.operation("shl", self, b)

    def __rlshift__(self, a: int) -> Symbol:
        return self.builder.operation("shl", a, self)

    def __rshift__(self, b: Integer) -> Symbol:
        return self.builder.operation("shr", self, b)

    def _compare(self, op: str, a: Number, b: Number) -> Symbol:
        if not (_is_number(a) and _is_number(b)):
            return NotImplemented
        return self.builder.operation(op, *self.builder.alike(a, b), result=Type.BOOL)

    def __lt__(self, b: Number) -> Symbol:
        return self._compare("lt", self, b)

    def __le__(self, b: Number) -> Symbol:
        return self._compare("le", self, b)

    def __gt__(self, b: Number) -> Symbol:
        return self._compare("lt", b, self)

    def __ge__(self, b: Number) -> Symbol:
        return self._compare("le", b, self)

    def __eq__(self, b: Number) -> Symbol:  # type: ignore[override]
        return self._compare("eq", self, b)

    def __ne__(self, b: Number) -> Symbol:  # type: ignore[override]
        return self._compare("ne", self, b)

    def math(self, name: str, values: Sequence[Number]) -> Number:
        """As microbayes.generic_math asks."""
        return getattr(self.builder.math, name)(*values)

    def __bool__(self) -> bool:
        return self.builder.decide(self)

    def __float__(self) -> float:
        raise UnknownNumber("a value that is known only on the board cannot become a Python number")

    __int__ = __index__ = __round__ = __float__
    __radd__ = __add__
    __rmul__ = __mul__
    __rand__ = __and__
    __ror__ = __or__
    __rxor__ = __xor__


# A Symbol or a Python constant. Code that builds programs handles both alike.
Number = Symbol | float
Integer = Symbol | int
Condition = Symbol | bool


def as_integer(value: Number) -> Integer:
    """For a value that its operation makes an INT."""
    assert not isinstance(value, float)
    return value


def as_condition(value: Number) -> Condition:
    assert isinstance(value, Symbol | bool)
    return value


def as_vector(values: Iterable[Number]) -> list[float]:
    """For the board's own functions, which take symbols as they take floats."""
    return cast(list[float], list(values))
