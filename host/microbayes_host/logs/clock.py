"""A column as a clock: its unit, and its readings as whole ticks where they can be."""

from dataclasses import dataclass, field

import numpy as np

from microbayes_host.logs import stamps
from microbayes_host.logs.lookup import TIME_NAME
from microbayes_host.logs.mends import Mend
from microbayes_host.logs.names import time_unit_of
from microbayes_host.logs.table import NO_TICKS, Column, Kind, Table, list_columns
from microbayes_host.logs.units import PACKED_CLOCKS, TIME, parse_unit

_UNIX_RANGE = (9.4e8, 4.2e9)  # the years 2000 to 2100
_SERIAL_RANGE = (25569, 73000)  # a spreadsheet's days, from 1970 to 2100
_SYMBOLS = {1: "s", 1e-3: "ms", 1e-6: "us", 1e-9: "ns"}
_LONGEST_PLAIN_STEP = 5  # beyond this, a bare "time" is as likely to be in milliseconds
_SHORTEST_PLAIN_STEP = 9e-4  # below this, a time in the range of dates is more likely in days
_USUAL_INTERVALS = (
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    10,
    15,
    20,
    30,
    60,
    120,
    300,
    600,
    900,
    1800,
    3600,
    7200,
)


@dataclass
class Clock:
    """A time in seconds is ticks / per_second."""

    description: str
    ticks: np.ndarray  # int64, or float64 where no decimal scale holds the numbers exactly
    per_second: float
    present: np.ndarray  # rows that have a time
    columns: list[Column] = field(default_factory=list)
    per_count: float = 1  # ticks for each unit of the log's own numbers
    kind: Kind = Kind.NUMBER
    is_found: bool = True
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    mend: Mend | None = None  # for the first doubt


def stamp_clock(table: Table, column: Column, unit: str | None) -> Clock:
    assert column.ticks is not None
    ticks, present, columns, kind = column.ticks, column.ticks != NO_TICKS, [column], column.kind
    if kind is not Kind.DATE_AND_CLOCK and (partner := _partner(table, column)):
        columns, kind = [column, partner[0]], Kind.DATE_AND_CLOCK
        present &= partner[1] != NO_TICKS
        ticks = ticks + np.where(present, partner[1], 0)
    clock = Clock(
        f"{list_columns(columns)} ({kind.value})", ticks, stamps.SECOND, present, columns, kind=kind
    )
    clock.per_count = stamps.SECOND
    if column.two_part_clock and kind is Kind.CLOCK:
        last_part = parse_unit(unit or column.name.unit or "")
        if last_part and last_part.size == 1 or column.name.unit == "mm:ss":
            clock.ticks = ticks // 60
        elif not last_part and (column.name.unit or "").lower() != "hh:mm":
            clock.doubts.append(
                f'"{column.title}" has two parts. '
                "Pass --unit t=min if they are hours and minutes, or --unit t=s if not."
            )
    return clock


def _partner(table: Table, column: Column) -> tuple[Column, np.ndarray] | None:
    """The date that goes with a clock, or the clock that goes with a date."""
    for other in table.columns:
        if {column.kind, other.kind} == {Kind.DATE, Kind.CLOCK} and other.ticks is not None:
            return other, other.ticks
        if column.kind is Kind.CLOCK and other.name.key == "date" and is_serial_date(other):
            days = np.floor(other.values) - _SERIAL_RANGE[0]
            valid = (days >= 0) & (days < _SERIAL_RANGE[1])
            return other, np.where(
                valid, np.where(valid, days, 0).astype(np.int64) * stamps.DAY, NO_TICKS
            )
    return None


def number_clock(column: Column, given: str | None) -> Clock:
    ticks, per_count, present = _exact_ticks(column)
    spelling = given or time_unit_of(column.name)
    unit = parse_unit(spelling or "")
    is_told = spelling in PACKED_CLOCKS
    for form, scale in PACKED_CLOCKS.items() if is_told or not spelling else ():
        if (form == spelling or not is_told and (scale == 1 or per_count == 1)) and (
            packed := _packed_clock(column, ticks, per_count * scale, present, form, is_told)
        ):
            return packed
    notes: list[str] = []
    doubts: list[str] = []
    mend = None
    if not unit or unit.quantity != TIME:
        if given:
            doubts.append(f"--unit gives {given} for the clock. Give s, ms, us, ns, min or h.")
        spelling, reason, is_doubt = _unit_by_size(column)
        mend = Mend(units={TIME_NAME: spelling}) if is_doubt and not given else None
        unit = parse_unit(spelling)
        if reason:
            message = f'"{column.title}" {reason}. Pass --unit t=UNIT (s, ms, us or ns)'
            (doubts if is_doubt else notes).append(message + ("." if is_doubt else " if not."))
    assert unit is not None
    if (
        unit.size > 1
        and unit.size % 1 == 0
        and np.abs(ticks[present]).max(initial=0) < 2**62 / unit.size
    ):
        ticks, per_second, per_count = ticks * int(unit.size), per_count, per_count * unit.size
    else:
        per_second = per_count * float(f"{1 / unit.size:.15g}")
    description = f'"{column.title}", in {_SYMBOLS.get(unit.size, spelling)}'
    return Clock(
        description,
        ticks,
        per_second,
        present,
        [column],
        per_count,
        notes=notes,
        doubts=doubts,
        mend=mend,
    )


