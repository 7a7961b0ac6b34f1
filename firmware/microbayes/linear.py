"""A model given by matrices."""

from microbayes.model import Model, Sensor, _validation

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any


def _times(matrix: list, x: "Any") -> list:
    product = []
    for row in matrix:
        total = 0.0
        for j in range(len(row)):
            if row[j]:
                total += row[j] * x[j]
        product.append(total)
    return product


class LinearModel(Model):
    """x = F x + B u + noise(Q), and z = H x + noise(R).

    F, B and Q may be functions of (dt, p); H and R of (known, p). Other options are Model's.
    """

    def __init__(
        self,
        F: "Any",
        H: "Any",
        Q: "Any",
        R: "Any",
        x: "Any" = None,
        P: "Any" = None,
        B: "Any" = None,
        *,
        known: "Any" = (),
        start: "dict | None" = None,
        **options: "Any",
    ) -> None:
        self.F, self.B, self.H, self.R = F, B, H, R
        readings = _validation().name_linear(self, x, options)
        sensor = Sensor(readings, None, None, known, start)
        super().__init__(Q=Q, sensors=sensor, x=x, P=P, **options)

    def matrix(self, source: "Any", value: "Any") -> "Any":
        return source(value, self.p) if callable(source) else source

    def transition(self, x: "Any", u: "Any", dt: float) -> tuple:
        F = self.matrix(self.F, dt)
        x = _times(F, x)
        if self.B:
            push = _times(self.matrix(self.B, dt), u)
            for i in range(len(x)):
                x[i] += push[i]
        return x, F

    def observation(self, sensor: Sensor, x: "Any", known: "Any") -> tuple:
        H = self.matrix(self.H, known)
        return _times(H, x), H

    def advance(self, x: "Any", u: "Any", dt: float) -> list:
        return self.transition(x, u, dt)[0]

    def expect(self, sensor: Sensor, x: "Any", known: "Any") -> list:
        return self.observation(sensor, x, known)[0]

    def process_noise(self, x: "Any", u: "Any", dt: float) -> "Any":
        return self.matrix(self.Q, dt)

    def reading_noise(self, sensor: Sensor, known: "Any") -> "Any":
        return self.matrix(self.R, known)
