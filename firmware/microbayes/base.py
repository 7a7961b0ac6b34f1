"""What every filter shares: the calls, missing readings, the gate, and all-or-nothing steps."""

from math import floor, isfinite, pi

from microbayes.model import START_ONLY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# What became of each reading in the last update: see Filter.outcomes.
MISSING, USED, REJECTED, RECOVERED = 0, 1, 2, 3

# In place of z or u: leave out that half of the step.
_SKIP = object()


def wrap(angle: float) -> float:
    """Into [-pi, pi]. An angle that is there already keeps every bit."""
    if -pi <= angle <= pi:
        return angle
    return angle - 2 * pi * floor(angle / (2 * pi) + 0.5)


def out_of_domain(error: Exception) -> bool:
    """Tell numbers that a model cannot take from a mistake in its code."""
    text = str(error)
    if isinstance(error, ValueError):
        return not text or "domain" in text or "NaN" in text or text.startswith("expected a")
    return "complex" in text if isinstance(error, TypeError) else isinstance(error, ArithmeticError)


def _finite_or_none(name: str, values: "Any", names: tuple) -> list:
    if isinstance(values, (int, float)):
        values = (values,)
    if len(values) != len(names):
        raise ValueError(f"{name} needs {len(names)} value(s): " + ", ".join(names))
    return [float(v) if v is not None and isfinite(v) else None for v in values]


class Filter:
    """A subclass gives the stages: _begin, _predict, _start, _update, _commit and _undo."""

    x: list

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
        if self._starting or any(
            name not in model.parameters and name not in ("gate", "patience") for name in values
        ):
            self.reset()

    @property
    def outputs(self) -> dict:
        """The model's derived values, such as roll and pitch."""
        return {name: f(self.x, self.model.p) for name, f in self.model.outputs.items()}

    def predict(self, u: "Any" = None, dt: "float | None" = None) -> bool:
        return self.step(_SKIP, u, dt)

    def update(self, z: "Any") -> bool:
        return self.step(z, _SKIP)

    def step(self, z: "Any", u: "Any" = None, dt: "float | None" = None) -> bool:
        """Predict, then update. False: the step was refused, and the state is as it was."""
        model = self.model
        starter = None
        if z is not _SKIP:
            names = model.readings + model.known
            z = [None] * len(names) if z is None else _finite_or_none("z", z, names)
            starter = self._starting and self._starter(z)
        if u is not _SKIP:
            u = [0.0] * len(model.inputs) if u is None else _finite_or_none("u", u, model.inputs)
            dt = model.dt if dt is None else float(dt)
            if dt is None:
                raise ValueError("this model needs dt: the seconds since the last step")
            if dt < 0 or not isfinite(dt) or None in u:
                self.refused += 1
                return False
        outcomes = [MISSING] * len(model.readings)
        self._begin()
        try:
            if starter:
                self._start_from(starter, z, outcomes)
            elif u is not _SKIP and (dt or not model.timed):
                self._predict(u + self._feedback, dt)
            if z is not _SKIP:
                self._update(
                    () if starter and self._starting == START_ONLY else self._seen(z), outcomes
                )
            self._commit()
        except Exception as error:
            self._undo()
            if not out_of_domain(error):
                raise
            self.refused += 1
            return False
        if z is not _SKIP:
            self._record(z, outcomes)
            if starter:
                self._starting = 0
        return True

    def _starter(self, z: list) -> "Any":
        for sensor in self.model.sensors:
            if sensor.start and None not in z[sensor.first : sensor.first + len(sensor.readings)]:
                return sensor
        return None

    def _start_from(self, sensor: "Any", z: list, outcomes: list) -> None:
        model = self.model
        readings = z[sensor.first : sensor.first + len(sensor.readings)]
        for name, guess in sensor.start.items():
            self._start(model.states.index(name), guess(readings, model.p))
        for k in range(len(readings)):
            outcomes[sensor.first + k] = USED

    def _seen(self, z: list) -> list:
        """Each sensor that has a reading and all its known values, with both."""
        seen = []
        for sensor in self.model.sensors:
            readings = z[sensor.first : sensor.first + len(sensor.readings)]
            known = [z[k] for k in sensor.known_at]
            if readings.count(None) < len(readings) and None not in known:
                seen.append((sensor, readings, known))
        return seen

    def _judge(self, k: int, innovation: float, variance: float) -> int:
        gate = self.model.gate
        if not gate or innovation * innovation <= gate * gate * variance:
            return USED
        return REJECTED if self._streaks[k] < self.model.patience else RECOVERED

    def _record(self, z: list, outcomes: list) -> None:
        for k, outcome in enumerate(outcomes):
            self.outcomes[k] = outcome
            if outcome == MISSING:
                self.skipped += 1
            elif outcome == REJECTED:
                self.rejected += 1
                self._streaks[k] += 1
            else:
                self._streaks[k] = 0
                if outcome == RECOVERED:
                    self.recovered += 1
        for i, k in enumerate(self.model.feedback_at):
            if z[k] is not None:
                self._feedback[i] = z[k]

    if TYPE_CHECKING:

        def _begin(self) -> None: ...
        def _predict(self, u: list, dt: "Any") -> None: ...
        def _start(self, k: int, value: float) -> None: ...
        def _update(self, seen: "Any", outcomes: list) -> None: ...
        def _commit(self) -> None: ...
        def _undo(self) -> None: ...


def decorrelate(R: list, j: int) -> list:
    """Take reading j's noise out of the later readings' R. Return each (k, share of j in k)."""
    shares = []
    for k in range(j + 1, len(R)):
        if R[k][j]:
            share = R[k][j] / R[j][j]
            shares.append((k, share))
            for i in range(j + 1, len(R)):
                R[k][i] -= share * R[j][i]
    return shares
