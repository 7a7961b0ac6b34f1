"""Position, velocity and attitude from an IMU and a GPS receiver, through gaps in the fixes.

Nobody gives it the mounting or the first heading. Until it has a heading, `swing_cos` and
`swing_sin` say how the IMU's level accelerations must be swung round to match the receiver's. That
is linear, so it is found from any start. Then the attitude takes the swing over.
"""

from math import atan2, pi, radians, sqrt, tan

from microbayes import Constraint, Model, Sensor, rotations
from microbayes.rotations import constant, dot, from_up, product, rotate, turn, unit, unrotate

if False:  # for the type checker
    from microbayes.shapes import Numbers, Settings

GRAVITY, EARTH = 9.80665, 6.39e6


def axes(name: str) -> tuple:
    return name + "_x", name + "_y", name + "_z"


def less(a: "Numbers", b: "Numbers") -> list:
    return [first - second for first, second in zip(a, b)]


WANDER = "wander_east", "wander_north"
POSITION = "east", "north", "altitude"
VELOCITY = "velocity_east", "velocity_north", "velocity_up"
SWING, ATTITUDE = ("swing_cos", "swing_sin"), ("qw", "qx", "qy", "qz")
ACCEL_BIAS, GYRO_BIAS, FORWARD = axes("accel_bias"), axes("gyro_bias"), axes("forward")
MEMORY = FORWARD + ("slip", "driven", "stage", "fix_age", "fixed_for", "still_for", "troubled")
STATES = WANDER + POSITION + VELOCITY + SWING + ATTITUDE + ACCEL_BIAS + GYRO_BIAS + MEMORY
E, V, C, Q, A, G, F = (
    STATES.index(names[0])
    for names in (POSITION, VELOCITY, SWING, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, FORWARD)
)
SLIP, DRIVEN, STAGE, FIX_AGE, FIXED_FOR, STILL_FOR, TROUBLED = range(F + 3, len(STATES))
UNLEVELLED, LEVELLED, ALIGNED = 0.0, 1.0, 2.0


def move(x: list, u: list, dt: float, p: "Settings") -> list:
    rates, force = less(u[:3], x[G : G + 3]), less(u[3:], x[A : A + 3])
    angles = [rate * dt for rate in rates]
    q = turn(x[Q : Q + 4], angles)
    # As it was halfway through the turn.
    force = [a + 0.5 * b for a, b in zip(force, rotations.cross(constant(angles), constant(force)))]
    east, north, up = rotate(x[Q : Q + 4], force)
    cos, sin = x[C : C + 2]
    if x[STAGE] < ALIGNED:
        a, b = constant((east, north))
        east, north = cos * a - sin * b, sin * a + cos * b
        up = up if x[STAGE] else GRAVITY
    velocity = [v + a * dt for v, a in zip(x[V : V + 3], (east, north, up - GRAVITY))]
    steps = [(old + new) * (0.5 * dt) for old, new in zip(x[V : V + 3], velocity)]
    # The map keeps the first fix's metres for each degree of longitude.
    reach = constant(x)[E + 1] * (1 / EARTH)
    steps[0] *= 1 + reach * p.slant * (1 + reach * p.slant) + 0.5 * reach * reach
    position = [place + step for place, step in zip(x[E : E + 3], steps)]
    kept = 1 - min(dt / p.wander_time, 1)
    moved = [x[0] * kept, x[1] * kept] + position + velocity + [cos, sin] + q + x[A:]
    moved[FIX_AGE] = min(x[FIX_AGE] + dt, 1000.0)
    return moved


def input_noise(x: list, u: list, dt: float, p: "Settings") -> list:
    gyro = (p.gyro_noise**2 + p.gyro_scale_noise**2 * dot(u, u)) / dt
    east, north, _ = rotate(x[Q : Q + 4], u[3:])
    accel = (p.accel_noise**2 + p.accel_scale_noise**2 * (east * east + north * north)) / dt
    return [gyro] * 3 + [accel] * 3


def noise(x: list, u: list, dt: float, p: "Settings") -> dict:
    variances = {name: 2 * dt / p.wander_time for name in WANDER}
    for names, size in ((ACCEL_BIAS, p.accel_drift), (GYRO_BIAS, p.bias_drift)):
        for name in names:
            variances[name] = size * size * dt
    variances["swing_cos"] = variances["swing_sin"] = 0.0
    variances["velocity_east"] = variances["velocity_north"] = variances["velocity_up"] = 0.0
    if x[STAGE] < ALIGNED:
        variances["swing_cos"] = variances["swing_sin"] = p.swing_drift**2 * dt
        east, north, _ = rotate(x[Q : Q + 4], u[3:])
        loose = p.loose**2 + p.looser * (east * east + north * north)
        variances["velocity_east"] = variances["velocity_north"] = loose * dt
        variances["velocity_up"] = p.loose**2 * dt
    return variances


def fix_deviation(known: list, p: "Settings") -> float:
    accuracy, hdop = known
    return accuracy if accuracy > 0 else p.fix_noise * hdop if hdop > 0 else p.fix_noise


