"""A walker in a room: a uniform prior, a heavy-tailed range, and a compass with a proposal."""

from math import cos, log, pi, sin, sqrt

from microbayes import Model, Sensor
from microbayes.sampling import customise


def distance(state, known, p):
    return sqrt((state[0] - 3) ** 2 + (state[1] + 2) ** 2)


def cauchy_within_walls(state, z, known, p):
    if abs(state[0]) > 30:
        return float("-inf")
    return -log(pi * p.width * (1 + ((z[0] - distance(state, known, p)) / p.width) ** 2))


def near_compass(predicted, z, known, normal, p):
    spreads = (0.2, 0.2, 0.05)
    centre = (predicted[0], predicted[1], z[0])
    state = [centre[k] + spreads[k] * normal[k] for k in range(3)]
    return state, sum(-0.5 * normal[k] ** 2 - log(spreads[k] * sqrt(2 * pi)) for k in range(3))


model = Model(
    states=("x", "y", "heading"),
    angles=("heading", "compass"),
    parameters={"width": 0.3},
    move=lambda s, u, dt, p: (s[0] + 0.2 * cos(s[2]), s[1] + 0.2 * sin(s[2]), s[2] + 0.2),
    Q=(0.04, 0.04, 0.09),
    sensors=[
        Sensor("range", distance, R=0.09),
        Sensor("compass", lambda s, known, p: s[2], R=0.0025),
    ],
    P=(1, 1, 0.25),
)
model = customise(
    model,
    likelihood={"range": cauchy_within_walls},
    proposal={"compass": near_compass},
    prior=lambda uniform, normal, p: (4 * uniform[0] - 2, 2 * uniform[1], 0.5 * normal[2]),
)
