"""One noisy number, smoothed by AutoFilter with no settings.

It names the columns for the commands. On a board, AutoFilter needs no model.
"""

from microbayes import LinearModel

# AutoFilter ignores the matrices. They serve `simulate`, and any other filter.
model = LinearModel(
    states=("value", "rate"),
    readings=("value",),
    parameters={
        "smoothness": 1.0,  # over 1 is smoother and later; under 1, quicker and noisier
    },
    F=[[1, 1], [0, 1]],
    Q=[0, 1e-3],
    H=[[1, 0]],
    R=1,
    start={"value": lambda z, p: z[0]},
    filter="auto",
)
