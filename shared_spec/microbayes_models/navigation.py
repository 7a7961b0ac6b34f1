"""Position, velocity and attitude from an IMU and a GPS receiver, through gaps in the fixes.

Nobody gives it the mounting or the first heading. Until it has a heading, `swing_cos` and
`swing_sin` say how the IMU's level accelerations must be swung round to match the receiver's. That
is linear, so it is found from any start. Then the attitude takes the swing over.
"""

from math import atan2, cos, pi, radians, sqrt

from microbayes import Constraint, Model, Sensor
from microbayes.rotations import (
    angles_of,
    axes,
    constant,
    cross,
    dot,
    from_up,
    less,
    rotate,
    spun,
    turn,
    unit,
    unrotate,
)  # fmt: skip

if False:  # for the type checker
    from microbayes.shapes import Settings

GRAVITY, EARTH = 9.80665, 6.37e6

WANDER = "wander_east", "wander_north"  # the lasting part of the fixes' error, in its deviations
POSITION = "east", "north", "altitude"
VELOCITY = "velocity_east", "velocity_north", "velocity_up"
SWING, ATTITUDE = ("swing_cos", "swing_sin"), ("qw", "qx", "qy", "qz")
ACCEL_BIAS, GYRO_BIAS = axes("accel_bias"), axes("gyro_bias")
# The way that a vehicle goes in the sensor's axes, its speed's variance across that, and the
# seconds from which both were learnt.
VEHICLE = axes("forward") + ("slip", "driven")
MEMORY = VEHICLE + ("stage", "fix_age", "fixed_for", "still_for", "troubled", "stretch")
STATES = WANDER + POSITION + VELOCITY + SWING + ATTITUDE + ACCEL_BIAS + GYRO_BIAS + MEMORY
E, V, S, Q, A, G, F = (
    STATES.index(names[0])
    for names in (POSITION, VELOCITY, SWING, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, VEHICLE)
)
SLIP, DRIVEN, STAGE, FIX_AGE, FIXED_FOR, STILL_FOR, TROUBLED, STRETCH = range(F + 3, len(STATES))
UNLEVELLED, LEVELLED, ALIGNED = 0.0, 1.0, 2.0

LONG = 1000.0  # s at which a timer stops
GAP = 1.5  # s with no fix
FOUND = 0.6  # the swing's length, of 1, from which its angle is believed
SETTLING, HOLD = 4.0, 3.0  # s of fixes before that, and s for which the length must then last
REST_RATE, REST_ACCEL = 0.03, 0.3  # rad/s and m/s^2
WHEEL_SPEED = 2.5  # m/s: faster than a walk


def move(x: list, u: list, dt: float, p: "Settings") -> list:
    angles = [rate * dt for rate in less(u[:3], x[G : G + 3])]
    if x[STAGE] < ALIGNED:
        # The accelerometer's bias is still in the world's axes, and holds the tilt's error too.
        a, b, up = rotate(constant(x[Q : Q + 4]), constant(u[3:]))
        east, north = x[S] * a - x[S + 1] * b - x[A], x[S + 1] * a + x[S] * b - x[A + 1]
        up = up - x[A + 2] if x[STAGE] else GRAVITY
    else:
        force = less(u[3:], x[A : A + 3])
        halfway = [a + 0.5 * b for a, b in zip(force, cross(constant(angles), constant(force)))]
        east, north, up = rotate(x[Q : Q + 4], halfway)
    velocity = [v + a * dt for v, a in zip(x[V : V + 3], (east, north, up - GRAVITY))]
    steps = [(old + new) * (0.5 * dt) for old, new in zip(x[V : V + 3], velocity)]
    steps[0] *= x[STRETCH]
    position = [place + step for place, step in zip(x[E : E + 3], steps)]
    kept = max(1 - dt / p.wander_time, 0)
    moved = [x[0] * kept, x[1] * kept] + position + velocity + x[S:Q]
    moved += turn(x[Q : Q + 4], angles) + x[A:]
    moved[FIX_AGE] = min(x[FIX_AGE] + dt, LONG)
    return moved


def input_noise(x: list, u: list, dt: float, p: "Settings") -> list:
    east, north, _ = rotate(x[Q : Q + 4], u[3:])
    gyro = p.gyro_noise**2 + p.gyro_scale_noise**2 * dot(u, u)
    accel = p.accel_noise**2 + p.accel_scale_noise**2 * (east * east + north * north)
    return [gyro / dt] * 3 + [accel / dt] * 3


def noise(x: list, u: list, dt: float, p: "Settings") -> dict:
    unaligned = dt if x[STAGE] < ALIGNED else 0.0
    return {
        name: variance
        for names, variance in (
            (WANDER, 2 * dt / p.wander_time),
            (VELOCITY, 0.08**2 * unaligned),
            (SWING, 0.05**2 * unaligned),
            (ACCEL_BIAS, p.accel_drift**2 * dt + 0.1**2 * unaligned),
            (GYRO_BIAS, p.bias_drift**2 * dt),
        )
        for name in names
    }


