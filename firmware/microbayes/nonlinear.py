"""A model given by functions. The package offers it as `microbayes.Model`."""

import microbayes
from microbayes import model
from microbayes.checks import listed
from microbayes.model import Sensor, vector

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable, Sequence
    from typing import Any

    from microbayes.generic_math import GenericMath
    from microbayes.shapes import Covariance, Function, Matrix, Names, Noise, Numbers, Vector

_ERROR_STATE_OPTIONS = "rotations", "memory", "input_noise", "every"


class Model(model.Model):
    """A state that `move(x, u, dt, p)` advances, with noise `Q` or `Q(x, u, dt, p)`."""

    _math: "GenericMath | None" = None

    def __new__(cls, **options: "Any") -> "Model":
        if cls is Model:
            sensors = [s for s in vector(options.get("sensors")) if isinstance(s, Sensor)]
            inputs = vector(options.get("inputs", ()))
            is_asked = any(name in options for name in _ERROR_STATE_OPTIONS)
            if is_asked or any(model.needs_error_state(sensor, inputs) for sensor in sensors):
                return microbayes.errorstate.ErrorStateModel(**options)
        return object.__new__(cls)

    def __init__(
        self,
        *,
        states: "Names",
        move: "Function",
        Q: "Noise",
        sensors: "Sensor | Sequence[Sensor]",
        **options: "Any",
    ) -> None:
        self.move = move
        super().__init__(states=states, Q=Q, sensors=sensors, **options)

    def advance(self, x: "Numbers", u: "Numbers", dt: float) -> "Numbers":
        return vector(self.move(x, u, dt, self.p))

    def process_noise(self, x: "Numbers | None", u: "Numbers", dt: float) -> "Covariance":
        return listed(self.Q(x, u, dt, self.p)) if callable(self.Q) else self.Q

    def expect(self, sensor: Sensor, x: "Numbers", known: "Numbers") -> "Numbers":
        return vector(sensor.measure(x, known, self.p))

    def reading_noise(self, sensor: Sensor, known: "Numbers") -> "Covariance":
        return listed(sensor.R(known, self.p)) if callable(sensor.R) else sensor.R

    def transition(self, x: "Numbers", u: "Numbers", dt: float) -> "tuple[Vector, Matrix]":
        moved = self.on_any_numbers(type(self).advance, microbayes.dual.duals_at(x, True), u, dt)
        return microbayes.dual.jacobian(moved, len(x))

    def observation(
        self, sensor: Sensor, x: "Numbers", known: "Numbers"
    ) -> "tuple[Vector, Matrix]":
        duals = microbayes.dual.duals_at(x, False)
        expected = self.on_any_numbers(type(self).expect, sensor, duals, known)
        return microbayes.dual.jacobian(expected, len(x))

    def on_any_numbers(self, function: "Callable[..., Any]", *arguments: object) -> "Any":
        """Call function(model, ...) with `math` open to numbers that are not floats."""
        from microbayes.generic_math import GenericMath

        self._math = self._math or GenericMath(self.functions())
        try:
            return self._math.run(function, self, *arguments)
        except TypeError as error:
            raise TypeError(
                f"cannot differentiate the model ({error}). Import math at the top of the file."
                " In a file that you copied yourself, write `state > 0` for `0 < state`"
            )
