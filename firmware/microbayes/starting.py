"""Starts a filter from its first reading. Loaded for a model whose sensor has `start`."""

from microbayes.base import USED

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


def start(f: "Any", z: list, outcomes: list) -> int:
    """Start from the first sensor that can. Return the rule that was applied, or 0."""
    model = f.model
    for sensor in model.sensors:
        readings = z[sensor.first : sensor.first + len(sensor.readings)]
        if sensor.start and None not in readings:
            for name, guess in sensor.start.items():
                f._start(model.states.index(name), guess(readings, model.p))
            for k in range(len(readings)):
                outcomes[sensor.first + k] = USED
            return f._starting
    return 0
