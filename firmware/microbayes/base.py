"""What every filter shares: the calls, missing readings, the gate, and all-or-nothing steps."""

from math import floor, isfinite, pi

from microbayes.model import START_ONLY

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

# What became of each reading in the last update: see Filter.outcomes.
MISSING, USED, REJECTED, RECOVERED = 0, 1, 2, 3

# In place of z or u: leave out that half of the step.
_SKIP: "Any" = object()
_NUMBERS = int, float


def wrap(angle: float) -> float:
    """Into [-pi, pi]. An angle that is there already keeps every bit."""
    if -pi <= angle <= pi:
        return angle
    return angle - 2 * pi * floor(angle / (2 * pi) + 0.5)


def _finite_or_none(name: str, values: "Any", names: tuple) -> list:
    values = [values] if isinstance(values, _NUMBERS) else list(values)
    if len(values) != len(names):
        raise ValueError(f"{name} needs {len(names)} value(s): " + ", ".join(names))
    for k in range(len(names)):
        value = values[k]
        values[k] = float(value) if value is not None and isfinite(value) else None
    return values


class Filter:
    """A subclass gives the stages: _begin, _predict, _start, _update, _commit and _undo."""

    x: list
    _begin: "Any"
    _predict: "Any"
    _start: "Any"
    _update: "Any"
    _commit: "Any"

    def __init__(self, model: "Any") -> None:
        self.model = model
        self.reset()

    def reset(self) -> None:
        """Go back to the model's start, and clear the counters."""
        model = self.model
        self.skipped = self.rejected = self.recovered = self.refused = 0
        self.outcomes = [MISSING] * len(model.readings)
        self._streaks = [0] * len(model.readings)
        self._feedback = [0.0] * len(model.feedback)
        self._starting = model.starting

    def set(self, **values: float) -> None:
        """Change parameters, gate or patience. A starting state or STATE_sd also resets."""
        self.model = model = self.model.using(**values)
        for name in list(model.parameters) + ["gate", "patience"]:
            values.pop(name, 0)
        if values or self._starting:
            self.reset()

    @property
    def outputs(self) -> dict:
        """The model's derived values, such as roll and pitch."""
        values = dict(self.model.outputs)
        for name in values:
            values[name] = values[name](self.x, self.model.p)
        return values

    def predict(self, u: "Any" = None, dt: "float | None" = None) -> bool:
        return self.step(_SKIP, u, dt)

    def update(self, z: "Any") -> bool:
        return self.step(z, _SKIP)

    def step(self, z: "Any", u: "Any" = None, dt: "float | None" = None) -> bool:
        """Predict, then update. False: the step was refused, and the state is as it was."""
        model = self.model
        outcomes = [MISSING] * len(model.readings)
        if z is not _SKIP:
            names = model.readings + model.known
            z = [None] * len(names) if z is None else _finite_or_none("z", z, names)
        if u is not _SKIP:
            u = [0.0] * len(model.inputs) if u is None else _finite_or_none("u", u, model.inputs)
            dt = model.dt if dt is None else float(dt)
            if dt is None:
                raise ValueError("this model needs dt: the seconds since the last step")
        self._begin()
        try:
            if u is not _SKIP and (dt < 0 or not isfinite(dt) or None in u):  # type: ignore
                raise ValueError
            started = 0
            if self._starting and z is not _SKIP:
                from microbayes.starting import start

                started = start(self, z, outcomes)
            if u is not _SKIP and not started and (dt or not model.timed):
                self._predict(u + self._feedback, dt)
            if z is not _SKIP:
                self._update(() if started == START_ONLY else self._seen(z), outcomes)
            self._commit()
        except Exception as error:
            self._undo()
            from microbayes.domain import out_of_domain

            if not out_of_domain(error):
                raise
            self.refused += 1
            return False
        if z is not _SKIP:
            self._record(z, outcomes)
            if started:
                self._starting = 0
        return True

    def _seen(self, z: list) -> list:
        """Each sensor that has a reading and all its known values, with both."""
        seen = []
        for sensor in self.model.sensors:
            readings = z[sensor.first : sensor.first + len(sensor.readings)]
            known = []
            for k in sensor.known_at:
                known.append(z[k])
            if readings.count(None) < len(readings) and None not in known:
                seen.append((sensor, readings, known))
        return seen

    def _judge(self, k: int, innovation: float, variance: float) -> int:
        gate = self.model.gate
        if not gate or innovation * innovation <= gate * gate * variance:
            return USED
        return REJECTED if self._streaks[k] < self.model.patience else RECOVERED

    def _record(self, z: list, outcomes: list) -> None:
        for k in range(len(outcomes)):
            self.outcomes[k] = outcome = outcomes[k]
            if outcome == MISSING:
                self.skipped += 1
            elif outcome == REJECTED:
                self.rejected += 1
                self._streaks[k] += 1
            else:
                self._streaks[k] = 0
                if outcome == RECOVERED:
                    self.recovered += 1
        for i in range(len(self._feedback)):
            reading = z[self.model.feedback_at[i]]
            if reading is not None:
                self._feedback[i] = reading

    def _undo(self) -> None:
        pass
