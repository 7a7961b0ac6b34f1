"""Column names: the unit within one, and the spellings that mean the same."""

import re
import unicodedata
from typing import NamedTuple

from microbayes_host.logs.units import is_unit

_LONGEST = 200
_BRACKETED = re.compile(r"[(\[{<]([^()\[\]{}<>]*)[)\]}>]")
_WORD_BREAK = re.compile(r"\s+in\s+|\s*[_,/]\s*|[\s.-]+|(?<=[a-z])(?=[A-Z][a-z]+$)")
_AXIS_OF_INDEX = {"[0]": "x", "[1]": "y", "[2]": "z"}
_TIME = re.compile(
    r"(?:(?:elapsed|unix|epoch|utc|local|system|sys|host|device|sample|sensor|log|rel|relative"
    r"|flight|run|up|boot|current|gps|rtc|field|header|logging|date)*"
    r"(?:time|timestamp|stamp|tick|clock)s?(?:elapsed|utc|now|since[a-z0-9]+|boot|fine)?"
    r"|t|ts|elapsed|epoch|utc|now|secondselapsed|createdat|monotonic"
    r"|zeit|zeitstempel|uhrzeit|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間|時刻|시간)"
)
_BARE_TIME_UNIT = re.compile(r"(?:ms|us|ns|[mun]?secs?|millis|micros|nanos|(?:[a-z]+)?seconds|s)")

_GYRO = r"(?:.*(?:gyro(?:scope)?|gyr|rotation(?:rate)?|ang(?:ular)?(?:velocity|vel|rate))|g|gy|w)"
_ACCEL = r"(?:.*(?:accelerometer|acceleration|accel|accl|acc|gforce)|a|ac|gf)"
_MAG = r"(?:.*(?:magnetometer|magnetic(?:field)?|magn|mag|compass)|m|b)"
_COUNTS = r"(?:enc(?:oder)?|wheel|motor|ticks?|counts?|counter|cnt|pulses|steps)*"
_SPELLINGS = {
    "lat": r"(?:gps|gnss|location|field|trkpt)?lat(?:itude)?",
    "lon": r"(?:gps|gnss|location|field)?(?:lon|lng|long|longitude)",
    "altitude": r"(?:baro[a-z]*|approx|bm[pe]\d*)?(?:alt|altitude|height|elevation)(?:agl|msl)?",
    "pressure": r"(?:baro(?:metric)?|air|bm[pe]\d*)?(?:pres|press|pressure)|baro(?:meter)?",
    "accel": r"(?:vertical|vert)?(?:acc|accel|acceleration)",
    "velocity_east": r"(?:gps|gnss)?v(?:el(?:ocity)?)?e(?:ast)?",
    "velocity_north": r"(?:gps|gnss)?v(?:el(?:ocity)?)?n(?:orth)?",
    "speed": r"(?:gps|gnss|ground|location)?(?:speed|spd)|sog",
    "course": r"(?:gps|gnss|location)?(?:course|bearing)|cog",
    "accuracy": r"(?:gps|gnss|location)?(?:horizontal|h)(?:accuracy|acc)|eph",
    "position": r"pos",
    "value": r"val",
    **{side: rf"{_COUNTS}(?:{side}|{side[0]}){_COUNTS}" for side in ("left", "right")},
    **{
        f"{letter}{axis}": rf"{sensor}(?:raw)?{axis}(?:axis|raw|\d)?|{axis}(?:axis)?{sensor}"
        for letter, sensor in (("g", _GYRO), ("a", _ACCEL), ("m", _MAG))
        for axis in "xyz"
    },
}


class Name(NamedTuple):
    title: str  # as it is shown
    key: str  # the whole name, without case or punctuation
    stem: str  # the same without the unit
    unit: str | None = None
    unit_is_marked: bool = False  # by brackets or its place; the end of "valve_in" may be no unit


def key_of(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def printable(text: str) -> str:
    words = " ".join(unicodedata.normalize("NFC", text[:_LONGEST]).split())
    return "".join(filter(str.isprintable, words))


def parse_name(text: str, unit: str | None = None) -> Name:
    """`unit` is one that the log gives apart from the name, as in a row of units."""
    title = printable(text)
    plain = unicodedata.normalize("NFKC", title.replace("º", "°"))
    for index, axis in _AXIS_OF_INDEX.items():
        plain = plain.replace(index, f" {axis}")
    stem, own_unit, is_marked = _split_unit(plain)
    unit = printable(unit or "")
    if unit and not is_marked:
        return Name(f"{title} ({unit})".strip(), key_of(plain), key_of(stem), unit, True)
    return Name(title, key_of(plain), key_of(stem), own_unit, is_marked)


def _split_unit(text: str) -> tuple[str, str | None, bool]:
    brackets = [
        match
        for match in _BRACKETED.finditer(text)
        if not re.fullmatch(r"\d*|[xyzXYZ]|-", match[1].strip())
    ]
    if brackets:
        match = next((match for match in brackets if is_unit(match[1])), brackets[-1])
        return text.replace(match[0], " "), match[1].strip(), True
    for gap in _WORD_BREAK.finditer(text):
        ending = text[gap.end() :]
        for unit in (ending, ending.replace("_per_", "/").replace("_", "/")):
            if gap.start() and is_unit(unit):
                return text[: gap.start()], unit, False
    return text, None, False


def time_unit_of(name: Name) -> str | None:
    """The unit of a time column, also where it is the whole name (millis) or joined to it."""
    if name.unit:
        return name.unit
    key = name.key.removesuffix("elapsed")
    for start in range(len(key)):
        is_joined = not start or _TIME.fullmatch(key[:start])
        if (
            is_joined
            and _BARE_TIME_UNIT.fullmatch(key[start:])
            and (key == "s" or key[start:] != "s")
        ):
            return key[start:] if is_unit(key[start:]) else None
    return None


def is_time_name(name: Name) -> bool:
    return bool(_TIME.fullmatch(name.stem) or (not name.unit and time_unit_of(name)))


def is_spelling_of(wanted: str, name: Name) -> bool:
    pattern = _SPELLINGS.get(wanted.casefold())
    return bool(pattern and (re.fullmatch(pattern, name.stem) or re.fullmatch(pattern, name.key)))
