"""How a log was read, with no model at hand."""

from dataclasses import dataclass
from decimal import Decimal
from typing import TypedDict

import numpy as np

from microbayes_host.files.output import PathLike
from microbayes_host.logs.clock import Clock
from microbayes_host.logs.clock_choice import find_clock
from microbayes_host.logs.lookup import check_references
from microbayes_host.logs.merging import Series
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.reader import read_table
from microbayes_host.logs.selection import select_rows
from microbayes_host.logs.table import NO_TICKS, Column, Kind, Table
from microbayes_host.logs.timeline import Timeline, build_timeline

_LISTED_LINES = 1000


class Timing(TypedDict):
    source: str
    seconds: float
    usual_step: float | None
    longest_step: float | None


class ColumnDetails(TypedDict):
    name: str
    kind: str
    unit: str | None
    values: int
    least: float | None
    most: float | None


class SkippedLines(TypedDict):
    reason: str
    count: int
    lines: list[int]


class Summary(TypedDict):
    """What `inspect --json` prints."""

    rows: int
    columns: list[str]
    skipped: int
    skipped_lines: list[SkippedLines]
    format: str
    encoding: str
    runs: list[int]
    time: Timing | None
    column_details: list[ColumnDetails]
    notes: list[str]
    unclear: list[str]


@dataclass
class Inspection:
    table: Table
    clock: Clock
    timeline: Timeline
    rows: np.ndarray  # all of them, unless --late has dropped or sorted some

    def summary(self) -> Summary:
        table, clock, findings = self.table, self.clock, self.table.findings
        starts = np.flatnonzero(self.timeline.starts)
        column_doubts = [doubt for column in table.columns for doubt in column.doubts]
        unclear = findings.doubts + clock.doubts + self.timeline.doubts + column_doubts
        return {
            "rows": len(self.rows),
            "columns": [column.title for column in table.columns],
            "skipped": sum(map(len, findings.skipped.values())),
            "skipped_lines": [
                {"reason": reason, "count": len(lines), "lines": sorted(lines)[:_LISTED_LINES]}
                for reason, lines in findings.skipped.items()
            ],
            "format": table.layout,
            "encoding": table.encoding,
            "runs": np.diff(starts, append=len(self.timeline.rows)).tolist(),
            "time": self._timing(),
            "column_details": [_details(column) for column in table.columns],
            "notes": findings.notes
            + clock.notes
            + self.timeline.notes
            + [note for column in table.columns for note in column.notes],
            "unclear": list(dict.fromkeys(unclear)),
        }

    def _series(self) -> Series:
        clock, timeline = self.clock, self.timeline
        return Series(
            "", timeline.ticks, clock.per_second, clock.kind, timeline.starts, {}, timeline.rows
        )

    def _timing(self) -> Timing | None:
        if not self.clock.is_found or not len(self.timeline.rows):
            return None
        steps = self._series().steps()[~self.timeline.starts]
        return {
            "source": self.clock.description,
            "seconds": float(steps.sum()),
            "usual_step": float(np.median(steps)) if len(steps) else None,
            "longest_step": float(steps.max()) if len(steps) else None,
        }

    def columns(self) -> dict[str, np.ndarray]:
        """Every row in the file's own units. A date or clock becomes seconds from the first row."""
        columns = {column.title: _as_written(column) for column in self.table.columns}
        if self.clock.kind.is_stamp and len(self.timeline.rows):
            for column in self.clock.columns:
                columns.pop(column.title, None)
            seconds = np.full(len(self.table), np.nan)
            seconds[self.timeline.rows] = self._series().seconds()
            taken = {title.casefold() for title in columns}
            name = "t" if "t" not in taken else f"{self.clock.columns[0].title} (s)"
            columns = {name: seconds} | columns
        return {name: values[self.rows] for name, values in columns.items()}


def inspect_log(path: PathLike, options: LogOptions) -> Inspection:
    table = read_table(path, options)
    select_rows([table], options)
    check_references([table], options, None)
    clock = find_clock(table, options)
    timeline = build_timeline(table, clock, options)
    rows = timeline.rows if options.late in ("drop", "sort") else np.arange(len(table))
    return Inspection(table, clock, timeline, rows)


def _details(column: Column) -> ColumnDetails:
    is_text = column.kind is Kind.TEXT
    filled = column.values != "" if is_text else ~np.isnan(column.values)
    finite = column.values[np.isfinite(column.values)] if column.kind is Kind.NUMBER else []
    return {
        "name": column.title,
        "kind": column.kind.value,
        "unit": column.name.unit,
        "values": int(filled.sum()),
        "least": float(np.min(finite)) if len(finite) else None,
        "most": float(np.max(finite)) if len(finite) else None,
    }


def _as_written(column: Column) -> np.ndarray:
    """Numbers with more digits than float64 holds keep them all, and dates stay dates."""
    if column.ticks is None or column.kind is Kind.CLOCK:
        return column.values
    if column.kind.is_stamp:
        unit = "D" if column.kind is Kind.DATE else "us"
        dates = np.datetime_as_string(column.ticks.view("datetime64[ns]"), unit=unit)  # type: ignore[call-overload]
        return np.where(column.ticks == NO_TICKS, "", dates)
    exact = [
        (Decimal(ticks).scaleb(-column.decimals) if ticks != NO_TICKS else value)
        for ticks, value in zip(column.ticks.tolist(), column.values.tolist(), strict=True)
    ]
    return np.array(exact, object)
