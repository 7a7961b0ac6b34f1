"""Evaluates expressions from their syntax trees."""

import ast
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

from microbayes.dual import value_of
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Condition, Symbol
from microbayes_host.compiler.tracing.flow import Flow
from microbayes_host.compiler.tracing.frames import Frame
from microbayes_host.compiler.tracing.indexing import Indexing
from microbayes_host.compiler.tracing.joining import UNJOINED, Maybe, uneven, unjoined
from microbayes_host.compiler.tracing.refusals import unread_syntax
from microbayes_host.compiler.tracing.tables import Tables
from microbayes_host.compiler.tracing.whole import WholeNumbers

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}
_EQUALITIES = (ast.Is, ast.IsNot, ast.Eq, ast.NotEq)


class Expressions:
    """The Interpreter adds what needs statements: calls, and making functions."""

    def __init__(self, flow: Flow, tables: Tables) -> None:
        self.flow, self.b, self.heap = flow, flow.b, flow.heap
        self.whole = WholeNumbers(flow.b)
        self.indexing = Indexing(flow, self.whole, tables)

    def call(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError

    def closure(self, node: ast.Lambda | ast.FunctionDef, frame: Frame) -> object:
        raise NotImplementedError

    def value(self, node: ast.expr, frame: Frame) -> Any:
        match node:
            case ast.Name(id=name):
                return frame.read(name, self.heap)
            case ast.Constant(value=constant):
                return constant
            case ast.BinOp(left=left, op=op, right=right):
                return self.operate(op, self.value(left, frame), self.value(right, frame))
            case ast.Subscript(value=items, slice=index):
                return _joined(self._entry(self.value(items, frame), self.value(index, frame)))
            case ast.Attribute(value=owner, attr=name):
                return _joined(getattr(self.present(self.value(owner, frame)), name))
            case ast.Call():
                return self._call(node, frame)
            case ast.UnaryOp(op=ast.Not()):
                return self.condition(node, frame)
            case ast.UnaryOp(op=op, operand=operand):
                return self.operate(op, self.value(operand, frame))
            case ast.Compare(left=left):
                return self._compare(self.value(left, frame), node, 0, frame)
            case ast.BoolOp(op=op, values=values):
                return self._short_circuit(isinstance(op, ast.And), values, frame, self.value)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return self.flow.branch(
                    self.condition(test, frame),
                    lambda: self.value(body, frame),
                    lambda: self.value(orelse, frame),
                )
            case ast.NamedExpr(target=target, value=value):
                self.store(target, result := self.value(value, frame), frame)
                return result
            case ast.Lambda():
                return self.closure(node, frame)
        return self._collection(node, frame)

    def operate(self, op: ast.AST, *values: Any) -> Any:
        """A model gets Python's whole numbers. The library keeps its own within a word."""
        function, maybes = OPERATORS[type(op)], [v for v in values if isinstance(v, Maybe)]
        if maybes and any(value is None for value in values) and isinstance(op, _EQUALITIES):
            is_none = maybes[0].is_none
            return is_none if isinstance(op, ast.Is | ast.Eq) else self.b.negate(is_none)
        values = tuple(map(self.present, values)) if maybes else values
        if self.b.decider and not isinstance(op, ast.cmpop):
            return self.whole.apply(function, *values)
        return function(*values)

    def present(self, value: Any) -> Any:
        """For a use that None cannot serve. There, it refuses the step."""
        if not isinstance(value, Maybe):
            return value
        self.b.require(self.b.negate(self.flow.settled(value.is_none)))
        return value.value

    def _entry(self, items: Any, index: Any) -> Any:
        items, index = self.present(items), self.present(index)
        return self.indexing.read(items, index) if self.b.decider else items[index]

    def _collection(self, node: ast.expr, frame: Frame) -> Any:
        match node:
            case ast.List(elts=items):
                return self._listed(items, frame)
            case ast.Tuple(elts=items):
                return tuple(self._listed(items, frame))
            case ast.Set(elts=items):
                return set(self._listed(items, frame))
            case ast.Dict(keys=keys, values=values) if None not in keys:
                named = self._listed([key for key in keys if key], frame)
                return dict(zip(named, self._listed(values, frame), strict=True))
            case ast.Slice(lower=lower, upper=upper, step=step):
                return slice(*(part and self.value(part, frame) for part in (lower, upper, step)))
            case ast.ListComp(elt=item, generators=loops):
                return self._comprehension(item, loops, frame)
            case ast.GeneratorExp(elt=item, generators=loops):
                return iter(self._comprehension(item, loops, frame))
            case ast.DictComp(key=key, value=item, generators=loops):
                return dict(self._comprehension(ast.Tuple([key, item], ast.Load()), loops, frame))
        raise unread_syntax(node)

    def condition(self, node: ast.expr, frame: Frame) -> Condition:
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self.b.negate(self.condition(operand, frame))
            case ast.BoolOp(op=op, values=values):
                return self._short_circuit(isinstance(op, ast.And), values, frame, self.condition)
        return self.truth(self.value(node, frame), frame.is_library)

    def truth(self, value: Any, in_library: bool = False) -> Condition:
        """In the library, `if value:` on a float only skips work on a known zero."""
        if isinstance(value, Maybe):
            return self.b.negate(value.is_none) & self.truth(value.value, in_library)
        number: Any = value_of(value)
        if not isinstance(number, Symbol):
            return bool(number)
        if number.node.type is Type.FLOAT and in_library:
            return True
        return self.flow.settled(number if number.node.type is Type.BOOL else number != 0)

    def store(self, target: ast.expr, value: Any, frame: Frame) -> None:
        match target:
            case ast.Name(id=name):
                frame.write(name, value)
            case ast.Attribute(value=owner, attr=name):
                setattr(self.value(owner, frame), name, value)
            case ast.Subscript(value=owner, slice=index) if self.b.decider:
                self.indexing.write(self.value(owner, frame), self.value(index, frame), value)
            case ast.Subscript(value=owner, slice=index):
                self.heap.require_changeable(items := self.value(owner, frame))
                items[self.value(index, frame)] = value
            case ast.Tuple(elts=targets) | ast.List(elts=targets):
                for part, item in zip(
                    targets, _unpacked(targets, self.present(value)), strict=True
                ):
                    self.store(part.value if isinstance(part, ast.Starred) else part, item, frame)

    def _listed(self, nodes: Sequence[ast.expr], frame: Frame) -> list[Any]:
        items: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items += self.value(node.value, frame)
            else:
                items.append(self.value(node, frame))
        return items

    def _call(self, node: ast.Call, frame: Frame) -> Any:
        function, arguments = self.value(node.func, frame), self._listed(node.args, frame)
        if function is super and not arguments:
            first = frame.function.__code__.co_varnames[0]
            return super(frame.read("__class__", self.heap), frame.read(first, self.heap))
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.value(keyword.value, frame)
            keywords |= {keyword.arg: value} if keyword.arg else value
        return self.call(function, *arguments, **keywords)

    def _compare(self, left: Any, node: ast.Compare, k: int, frame: Frame) -> Any:
        op, right = node.ops[k], self.value(node.comparators[k], frame)
        if isinstance(op, ast.In | ast.NotIn):
            holds = self._contains(right, left)
            holds = holds if isinstance(op, ast.In) else self.b.negate(holds)
        else:
            holds = self.operate(op, left, right)
        if k + 1 == len(node.ops):
            return holds
        return self.flow.branch(
            self.truth(holds), lambda: self._compare(right, node, k + 1, frame), lambda: False
        )

    def _contains(self, items: Any, item: Any) -> Condition:
        is_listed = isinstance(items, list | tuple)
        if not any(isinstance(value_of(v), Symbol) for v in (item, *(items if is_listed else ()))):
            return item in items
        return reduce(operator.or_, [self.truth(item == other) for other in items], False)

    def _short_circuit(
        self,
        is_and: bool,
        nodes: Sequence[ast.expr],
        frame: Frame,
        evaluate: Callable[[ast.expr, Frame], Any],
    ) -> Any:
        first = evaluate(nodes[0], frame)
        if len(nodes) == 1:
            return first
        holds = self.truth(first, frame.is_library)
        is_flag = isinstance(first, Symbol) and first.node.type is Type.BOOL
        sides = [
            lambda: self._short_circuit(is_and, nodes[1:], frame, evaluate),
            lambda: (not is_and) if is_flag else first,
        ]
        return self.flow.branch(holds, *(sides if is_and else sides[::-1]))

    def _comprehension(
        self, item: ast.expr, loops: Sequence[ast.comprehension], outer: Frame
    ) -> list[Any]:
        frame, items = Frame(outer.function, outer), []

        def run(loop: ast.comprehension, *inner: ast.comprehension) -> None:
            for value in self.present(self.value(loop.iter, frame)):
                self.store(loop.target, value, frame)
                if all(self._is_known_to_hold(test, frame) for test in loop.ifs):
                    run(*inner) if inner else items.append(self.value(item, frame))

        run(*loops)
        return items

    def _is_known_to_hold(self, test: ast.expr, frame: Frame) -> bool:
        holds = self.condition(test, frame)
        if isinstance(holds, Symbol):
            raise uneven()
        return holds


def _joined(value: Any) -> Any:
    if value is UNJOINED:
        raise unjoined("an entry")
    return value


def _unpacked(targets: Sequence[ast.expr], values: Iterable[Any]) -> list[Any]:
    items = list(values)
    for k, target in enumerate(targets):
        if isinstance(target, ast.Starred):
            stop = len(items) - (len(targets) - k - 1)
            return [*items[:k], items[k:stop], *items[stop:]]
    return items
