"""JSON Lines, an array of JSON objects, and dictionaries as print() shows them."""

import json
import re
from array import array
from collections.abc import Iterator

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs import limits
from microbayes_host.logs.cells import VALUES, classify
from microbayes_host.logs.keyed import Group, all_lines, as_cell, build_columns
from microbayes_host.logs.lines import Lines, is_comment, reason_to_skip
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import Findings, Table

# Numbers stay text, so that they are converted like any other log's, with no digit lost.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_OBJECT = re.compile(r"""[^{,;\t]{0,100}\{\s*["']""")
_DOCUMENT = re.compile(r"\s*(?:\[\s*(?=\{)|(?=\{[ \t]*\n))")
_GAP = re.compile(r"[\s,]*")
_PYTHON_WORD = re.compile(r"(?<=[ :\[,])(?:None|True|False|nan|-?inf)(?=[,\]}])")
_PYTHON_MARKS = str.maketrans("'()", '"[]')

Record = tuple[int, object, str]  # line number, object, prefix


def count_objects(lines: Lines) -> int:
    return sum(1 for line in lines.sample if _OBJECT.match(line) and not is_comment(line))


def is_document(text: str) -> bool:
    """Whether the objects are in an array or indented, and so not one a line."""
    return bool(_DOCUMENT.match(text))


def read_document(text: str, options: LogOptions, findings: Findings) -> Table:
    groups = _group(_document_records(text, findings), None, findings)
    return _table("JSON", *groups, options, findings)


def read_json_lines(lines: Lines, options: LogOptions, findings: Findings) -> Table:
    groups = _group(_line_records(lines, findings), lines.prefix_name, findings)
    return _table("JSON Lines", *groups, options, findings)


def _table(
    layout: str, groups: list[Group], lines: "array[int]", options: LogOptions, findings: Findings
) -> Table:
    return Table(
        layout, build_columns(groups, all_lines(groups), options), np.array(lines), findings
    )


def _decode(text: str, start: int, number: int) -> tuple[object, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except RecursionError:
        raise _too_deep(number) from None


def _too_deep(number: int) -> InputError:
    return InputError(f"line {number} nests deeper than {limits.NESTING} levels. Flatten it.")


def _line_records(lines: Lines, findings: Findings) -> Iterator[Record]:
    for number, text, stamp in lines:
        start = text.find("{")
        if start < 0 or is_comment(text):
            findings.skip(reason_to_skip(text), [number])
            continue
        if text[start + 1 :].lstrip().startswith("'"):
            text = _PYTHON_WORD.sub(r'"\g<0>"', text.translate(_PYTHON_MARKS))
        try:
            record, end = _decode(text, start, number)
        except ValueError:
            try:  # boards print nan and inf bare
                record, end = _decode(_PYTHON_WORD.sub(r'"\g<0>"', text), start, number)
                end = len(text)
            except ValueError:
                record = None
        if record is None or "}" in text[end:] and "{" not in text[end:]:
            findings.skip("broken JSON", [number])
            continue
        yield number, record, stamp
        if "{" in text[end:]:
            findings.skip("text after the first object", [number])


def _document_records(text: str, findings: Findings) -> Iterator[Record]:
    position, number, counted_to = text.index("{"), 1, 0
    while True:
        number += text.count("\n", counted_to, position)
        counted_to = position
        if not text.startswith("{", position):
            break
        try:
            record, end = _decode(text, position, number)
        except ValueError:
            break
        yield number, record, ""
        position = _GAP.match(text, end).end()  # type: ignore[union-attr]
    if text[position:].strip() not in ("", "]"):
        findings.skip(
            "broken JSON", range(number, number + text.rstrip().count("\n", position) + 1)
        )


def _group(
    records: Iterator[Record], prefix_name: str | None, findings: Findings
) -> tuple[list[Group], "array[int]"]:
    """Groups hold the objects' positions, since several objects can share a line."""
    groups: dict[tuple[str, ...], Group] = {}
    lines = array("q")
    known: set[str] = set()
    for number, record, stamp in records:
        cells = {prefix_name: stamp} if prefix_name else {}
        _flatten(record, "", cells, limits.NESTING, number)
        if not any(classify(cell) in VALUES for name, cell in cells.items() if name != prefix_name):
            findings.skip("no numbers", [number])
            continue
        names = tuple(cells)
        if names not in groups:
            known.update(names)
            limits.check_size(len(known))
            groups[names] = Group([(name, "") for name in names])
        groups[names].add(len(lines), list(cells.values()))
        lines.append(number)
    return list(groups.values()), lines


def _flatten(value: object, name: str, cells: dict[str, str], depth: int, number: int) -> None:
    if isinstance(value, str):
        cells[name] = as_cell(value)
    elif not isinstance(value, dict | list):
        cells[name] = "" if value is None else str(value)
    elif not depth:
        raise _too_deep(number)
    elif isinstance(value, dict):
        for key, item in value.items():
            _flatten(item, f"{name}.{key}" if name else key, cells, depth - 1, number)
    else:
        limits.check_size(len(value))
        for index, item in enumerate(value):
            _flatten(item, f"{name}[{index}]", cells, depth - 1, number)
