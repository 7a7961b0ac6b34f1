"""Small models, apart from the tests: the twin searches all that a model's module imports."""

import math

from microbayes import Model, Sensor

MOVES = {
    "smooth": lambda x, u, dt, p: (x[0] * math.cos(x[1]) - u[0] / (2 + x[1] ** 2), 2 ** x[0] * dt),
    "branches": lambda x, u, dt, p: (x[0] * x[1] if x[0] > u[0] else -x[1], min(x[1], 0.5, dt)),
    "kinks": lambda x, u, dt, p: (abs(x[0]) + x[1] % 0.75, math.hypot(x[0], x[1]) + (x[0] or 1)),
    "a domain": lambda x, u, dt, p: (1 / (1 + math.log(x[0]) ** 2), math.sqrt(x[1])),
    "a table": lambda x, u, dt, p: (x[0] * (1, 2, 3)[int(u[0])], x[1]),
    "a base": lambda x, u, dt, p: (math.log(3 + x[0], 2), math.atan2(x[1], 3 + u[0])),
}


def model_of(move, measure=lambda x, known, p: x[0]):
    sensor = Sensor("z", measure, R=0.1)
    return Model(states=("a", "b"), inputs="u", move=move, Q=[0.1, 0.1], sensors=sensor, x=[1, 1])
