"""Lines that label their values, as a serial monitor or plotter shows them."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from microbayes_host.logs import limits
from microbayes_host.logs.keyed import Group, all_lines, build_columns
from microbayes_host.logs.labels import (
    VALUE_WITH_COMMA,
    VALUE_WITH_POINT,
    VALUE_WITH_THOUSANDS,
    Labels,
    labels_of,
)
from microbayes_host.logs.lines import Lines, is_boot_text, is_comment, looks_cut, reason_to_skip
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import CUT_OFF, OTHER_TEXT, Column, Findings, Table

_MOST_SHAPES = 20_000
_SAME_MOMENT_SECONDS = 0.25
_COMMA_RUN = re.compile(r"(?<![\d.])[(\[,]?[\d.]{1,40}(?:,-?\d[\d.]{0,40})+")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")

Groups = dict[Labels, Group]


def score_labelled(lines: Lines, options: LogOptions) -> float:
    """About the number of sampled lines that this reader explains."""
    sample = ((number, text, "") for number, text in enumerate(lines.sample))
    data = _data_groups(_group(sample, _value_pattern(lines, options), None, Findings()))
    scores = [
        len(group) * (1 if shape.is_explicit else 0.7) * (1 if len(group) > 1 else 0.5)
        for shape, group in data.items()
        if [label.name for label in shape.labels] != ["column 1"]
    ]
    if max(map(len, data.values()), default=0) == 1 and not any(s.is_explicit for s in data):
        return 0  # a sentence with a number in it
    return sum(scores) * 0.98


def read_labelled(lines: Lines, options: LogOptions, findings: Findings) -> Table:
    stamps = Group([(lines.prefix_name, "")]) if lines.prefix_name else None
    groups = _group(lines, _value_pattern(lines, options), stamps, findings)
    data = _data_groups(groups)
    known = {label[:2] for shape in data for label in shape.labels}
    for shape, group in groups.items():
        if shape not in data:
            is_part = any(label[:2] in known for label in shape.labels)
            findings.skip(CUT_OFF if is_part else OTHER_TEXT, group.lines)
    _drop_cut_ending(data, lines.unfinished, findings)
    _name_fields(data)
    kept = list(data.values())
    numbers = all_lines(kept)
    stamp = _stamp_column(stamps, numbers, options) if stamps and len(numbers) else None
    starts = _row_starts(kept, numbers, stamp)
    columns = build_columns(kept, numbers[starts], options)
    for column in columns:
        column.doubts = [
            f"{doubt} For two values, pass --log-format labelled --separator comma."
            if '"," may mark' in doubt
            else doubt
            for doubt in column.doubts
        ]
    if stamp:
        columns.insert(0, stamp.take(starts))
    return Table("labelled values", columns, numbers[starts], findings)


def _value_pattern(lines: Lines, options: LogOptions) -> re.Pattern[str]:
    """A comma is decimal only in a log without points, where no list of numbers explains it."""
    if options.decimal == "comma":
        return VALUE_WITH_COMMA
    if options.separator in (",", "comma"):
        return VALUE_WITH_POINT
    commas = sum(1 for line in lines.sample if re.search(r"[:=] ?-?\d{1,40},\d", line))
    others = sum(1 for line in lines.sample if re.search(r"\d\.\d|,-\d|\d,\d{1,40},\d", line))
    if commas > 2 * others and not options.decimal:
        return VALUE_WITH_COMMA
    return VALUE_WITH_POINT if _has_lists(lines, options) else VALUE_WITH_THOUSANDS


def _has_lists(lines: Lines, options: LogOptions) -> bool:
    """Whether commas between digits part values, and so cannot mark thousands."""
    runs = [run for line in lines.sample for run in _COMMA_RUN.findall(line)]
    grouped = [run for run in runs if _THOUSANDS.fullmatch(run)]
    # 120,130,140 in every line is more often a colour than a number of millions.
    are_long = bool(grouped) and all(run.count(",") > 1 for run in grouped)
    return len(grouped) < 0.9 * len(runs) or (are_long and not options.decimal)


def _group(
    lines: Iterable[tuple[int, str, str]],
    value: re.Pattern[str],
    stamps: Group | None,
    findings: Findings,
) -> Groups:
    groups: dict[str, tuple[Labels, Group]] = {}

    @lru_cache(maxsize=1024)
    def group_of(*gaps: str) -> Group:
        limits.check_size(len(gaps) - 1)
        if len(groups) == _MOST_SHAPES:  # noise, in which no line is like another
            for rare in [key for key, (_, group) in groups.items() if len(group) < 3]:
                findings.skip(OTHER_TEXT, groups.pop(rare)[1].lines)
            group_of.cache_clear()
            limits.check_size(len(groups))
        shape = labels_of(gaps)
        return groups.setdefault(repr(shape).casefold(), (shape, Group([])))[1]

    for number, text, stamp in lines:
        parts = value.split(text)
        if len(parts) == 1 or is_comment(text) or is_boot_text(text):
            findings.skip(reason_to_skip(text), [number])
            continue
        group_of(*parts[::2]).add(number, parts[1::2])
        if stamps is not None:
            stamps.add(number, [stamp])
    return dict(groups.values())


def _data_groups(groups: Groups) -> Groups:
    """Tells readings from messages: readings recur, and their values change."""
    if not groups:
        return {}
    changing = {shape for shape, group in groups.items() if len({*map(tuple, group.sample())}) > 1}

    def weight(shape: Labels) -> tuple[float, int]:
        trust = (1 if shape.is_explicit else 0.3) * (1 if shape in changing else 0.3)
        return len(groups[shape]) * trust, len(shape.labels)

    main = max(groups, key=weight)
    most = len(groups[main])

    def is_data(shape: Labels, count: int) -> bool:
        if shape.is_explicit < main.is_explicit:
            return abs(count - most) <= 1 < count and shape in changing
        is_regular = count > 1 and count * 2 > most
        is_part = set(shape.labels) < set(main.labels)
        if is_part and main.labels[: len(shape.labels)] == shape.labels:
            return count >= 3 and count * 10 > most  # or else it was cut off
        has_more = set(shape.labels) > set(main.labels) and shape.labels[0] == main.labels[0]
        if has_more and not any("#" in label.name for label in shape.labels):
            return True
        is_slow = count >= 3 and shape.is_explicit and shape in changing
        is_damaged = count * 50 < most and any(label in main.labels for label in shape.labels[1:])
        return (
            is_regular
            or (is_slow and not is_damaged)
            or (is_part and shape.labels[0] == main.labels[0])
        )

    return {s: group for s, group in groups.items() if s == main or is_data(s, len(group))}


def _drop_cut_ending(data: Groups, unfinished: int | None, findings: Findings) -> None:
    for group in data.values():
        if group.lines[-1] == unfinished:
            *earlier, last = (row[-1] for row in group.sample())
            if looks_cut(last, earlier):
                findings.skip(CUT_OFF, [group.pop()])


def _name_fields(data: Groups) -> None:
    """Leaves out a heading that every value has, such as a logger's tag."""
    headings = {label.heading for shape in data for label in shape.labels}
    shared = headings.pop() if len(headings) == 1 else None
    for shape, group in data.items():
        group.fields = [(label.in_full(shared), label.unit) for label in shape.labels]


