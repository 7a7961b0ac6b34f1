"""Python's whole numbers for a model, in a machine's word. What would overflow refuses the step."""

import math
import operator
from collections.abc import Callable, Sequence
from itertools import product

from microbayes_host.compiler.ir.builder import Builder, operand
from microbayes_host.compiler.ir.program import Array, Node, Operand, Type
from microbayes_host.compiler.ir.symbols import Integer, Number, Symbol, as_integer
from microbayes_host.compiler.tracing.heap import Untraceable

Interval = tuple[float, float]
Operator = Callable[..., Number]

# Every whole number is smaller than this, so a sum of two cannot wrap.
LIMIT = 1 << 30
_ON_BITS = (operator.and_, operator.or_, operator.xor, operator.lshift, operator.rshift)
_GROWING: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "shl": lambda a, count: a * 2.0 ** min(count, 64),
    "shr": lambda a, count: a // 2.0 ** min(max(count, 0), 64),
}
_ANY_FLOAT = (-math.inf, math.inf)


class WholeNumbers:
    def __init__(self, b: Builder) -> None:
        self.b = b
        self._intervals: dict[Node, Interval] = {}
        # For an array that the program fills, what it may hold.
        self.held: dict[Array, Interval] = {}
        self._rules: dict[Operator, Operator] = {
            operator.add: lambda a, c: self._checked(a + c),
            operator.sub: lambda a, c: self._checked(a - c),
            operator.mul: self._product,
            operator.floordiv: self._quotient,
            operator.mod: self._remainder,
            operator.lshift: self._doubled,
            operator.rshift: self._halved,
            operator.neg: operator.neg,
            operator.invert: lambda a: self._checked(-1 - a),
        }

    def of(self, value: Number) -> Integer:
        """As `int` does."""
        b = self.b
        if not isinstance(value, Symbol):
            return int(value)
        if value.node.type is not Type.FLOAT:
            return value if value.node.type is Type.INT else b.select(value, 1, 0)
        if max(map(abs, self.interval(value))) >= LIMIT:
            b.require(abs(value) < float(LIMIT), implied=True)
        return b.operation("to_int", value, result=Type.INT)

    def apply(self, op: Operator, *values: Number) -> Number:
        """An operator of Python's, on any values."""
        b = self.b
        if not (any(isinstance(v, Symbol) for v in values) and all(map(_is_number, values))):
            return op(*values)
        kinds = {b.type_of(value) for value in values}
        is_too_large = any(isinstance(value, int) and abs(value) >= LIMIT for value in values)
        if op in (*_ON_BITS, operator.invert):
            if is_too_large:
                raise Untraceable("a constant has more than 30 bits", "Use a smaller one.")
            if kinds == {Type.BOOL} and op not in self._rules:
                return op(*values)
        elif is_too_large or Type.FLOAT in kinds or op not in self._rules:
            return op(*map(b.as_float, values))
        return self._rules.get(op, op)(*map(self.of, values))

    def interval(self, value: Number) -> Interval:
        """What is known of a value when compiling. It spares most checks."""
        return self._of_operand(operand(value))

    def _checked(self, value: Integer) -> Integer:
        if isinstance(value, Symbol) and max(map(abs, self._unchecked(value.node))) >= LIMIT:
            self.b.require((value > -LIMIT) & (value < LIMIT), implied=True)
        return value

    def _product(self, a: Integer, c: Integer) -> Integer:
        b = self.b
        if math.prod(max(map(abs, self.interval(factor))) for factor in (a, c)) >= LIMIT:
            unknown, other = (a, c) if isinstance(a, Symbol) else (c, a)
            if isinstance(other, Symbol):
                size = b.math.fabs(b.as_float(a) * b.as_float(c))
                b.require(size < float(LIMIT), implied=True)
            else:
                most = (LIMIT - 1) // abs(other)
                b.require((unknown >= -most) & (unknown <= most), implied=True)
        return a * c

    def _quotient(self, a: Integer, c: Integer) -> Integer:
        if isinstance(c, int) and _is_power_of_two(c):
            return a >> c.bit_length() - 1
        if not isinstance(c, Symbol) and c == 0:
            raise ZeroDivisionError("division by zero")
        self.b.require(c != 0, implied=True)
        return self.b.operation("floordiv", a, c, result=Type.INT)

    def _remainder(self, a: Integer, c: Integer) -> Integer:
        return a & c - 1 if _is_power_of_two(c) else a - c * self._quotient(a, c)

    def _doubled(self, a: Integer, count: Integer) -> Integer:
        self.b.require((count >= 0) & (count < 30))
        return self._product(a, 1 << count)

    def _halved(self, a: Integer, count: Integer) -> Integer:
        low, high = self.interval(count)
        self.b.require(low >= 0 or count >= 0)
        count = count if high < 32 else as_integer(self.b.math.min(count, 31))
        return self.b.operation("shr", a, count, result=Type.INT)

    def _of_operand(self, item: Operand) -> Interval:
        if not isinstance(item, Node):
            return item, item
        # By a stack, since a long sum is deeper than Python's recursion.
        pending = [] if item in self._intervals else [item]
        while pending:
            node = pending[-1]
            parts = [arg for arg in node.args if isinstance(arg, Node)]
            if unknown := [arg for arg in parts if arg not in self._intervals]:
                pending += unknown
                continue
            low, high = self._unchecked(pending.pop())
            if node.type is Type.INT:
                low, high = max(low, 1 - LIMIT), min(high, LIMIT - 1)
            self._intervals[node] = low, high
        return self._intervals[item]

    def _unchecked(self, node: Node) -> Interval:
        parts = [self._of_operand(arg) for arg in node.args]
        match node.op:
            case op if op in _GROWING and all(map(math.isfinite, sum(parts, ()))):
                ends = [_GROWING[op](*corner) for corner in product(*parts)]
                return _widened(min(ends), max(ends), node)
            case "and" if any(low >= 0 for low, _ in parts):
                return 0, min(high for low, high in parts if low >= 0)
            case "sin" | "cos":
                return _widened(-1, 1, node)
            case "neg":
                return -parts[0][1], -parts[0][0]
            case "to_int" | "to_float" | "floor" | "round":
                return _widened(parts[0][0] - 1, parts[0][1] + 1, node)
            case "select":
                return _of_choice(node, parts[1:])
            case "load" if node.data in self.held:
                return self.held[node.data]
            case "load" if node.data.shared and node.type is Type.INT:
                return min(node.data.initial), max(node.data.initial)
        return (1 - LIMIT, LIMIT - 1) if node.type is Type.INT else _ANY_FLOAT


def _widened(low: float, high: float, node: Node) -> Interval:
    """By more than a float's rounding."""
    slack = 1e-5 * max(abs(low), abs(high)) if node.type is Type.FLOAT else 0
    return low - slack, high + slack


def _of_choice(node: Node, sides: Sequence[Interval]) -> Interval:
    """Sees through min and max of whole numbers. Those of floats let NaN pass."""
    (condition, *chosen), (lows, highs) = node.args, zip(*sides, strict=True)
    if isinstance(condition, Node) and condition.op == "lt" and node.type is Type.INT:
        if list(condition.args) == chosen:
            return min(lows), min(highs)
        if list(condition.args) == chosen[::-1]:
            return max(lows), max(highs)
    return min(lows), max(highs)


def _is_number(value: object) -> bool:
    return isinstance(value, Symbol | int | float)


def _is_power_of_two(value: Integer) -> bool:
    return isinstance(value, int) and value > 0 and value & value - 1 == 0
