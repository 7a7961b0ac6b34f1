"""Roll and pitch from a gyro and an accelerometer, at any attitude; learns the gyro's bias.

The state holds the upward direction in the sensor's frame, so no attitude is special. What the
accelerometer reads beyond gravity is summed into a velocity. Shaking and carrying leave that
velocity near zero, while a wrong tilt makes it run away, and that is what corrects the tilt.
"""

from math import atan2, sqrt

from microbayes import Model, Sensor

if False:  # for the type checker
    from microbayes.shapes import Numbers, Settings

GRAVITY = 9.80665
STATES = [name + "_" + axis for name in ("velocity", "up", "bias") for axis in "xyz"]
PRIOR = [0.07**2] * 3 + [0.3**2] * 3 + [0.02**2] * 3
# Less than these, in m/s and m/s^2, is a tilt that the filter soon mends by itself.
LEAST_SPEED, LEAST_EXCESS = 0.5, 0.3
RUNAWAY = 10.0  # m/s: twice what a hand reaches
NEAR = 0.99  # the cosine of 8 degrees
STRIKES_A_SECOND = 6.0  # with a patience of 5: lost within 1 s, and started again within 2


def dot(a: "Numbers", b: "Numbers") -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def rotate(v: "Numbers", axis: tuple, scale: float) -> tuple:
    """A fixed vector, seen from a frame that has turned by the Gibbs vector `axis`."""
    x, y, z = axis
    a, b, c = v[1] * z - v[2] * y, v[2] * x - v[0] * z, v[0] * y - v[1] * x
    return (
        v[0] + scale * (a + b * z - c * y),
        v[1] + scale * (b + c * x - a * z),
        v[2] + scale * (c + a * y - b * x),
    )


def unit(v: "Numbers") -> tuple:
    scale = 1 / sqrt(dot(v, v))
    return v[0] * scale, v[1] * scale, v[2] * scale


def move(state: list, u: list, dt: float, p: "Settings") -> tuple:
    velocity, up, bias = state[:3], state[3:6], state[6:]
    gyro, accel = u[:3], u[3:]
    # tan(a / 2) / a from its series, which keeps fast turns true at low sample rates.
    turned = dot(gyro, gyro) * dt * dt
    half = dt * (0.5 + turned * (1 / 24 + turned / 240))
    axis = tuple((rate - offset) * half for rate, offset in zip(gyro, bias))
    scale = 2 / (1 + axis[0] * axis[0] + axis[1] * axis[1] + axis[2] * axis[2])
    # One sample says little about a long gap.
    span = dt / (1 + dt / p.motion_time)
    velocity = [v + (a - GRAVITY * g) * span for v, a, g in zip(velocity, accel, up)]
    return rotate(velocity, axis, scale) + unit(rotate(up, axis, scale)) + tuple(bias)


def noise(state: list, u: list, dt: float, p: "Settings") -> list:
    turn = (p.gyro_noise**2 + p.gyro_scale_noise**2 * dot(u, u)) * dt
    return [p.accel_noise**2 * dt] * 3 + [turn] * 3 + [p.bias_drift**2 * dt] * 3


def measure(state: list, known: list, p: "Settings") -> list:
    """Gravity, and the pull that brings a carried sensor back to rest."""
    pull = 1 / p.motion_time
    return [GRAVITY * state[3 + k] - state[k] * pull for k in range(3)]


def misfit(state: list, accel: list, known: list, dt: float, p: "Settings") -> float:
    """A wrong tilt leaves a steady excess over gravity, which the velocity follows."""
    velocity = state[:3]
    excess = [a - GRAVITY * g for a, g in zip(accel, state[3:6])]
    speed, agreement = sqrt(dot(velocity, velocity)), 0.0
    if speed > RUNAWAY:
        agreement = 1.0
    elif speed > LEAST_SPEED:
        # Their cosine averages 0 for any movement to and fro. A vehicle's steady acceleration
        # would pass for a tilt, but that it makes the reading longer than gravity.
        along = dot(velocity, excess) / speed - 1.5 * max(sqrt(dot(accel, accel)) - GRAVITY, 0)
        agreement = along / (sqrt(dot(excess, excess)) + LEAST_EXCESS)
    # One sample says little about a long gap.
    return STRIKES_A_SECOND * min(dt, 0.1) * min(2 * agreement - 0.5, 1)


def restart(state: list, accel: list, known: list, p: "Settings") -> "dict | None":
    """Not from free fall, a blow, or the junk that a sensor gives while it wakes."""
    if not 0.3**2 < dot(accel, accel) / GRAVITY**2 < 3**2:
        return None
    up = unit(accel)
    # A small error may come of the bias, which is then half learnt. A large one has spoilt it.
    kept = 1 if dot(up, state[3:6]) > NEAR else 0
    values = (0, 0, 0) + up + tuple(kept * bias for bias in state[6:])
    return dict(zip(STATES, zip(values, PRIOR)))


model = Model(
    states=STATES,
    inputs=("gx", "gy", "gz"),
    feedback=("ax", "ay", "az"),
    parameters={
        "gyro_noise": 0.001,  # rad: tilt error after 1 s at rest
        "gyro_scale_noise": 0.0008,  # rad: further error after 1 s at 1 rad/s
        "bias_drift": 0.00005,  # rad/s: change in the gyro's bias after 1 s
        "accel_noise": 0.01,  # m/s: velocity error after 1 s
        "shaking": 30.0,  # m/s^2: how far one reading may stray from gravity in rough use
        "motion_time": 0.1,  # s: how soon a movement dies away
    },
    move=move,
    Q=noise,
    sensors=[
        Sensor(
            ("ax", "ay", "az"),
            measure,
            R=lambda known, p: [p.shaking**2] * 3,
            start={"up_" + "xyz"[k]: lambda z, p, k=k: unit(z)[k] for k in range(3)},
            misfit=misfit,
            restart=restart,
        )
    ],
    x=(0, 0, 0, 0, 0, 1, 0, 0, 0),
    P=PRIOR,
    outputs={
        "roll": lambda x, p: atan2(x[4], x[5]),
        "pitch": lambda x, p: atan2(-x[3], sqrt(x[4] * x[4] + x[5] * x[5])),
    },
    angles=("roll", "pitch"),
    dt=None,
    units={
        name: unit
        for unit, names in (("rad/s", "gx gy gz"), ("m/s^2", "ax ay az"), ("rad", "roll pitch"))
        for name in names.split()
    },
)
