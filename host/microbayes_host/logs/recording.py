"""Logs as a filter takes them: on one clock, under a model's names, in its units."""

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.logs.binding import Binding, Wanted, bind
from microbayes_host.logs.clock import Clock
from microbayes_host.logs.clock_choice import counting_clock, find_clock
from microbayes_host.logs.counters import MOTION, WHEELS_ADVICE, increments
from microbayes_host.logs.guessing import guess_columns
from microbayes_host.logs.lookup import TIME_NAME, check_references, find_columns, no_such_column
from microbayes_host.logs.mends import Mend, Mendable
from microbayes_host.logs.merging import Series, merge
from microbayes_host.logs.options import DEFAULT_OPTIONS, LogOptions
from microbayes_host.logs.reader import read_table
from microbayes_host.logs.selection import select_rows
from microbayes_host.logs.table import Table
from microbayes_host.logs.timeline import build_timeline

_MOST_FAULTS = 8
_MOST_UNTIMED = 0.25


@dataclass(frozen=True, eq=False)
class Recording:
    """One row for each moment."""

    t: np.ndarray  # seconds: the log's own numbers, or from the first row for dates and clocks
    dt: np.ndarray  # never negative; 0 on a run's first row
    starts: np.ndarray  # True on each run's first row
    columns: dict[str, np.ndarray]  # NaN where a cell is empty
    lines: np.ndarray  # each row's line in its file
    notes: list[str]  # what was converted, assumed or skipped, for the user to see
    is_nmea: bool = False

    def __len__(self) -> int:
        return len(self.t)


def load_recording(
    paths: Sequence[PathLike],
    wanted: Sequence[Wanted],
    options: LogOptions = DEFAULT_OPTIONS,
    *,
    needs_time: bool = True,
    any_of: Sequence[str] = (),
) -> Recording:
    """Read logs and merge them by time. At least one name in `any_of` must be found."""
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not paths:
        raise InputError("No log was given. Give at least one.")
    wants_fixes = any(want.name == "lat" and want.required for want in wanted)
    tables = [read_table(path, options, wants_fixes and len(paths) == 1) for path in paths]
    faults: list[Mendable] = []
    # Each fault's likely mend is tried, so that one message can give all that is missing.
    while True:
        try:
            recording = _load(
                [_copied(table) for table in tables], wanted, options, needs_time, any_of
            )
            break
        except Mendable as fault:
            faults.append(fault)
            options, before = fault.mend.applied_to(options), options
            if options == before or len(faults) > _MOST_FAULTS:
                break
        except InputError:
            if not faults:
                raise
            break
    if faults:
        error = InputError("\n".join(map(str, faults)))
        error.options = [word for fault in faults for word in fault.mend.words()]
        raise error
    return recording


def _copied(table: Table) -> Table:
    other = copy.copy(table)
    other.columns, other.findings = (
        list(map(copy.copy, table.columns)),
        copy.deepcopy(table.findings),
    )
    return other


def _load(
    tables: list[Table],
    wanted: Sequence[Wanted],
    options: LogOptions,
    needs_time: bool,
    any_of: Sequence[str],
) -> Recording:
    select_rows(tables, options)
    names = [TIME_NAME, *(want.name for want in wanted)]
    check_references(tables, options, names)
    clocks = [_clock(table, options, needs_time or len(tables) > 1) for table in tables]
    for table, clock in zip(tables, clocks, strict=True):
        if clock.doubts and clock.mend and len(tables) == 1 and not table.findings.doubts:
            raise Mendable(f"{table.source}: {clock.doubts[0]}", clock.mend)
    bindings = [Binding(t, options, c.columns) for t, c in zip(tables, clocks, strict=True)]
    bind(bindings, wanted, options)
    _check_found(bindings, wanted, any_of)
    parts, notes = [], []
    for binding, clock in zip(bindings, clocks, strict=True):
        part, own_notes = _series(binding, clock, wanted, options)
        parts.append(part)
        notes += [f"{part.source}: {note}" if len(tables) > 1 else note for note in own_notes]
    series = merge(parts)
    if len(parts) > 1:
        notes.append(f"Merged {len(parts)} logs by time into {len(series.ticks)} rows.")
    columns = {name: series.columns[name] for name in names[1:] if name in series.columns}
    times = series.seconds(), series.steps(), series.starts
    is_nmea = any(table.layout == "NMEA" for table in tables)
    return Recording(*times, columns, series.lines, notes, is_nmea)


