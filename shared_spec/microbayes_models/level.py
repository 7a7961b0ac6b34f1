"""One slowly changing value: a temperature, a weight, a voltage."""

from microbayes import LinearModel

model = LinearModel(
    states=("level",),
    readings=("value",),
    parameters={
        "q": 0.01,  # variance that the level gains in a second
        "r": 1.0,  # variance of a reading
        "low": -3e38,  # a reading under this is missing, as an error code should be
        "high": 3e38,  # and so is one over this
    },
    F=[[1]],
    Q=lambda dt, p: p.q * dt,
    H=[[1]],
    R=lambda known, p: p.r,
    P=lambda p: p.r,
    start={"level": lambda z, p: z[0]},
    valid=lambda p: (p.low, p.high),
    gate=5,
)
