"""Symbolic numbers: arithmetic on them writes a program. Zeros, ones and signs fold away."""

from typing import TYPE_CHECKING, Any

from microbayes_host.compiler.ir.program import Node, Type

if TYPE_CHECKING:
    from microbayes_host.compiler.ir.builder import Builder

# A Symbol or a Python constant. Code that builds programs handles both alike.
Number = Any


def _negated(a: Number) -> "Symbol | None":
    """b, if a is -b."""
    if isinstance(a, Symbol) and a.node.op == "neg":
        return a.builder.wrap(a.node.args[0])
    return None


def _is(a: Number, constant: float) -> bool:
    return not isinstance(a, Symbol) and a == constant


def _arithmetic(op: str, a: Number, b: Number) -> Number:
    if not all(isinstance(value, Symbol | int | float) for value in (a, b)):
        return NotImplemented
    builder = (a if isinstance(a, Symbol) else b).builder
    a, b = builder.alike(a, b, force_float=op == "div")
    return _RULES[op](builder, a, b)


def _add(builder: "Builder", a: Number, b: Number) -> Number:
    if _is(a, 0) or _is(b, 0):
        return b if _is(a, 0) else a
    if (negated := _negated(b)) is not None:
        return a - negated
    if (negated := _negated(a)) is not None:
        return b - negated
    return builder.operation("add", a, b)


def _sub(builder: "Builder", a: Number, b: Number) -> Number:
    if _is(a, 0) or _is(b, 0):
        return -b if _is(a, 0) else a
    if (negated := _negated(b)) is not None:
        return a + negated
    return builder.operation("sub", a, b)


def _mul(builder: "Builder", a: Number, b: Number) -> Number:
    for factor, other in ((a, b), (b, a)):
        if _is(factor, 0):
            return factor
        if _is(factor, 1) or _is(factor, -1):
            return other if factor == 1 else -other
        if (negated := _negated(factor)) is not None:
            return -(negated * other) if isinstance(other, Symbol) else negated * -other
    return builder.operation("mul", a, b)


def _div(builder: "Builder", a: Number, b: Number) -> Number:
    if not isinstance(b, Symbol):
        if b == 0:
            raise ZeroDivisionError("division by zero")
        return a if b == 1 else builder.operation("div", a, b)
    builder.require_domain(lambda: b != 0.0)
    return 0.0 if _is(a, 0) else builder.operation("div", a, b)


_RULES = {"add": _add, "sub": _sub, "mul": _mul, "div": _div}


class Symbol:
    __slots__ = ("builder", "node")
    # Keeps NumPy from wrapping a Symbol in an array of objects.
    __array_ufunc__ = None

    def __init__(self, builder: "Builder", node: Node) -> None:
        self.builder = builder
        self.node = node

    def __add__(self, b: Number) -> Number:
        return _arithmetic("add", self, b)

    def __sub__(self, b: Number) -> Number:
        return _arithmetic("sub", self, b)

    def __rsub__(self, a: Number) -> Number:
        return _arithmetic("sub", a, self)

    def __mul__(self, b: Number) -> Number:
        return _arithmetic("mul", self, b)

    def __truediv__(self, b: Number) -> Number:
        return _arithmetic("div", self, b)

    def __rtruediv__(self, a: Number) -> Number:
        return _arithmetic("div", a, self)

    def __floordiv__(self, b: Number) -> Number:
        return self.builder.math.floor(self / b)

    def __rfloordiv__(self, a: Number) -> Number:
        return self.builder.math.floor(a / self)

    def __mod__(self, b: Number) -> Number:
        return self - b * (self // b)

    def __rmod__(self, a: Number) -> Number:
        return a - self * (a // self)

    def __pow__(self, b: Number) -> Number:
        if not isinstance(b, Symbol | int | float):
            return NotImplemented
        return self.builder.math.pow(self, b)

    def __rpow__(self, a: Number) -> Number:
        return self.builder.math.pow(a, self)

    def __neg__(self) -> Number:
        negated = _negated(self)
        return self.builder.operation("neg", self) if negated is None else negated

    def __pos__(self) -> Number:
        return self

    def __abs__(self) -> Number:
        return self.builder.operation("abs", self)

    def __and__(self, b: Number) -> Number:
        if isinstance(b, bool):
            return self if b else False
        return self.builder.operation("and", self, b)

    def __or__(self, b: Number) -> Number:
        if isinstance(b, bool):
            return True if b else self
        return self.builder.operation("or", self, b)

    def __xor__(self, b: Number) -> Number:
        return self.builder.operation("xor", self, b)

    def __lshift__(self, b: Number) -> Number:
        return self.builder.operation("shl", self, b)

    def __rshift__(self, b: Number) -> Number:
        return self.builder.operation("shr", self, b)

    def _compare(self, op: str, a: Number, b: Number) -> Number:
        if not all(isinstance(value, Symbol | int | float) for value in (a, b)):
            return NotImplemented
        return self.builder.operation(op, *self.builder.alike(a, b), result=Type.BOOL)

    def __lt__(self, b: Number) -> Number:
        return self._compare("lt", self, b)

    def __le__(self, b: Number) -> Number:
        return self._compare("le", self, b)

    def __gt__(self, b: Number) -> Number:
        return self._compare("lt", b, self)

    def __ge__(self, b: Number) -> Number:
        return self._compare("le", b, self)

    def __eq__(self, b: Number) -> Number:
        return self._compare("eq", self, b)

    def __ne__(self, b: Number) -> Number:
        return self._compare("ne", self, b)

    def __bool__(self) -> bool:
        return self.builder.decide(self)

    def __float__(self) -> float:
        raise TypeError("a value that is known only on the board cannot become a Python number")

    __int__ = __index__ = __round__ = __float__
    __radd__ = __add__
    __rmul__ = __mul__
    __rand__ = __and__
    __ror__ = __or__
    __rxor__ = __xor__
