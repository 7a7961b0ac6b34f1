from math import sin

from microbayes import Model, Sensor


def move(x, u, dt, p):
    angle, rate = x
    rate -= 9.81 / p.length * sin(angle) * dt
    return angle + rate * dt, rate


model = Model(
    states=("angle", "rate"),
    angles=("angle",),
    parameters={"length": 9.0, "q": 0.01, "r": 0.04},
    move=move,
    Q=lambda x, u, dt, p: (0, p.q * dt),
    sensors=[Sensor("position", lambda x, known, p: p.length * sin(x[0]), R=lambda known, p: p.r)],
    P=(0.01, 0.01),
    outputs={"speed": lambda x, p: p.length * x[1]},
    gate=4,
)
