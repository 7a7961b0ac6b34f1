"""Dates and clocks, as nanoseconds from 1970 or from midnight."""

import re
from collections.abc import Sequence

import numpy as np

from microbayes_host.logs.table import NO_TICKS, Kind

SECOND = 10**9
DAY = 86400 * SECOND
_LONGEST = 60
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<month_name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:\(?(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\)?,? )?"
_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>\d\d?)(?::(?P<second>\d\d?))?(?:[.,:](?P<fraction>\d{1,12}))?"
    r"(?:,(?P<micros>\d{3}))? ?(?P<half>[ap]\.?m\.?)?"
    r" ?(?:z|utc|gmt|[a-z]{1,3}[sd]t|cet)?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<middle>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    rf"(?P<day>\d\d?)\.?[- /]?{_MONTH}[- /]?(?P<year>\d{{4}}|\d\d)",
    rf"{_MONTH} +(?P<day>\d\d?),? (?P<year>\d{{4}})",
)
_FORMS = [
    re.compile(form, re.IGNORECASE | re.ASCII)
    for form in (
        _CLOCK,
        *(rf"{_WEEKDAY}{date}(?:(?:[t_]|,? +(?:- )?){_WEEKDAY}{_CLOCK})?" for date in _DATES),
        r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)[-t_ ](?P<hour>\d\d)-?(?P<minute>\d\d)-?"
        r"(?P<second>\d\d)(?:\.(?P<fraction>\d{1,9}))?z?",
        *(rf"{_CLOCK},? +{date}" for date in _DATES[:2]),
        rf"{_WEEKDAY}{_MONTH} +(?P<day>\d\d?) {_CLOCK} (?P<year>\d{{4}})",
    )
]


def match_stamp(cell: str) -> re.Match[str] | None:
    if not 3 <= len(cell) <= _LONGEST:
        return None
    return next(filter(None, (form.fullmatch(cell) for form in _FORMS)), None)


def kind_of(match: re.Match[str]) -> Kind:
    if "year" not in match.re.groupindex:
        return Kind.CLOCK
    return Kind.DATE_AND_CLOCK if match["hour"] else Kind.DATE


def date_order_of(matches: Sequence[re.Match[str]]) -> str | None:
    """The order that the dates prove, or that cannot change the time between them."""
    dates = [match for match in matches if "first" in match.re.groupindex]
    if any(int(date["first"]) > 31 for date in dates):
        return "ymd"
    if any(int(date["middle"]) > 12 for date in dates):
        return "mdy"
    if any(int(date["first"]) > 12 or date["mark"] == "." for date in dates):
        return "dmy"
    return "dmy" if len({date.group("first", "middle", "year") for date in dates}) < 2 else None


def parse_stamps(cells: Sequence[str], order: str) -> np.ndarray:
    """NO_TICKS where a cell is no stamp. Cells that differ only in digits are parsed at once."""
    texts = np.array([cell.strip()[: _LONGEST + 1] for cell in cells], dtype=str)
    codes = texts.view(np.uint32).reshape(len(texts), -1)
    shapes = np.where((codes >= ord("0")) & (codes <= ord("9")), np.uint32(ord("0")), codes)
    groups = [np.arange(len(texts))]
    if (shapes != shapes[0]).any():
        _, group, sizes = np.unique(
            shapes.view(texts.dtype).ravel(), return_inverse=True, return_counts=True
        )
        groups = np.split(np.argsort(group), np.cumsum(sizes)[:-1])
    stamps = np.full(len(texts), NO_TICKS)
    for rows in groups:
        if match := match_stamp(str(texts[rows[0]])):
            stamps[rows] = _Fields(match, codes[rows]).nanoseconds(order)
    return stamps


class _Fields:
    """The fields of many stamps, which all lie where they do in one match."""

    def __init__(self, match: re.Match[str], codes: np.ndarray) -> None:
        self.match, self.codes = match, codes
        self.texts = {name: text for name, text in match.groupdict().items() if text}

    def __getitem__(self, name: str) -> np.ndarray:
        start, end = self.match.span(name) if name in self.texts else (0, 0)
        digits = self.codes[:, start:end].astype(np.int64) - ord("0")
        return digits @ 10 ** np.arange(end - start - 1, -1, -1, dtype=np.int64)

    def nanoseconds(self, order: str) -> np.ndarray:
        hour, minute, second = self["hour"], self["minute"], self["second"]
        if "fraction" in self.texts and "second" not in self.texts:
            hour, minute, second = hour // 60, hour % 60, minute
        if "half" in self.texts:
            hour = hour % 12 + 12 * (self.texts["half"][0] in "pP")
        zone = (self["zone_hour"] * 60 + self["zone_minute"]) * int(
            self.texts.get("sign", "") + "1"
        )
        fraction = self["fraction"] * 10 ** (12 - len(self.texts.get("fraction", ""))) // 1000
        clock = ((hour * 60 + minute - zone) * 60 + second) * SECOND + fraction
        clock += self["micros"] * 1000
        valid = (minute < 60) & (second <= 60)
        if "year" not in self.texts:
            return np.where(valid, clock, NO_TICKS)
        midnight = midnights(*self._date(order))
        return np.where(valid & (hour <= 24) & (midnight != NO_TICKS), midnight + clock, NO_TICKS)

    def _date(self, order: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        year, month, day = self["year"], self["month"], self["day"]
        if "month_name" in self.texts:
            month = month + _MONTHS.index(self.texts["month_name"].lower()) + 1
        if "first" in self.texts:
            parts = dict(zip(order, (self["first"], self["middle"], year), strict=True))
            year, month, day = parts["y"], parts["m"], parts["d"]
        return year, month, day


def midnights(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    year = year + np.where(year < 100, np.where(year < 70, 2000, 1900), 0)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (month >= 1) & (month <= 12) & (year > 1700) & (year < 2250)
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days.astype(np.int64) * DAY, NO_TICKS)
