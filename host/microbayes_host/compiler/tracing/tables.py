"""Look-ups at an index that is known only on the board, in tables that are stored with the code."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, chain
from numbers import Integral, Real
from typing import Any

import numpy as np

from microbayes_host.compiler.ir.builder import operand
from microbayes_host.compiler.ir.program import Array, Node, Type
from microbayes_host.compiler.ir.symbols import Integer, Symbol
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.compiler.tracing.whole import LIMIT, WholeNumbers

SEQUENCES = (list, tuple, range, bytes, bytearray, memoryview, array, np.ndarray)
# For each code, the least and the most that it holds.
_WIDTHS = {
    "B": (0, 255),
    "b": (-128, 127),
    "H": (0, 65535),
    "h": (-32768, 32767),
    "i": (1 - LIMIT, LIMIT - 1),
}
# A row of up to so many entries becomes a tuple, so that it can be used as one.
_SHORT_ROW = 16
_LONG_LIST = 8


@dataclass(eq=False)
class Level:
    """All the rows at one depth of a table, end to end."""

    rows: int | Array  # their common length; or where each starts, and where the last ends
    entries: "Level | Array"


class Tables:
    """Those of one program. Equal contents are stored once."""

    def __init__(self, float_code: str) -> None:
        self._float_code = float_code
        self._arrays: dict[tuple[str, tuple[float, ...]], Array] = {}
        self._filled: list[Array] = []
        self._fixed: dict[int, tuple[object, Level | None]] = {}

    @property
    def arrays(self) -> list[Array]:
        return [*self._arrays.values(), *self._filled]

    def level_of(self, items: Any, is_fixed: bool) -> Level | None:
        """None unless it holds constant numbers, all at one depth."""
        if not is_fixed:
            return self._level([items])
        if id(items) not in self._fixed:
            self._fixed[id(items)] = items, self._level([items])
        return self._fixed[id(items)][1]

    def in_memory(self, whole: WholeNumbers, value: Any) -> Any:
        """The value, with each long list in it stored too, so that a loop can go through it."""
        if type(value) not in (list, tuple):
            return value
        rows = [item if isinstance(item, list | tuple) else [item] for item in value]
        numbers, b = list(chain.from_iterable(rows)), whole.b
        is_even = len({(len(row), row is item) for row, item in zip(rows, value, strict=True)}) == 1
        kinds = {b.type_of(n) is Type.FLOAT for n in numbers}
        is_alike = len(kinds) == 1 and all(isinstance(n, Symbol | int | float) for n in numbers)
        if not (type(value) is list and len(value) >= _LONG_LIST and is_even and is_alike):
            return type(value)([self.in_memory(whole, item) for item in value])
        is_float = kinds.pop()
        array = Array(f"prepared_{len(self._filled)}", "f" if is_float else "i", len(numbers))
        self._filled.append(array)
        if not is_float:
            numbers = list(map(whole.of, numbers))
            lows, highs = zip(*map(whole.interval, numbers), strict=True)
            whole.held[array] = min(lows), max(highs)
        for k, number in enumerate(numbers):
            b[array][k] = number
        entries = Level(len(rows[0]), array) if rows[0] is value[0] else array
        return StoredList(Row(whole, Level(len(value), entries), 0))

    def _level(self, rows: list[Sequence[Any]]) -> Level | None:
        entries = list(chain.from_iterable(rows))
        kinds = set(map(type, entries))
        below: Level | Array | None = None
        if all(issubclass(kind, Real | np.bool_) for kind in kinds):
            below = self._stored(entries, all(issubclass(k, Integral | np.bool_) for k in kinds))
        elif all(issubclass(kind, SEQUENCES) for kind in kinds):
            below = self._level(entries)
        if not (entries and below):
            return None
        lengths = list(map(len, rows))
        if len(set(lengths)) == 1:
            return Level(lengths[0], below)
        return Level(self._stored([0, *accumulate(lengths)], True), below)

    def _stored(self, values: list[Any], is_whole: bool) -> Array:
        low, high = min(values, default=0), max(values, default=0)
        fitting = [code for code, ends in _WIDTHS.items() if ends[0] <= low and high <= ends[1]]
        code = fitting[0] if is_whole and fitting else self._float_code
        contents = tuple(map(int if code in _WIDTHS else float, values))
        name = f"table_{len(self._arrays)}"
        table = Array(name, code, len(contents), contents, shared=True, packed=True)
        return self._arrays.setdefault((code, contents), table)


@dataclass(frozen=True, eq=False)
class Row:
    """One of a level's rows. Which one may be known only on the board."""

    whole: WholeNumbers
    level: Level
    number: Integer

    @property
    def size(self) -> Integer:
        rows = self.level.rows
        return rows if isinstance(rows, int) else self._start(1) - self._start(0)

    def __len__(self) -> int:
        if isinstance(size := self.size, Symbol):
            raise Untraceable(
                "it goes through a row whose length is known only on the board",
                "Loop with `for k in range(len(row))`, or give the rows one length.",
            )
        return size

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Integer | slice) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        return self.at(within(self.whole, index, self.size))

    def at(self, index: Integer) -> Any:
        """For an index that is known to be in range."""
        place, entries = self._start(0) + index, self.level.entries
        if isinstance(entries, Array):
            return self._load(entries, place)
        row = Row(self.whole, entries, place)
        return ShortRow(row) if isinstance(entries.rows, int) and len(row) <= _SHORT_ROW else row

    def _start(self, later: int) -> Integer:
        rows, number = self.level.rows, self.number + later
        return number * rows if isinstance(rows, int) else self._load(rows, number)

    def _load(self, table: Array, place: Integer) -> Symbol:
        # Not as an operation, which could move out of a loop and so ahead of its check.
        kind = Type.INT if table.code in _WIDTHS else Type.FLOAT
        return self.whole.b.emit(Node("load", kind, (operand(place),), table))


class ShortRow(tuple[Any, ...]):
    row: Row

    def __new__(cls, row: Row) -> "ShortRow":
        self = super().__new__(cls, row)
        self.row = row
        return self


class StoredList(list[Any]):
    def __init__(self, row: Row) -> None:
        super().__init__(row)
        self.row = row


def within(whole: WholeNumbers, index: Integer, size: Integer) -> Integer:
    """The index from the start. One out of range refuses the step."""
    b, (low, high) = whole.b, whole.interval(index)
    if low < 0:
        index = b.select(index < 0, index + size, index)
    inside = (low >= 0 or index >= 0) & (high < whole.interval(size)[0] or index < size)
    if inside is False:
        raise IndexError("index out of range")
    b.require(inside)
    return index
