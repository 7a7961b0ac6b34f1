"""A damped mass on a spring in continuous time, read by two sensors that share noise."""

from microbayes import ContinuousModel

model = ContinuousModel(
    states=("position", "velocity"),
    readings=("first", "second"),
    inputs=("force",),
    parameters={"stiffness": 4.0, "q": 0.5},
    A=lambda p: [[0, 1], [-p.stiffness, -0.4]],
    B=[[0], [1]],
    Q=lambda p: [0, p.q],
    H=[[1, 0], [1, 0.5]],
    R=[[0.01, 0.004], [0.004, 0.02]],
    gate=4,
    dt=0.2,
)