def _stamp_column(stamps: Group, numbers: np.ndarray, options: LogOptions) -> Column:
    lines = all_lines([stamps])
    return build_columns([stamps], lines, options)[0].take(np.searchsorted(lines, numbers))


def _row_starts(groups: list[Group], numbers: np.ndarray, stamp: Column | None) -> np.ndarray:
    """A moment may take several lines. It ends when a label comes again, or time has passed."""
    starts = np.ones(len(numbers), bool)
    if len(groups) < 2:
        return starts
    group_of = np.zeros(len(numbers), int)
    for index, group in enumerate(groups):
        group_of[np.searchsorted(numbers, group.lines)] = index
    is_later = np.zeros(len(numbers), bool)
    if stamp and stamp.values.dtype != object:
        seconds = stamp.values / (1000 if stamp.name.unit == "ms" else 1)
        is_later[1:] = np.abs(np.diff(seconds)) > _SAME_MOMENT_SECONDS
    # A capture can begin in mid-moment. The first line of one is what follows blanks and pauses.
    after_gap = Counter(group_of[1:][(np.diff(numbers) > 1) | is_later[1:]].tolist())
    leader = next((g for g, count in after_gap.most_common(1) if count * 2 > len(groups[g])), None)
    fields = [set(group.fields) for group in groups]
    held: set[tuple[str, str]] = set()
    for row, (index, later) in enumerate(zip(group_of.tolist(), is_later.tolist(), strict=True)):
        if later or index == leader or not held.isdisjoint(fields[index]):
            held = set()
        starts[row] = not held
        held |= fields[index]
    return starts
