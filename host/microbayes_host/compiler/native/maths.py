"""Gives a target the `math` operations that it lacks, as calls of float32 routines."""

from collections.abc import Collection

from microbayes_host.compiler.ir.program import Function, Node
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.native import maths_circular as circular
from microbayes_host.compiler.native import maths_exponential as exponential
from microbayes_host.compiler.native.maths_parts import (
    Library,
    Writer,
    floor,
    floor_quotient,
    nearest,
)
from microbayes_host.compiler.native.rewriting import Rewriter

ROUTINES: dict[str, Writer] = {
    "sin": circular.sine,
    "cos": circular.sine,
    "tan": circular.tan,
    "asin": circular.asin,
    "acos": circular.acos,
    "atan2": circular.atan2,
    "exp": exponential.exp,
    "log": exponential.log,
    "pow": exponential.power,
    "sinh": exponential.sinh,
    "cosh": exponential.cosh,
    "tanh": exponential.tanh,
    "floor": floor,
    "round": nearest,
}


def replace_maths(
    functions: list[Function], keep: Collection[str] = (), *, fpu: bool = True
) -> list[Function]:
    """Copies of the functions, after the routines that they now call in place of operations.

    The operations in `keep` stay. Without an `fpu`, the routines prefer integer arithmetic.
    """
    library = Library("math", fpu)
    callers = _Replacer(library, keep).run(functions)
    return [*library.functions.values(), *callers]


class _Replacer(Rewriter):
    def __init__(self, library: Library, keep: Collection[str]) -> None:
        super().__init__()
        self._library, self._keep = library, keep

    def node(self, node: Node, *args: Number) -> Number:
        if node.op == "floordiv":
            return self._library.call(self.b, floor_quotient, *args)
        if node.op not in ROUTINES or node.op in self._keep:
            return super().node(node, *args)
        if node.op in circular.QUARTERS:
            args = (*args, circular.QUARTERS[node.op])
        return self._library.call(self.b, ROUTINES[node.op], *args)
