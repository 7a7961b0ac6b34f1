"""Gives a model its own prior, likelihoods and proposals, for the particle and grid filters."""

from microbayes.domain import OUTSIDE, at_a_made_up_point
from microbayes.model import START_THEN_UPDATE, copy_of, vector

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable
    from typing import Any, TypeVar

    from microbayes.model import Model, Sensor
    from microbayes.shapes import Function

    Kind = TypeVar("Kind", bound=Model)
    Own = TypeVar("Own", bound=Callable[..., object])


def customise(
    model: "Kind",
    *,
    prior: "Function | None" = None,
    likelihood: "Callable[..., float] | dict[str, Callable[..., float]] | None" = None,
    proposal: "Callable[..., Any] | dict[str, Callable[..., Any]] | None" = None,
    prepare: "Callable[..., Any] | dict[str, Callable[..., Any]] | None" = None,
    novelty: "Callable[..., float] | dict[str, Callable[..., float]] | None" = None,
    search: "Function | dict[str, Function] | None" = None,
) -> "Kind":
    """Return a copy of the model. With several sensors, give {reading's name: function}.

    prior(uniform, normal, p) gives a state, from one draw of each kind for each state.
    likelihood(x, z, known, p) gives the log density of a sensor's readings.
    proposal(predicted, z, known, normal, p) gives a state and its log density.
    prepare(z, known, p) gives, once for all particles, what likelihood and search get for z.
    novelty(u, dt, p) gives how much of a fresh look a step's motion brings, where 1 is a whole one.
    search(x, z, known, uniform, p) gives a state that fits the readings, while the filter is lost.
    """
    model = model.using()
    model.sensors = [copy_of(sensor) for sensor in model.sensors]
    x, draws, p = model.x, [0.5] * len(model.x), model.p
    if prior:
        _check("prior", "a state", prior, (draws, draws, p), [len(x)])
        model.draw_prior = prior
    for sensor, function in _by_sensor(model, "prepare", prepare):
        sensor.prepare = function
    for sensor, function in _by_sensor(model, "likelihood", likelihood):
        _check("likelihood", "one log density", _fed(model, sensor, function), (x, p), [1])
        sensor.likelihood = function
    for sensor, function in _by_sensor(model, "novelty", novelty):
        _check("novelty", "one number", function, ([0.01] * len(model.inputs), 0.01, p), [1])
        sensor.novelty = function
    for sensor, function in _by_sensor(model, "search", search):
        _check("search", "a state", _fed(model, sensor, function), (x, draws, p), [len(x)])
        if sensor.first:  # since what other sensors had said of a particle would no longer hold
            raise ValueError("the sensor with a search must be the model's first")
        sensor.search, model.starting = function, START_THEN_UPDATE
    for sensor in model.sensors:
        if (sensor.novelty or sensor.search) and not (sensor.likelihood and sensor.misfit):
            raise ValueError("novelty and search need a likelihood, and a sensor with a misfit")
    for sensor, function in _by_sensor(model, "proposal", proposal):
        given = x, [1.0] * len(sensor.readings), [1.0] * len(sensor.known), draws, p
        _check("proposal", "a state and its log density", function, given, [len(x), 1])
        sensor.proposal = function
    return model


def _fed(model: "Model", sensor: "Sensor", function: "Callable[..., Any]") -> "Callable[..., Any]":
    """The function, with made-up readings and known values after its first argument."""
    z, known = [1.0] * len(sensor.readings), [1.0] * len(sensor.known)
    return lambda x, *rest: function(x, model.prepared(sensor, z, known), known, *rest)


def _by_sensor(
    model: "Model", kind: str, given: "Own | dict[str, Own] | None"
) -> "list[tuple[Sensor, Own]]":
    if callable(given) and len(model.sensors) == 1:
        return [(model.sensors[0], given)]
    if given and not (isinstance(given, dict) and all(name in model.readings for name in given)):
        raise ValueError(f"give {kind} by a reading's name, among: " + ", ".join(model.readings))
    pairs = given.items() if isinstance(given, dict) else ()
    return [(s, function) for name, function in pairs for s in model.sensors if name in s.readings]


def _check(
    kind: str,
    wanted: str,
    function: "Callable[..., object]",
    arguments: "tuple[object, ...]",
    sizes: "list[int]",
) -> None:
    """At a made-up point, unless that is outside the function's domain."""
    result = at_a_made_up_point(function, arguments)
    if result is OUTSIDE:
        return
    parts = [vector(part) for part in (vector(result) if sizes[1:] else [result])]
    numbers = all(isinstance(value, (int, float, complex)) for part in parts for value in part)
    if [len(part) for part in parts] != sizes or not numbers:
        raise ValueError(f"{kind} must return {wanted}, but it returns {result!r}")