def deviation(known: list, p: "Settings") -> float:
    accuracy, hdop = known
    return accuracy if accuracy > 0 else p.fix_noise * hdop if hdop > 0 else p.fix_noise


def position(x: list, known: list, p: "Settings") -> list:
    lasting = 0.8 * deviation(known, p)
    return [x[E] + lasting * x[0], x[E + 1] + lasting * x[1]]


def note_fix(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    """The map keeps the first fix's metres in a degree of longitude, and so stretches."""
    origin = radians(p.latitude)
    longest = SETTLING if x[S] ** 2 + x[S + 1] ** 2 < FOUND**2 else LONG
    return {
        "fix_age": 0.0,
        "fixed_for": min(x[FIXED_FOR] + min(x[FIX_AGE], 1), longest),
        "troubled": max(x[TROUBLED] - x[FIX_AGE], 0.0),
        "stretch": cos(origin) / max(cos(origin + x[E + 1] / EARTH), 0.01),
    }


def in_trouble(x: list, named: dict) -> dict:
    """A second restart within 30 s, and not for the same fix, means that the attitude is wrong."""
    named["stage"] = UNLEVELLED if 0 < x[TROUBLED] < 30 else x[STAGE], 0.0
    named["troubled"] = 30.0, 0.0
    return named


def restart_position(x: list, z: list, known: list, p: "Settings") -> dict:
    east, north = less(z, x[E : E + 2])
    jump = min(east * east + north * north, 1e12)
    named = {"east": (z[0], 4 * jump), "north": (z[1], 4 * jump)}
    for k, name in enumerate(VELOCITY):
        named[name] = x[V + k], min(jump, 30.0**2)
    return in_trouble(x, named)


def restart_velocity(x: list, z: list, known: list, p: "Settings") -> dict:
    named = {VELOCITY[k]: (z[k], 5.0**2) for k in range(2)}
    named["east"], named["north"] = (x[E], 10.0**2), (x[E + 1], 10.0**2)
    return in_trouble(x, named)


def level(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    """At the start, and when only an absurd bias can hold a wrong attitude together."""
    is_absurd = x[STAGE] == ALIGNED and dot(x[A:G], x[A:G]) > (10 * p.accel_offset) ** 2
    if (x[STAGE] and not is_absurd) or not 0.3**2 < dot(u[3:], u[3:]) / GRAVITY**2 < 3**2:
        return None
    named: dict = dict(zip(ATTITUDE, zip(from_up(u[3:]), (0.0, 0.2**2, 0.2**2, pi**2 / 3))))
    for names, size in ((SWING, 0.4), (ACCEL_BIAS, 1.0), (GYRO_BIAS, p.gyro_offset)):
        for name in names:
            named[name] = 0.0, size * size
    named["stage"], named["driven"], named["fixed_for"] = LEVELLED, 0.0, 0.0
    return named


def align(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    if x[STAGE] != LEVELLED or x[FIXED_FOR] < SETTLING + HOLD:
        return None
    q = spun(x[Q : Q + 4], atan2(x[S + 1], x[S]))
    named: dict = dict(zip(ATTITUDE, zip(q, (0.0, 0.15**2, 0.15**2, 0.35**2))))
    named["swing_cos"], named["swing_sin"], named["stage"] = (1.0, 0.0), (0.0, 0.0), ALIGNED
    for k, name in enumerate(GYRO_BIAS):  # a long acceleration has passed for a tilt, and a bias
        named[name] = x[G + k], (0.4 * p.gyro_offset) ** 2
        named[ACCEL_BIAS[k]] = 0.0, p.accel_offset**2
    return named


def stays_level(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    """Until it is aligned, the accelerometer reads gravity, on the whole."""
    if x[STAGE] != LEVELLED:
        return None
    q = x[Q : Q + 4]
    east, north, _ = rotate(constant(q), u[3:])
    tilt = rotate(q, unrotate(constant(q), (0.0, 0.0, GRAVITY)))  # 0, with slopes by the tilt alone
    variance = (1 + 2.5 * (east * east + north * north)) / dt
    return [(east + tilt[0], variance), (north + tilt[1], variance)]


def stays_low(x: list, z: list, u: list, dt: float, p: "Settings") -> list:
    """Keeps the vertical from running away where the fixes have no altitude."""
    return [(x[V + 2], 10**2 / dt)]


def notice_rest(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    """An IMU cannot tell rest from a steady drive, so a few fixes must have given the speed."""
    rates = less(u[:3], x[G : G + 3])
    east, north, _ = rotate(x[Q : Q + 4], u[3:])
    is_slow = x[V] ** 2 + x[V + 1] ** 2 < p.rest_speed**2 and x[FIXED_FOR] > 3.5
    is_still = dot(rates, rates) < REST_RATE**2 and east * east + north * north < REST_ACCEL**2
    return {"still_for": min(x[STILL_FOR] + dt, LONG) if is_slow and is_still else 0.0}


def rests(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    if x[STILL_FOR] < 1:
        return None
    turning = rotate(constant(x[Q : Q + 4]), less(u[:3], x[G : G + 3]))[2]
    return [(turning, 0.002**2 / dt), (x[V], 0.03**2 / dt), (x[V + 1], 0.03**2 / dt)]


def learn_vehicle(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    velocity, forward = unrotate(x[Q : Q + 4], x[V : V + 3]), x[F : F + 3]
    squared, along = dot(velocity, velocity), dot(velocity, forward)
    if x[STAGE] < ALIGNED or x[FIX_AGE] > GAP or squared < WHEEL_SPEED**2:
        return None
    driven = min(x[DRIVEN] + dt, LONG)
    share = min(3 * dt / min(driven, 90), 1)  # the first seconds have the poorest heading
    pull = (share if along >= 0 else -share) / sqrt(squared)
    aside = less(velocity, [along * part for part in forward])
    forward = unit([part * (1 - share) + v * pull for part, v in zip(forward, velocity)])
    slip = x[SLIP] + share * (dot(aside, aside) / 2 - x[SLIP])
    return dict(zip(VEHICLE, forward + [slip, driven]))


def rolls(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    """With no fixes, a vehicle is taken to slip no more than it did with them."""
    if x[STAGE] < ALIGNED or x[FIX_AGE] < GAP or x[DRIVEN] < 15 or not p.wheels:
        return None
    forward = x[F : F + 3]
    is_along_x = 1.0 if abs(forward[0]) > 0.6 else 0.0
    side = unit(cross(forward, (1 - is_along_x, is_along_x, 0.0)))
    velocity = unrotate(x[Q : Q + 4], x[V : V + 3])
    variance = (x[SLIP] + 0.01**2) * 2 / dt  # a slip lasts about 2 s
    return [(dot(velocity, side), variance), (dot(velocity, cross(forward, side)), variance)]


def delay(p: "Settings") -> float:
    return p.gps_delay


def prior(p: "Settings") -> dict:
    if p.gps_delay > 5:
        raise ArithmeticError("gps_delay is in seconds: give 0.3 for 300 ms")
    variances = [1, 1] + [1e4**2] * 3 + [30**2, 30**2, 3**2, 0, 0, 0] + [pi**2 / 3] * 3
    return dict(zip(STATES, variances))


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
        "fix_noise": 2.0,  # m: error of a fix with no accuracy, at an hdop of 1
        "speed_noise": 0.1,  # m/s: error of a fix's velocity
        "wander_time": 60.0,  # s: how long most of a fix's error lasts
        "gyro_noise": 0.0015,  # rad: error after 1 s
        "gyro_scale_noise": 0.003,  # rad: further error after 1 s at 1 rad/s
        "accel_noise": 0.03,  # m/s: velocity error after 1 s
        "accel_scale_noise": 0.02,  # m/s: further error after 1 s at 1 m/s^2
        "gyro_offset": 0.02,  # rad/s: the gyro's likely bias at the start
        "accel_offset": 0.2,  # m/s^2: the accelerometer's
        "bias_drift": 0.00005,  # rad/s: change in the gyro's bias after 1 s
        "accel_drift": 0.002,  # m/s^2: in the accelerometer's
        "rest_speed": 0.1,  # m/s: slower, with a quiet IMU, is rest; 0 for never
        "wheels": 1.0,  # 0: do not learn that the vehicle keeps to its own forward axis
        "latitude": 0.0,  # deg, of the first fix; the commands and Navigator set it
    },
    move=move,
    Q=noise,
    input_noise=input_noise,
    sensors=[
        Sensor(
            POSITION[:2],
            position,
            lambda known, p: [(0.5 * deviation(known, p)) ** 2] * 2,
            known=("accuracy", "hdop"),
            delay=delay,
            rules=note_fix,
            restart=restart_position,
        ),
        Sensor(
            "altitude",
            lambda x, known, p: x[E + 2],
            lambda known, p: (3 * deviation(known, p)) ** 2,
            known=("accuracy", "hdop"),
            delay=delay,
            restart=lambda x, z, known, p: {"altitude": (z[0], 1e4), "velocity_up": (x[V + 2], 25)},
        ),
        Sensor(
            VELOCITY[:2],
            lambda x, known, p: x[V : V + 2],
            lambda known, p: [p.speed_noise**2] * 2,
            delay=delay,
            restart=restart_velocity,
        ),
        Constraint(stays_level, rules=(level, align)),
        Constraint(stays_low),
        Constraint(rests, rules=notice_rest),
        Constraint(rolls, rules=learn_vehicle),
    ],
    x={"qw": 1.0, "fix_age": LONG, "stretch": 1.0},
    P=prior,
    outputs=dict(
        angles_of(Q),
        speed=lambda x, p: sqrt(x[V] ** 2 + x[V + 1] ** 2),
        course=lambda x, p: atan2(x[V], x[V + 1]),
    ),
    angles=("roll", "pitch", "yaw", "heading", "course"),
    geographic=True,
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
# For `simulate`: a true state has no stage of finding its heading.
model.true_start = {"stage": ALIGNED, "swing_cos": 1, "qx": 0.2, "qz": 1.6}  # type: ignore[attr-defined]
