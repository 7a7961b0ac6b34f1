"""How a filter gets back to a sensor that its gate has rejected too often. Loaded when needed."""

from math import sqrt

from microbayes import ud
from microbayes.base import wrap
from microbayes.draws import UNIT
from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.cloud import Cloud
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Matrix, Vector

# Keeps a wild reading from overflowing float32.
WIDEST = 1e24


def widen(U: "Matrix", D: "Vector", h: "Vector", innovation: float) -> None:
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


def move_cloud(
    cloud: "Cloud", model: "Model", sensor: "Sensor", j: int, reading: float, known: "Vector"
) -> None:
    """Move the particles onto a reading, along the states that the sensor sees."""
    difference = wrap if sensor.readings[j] in model.angles else float
    x = cloud.mean_state()
    expected = model.expect(sensor, x, known)[j]
    steps, changes = [], []
    for k, variance in enumerate(cloud.variances(x)):
        steps.append(sqrt(variance) + 1e-4 * abs(x[k]) + 1e-9)
        probe = list(x)
        probe[k] += steps[k]
        changes.append(difference(model.expect(sensor, probe, known)[j] - expected))
    size = sum(change * change for change in changes) + ud.TINY
    blur = sqrt(square(model.reading_noise(sensor, known))[j][j]) / UNIT
    innovation = difference(reading - expected)
    cloud.draw(1)
    for k, values in enumerate(cloud.states):
        gain = steps[k] * changes[k] / size
        cloud.add(values, gain * blur, cloud.draws[0], gain * innovation)
