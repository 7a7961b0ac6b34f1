"""Explains each fall of a clock: a wrap, a reboot, or a row out of order."""

from dataclasses import dataclass

import numpy as np

from microbayes_host.logs.clock import Clock
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import BOOT_TEXT, REPEATED_HEADER, Kind, Table, counted, list_lines

_COUNTER_PERIODS = (2**16, 2**24, 2**29, 2**30, 2**31, 2**32)
_NEAR_START = 0.1  # of the way through the run so far


@dataclass
class Timeline:
    rows: np.ndarray  # the table's rows that are used, in the order of use
    ticks: np.ndarray  # theirs, with wraps undone
    starts: np.ndarray
    notes: list[str]
    doubts: list[str]


def build_timeline(table: Table, clock: Clock, options: LogOptions) -> Timeline:
    rows = np.flatnonzero(clock.present)
    ticks, lines = clock.ticks[rows], table.lines[rows]
    timeline = Timeline(rows, ticks, np.arange(len(rows)) == 0, [], [])
    if len(rows) < len(table):
        untimed = table.lines[~clock.present]
        timeline.notes.append(
            f"Left out {counted(len(untimed), 'row')} without a time: {list_lines(untimed)}."
        )
    repeats = int((ticks[1:] == ticks[:-1]).sum())
    if repeats > max(8, len(ticks) * 0.6):
        timeline.notes.append(
            f"{repeats} rows have the same time as the row before. "
            "If the clock is coarser than the readings, pass --rate HZ."
        )
    if not (ticks[1:] < ticks[:-1]).any():
        return timeline
    _undo_wraps(timeline, clock, lines, options)
    spikes = _find_reboots(timeline, ticks, _follows_boot(table, lines), options)
    if timeline.starts[1:].any():
        carried = (timeline.ticks - ticks)[timeline.starts]  # earlier runs' wraps
        timeline.ticks = timeline.ticks - carried[np.cumsum(timeline.starts) - 1]
        restarts = lines[timeline.starts][1:]
        timeline.notes.append(
            f"The clock starts again at {list_lines(restarts)}: "
            f"{len(restarts) + 1} runs, each filtered afresh."
        )
    _settle_late_rows(timeline, clock, spikes, lines, options)
    return timeline


def _usual_step(ticks: np.ndarray) -> float:
    steps = np.diff(ticks)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _periods(clock: Clock, step: float, options: LogOptions) -> list[tuple[float, float]]:
    """Each period that the clock might have, with the longest step that may span its end."""
    if options.wrap is not None:
        period = options.wrap * clock.per_count
        return [(period, period / 2)] if period else []
    hour = 3600 * clock.per_second
    if clock.kind is Kind.CLOCK:
        near = 3 * step + clock.per_second
        return [(hour, near), (12 * hour, near), (24 * hour, max(near, 6 * hour))]
    if clock.kind is not Kind.NUMBER:
        return []
    counts = [period * clock.per_count for period in _COUNTER_PERIODS]
    periods = [(counts[0], 3 * step), *((c, max(5 * step, c / 1000)) for c in counts[1:])]
    # A counter that was divided down before it was printed, and seconds of the day.
    divided = [
        period * clock.per_count / scale for period in (2**30, 2**32) for scale in (1e3, 1e6)
    ]
    periods += [(period, 2 * step) for period in (*divided, 24 * hour)]
    # In a slow log, any reboot would fall within a few steps of some period.
    return [(period, min(longest, period / 100)) for period, longest in periods]


def _undo_wraps(timeline: Timeline, clock: Clock, lines: np.ndarray, options: LogOptions) -> None:
    ticks = timeline.ticks
    falls = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
    drops = ticks[falls - 1].astype(float) - ticks[falls]
    for period, longest in _periods(clock, _usual_step(ticks), options):
        fits = (drops <= period) & (period - drops <= min(longest, period / 2))
        wraps = falls[fits & (ticks[falls - 1] < period * 1.1)]
        if len(wraps) and period * (len(wraps) + 2) < 2**62:
            passed = np.zeros(len(ticks), np.int64)
            passed[wraps] = 1
            is_whole = abs(period - round(period)) < 1e-3
            timeline.ticks = ticks + np.cumsum(passed) * (round(period) if is_whole else period)
            at = (
                "midnight"
                if period == 86400 * clock.per_second
                else f"{period / clock.per_count:.12g}"
            )
            timeline.notes.append(
                f"The clock wraps at {at} ({list_lines(lines[wraps])}), and time runs on."
            )
            return


def _follows_boot(table: Table, lines: np.ndarray) -> np.ndarray:
    follows = np.zeros(len(lines) + 1, bool)
    for reason in (BOOT_TEXT, REPEATED_HEADER):
        follows[np.searchsorted(lines, table.findings.skipped.get(reason, []))] = True
    return follows


def _find_reboots(
    timeline: Timeline, wrapped: np.ndarray, follows_boot: np.ndarray, options: LogOptions
) -> np.ndarray:
    """Marks the starts of runs. Returns the rows whose time leaps ahead of both neighbours."""
    ticks, step = timeline.ticks, _usual_step(timeline.ticks)
    falls = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
    is_disordered = len(falls) > 1 and len(falls) * 2 > len(ticks) - 1
    spikes = np.zeros(len(ticks), bool)
    start = 0
    for row in falls.tolist():
        first, before, now = float(ticks[start]), float(ticks[row - 1]), float(ticks[row])
        is_near_start = wrapped[row] <= wrapped[start] + _NEAR_START * (before - first)
        is_far = (before > first and before - now > 2.5 * step) or 0 <= wrapped[row] <= wrapped[
            row - 1
        ] / 2
        resumes = row + 1 < len(ticks) and ticks[row + 1] > before
        if options.late == "restart" or follows_boot[row]:
            is_reboot = True
        elif row - 2 >= start and ticks[row - 2] < now and before - now > 5 * step and not resumes:
            spikes[row - 1], is_reboot = True, False
        else:
            is_reboot = is_near_start and is_far and not resumes and not is_disordered
        if is_reboot:
            timeline.starts[row], start = True, row
    return spikes


def _settle_late_rows(
    timeline: Timeline, clock: Clock, spikes: np.ndarray, lines: np.ndarray, options: LogOptions
) -> None:
    ticks, starts = timeline.ticks, timeline.starts
    runs = np.cumsum(starts)
    order = np.lexsort((ticks, runs))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order))
    late = spikes | (ranks < np.maximum.accumulate(np.where(spikes, 0, ranks)))
    found = f"{counted(int(late.sum()), 'row')} out of order ({list_lines(lines[late])})"
    if late.any() and options.late in ("drop", "sort"):
        kept = order if options.late == "sort" else np.flatnonzero(~late)
        timeline.rows, timeline.ticks = timeline.rows[kept], ticks[kept]
        timeline.starts = np.diff(runs[kept], prepend=0) > 0
        timeline.notes.append(f"{'Sorted' if options.late == 'sort' else 'Dropped'} {found}.")
    elif late.any():
        row = int(np.flatnonzero((ticks[1:] < ticks[:-1]) & ~starts[1:])[0]) + 1
        fall = float(ticks[row - 1] - ticks[row]) / clock.per_second
        timeline.doubts.append(
            f"Time runs backwards at line {lines[row]}, by {fall:.6g} s: {found}. "
            "Pass --late drop or --late sort; or --late restart if the board rebooted, "
            "or --wrap TICKS if its clock wrapped."
        )
