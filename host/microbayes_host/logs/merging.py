"""Puts the rows of several logs on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.table import Kind, counted


@dataclass
class Series:
    """Rows in time order within each run. A time in seconds is ticks / per_second."""

    source: str
    ticks: np.ndarray
    per_second: float
    kind: Kind
    starts: np.ndarray
    columns: dict[str, np.ndarray]
    lines: np.ndarray

    def seconds(self) -> np.ndarray:
        """A date or clock counts from the first row; other times are the log's own."""
        ticks = self.ticks - self.ticks[0] if self.kind.is_stamp else self.ticks
        if ticks.dtype.kind == "i" and self.per_second % 1 == 0 and np.abs(ticks).max() > 2**53:
            whole, rest = np.divmod(ticks, min(int(self.per_second), 2**62))
            return whole + rest / self.per_second
        return ticks / self.per_second

    def steps(self) -> np.ndarray:
        steps = np.diff(self.ticks, prepend=self.ticks[0]) / self.per_second
        return np.where(self.starts, 0.0, steps)


def merge(parts: Sequence[Series]) -> Series:
    """Rows of the same moment join, unless the logs have a column in common."""
    if len(parts) == 1:
        return parts[0]
    _check_clocks(parts)
    ticks, per_second = _on_one_scale(parts)
    runs = np.concatenate([np.cumsum(part.starts) for part in parts])
    can_join = all(a.columns.keys().isdisjoint(b.columns) for a, b in combinations(parts, 2))
    turns = (
        np.concatenate([_repeats(part) for part in parts]) if can_join else np.arange(len(ticks))
    )
    order = np.lexsort((turns, ticks, runs))
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([np.diff(key[order]) != 0 for key in (turns, ticks, runs)], axis=0)
    rows = np.empty(len(order), int)
    rows[order] = np.cumsum(is_new) - 1
    firsts = order[is_new]
    columns: dict[str, np.ndarray] = {}
    ends = np.cumsum([len(part.ticks) for part in parts])
    for part, own_rows in zip(parts, np.split(rows, ends[:-1]), strict=True):
        for name, values in part.columns.items():
            columns.setdefault(name, np.full(len(firsts), np.nan))[own_rows] = values
    lines = np.concatenate([part.lines for part in parts])[firsts]
    starts = np.diff(runs[firsts], prepend=0) > 0
    kind = parts[0].kind if all(part.kind.is_stamp for part in parts) else Kind.NUMBER
    return Series("", ticks[firsts], per_second, kind, starts, columns, lines)


def _check_clocks(parts: Sequence[Series]) -> None:
    for first, second in combinations(parts, 2):
        runs = int(first.starts.sum()), int(second.starts.sum())
        if runs[0] != runs[1]:
            raise InputError(
                f"{first.source} has {counted(runs[0], 'run')} and {second.source} has {runs[1]}, "
                "so their rows cannot be paired. Split them at the reboots, or give one at a time."
            )
        (a, b), (c, d) = (
            (part.ticks.min() / part.per_second, part.ticks.max() / part.per_second)
            for part in (first, second)
        )
        is_far = max(a, c) - min(b, d) > max(b - a, d - c, 60)
        is_sequel = first.columns.keys() == second.columns.keys() and (a > 9e8) == (c > 9e8)
        if is_far and not is_sequel:
            raise InputError(
                f"{first.source} runs from {a:.12g} to {b:.12g} s and {second.source} from "
                f"{c:.12g} to {d:.12g} s, so they do not share a clock. "
                "Choose their time columns with --map t=COLUMN and --unit, or give one at a time."
            )


def _on_one_scale(parts: Sequence[Series]) -> tuple[np.ndarray, float]:
    finest = max(part.per_second for part in parts)
    factors = [finest / part.per_second for part in parts]
    if all(
        part.ticks.dtype.kind == "i"
        and factor % 1 == 0
        and (np.abs(part.ticks).max() + 1) * factor < 2**62
        for part, factor in zip(parts, factors, strict=True)
    ):
        return np.concatenate(
            [p.ticks * int(f) for p, f in zip(parts, factors, strict=True)]
        ), finest
    return np.concatenate([part.ticks / part.per_second for part in parts]), 1


def _repeats(part: Series) -> np.ndarray:
    """How many earlier rows of the same log have each row's time."""
    index = np.arange(len(part.ticks))
    is_first = part.starts | (np.diff(part.ticks, prepend=part.ticks[0]) != 0)
    return index - np.maximum.accumulate(np.where(is_first, index, 0))
