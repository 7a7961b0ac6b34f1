"""Fills in and checks a model when it is made or changed.

A board unloads this module but keeps its names and short strings for good, so it has few.
"""

from math import isfinite

from microbayes import ud
from microbayes.model import (
    START_OFF,
    START_ONLY,
    START_THEN_UPDATE,
    Parameters,
    Sensor,
    square,
    vector,
)

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


def _numbers(name: str, values: "Any") -> "Any":
    """Floats in fresh lists, from lists, tuples or arrays. A function stays as it is."""
    if values is None or callable(values):
        return values
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, (int, float)) and isfinite(values):
        return float(values) or 0.0  # zeros share one object
    try:
        items = [] if isinstance(values, (str, dict)) else list(values)
    except TypeError:
        items = []
    if not items or any(value is None or callable(value) for value in items):
        raise ValueError(f"{name} holds {values!r} where finite numbers were expected")
    return [_numbers(name, value) for value in items]


def _shape(name: str, matrix: "Any", m: int, n: int) -> None:
    lengths = [len(row) if isinstance(row, (list, tuple)) else 0 for row in vector(matrix)]
    if lengths != [n] * m:
        found = f"{len(lengths)} row(s) of length {lengths}" if all(lengths) else "bare numbers"
        raise ValueError(f"{name} must be {m}x{n}, a list of {m} row(s), but it has {found}")


def covariance(name: str, values: "Any", n: int, definite: bool = False) -> list:
    matrix = square(_numbers(name, values if values is not None else ()))
    _shape(name, matrix, n, n)
    kind = "positive definite" if definite else "positive semi-definite"
    for i, row in enumerate(matrix):
        if row[i] < 0 or (definite and row[i] == 0):
            raise ValueError(f"{name} must be {kind}, but the variance [{i}][{i}] is {row[i]}")
        for j in range(i):
            if abs(row[j] - matrix[j][i]) > 1e-5 * (row[i] * matrix[j][j]) ** 0.5:
                raise ValueError(f"{name} must be symmetric, but [{i}][{j}] is not [{j}][{i}]")
    try:
        D = ud.factor(matrix)[1]
        if not definite or all(D[i] > 4 * ud.EPSILON * matrix[i][i] for i in range(n)):
            return matrix
    except ArithmeticError:
        pass
    raise ValueError(f"{name} must be {kind}, but its off-diagonal entries are too large")


def _count(name: str, values: "Any", n: int) -> None:
    found = [value for value in vector(values) if isinstance(value, (int, float))]
    if len(found) != n or len(vector(values)) != n:
        raise ValueError(f"{name} must be {n} number(s), in a list or tuple, but it is {values!r}")


def _check_names(model: "Any") -> None:
    columns = model.inputs + model.readings + model.known
    results = model.states + tuple(model.outputs)
    settings = model.states + tuple(model.parameters) + ("gate", "patience")
    for names in (columns + ("t",), settings, results + ("t",)):
        for name in names:
            if not isinstance(name, str) or not name:
                raise ValueError(f"a name must be text, but one is {name!r}")
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is used twice, or is reserved: change it")
    for option, names, allowed in [
        ("increments", model.increments, model.inputs),
        ("feedback", model.feedback, model.readings),
        ("angles", model.angles, results + model.readings),
        ("optional", model.optional, columns),
    ] + [("start", sensor.start, model.states) for sensor in model.sensors]:
        for name in names:
            if name not in allowed:
                raise ValueError(f"{option} names {name!r}, which is not one of {allowed}")


def _check_values(model: "Any") -> None:
    """Check what each function gives at a made-up point, unless that is outside its domain."""
    if (model.gate or 0) < 0 or model.patience < 0:
        raise ValueError("gate and patience must be 0 or more")
    n, x, dt = len(model.states), model.x, model.dt or 0.01
    u = [0.01] * (len(model.inputs) + len(model.feedback))
    _count("x", x, n)
    linear = hasattr(model, "F")
    trials: list = [(_shape, "F", model.matrix, (model.F, dt), n, n)] if linear else []
    if linear and (u or model.B):
        trials.append((_shape, "B", model.matrix, (model.B, dt), n, len(u)))
    trials.append((_count, "the result of move", model.advance, (x, u, dt), n))
    trials.append((covariance, "Q", model.process_noise, (x, u, dt), n))
    for sensor in model.sensors:
        m, known = len(sensor.readings), [1.0] * len(sensor.known)
        if linear:
            trials.append((_shape, "H", model.matrix, (model.H, known), m, n))
        trials.append((_count, "the result of measure", model.expect, (sensor, x, known), m))
        trials.append((covariance, "R", model.reading_noise, (sensor, known), m, True))
    for check, name, function, arguments, *size in trials:
        try:
            result = function(*arguments)
        except Exception as error:
            from microbayes.domain import out_of_domain

            if out_of_domain(error):
                continue
            raise
        if not any(isinstance(value, complex) for value in vector(result)):
            check(name, result, *size)
    covariance("P", model.P(model.p) if callable(model.P) else model.P, n)


