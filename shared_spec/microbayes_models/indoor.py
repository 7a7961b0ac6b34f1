"""A wheeled robot's pose on a floor plan, from its odometry and any number of range sensors."""

from math import cos, pi, sin

from microbayes import Model, Sensor
from microbayes.floor import BLOCKED, LEVELS, SHIFT
from microbayes.sampling import customise

if False:  # for the type checker
    from collections.abc import Sequence

    from microbayes.floor import Floor
    from microbayes.shapes import Settings

    # For each sensor, where its echo came from and whether it had one; and each level's cost.
    Scan = tuple[list[tuple[int, int, bool]], list[int]]

# Each particle's sums are in whole numbers: a sine of 1 is ONE, and a stray echo costs WORST.
ONE, WORST = 1024, 256
FARTHEST = 1000  # cells from the robot to an echo
# A search tries so many poses at large, and then so many around the best.
WIDE_TRIES, CLOSE_TRIES = 8, 16
# Steps of these sizes spread points evenly through a cube.
STRIDES = 3355 / 4096, 2749 / 4096, 2251 / 4096
# What a beam says against a pose. An echo from short of a wall may be from anything.
FITS, SHORT, SILENT, BEHIND_A_WALL = -0.6, 0.3, 0.5, 6.0
MOST_JUDGED = 8  # beams


def move(state: list, u: list, dt: float, p: "Settings") -> tuple:
    x, y, heading = state
    distance, turn = u
    course = heading + 0.5 * turn
    return x + distance * cos(course), y + distance * sin(course), heading + turn


def noise(state: list, u: list, dt: float, p: "Settings") -> tuple:
    """Variance grows with distance, turning and time, however finely the odometry is sampled."""
    distance, turn, drift = abs(u[0]), abs(u[1]), p.drift**2 * dt
    slip = p.slip**2 * (distance + 0.2 * turn) + drift
    return slip, slip, p.veer**2 * distance + p.turn_error**2 * turn + drift


def novelty(u: list, dt: float, p: "Settings") -> float:
    return (abs(u[0]) + 0.5 * abs(u[1])) / p.fresh + 0.2 * dt + 0.001


