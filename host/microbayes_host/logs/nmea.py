"""NMEA 0183: one row for each fix, gathered from the sentences that share its time."""

import datetime
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from microbayes_host.logs.keyed import Group, all_lines, build_columns
from microbayes_host.logs.lines import Lines, is_nmea, reason_to_skip
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import CUT_OFF, Findings, Table

if TYPE_CHECKING:
    from pynmea2 import NMEASentence

_SENTENCE = re.compile(r"\$(?:[A-Z]{2}(RMC|GGA|GLL|GNS)|[A-Z]{4,6}),[^$*]*(\*[0-9A-Fa-f]{2})?")
_FIELDS = {
    "lat": "deg",
    "lon": "deg",
    "altitude": "m",
    "speed": "kn",
    "course": "deg",
    "satellites": "",
    "hdop": "",
}
# Modes: estimated, entered by hand, none and simulated.
_NOT_REAL = "EMNS"
_ATTRIBUTES = {
    "RMC": {"speed": "spd_over_grnd", "course": "true_course"},
    "GGA": {"altitude": "altitude", "satellites": "num_sats", "hdop": "horizontal_dil"},
    "GNS": {"altitude": "altitude", "satellites": "num_sats", "hdop": "hdop"},
    "GLL": {},
}


@dataclass
class _Fix:
    line: int
    clock: datetime.time
    date: datetime.date | None
    cells: dict[str, str]


def count_sentences(lines: Lines) -> int:
    return sum(1 for line in lines.sample if is_nmea(line))


def read_nmea(lines: Lines, options: LogOptions, findings: Findings) -> Table:
    # A receiver that sends checksums has been cut short where one is missing.
    summed = sum(1 for line in lines.sample if re.search(r"\*[0-9A-Fa-f]{2}", line))
    needs_checksum = summed * 2 >= count_sentences(lines)
    fixes: list[_Fix] = []
    for number, text, _ in lines:
        sentences = list(_SENTENCE.finditer(text))
        reasons = [_add(sentence, number, needs_checksum, fixes) for sentence in sentences]
        if all(reasons):
            is_tail = re.search(r"\*[0-9A-F]{2}\s*$", text)
            other = CUT_OFF if is_tail else reason_to_skip(text)
            findings.skip(reasons[0] or other if reasons else other, [number])
    names = [name for name in _FIELDS if any(name in fix.cells for fix in fixes)]
    group = Group([("time", ""), *((name, _FIELDS[name]) for name in names)])
    _fill_dates(fixes)
    for index, fix in enumerate(fixes):
        stamp = f"{fix.date or ''} {fix.clock.isoformat('microseconds')}"
        group.add(index, [stamp, *(fix.cells.get(name, "") for name in names)])
    columns = build_columns([group], all_lines([group]), LogOptions()) if fixes else []
    return Table("NMEA", columns, np.array([fix.line for fix in fixes]), findings)


def _add(match: re.Match[str], line: int, needs_checksum: bool, fixes: list[_Fix]) -> str | None:
    """Takes a sentence into the fixes, or gives the reason not to."""
    import pynmea2  # only NMEA logs pay for the import

    kind = match[1]
    if not kind:
        return "sentences without a position"
    if needs_checksum and not match[2]:
        return CUT_OFF
    try:
        sentence = pynmea2.parse(match[0])
        if not _has_fix(sentence, kind):
            return "no fix"
        clock = sentence.timestamp.replace(tzinfo=None)
        cells = {"lat": repr(sentence.latitude), "lon": repr(sentence.longitude)}
    except pynmea2.ChecksumError:
        return "bad checksum"
    except (ValueError, TypeError, AttributeError, OverflowError):
        return "damaged sentence"
    for name, attribute in _ATTRIBUTES[kind].items():
        if (value := getattr(sentence, attribute)) not in (None, ""):
            cells[name] = str(value)
    if not fixes or fixes[-1].clock != clock:
        fixes.append(_Fix(line, clock, None, {}))
    fixes[-1].cells = cells | fixes[-1].cells
    if kind == "RMC" and isinstance(sentence.datestamp, datetime.date):
        fixes[-1].date = sentence.datestamp
    return None


def _has_fix(sentence: "NMEASentence", kind: str) -> bool:
    if not (sentence.lat and sentence.lon and sentence.lat_dir and sentence.lon_dir):
        return False
    if kind == "GGA":
        return bool(sentence.gps_qual) and sentence.gps_qual not in (6, 7, 8)
    if kind == "GNS":
        return bool(sentence.mode_indicator.strip(_NOT_REAL))
    mode = "".join(sentence.data[11:12] if kind == "RMC" else sentence.data[6:7])
    return sentence.status == "A" and not (mode and mode in _NOT_REAL)


def _fill_dates(fixes: list[_Fix]) -> None:
    """Only RMC has a date. Other fixes take a neighbour's, moved on where midnight is between."""
    for ordered in (fixes, fixes[::-1]):
        for known, fix in pairwise(ordered):
            if known.date and not fix.date:
                days = round((known.clock.hour - fix.clock.hour) / 24)
                fix.date = known.date + datetime.timedelta(days=days)
