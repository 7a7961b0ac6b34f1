"""Lines that a table left out although they look like data: joins them to it, or names them."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.names import printable
from microbayes_host.logs.table import (
    CUT_OFF,
    NO_TICKS,
    OTHER_TEXT,
    REPEATED_HEADER,
    Column,
    Findings,
    Kind,
    Table,
    counted,
    list_lines,
)

OTHER_LAYOUT = "data in another layout"
_LOST = (OTHER_TEXT, "above the table", "too many cells", CUT_OFF)
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_FEWEST, _MOST_LOOKED_AT, _MOST_HEADERS = 3, 5000, 20
_FORMATS = {"labelled values": "labelled", "NMEA": "nmea", "JSON": "json"}

Parse = Callable[[str], Table]


def has_leftovers(table: Table) -> bool:
    findings = table.findings
    return bool(findings.doubts) or any(findings.skipped.get(reason) for reason in _LOST)


def joined_by_headers(table: Table, lines: list[str], parse: Parse) -> Table | None:
    """Where a later header adds columns to the first or leaves some out, one table of them all."""
    starts = _new_headers(table, lines)
    if not 1 < len(starts) <= _MOST_HEADERS:
        return None
    try:
        bounds = pairwise([0, *starts[1:], len(lines)])
        parts = [
            parse("\n" * a + "\n".join(lines[a:b]) + "\n" * (b < len(lines))) for a, b in bounds
        ]
    except InputError:
        return None
    kinds = [
        {(column.title, column.kind, column.decimals) for column in part.columns} for part in parts
    ]
    widest = parts[kinds.index(max(kinds, key=len))]
    if not all(own <= max(kinds, key=len) for own in kinds):
        return None
    findings = Findings(
        notes=[f"Line {starts[1] + 1} names other columns. A run has its own alone."]
    )
    findings.skip(REPEATED_HEADER, [start + 1 for start in starts[1:]])
    for part in parts:
        findings.notes += part.findings.notes
        findings.doubts += part.findings.doubts
        for reason, numbers in part.findings.skipped.items():
            findings.skip(reason, numbers)
    columns = [_joined(column, parts) for column in widest.columns]
    return Table(widest.layout, columns, np.concatenate([part.lines for part in parts]), findings)


def _new_headers(table: Table, lines: list[str]) -> list[int]:
    """The places of the lines that name some of its columns, and differ from the last such line."""
    if "separated" not in table.layout:
        return []
    titles, is_row = (
        {column.title.casefold() for column in table.columns},
        set(table.lines.tolist()),
    )
    starts, last = [], None
    for index in (index for index in range(len(lines)) if index + 1 not in is_row):
        names = [name.strip(' "#').casefold() for name in re.split(r"[,;\t]", lines[index])]
        is_header = len(titles & set(names)) >= 2 and not any(map(_NUMBER.fullmatch, names))
        if is_header and names != last:
            starts.append(index)
            last = names
    return starts


def _joined(model: Column, parts: list[Table]) -> Column:
    values, ticks = [], []
    for part in parts:
        own = next((column for column in part.columns if column.title == model.title), None)
        blank = (
            np.full(len(part), "", object)
            if model.kind is Kind.TEXT
            else np.full(len(part), np.nan)
        )
        values.append(own.values if own else blank)
        ticks.append(own.ticks if own and own.ticks is not None else np.full(len(part), NO_TICKS))
    exact = None if model.ticks is None else np.concatenate(ticks)
    return replace(model, values=np.concatenate(values), ticks=exact)


def name_other_layouts(table: Table, lines: list[str], parse: Parse) -> None:
    """Lines of one shape whose numbers change are data, whatever the table makes of them."""
    findings, shapes = table.findings, defaultdict[str, list[int]](list)
    for reason in _LOST:
        for number in findings.skipped.get(reason, ()):
            if len(shapes) < _MOST_LOOKED_AT:
                shapes[_NUMBER.sub("0", lines[number - 1].strip())].append(number)
    found = sorted(
        number
        for shape, numbers in shapes.items()
        if _looks_like_data(shape, [lines[number - 1] for number in numbers[:50]], numbers, table)
        for number in numbers
    )
    if not found:
        return
    for reason in _LOST:
        if kept := sorted(set(findings.skipped.get(reason, ())) - set(found)):
            findings.skipped[reason] = array("q", kept)
        else:
            findings.skipped.pop(reason, None)
    findings.skip(OTHER_LAYOUT, found)
    findings.notes.append(
        f"{counted(len(found), 'row')} of data in another layout were left out, such as "
        f'"{printable(lines[found[0] - 1][:60])}": {list_lines(found)}. '
        f"To read those instead, {_way_to(found, table, lines, parse)}."
    )


def _looks_like_data(shape: str, texts: list[str], numbers: list[int], table: Table) -> bool:
    if len(set(texts)) < _FEWEST or "0" not in shape:
        return False
    words = re.findall(r"[^\W\d]{2,}", shape)
    if not words:  # a row that is merely cut off has no neighbours like it
        return bool(np.mean(np.diff(numbers) == 1) > 0.5) or len(numbers) * 5 > len(table)
    return bool(re.search(r"[:=,;\t] ?0", shape)) and len(words) <= 3 * shape.count("0")


def _way_to(found: list[int], table: Table, lines: list[str], parse: Parse) -> str:
    def option(layout: str) -> str:
        return next((name for word, name in _FORMATS.items() if word in layout), "separated")

    try:
        theirs = option(parse("\n".join(lines[number - 1] for number in found[:500]) + "\n").layout)
    except InputError:
        theirs = option(table.layout)
    if theirs != option(table.layout):
        return f"pass --log-format {theirs}"
    if found[0] > table.lines[-1]:
        return f"pass --skip-lines {table.lines[-1]}"
    return "save them as a file of their own"