def _packed_clock(
    column: Column,
    ticks: np.ndarray,
    per_count: float,
    present: np.ndarray,
    form: str,
    is_told: bool,
) -> Clock | None:
    """A GPS or RTC time such as 114259, which gives itself away by going on to 114300."""
    size = _typical(column.values) / PACKED_CLOCKS[form]
    has_date = 1.97e13 < size < 2.1e13
    if ticks.dtype.kind != "i" or not (has_date or 0 < size < 240000):
        return None
    if not (has_date or is_told) and not (np.diff(ticks) > 40 * per_count).any():
        return None
    whole, fraction = np.divmod(ticks, int(per_count))
    hour, minute, second = whole // 10**4 % 100, whole // 100 % 100, whole % 100
    seconds = hour * 3600 + minute * 60 + second
    valid = (hour < 24) & (minute < 60) & (second < 60) & (whole >= 0)
    if has_date:
        midnight = stamps.midnights(whole // 10**10, whole // 10**8 % 100, whole // 10**6 % 100)
        seconds, valid = seconds + midnight // stamps.SECOND, valid & (midnight != NO_TICKS)
    elif not is_told:
        steps = np.diff(seconds[present])
        turns = np.diff(whole[present]) != steps
        within = steps[~turns & (steps > 0)]
        longest = min(10, 2 * np.median(within)) if len(within) >= 3 else 0
        if not (turns & (steps > 0) & (steps <= longest)).any():
            return None
    if not valid[present].all():
        return None
    form, kind = ("yyyymmddhhmmss", Kind.DATE_AND_CLOCK) if has_date else (form, Kind.CLOCK)
    ticks = np.where(present, seconds * int(per_count) + fraction, 0)
    note = f'"{column.title}" is taken as {form}. Pass --unit t=UNIT if it is a count.'
    description = f'"{column.title}" ({form})'
    return Clock(
        description,
        ticks,
        per_count,
        present,
        [column],
        per_count,
        kind,
        notes=[note] * (not is_told),
    )


def _unit_by_size(column: Column) -> tuple[str, str, bool]:
    """A unit for a clock that states none, what to tell the user, and whether it is a doubt."""
    steps = np.abs(steps_of(column))
    size, step = _typical(column.values), _typical(steps[steps > 0])
    is_t = column.name.key == TIME_NAME
    if column.name.key in ("date", "datetime") and is_serial_date(column):
        return "days", "is taken as a spreadsheet's days", False
    if column.name.key == "year":
        return "s", "counts each year as one second", False
    is_ticks = "tick" in column.name.key
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        # A microsecond counter passes through the range of Unix seconds.
        is_counter = unit == "s" and (is_ticks or (step > 600 and step % 60 != 0 and not is_t))
        if _UNIX_RANGE[0] < size / scale < _UNIX_RANGE[1] and not is_counter:
            return unit, "" if is_t and unit == "s" else f"is taken as Unix time in {unit}", False
    if _steps_like_days(column, steps, step):
        return "s", "may be in seconds or a spreadsheet's days (--unit t=days)", True
    if _has_only_dates(column) and step < _LONGEST_PLAIN_STEP and not (is_t or is_ticks):
        return "s", "is taken as seconds, not as a spreadsheet's days (--unit t=days)", False
    if step < _LONGEST_PLAIN_STEP and not is_ticks:
        is_whole = step > 0 and step % 1 == 0
        return "s", "is taken as seconds" if is_whole and not is_t else "", False
    if is_t:
        return "s", f"steps by {step:g} and is taken as seconds", False
    return "ms" if step < 2000 else "us", f"steps by {step:g} and states no unit", True


def _has_only_dates(column: Column) -> bool:
    """Seconds that count from a boot only pass through the range of dates."""
    return is_serial_date(column) and float(np.mean(column.values < _SERIAL_RANGE[0])) < 0.01


def _steps_like_days(column: Column, steps: np.ndarray, step: float) -> bool:
    """A spreadsheet keeps a date as days since 1900, and a time alone as a part of one day."""
    if not 0 < step < 0.1:
        return False
    # The mean undoes the rounding of each cell.
    seconds = float(steps[(steps > 0) & (steps < 2.5 * step)].mean()) * 86400
    is_usual = bool(np.isclose(seconds, _USUAL_INTERVALS, rtol=0.005).any())
    if column.name.key == TIME_NAME:  # in seconds by its name, so the case must be strong
        is_steady = int(np.count_nonzero(np.abs(steps - step) < 0.1 * step)) >= 10
        return is_usual and _has_only_dates(column) and is_steady
    if _has_only_dates(column):
        is_whole = abs(seconds - round(seconds)) < 2e-3 and abs(step - round(step, 3)) > 1e-6
        return is_usual or is_whole or step < _SHORTEST_PLAIN_STEP
    is_within_day = 0 <= np.nanmin(column.values) <= np.nanmax(column.values) < 1
    return is_usual and is_within_day


def _exact_ticks(column: Column) -> tuple[np.ndarray, float, np.ndarray]:
    """Recovers the decimals that were written, so that differences come out exact."""
    if column.ticks is not None:
        return column.ticks, 10.0**column.decimals, column.ticks != NO_TICKS
    present = np.abs(column.values) < 1e100
    values = np.where(present, column.values, 0)
    largest = float(np.abs(values).max())
    for decimals in range(13):
        scale = 10.0**decimals
        if largest * scale >= 2**53:
            break
        if all((np.rint(part * scale) / scale == part).all() for part in (values[:1000], values)):
            return np.rint(values * scale).astype(np.int64), scale, present
    return values, 1.0, present


def steps_of(column: Column) -> np.ndarray:
    values = column.values[np.isfinite(column.values)]
    with np.errstate(over="ignore"):
        return np.diff(values)


def is_serial_date(column: Column) -> bool:
    return column.has_numbers and _SERIAL_RANGE[0] < _typical(column.values) < _SERIAL_RANGE[1]


def _typical(values: np.ndarray) -> float:
    some = values[np.isfinite(values)][:10_000]
    return float(np.sort(some)[len(some) // 2]) if len(some) else 0.0
