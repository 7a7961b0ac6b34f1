"""Steps a `navigation` filter with an IMU's samples and a GPS module's sentences."""

from array import array
from math import cos, radians, sin

try:
    from microbayes import geo
except ImportError:  # both files stand alone, beside a compiled module
    import geo  # type: ignore[import-not-found, no-redef]

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Filter
    from microbayes.shapes import Numbers

_KNOT = 1852 / 3600
_NAN = float("nan")
_LONGEST_LINE = 200
# Places in z.
_EAST, _NORTH, _ALTITUDE, _VELOCITY, _ACCURACY, _HDOP = 0, 1, 2, 3, 5, 6


class Navigator(geo.Tracker):
    """A fix waits for the next `step`, which allocates nothing on the native engine."""

    _first = 2  # the state `east`

    def __init__(self, filter: "Filter") -> None:
        super().__init__(filter)
        self._z, self._has_fix = array("f", [_NAN] * 5 + [0.0, 0.0]), False
        self._rest = b""

    def feed(self, data: "str | bytes | None") -> bool:
        """Take whatever the UART has, whole lines or not. True if it brought a new fix."""
        if not data:
            return False
        lines = (self._rest + (data.encode() if isinstance(data, str) else data)).split(b"\n")
        self._rest = lines.pop()[-_LONGEST_LINE:]
        # A caller's line may have lost its ending.
        if self._rest[-3:-2] == b"*":
            lines.append(self._rest)
            self._rest = b""
        taken = [self._take_sentence(line) for line in lines]  # every one, not only the first
        return any(taken)

    def _take_sentence(self, line: bytes) -> bool:
        try:
            fix = geo._read(line)
            if not fix:
                return False
            cells = fix[4]
            is_new = self._elapsed(fix[0]) is not None and self.fix(fix[1], fix[2])
            self._z[_HDOP] = fix[3] or self._z[_HDOP]
            # Each sentence adds what it alone has.
            if cells[0][2:] in ("GGA", "GNS") and cells[9]:
                self._z[_ALTITUDE], self._has_fix = float(cells[9]), True
            elif cells[0][2:] == "RMC" and cells[7]:
                self._take_velocity(float(cells[7]) * _KNOT, cells[8])
        except (LookupError, ValueError):
            return False
        return is_new

    def _take_velocity(self, speed: float, course: str) -> None:
        """A receiver at rest leaves the course out."""
        if course or speed < 0.2:
            angle, speed = radians(float(course or 0)), speed if course else 0.0
            self._z[_VELOCITY], self._z[_VELOCITY + 1] = speed * sin(angle), speed * cos(angle)
            self._has_fix = True

    def fix(
        self,
        lat: int,
        lon: int,
        accuracy: float = 0.0,
        altitude: float = _NAN,
        velocity: "Numbers" = (_NAN, _NAN),
    ) -> bool:
        """In whole 1e-7 degrees, metres and m/s east and north, from a receiver with no NMEA."""
        is_first, place = not self.origin, self._metres(lat, lon)
        if not place:
            return False
        if is_first:
            self.filter.set(latitude=lat / 1e7)
        z, self._has_fix = self._z, True
        z[_EAST], z[_NORTH] = place
        z[_ALTITUDE], z[_ACCURACY] = altitude, accuracy
        z[_VELOCITY], z[_VELOCITY + 1] = velocity
        return True

    def step(self, imu: "Numbers", dt: float) -> bool:  # type: ignore[override]
        """gx, gy, gz in rad/s and ax, ay, az in m/s^2, dt seconds after the last sample."""
        done = self.filter.step(self._z, imu, dt)
        if self._has_fix:
            self._has_fix = False
            for k in range(_ACCURACY):
                self._z[k] = _NAN
        return done
