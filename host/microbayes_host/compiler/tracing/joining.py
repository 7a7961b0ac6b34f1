"""Makes one value of the two that the sides of a branch leave."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import is_
from typing import Any

from microbayes.dual import Dual, value_of
from microbayes.generic_math import evaluate
from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.builder import Builder, operand
from microbayes_host.compiler.ir.program import Block, Node, Type, Variable
from microbayes_host.compiler.ir.symbols import Condition, Number, Symbol
from microbayes_host.compiler.tracing.heap import Container, Untraceable, is_changeable
from microbayes_host.compiler.tracing.tables import Row

# What a name holds on a side that never gave it a value.
UNBOUND = object()
# What a name holds when the sides' values cannot be joined. Only reading it is an error.
UNJOINED = object()
# Their slopes have a domain, which must not be asked of a number that is a constant.
_STEEP = ("sqrt", "hypot", "asin", "acos", "pow", "atan2")


def unjoined(what: str) -> Untraceable:
    return Untraceable(
        f"what {what} holds differs in kind between the sides of a branch",
        "Give it a number on both sides, or lists of one length.",
    )


def uneven() -> Untraceable:
    return Untraceable(
        "a list's length depends on a branch",
        "Use a `for` statement with an `if`, or give the entries that are left out a weight of 0.",
    )


@dataclass(frozen=True)
class Maybe:
    """A value, or None where a branch gave that."""

    is_none: Any
    value: Any


def _either(condition: Any, then: Any, otherwise: Any) -> Any:
    return choose(condition, lambda: then, lambda: otherwise)


class TracedDual(Dual):
    """`live` is false where a branch made it a constant, as a clamp does."""

    def __init__(self, value: Any, slopes: dict[int, Any], in_motion: bool, live: Any = True):
        super().__init__(value, slopes, in_motion)
        self.live = live

    def chain(self, value: float, by_self: float, other: Any = 0, by_other: float = 0) -> Dual:
        slopes = super().chain(value, by_self, other, by_other).slopes
        return TracedDual(value, slopes, self.in_motion, self.live | getattr(other, "live", False))

    def math(self, name: str, values: Sequence[Any]) -> Any:
        if name in ("min", "max"):
            best, *others = values
            for other in others:
                wins = other < best if name == "min" else other > best
                best = _either(wins, other, best)
            return best
        live = False
        for value in values:
            live = live | getattr(value, "live", False)
        return choose(
            live if name in _STEEP else True,
            lambda: Dual.math(self, name, values),
            lambda: evaluate(name, [value_of(value) for value in values]),
        )


def choose(condition: Condition, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """A branch whose sides give values, and change nothing."""
    if not isinstance(condition, Symbol):
        return then() if condition else otherwise()
    b = condition.builder
    assert isinstance(b, Builder)
    with b.nested() as first:
        a = then()
    with b.nested() as second:
        other = otherwise()
    return Pairing(Join(b, condition, first, second)).values(a, other)


def _has_none(values: list[Any]) -> bool:
    return any(value is None for value in values)


def is_same(a: object, b: object) -> bool:
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return a.node is b.node
    return a is b or (type(a) is type(b) and isinstance(a, int | float | str) and a == b)


def common_type(b: Builder, first: Number, second: Number) -> ir.Kind:
    return b.type_of(first) if b.type_of(first) is b.type_of(second) else Type.FLOAT


def assign(block: Block, variable: Variable, value: Number) -> None:
    """Append an assignment, with any conversion to a float that it needs."""
    item = operand(value)
    if variable.type is Type.FLOAT and not isinstance(item, Node):
        item = float(item)
    elif isinstance(item, Node) and item.type is not variable.type:
        is_whole = item.type is Type.INT
        op, args = ("to_float", (item,)) if is_whole else ("select", (item, 1.0, 0.0))
        block.append(item := Node(op, Type.FLOAT, args))
    block.append(ir.Assign(variable, item))


def zero(kind: ir.Kind) -> float:
    return {Type.BOOL: False, Type.INT: 0}.get(kind, 0.0)  # type: ignore[arg-type]


class Join:
    """Writes the `if`, and joins two numbers at a time after it."""

    def __init__(self, b: Builder, condition: Symbol, first: Block, second: Block) -> None:
        self._b, self._condition, self._blocks = b, condition, (first, second)
        self._is_empty = not (first or second)
        self._joined: dict[tuple[object, ...], Number] = {}
        if not self._is_empty:
            b.add(ir.If(condition.node, first, second))

    def __call__(self, first: Any, second: Any) -> Number:
        b = self._b
        if first is UNBOUND or second is UNBOUND:
            value = second if first is UNBOUND else first
            if not isinstance(value, Symbol) or b.is_visible(value):
                return value
            first, second = (zero(value.node.type) if v is UNBOUND else v for v in (first, second))
        if is_same(first, second):
            return first
        if not any(isinstance(value, Symbol) for value in (first, second)) and first == second:
            return float(first)
        key = tuple(v.node if isinstance(v, Symbol) else repr(v) for v in (first, second))
        if key not in self._joined:
            self._joined[key] = self._select(first, second)
        return self._joined[key]

    def _select(self, first: Any, second: Any) -> Number:
        b, condition = self._b, self._condition
        kind = common_type(b, first, second)
        is_known = isinstance(first, bool) and isinstance(second, bool)
        if kind is Type.BOOL and (self._is_empty or is_known):
            if second is False:
                return condition & first
            if first is True:
                return condition | second
            return (
                b.negate(condition) & second
                if first is False
                else b.select(condition, first, second)
            )
        if self._is_empty:
            return b.select(condition, first, second)
        names = [value.node.name for value in (second, first) if isinstance(value, Symbol)]
        variable = Variable(kind, next(filter(None, names), None))
        for block, value in zip(self._blocks, (first, second), strict=True):
            assign(block, variable, value)
        return b.emit(Node("get", kind, data=variable, name=variable.name))


class Pairing:
    """Goes through two values of one shape, and calls `join` for each pair of numbers in them.

    `held` gives, for each side, what the containers that it changed held at its end.
    """

    def __init__(
        self,
        join: Callable[[Any, Any], Any],
        held: tuple[Mapping[int, Container], Mapping[int, Container]] = ({}, {}),
        older: Mapping[int, object] = {},
        numbers: tuple[type, ...] = (Symbol, int, float),
    ) -> None:
        self._join, self._held, self._older, self._numbers = join, held, older, numbers
        self._made: dict[tuple[int, int], tuple[object, ...]] = {}
        # Each new list, with an older one that it stands for on one side.
        self.blends: list[tuple[object, object]] = []

    def values(self, a: Any, b: Any) -> Any:
        given = [value for value in (a, b) if value is not UNBOUND]
        if a is b or (len(given) == 1 and id(given[0]) in self._older):
            return given[0] if given else UNBOUND
        if any(isinstance(value, Maybe) for value in given) or (given[1:] and _has_none(given)):
            return self._maybes(a, b)
        if all(isinstance(value, self._numbers) for value in given):
            return self._join(a, b)
        if all(isinstance(value, (TracedDual, *self._numbers)) for value in given):
            return self._duals(a, b)
        if all(isinstance(v, list | tuple) for v in given) or all(type(v) is dict for v in given):
            return self._containers(a, b, given)
        if all(isinstance(value, Row) and value.level is given[0].level for value in given):
            numbers = [side if side is UNBOUND else side.number for side in (a, b)]
            return replace(given[0], number=self.values(*numbers))
        is_older = not is_changeable(given[0]) or id(vars(given[0])) in self._older
        if is_same(a, b) or (len(given) == 1 and is_older):
            return given[0]
        raise unjoined("its result")

    def contents(self, a: Any, b: Any) -> Container:
        """Entry by entry. One of the two may be UNBOUND."""
        if isinstance(a, dict) or isinstance(b, dict):
            a, b = ({} if side is UNBOUND else side for side in (a, b))
            return {key: self._entry(a.get(key, UNBOUND), b.get(key, UNBOUND)) for key in a | b}
        size = len(b if a is UNBOUND else a)
        a, b = ([UNBOUND] * size if side is UNBOUND else side for side in (a, b))
        if len(a) != len(b):
            raise uneven()
        return [self.values(x, y) for x, y in zip(a, b, strict=True)]

    def _entry(self, a: object, b: object) -> object:
        try:
            return self.values(a, b)
        except Untraceable:
            return UNJOINED

    def _containers(self, a: Any, b: Any, given: list[Any]) -> object:
        if (id(a), id(b)) not in self._made:
            items = self.contents(self._held[0].get(id(a), a), self._held[1].get(id(b), b))
            blend: object = items
            if all(isinstance(value, tuple) for value in given):
                blend = getattr(type(given[0]), "_make", tuple)(items)
            if len(given) == 1 and all(map(is_, items, given[0])) and not isinstance(items, dict):
                blend = given[0]
            self.blends += [(blend, value) for value in given if id(value) in self._older]
            self._made[id(a), id(b)] = blend, a, b
        return self._made[id(a), id(b)][0]

    def _maybes(self, a: Any, b: Any) -> object:
        def parts(side: Any) -> Any:
            if isinstance(side, Maybe):
                return [side.is_none, side.value]
            return side if side is UNBOUND else [True, UNBOUND] if side is None else [False, side]

        return Maybe(*self.contents(parts(a), parts(b)))

    def _duals(self, a: Any, b: Any) -> TracedDual:
        duals = [value for value in (a, b) if isinstance(value, TracedDual)]
        keys = sorted({k for dual in duals for k in dual.slopes})

        def parts(side: Any) -> Any:
            if isinstance(side, TracedDual):
                return [side.value, side.live, *(side.slopes.get(k, 0.0) for k in keys)]
            return side if side is UNBOUND else [side, False, *[0.0] * len(keys)]

        value, live, *slopes = self.contents(parts(a), parts(b))
        return TracedDual(value, dict(zip(keys, slopes, strict=True)), duals[0].in_motion, live)
