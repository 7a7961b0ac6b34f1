"""Checks a sensor's `misfit` and `restart` when its model is made.

That is deep within a model file's import, where a Pico's stack has no room for a chain of further
imports. So this file needs nothing that is not loaded by then.
"""

from microbayes import checks

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.model import Model, Sensor


def check(model: "Model", sensor: "Sensor") -> None:
    """Try both functions at a made-up point."""
    given = list(model.x), [1.0] * len(sensor.readings), [1.0] * len(sensor.known)
    if not all(hook is None or callable(hook) for hook in (sensor.misfit, sensor.restart)):
        raise ValueError("give functions: misfit(x, z, known, dt, p) and restart(x, z, known, p)")
    if not sensor.misfit and model.gate is None:
        raise ValueError("restart needs a gate or a misfit, to tell it when")
    for name, check, arguments, wanted in (
        ("misfit(x, z, known, dt, p)", checks.count, given + (0.01, model.p), 1),
        ("restart(x, z, known, p)", _check_restart, given + (model.p,), model.states),
    ):
        hook = getattr(sensor, name.split("(")[0])
        try:
            if hook:
                model._try(check, "the result of " + name, hook, arguments, wanted)
        except TypeError as error:
            raise TypeError(f"{name} failed: {error}")


def _check_restart(name: str, result: object, states: "tuple[str, ...]") -> None:
    if result is not None:
        if not (isinstance(result, dict) and result):
            raise ValueError("restart must give {state: (value, variance)}, or None to wait")
        checks.among(name, result, states)
        for state, pair in result.items():
            checks.count(f"restart's value and variance for {state}", pair, 2)
            if pair[1] < 0:
                raise ValueError(f"restart's variance for {state} must be 0 or more")
