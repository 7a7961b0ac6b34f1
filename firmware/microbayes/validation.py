"""Fills in and checks a model when it is made or changed."""

from math import isfinite

from microbayes import ud
from microbayes.base import out_of_domain
from microbayes.model import (
    START_OFF,
    START_THEN_UPDATE,
    Parameters,
    Sensor,
    square,
    vector,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def _fail(*words: "Any") -> None:
    raise ValueError(" ".join(str(word) for word in words))


def _numbers(name: str, values: "Any") -> "Any":
    """Floats in fresh lists, from lists, tuples or arrays. A function stays as it is."""
    if values is None or callable(values):
        return values
    if hasattr(values, "tolist"):
        values = values.tolist()
    if isinstance(values, (int, float)):
        if not isfinite(values):
            _fail(name, "holds", values, "where a finite number was expected")
        return float(values) or 0.0  # zeros share one object
    try:
        entries = [] if isinstance(values, (str, dict)) else list(values)
    except TypeError:
        entries = []
    if not entries or any(entry is None or callable(entry) for entry in entries):
        _fail(name, "holds", repr(values), "where numbers were expected")
    return [_numbers(name, entry) for entry in entries]


def _shape(name: str, matrix: "Any", rows: int, columns: int) -> None:
    lengths = [len(row) if isinstance(row, (list, tuple)) else 0 for row in vector(matrix)]
    if lengths != [columns] * rows:
        found = f"{len(lengths)} row(s) of length {lengths}" if all(lengths) else "bare numbers"
        _fail(f"{name} must be {rows}x{columns}, a list of {rows} row(s), but it has", found)


def covariance(name: str, values: "Any", n: int, definite: bool = False) -> list:
    matrix = square(_numbers(name, values if values is not None else ()))
    _shape(name, matrix, n, n)
    for i, row in enumerate(matrix):
        if row[i] < 0 or (definite and row[i] == 0):
            least = "above 0" if definite else "0 or more"
            _fail(f"{name}[{i}][{i}] is a variance and must be", least, "but it is", row[i])
        for j in range(i):
            if abs(row[j] - matrix[j][i]) > 1e-5 * (row[i] * matrix[j][j]) ** 0.5:
                _fail(f"{name} must be symmetric, but [{i}][{j}] differs from [{j}][{i}]")
    try:
        D = ud.factor(matrix)[1]
        sound = not definite or all(d > 4 * ud.EPSILON * matrix[i][i] for i, d in enumerate(D))
    except ArithmeticError:
        sound = False
    if not sound:
        kind = "definite:" if definite else "semi-definite:"
        _fail(name, "must be positive", kind, "its off-diagonal entries are too large")
    return matrix


def _try(check: "Callable", name: str, function: "Callable", arguments: tuple, *size: int) -> None:
    """Check what a function gives at a made-up point, unless that point is outside its domain."""
    try:
        result = function(*arguments)
    except Exception as error:
        if not out_of_domain(error):
            raise
        return
    if not any(isinstance(value, complex) for value in vector(result)):
        check(name, result, *size)


def _count(name: str, values: "Any", n: int) -> None:
    found = [value for value in vector(values) if isinstance(value, (int, float))]
    if len(found) != n or len(vector(values)) != n:
        _fail(name, "must be", n, "number(s), in a list or tuple, but it is", repr(values))


def _among(what: str, names: "Any", allowed: "Any") -> None:
    for name in names:
        if name not in allowed:
            _fail(what, "names", repr(name), "which is not one of:", ", ".join(allowed))


def _check_names(model: "Any") -> None:
    columns = model.inputs + model.readings + model.known
    settings = model.states + tuple(model.parameters) + ("gate", "patience")
    for names in (columns + ("t",), settings, model.states + tuple(model.outputs) + ("t",)):
        for name in names:
            if not isinstance(name, str) or not name:
                _fail("a name must be text, but one is", repr(name))
            if names.count(name) > 1:
                _fail("the name", repr(name), "is used twice, or is reserved: choose another")
    _among("increments", model.increments, model.inputs)
    _among("feedback", model.feedback, model.readings)
    _among("angles", model.angles, model.states + model.readings + tuple(model.outputs))
    _among("optional", model.optional, columns)
    for sensor in model.sensors:
        _among("start", sensor.start, model.states)


def _check_values(model: "Any") -> None:
    n = len(model.states)
    for name in ("gate", "patience"):
        if (getattr(model, name) or 0) < 0:
            _fail(name, "must be 0 or more")
    _count("x", model.x, n)
    x = model.x
    u = [0.01] * (len(model.inputs) + len(model.feedback))
    dt = model.dt or 0.01
    covariance("P", model.P(model.p) if callable(model.P) else model.P, n)
    if hasattr(model, "F"):
        _try(_shape, "F", model.matrix, (model.F, dt), n, n)
        if u or model.B:
            _try(_shape, "B", model.matrix, (model.B, dt), n, len(u))
    _try(_count, "the result of move", model.advance, (x, u, dt), n)
    _try(covariance, "Q", model.process_noise, (x, u, dt), n)
    for sensor in model.sensors:
        m = len(sensor.readings)
        known = [1.0] * len(sensor.known)
        if hasattr(model, "H"):
            _try(_shape, "H", model.matrix, (model.H, known), m, n)
        _try(_count, "the result of measure", model.expect, (sensor, x, known), m)
        _try(covariance, "R", model.reading_noise, (sensor, known), m, True)


def name_linear(model: "Any", x: "Any", options: dict) -> "Any":
    """Give a LinearModel the names that the user left out. Return its readings."""
    for name in "FBHR":
        setattr(model, name, _numbers(name, getattr(model, name)))
    first_row_of_B = vector(model.B)[0] if model.B else ()
    for name, letter, sized in (
        ("states", "x", x if callable(model.F) else model.F),
        ("readings", "z", model.R if callable(model.H) else model.H),
        ("inputs", "u", first_row_of_B),
    ):
        if options.get(name) is None:
            if sized is None or callable(sized):
                _fail("give", name + "=(...): a matrix that is a function does not tell how many")
            options[name] = [letter + str(i) for i in range(len(vector(sized)))]
    return options.pop("readings")


def complete(model: "Any") -> None:
    n = len(model.states)
    if not (n and model.sensors and all(isinstance(s, Sensor) for s in model.sensors)):
        _fail("a model needs a state, and sensors=[Sensor(readings, measure, R), ...]")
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
    by_matrices = hasattr(model, "F") and not any(map(callable, (model.F, model.B, model.Q)))
    model.timed = not (model.increments or by_matrices)
    change(model, model.parameters)


def change(model: "Any", values: dict) -> None:
    model.x, model.spreads = list(model.x), dict(model.spreads)
    model.parameters = dict(model.parameters)
    started = [name for sensor in model.sensors for name in sensor.start]
    for name, value in values.items():
        value = _numbers(name, 0 if name == "gate" and value is None else value)
        if not isinstance(value, float):
            _fail(name, "must be one number")
        if name in model.parameters:
            model.parameters[name] = value
        elif name in model.states:
            model.x[model.states.index(name)] = value
            if name in started:
                model.starting = START_OFF
        elif name.endswith("_sd") and name[:-3] in model.states:
            if value < 0:
                _fail(name, "is a standard deviation and must be 0 or more")
            model.spreads[model.states.index(name[:-3])] = value
            if name[:-3] in started:
                model.starting = min(model.starting, START_THEN_UPDATE)
        elif name in ("gate", "patience"):
            setattr(model, name, value if name == "gate" else int(value))
        else:
            names = tuple(model.parameters) + model.states + ("STATE_sd", "gate", "patience")
            _fail("the model has no", repr(name) + ". It takes:", ", ".join(names))
    if not started:
        model.starting = START_OFF
    model.p = Parameters(model.parameters)
    _check_values(model)
