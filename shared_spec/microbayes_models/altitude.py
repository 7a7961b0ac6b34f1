"""Altitude and climb rate from a barometer, with an optional accelerometer.

`extra_accel` is the acceleration that the accelerometer does not account for: its error, or with
no accelerometer all of it. The noise grows with speed and acceleration, so the same defaults are
calm on a hovering drone and quick on a rocket.
"""

from math import exp, log

from microbayes import Model, Sensor

if False:  # for the type checker
    from microbayes.shapes import Settings

# The standard atmosphere: pressure = sea_level (1 - altitude / HEIGHT) ^ EXPONENT.
HEIGHT = 44330.77
EXPONENT = 5.25588
# In this many seconds, drag or a parachute can take all the speed.
STOPPING_TIME = 5.0


def measured(u: list, p: "Settings") -> float:
    """An accel of exactly 0 is no reading, so it has no gravity in it."""
    return 0.0 if u[0] == 0 else u[0] - p.gravity


def move(state: list, u: list, dt: float, p: "Settings") -> tuple:
    altitude, velocity, extra_accel = state
    gained = (extra_accel + measured(u, p)) * dt
    return altitude + (velocity + 0.5 * gained) * dt, velocity + gained, extra_accel


def noise(state: list, u: list, dt: float, p: "Settings") -> list:
    """White jerk, acceleration and velocity, each integrated exactly."""
    _, velocity, extra_accel = state
    calm = p.manoeuvre if u[0] == 0 else p.accel_drift
    action = measured(u, p) ** 2 + extra_accel**2 + (velocity / STOPPING_TIME) ** 2
    jerk = (calm**2 + p.agility**2 * action) * dt
    accel = 0.0 if u[0] == 0 else p.accel_noise**2 * dt
    airflow = (p.airflow * velocity) ** 2 * dt
    squared = dt * dt
    cross = (jerk * squared / 8 + accel / 2) * dt
    return [
        [(jerk * squared / 20 + accel / 3) * squared + airflow, cross, jerk * squared / 6],
        [cross, jerk * squared / 3 + accel, jerk * dt / 2],
        [jerk * squared / 6, jerk * dt / 2, jerk],
    ]


def pressure_at(state: list, known: list, p: "Settings") -> float:
    return p.sea_level * exp(EXPONENT * log(1 - state[0] / HEIGHT))


def altitude_at(z: list, p: "Settings") -> float:
    """The logarithm refuses the 0 that a sensor may give before its first conversion."""
    return HEIGHT * (1 - exp(log(z[0] / p.sea_level) / EXPONENT))


model = Model(
    states=("altitude", "velocity", "extra_accel"),
    inputs=("accel",),
    optional=("altitude", "pressure", "accel"),
    parameters={
        "altitude_noise": 1.0,  # m: standard deviation of an altitude reading
        "pressure_noise": 10.0,  # Pa: standard deviation of a pressure reading
        "accel_noise": 0.1,  # m/s: velocity error from the accelerometer after 1 s
        "accel_drift": 0.03,  # m/s^2: change in the accelerometer's error after 1 s
        "manoeuvre": 1.5,  # m/s^2: change in acceleration after 1 s, with no accelerometer
        "agility": 0.2,  # further change after 1 s, as a share of the acceleration
        "airflow": 0.02,  # m: the barometer's wander after 1 s at 1 m/s
        "gravity": 0.0,  # m/s^2: what accel reads at rest; 9.81 for a raw reading
        "sea_level": 101325.0,  # Pa: the pressure at altitude 0
    },
    move=move,
    Q=noise,
    sensors=[
        Sensor(
            "altitude",
            lambda state, known, p: state[0],
            R=lambda known, p: p.altitude_noise**2,
            start={"altitude": lambda z, p: z[0]},
        ),
        Sensor(
            "pressure",
            pressure_at,
            R=lambda known, p: p.pressure_noise**2,
            start={"altitude": altitude_at},
        ),
    ],
    P=(1.0, 5.0**2, 3.0**2),
    gate=20,  # wide, since without an accelerometer a launch looks like an outlier
    dt=None,
    units={
        "altitude": "m",
        "pressure": "Pa",
        "accel": "m/s^2",
        "velocity": "m/s",
        "extra_accel": "m/s^2",
    },
)
