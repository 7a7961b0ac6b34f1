"""Turns a function's nested statements into one list of instructions, with labels and branches."""

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Block, Function, Node, Variable
from microbayes_host.compiler.native.machine import Field
from microbayes_host.compiler.native.xtensa.emitter import kind_of
from microbayes_host.compiler.native.xtensa.expressions import Expressions
from microbayes_host.compiler.native.xtensa.instructions import Instruction, Label, Routine, Value

_LOADS = {"f": "lsi", "i": "l32i", "h": "l16si", "H": "l16ui", "B": "l8ui"}
_STORES = {"f": "ssi", "i": "s32i", "h": "s16i", "H": "s16i", "B": "s8i"}


def select(function: Function, routines: dict[Function, Routine]) -> list[Instruction]:
    selection = _Selection(function, routines)
    selection.block(function.body)
    selection.do("return")
    return selection.code


class _Selection(Expressions):
    def __init__(self, function: Function, routines: dict[Function, Routine]) -> None:
        super().__init__(function)
        self._routines = routines
        self._variables: dict[Variable, Value] = {}
        self._handlers: list[Label] = []
        self.values = {node: self.new(kind_of(node.type)) for node in function.parameters}
        self.do("enter", writes=tuple(self.values.values()))

    def block(self, block: Block) -> None:
        for statement in block:
            self._statement(statement)

    def _statement(self, statement: ir.Statement) -> None:
        match statement:
            case Node() if statement.op == "call":
                self._call(statement)
            case Node() if statement.op != "parameter" and statement not in self.folded:
                self.values[statement] = self._node(statement)
            case ir.Assign(variable, value):
                self.write("copy", self._variable(variable), self.value(value))
            case ir.Store(Field(code=code, offset=offset), address, value):
                name = _STORES[code]
                self.do(name, self.value(value), *self.address(name, self.value(address), offset))
            case ir.If(condition, then, otherwise):
                second = Label()
                self.branch(condition, False, second)
                self.block(then)
                self._alternative(second, otherwise)
            case ir.Loop():
                self._loop(statement)
            case ir.While():
                self._while(statement)
            case ir.Attempt(body, handler):
                self._handlers.append(Label())
                self.block(body)
                self._alternative(self._handlers.pop(), handler)
            case ir.Require(condition):
                self.branch(condition, False, self._handlers[-1])
            case ir.Return(value):
                self.do("return", *([] if value is None else [self.value(value)]))

    def _node(self, node: Node) -> Value:
        kind = kind_of(node.type)
        if node.op == "get":
            return self.compute(kind, "copy", self._variable(node.data))
        if node.op == "load":
            name, base = _LOADS[node.data.code], self.value(node.args[0])
            return self.compute(kind, name, *self.address(name, base, node.data.offset))
        return self.operation(node)

    def _variable(self, variable: Variable) -> Value:
        if variable not in self._variables:
            self._variables[variable] = self.new(kind_of(variable.type))
        return self._variables[variable]

    def _call(self, node: Node) -> None:
        results = () if node.type is None else (self.new(kind_of(node.type)),)
        callee = [] if node.data is None else [self._routines[node.data]]
        self.do("call", *callee, *map(self.value, node.args), writes=results)
        self.values.update((node, result) for result in results)

    def _alternative(self, label: Label, block: Block) -> None:
        """A block that is reached only through its label."""
        end = Label()
        if block:
            self.do("j", end)
        self.place(label)
        self.block(block)
        self.place(end)

    def _loop(self, loop: ir.Loop) -> None:
        stop, head, end = self.value(loop.stop), Label(), Label()
        self.values[loop.index] = index = self.compute("a", "copy", self.value(loop.start))
        low, high = (index, stop)[:: loop.step]
        fixed = isinstance(loop.start, int) and isinstance(loop.stop, int)
        if not (fixed and range(loop.start, loop.stop, loop.step)):  # type: ignore[arg-type]
            self.compare("lt", low, high, False, end)
        self.place(head)
        self.block(loop.body)
        self.write("addi", index, index, loop.step)
        self.compare("lt", low, high, True, head)
        self.place(end)

    def _while(self, loop: ir.While) -> None:
        head, end = Label(), Label()
        self.place(head)
        self.block(loop.test)
        self.branch(loop.condition, False, end)
        self.block(loop.body)
        self.do("j", head)
        self.place(end)
