"""Gives a target the `math` operations that it lacks, as calls of float32 routines."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from microbayes_host.compiler.native import maths_circular as circular
from microbayes_host.compiler.native import maths_exponential as exponential
from microbayes_host.compiler.native.maths_parts import Library, Writer, floor
from microbayes_host.compiler.program import Function, Node, Statement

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
}


def replace_maths(
    functions: list[Function], keep: Collection[str] = (), *, fpu: bool = True
) -> list[Function]:
    """Copies of the functions, after the routines that they now call in place of operations.

    The operations in `keep` stay. Without an `fpu`, the routines prefer integer arithmetic.
    """
    library = Library(fpu)
    copies: dict[Any, Any] = {}

    def copy(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return type(item)(map(copy, item))
        if not isinstance(item, Statement | Function):
            return item
        if item not in copies:
            copies[item] = replace(item, **{name: copy(part) for name, part in vars(item).items()})
            if isinstance(item, Node) and item.op in ROUTINES and item.op not in keep:
                call_routine(copies[item])
        return copies[item]

    def call_routine(node: Node) -> None:
        if node.op in circular.QUARTERS:
            node.args = (*node.args, circular.QUARTERS[node.op])
        node.op, node.data = "call", library.routine(ROUTINES[node.op], node.args)

    callers = copy(functions)
    return [*library.functions.values(), *callers]