def _clock(table: Table, options: LogOptions, needs_time: bool) -> Clock:
    clock = find_clock(table, options)
    if needs_time or clock.is_found:
        return clock
    return counting_clock(table, 1)


def _check_found(bindings: list[Binding], wanted: Sequence[Wanted], any_of: Sequence[str]) -> None:
    found = {name for binding in bindings for name in binding.columns}
    missing = [want.name for want in wanted if want.required and want.name not in found]
    if is_any := not missing and found.isdisjoint(any_of):
        missing = list(any_of)
    for binding in bindings:
        for name in missing:
            if name in binding.unclear:
                raise InputError(f"In {binding.table.source}, {binding.unclear[name]}")
    if missing:
        raise _missing(bindings, missing, is_any)
    for binding in bindings:
        if wanted and not binding.columns and found:
            names = ", ".join(want.name for want in wanted)
            raise InputError(
                f"{binding.table.source} has none of the model's columns ({names}). "
                "Pass --map NAME=COLUMN, or leave that log out."
            )


def _missing(bindings: list[Binding], names: list[str], is_any: bool) -> InputError:
    first, text = bindings[0], str(no_such_column([each.table for each in bindings], names[0]))
    for other, column in first.columns.items():
        if column in find_columns(first.table, names[0]):
            text = (
                f'In {first.table.source}, --map gives "{column.title}" to {other}, which leaves '
                f'no column for "{names[0]}". Pass --map {names[0]}=COLUMN too.'
            )
    if names[0] in MOTION:
        return InputError(f"{text} {WHEELS_ADVICE}")
    if is_any or len(bindings) > 1:
        return InputError(text)
    guessed = guess_columns(first.table, first.free(), names)
    text += f" It lacks {', '.join(names[1:])} too." * (len(names) > 1)
    text += " The columns suggested here are guessed from their numbers." * bool(guessed)
    return Mendable(text, Mend(guessed, unknown=tuple(n for n in names if n not in guessed)))


def _require_times(binding: Binding, clock: Clock) -> None:
    readings = [c.values for c in binding.columns.values() if c.has_numbers]
    if not readings or clock.present.all() or not clock.present.any():
        return
    has_reading = np.isfinite(readings).any(axis=0)
    if (untimed := np.sum(has_reading & ~clock.present)) > max(
        _MOST_UNTIMED * has_reading.sum(), 2
    ):
        raise Mendable(
            f"{binding.table.source}: {untimed} of {np.sum(has_reading)} readings have no time, so "
            f"their clock cannot be {clock.description}. Pass --rate HZ if they are evenly spaced.",
            Mend(needs_rate=True),
        )


def _series(
    binding: Binding, clock: Clock, wanted: Sequence[Wanted], options: LogOptions
) -> tuple[Series, list[str]]:
    table = binding.table
    _require_times(binding, clock)
    timeline = build_timeline(table, clock, options)
    for doubt in table.findings.doubts + clock.doubts + timeline.doubts:
        raise InputError(f"{table.source}: {doubt}")
    rows = timeline.rows
    if not len(rows):
        raise InputError(f"{table.source}: No row has a time. Pass --map t=COLUMN or --rate HZ.")
    for want in wanted:
        column = binding.columns.get(want.name)
        if want.is_total and column and column.has_numbers:
            # Before any unit is applied, since a counter wraps in its own.
            totals, column.values = column.values[rows], column.values.copy()
            column.values[rows], wraps = increments(
                column.title, totals, timeline.starts, options.counter_bits
            )
            binding.notes += wraps
    columns = binding.values(wanted)
    if len(rows) < len(table) or options.late == "sort":
        columns = {name: values[rows] for name, values in columns.items()}
    binding.question(timeline.ticks / clock.per_second, columns, wanted)
    notes = table.findings.skipped_in_words() + table.findings.notes
    notes += clock.notes + timeline.notes + binding.notes
    notes += [f"Not used: {unclear}" for unclear in binding.unclear.values()]
    notes += [f'"{name}" has no readings.' for name, v in columns.items() if np.isnan(v).all()]
    series = Series(
        table.source,
        timeline.ticks,
        clock.per_second,
        clock.kind,
        timeline.starts,
        columns,
        table.lines[rows],
    )
    return series, notes
