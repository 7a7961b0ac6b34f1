"""A model given by functions. The package offers it as `microbayes.Model`."""

from microbayes import model
from microbayes.model import Sensor, vector

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any


class Model(model.Model):
    """A state that `move(x, u, dt, p)` advances, with noise `Q` or `Q(x, u, dt, p)`."""

    _derivatives: "Any" = None

    def __init__(
        self, *, states: "Any", move: "Any", Q: "Any", sensors: "Any", **options: "Any"
    ) -> None:
        self.move = move
        super().__init__(states=states, Q=Q, sensors=sensors, **options)

    def advance(self, x: "Any", u: "Any", dt: float) -> "Sequence":
        return vector(self.move(x, u, dt, self.p))

    def process_noise(self, x: "Any", u: "Any", dt: float) -> "Any":
        return self.Q(x, u, dt, self.p) if callable(self.Q) else self.Q

    def expect(self, sensor: Sensor, x: "Any", known: "Any") -> "Sequence":
        return vector(sensor.measure(x, known, self.p))

    def reading_noise(self, sensor: Sensor, known: "Any") -> "Any":
        return sensor.R(known, self.p) if callable(sensor.R) else sensor.R

    def transition(self, x: "Any", u: "Any", dt: float) -> tuple:
        """The next state, and the Jacobian F."""
        return self._differentiate(self.advance, 0, [x, u, dt])

    def observation(self, sensor: Sensor, x: "Any", known: "Any") -> tuple:
        """The expected readings, and the Jacobian H."""
        return self._differentiate(self.expect, 1, [sensor, x, known])

    def _differentiate(self, f: "Callable", k: int, values: list) -> tuple:
        if not self._derivatives:
            from microbayes.dual import Derivatives

            self._derivatives = Derivatives(self.functions())
        return self._derivatives.of(f, k, values)
