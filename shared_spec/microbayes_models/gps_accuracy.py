"""`gps` for fixes that say how good they are. Give 0 for an accuracy or an hdop that is not known.

The host takes this model by itself when `gps` is given a log with either column.
"""

from microbayes_models.gps import make

if False:  # for the type checker
    from microbayes.shapes import Settings


def fix_noise(known: list, p: "Settings") -> list:
    accuracy, hdop = known
    variance = p.r * hdop * hdop if hdop > 0 else p.r
    return [accuracy * accuracy if accuracy > 0 else variance] * 2


model = make(
    known=("accuracy", "hdop"),
    optional=("accuracy", "hdop"),
    R=fix_noise,
    # So wide that the first fix counts by its own accuracy too.
    P=[1e4**2, 1e4**2, 30**2, 30**2],
)
