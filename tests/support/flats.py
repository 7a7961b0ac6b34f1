"""A robot that wanders through a made-up flat, and a quick way to run `indoor` on its log."""

import math
from dataclasses import dataclass, field

import numpy as np

from microbayes_host import floorplan, load_model
from microbayes_host.engines.install import choose_engine, install
from microbayes_host.logs import write_csv
from microbayes_host.twin.spec import FilterSpec

FAN = [(0, 0, math.radians(25 * k - 87.5)) for k in range(8)]
RING = [(0.1 * math.cos(a), 0.1 * math.sin(a), a) for a in np.arange(8) * math.pi / 4]
THREE = [(0.1, -0.05, -0.9), (0.12, 0, 0), (0.1, 0.05, 0.9)]
LIDAR = [(0.05, 0, k * math.pi / 12) for k in range(-12, 12)]
REACH = 4.0


def box(west, south, east, north):
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return [(*a, *b) for a, b in zip(corners, corners[1:], strict=False)]


def flat(seed, rooms=4):
    """Walls, as x1 y1 x2 y2. The largest room is split, with a door, until there are enough."""
    random = np.random.default_rng(seed)
    size = np.array([random.uniform(3.6, 5), random.uniform(2.8, 3.6)]) * math.sqrt(rooms)
    spaces, walls = [np.array([[0, 0], size])], box(0, 0, *size)
    while len(spaces) < rooms:
        low, high = spaces.pop(int(np.argmax([np.prod(high - low) for low, high in spaces])))
        across = int(np.argmax(high - low))
        cut = low[across] + (high - low)[across] * random.uniform(0.35, 0.65)
        start, end = low.copy(), high.copy()
        start[across] = end[across] = cut
        along = (end - start) / np.linalg.norm(end - start)
        door = start + along * random.uniform(0.2, np.linalg.norm(end - start) - 1.2)
        walls += [(*start, *door), (*(door + along), *end)]
        spaces += [np.array([low, end]), np.array([start, high])]
    return np.round(walls, 2)


def cast(walls, x, y, angles):
    """Metres to the nearest wall along each ray."""
    dx, dy = np.cos(angles)[:, None], np.sin(angles)[:, None]
    ax, ay = walls[:, 0] - np.reshape(x, (-1, 1)), walls[:, 1] - np.reshape(y, (-1, 1))
    ex, ey = (walls[:, 2:] - walls[:, :2]).T
    with np.errstate(all="ignore"):
        across = dx * ey - dy * ex
        reach, along = (ax * ey - ay * ex) / across, (ax * dy - ay * dx) / across
    return np.where((reach > 0) & (along >= 0) & (along <= 1), reach, np.inf).min(axis=1)


