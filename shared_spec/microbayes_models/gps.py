"""Position and velocity from a log's lat and lon, or from a GPS module through microbayes.geo.

float32 holds a latitude to half a metre only, so the filter reads metres from the first fix. The
host converts a log's degrees both ways, and `microbayes.geo.Tracker` does so on a board.
"""

from math import atan2, sqrt

from microbayes import LinearModel

if False:  # for the type checker
    from typing import Any

    from microbayes.shapes import Settings


def noise(dt: float, p: "Settings") -> list:
    """White acceleration on each axis, integrated exactly."""
    speed = p.q * dt
    both = speed * dt / 2
    place = both * dt * (2 / 3)
    return [[place, 0, both, 0], [0, place, 0, both], [both, 0, speed, 0], [0, both, 0, speed]]


def make(**options: "Any") -> LinearModel:
    """The options say how good the fixes are."""
    return LinearModel(
        states=("east", "north", "velocity_east", "velocity_north"),
        readings=("east", "north"),
        parameters={
            "q": 2.0,  # (m/s)^2: velocity variance gained in a second, on each axis
            "r": 4.0,  # m^2: variance of a fix, on each axis
        },
        F=lambda dt, p: [[1, 0, dt, 0], [0, 1, 0, dt], [0, 0, 1, 0], [0, 0, 0, 1]],
        Q=noise,
        H=[[1, 0, 0, 0], [0, 1, 0, 0]],
        outputs={
            "speed": lambda x, p: sqrt(x[2] * x[2] + x[3] * x[3]),
            "course": lambda x, p: atan2(x[2], x[3]),
        },
        angles=("course",),
        geographic=True,
        gate=8,
        units={
            "east": "m",
            "north": "m",
            "velocity_east": "m/s",
            "velocity_north": "m/s",
            "speed": "m/s",
            "course": "rad",
            "accuracy": "m",
        },
        **options,
    )


model = make(
    R=lambda known, p: [p.r, p.r],
    P=lambda p: [p.r, p.r, 30**2, 30**2],
    start={"east": lambda z, p: z[0], "north": lambda z, p: z[1]},
)
