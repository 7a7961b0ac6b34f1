"""Feeds a GPS module's fixes to a `gps` filter, and gives latitude and longitude back.

Degrees stay whole numbers of 1e-7 degrees (about 1 cm) until the origin is taken off them. This
file needs no other, so it can stand alone beside a compiled module.
"""

from math import cos, radians, sin, sqrt

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Filter

_DEGREE = 10_000_000
_DAY = 86_400_000  # ms
# For each sentence: the fields of its time, latitude and status, and the statuses of a real fix.
# Those left out are estimated, entered by hand or simulated.
_SENTENCES = {
    "RMC": (1, 3, 2, "A"),
    "GGA": (1, 2, 6, "123459"),
    "GLL": (5, 1, 6, "A"),
    "GNS": (1, 2, 6, "ADPRF"),
}


def _metres_per_degree(lat: float) -> tuple:
    """Eastward and northward, on the WGS 84 ellipsoid."""
    flattened = 1 - 0.00669438 * sin(radians(lat)) ** 2
    across = 111319.49 / sqrt(flattened)
    return across * max(cos(radians(lat)), 1e-6), across * (1 - 0.00669438) / flattened


def _wrapped(lon: int) -> int:
    return (lon + 180 * _DEGREE) % (360 * _DEGREE) - 180 * _DEGREE


def _fixed(text: str, places: int) -> int:
    """A decimal number times 10 ** places, without passing through a float."""
    whole, fraction = (text + ".").split(".")[:2]
    return int(whole + (fraction + "0" * places)[:places])


def _angle(text: str, hemisphere: str) -> int:
    degrees, minutes = divmod(_fixed(text, 7), 100 * _DEGREE)
    return (degrees * _DEGREE + (minutes + 30) // 60) * (1, 1, -1, -1)["NESW".index(hemisphere[0])]


def _hdop(cells: "list[str]") -> float:
    try:
        return float(cells[8]) if cells[0][2:] in ("GGA", "GNS") else 0.0
    except (IndexError, ValueError):
        return 0.0


def _read(line: "str | bytes") -> "tuple | None":
    """A sentence's time of day in ms, lat, lon, hdop and cells. None or an error: no fix."""
    line = line.encode() if isinstance(line, str) else bytes(line)
    body, checksum = line[line.rindex(b"$") + 1 :].split(b"*")
    time, lat, status, good = _SENTENCES[body[2:5].decode()]
    total = int(checksum[:2].decode(), 16)
    for byte in body:
        total ^= byte
    cells = body.decode().split(",")
    if total or body[:1] == b"P" or not any(letter in good for letter in cells[status]):
        return None
    mode = {"RMC": 12, "GLL": 7}.get(cells[0][2:], len(cells))
    if "".join(cells[mode : mode + 1]) in ("E", "M", "N", "S"):
        return None
    clock = cells[time]
    return (
        (int(clock[:2]) * 60 + int(clock[2:4])) * 60000 + _fixed(clock[4:], 3),
        _angle(cells[lat], cells[lat + 1]),
        _angle(cells[lat + 2], cells[lat + 3]),
        _hdop(cells),
        cells,
    )


def _text(angle: int) -> str:
    whole, fraction = divmod(abs(angle), _DEGREE)
    return "-" * (angle < 0) + f"{whole}.{fraction:07d}"


class Tracker:
    """Steps any filter whose readings, and first two states, are metres east and north."""

    _first = 0  # the state `east`

    def __init__(self, filter: "Filter", rated: bool = False) -> None:
        """`rated` is for `gps_accuracy`, which takes each fix's accuracy and hdop too."""
        self.filter, self._rated, self._hdop = filter, rated, 0.0
        self.origin: tuple[int, int] | None = None
        self._clock: int | None = None
        self._stepped_back: int | None = None

    def feed(self, line: "str | bytes") -> bool:
        """Take a line of NMEA, as text or bytes. True if it was a new fix, and was filtered."""
        try:
            fix = _read(line) if line else None
        except (LookupError, ValueError):
            return False
        if not fix:
            return False
        self._hdop = fix[3] or self._hdop  # only some sentences have it
        elapsed = self._elapsed(fix[0])
        return elapsed is not None and self.step(fix[1], fix[2], elapsed / 1000)

    def _elapsed(self, clock: int) -> "int | None":
        """Milliseconds since the last fix, or None if this one is not new."""
        elapsed = 1 if self._clock is None else (clock - self._clock) % _DAY
        if elapsed > _DAY // 2:
            # Either a late sentence, or the clock has stepped back, as it does when a receiver
            # learns the leap seconds. Then the next one follows on from this.
            earlier, self._stepped_back = self._stepped_back, clock
            elapsed = 0 if earlier is None else (clock - earlier) % _DAY
        # Several sentences tell of each fix.
        if not 0 < elapsed <= _DAY // 2:
            return None
        self._clock, self._stepped_back = clock, None
        return elapsed

    def _metres(self, lat: int, lon: int) -> "list[float] | None":
        """East and north of the first fix. None for what is no fix."""
        if not (isinstance(lat, int) and isinstance(lon, int)):
            raise TypeError("give lat and lon as whole numbers of 1e-7 degrees: floats lose digits")
        if not (lat or lon) or abs(lat) > 90 * _DEGREE or abs(lon) > 360 * _DEGREE:
            return None
        if not self.origin:
            self.origin = lat, lon
            self._scale = [metres / _DEGREE for metres in _metres_per_degree(lat / _DEGREE)]
        east = _wrapped(lon - self.origin[1]) * self._scale[0]
        return [east, (lat - self.origin[0]) * self._scale[1]]

    def step(self, lat: int, lon: int, dt: float, accuracy: float = 0.0) -> bool:
        """Take a fix in 1e-7 degrees, dt seconds after the last. 0, 0 is no fix."""
        has_begun, place = bool(self.origin), self._metres(lat, lon)
        if not place:
            if has_begun:
                self.filter.predict(None, dt)
            return False
        z = place + ([accuracy, self._hdop] if self._rated else [])
        return self.filter.step(z, None, dt) if has_begun else self.filter.update(z)

    @property
    def position(self) -> "tuple | None":
        """The filtered lat and lon in 1e-7 degrees, or None before the first fix."""
        if not self.origin:
            return None
        east, north = (round(self.filter.x[self._first + k] / self._scale[k]) for k in (0, 1))
        return self.origin[0] + north, _wrapped(self.origin[1] + east)

    def __str__(self) -> str:
        """The position in degrees, with every digit."""
        return ",".join(_text(angle) for angle in self.position or ()) or "no fix"
