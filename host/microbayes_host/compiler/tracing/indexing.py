"""Reads and changes entries, where the index may be known only on the board."""

from collections.abc import Callable
from typing import Any

from microbayes.dual import value_of
from microbayes_host.compiler.ir.symbols import Symbol
from microbayes_host.compiler.tracing.flow import Flow
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.compiler.tracing.tables import (
    SEQUENCES,
    Row,
    ShortRow,
    StoredList,
    Tables,
    within,
)
from microbayes_host.compiler.tracing.whole import WholeNumbers


class Indexing:
    def __init__(self, flow: Flow, whole: WholeNumbers, tables: Tables) -> None:
        self._flow, self._whole, self._tables = flow, whole, tables

    def read(self, items: Any, index: Any) -> Any:
        index = self._whole_index(items, index)
        if isinstance(items, ShortRow | StoredList) and isinstance(index, Symbol):
            items = items.row
        if not (isinstance(index, Symbol) and isinstance(items, SEQUENCES)):
            return items[index]
        is_fixed = isinstance(items, bytes) or self._flow.heap.is_table(items)
        if level := self._tables.level_of(items, is_fixed):
            return Row(self._whole, level, 0)[index]
        return self._at(len(items), index, items.__getitem__)

    def write(self, items: Any, index: Any, value: object) -> None:
        self._flow.heap.require_changeable(items)
        if isinstance(items, StoredList):
            raise Untraceable(
                "it changes what `prepare` gave", "Change a copy, made with list(...)."
            )
        index = self._whole_index(items, index)
        if isinstance(index, Symbol) and isinstance(items, list):
            self._at(len(items), index, lambda k: items.__setitem__(k, value))
        else:
            items[index] = value

    def _whole_index(self, items: object, index: Any) -> Any:
        parts = (index.start, index.stop, index.step) if isinstance(index, slice) else (index,)
        if not any(isinstance(value_of(part), Symbol) for part in parts):
            return index
        if isinstance(index, slice):
            raise Untraceable(
                "a slice's ends are known only on the board",
                "Take the entries one by one: `table[i], table[i + 1]`.",
            )
        if isinstance(items, dict):
            raise Untraceable(
                "a dict's key is known only on the board",
                "Put the values in a list, and index that with a whole number.",
            )
        if isinstance(items, str):
            raise Untraceable(
                "a string is indexed by a value that is known only on the board",
                "Make it bytes, as in b'..#', and compare an entry with ord('#').",
            )
        return self._whole.of(value_of(index))

    def _at(self, size: int, index: Symbol, act: Callable[[int], Any]) -> Any:
        """For a list that is no table: a search by halves, with a branch for each entry."""
        place = within(self._whole, index, size)

        def among(first: int, stop: int) -> Any:
            middle = (first + stop) // 2
            if middle == first:
                return act(first)
            return self._flow.branch(
                place < middle, lambda: among(first, middle), lambda: among(middle, stop)
            )

        return among(0, size)