@dataclass
class Drive:
    seed: int
    sensors: list = field(default_factory=lambda: FAN)
    steps: int = 400
    dt: float = 0.2
    speed: float = 0.3
    noise: float = 0.03
    furniture: int = 0  # boxes that the map lacks
    people: float = 0.0  # the share of the time for which someone stands close by
    silent: float = 0.0  # the share of echoes that are missed
    parked: range = range(0)
    carried_at: int | None = None

    def through(self, walls):
        """Rows of dt, distance, turn and ranges; and the true poses."""
        random, size = np.random.default_rng(self.seed), walls.max(axis=0)[:2]
        corners = random.uniform(0, size - 0.5, (self.furniture, 2))
        solid = np.vstack([walls, *(box(*corner, *(corner + 0.5)) for corner in corners)])
        ahead, left, angles = np.transpose(self.sensors)
        wheel_error = random.normal(0, [0.02, 0.03, 0.02])
        rows, poses, veer, way, person = [], [], 0.0, 1, []
        for step in range(self.steps):
            if step in (0, self.carried_at):
                x, y, heading = _clear_pose(random, solid, size)
            clearance = cast(solid, x, y, heading + np.linspace(-0.9, 0.9, 9)).min()
            if random.random() < self.dt / 3:
                veer = random.normal(0, 0.25)
                way = random.choice([-1, 1]) if clearance > 0.8 else way
            distance, turn = (self.speed, veer) if clearance > 0.35 else (0, way)
            distance, turn = np.array([distance, turn]) * self.dt * (step not in self.parked)
            course, heading = heading + turn / 2, heading + turn
            x, y = x + distance * math.cos(course), y + distance * math.sin(course)
            if random.random() < self.dt / 3:
                near = (x, y) + random.choice([-1, 1], 2) * random.uniform(0.4, 1, 2)
                person = box(*(near - 0.2), *(near + 0.2)) * (random.random() < self.people)
            c, s = math.cos(heading), math.sin(heading)
            places = x + ahead * c - left * s, y + ahead * s + left * c
            z = cast(np.vstack([solid, *person]), *places, heading + angles)
            z = z + random.normal(0, self.noise, len(z))
            z[(z > REACH) | (random.random(len(z)) < self.silent)] = np.nan
            slips = random.normal(0, 0.02, 2) * math.sqrt(distance + abs(turn))
            distance, turn = np.array([distance, turn]) * (1 + wheel_error[:2]) + slips
            rows.append([self.dt, distance, turn + wheel_error[2] * distance, *z])
            poses.append([x, y, math.remainder(heading, math.tau)])
        return np.array(rows), np.array(poses)


def _clear_pose(random, walls, size):
    while True:
        x, y = random.uniform(0, size)
        if cast(walls, x, y, np.linspace(0, math.tau, 60)).min() > 0.45:
            return x, y, random.uniform(-math.pi, math.pi)


def robot_file(folder, walls, sensors, cell=None):
    np.savetxt(folder / "flat.txt", walls)
    floorplan(folder / "flat.txt", cell=cell).save(folder / "flat_floor.py")
    (folder / "robot.py").write_text(
        "from microbayes_models.indoor import indoor\nfrom flat_floor import floor\n"
        f"model = indoor(floor, sensors={np.array(sensors).tolist()}, reach={REACH})\n"
    )
    return load_model(folder / "robot.py")


def write_log(path, rows, poses):
    names = ["distance", "turn", *(f"range_{k}" for k in range(rows.shape[1] - 3))]
    names += ["true_x", "true_y", "true_heading"]
    columns = dict(zip(names, [*rows.T[1:], *poses.T], strict=True))
    write_csv(path, {"t": np.cumsum(rows[:, 0]).round(6), **columns})
    return path


_ON_THE_DEVICE = """
from struct import pack, unpack
def take(block):
    replies = []
    for k in range(0, len(block), 4 * {width}):
        row = unpack("<{width}f", block[k : k + 4 * {width}])
        f.step(row[3:], row[1:3], row[0])
        P = f.P
        replies.append(pack("<5f", f.x[0], f.x[1], f.x[2], (P[0][0] + P[1][1]) ** 0.5, f.lost))
    return b"".join(replies)
"""


def pose_settings(pose):
    return dict(zip(("x", "y", "heading"), map(float, pose), strict=True))


class NativeRobot:
    """One build, for many runs."""

    def __init__(self, device, file, particles=100):
        self.device, spec = device, FilterSpec(kind="particle", particles=particles)
        device.reset()
        install(device, file, spec, choose_engine(device.info, file, spec, "native"))
        device.execute(_ON_THE_DEVICE.format(width=3 + len(file.model.readings)))

    def run(self, rows, poses, seed=1, **settings):
        """For each row: metres from the truth, the filter's own radius, and whether it is lost."""
        self.device.execute(f"f = type(f)(seed={seed}, **{settings})")
        blocks = [rows[k : k + 8].astype("<f4").tobytes() for k in range(0, len(rows), 8)]
        replies = np.frombuffer(b"".join(self.device.stream("take", blocks)), "<f4").reshape(-1, 5)
        return np.hypot(*(replies[:, :2] - poses[:, :2]).T), replies[:, 3], replies[:, 4] > 0
