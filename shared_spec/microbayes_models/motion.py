"""Position and velocity along one axis, from a range or position sensor."""

from microbayes import LinearModel

if False:  # for the type checker
    from microbayes.shapes import Settings


def noise(dt: float, p: "Settings") -> list:
    """White acceleration, integrated exactly: ten short steps add up to one long one."""
    velocity = p.q * dt
    cross = velocity * dt * 0.5
    return [[cross * dt * (2 / 3), cross], [cross, velocity]]


model = LinearModel(
    states=("position", "velocity"),
    readings=("position",),
    parameters={
        "q": 1.0,  # noise density of the acceleration: velocity variance gained in a second
        "r": 0.01,  # variance of a reading
        "low": -3e38,  # a reading under this is missing, as an error code should be
        "high": 3e38,  # and so is one over this
    },
    F=lambda dt, p: [[1, dt], [0, 1]],
    Q=noise,
    H=[[1, 0]],
    R=lambda known, p: p.r,
    P=lambda p: [p.r, 10 * (p.q + p.r)],
    start={"position": lambda z, p: z[0]},
    valid=lambda p: (p.low, p.high),
    gate=4,
)
