"""Takes out of a log's text what hides its table. Each line keeps its number."""

import re
from functools import reduce
from operator import xor

from microbayes_host.logs.lines import is_nmea
from microbayes_host.logs.table import Findings

_HEAD = 20_000  # characters in which a habit of the log must show
_CHECKED = re.compile(r"^([^$\n]*\$|)([^*$\n]*\d[^*$\n]*)\*([0-9A-Fa-f]{2})[ \t]*$", re.MULTILINE)
_NUMBER = r"\s*[-+]?(?:\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+|nan|None)\s*"
_LIST = re.compile(rf'"?[\[(]((?:{_NUMBER}[,; ])+{_NUMBER})[\])]"?')


def tidied(text: str, findings: Findings) -> str:
    head = [line for line in text[:_HEAD].split("\n")[:200] if re.search(r"\d", line)]
    if sum(1 for line in head if _CHECKED.match(line) and not is_nmea(line)) * 2 > len(head):
        text = _without_checksums(text, head, findings)
    return (
        _with_lists_as_cells(text)
        if sum(map(bool, map(_LIST.search, head))) * 2 > len(head)
        else text
    )


def _is_sound(match: re.Match[str]) -> bool:
    return reduce(xor, match[2].encode(), 0) == int(match[3], 16)


def _without_checksums(text: str, head: list[str], findings: Findings) -> str:
    """As in NMEA: an exclusive or of the bytes between $ and *."""
    tried = [_is_sound(match) for line in head if (match := _CHECKED.match(line))]
    is_known = sum(tried) * 2 > len(tried)
    if not is_known:
        findings.notes.append("The lines end in a checksum of an unknown kind, which is ignored.")
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if (match := _CHECKED.match(line)) and not is_nmea(line):
            is_bad = is_known and not _is_sound(match)
            lines[index] = "" if is_bad else match[1] + match[2]
            findings.skip("bad checksum", [index + 1] * is_bad)
        elif "$" in line and not is_nmea(line):
            lines[index] = ""
            findings.skip("cut off", [index + 1])
    return "\n".join(lines)


def _with_lists_as_cells(text: str) -> str:
    """Where a header names a cell that holds a list, each entry gets a column: counts[0], ..."""
    lines = text.split("\n")
    first = next(index for index, line in enumerate(lines) if _LIST.search(line))
    above = next((index for index in range(first - 1, -1, -1) if lines[index].strip()), None)
    sizes = iter([len(_entries(match)) for match in _LIST.finditer(lines[first])])
    marked = _LIST.sub("\0", lines[first])
    separator = max(",;\t", key=marked.count)
    cells, names = marked.split(separator), [] if above is None else lines[above].split(separator)
    is_listed = [cell.strip() == "\0" for cell in cells]
    if (
        above is None
        or len(names) != len(cells)
        or sum(is_listed) != marked.count("\0")
        or len(cells) < 2
    ):
        return text
    header = lines[above]
    named = separator.join(
        separator.join(_indexed(name, k) for k in range(next(sizes))) if has_list else name
        for name, has_list in zip(names, is_listed, strict=True)
    )
    return "\n".join(
        named if line == header else _LIST.sub(lambda m: separator.join(_entries(m)), line)
        for line in lines
    )


def _entries(match: re.Match[str]) -> list[str]:
    return re.split(r"\s*[,;]\s*|\s+", match[1].strip())


def _indexed(name: str, k: int) -> str:
    stem, bracket, unit = name.strip().strip('"').partition(" (")
    return f"{stem}[{k}]{bracket}{unit}"
