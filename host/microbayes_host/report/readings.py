"""Puts readings on the scale of the states, so that they can be drawn beside the estimate."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from microbayes.base import REJECTED
from microbayes.domain import out_of_domain
from microbayes.model import Sensor
from microbayes_host.running.results import Result
from microbayes_host.twin.evaluation import Evaluator


class Sighting(NamedTuple):
    """What readings alone say of a state or an output, in each row."""

    values: np.ndarray
    rejected: np.ndarray
    readings: tuple[int, ...]


def sightings(result: Result) -> dict[str, list[Sighting]]:
    model = result.model.model
    evaluator, z = Evaluator(model), result.rows.z[: result.steps]
    rejected = result.estimates.outcomes >= REJECTED
    found: dict[str, list[Sighting]] = {}
    for sensor in model.sensors:
        places = tuple(range(sensor.first, sensor.first + len(sensor.readings)))
        direct = _read_directly(evaluator, sensor) or [
            (name, k)
            for k, name in zip(places, sensor.readings, strict=True)
            if name in model.states
        ]
        for name, k in direct:
            found.setdefault(name, []).append(Sighting(z[:, k], rejected[:, k], (k,)))
        for name, values in ({} if direct else _from_start(evaluator, sensor, result)).items():
            sighting = Sighting(values, np.asarray(rejected[:, places].any(axis=1)), places)
            found.setdefault(name, []).append(sighting)
    return found


def _read_directly(evaluator: Evaluator, sensor: Sensor) -> list[tuple[str, int]]:
    """Each state that a reading equals, with that reading's place."""
    model, random = evaluator.model, np.random.default_rng(0)
    x = model.x + random.random(len(model.x))
    try:
        expected = model.expect(sensor, x.tolist(), random.random(len(sensor.known)).tolist())
    except Exception as error:
        if not out_of_domain(error):
            raise
        return []
    return [(model.states[k], sensor.first + j) for j, k in np.argwhere(np.c_[list(expected)] == x)]


def _from_start(evaluator: Evaluator, sensor: Sensor, result: Result) -> dict[str, np.ndarray]:
    """The states that each reading would start the filter at, and the outputs that follow."""
    model = evaluator.model
    z = result.rows.z[: result.steps, sensor.first : sensor.first + len(sensor.readings)]
    present = np.isfinite(z).all(axis=1)
    if not (sensor.start and present.any()):
        return {}

    def apply(functions: Collection[Callable[..., float]], rows: np.ndarray) -> np.ndarray:
        values = np.full((len(z), len(functions)), np.nan)
        values[present] = evaluator.each(
            lambda row: [f(row, model.p) for f in functions], rows[present], len(functions)
        )
        return values

    x = result.estimates.x.copy()
    x[:, [model.states.index(name) for name in sensor.start]] = apply(sensor.start.values(), z)
    found = {name: x[:, model.states.index(name)] for name in sensor.start}
    functions = model.outputs.values()
    before, after = apply(functions, result.estimates.x), apply(functions, x)
    for name, old, new in zip(model.outputs, before.T, after.T, strict=True):
        if not np.array_equal(old, new, equal_nan=True):
            found[name] = new
    return found
