"""Roll, pitch, yaw and acceleration without gravity, from six or nine axes.

The tilt is corrected as in `tilt`: what the accelerometer reads beyond gravity is summed into a
velocity, which should stay near zero. The magnetometer corrects the heading alone, and only while
the field keeps its strength and dip. At rest, the gyro reads its own bias.
"""

from math import atan2, pi, radians, sqrt

from microbayes import Constraint, Model
from microbayes.rotations import (
    after_turn,
    angles_of,
    axes,
    constant,
    dot,
    from_up,
    less,
    product,
    rotate,
    spun,
    turn,
    unit,
    unrotate,
)  # fmt: skip

if False:  # for the type checker
    from microbayes.shapes import Numbers, Settings

GRAVITY = 9.80665

ATTITUDE = "qw", "qx", "qy", "qz"
VELOCITY, BIAS, LINEAR, STEADY = axes("velocity"), axes("bias"), axes("linear"), axes("steady_rate")
# The field that is trusted, and the one that may replace it.
FIELDS = "field_strength", "field_dip", "new_strength", "new_dip", "new_for"
# Seconds for which the field still counts as disturbed; the compass's recent disagreement; how far
# that has gone towards a new start; and whether the gyro may have missed a turn.
COMPASS = "disturbed", "off_by", "astray", "shaken"
MEMORY = LINEAR + STEADY + FIELDS + COMPASS + ("still_for", "has_rested")
# `deviation` is how far the local field points from magnetic north.
STATES = ("deviation",) + VELOCITY + ATTITUDE + BIAS + MEMORY
V, Q, B, L, S, FIELD = (
    STATES.index(names[0]) for names in (VELOCITY, ATTITUDE, BIAS, LINEAR, STEADY, FIELDS)
)
DISTURBED, OFF_BY, ASTRAY, SHAKEN, STILL_FOR, HAS_RESTED = range(FIELD + len(FIELDS), len(STATES))

SPEED, TILT, HEADING, OFFSET = 0.07**2, 0.3**2, pi**2 / 3, 0.02**2  # variances at a start
REST_TIME = 1.5  # s
MOVING, VIOLENT = 0.35, 4.0  # rad/s. A gyro may clip at the second
HOLD = 0.5  # s for which a field counts as disturbed after it was so
APART = 0.2  # rad between compass and gyro, from which one of them is wrong
OUTLIER = 0.3  # rad: a heading this far off counts half
NEW_FIELD_TIME = 20.0  # s of movement
ASTRAY_TIME = 3.0  # s, for a heading that is 45 degrees or more from the magnetometer's
# Less than these, in m/s and m/s^2, is a tilt that the filter soon mends by itself.
LEAST_SPEED, LEAST_EXCESS = 0.5, 0.3
RUNAWAY = 10.0  # m/s: twice what a hand reaches
STRIKES_A_SECOND = 6.0  # with a patience of 5: lost within 1 s, and started again within 2


def length(v: "Numbers") -> float:
    return sqrt(dot(v, v))


def move(x: list, u: list, dt: float, p: "Settings") -> list:
    angles = [rate * dt for rate in less(u[:3], x[B : B + 3])]
    q = turn(x[Q : Q + 4], angles)
    linear = less(u[3:], unrotate(q, (0.0, 0.0, GRAVITY)))
    # The velocity is in the sensor's axes, where no error in the heading can touch it.
    velocity = after_turn(x[V : V + 3], angles)
    span = dt / (1 + 10 * max(dt - 0.3, 0))  # one sample says little about a long gap
    velocity = [v + a * span for v, a in zip(velocity, linear)]
    deviation = x[0] / (1 + dt / p.field_time)
    return [deviation] + velocity + q + x[B:L] + linear + x[S:]


