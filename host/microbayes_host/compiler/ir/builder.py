"""Writes a function's statements while Python code runs on symbolic numbers."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar, overload

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import (
    Array,
    Block,
    Function,
    Kind,
    Node,
    Operand,
    Type,
    Variable,
)
from microbayes_host.compiler.ir.prune import pruned
from microbayes_host.compiler.ir.symbolic_math import SymbolicMath
from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol

Value = TypeVar("Value", bound=Number)
_COMMUTATIVE = ("add", "mul", "eq", "ne")
_NOT_WHOLE = (Type.FLOAT, Type.BOOL)


@dataclass
class _Scope:
    # Whether a term that does not change in here may be computed once, before it.
    hoists: bool
    statements: Block = field(default_factory=list)
    terms: dict[Hashable, Node] = field(default_factory=dict)
    required: set[Hashable] = field(default_factory=set)


def operand(value: Number) -> Operand:
    return value.node if isinstance(value, Symbol) else value


def _identity(value: Number) -> Node | str:
    """A constant goes by its text, which tells 1 from 1.0 and True."""
    return value.node if isinstance(value, Symbol) else repr(value)


class Cell:
    """A variable: read and assign `value`."""

    def __init__(self, builder: "Builder", variable: Variable) -> None:
        self._builder = builder
        self._variable = variable

    @property
    def value(self) -> Symbol:
        return self._builder.emit(Node("get", self._variable.type, data=self._variable))

    @value.setter
    def value(self, value: Number) -> None:
        self._builder.add(ir.Assign(self._variable, operand(value)))


class Memory:
    """An array or a stretch of one, indexed like a list."""

    def __init__(
        self, builder: "Builder", array: Array, first: int = 0, length: int | None = None
    ) -> None:
        self._builder, self.array, self._first = builder, array, first
        self._length = array.length if length is None else length

    def part(self, first: int, length: int) -> "Memory":
        return Memory(self._builder, self.array, self._first + first, length)

    def __getitem__(self, index: Integer) -> Symbol:
        kind, index = Type.FLOAT if self.array.code == "f" else Type.INT, self._first + index
        if self.array.shared:
            return self._builder.operation("load", index, result=kind, data=self.array)
        return self._builder.emit(Node("load", kind, (operand(index),), self.array))

    def __setitem__(self, index: Integer, value: Number) -> None:
        if self.array.code == "f":
            value = self._builder.as_float(value)
        self._builder.add(ir.Store(self.array, operand(self._first + index), operand(value)))

    def __iter__(self) -> Iterator[Symbol]:
        return (self[k] for k in range(self._length))


class Builder:
    """`builder[array]` gives an array's elements. Repeated terms are computed once."""

    def __init__(self, name: str, *parameters: Kind, result: Kind = None, public: bool = False):
        self._scopes = [_Scope(hoists=False)]
        self._depths: dict[Node, int] = {}
        self.math = SymbolicMath(self)
        # Set while a model runs: it settles the model's `if`s, and turns on domain checks.
        self.decider: Callable[[Symbol], bool] | None = None
        self.parameters = [
            self.emit(Node("parameter", kind, data=k)) for k, kind in enumerate(parameters)
        ]
        self._function = Function(name, [p.node for p in self.parameters], result, public=public)

    def finish(self) -> Function:
        self._function.body = self._scopes[0].statements
        self._function.body = pruned(self._function)
        return self._function

    def __getitem__(self, array: Array) -> Memory:
        return Memory(self, array)

    def wrap(self, item: Operand) -> Number:
        return Symbol(self, item) if isinstance(item, Node) else item

    @property
    def block(self) -> Block:
        """The statements that are being written."""
        return self._scopes[-1].statements

    def is_visible(self, value: Symbol) -> bool:
        """False for a value from within the branch that has just ended."""
        return self._depths[value.node] < len(self._scopes)

    def add(self, statement: ir.Statement) -> None:
        self._scopes[-1].statements.append(statement)

    def emit(self, node: Node, depth: int | None = None) -> Symbol:
        """Place a node as it is: for one whose value may differ from time to time."""
        self._depths[node] = depth = len(self._scopes) - 1 if depth is None else depth
        self._scopes[depth].statements.append(node)
        return Symbol(self, node)

    def operation(
        self, op: str, *values: Number, result: Kind = None, data: Hashable = None
    ) -> Symbol:
        """A pure operation: reuse it if it was computed already, and keep it out of loops."""
        identities = map(_identity, values)
        key = (op, result, data, frozenset(identities) if op in _COMMUTATIVE else tuple(identities))
        for scope in self._scopes:
            if key in scope.terms:
                return Symbol(self, scope.terms[key])
        args = tuple(map(operand, values))
        needed = max([self._depths[arg] for arg in args if isinstance(arg, Node)], default=0)
        depth = len(self._scopes) - 1
        while depth > needed and self._scopes[depth].hoists:
            depth -= 1
        node = Node(op, result or ir.type_of(args[0]), args, data)
        self._scopes[depth].terms[key] = node
        return self.emit(node, depth)

    def type_of(self, value: Number) -> Kind:
        return value.node.type if isinstance(value, Symbol) else ir.type_of(value)

    def as_float(self, value: Number) -> Number:
        if not isinstance(value, Symbol):
            return float(value)
        if value.node.type is Type.BOOL:
            return self.select(value, 1.0, 0.0)
        if value.node.type is Type.INT:
            return self.operation("to_float", value, result=Type.FLOAT)
        return value

    def alike(self, a: Number, b: Number, force_float: bool = False) -> tuple[Number, Number]:
        """Both as floats, unless both are integers."""
        if force_float or self.type_of(a) in _NOT_WHOLE or self.type_of(b) in _NOT_WHOLE:
            return self.as_float(a), self.as_float(b)
        return a, b

    def negate(self, condition: Condition) -> Condition:
        return self.operation("not", condition) if isinstance(condition, Symbol) else not condition

    @overload
    def select(self, condition: Condition, a: Symbol, b: Symbol) -> Symbol: ...
    @overload
    def select(self, condition: Condition, a: Integer, b: Integer) -> Integer: ...  # type: ignore[overload-overlap]
    @overload
    def select(self, condition: Condition, a: Number, b: Number) -> Number: ...
    def select(self, condition: Condition, a: Number, b: Number) -> Number:
        if not isinstance(condition, Symbol):
            return a if condition else b
        a, b = self._same_type(a, b)
        if _identity(a) == _identity(b):
            return a
        return self.operation("select", condition, a, b, result=self.type_of(a))

    def _same_type(self, a: Number, b: Number) -> tuple[Number, Number]:
        return (a, b) if self.type_of(a) is self.type_of(b) else self.alike(a, b)

    def decide(self, value: Symbol) -> bool:
        """Answer Python's `if value:`. Outside a model, it only ever skips a known zero."""
        if self.decider:
            return self.decider(value if value.node.type is Type.BOOL else value != 0)
        assert value.node.type is Type.FLOAT, "a kernel must branch with when() or choose()"
        return True

    def cell(self, initial: Number, name: str | None = None) -> Cell:
        cell = Cell(self, Variable(self.type_of(initial), name))
        cell.value = initial
        return cell

    def call(self, function: Function, *values: Number) -> Symbol:
        return self.emit(Node("call", function.result, tuple(map(operand, values)), function))

    def copy(self, target: Array, source: Array) -> None:
        self.add(ir.Copy(target, source))

    def comment(self, text: str) -> None:
        self.add(ir.Comment(text))

    def give(self, value: Number | None = None) -> None:
        self.add(ir.Return(None if value is None else operand(value)))

    def require(self, condition: Condition, implied: bool = False) -> None:
        key = (implied, _identity(condition))
        if condition is not True and not any(key in scope.required for scope in self._scopes):
            self._scopes[-1].required.add(key)
            self.add(ir.Require(operand(condition), implied))

    def require_domain(self, condition: Callable[[], Condition]) -> None:
        if self.decider:
            self.require(condition(), implied=True)

    def require_finite(self, *values: Number) -> None:
        unknown = {value.node: None for value in values if isinstance(value, Symbol)}
        if unknown:
            self.add(ir.RequireFinite(tuple(unknown)))

    @contextmanager
    def nested(self, hoists: bool = False) -> Iterator[Block]:
        self._scopes.append(_Scope(hoists))
        try:
            yield self._scopes[-1].statements
        finally:
            self._scopes.pop()

    @contextmanager
    def undone_by_an_error(self) -> Iterator[None]:
        scope = self._scopes[-1]
        written, terms, required = len(scope.statements), dict(scope.terms), set(scope.required)
        try:
            yield
        except Exception:
            del scope.statements[written:]
            scope.terms, scope.required = terms, required
            raise

    @contextmanager
    def when(self, condition: Condition) -> Iterator[None]:
        with self.nested() as body:
            yield
        if condition is not False:
            self.add(ir.If(operand(condition), body, []))

    def choose(self, condition: Condition, then: Callable[[], Any], otherwise: Any) -> Any:
        """An if and else whose branches return numbers, or nested lists of the same shape.

        `otherwise` may be the result itself.
        """
        result = otherwise
        otherwise = result if callable(result) else lambda: result
        if not isinstance(condition, Symbol):
            return then() if condition else otherwise()
        with self.nested() as first:
            a = then()
        with self.nested() as second:
            b = otherwise()
        self.add(ir.If(condition.node, first, second))
        return self._merge(a, b, first, second)

    def _merge(self, a: Any, b: Any, first: Block, second: Block) -> Any:
        if isinstance(a, list | tuple):
            return [self._merge(x, y, first, second) for x, y in zip(a, b, strict=True)]
        if self.type_of(a) is not self.type_of(b):
            a, b = (value if isinstance(value, Symbol) else float(value) for value in (a, b))
        if _identity(a) == _identity(b):
            return a
        names = [value.node.name for value in (b, a) if isinstance(value, Symbol)]
        variable = Variable(self.type_of(a), next(filter(None, names), None))
        first.append(ir.Assign(variable, operand(a)))
        second.append(ir.Assign(variable, operand(b)))
        return self.emit(Node("get", variable.type, data=variable, name=variable.name))

    @contextmanager
    def loop(
        self, start: Integer, stop: Integer, step: int = 1, name: str = "i"
    ) -> Iterator[Symbol]:
        index = Node("index", Type.INT, name=name)
        self._depths[index] = len(self._scopes)
        with self.nested(hoists=True) as body:
            yield Symbol(self, index)
        self.add(ir.Loop(index, operand(start), operand(stop), step, body))

    @contextmanager
    def loop_while(self, condition: Callable[[], Condition]) -> Iterator[None]:
        with self.nested() as test:
            holds = operand(condition())
        with self.nested() as body:
            yield
        self.add(ir.While(test, holds, body))

    @contextmanager
    def attempt(self, handler: Callable[[], None], hoists: bool = False) -> Iterator[None]:
        """`hoists` lets fixed terms move out, which is safe within another attempt."""
        with self.nested(hoists) as body:
            yield
        with self.nested() as recovery:
            handler()
        self.add(ir.Attempt(body, recovery))


def named(value: Value, name: str) -> Value:
    """Suggest a name for the value in generated source."""
    if isinstance(value, Symbol) and value.node.name is None:
        value.node.name = name
    return value