def name_linear(model: "Any", x: "Any", options: dict) -> "Any":
    """Give a LinearModel the names that the user left out. Return its readings."""
    for name in ("F", "B", "H", "R"):
        setattr(model, name, _numbers(name, getattr(model, name)))
    row = vector(model.B)[0] if model.B else ()
    for name, letter, sized in (
        ("states", "x", x if callable(model.F) else model.F),
        ("readings", "z", model.R if callable(model.H) else model.H),
        ("inputs", "u", row),
    ):
        if options.get(name) is None:
            if sized is None or callable(sized):
                raise ValueError(f"give {name}=(...): a matrix that is a function has no size")
            options[name] = [letter + str(i) for i in range(len(vector(sized)))]
    return options.pop("readings")


def complete(model: "Any", options: dict) -> None:
    for name in ("states", "inputs", "increments", "feedback", "angles", "optional", "sensors"):
        setattr(model, name, tuple(vector(options.pop(name, ()))))
    for name in ("parameters", "outputs", "units"):
        setattr(model, name, dict(options.pop(name, None) or {}))
    defaults = {"x": None, "P": None, "Q": None, "gate": None, "patience": 5, "dt": 1.0}
    for name, default in defaults.items():
        setattr(model, name, options.pop(name, default))
    for name in options:
        raise TypeError(f"a model takes no option {name!r}")
    n = len(model.states)
    if not (n and model.sensors and all(isinstance(s, Sensor) for s in model.sensors)):
        raise ValueError("a model needs a state, and sensors=[Sensor(readings, measure, R), ...]")
    # Copies, since a sensor's place in z belongs to this model.
    model.sensors = [
        Sensor(s.readings, s.measure, _numbers("R", s.R), s.known, s.start) for s in model.sensors
    ]
    model.readings = model.known = ()
    for sensor in model.sensors:
        sensor.first = len(model.readings)
        model.readings += sensor.readings
        model.known += tuple(name for name in sensor.known if name not in model.known)
    _check_names(model)
    for sensor in model.sensors:
        sensor.known_at = [len(model.readings) + model.known.index(name) for name in sensor.known]
    model.angle_states = [k for k, name in enumerate(model.states) if name in model.angles]
    model.feedback_at = [model.readings.index(name) for name in model.feedback]
    x = vector(_numbers("x", [0] * n if model.x is None else model.x))
    model.x = [row[0] if isinstance(row, list) and len(row) == 1 else row for row in x]
    model.P = _numbers("P", [1] * n if model.P is None else model.P)
    model.Q = _numbers("Q", model.Q)
    fixed = hasattr(model, "F") and not any(map(callable, (model.F, model.B, model.Q)))
    model.timed = not (model.increments or fixed)
    model.spreads, model.starting = {}, START_ONLY
    model._factored = None, None
    change(model, model.parameters, model)


def change(source: "Any", values: dict, model: "Any") -> "Any":
    """Make `model` what `source` is, with these values changed."""
    for name, value in list(source.__dict__.items()):
        setattr(model, name, value)
    model.x, model.spreads = list(model.x), dict(model.spreads)
    model.parameters = dict(model.parameters)
    started = [name for sensor in model.sensors for name in sensor.start]
    for name, value in values.items():
        value = _numbers(name, 0 if name == "gate" and value is None else value)
        if not isinstance(value, float):
            raise ValueError(f"{name} must be one number")
        if name in model.parameters:
            model.parameters[name] = value
        elif name in model.states:
            model.x[model.states.index(name)] = value
            if name in started:
                model.starting = START_OFF
        elif name.endswith("_sd") and name[:-3] in model.states:
            if value < 0:
                raise ValueError(f"{name} is a standard deviation and must be 0 or more")
            model.spreads[model.states.index(name[:-3])] = value
            if name[:-3] in started:
                model.starting = min(model.starting, START_THEN_UPDATE)
        elif name in ("gate", "patience"):
            setattr(model, name, value if name == "gate" else int(value))
        else:
            names = tuple(model.parameters) + model.states + ("STATE_sd", "gate", "patience")
            text = ", ".join(names)
            raise ValueError(f"the model has no {name!r}. It takes: {text}")
    if not started:
        model.starting = START_OFF
    model.p = Parameters(model.parameters)
    _check_values(model)
    return model
