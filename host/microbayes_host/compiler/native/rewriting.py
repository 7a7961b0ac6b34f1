"""Copies functions statement by statement, so that a pass need only say what it changes."""

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.builder import operand
from microbayes_host.compiler.ir.program import Block, Function, Kind, Node, Operand, Statement
from microbayes_host.compiler.ir.symbols import Number, as_condition, as_integer
from microbayes_host.compiler.native.machine import MachineBuilder

# Their value may differ from one time to the next, or they have an effect.
_IMPURE = ("get", "load", "call", "pure_call")


class Rewriter:
    """A subclass overrides `node`, `statement` or `begin`, and writes with `self.b`."""

    b: MachineBuilder

    def __init__(self) -> None:
        self.functions: dict[Function, Function] = {}
        self.values: dict[Node, Number] = {}

    def run(self, functions: list[Function]) -> list[Function]:
        for function in functions:
            self.values = dict(zip(function.parameters, self.begin(function), strict=True))
            self.block(function.body)
            self.functions[function] = self.b.finish()
        return list(self.functions.values())

    def begin(self, function: Function, *first: Kind) -> list[Number]:
        """Start the copy, with `first` as the types of new parameters. Return the old ones."""
        types = [parameter.type for parameter in function.parameters]
        self.b = MachineBuilder(
            function.name, *first, *types, result=function.result, public=function.public
        )
        return list(self.b.parameters[len(first) :])

    def node(self, node: Node, *args: Number) -> Number:
        if node.op not in _IMPURE:
            return self.b.operation(node.op, *args, result=node.type, data=node.data)
        data = self.functions.get(node.data, node.data)
        return self.b.emit(Node(node.op, node.type, tuple(map(operand, args)), data))

    def value(self, item: Operand) -> Number:
        return self.values[item] if isinstance(item, Node) else item

    def block(self, block: Block) -> None:
        for statement in block:
            self.statement(statement, *map(self.value, _read_first(statement)))

    def statement(self, statement: Statement, *args: Number) -> None:
        b, given = self.b, [operand(arg) for arg in args]
        match statement:
            case Node(op="parameter"):
                pass
            case Node():
                self.values[statement] = self.node(statement, *args)
            case ir.Assign(variable):
                b.add(ir.Assign(variable, *given))
            case ir.Store(array):
                b.add(ir.Store(array, *given))
            case ir.If(_, then, otherwise):
                b.add(ir.If(given[0], self._nested(then), self._nested(otherwise)))
            case ir.Loop(index, _, _, step, body):
                with b.loop(as_integer(args[0]), as_integer(args[1]), step) as self.values[index]:
                    self.block(body)
            case ir.While(test, condition, body):
                copied = self._nested(test)
                b.add(ir.While(copied, operand(self.value(condition)), self._nested(body)))
            case ir.Attempt(body, handler):
                b.add(ir.Attempt(self._nested(body), self._nested(handler)))
            case ir.Require():
                b.require(as_condition(args[0]))
            case ir.RequireFinite():
                b.require_finite(*args)
            case ir.Return():
                b.give(*args)
            case ir.Copy():
                b.add(statement)

    def _nested(self, block: Block) -> Block:
        with self.b.nested() as copied:
            self.block(block)
        return copied


def _read_first(statement: Statement) -> tuple[Operand, ...]:
    return () if isinstance(statement, ir.While) else ir.operands(statement)
