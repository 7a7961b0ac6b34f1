"""Turns the cells of one column into arrays, whatever format they were cut from."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from microbayes_host.logs import numerals, stamps
from microbayes_host.logs.names import parse_name, printable
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import NO_TICKS, Column, Kind, counted, list_lines

_FLOAT_DIGITS = 15
_TICK_LIMIT = 9 * 10**18


class Cell(Enum):
    EMPTY = 0
    NUMBER = 1
    STAMP = 2
    TEXT = 3


VALUES = (Cell.NUMBER, Cell.STAMP)


@lru_cache(maxsize=1 << 14)
def classify(cell: str) -> Cell:
    cell = cell.strip()
    number = numerals.parse_number(cell)
    if number is not None:
        return Cell.EMPTY if math.isnan(number) else Cell.NUMBER
    if stamps.match_stamp(cell):
        return Cell.STAMP
    digits, unit = numerals.split_unit(cell)
    return Cell.NUMBER if unit and numerals.parse_number(digits) is not None else Cell.TEXT


def marks_in(cells: Iterable[str]) -> set[str]:
    numbers = (cell.strip() for cell in cells if classify(cell) is Cell.NUMBER)
    return {mark for number in numbers if (mark := numerals.mark_of(number))}


class Block(NamedTuple):
    """Some rows of one column."""

    values: np.ndarray
    unreadable: np.ndarray
    ticks: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Block":
        ticks = None if self.ticks is None else self.ticks[rows]
        return Block(self.values[rows], self.unreadable[rows], ticks)

    def put(self, rows: np.ndarray, other: "Block") -> None:
        self.values[rows], self.unreadable[rows] = other.values, other.unreadable
        if self.ticks is not None:
            self.ticks[rows] = other.ticks


class ColumnReader:
    """Learns from a sample how a column is written, then converts it a block at a time."""

    def __init__(self, sample: Sequence[str], options: LogOptions, log_marks: set[str]) -> None:
        self.kind, self.mark, self.unit, self.order = Kind.NUMBER, ".", "", "dmy"
        self.decimals: int | None = None  # set where float64 would lose digits
        self.two_part_clock = False
        self.doubt = ""
        cells: dict[Cell, list[str]] = {kind: [] for kind in Cell}
        for cell in sample:
            cells[classify(cell)].append(cell.strip())
        numbers = cells[Cell.NUMBER]
        # A sensor may answer "out of range" more often than with a number.
        has_few_words = len(set(cells[Cell.TEXT])) < len(set(numbers))
        if len(cells[Cell.STAMP]) > len(numbers) and len(cells[Cell.STAMP]) * 2 > len(
            cells[Cell.TEXT]
        ):
            self._learn_stamps(cells[Cell.STAMP], options)
        elif len(numbers) >= len(cells[Cell.TEXT]) or has_few_words:
            self._learn_numbers(numbers, options, log_marks)
        else:
            self.kind = Kind.TEXT

    def _learn_stamps(self, cells: list[str], options: LogOptions) -> None:
        matches = [match for cell in cells if (match := stamps.match_stamp(cell))]
        kinds = Counter(map(stamps.kind_of, matches))
        # Spreadsheets leave the clock out at midnight.
        self.kind = (
            Kind.DATE_AND_CLOCK if Kind.DATE_AND_CLOCK in kinds else kinds.most_common()[0][0]
        )
        self.decimals = 9
        self.two_part_clock = self.kind is Kind.CLOCK and not any(
            match["second"] or match["fraction"] or match["half"] for match in matches
        )
        order = options.date_order or stamps.date_order_of(matches)
        self.order = order or "dmy"
        if not order:
            self.doubt = (
                f'has dates such as "{cells[0]}", with the day or the month first. '
                "Pass --date-order dmy or --date-order mdy."
            )

    def _learn_numbers(self, cells: list[str], options: LogOptions, log_marks: set[str]) -> None:
        if not cells:
            return
        self.unit = Counter(numerals.split_unit(cell)[1] for cell in cells).most_common()[0][0]
        cells = [numerals.split_unit(cell)[0] for cell in cells]
        if options.decimal:
            self.mark = "," if options.decimal == "comma" else "."
        else:
            self._learn_mark(cells, log_marks)
        cells = [numerals.plain_spelling(cell, self.mark) for cell in cells]
        wholes = [whole for cell in cells if (whole := cell.partition(".")[0]).isdecimal()]
        middle = sorted(wholes, key=len)[len(wholes) // 2] if wholes else ""
        if 6 < len(middle) < 20 and max(map(len, cells)) > _FLOAT_DIGITS:
            is_whole = not any("." in cell for cell in cells)
            self.decimals = 0 if is_whole else max(0, 19 - len(str(int(middle) * 2)))

    def _learn_mark(self, cells: list[str], log_marks: set[str]) -> None:
        marks = marks_in(cells)
        unsure = next(filter(numerals.reads_either_way, cells), None)
        if len(marks) == 1:
            self.mark = marks.pop()
        elif unsure:
            self.mark, others = unsure[-4], marks or log_marks
            has_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)  # 963 by 1,120
            if has_hundreds and len(others) == 1 and self.mark not in others:
                (self.mark,) = others
            elif (has_hundreds and len(others) != 1) or self.mark not in (others or "."):
                self.doubt = (
                    f'has "{unsure}", where "{self.mark}" may mark decimals or thousands. '
                    "Pass --decimal comma or --decimal point."
                )

    def convert(self, cells: Sequence[str]) -> Block:
        if self.kind is Kind.TEXT:
            texts = np.array(list(map(sys.intern, map(str.strip, cells))), dtype=object)
            return Block(texts, np.zeros(len(cells), bool))
        if self.kind.is_stamp:
            ticks = stamps.parse_stamps(cells, self.order)
            unreadable = ticks == NO_TICKS
            values = np.where(unreadable, np.nan, ticks / stamps.SECOND)
            for row in np.flatnonzero(unreadable).tolist():
                unreadable[row] = classify(cells[row]) is not Cell.EMPTY
            return Block(values, unreadable, ticks)
        if self.unit:
            cells = [cell.strip().removesuffix(self.unit) for cell in cells]
        block = self._numbers(cells)
        return block if self.decimals is None else block._replace(ticks=self._ticks(cells, block))

    def _numbers(self, cells: Sequence[str]) -> Block:
        joined = "\n".join(cells)
        if "_" not in joined and (self.mark == "." or "." not in joined):
            plain = joined.replace(",", ".").split("\n") if self.mark == "," else cells
            try:
                values = np.array([float(cell) if cell else math.nan for cell in plain])
                return Block(values, np.zeros(len(cells), bool))
            except ValueError:
                pass
        numbers = [numerals.parse_number(cell, self.mark) for cell in cells]
        return Block(np.array(numbers, float), np.array([number is None for number in numbers]))

    def _ticks(self, cells: Sequence[str], block: Block) -> np.ndarray:
        decimals = self.decimals or 0
        ticks = []
        for cell, value in zip(cells, block.values.tolist(), strict=True):
            whole, _, fraction = cell.strip().partition(self.mark)
            if not (whole + fraction).isdecimal():
                whole, _, fraction = numerals.plain_spelling(cell, self.mark).partition(".")
            if not abs(value) * 10**decimals < _TICK_LIMIT:
                ticks.append(NO_TICKS)
            elif (whole + fraction).isdecimal() and len(whole) < 20:
                ticks.append(int(whole + fraction[:decimals].ljust(decimals, "0")))
            else:
                ticks.append(round(value * 10**decimals))
        return np.array(ticks, np.int64)

    def column(self, name: str, unit: str | None, blocks: list[Block], lines: np.ndarray) -> Column:
        """Joins the blocks, and empties their list to free them."""
        values = np.concatenate([block.values for block in blocks])
        column = Column(parse_name(name, unit or self.unit), self.kind, values)
        column.two_part_clock = self.two_part_clock
        if self.decimals is not None:
            column.ticks = np.concatenate([b.ticks for b in blocks if b.ticks is not None])
            column.decimals = self.decimals
        unreadable = lines[np.concatenate([block.unreadable for block in blocks])]
        blocks.clear()
        if len(unreadable):
            column.notes.append(
                f'"{column.title}" has {counted(len(unreadable), "unreadable cell")}, '
                f"taken as no reading: {list_lines(unreadable)}."
            )
        if self.doubt:
            column.doubts.append(f'"{column.title}" {printable(self.doubt)}')
        return column
