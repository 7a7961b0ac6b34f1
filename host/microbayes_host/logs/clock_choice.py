"""Chooses which of a log's columns tells the time."""

import re
from dataclasses import replace

import numpy as np

from microbayes_host.logs.clock import Clock, is_serial_date, number_clock, stamp_clock, steps_of
from microbayes_host.logs.guessing import reference_to
from microbayes_host.logs.lookup import TIME_NAME, given_for, given_unit, mapped_column
from microbayes_host.logs.mends import Mend
from microbayes_host.logs.names import is_time_name, parse_name
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.stamps import SECOND
from microbayes_host.logs.table import NO_TICKS, Column, Kind, Table, list_columns
from microbayes_host.logs.units import TIME, parse_unit

# The names of each part, with its nanoseconds. A fourth part is optional.
_SPLIT_CLOCKS = (
    (
        Kind.CLOCK,
        {
            "hours?|hh|hr|h": 3600 * SECOND,
            "minutes?|min|mm|m": 60 * SECOND,
            "seconds?|sec|ss|s": SECOND,
            "milliseconds?|ms": 10**6,
        },
    ),
    (Kind.NUMBER, {"(?:.*stamp)?secs?": SECOND, "(?:.*stamp)?n(?:ano)?secs?": 1}),
)
_WAY_OUT = "Pass --map t=COLUMN, or --rate HZ if the rows are evenly spaced."


def find_clock(table: Table, options: LogOptions) -> Clock:
    """The likeliest clock. Its doubts say why it should not be trusted without an option."""
    if options.rate:
        clock = counting_clock(table, options.rate)
        clock.columns = [column for column in _named_clocks(table) if _mostly_rises(column)]
        if clock.columns:
            clock.notes.append(f"--rate takes the place of {list_columns(clock.columns)}.")
        return clock
    if mapped := mapped_column(table, TIME_NAME, options):
        return _clock_of(table, mapped, options)
    candidates = _named_clocks(table)
    assembled, parts = _from_parts(table) or (None, [])
    candidates = [c for c in candidates if c not in parts]
    usable = [column for column in candidates if _mostly_rises(column)]
    if not usable and not _rising_columns(table):
        # With no rival, a coarse clock is taken at its name, as is a jumbled one under --late.
        usable = [
            c
            for c in candidates
            if c.name.key == TIME_NAME and (options.late != "refuse" or (steps_of(c) >= 0).all())
        ]
    if assembled and all(c.kind is Kind.DATE or c.name.key == "year" for c in usable):
        clock = _clock_of(table, assembled, options)
        clock.columns += parts
        clock.notes.append(f"Time is from {clock.description}.")
        return clock
    if not usable:
        return _without_clock(table, candidates, options)
    clocks = [_clock_of(table, column, options) for column in usable[:8]]
    clock = next((clock for clock in clocks if not clock.doubts), clocks[0])
    others = [c for c in candidates if c not in clock.columns]
    if others:
        clock.notes.append(
            f"Time is from {list_columns(clock.columns)}, not from {list_columns(others)}. "
            "Pass --map t=COLUMN to change that."
        )
    elif clock.columns[0].name.stem != TIME_NAME:
        clock.notes.insert(0, f"Time is from {clock.description}.")
    if given_for(TIME_NAME, options.mapping):
        clock.notes.append("This log lacks the column that --map gives for t.")
    return clock


def counting_clock(table: Table, rate: float) -> Clock:
    rows = len(table)
    return Clock(f"rows at {rate:g} Hz", np.arange(rows), rate, np.ones(rows, bool))


def _named_clocks(table: Table) -> list[Column]:
    """Best first: `t`, then the board's own count, and a terminal's stamps only after them."""

    def rank(column: Column) -> tuple[bool, bool, bool, bool]:
        is_sparse = bool(np.isnan(column.values).mean() > 0.5)
        is_date = column.kind is Kind.DATE or column.name.stem in ("date", "year")
        return is_sparse, column.name.stem != TIME_NAME, is_date, column.kind.is_stamp

    def is_named(column: Column) -> bool:
        unit = parse_unit(column.name.unit or "s")
        if column.name.unit_is_marked and unit and unit.quantity != TIME:
            return False  # "T (°C)"
        if column.title == "T" and not all(c.title == c.title.upper() for c in table.columns):
            return _always_rises(column)  # among names in small letters, more often a temperature
        return is_time_name(column.name) or (column.name.key == "date" and is_serial_date(column))

    named = [c for c in table.columns if c.kind.is_stamp or (c.has_numbers and is_named(c))]
    years = [c for c in table.columns if c.name.key == "year" and c.has_numbers]
    return sorted(named or [c for c in years if _always_rises(c)], key=rank)


