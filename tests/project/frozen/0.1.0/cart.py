from microbayes import LinearModel

model = LinearModel(
    F=[[1, 0.1], [0, 1]],
    H=[[1, 0]],
    Q=[[1e-3, 0], [0, 1e-2]],
    R=[[0.25]],
    x=[0, 0],
    P=[[1, 0], [0, 1]],
    states=("position", "velocity"),
    readings=("position",),
    gate=4,
)