def position(x: list, known: list, p: "Settings") -> list:
    deviation = p.wander_share * fix_deviation(known, p)
    return [x[E] + deviation * x[0], x[E + 1] + deviation * x[1]]


def position_noise(known: list, p: "Settings") -> list:
    return [(p.white_share * fix_deviation(known, p)) ** 2] * 2


def note_fix(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    fixed_for = min(x[FIXED_FOR] + min(x[FIX_AGE], 1), 1000.0)
    return {"fix_age": 0.0, "fixed_for": fixed_for, "troubled": max(x[TROUBLED] - x[FIX_AGE], 0.0)}


def restart(x: list, z: list, known: list, p: "Settings") -> dict:
    """A second restart soon after the first means that the attitude is wrong."""
    east, north = less(z, x[E : E + 2])
    jump = min(east * east + north * north, 1e12)
    named = {"east": (z[0], 4 * jump), "north": (z[1], 4 * jump), "troubled": (30.0, 0.0)}
    for k in range(3):
        named[VELOCITY[k]] = x[V + k], min(jump, 900.0)
    named["stage"] = UNLEVELLED if x[TROUBLED] else x[STAGE], 0.0
    return named


def level(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    if x[STAGE] or not 0.3**2 < dot(u[3:], u[3:]) / GRAVITY**2 < 3**2:
        return None
    named: dict = dict(zip(ATTITUDE, zip(from_up(u[3:]), (0.0, 0.2**2, 0.2**2, pi**2 / 3))))
    for names, size in ((SWING, p.swing), (ACCEL_BIAS, p.accel_offset), (GYRO_BIAS, p.gyro_offset)):
        for name in names:
            named[name] = 0.0, size * size
    named["stage"], named["driven"], named["fixed_for"] = LEVELLED, 0.0, 0.0
    return named


def align(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    cos, sin = x[C : C + 2]
    if x[STAGE] != LEVELLED or x[FIXED_FOR] < p.settle or cos * cos + sin * sin < p.found**2:
        return None
    q = product(rotations.from_angles(0.0, 0.0, atan2(sin, cos)), x[Q : Q + 4])
    named: dict = dict(zip(ATTITUDE, zip(q, (0.0, p.tilt**2, p.tilt**2, p.heading**2))))
    named["swing_cos"], named["swing_sin"], named["stage"] = (1.0, 0.0), (0.0, 0.0), ALIGNED
    for k, name in enumerate(GYRO_BIAS):
        named[name] = x[G + k], p.rezero**2
    return named


def stays_level(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    """Until it is aligned, the accelerometer reads gravity on the whole."""
    if x[STAGE] != LEVELLED:
        return None
    q = x[Q : Q + 4]
    east, north, _ = rotate(constant(q), u[3:])
    tilt = rotate(q, unrotate(constant(q), (0.0, 0.0, GRAVITY)))
    variance = (p.manoeuvre**2 + p.push * (east * east + north * north)) / dt
    return [(east + tilt[0], variance), (north + tilt[1], variance)]


def stays_low(x: list, z: list, u: list, dt: float, p: "Settings") -> list:
    """Keeps the vertical from running away where the fixes have no altitude."""
    return [(x[V + 2], p.climbing**2 / dt)]


def notice_rest(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    rates, velocity = less(u[:3], x[G : G + 3]), x[V : V + 3]
    east, north, _ = rotate(x[Q : Q + 4], less(u[3:], x[A : A + 3]))
    is_slow = velocity[0] ** 2 + velocity[1] ** 2 < p.rest_speed**2 and x[FIXED_FOR] > 3.5
    is_still = is_slow and dot(rates, rates) < p.rest_rate**2 and east**2 + north**2 < p.rest_accel**2
    return {"still_for": min(x[STILL_FOR] + dt, 100.0) if is_still else 0.0}


def rests(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    if x[STILL_FOR] < 1.0:
        return None
    turning = rotate(constant(x[Q : Q + 4]), less(u[:3], x[G : G + 3]))[2]
    return [(turning, p.rest_noise**2 / dt)] + [(v, p.rest_drift**2 / dt) for v in x[V : V + 2]]


def learn_vehicle(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    """Which way it goes, in the sensor's axes, and how much it slips from that line."""
    velocity = unrotate(x[Q : Q + 4], x[V : V + 3])
    speed = dot(velocity, velocity)
    if x[STAGE] < ALIGNED or x[FIX_AGE] > 1.5 or speed < p.wheel_speed**2:
        return None
    driven = min(x[DRIVEN] + dt, 1000.0)
    share = min(dt * p.recent / min(driven, p.learn), 1)
    along = dot(velocity, x[F : F + 3])
    aside = less(velocity, [along * f for f in x[F : F + 3]])
    pull = share * (1 if along >= 0 else -1) / sqrt(speed)
    forward = unit([f * (1 - share) + v * pull + 1e-9 for f, v in zip(x[F : F + 3], velocity)])
    slip = x[SLIP] + share * (dot(aside, aside) / 2 - x[SLIP])
    return dict(zip(FORWARD + ("slip", "driven"), forward + [slip, driven]))


def rolls(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    """With no fixes, a vehicle is taken to slip no more than it did with them."""
    if x[STAGE] < ALIGNED or x[FIX_AGE] < 1.5 or x[DRIVEN] < p.driven_time:
        return None
    forward = x[F : F + 3]
    first = unit(rotations.cross(forward, (1.0, 0.0, 0.0) if abs(forward[0]) < 0.6 else (0.0, 1.0, 0.0)))
    velocity = unrotate(x[Q : Q + 4], x[V : V + 3])
    variance = (x[SLIP] + 1e-4) * p.slip_time / dt
    return [(dot(velocity, side), variance) for side in (first, rotations.cross(forward, first))]


def angle(function: "object") -> "object":
    return lambda x, p: function(x[Q : Q + 4])


def delay(p: "Settings") -> float:
    return p.gps_delay


model = Model(
    states=STATES,
    rotations=ATTITUDE,
    memory=MEMORY,
    precise=POSITION[:2],
    inputs=("gx", "gy", "gz", "ax", "ay", "az"),
    optional=("altitude", "velocity_east", "velocity_north", "accuracy", "hdop"),
    every=16,
    parameters={
        "gps_delay": 0.0,  # s: how late each fix comes
        "slant": 1.1,
        "gyro_noise": 0.002,
        "gyro_scale_noise": 0.002,
        "accel_noise": 0.03,
        "bias_drift": 0.00005,
        "accel_drift": 0.002,
        "gyro_offset": 0.02,
        "accel_offset": 0.2,
        "fix_noise": 2.0,
        "speed_noise": 0.1,
        "wander_time": 60.0,
        "wander_share": 0.8,
        "white_share": 0.5,
        "swing": 0.4,
        "swing_drift": 0.02,
        "loose": 0.3,
        "looser": 0.1,
        "found": 0.5,
        "tilt": 0.05,
        "heading": 0.5,
        "manoeuvre": 0.5,
        "push": 4.0,
        "climbing": 10.0,
        "rest_speed": 0.1,
"settle": 5.0,"accel_scale_noise": 0.01,"rezero": 0.01,
        "rest_rate": 0.03,
        "rest_accel": 0.3,
        "rest_noise": 0.002,
        "rest_drift": 0.03,
        "wheel_speed": 2.5,
        "recent": 3.0,
        "learn": 90.0,
        "driven_time": 15.0,
        "slip_time": 2.0,
    },
    move=move,
    Q=noise,
    input_noise=input_noise,
    sensors=[
        Sensor(
            POSITION[:2],
            position,
            position_noise,
            known=("accuracy", "hdop"),
            delay=delay,
            rules=note_fix,
            restart=restart,
        ),
        Sensor(
            "altitude",
            lambda x, known, p: x[E + 2],
            lambda known, p: (3 * fix_deviation(known, p)) ** 2,
            known=("accuracy", "hdop"),
            delay=delay,
            restart=lambda x, z, known, p: {"altitude": (z[0], 1e4), "velocity_up": (x[V + 2], 25)},
        ),
        Sensor(
            VELOCITY[:2],
            lambda x, known, p: x[V : V + 2],
            lambda known, p: [p.speed_noise**2] * 2,
            delay=delay,
            restart=lambda x, z, known, p: {VELOCITY[k]: (z[k], 25) for k in range(2)},
        ),
        Constraint(stays_level, rules=(level, align)),
        Constraint(stays_low),
        Constraint(rests, rules=notice_rest),
        Constraint(rolls, rules=learn_vehicle),
    ],
    x={"qw": 1.0, "fix_age": 1000.0},
    P=dict(zip(STATES, [1, 1] + [1e4**2] * 3 + [30**2, 30**2, 3**2, 0, 0, 0] + [pi**2 / 3] * 3)),
    outputs={
        "roll": angle(rotations.roll),
        "pitch": angle(rotations.pitch),
        "yaw": angle(rotations.yaw),
        "heading": angle(rotations.heading),
        "speed": lambda x, p: sqrt(x[V] ** 2 + x[V + 1] ** 2),
        "course": lambda x, p: atan2(x[V], x[V + 1]),
    },
    angles=("roll", "pitch", "yaw", "heading", "course"),
    gate=8,
    patience=3,
    dt=None,
    units={
        name: unit
        for unit, names in (
            ("rad/s", ("gx", "gy", "gz") + GYRO_BIAS),
            ("m/s^2", ("ax", "ay", "az") + ACCEL_BIAS),
            ("m", POSITION + ("accuracy",)),
            ("m/s", VELOCITY + ("speed",)),
            ("rad", ("roll", "pitch", "yaw", "heading", "course")),
        )
        for name in names
    },
)
model.geographic = True  # the host takes east and north from lat and lon, and gives those back
