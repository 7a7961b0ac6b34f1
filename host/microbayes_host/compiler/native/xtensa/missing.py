"""Rewrites the operations that the chip has no instruction for.

It brings in two that the chip does have: fma(a, b, c) is c + a * b, and fms(a, b, c) is c - a * b,
each rounded once.
"""

import math

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.program import Function, Node
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.native.maths_parts import SIGN, Library, Writer
from microbayes_host.compiler.native.rewriting import Rewriter
from microbayes_host.compiler.native.xtensa.division import divide, square_root

_ROUTINES: dict[str, Writer] = {"div": divide, "sqrt": square_root}
_DOUBLINGS = {1 << count: count for count in range(1, 31)}


def replace_missing(functions: list[Function]) -> list[Function]:
    rewriter = _Missing()
    callers = rewriter.run(replace_maths(functions))
    return [*rewriter.library.functions.values(), *callers]


def _has_exact_inverse(number: Number) -> bool:
    fraction, exponent = (0.0, 0) if isinstance(number, Symbol) else math.frexp(number)
    return abs(fraction) == 0.5 and abs(exponent) < 126


class _Missing(Rewriter):
    def __init__(self) -> None:
        super().__init__()
        self.library = Library("float", fpu=True)

    def node(self, node: Node, *args: Number) -> Number:
        b = self.b
        if node.op == "div" and _has_exact_inverse(args[1]):
            return b.operation("mul", args[0], 1 / args[1])
        if node.op == "mul" and isinstance(args[1], int) and args[1] in _DOUBLINGS:
            return b.operation("shl", args[0], _DOUBLINGS[args[1]])
        if node.op == "mul" and isinstance(args[0], int) and isinstance(args[1], Symbol):
            return self.node(node, *args[::-1])
        if node.op in _ROUTINES:
            return self.library.call(b, _ROUTINES[node.op], *args)
        if node.op == "copysign":
            return b.from_bits(b.to_bits(args[0]) & ~SIGN | b.to_bits(args[1]) & SIGN)
        if node.op == "mul_high":
            return self._mul_high(*args)
        return super().node(node, *args)

    def _mul_high(self, *factors: Number) -> Number:
        """By halves. It is rare, and the core that runs the tests lacks the ESP32's muluh."""

        def halves(word: Number) -> tuple[Symbol, Symbol]:
            return self.b.operation("ushr", word, 16), self.b.operation("and", word, 0xFFFF)

        (high, low), (other_high, other_low) = map(halves, factors)
        carry, middle = halves(high * other_low + halves(low * other_low)[0])
        return high * other_high + carry + halves(low * other_high + middle)[0]

    def statement(self, statement: ir.Statement, *args: Number) -> None:
        if not isinstance(statement, ir.RequireFinite):
            super().statement(statement, *args)
            return
        # Zero times an infinity or NaN is NaN, so one comparison does for all.
        total: Number = 0.0
        for value in args:
            total = self.b.operation("fma", value, 0.0, total)
        self.b.require(total == total)