def noise(x: list, u: list, dt: float, p: "Settings") -> dict:
    variances = dict.fromkeys(BIAS, p.bias_drift**2 * dt)
    for name in VELOCITY:
        variances[name] = p.accel_noise**2 * dt
    for name in ATTITUDE[1:]:
        variances[name] = (p.gyro_noise**2 + p.gyro_scale_noise**2 * dot(u, u)) * dt
    variances["deviation"] = 2 * p.field_noise**2 * dt / p.field_time
    if x[STILL_FOR] > REST_TIME:
        variances["qz"] = p.rest_noise**2 * dt
    return variances


def stays_in_place(x: list, accel: list, u: list, dt: float, p: "Settings") -> list:
    return [(speed, p.carrying**2 / dt) for speed in x[V : V + 3]]


def misfit(x: list, accel: list, known: list, dt: float, p: "Settings") -> float:
    """A wrong tilt leaves a steady excess over gravity, which the velocity follows."""
    velocity, excess, agreement = x[V : V + 3], x[L : L + 3], 0.0
    squared = dot(velocity, velocity)
    if squared > RUNAWAY**2:
        agreement = 1.0
    elif squared > LEAST_SPEED**2:
        # Their cosine averages 0 for any movement to and fro. A vehicle's steady acceleration
        # would pass for a tilt, but that it makes the reading longer than gravity.
        along = dot(velocity, excess) / sqrt(squared) - 1.5 * max(length(accel) - GRAVITY, 0)
        agreement = along / (length(excess) + LEAST_EXCESS)
    return STRIKES_A_SECOND * min(dt, 0.1) * min(2 * agreement - 0.5, 1)


def restart(x: list, accel: list, known: list, p: "Settings") -> "dict | None":
    """Not from free fall, a blow, or the junk that a sensor gives while it wakes."""
    if not 0.3**2 < dot(accel, accel) / GRAVITY**2 < 3**2:
        return None
    east, north, up = rotate(x[Q : Q + 4], unit(accel))
    q = product(unit([1 + up, north + 1e-6, -east, 0.0]), x[Q : Q + 4])
    # A small error may come of the bias, which is then half learnt. A large one has spoilt it.
    kept = 1 if up > 0.99 else 0
    values = [0.0] * 3 + q + [kept * bias for bias in x[B : B + 3]] + [ASTRAY_TIME, 0.0]
    variances = [SPEED] * 3 + [0.0, TILT, TILT, TILT] + [OFFSET] * 3 + [0.0, 0.0]
    return dict(zip(VELOCITY + ATTITUDE + BIAS + ("astray", "has_rested"), zip(values, variances)))


