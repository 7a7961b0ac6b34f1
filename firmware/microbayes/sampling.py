"""Gives a model its own prior, likelihoods and proposals, for the particle and grid filters."""

from microbayes.domain import out_of_domain
from microbayes.model import vector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def customise(
    model: "Any",
    *,
    prior: "Callable | None" = None,
    likelihood: "Callable | dict | None" = None,
    proposal: "Callable | dict | None" = None,
) -> "Any":
    """Return a copy of the model. With several sensors, give {reading's name: function}.

    prior(uniform, normal, p) gives a state, from one draw of each kind for each state.
    likelihood(x, z, known, p) gives the log density of a sensor's readings.
    proposal(predicted, z, known, normal, p) gives a state and its log density.
    """
    model = model.using()
    model._customised = True
    x, draws, p = model.x, [0.5] * len(model.x), model.p
    # Each function is an attribute, which is where the compiler and ulab look for them.
    if prior:
        _check("prior", "a state", prior, (draws, draws, p), [len(x)])
        model._prior = prior
    for sensor, function in _by_sensor(model, "likelihood", likelihood):
        arguments = x, [1.0] * len(sensor.readings), [1.0] * len(sensor.known), p
        _check("likelihood", "one log density", function, arguments, [1])
        setattr(model, f"_likelihood{sensor.first}", function)
    for sensor, function in _by_sensor(model, "proposal", proposal):
        given = x, [1.0] * len(sensor.readings), [1.0] * len(sensor.known), draws, p
        _check("proposal", "a state and its log density", function, given, [len(x), 1])
        setattr(model, f"_proposal{sensor.first}", function)
    return model


def own(model: "Any", kind: str, sensor: "Any" = None) -> "Any":
    """The model's prior, or a sensor's likelihood or proposal. None if it has none."""
    return getattr(model, f"_{kind}{sensor.first if sensor else ''}", None)


def has_own(model: "Any", kind: str) -> bool:
    return any(own(model, kind, sensor) for sensor in model.sensors)


def _by_sensor(model: "Any", kind: str, given: "Any") -> list:
    if callable(given) and len(model.sensors) == 1:
        return [(model.sensors[0], given)]
    if given and not (isinstance(given, dict) and all(name in model.readings for name in given)):
        raise ValueError(f"give {kind} by a reading's name, among: " + ", ".join(model.readings))
    return [(s, given[name]) for name in given or () for s in model.sensors if name in s.readings]


def _check(kind: str, wanted: str, function: "Callable", arguments: tuple, sizes: list) -> None:
    """At a made-up point, unless that is outside the function's domain."""
    try:
        result = function(*arguments)
    except Exception as error:
        if out_of_domain(error):
            return
        raise
    parts = [vector(part) for part in (vector(result) if sizes[1:] else [result])]
    numbers = all(isinstance(value, (int, float, complex)) for part in parts for value in part)
    if [len(part) for part in parts] != sizes or not numbers:
        raise ValueError(f"{kind} must return {wanted}, but it returns {result!r}")
