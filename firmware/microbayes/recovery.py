"""How a filter gets back to a sensor that its gate has rejected too often. Loaded when needed."""

from math import sqrt

from microbayes import ud
from microbayes.base import wrap
from microbayes.model import square

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Keeps a wild reading from overflowing float32.
WIDEST = 1e24


def widen(U: list, D: list, h: list, innovation: float) -> None:
    """Grow each variance by the square of the correction that would explain the innovation."""
    f = ud.project(U, h)
    total = ud.variance(D, f, ud.TINY)
    gain = [d * slope for d, slope in zip(D, f)]
    for j, column in enumerate(U):
        for i, u in enumerate(column):
            gain[i] += u * D[j] * f[j]
    for i, share in enumerate(gain):
        correction = share / total * innovation
        unit = [0.0] * len(D)
        unit[i] = 1.0
        ud.add_outer(U, D, min(correction * correction, WIDEST), unit)


def move_cloud(pf: "Any", sensor: "Any", j: int, reading: float, known: list) -> None:
    """Move the particles onto a reading, along the states that the sensor sees."""
    from microbayes.draws import UNIT

    cloud, model = pf._cloud, pf.model
    difference = wrap if sensor.readings[j] in model.angles else float
    x = pf._mean()
    expected = model.expect(sensor, x, known)[j]
    steps, changes = [], []
    for k, deviations in enumerate(pf._deviations(x)):
        steps.append(sqrt(cloud.mean_product(deviations, deviations)) + 1e-4 * abs(x[k]) + 1e-9)
        probe = list(x)
        probe[k] += steps[k]
        changes.append(difference(model.expect(sensor, probe, known)[j] - expected))
    size = sum(change * change for change in changes) + ud.TINY
    blur = sqrt(square(model.reading_noise(sensor, known))[j][j]) / UNIT
    innovation = difference(reading - expected)
    cloud.draw(pf._generator, 1)
    for k, values in enumerate(cloud.states):
        gain = steps[k] * changes[k] / size
        cloud.add(values, gain * blur, cloud.draws[0], gain * innovation)
