"""The ranges of readings and states: `valid` and `bounds`. Loaded for a model that has them."""

from microbayes import checks

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.base import Call, Filter
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Matrix, Vector

# An open end: nearly the largest float32.
OPEN = 3e38


def _closed(pair: "Any") -> "tuple[float, float]":
    low, high = pair
    return -OPEN if low is None else max(low, -OPEN), OPEN if high is None else min(high, OPEN)


def _checked(name: str, pair: "Any") -> "tuple[float, float]":
    try:
        low, high = map(float, _closed(pair))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be (low, high), with None for an open end, not {pair!r}")
    if not low < high:
        raise ValueError(f"{name} needs low under high, but they are {low} and {high}")
    return low, high


def _pairs(valid: "Any", count: int) -> "list[Any]":
    """One pair for all of a sensor's readings, or one for each."""
    is_nested = isinstance(valid, (list, tuple)) and valid and isinstance(valid[0], (list, tuple))
    return list(valid) if is_nested else [valid] * count


def valid_ranges(sensor: "Sensor", p: object) -> "list[Any]":
    if callable(sensor.valid):
        return _pairs(sensor.valid(p), len(sensor.readings))
    return [_closed(pair) for pair in _pairs(sensor.valid, len(sensor.readings))]


def check(model: "Model") -> None:
    """Also works out `bounded`, the triples of a state's place, its low and its high."""
    for sensor in model.sensors:
        if sensor.valid is not None:
            try:
                given = sensor.valid(model.p) if callable(sensor.valid) else sensor.valid
            except TypeError as error:
                raise TypeError(f"valid(p) failed: {error}")
            pairs = _pairs(given, len(sensor.readings))
            if len(pairs) != len(sensor.readings):
                raise ValueError("valid needs one (low, high), or one for each reading")
            for name, pair in zip(sensor.readings, pairs):
                _checked("the valid range of " + name, pair)
                if callable(sensor.valid) and None in pair:
                    raise ValueError("a function for valid must give numbers: 3e38 is an open end")
    if not isinstance(model.bounds, dict):
        raise ValueError("bounds must be a dict, such as {'charge': (0, 1)}")
    checks.among("bounds", model.bounds, model.states)
    model.bounded = []
    for k, name in enumerate(model.states):
        if name in model.bounds:
            low, high = _checked("the bounds of " + name, model.bounds[name])
            if name in model.angles:
                raise ValueError(f"{name} cannot both wrap and have bounds: take it out of angles")
            model.bounded.append((k, low, high))
            model.x[k] = min(max(model.x[k], low), high)


def drop_invalid(model: "Model", call: "Call", sensor: "Sensor") -> None:
    for k, (low, high) in zip(sensor.places, model.evaluate(valid_ranges, sensor)):
        call.present[k] = call.present[k] and low <= call.z[k] <= high


def clamp(model: "Model", x: "Vector") -> "Vector":
    """Bring x inside, and return how far outside it was."""
    excess = [0.0] * len(model.states)
    for k, low, high in model.bounded:
        inside = min(max(x[k], low), high)
        excess[k], x[k] = x[k] - inside, inside
    return excess


def unflatten(model: "Model", moved: "Vector", F: "Matrix") -> "Matrix":
    """A clamp in `move` has no slope, which would make the state seem exact at its bound."""
    F = [list(row) for row in F]
    for k, low, high in model.bounded:
        if F[k][k] == 0 and (moved[k] <= low or moved[k] >= high):
            F[k][k] = 1.0
    return F


def project(f: "Filter") -> None:
    """Move the estimate to the likeliest point on a bound that it has crossed. P stays as it is."""
    for k, low, high in f.model.bounded:
        excess = f.x[k] - min(max(f.x[k], low), high)
        if excess != 0:
            column = f._column(k)
            for i, covariance in enumerate(column):
                f.x[i] -= covariance / (column[k] + 1e-36) * excess
            f.x[k] = low if excess < 0 else high
