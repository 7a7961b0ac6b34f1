"""Turns every float of machine-level functions into its bits, for a chip with no FPU."""

import math
from typing import TypeVar

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Function, Node, Operand, Statement, Type, Variable
from microbayes_host.compiler.ir.symbols import (
    Condition,
    Integer,
    Number,
    Symbol,
    as_condition,
    as_integer,
)
from microbayes_host.compiler.native import softfloat_routines as routines
from microbayes_host.compiler.native.machine import Field, MachineBuilder
from microbayes_host.compiler.native.maths_parts import (
    INFINITY,
    SIGN,
    Library,
    Writer,
    pattern,
    signed,
)
from microbayes_host.compiler.native.rewriting import Rewriter

Data = TypeVar("Data")

_CALLS: dict[str, Writer] = {
    "add": routines.add,
    "sub": routines.subtract,
    "mul": routines.multiply,
    "div": routines.divide,
    "sqrt": routines.square_root,
    "to_int": routines.to_int,
    "lt": routines.less,
    "le": routines.less_or_equal,
    "eq": routines.equal,
}


def soften(functions: list[Function]) -> list[Function]:
    """The same functions on INTs alone, after the routines that they call."""
    softener = _Softener()
    callers = softener.run(functions)
    return [*softener.library.functions.values(), *callers]


def _soft(kind: ir.Kind) -> ir.Kind:
    return Type.INT if kind is Type.FLOAT else kind


def _soft_field(data: Data) -> Data | Field:
    if isinstance(data, Field) and data.code == "f":
        return Field(data.name, "i", data.length, offset=data.offset)
    return data


class _Softener(Rewriter):
    def __init__(self) -> None:
        super().__init__()
        self.library = Library("float", fpu=False)
        self._variables: dict[Variable, Variable] = {}

    def begin(self, function: Function, *first: ir.Kind) -> list[Number]:
        parameters = [Node("parameter", _soft(node.type)) for node in function.parameters]
        result = _soft(function.result)
        return super().begin(Function(function.name, parameters, result, public=function.public))

    def value(self, item: Operand) -> Number:
        return pattern(item) if isinstance(item, float) else super().value(item)

    def statement(self, statement: Statement, *args: Number) -> None:
        match statement:
            case ir.Assign(variable, value):
                statement = ir.Assign(self._variable(variable), value)
            case ir.Store(field, address, value):
                statement = ir.Store(_soft_field(field), address, value)
        super().statement(statement, *args)

    def _variable(self, variable: Variable) -> Variable:
        return self._variables.setdefault(variable, Variable(_soft(variable.type), variable.name))

    def node(self, node: Node, *args: Number) -> Number:
        if node.op in ("to_bits", "from_bits"):
            return args[0]
        if node.op == "to_float":
            return self.library.call(self.b, routines.to_float, *args)
        on_floats = bool(node.args) and ir.type_of(node.args[0]) is Type.FLOAT
        if on_floats and node.op != "call":
            return self._arithmetic(node.op, node.args, *map(as_integer, args))
        data = self._variable(node.data) if node.op == "get" else _soft_field(node.data)
        return super().node(Node(node.op, _soft(node.type), data=data), *args)

    def _arithmetic(self, op: str, given: tuple[Operand, ...], *words: Integer) -> Integer:
        match op:
            case "neg":
                return words[0] ^ SIGN
            case "abs":
                return words[0] & ~SIGN
            case "copysign":
                return words[0] & ~SIGN | words[1] & SIGN
            case "ne":
                return self.b.negate(as_condition(self._arithmetic("eq", given, *words)))
            case "sub" if not isinstance(words[1], Symbol):
                return self._arithmetic("add", given, words[0], words[1] ^ SIGN)
            case "lt" | "le" | "eq":
                for side in (0, 1):
                    constant, other = given[side], words[1 - side]
                    if isinstance(constant, float) and isinstance(other, Symbol):
                        return _compare(self.b, op, other, constant, above=side == 0)
        return self.library.call(self.b, _CALLS[op], *words)


def _compare(b: MachineBuilder, op: str, word: Integer, constant: float, above: bool) -> Condition:
    """A comparison with a constant is a test for one or two ranges of bit patterns."""
    if math.isnan(constant):
        return False
    size = pattern(abs(constant))
    rank = -size if constant < 0 else size
    if op == "eq":
        low = high = rank
    else:
        gap = op == "lt"
        low, high = (rank + gap, INFINITY) if above else (-INFINITY, rank - gap)
    if low == high == 0:
        return word << 1 == 0
    holds: Condition = False
    for sign, first, last in ((0, max(low, 0), high), (SIGN, max(-high, 0), -low)):
        if first <= last:
            holds = holds | b.below(word - signed(sign + first), last - first + 1)
    return holds
