"""GPX: one row for each point of a track, or else of a route."""

import re
from xml.parsers import expat

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.keyed import Group, all_lines, as_cell, build_columns
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import Findings, Table

_POINTS = ("trkpt", "rtept", "wpt")
_FIELDS = {
    "time": ("time", ""),
    "lat": ("lat", "deg"),
    "lon": ("lon", "deg"),
    "ele": ("altitude", "m"),
    "speed": ("speed", "m/s"),
    "course": ("course", "deg"),
}
_Point = tuple[int, dict[str, str]]


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(?:\?xml|gpx\b|kml\b|!DOCTYPE|html\b)", text[:200], re.IGNORECASE))


class _Collector:
    def __init__(self) -> None:
        self.points: dict[str, list[_Point]] = {kind: [] for kind in _POINTS}
        self._cells: dict[str, str] | None = None
        self._text = ""
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler, parser.EndElementHandler = self._begin, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._add, self._refuse_entities

    def _begin(self, name: str, attributes: dict[str, str]) -> None:
        self._text = ""
        if (kind := name.rpartition(":")[2].lower()) in _POINTS:
            self._cells = {key.lower(): value for key, value in attributes.items()}
            self._point = kind, self.parser.CurrentLineNumber

    def _add(self, text: str) -> None:
        self._text += text

    def _end(self, name: str) -> None:
        name = name.rpartition(":")[2].lower()
        if self._cells is not None and name in _POINTS:
            self.points[name].append((self._point[1], self._cells))
            self._cells = None
        elif self._cells is not None and self._text.strip():
            self._cells.setdefault(name, self._text.strip())
        self._text = ""

    def _refuse_entities(self, *_: object) -> None:
        raise InputError("it declares XML entities, which no GPX needs. Export it again.")


def read_gpx(text: str, options: LogOptions, findings: Findings) -> Table:
    collector, skipped = _Collector(), text[: len(text) - len(text.lstrip())].count("\n")
    try:
        collector.parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        findings.notes.append(f"The XML breaks off ({error}). The points before that are read.")
    points = next(filter(None, collector.points.values()), [])
    if not points:
        raise InputError("it is XML with no GPX track in it. Export it as GPX or CSV.")
    found = dict.fromkeys(name for _, cells in points for name in cells)
    names = [name for name in _FIELDS if name in found] + [n for n in found if n not in _FIELDS]
    group = Group([_FIELDS.get(name, (name, "")) for name in names])
    for index, (_, cells) in enumerate(points):
        group.add(index, [as_cell(cells.get(name, "")) for name in names])
    columns = build_columns([group], all_lines([group]), options)
    return Table("GPX", columns, np.array([line + skipped for line, _ in points]), findings)
