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

# Each particle's sums are in whole numbers. A sine of 1 is ONE, and an unexplained echo costs WORST.
ONE, WORST = 1024, 256
FARTHEST = 1000  # cells from the robot to an echo
TRIES = 24  # poses in one search
# Steps of these sizes spread points evenly through a cube.
STRIDES = 3355 / 4096, 2749 / 4096, 2251 / 4096
MOST_CASTS = 8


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

    def rays(self, state: list) -> list:
        x, y, c, s = state[0], state[1], cos(state[2]), sin(state[2])
        return [
            (x + ahead * c - left * s, y + ahead * s + left * c, dx * c - dy * s, dx * s + dy * c)
            for ahead, left, dx, dy in self.beams
        ]

    def measure(self, state: list, known: list, p: "Settings") -> list:
        return [self.floor.cast(x, y, dx, dy, self.reach) for x, y, dx, dy in self.rays(state)]

    def variance(self, p: "Settings") -> float:
        return p.range_noise**2 + (self.floor.cell / 2) ** 2

    def prepare(self, z: list, known: list, p: "Settings") -> "Scan":
        scale = (1 << SHIFT) // ONE

        def whole(metres: float) -> int:
            steps = round(metres * (scale / self.floor.cell))
            return min(max(steps, -FARTHEST * scale), FARTHEST * scale)

        echoes = [
            (whole(ahead + r * dx), whole(left + r * dy), 0 < r < self.reach)
            for r, (ahead, left, dx, dy) in zip(z, self.beams)
        ]
        # A cost levels off, since an echo far from any wall may be a person or a chair.
        width = 8 * self.variance(p)
        costs = [round(WORST * d * d / (d * d + width)) for d in self.floor.distances]
        return echoes, [min(max(cost, 0), WORST) for cost in costs]

    def cost(self, x: float, y: float, heading: float, scan: "Scan") -> int:
        floor, (echoes, costs) = self.floor, scan
        east, north = floor.place(x, y)
        c, s = int(ONE * cos(heading)), int(ONE * sin(heading))
        total = 2 * WORST if floor.code(east, north) >= BLOCKED else 0
        for ahead, left, is_echo in echoes:
            if is_echo:
                code = floor.code(east + ahead * c - left * s, north + ahead * s + left * c)
                total += costs[code & LEVELS]
        return total

    def likelihood(self, state: list, scan: "Scan", known: list, p: "Settings") -> float:
        """Neighbouring beams share their errors, so twice as many say less than twice as much."""
        weight = p.weight * min(8 / len(self.beams), 1) ** 0.5
        return self.cost(state[0], state[1], state[2], scan) * (-weight / WORST)

    def search(self, state: list, scan: "Scan", known: list, uniform: list, p: "Settings") -> tuple:
        """Tries poses ever nearer the best so far: from the whole floor, or from this particle's."""
        (a, b, c), (west, south), (width, height) = uniform, self.floor.origin, self.floor.size
        x, y, heading = west + width / 2, south + height / 2, 0.0
        if c * 64 % 1 < 0.25:
            (x, y, heading), width, height = state, 2.0, 2.0
        span, tries, least = 2 * pi, 0, 1 << 20
        centre_x, centre_y = x, y
        for _ in range(TRIES):
            a, b, c = (a + STRIDES[0]) % 1, (b + STRIDES[1]) % 1, (c + STRIDES[2]) % 1
            pose = (
                centre_x + (a - 0.5) * width,
                centre_y + (b - 0.5) * height,
                heading + (c - 0.5) * span,
            )
            cost = self.cost(pose[0], pose[1], pose[2], scan)
            if cost < least:
                (x, y, heading), least = pose, cost
            tries += 1
            if tries >= TRIES // 3:
                centre_x, centre_y = x, y
                width = height = 0.87 * min(width, 1.2)
                span = 0.87 * min(span, 0.8)
        return x, y, (heading + pi) % (2 * pi) - pi

    def misfit(self, state: list, z: list, known: list, fresh: float, p: "Settings") -> float:
        """An echo from short of a wall may be from anything. One from behind it is a contradiction."""
        floor, total, count = self.floor, 0.0, 0
        slack, step = 2.5 * self.variance(p) ** 0.5, -(-len(z) // MOST_CASTS)
        for r, (x, y, dx, dy) in list(zip(z, self.rays(state)))[::step]:
            if 0 < r < self.reach:
                count += 1
                short = 0.8 * r - 2 * slack
                if floor.cast(x, y, dx, dy, short) < short:
                    total += 4.0
                else:
                    total += -1.0 if floor.distance(x + r * dx, y + r * dy) < slack else 0.7
        return total / max(count, 3) * min(fresh + 0.25, 1)


def indoor(floor: "Floor", sensors: "Sequence[Sequence[float]]", reach: float = 4) -> "Model":
    """Each sensor is (x, y, angle) on the robot: metres ahead, metres left, and radians left."""
    if not hasattr(floor, "cast"):
        raise ValueError("indoor needs the `floor` of a module that `microbayes floorplan` wrote")
    if not len(sensors) or any(not hasattr(s, "__len__") or len(s) != 3 for s in sensors):
        raise ValueError("give each range sensor as (x, y, angle): sensors=[(0.1, 0, 0), ...]")
    if max(abs(angle) for _, _, angle in sensors) > 2 * pi + 0.01:
        raise ValueError("a sensor's angle is in radians: write math.radians(45)")
    if (
        not 0 < reach + max(abs(x) + abs(y) for x, y, _ in sensors) < FARTHEST * floor.cell
        or reach <= 0
    ):
        raise ValueError(
            f"give reach and the sensors' places in metres, under {FARTHEST * floor.cell:g} in all"
        )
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
            "weight": 2.0,
        },
        move=move,
        Q=noise,
        sensors=Sensor(
            names,
            ranges.measure,
            R=lambda known, p: [ranges.variance(p)] * len(names),
            misfit=ranges.misfit,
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
