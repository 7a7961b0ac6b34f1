"""Puts a lost filter onto a reading. Loaded when first needed."""

from math import sqrt

from microbayes.base import wrap
from microbayes.domain import require_finite

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call, Filter
    from microbayes.model import Sensor

# Keeps a wild reading from overflowing float32.
WIDEST = 1e24
# Lets a state that was taken to be exact move all the same.
LEAST = 1e-30


def onto_reading(f: "Filter", call: "Call", sensor: "Sensor", k: int, again: bool) -> None:
    """Move and widen the states that reading k observes. `again` also widens those behind them."""
    assert f._health
    model, x, known = f.model, list(f.x), call.known(sensor)
    observed, j = f._health.observed[k], k - sensor.first

    def beyond(value: float) -> float:
        return wrap(value - expected) if model.readings[k] in model.angles else value - expected

    expected = model.expect(sensor, x, known)[j]
    y = beyond(call.z[k])
    # Slopes by probing, as a particle filter's model need have no derivatives.
    variances, slopes, links, total = [0.0] * len(x), [0.0] * len(x), [0.0] * len(x), 0.0
    for i in observed:
        column = f._column(i)
        variances[i] = column[i] + LEAST
        step = sqrt(variances[i]) + 1e-3 * abs(x[i]) + 1e-9
        probe = x[:i] + [x[i] + step] + x[i + 1 :]
        slopes[i] = beyond(model.expect(sensor, probe, known)[j]) / step
        links = [link + covariance * slopes[i] for link, covariance in zip(links, column)]
        total += variances[i] * slopes[i] * slopes[i]
    if not total > 0:
        raise ArithmeticError("the reading says nothing of the state here")
    doubt = f._doubt(call, sensor, j, y)
    for i in range(len(x)):
        if i in observed:
            share = variances[i] / total
            x[i] += share * slopes[i] * y
            variances[i] = min(share * doubt, WIDEST)
        elif again:
            change = links[i] / total * y
            variances[i] = min(change * change, WIDEST)
    for name, guess in sensor.start.items():
        i = model.states.index(name)
        if i in observed and call.has_all(sensor.places):
            x[i] = model.apply(guess, call.readings(sensor))
    # It is no use going where the model cannot follow.
    require_finite(model.expect(sensor, x, known)[j], *x)
    f._start_again(x, variances)
