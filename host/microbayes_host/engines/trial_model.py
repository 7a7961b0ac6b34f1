"""The model of a trial. It uses each kind of arithmetic, a branch, and the firmware's calls."""

from math import cos, exp, sin, sqrt

from microbayes import Model, Sensor

model = Model(
    states=("a", "b"),
    inputs="u",
    move=lambda x, u, dt, p: (x[0] + sin(x[1]) * dt, x[1] * exp(-dt) + u[0] * cos(x[0])),
    Q=[0.01, 0.02],
    sensors=Sensor("z", lambda x, known, p: sqrt(1 + x[0] ** 2) / (2 + x[1]), R=0.1),
    x=(1, 0.5),
    gate=6,
)