class Ranges:
    """The range sensors of one robot, on one floor."""

    def __init__(self, floor: "Floor", sensors: "Sequence[Sequence[float]]", reach: float) -> None:
        self.floor, self.reach = floor, reach
        self.beams = [(x, y, cos(angle), sin(angle)) for x, y, angle in sensors]

    def ray(self, k: int, x: float, y: float, c: float, s: float) -> tuple:
        """Sensor k's place and direction on the floor, given the heading's cosine and sine."""
        ahead, left, dx, dy = self.beams[k]
        return x + ahead * c - left * s, y + ahead * s + left * c, dx * c - dy * s, dx * s + dy * c

    def measure(self, state: list, known: list, p: "Settings") -> list:
        c, s = cos(state[2]), sin(state[2])
        rays = [self.ray(k, state[0], state[1], c, s) for k in range(len(self.beams))]
        return [self.floor.cast(x, y, dx, dy, self.reach) for x, y, dx, dy in rays]

    def variance(self, p: "Settings") -> float:
        return p.range_noise**2 + (self.floor.cell / 2) ** 2

    def prepare(self, z: list, known: list, p: "Settings") -> "Scan":
        scale = (1 << SHIFT) // ONE

        def whole(metres: float) -> int:
            steps = round(metres * (scale / self.floor.cell))
            return min(max(steps, -FARTHEST * scale), FARTHEST * scale)

        echoes = [
            (whole(ahead + r * dx), whole(left + r * dy), r < self.reach)
            for r, (ahead, left, dx, dy) in zip(z, self.beams)
        ]
        # A cost levels off, since an echo far from any wall may be a person or a chair.
        width = 8 * self.variance(p)
        costs = [round(WORST * d * d / (d * d + width)) for d in self.floor.distances]
        return echoes, [min(max(cost, 0), WORST) for cost in costs]

    def cost(self, pose: list, scan: "Scan") -> int:
        floor, (echoes, costs) = self.floor, scan
        east, north = floor.place(pose[0], pose[1])
        c, s = int(ONE * cos(pose[2])), int(ONE * sin(pose[2]))
        total = 2 * WORST if floor.code(east, north) >= BLOCKED else 0
        for ahead, left, is_echo in echoes:
            if is_echo:
                code = floor.code(east + ahead * c - left * s, north + ahead * s + left * c)
                total += costs[code & LEVELS]
        return total

    def likelihood(self, state: list, scan: "Scan", known: list, p: "Settings") -> float:
        """Neighbouring beams share their errors, so twice as many say less than twice as much."""
        weight = p.outlier * min(8 / len(self.beams), 1) ** 0.5
        return self.cost(state, scan) * (-weight / WORST)

    def search(self, state: list, scan: "Scan", known: list, uniform: list, p: "Settings") -> list:
        """Over the whole floor; or, one time in four, around this particle, as after a skid."""
        (west, south), (width, height) = self.floor.origin, self.floor.size
        centre, spans = [west + width / 2, south + height / 2, 0.0], [width, height, 2 * pi]
        if 64 * uniform[2] % 1 < 0.25:
            centre, spans = list(state), [2.0, 2.0, 2 * pi]
        best, least = centre, 1 << 24
        for attempt in range(1, WIDE_TRIES + CLOSE_TRIES + 1):
            uniform = [(share + stride) % 1 for share, stride in zip(uniform, STRIDES)]
            pose = [mid + (share - 0.5) * span for mid, share, span in zip(centre, uniform, spans)]
            cost = self.cost(pose, scan)
            if cost < least:
                best, least = pose, cost
            if attempt >= WIDE_TRIES:
                centre = best
                spans = [0.87 * min(span, most) for span, most in zip(spans, (1.2, 1.2, 0.8))]
        return [best[0], best[1], (best[2] + pi) % (2 * pi) - pi]

    def misfit(self, state: list, z: list, known: list, fresh: float, p: "Settings") -> float:
        """At rest it counts for less, since whatever is in the way stays there."""
        if self.floor.code(*self.floor.place(state[0], state[1])) == BLOCKED + LEVELS:
            return BEHIND_A_WALL  # the robot itself is
        slack, c, s = 2.5 * self.variance(p) ** 0.5, cos(state[2]), sin(state[2])
        judged, total = range(0, len(z), -(-len(z) // MOST_JUDGED)), 0.0
        for k in judged:
            total += self._judge(z[k], self.ray(k, state[0], state[1], c, s), slack)
        return total / max(len(judged), 3) * min(fresh + 0.25, 1)

    def _judge(self, r: float, ray: tuple, slack: float) -> float:
        floor, (x, y, dx, dy), is_echo = self.floor, ray, r < self.reach
        if is_echo and floor.distance(x + r * dx, y + r * dy) < slack:
            return FITS
        # A beam that grazes a wall or a door post gets past it on one side.
        short, aside = 0.9 * r - 2 * slack, 0.6 * slack
        if (
            floor.cast(x - aside * dy, y + aside * dx, dx, dy, short) < short
            and floor.cast(x + aside * dy, y - aside * dx, dx, dy, short) < short
        ):
            return BEHIND_A_WALL if is_echo else SILENT
        return SHORT if is_echo else 0.0


def _check(floor: "Floor", sensors: "Sequence[Sequence[float]]", reach: float) -> None:
    if not hasattr(floor, "cast"):
        raise ValueError("indoor needs the `floor` of a module that `microbayes floorplan` wrote")
    if not len(sensors) or any(isinstance(s, (int, float)) or len(s) != 3 for s in sensors):
        raise ValueError("give each range sensor as (x, y, angle): sensors=[(0.1, 0, 0), ...]")
    if max(abs(angle) for _, _, angle in sensors) > 2 * pi + 0.01:
        raise ValueError("a sensor's angle is in radians: write math.radians(45)")
    if max(abs(x) + abs(y) for x, y, _ in sensors) > 3:
        raise ValueError("a sensor's place is in metres from the robot's centre: 0.1 for 10 cm")
    if not 0 < reach < FARTHEST * floor.cell - 3:
        raise ValueError(
            f"reach is in metres, from 0 to {FARTHEST * floor.cell - 3:g} on this plan"
        )


def indoor(floor: "Floor", sensors: "Sequence[Sequence[float]]", reach: float = 4) -> "Model":
    """Each sensor is (x, y, angle) on the robot: metres ahead, metres left, and radians left."""
    _check(floor, sensors, reach)
    ranges, names = Ranges(floor, sensors, reach), [f"range_{k}" for k in range(len(sensors))]
    units = dict.fromkeys(names + ["distance", "x", "y"], "m")
    units["turn"] = units["heading"] = "rad"
    model = Model(
        states=("x", "y", "heading"),
        angles=("heading",),
        inputs=("distance", "turn"),
        increments=("distance", "turn"),
        parameters={
            "range_noise": 0.05,  # m: standard deviation of a range
            "slip": 0.1,  # m: position error after driving 1 m
            "veer": 0.1,  # rad: heading error after driving 1 m
            "turn_error": 0.1,  # rad: heading error after turning 1 rad
            "drift": 0.005,  # m and rad: error after 1 s
            "fresh": 0.05,  # m: the drive after which ranges say something new
            "outlier": 2.5,  # the log-likelihood that a pose loses by an echo far from any wall
        },
        move=move,
        Q=noise,
        sensors=Sensor(
            names,
            ranges.measure,
            R=lambda known, p: [ranges.variance(p)] * len(names),
            misfit=ranges.misfit,
            valid=(0.001, reach),
            missing=reach,
        ),
        P=(0.25**2, 0.25**2, 0.2**2),
        dt=0.1,
        units=units,
        filter="particle",
    )
    model = customise(
        model,
        prepare=ranges.prepare,
        likelihood=ranges.likelihood,
        novelty=novelty,
        search=ranges.search,
    )
    model.floor = floor  # type: ignore[attr-defined]  # for the report
    return model
