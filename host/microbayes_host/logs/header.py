"""Finds a table's names and units among the lines above it."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from microbayes_host.logs.cells import Cell, classify
from microbayes_host.logs.lines import is_boot_text
from microbayes_host.logs.names import is_time_name, key_of, parse_name
from microbayes_host.logs.units import is_unit

_LINES_ABOVE = 30
_LINES_SEARCHED = 5000
_LEAD = re.compile(
    r"\s*(?:#+|%|//)?(?: *(?:columns|fields|format|header|data) *[:=])? *", re.IGNORECASE
)
_SENTENCE = re.compile(r"(?:\.\.\.|!|\w\w\w\.)\s*$|\w: +\w|^```|^sep=")

Splitter = Callable[[str], list[str]]


class Header(NamedTuple):
    names: list[str]
    units: list[str]
    lines: tuple[int, ...]
    is_sure: bool  # it names a time or a unit, as chatter with the right number of commas does not
    first_data_line: int = 0


def find_header(
    lines: Iterable[tuple[int, str]],
    is_row: Callable[[str], bool],
    splitters: Sequence[Splitter],
    widths: range,
) -> Header | None:
    """The best line above the first row or, in a capture begun late, one printed on a reboot."""
    above: list[tuple[int, str]] = []
    rows = 0
    for number, text in lines:
        if not is_row(text):
            above = [*above[-_LINES_ABOVE:], (number, text)]
            continue
        header = _best(above, splitters, widths) if above else None
        if header and (not rows or header.is_sure):
            # A lone row above the header is the tail of a line, or a detail of the export.
            return header._replace(first_data_line=number if rows <= 1 else 0)
        rows, above = rows + 1, []
        if rows > _LINES_SEARCHED:
            break
    return None


def names_in(text: str, splitters: Sequence[Splitter], widths: range) -> list[str] | None:
    if is_boot_text(text):
        return None
    text = _LEAD.sub("", text, count=1) if not re.match(r"#[,;\t]", text) else text
    if (enclosed := re.fullmatch(r"\(([^()]*,.*)\)\s*", text)) and "'" not in text:
        text = enclosed[1]
    for split in splitters:
        names = [name.strip().strip("'\"").strip() for name in split(text)]
        while len(names) > widths.start and not names[-1]:
            names.pop()
        if len(names) in widths and _are_names(names):
            return names
    return None


def _are_names(cells: list[str]) -> bool:
    kinds = [classify(cell) for cell in cells]
    if not any(kind is Cell.TEXT and key_of(cell) for kind, cell in zip(kinds, cells, strict=True)):
        return False
    values = [c for c, kind in zip(cells, kinds, strict=True) if kind in (Cell.NUMBER, Cell.STAMP)]
    are_channels = len(values) > 1 and all(value.isdecimal() for value in values)
    return not values or (are_channels and is_time_name(parse_name(cells[0])))


def _best(
    above: list[tuple[int, str]], splitters: Sequence[Splitter], widths: range
) -> Header | None:
    found = [
        (number, text, names)
        for number, text in above
        if (names := names_in(text, splitters, widths))
    ]
    ranked = []
    for index, (number, text, names) in enumerate(found):
        if index and _is_unit_row(names) and len(names) <= len(found[index - 1][2]):
            continue
        filled = sum(map(bool, names))
        if filled * 2 < len(names) or (_SENTENCE.search(text) and not _is_sure(names)):
            continue
        units, lines = [""] * len(names), [number]
        if index + 1 < len(found) and _is_unit_row(found[index + 1][2]):
            units = [_unit_in(cell) for cell in found[index + 1][2]] + units
            lines.append(found[index + 1][0])
        named = [name for name in names if name]
        if index and len(set(named)) < filled and found[index - 1][0] == number - 1:
            names = _with_groups(found[index - 1][2], names)
            lines.append(number - 1)
        is_sure = _is_sure(names) or any(units)
        header = Header(names, units[: len(names)], tuple(lines), is_sure)
        ranked.append(((is_sure, len(names) == widths.start, number), header))
    return max(ranked)[1] if ranked else None


def _is_sure(names: list[str]) -> bool:
    parsed = map(parse_name, names[:50])
    return any(is_time_name(n) or (n.unit_is_marked and is_unit(n.unit or "")) for n in parsed)


def _unit_in(cell: str) -> str:
    unit = cell.strip("()[]{}<> ")
    return "" if unit.casefold() in ("-", "unit", "units", "none", "n/a", "text") else unit


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if _unit_in(cell)]
    units = sum(is_unit(_unit_in(cell)) or cell[0] + cell[-1] in ("()", "[]") for cell in filled)
    has_time_name = any(parse_name(cell).stem in ("t", "time", "timestamp") for cell in filled)
    return units > 0 and units * 2 >= len(filled) and not has_time_name


def _with_groups(groups: list[str], names: list[str]) -> list[str]:
    """Joins "Gyro,,,Accel,," to "x,y,z,x,y,z"."""
    joined, group = [], ""
    for name, above in zip(names, groups + [""] * len(names), strict=False):
        group = above or group
        joined.append(
            f"{group} {name}" if name and group and names.count(name) > 1 else name or above
        )
    return joined
