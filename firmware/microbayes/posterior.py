"""What a cloud of weighted particles says besides its mean. For particle and grid filters."""

from math import exp, sqrt

from microbayes.base import wrap

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable
    from typing import Any

    from microbayes.shapes import Weighted

# The mode is sought from this many particles, spread evenly by weight.
STARTS = 16


def _names(pf: "Weighted") -> tuple:
    """The states' names, and which are angles. A compiled filter carries no model."""
    model = getattr(pf, "model", None)
    return (model.states, model.angle_states) if model else pf._names  # type: ignore[attr-defined]


def expectation(pf: "Weighted", function: "Callable") -> "Any":
    """The weighted mean of function(state), which gives a number or a list of numbers."""
    total: Any = None
    for weight, state in zip(pf.weights, zip(*pf.particles)):
        if weight:
            value = function(state)
            if isinstance(value, (list, tuple)):
                total = [a + weight * b for a, b in zip(total or [0.0] * len(value), value)]
            else:
                total = (total or 0.0) + weight * value
    return total


def quantile(pf: "Weighted", state: "str | int", share: float) -> float:
    """The value that this share of the weight lies at or under; for an angle, about its mean."""
    names, angles = _names(pf)
    if not 0 <= share <= 1 or not (state in names or state in range(len(names))):
        raise ValueError("give a share from 0 to 1, and a state: " + ", ".join(names))
    k = state if isinstance(state, int) else names.index(state)
    ranked = sorted(
        (wrap(value - pf.x[k]) if k in angles else value, weight, value)
        for value, weight in zip(pf.particles[k], pf.weights)
        if weight
    )
    for _, weight, value in ranked:  # noqa: B007
        share -= weight
        if share <= 0:
            break
    return wrap(value) if k in angles else value


def mode(pf: "Weighted", width: float = 0.25) -> list:
    """The top of the heaviest hump, by mean shift. `width` blurs, in standard deviations."""
    if not width > 0:
        raise ValueError("width must be above 0")
    angles, weights, columns = _names(pf)[1], pf.weights, pf.particles
    scales = [width * sqrt(row[k]) + 1e-18 for k, row in enumerate(pf.P)]

    def survey(centre: list) -> tuple:
        """The density at a point, and the mean of the particles near it."""
        density, pull = 1e-36, [0.0] * len(centre)
        for weight, state in zip(weights, zip(*columns)):
            steps = [a - b for a, b in zip(state, centre)]
            for k in angles:
                steps[k] = wrap(steps[k])
            distance = sum(min(abs(step) / scale, 10) ** 2 for step, scale in zip(steps, scales))
            if distance < 100:
                weight *= exp(-0.5 * distance)
                density += weight
                pull = [a + weight * step for a, step in zip(pull, steps)]
        return density, [a + b / density for a, b in zip(centre, pull)]

    starts, reached = [], 0.5
    for i, weight in enumerate(weights):
        reached += weight * STARTS
        if reached >= 1:
            reached %= 1
            starts.append([values[i] for values in columns])
    best = max(survey(start) for start in starts)[1]
    for _ in range(STARTS):
        best = survey(best)[1]
    return [wrap(value) if k in angles else value for k, value in enumerate(best)]
