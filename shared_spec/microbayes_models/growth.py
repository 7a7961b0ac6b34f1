"""The standard nonlinear growth model: its sensor cannot tell x from -x, so there are two humps."""

from math import cos

from microbayes import Model, Sensor

if False:  # for the type checker
    from microbayes.shapes import Settings


def move(state: list, u: list, dt: float, p: "Settings") -> float:
    x, k = state[0], u[0]
    return 0.5 * x + 25 * x / (1 + x * x) + 8 * cos(1.2 * k)


model = Model(
    states=("x",),
    inputs=("k",),  # the number of the step
    parameters={
        "q": 10.0,  # variance that x gains in a step
        "r": 1.0,  # variance of a reading
    },
    move=move,
    Q=lambda x, u, dt, p: p.q,
    sensors=[Sensor("value", lambda x, known, p: x[0] * x[0] / 20, R=lambda known, p: p.r)],
    P=(5,),
)
