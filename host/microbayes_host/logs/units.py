"""Units as sensor logs spell them, where g is gravity and ms is never metres times seconds."""

import math
import re
import unicodedata
from typing import NamedTuple

TIME = "time"
# A time of day as one number, with how many of its units make a second.
PACKED_CLOCKS = {"hhmmss": 1, "hhmmsscc": 100, "hhmmssmmm": 1000}
_DEGREES_AND_MINUTES = re.compile(r"d?ddmm(?:\.m+)?")
_GRAVITY = 9.80665
_DEGREE = math.pi / 180
_FOOT = 0.3048

# Each spelling's size in the SI unit of its quantity.
_SIZES: dict[str, dict[str, float]] = {
    TIME: {
        "s sec secs second seconds": 1,
        "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
        "us usec usecs micros microsec microsecond microseconds": 1e-6,
        "ns nsec nanos nanosec nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "day days": 86400,
    },
    "length": {
        "m meter meters metre metres": 1,
        "mm millimeters millimetres": 1e-3,
        "cm centimeters centimetres": 1e-2,
        "dm": 0.1,
        "um": 1e-6,
        "km": 1e3,
        "ft foot feet": _FOOT,
        "in inch inches": 0.0254,
        "yd": 3 * _FOOT,
        "mi miles": 5280 * _FOOT,
    },
    "speed": {
        "m/s mps ms-1": 1,
        "cm/s": 1e-2,
        "mm/s": 1e-3,
        "km/h kmh kph kmph": 1 / 3.6,
        "ft/s fps": _FOOT,
        "mph": 0.44704,
        "kn kt kts knot knots": 1852 / 3600,
    },
    "acceleration": {
        "m/s2 m/s/s m/ss mps2 ms2 ms-2 mss": 1,
        "cm/s2": 1e-2,
        "mm/s2": 1e-3,
        "ft/s2 ft/s/s": _FOOT,
        "g gs g's gn": _GRAVITY,
        "mg millig": _GRAVITY / 1000,
    },
    "angle": {"rad radian radians": 1, "mrad": 1e-3, "deg degree degrees": _DEGREE},
    "angular rate": {
        "rad/s rads radps rads-1": 1,
        "mrad/s": 1e-3,
        "deg/s dps degs degps degs-1": _DEGREE,
        "mdps mdeg/s": _DEGREE / 1000,
        "deg/h": _DEGREE / 3600,
        "rpm": math.tau / 60,
    },
    "pressure": {
        "pa pascal pascals": 1,
        "hpa mbar mb millibar": 100,
        "kpa": 1e3,
        "bar": 1e5,
        "atm": 101325,
        "psi": 6894.757293168,
        "inhg": 3386.389,
        "mmhg": 133.322387415,
    },
    "voltage": {"v volt volts": 1, "mv": 1e-3},
    "current": {"a amps": 1, "ma": 1e-3, "ua": 1e-6},
    "magnetic field": {"ut": 1e-6, "nt": 1e-9, "gauss": 1e-4, "mgauss": 1e-7},
    "mass": {"kg": 1, "gram grams": 1e-3, "lb lbs": 0.45359237},
    "frequency": {"hz": 1, "khz": 1e3},
    "temperature": {"k kelvin": 1, "degc c celsius": 1, "degf f fahrenheit": 5 / 9},
}
_ZEROS = dict.fromkeys(("degc", "c", "celsius"), 273.15)
_ZEROS |= dict.fromkeys(("degf", "f", "fahrenheit"), 459.67 * 5 / 9)
_UNCONVERTED = frozenset(
    [
        "%",
        "%rh",
        "rh",
        "ppm",
        "ppb",
        "lux",
        "lx",
        "db",
        "dbm",
        "lsb",
        "counts",
        "raw",
        "w",
        "mw",
        "n",
        "bpm",
        "ohm",
    ]
)

_RESPELLINGS = (
    # The degree sign, also as other code pages leave it when they are read as Windows-1252.
    (re.compile(r"â°|¡ã|[°º˚ø¡]|[*'](?=[cf]$)|^o(?=/s|c$)"), "deg"),
    (re.compile(r"âμ|μ"), "u"),
    (re.compile(r" per "), "/"),
    (re.compile(r"[\s^*·â]"), ""),
    (re.compile(r"−"), "-"),
    (re.compile(r"^(?:degrees?|degs)(?=/|[cf]$)"), "deg"),
    (re.compile(r"^(?:radians?|rads)(?=/)"), "rad"),
    (re.compile(r"^met(?:er|re)s?(?=/)"), "m"),
    (re.compile(r"/sec(?:ond)?"), "/s"),
)
_FACTOR = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_SCALED = re.compile(rf"(?:({_FACTOR})\s*\*?\s*)?(\D.*?)(?:/({_FACTOR}))?")


class Unit(NamedTuple):
    quantity: str
    size: float
    zero: float = 0.0


_UNITS = {
    spelling: Unit(quantity, size, _ZEROS.get(spelling, 0.0))
    for quantity, sizes in _SIZES.items()
    for spellings, size in sizes.items()
    for spelling in spellings.split()
}


def _respell(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).strip().casefold()
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    return text


def parse_unit(text: str) -> Unit | None:
    """A unit, perhaps scaled for raw counts: "hPa", "0.1*mm" or "g/16384"."""
    match = _SCALED.fullmatch(text.strip()) if len(text) < 40 else None
    unit = _UNITS.get(_respell(match[2])) if match else None
    if not match or not unit:
        return None
    times, over = float(match[1] or 1), float(match[3] or 1)
    if not (1e-30 < times < 1e30 and 1e-30 < over < 1e30):
        return None
    return unit._replace(size=unit.size * times / over)


def is_degrees_and_minutes(text: str) -> bool:
    """NMEA's ddmm.mmmm, which no factor converts."""
    return bool(_DEGREES_AND_MINUTES.fullmatch(text.strip().casefold()))


def hemisphere_of(text: str) -> int | None:
    """The sign of a latitude or longitude that is marked as in "33.9°S"."""
    return {"N": 1, "E": 1, "S": -1, "W": -1}.get(text.lstrip("°º "))


def is_unit(text: str) -> bool:
    spelling = _respell(text[:40])
    return spelling in _UNITS or spelling in _UNCONVERTED or bool(hemisphere_of(text))
