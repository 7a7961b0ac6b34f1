"""Python's built-in functions, for arguments that may be known only on the board."""

import ast
from collections.abc import Callable, Iterable
from functools import reduce
from operator import and_, or_
from typing import Any

from microbayes.dual import Dual, value_of
from microbayes.generic_math import generic
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Symbol
from microbayes_host.compiler.tracing.expressions import Expressions
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.compiler.tracing.loops import OpenRange
from microbayes_host.compiler.tracing.tables import Row


def _is_unknown(*values: Any) -> bool:
    return any(isinstance(value_of(value), Symbol) for value in values)


def replacements_for_built_ins(reader: Expressions) -> dict[Any, Callable[..., Any]]:
    b, whole, operate = reader.b, reader.whole, reader.operate

    def to_int(*values: Any) -> Any:
        return whole.of(value_of(values[0])) if _is_unknown(*values) else int(*values)

    def to_float(value: Any = 0.0) -> Any:
        return value if isinstance(value, Dual) else b.as_float(value)

    def to_range(*ends: Any) -> range | OpenRange:
        if not _is_unknown(*ends):
            return range(*ends)
        start, stop, step = (0, *ends, 1) if len(ends) == 1 else (*ends, 1)[:3]
        if _is_unknown(step) or not step:
            raise Untraceable(
                "a range's step is 0, or known only on the board", "Write it as a `while` loop."
            )
        return OpenRange(to_int(start), to_int(stop), step)

    def rounded(value: Any, ndigits: int | None = None) -> Any:
        if isinstance(value, Symbol) and value.node.type is Type.INT and not ndigits:
            return value
        return to_int(generic.round(value)) if ndigits is None else generic.round(value, ndigits)

    def total(values: Iterable[Any], start: Any = 0) -> Any:
        return reduce(lambda a, c: operate(ast.Add(), a, c), values, start)

    def each(function: Any, *columns: Iterable[Any]) -> Any:
        return iter([reader.call(function, *row) for row in zip(*columns, strict=False)])

    def extreme(name: str) -> Callable[..., Any]:
        def choose(*values: Any, key: Any = None, **options: Any) -> Any:
            items = list(values[0] if len(values) == 1 else values)
            if options or key is None or not items:
                return getattr(generic, name)(items, **options)
            return reduce(better, [(reader.call(key, item), item) for item in items])[1]

        def better(best: tuple[Any, Any], other: tuple[Any, Any]) -> Any:
            wins = other[0] < best[0] if name == "min" else other[0] > best[0]
            return reader.flow.branch(wins, lambda: other, lambda: best)

        return choose

    return {
        # The second of each pair stands in a model's globals while it runs.
        **dict.fromkeys((min, generic.min), extreme("min")),
        **dict.fromkeys((max, generic.max), extreme("max")),
        **dict.fromkeys((round, generic.round), rounded),
        **dict.fromkeys((float, generic.float), to_float),
        int: to_int,
        bool: reader.truth,
        len: lambda items: items.size if isinstance(items, Row) else len(items),
        range: to_range,
        sum: total,
        map: each,
        divmod: lambda a, c: (operate(ast.FloorDiv(), a, c), operate(ast.Mod(), a, c)),
        any: lambda values: reduce(or_, map(reader.truth, values), False),
        all: lambda values: reduce(and_, map(reader.truth, values), True),
    }
