"""Teleplot's lines: >name:value or >name:milliseconds:value, then perhaps §unit and |flags."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from microbayes_host.logs import limits
from microbayes_host.logs.keyed import Field, Group, as_cell, build_columns
from microbayes_host.logs.lines import Lines, looks_cut, reason_to_skip
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import CUT_OFF, Findings, Table

_LINE = re.compile(r"\s*>([^:|]{1,200}):([^§|]+?)(?:Â?§([^|]*))?(?:\|([\w,]*))?\s*")
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|-?nan|-?inf|ovf", re.IGNORECASE)
_TIME = re.compile(r"\d{1,20}(?:\.\d+)?")
_SAME_MOMENT_MS = 20


class _Point(NamedTuple):
    line: int
    field: Field
    value: str
    time: str  # in milliseconds, or empty
    stamp: str  # the terminal's


def _points(number: int, text: str, stamp: str) -> list[_Point]:
    """Empty for any other line, and for Teleplot's texts and shapes."""
    match = _LINE.fullmatch(text)
    flags = (match[4] or "").split(",") if match else []
    if not match or "t" in flags:
        return []
    name, unit = match[1].strip(), (match[3] or "").strip()
    names = [f"{name} x", f"{name} y"] if "xy" in flags else [name]
    points = []
    for entry in match[2].rstrip(";").split(";"):
        cells = [cell.strip() for cell in entry.split(":")]
        time = cells.pop(-1 if "xy" in flags else 0) if len(cells) > len(names) else ""
        is_numeric = all(map(_NUMBER.fullmatch, cells)) and _TIME.fullmatch(time or "0")
        if len(cells) != len(names) or not is_numeric:
            return []
        points += [
            _Point(number, (each, unit), cell, time, stamp)
            for each, cell in zip(names, cells, strict=True)
        ]
    return points


def score_teleplot(lines: Lines) -> float:
    """0 for a log of plain >name:value lines, which are labelled values like any others."""
    found = [line for line in lines.sample if _points(0, line, "")]
    has_more = sum(1 for line in found if re.search(r":.*:|[§|]", line))
    return len(found) * 2.5 if has_more * 50 > len(found) else 0


def read_teleplot(lines: Lines, options: LogOptions, findings: Findings) -> Table:
    points = []
    for number, text, stamp in lines:
        found = _points(number, text, stamp)
        points += found
        findings.skip(reason_to_skip(text), [] if found else [number])
    points = _without_cut(points, lines.unfinished, findings)
    groups: dict[Field, Group] = {}
    row_lines = []
    for index, row in enumerate(_rows(points)):
        row_lines.append(row[0].line)
        cells = {point.field: point.value for point in row}
        if time := next((point.time for point in row if point.time), ""):
            cells = {("time", "ms"): time} | cells
        if lines.prefix_name:
            cells = {(lines.prefix_name, ""): as_cell(row[0].stamp)} | cells
        for field, cell in cells.items():
            if field not in groups:
                limits.check_size(len(groups) + 1)
                groups[field] = Group([field])
            groups[field].add(index, [cell])
    columns = build_columns(list(groups.values()), np.arange(len(row_lines)), options)
    return Table("Teleplot", columns, np.array(row_lines, int), findings)


def _without_cut(points: list[_Point], unfinished: int | None, findings: Findings) -> list[_Point]:
    """A line that is cut within its time would pass for a value with no time."""
    forms = Counter((point.field[0], bool(point.time)) for point in points)
    cut = {
        p.line for p in points if not p.time and forms[p.field[0], True] >= forms[p.field[0], False]
    }
    if points and (last := points[-1]).line == unfinished:
        earlier = [point for point in points[:-1] if point.field[0] == last.field[0]][-200:]
        has_lost_unit = bool(earlier) and earlier[-1].field != last.field
        if has_lost_unit or looks_cut(last.value, [point.value for point in earlier]):
            cut.add(last.line)
    findings.skip(CUT_OFF, sorted(cut))
    return [point for point in points if point.line not in cut]


def _in_order(points: list[_Point]) -> tuple[list[tuple[int, float, int]], float]:
    """Each point's stretch, time and index, sorted; and how far apart one moment's may lie.

    A line can bring many points of one name. A stretch ends where a name's own time falls.
    """
    latest: dict[Field, float] = {}
    steps: dict[Field, list[float]] = {}
    keys, stretch = [], 0
    now = next((float(point.time) for point in points if point.time), 0.0)
    for index, point in enumerate(points):
        if point.time:
            now = float(point.time)
            if now < latest.get(point.field, now):
                stretch, latest = stretch + 1, {}
            elif point.field in latest:
                steps.setdefault(point.field, []).append(now - latest[point.field])
            latest[point.field] = now
        keys.append((stretch, now, index))
    halves = [float(np.median(own)) / 2 for own in steps.values()]
    return sorted(keys), min([_SAME_MOMENT_MS, *halves])


def _rows(points: list[_Point]) -> Iterator[list[_Point]]:
    """A sketch reads its clock again for each line, so one moment's times differ a little."""
    keys, spread = _in_order(points)
    row: dict[Field, _Point] = {}
    start = 0.0
    for _, now, index in keys:
        point = points[index]
        if row and (point.field in row or not 0 <= now - start <= spread):
            yield list(row.values())
            row = {}
        if not row:
            start = now
        row[point.field] = point
    if row:
        yield list(row.values())
