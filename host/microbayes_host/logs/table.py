"""What every format is read into, and the record of what was skipped or is unclear."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from microbayes_host.logs.names import Name

NO_TICKS = np.iinfo(np.int64).min
BOOT_TEXT = "boot text"
CUT_OFF = "cut off"
OTHER_TEXT = "other text"
REPEATED_HEADER = "repeated header"
_LISTED = 5


class Kind(str, Enum):
    NUMBER = "number"
    TEXT = "text"
    DATE = "date"
    CLOCK = "clock"
    DATE_AND_CLOCK = "date and clock"

    @property
    def is_stamp(self) -> bool:
        return self not in (Kind.NUMBER, Kind.TEXT)


@dataclass(eq=False)
class Column:
    name: Name
    kind: Kind
    values: np.ndarray  # float64, in seconds for dates and clocks; objects for text
    ticks: np.ndarray | None = None  # values × 10**decimals as int64, where float64 is too coarse
    decimals: int = 0
    two_part_clock: bool = False  # such as 10:11, which may be minutes or seconds
    doubts: list[str] = field(default_factory=list)  # these stop a model from using the column
    notes: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return self.name.title

    def take(self, rows: np.ndarray) -> "Column":
        ticks = None if self.ticks is None else self.ticks[rows]
        return replace(self, values=self.values[rows], ticks=ticks)

    @property
    def has_numbers(self) -> bool:
        return self.kind is Kind.NUMBER and not np.isnan(self.values).all()


@dataclass
class Findings:
    skipped: dict[str, "array[int]"] = field(default_factory=dict)  # line numbers, by reason
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # these stop a model from using the log

    def skip(self, reason: str, lines: Iterable[int]) -> None:
        numbers = array("q", lines)
        if numbers:
            self.skipped.setdefault(reason, array("q")).extend(numbers)

    def skipped_in_words(self) -> list[str]:
        return [
            f"Skipped {counted(len(lines), 'line')} ({reason}): {list_lines(np.sort(lines))}."
            for reason, lines in self.skipped.items()
        ]


@dataclass
class Table:
    layout: str
    columns: list[Column]
    lines: np.ndarray  # each row's line number
    findings: Findings
    source: str = ""
    encoding: str = ""
    stated_rate: float | None = None  # from a title such as "Fs,50"

    def __post_init__(self) -> None:
        repeats = Counter(column.title.casefold() for column in self.columns)
        seen: Counter[str] = Counter()
        for column in self.columns:
            title = column.title.casefold()
            if repeats[title] > 1:
                seen[title] += 1
                column.name = column.name._replace(title=f"{column.title}#{seen[title]}")

    def __len__(self) -> int:
        return len(self.lines)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def list_lines(lines: Sequence[int] | np.ndarray) -> str:
    listed = ", ".join(str(line) for line in lines[:_LISTED])
    more = f" and {len(lines) - _LISTED} more" if len(lines) > _LISTED else ""
    return f"line{'' if len(lines) == 1 else 's'} {listed}{more}"


def list_columns(columns: Sequence[Column], most: int = 30) -> str:
    listed = ", ".join(f'"{column.title}"' for column in columns[:most])
    return listed + (f" and {len(columns) - most} more" if len(columns) > most else "")
