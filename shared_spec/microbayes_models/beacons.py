"""A wheeled robot's pose, from its odometry and ranges to beacons at known places."""

from math import cos, sin, sqrt

from microbayes import Model, Sensor

if False:  # for the type checker
    from microbayes.shapes import Settings


def move(state: list, u: list, dt: float, p: "Settings") -> tuple:
    x, y, heading, scale_error = state
    distance, turn = u
    course = heading + 0.5 * turn
    return x + distance * cos(course), y + distance * sin(course), heading + turn, scale_error


def noise(state: list, u: list, dt: float, p: "Settings") -> tuple:
    """Variance grows with distance, turning and time, however finely the odometry is sampled."""
    distance, turn = abs(u[0]), abs(u[1])
    slip = p.slip**2 * distance
    veer = p.veer**2 * distance + p.turn_error**2 * turn + p.heading_drift**2 * dt
    return slip, slip, veer, p.scale_drift**2 * dt


def measure(state: list, beacon: list, p: "Settings") -> float:
    x, y, _, scale_error = state
    east, north = x - beacon[0], y - beacon[1]
    return sqrt(east * east + north * north) * (1 + scale_error)


def misfit(state: list, z: list, beacon: list, dt: float, p: "Settings") -> float:
    """Under 0 within 1.5 deviations. A long range says less than a short one: it may be an echo."""
    error = (z[0] - measure(state, beacon, p)) / p.range_noise
    return min(error * error / 3 - 0.7, 0.9 if error > 0 else 1.7) if z[0] > 0 else 0


def restart(state: list, z: list, beacon: list, p: "Settings") -> dict:
    """Onto this range's circle. It may be as far off again, and face any way."""
    x, y, heading, scale_error = state
    scale_error = min(max(scale_error, -0.1), 0.1)
    expected = measure([x, y, heading, scale_error], beacon, p)
    error = z[0] - expected
    spread = 2 * error * error + p.range_noise**2
    return {
        "x": (x + (x - beacon[0]) * error / expected, spread),
        "y": (y + (y - beacon[1]) * error / expected, spread),
        "heading": (heading, 3.0),
        "scale_error": (scale_error, 0.01**2),
    }


model = Model(
    states=("x", "y", "heading", "scale_error"),
    angles=("heading",),
    inputs=("distance", "turn"),
    increments=("distance", "turn"),
    parameters={
        "range_noise": 0.6,  # m: standard deviation of a range
        "slip": 0.05,  # m: position error after driving 1 m
        "veer": 0.01,  # rad: heading error after driving 1 m
        "turn_error": 0.03,  # rad: heading error after turning 1 rad
        "heading_drift": 0.005,  # rad: heading error after 1 s
        "scale_drift": 0.0005,  # change in the ranges' scale after 1 s
    },
    move=move,
    Q=noise,
    sensors=[
        Sensor(
            "range",
            measure,
            R=lambda known, p: p.range_noise**2,
            known=("beacon_x", "beacon_y"),
            misfit=misfit,
            restart=restart,
        )
    ],
    P=(0.3**2, 0.3**2, 0.1**2, 0.05**2),
    gate=4,
    dt=0.1,
    units={
        "distance": "m",
        "turn": "rad",
        "range": "m",
        "beacon_x": "m",
        "beacon_y": "m",
        "x": "m",
        "y": "m",
        "heading": "rad",
    },
)