def _mostly_rises(column: Column) -> bool:
    """Tells a clock from a temperature named t. A few rows cannot, and go by the name."""
    steps = steps_of(column)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if column.name.stem != TIME_NAME or column.name.unit or column.kind.is_stamp:
        return len(steps) < 8 or rises + falls > 0
    if len(steps) < 8:
        return True
    return (falls * 3 <= rises and rises * 10 >= len(steps)) or falls == len(steps)


def _always_rises(column: Column) -> bool:
    steps = steps_of(column)
    return len(steps) > 0 and (steps > 0).sum() >= max(len(steps) * 0.9, len(steps) - 50)


def _rising_columns(table: Table) -> list[Column]:
    """Columns that could be an unnamed clock. A count of the rows is not one."""
    rising = [c for c in table.columns if c.has_numbers and _always_rises(c)]
    return [column for column in rising if not (steps_of(column) == 1).all()]


def _without_clock(table: Table, rejected: list[Column], options: LogOptions) -> Clock:
    rising = _rising_columns(table)
    message = "The log has no time column."
    if rejected:
        message = f"{list_columns(rejected)} does not advance like a clock."
    clock = counting_clock(table, 1)
    clock.description = "none"
    way_out, mend = _WAY_OUT, Mend(needs_rate=True)
    if rising and len(table.columns) > 1:
        guess = _clock_of(table, rising[0], options)
        message += f' "{rising[0].title}" rises as a clock would.'
        unit = " --unit t=ms (or s, us, ns)" if guess.doubts else ""
        reference = reference_to(table, rising[0])
        mend = Mend({TIME_NAME: reference}, guess.mend.units if guess.mend else {})
        way_out = f"If it is one, pass --map t={reference}{unit}. If not, pass --rate HZ."
        if rejected:
            clock = replace(guess, description=f'perhaps "{rising[0].title}"', notes=[])
    if table.stated_rate:
        way_out = f"Its first lines suggest --rate {table.stated_rate:g}. {way_out}"
    clock.doubts, clock.is_found = [f"{message} {way_out}"], False
    clock.mend = mend
    return clock


def _part(table: Table, keys: str) -> Column | None:
    return next(
        (c for c in table.columns if re.fullmatch(keys, c.name.key) and c.has_numbers), None
    )


def _from_parts(table: Table) -> tuple[Column, list[Column]] | None:
    """A clock that takes several columns, as RTC and GPS libraries and ROS give it."""
    for kind, sizes in _SPLIT_CLOCKS:
        found = [_part(table, keys) for keys in sizes]
        parts = [(part, size) for part, size in zip(found, sizes.values(), strict=True) if part]
        if not all(found[:3]):
            continue
        with np.errstate(over="ignore", invalid="ignore"):
            seconds = np.sum([part.values * (size / 1e9) for part, size in parts], axis=0)
        valid = np.all(
            [np.abs(part.values) < 4e18 / size / (len(parts) - 1) for part, size in parts], axis=0
        )
        ticks = np.zeros(len(table), np.int64)
        for part, size in parts:
            fraction, whole = np.modf(np.where(valid, part.values, 0))
            ticks += whole.astype(np.int64) * size + np.rint(fraction * size).astype(np.int64)
        name = parse_name(" + ".join(part.title for part, _ in parts), "s")
        column = Column(name, kind, seconds, np.where(valid, ticks, NO_TICKS), 9)
        return column, [part for part, _ in parts]
    return None


def _clock_of(table: Table, column: Column, options: LogOptions) -> Clock:
    if column.kind is Kind.TEXT or not np.isfinite(column.values).any():
        clock = counting_clock(table, 1)
        clock.doubts = [f'"{column.title}" holds no times that can be read. {_WAY_OUT}']
        return clock
    unit = given_unit(table, column, TIME_NAME, options)
    clock = stamp_clock(table, column, unit) if column.kind.is_stamp else number_clock(column, unit)
    for used in clock.columns:
        clock.doubts += used.doubts
    return clock
