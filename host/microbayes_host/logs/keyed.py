"""Builds a table from lines that each bring their own names: labels, JSON and NMEA."""

from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from microbayes_host.logs import limits
from microbayes_host.logs.cells import Block, ColumnReader, marks_in
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import NO_TICKS, Column, Kind

Field = tuple[str, str]  # a name and its unit
_BETWEEN = "\x1f"
_ROWS_AT_ONCE = 4096
_SAMPLED = 200


class Group:
    """The lines that hold the same fields. Cells are kept joined, which takes far less memory."""

    def __init__(self, fields: Sequence[Field]) -> None:
        limits.check_size(len(fields))
        self.fields = list(fields)
        self.lines = array("q")
        self._joined: list[str] = []

    def __len__(self) -> int:
        return len(self.lines)

    def add(self, line: int, cells: Sequence[str]) -> None:
        self.lines.append(line)
        self._joined.append(_BETWEEN.join(cells))

    def pop(self) -> int:
        self._joined.pop()
        return self.lines.pop()

    def sample(self) -> list[list[str]]:
        spread = self._joined[: -1 : len(self) // _SAMPLED + 1] + self._joined[-1:]
        return [joined.split(_BETWEEN) for joined in spread]

    def blocks(self) -> Iterator[tuple[int, list[tuple[str, ...]]]]:
        for start in range(0, len(self), _ROWS_AT_ONCE):
            rows = (row.split(_BETWEEN) for row in self._joined[start : start + _ROWS_AT_ONCE])
            yield start, list(zip(*rows, strict=True))


def as_cell(text: str) -> str:
    return text.replace(_BETWEEN, " ").replace("\n", " ")


def build_columns(
    groups: Sequence[Group], row_lines: np.ndarray, options: LogOptions
) -> list[Column]:
    """A line belongs to the last row that starts at or before it."""
    samples: dict[Field, list[str]] = {}
    for group in groups:
        for field, cells in zip(group.fields, zip(*group.sample(), strict=True), strict=True):
            samples.setdefault(field, []).extend(cells)
        limits.check_size(len(samples), len(row_lines))
    marks = marks_in(cell for cells in samples.values() for cell in cells)
    marks = marks if len(marks) == 1 else set()  # a log with both proves nothing of 1,200
    readers = {field: ColumnReader(cells, options, marks) for field, cells in samples.items()}
    whole = {field: _empty_block(reader, len(row_lines)) for field, reader in readers.items()}
    for group in groups:
        rows = np.searchsorted(row_lines, group.lines, side="right") - 1
        for start, columns in group.blocks():
            for field, cells in zip(group.fields, columns, strict=True):
                whole[field].put(rows[start : start + len(cells)], readers[field].convert(cells))
    return [
        reader.column(*field, [whole.pop(field)], row_lines) for field, reader in readers.items()
    ]


def _empty_block(reader: ColumnReader, rows: int) -> Block:
    values = np.full(rows, "", object) if reader.kind is Kind.TEXT else np.full(rows, np.nan)
    ticks = None if reader.decimals is None else np.full(rows, NO_TICKS)
    return Block(values, np.zeros(rows, bool), ticks)


def all_lines(groups: Sequence[Group]) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0, int), *(group.lines for group in groups)]))
