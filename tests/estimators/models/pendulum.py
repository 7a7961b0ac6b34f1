"""A pendulum that goes over the top, read by its sideways place."""

from math import sin

from microbayes import Model, Sensor

model = Model(
    states=("angle", "rate"),
    angles=("angle",),
    move=lambda s, u, dt, p: (s[0] + s[1] * dt, s[1] * (1 - 0.05 * dt) - sin(s[0]) * dt),
    Q=[[0.01, 0.005], [0.005, 0.02]],
    sensors=[Sensor("side", lambda s, known, p: sin(s[0]), R=0.04)],
    x=(2.5, 1.5),
    P=(0.04, 0.04),
    dt=0.2,
)