def notice_rest(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    change = less(u[:3], x[S : S + 3])
    steady = [old + step * dt / (dt + 0.5) for old, step in zip(x[S : S + 3], change)]
    # A slow, steady turn passes for a bias. So a large one is believed only if nothing else can
    # have found it.
    limit = p.rest_rate * (0.5 if x[HAS_RESTED] else 1 if x[FIELD] else 3)
    excess, linear = less(steady, x[B : B + 3]), x[L : L + 3]
    is_still = dot(change, change) < p.rest_rate**2 and dot(excess, excess) < limit * limit
    still_for = min(x[STILL_FOR] + dt, 100.0) if is_still and dot(linear, linear) < 4 else 0.0
    has_rested = 1.0 if still_for > 2 * REST_TIME else x[HAS_RESTED]
    return dict(zip(STEADY + ("still_for", "has_rested"), steady + [still_for, has_rested]))


def reads_its_bias(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    if x[STILL_FOR] < REST_TIME:
        return None
    return [(error, p.rest_noise**2 / dt) for error in less(x[B : B + 3], u)]


def field_in_world(x: list, z: list, p: "Settings") -> list:
    """With no slopes."""
    own = [
        (1 if axis > 0 else -1) * (z[0] if abs(axis) < 1.5 else z[1] if abs(axis) < 2.5 else z[2])
        for axis in (p.mag_x, p.mag_y, p.mag_z)
    ]
    return rotate(constant(x[Q : Q + 4]), own)


def off_north(field: "Numbers", p: "Settings") -> float:
    """Clockwise, from where magnetic north should be."""
    return (atan2(field[0], field[1]) - radians(p.declination) + pi) % (2 * pi) - pi


def watch_field(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    """Trusts the first field, until the sensor has moved about for a while in another."""
    field = field_in_world(x, z, p)
    strength, rate = length(field), length(less(u[:3], x[B : B + 3]))
    if not strength > 0:
        return None
    dip, dt = atan2(-field[2], sqrt(field[0] ** 2 + field[1] ** 2)), min(dt, 1.0)
    # A magnetometer lags, so a quick turn seems to change the dip.
    slack = p.dip_tolerance + p.mag_lag * rate

    def fits(known: list) -> bool:
        is_as_strong = abs(strength - known[0]) < p.strength_tolerance * known[0]
        return is_as_strong and abs(dip - known[1]) < slack

    def followed(known: list) -> list:
        return [old + (new - old) * dt / 20 for old, new in zip(known, (strength, dip))]

    trusted, new, new_for = x[FIELD : FIELD + 2], [strength, dip], 0.0
    if fits(x[FIELD + 2 : FIELD + 4]):
        new = followed(x[FIELD + 2 : FIELD + 4])
        new_for = min(x[FIELD + 4] + dt * (rate > MOVING), 100.0)
    disturbed = max(x[DISTURBED] - dt, 0.0)
    if fits(trusted):
        trusted = followed(trusted)
    elif not trusted[0] or new_for > NEW_FIELD_TIME:
        trusted = [new[0], new[1]]
    else:
        disturbed = HOLD
    return dict(zip(FIELDS + ("disturbed",), trusted + new + [new_for, disturbed]))


def watch_heading(x: list, z: list, u: list, dt: float, p: "Settings") -> dict:
    """When compass and gyro part ways, it is a magnet, unless the gyro may have missed a turn."""
    disturbed, off_by, astray, shaken = x[DISTURBED : SHAKEN + 1]
    rate = length(less(u[:3], x[B : B + 3]))
    shaken, dt = 1.0 if rate > VIOLENT or dt > 1 else shaken, min(dt, 1.0)
    if disturbed < HOLD and astray < ASTRAY_TIME:
        off_by += (off_north(field_in_world(x, z, p), p) - off_by) * dt / (dt + 0.3)
        if abs(off_by) < APART:
            astray, shaken = max(astray - dt, 0.0), shaken * (1 - dt)
        elif shaken > 0.1:
            astray += dt * min((off_by / (pi / 4)) ** 2, 1)
        else:
            patience = NEW_FIELD_TIME if rate > MOVING else 600
            disturbed, astray = 0.9 * HOLD, astray + dt * ASTRAY_TIME / patience
    return dict(zip(COMPASS, (disturbed, off_by, astray, shaken)))


def turn_north(x: list, z: list, u: list, dt: float, p: "Settings") -> "dict | None":
    if x[ASTRAY] < ASTRAY_TIME or x[DISTURBED] or not x[FIELD]:
        return None
    q = spun(x[Q : Q + 4], off_north(field_in_world(x, z, p), p))
    named: dict = dict(zip(ATTITUDE, zip(q, (0.0, TILT, TILT, HEADING))))
    named["astray"] = named["off_by"] = 0.0
    return named


def points_north(x: list, z: list, u: list, dt: float, p: "Settings") -> "list | None":
    field, q = field_in_world(x, z, p), x[Q : Q + 4]
    level = field[0] * field[0] + field[1] * field[1]
    if x[DISTURBED] or not level > 0:
        return None
    # The field's level part, fixed to the sensor: only an error in the heading can turn it.
    error = off_north(rotate(q, unrotate(constant(q), (field[0], field[1], 0.0))), p) - x[0]
    rate, size = less(u[:3], constant(x[B : B + 3])), constant([error])[0]
    variance = (p.mag_noise**2 + p.mag_turn_noise**2 * dot(rate, rate)) / min(dt, 0.1)
    return [(error, variance * dot(field, field) / level * (1 + (size / OUTLIER) ** 4))]


def accelerometer(x: list, known: list, p: "Settings") -> list:
    return less(unrotate(x[Q : Q + 4], (0.0, 0.0, GRAVITY)), [10 * v for v in x[V : V + 3]])


def magnetometer(x: list, known: list, p: "Settings") -> list:
    """In the microteslas of central Europe."""
    return unrotate(spun(x[Q : Q + 4], radians(p.declination) + x[0]), (0.0, 20.0, -44.0))


def contradicts_heading(x: list, z: list, known: list, dt: float, p: "Settings") -> float:
    is_astray = 0.2 * ASTRAY_TIME < x[ASTRAY] < ASTRAY_TIME and not x[DISTURBED]
    return min(dt, 0.1) * (2 if is_astray else -4) * STRIKES_A_SECOND


def prior(p: "Settings") -> dict:
    a, b, c = abs(p.mag_x), abs(p.mag_y), abs(p.mag_z)
    if a + b + c != 6 or a * b * c != 6:
        raise ArithmeticError(
            "mag_x, mag_y and mag_z must be 1, 2 and 3 in some order, or negative"
        )
    variances = [p.field_noise**2] + [SPEED] * 3 + [0, TILT, TILT, HEADING] + [OFFSET] * 3
    return dict(zip(STATES, variances))


model = Model(
    states=STATES,
    rotations=ATTITUDE,
    memory=MEMORY,
    inputs=("gx", "gy", "gz"),
    feedback=("ax", "ay", "az"),
    optional=("mx", "my", "mz"),
    every=8,
    parameters={
        "declination": 0.0,  # deg: how far magnetic north lies east of true north
        "mag_x": 1.0,  # the magnetometer's axis (1 to 3) along the gyro's x; negative: against it
        "mag_y": 2.0,  # likewise for the gyro's y
        "mag_z": 3.0,  # and for its z
        "gyro_noise": 0.003,  # rad: error after 1 s at rest
        "gyro_scale_noise": 0.002,  # rad: further error after 1 s at 1 rad/s
        "bias_drift": 0.00004,  # rad/s: change in the gyro's bias after 1 s
        "accel_noise": 0.01,  # m/s: velocity error after 1 s
        "carrying": 0.2,  # m: how far the sensor is carried to and fro in 1 s
        "rest_rate": 0.035,  # rad/s: a steady gyro that reads less is at rest; 0 for never
        "rest_noise": 0.0003,  # rad: how far a sensor at rest may yet turn in 1 s
        "mag_noise": 0.008,  # rad: error of the field's direction, as a mean over 1 s
        "mag_turn_noise": 0.012,  # rad: further error at 1 rad/s
        "mag_lag": 0.02,  # s: how late the magnetometer may be
        "field_noise": 0.04,  # rad: how far the field points from magnetic north, here and there
        "field_time": 30.0,  # s: how soon that changes
        "strength_tolerance": 0.1,  # a field whose strength changes by this share is disturbed
        "dip_tolerance": 0.17,  # rad: likewise for its dip
    },
    move=move,
    Q=noise,
    sensors=[
        Constraint(
            stays_in_place,
            ("ax", "ay", "az"),
            accelerometer,
            [0.05**2] * 3,
            start={name: lambda z, p, k=k: from_up(z)[k] for k, name in enumerate(ATTITUDE)},
            misfit=misfit,
            restart=restart,
        ),
        Constraint(reads_its_bias, rules=notice_rest),
        Constraint(
            points_north,
            ("mx", "my", "mz"),
            magnetometer,
            [0.5**2] * 3,
            rules=(watch_field, watch_heading, turn_north),
            misfit=contradicts_heading,
        ),
    ],
    x={"qw": 1.0, "astray": ASTRAY_TIME},
    P=prior,
    outputs=angles_of(Q),
    angles=("roll", "pitch", "yaw", "heading"),
    dt=None,
    units={
        name: unit
        for unit, names in (
            ("rad/s", ("gx", "gy", "gz") + BIAS),
            ("m/s^2", ("ax", "ay", "az") + LINEAR),
            ("rad", ("roll", "pitch", "yaw", "heading")),
        )
        for name in names
    },
)
