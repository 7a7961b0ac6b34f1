"""A model given by matrices."""

from microbayes import checks
from microbayes.model import Model, Sensor, vector

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.shapes import (
        Covariance,
        Matrix,
        MatrixSource,
        Names,
        Noise,
        Numbers,
        OfState,
        Values,
        Vector,
    )


def _times(matrix: "Matrix", x: "Numbers") -> "Vector":
    product = []
    for row in matrix:
        total = 0.0
        for j in range(len(row)):
            if row[j]:
                total += row[j] * x[j]
        product.append(total)
    return product


def _by_rows(matrix: "Any") -> "Any":
    """A flat list is one row, and a number alone is a matrix too."""
    if matrix is None or callable(matrix) or isinstance(vector(matrix)[0], (list, tuple)):
        return matrix
    return [list(vector(matrix))]


def _numbered(option: str, letter: str, sized: object) -> "list[str]":
    """Names for what the user left unnamed."""
    if sized is None or callable(sized):
        raise ValueError(f"give {option}=(...): a matrix that is a function has no size")
    return [letter + str(i) for i in range(len(vector(sized)))]


class LinearModel(Model):
    """x = F x + B u + noise(Q), and z = H x + noise(R).

    F, B and Q may be functions of (dt, p); H and R of (known, p). Other options are Model's.
    """

    def __init__(
        self,
        F: "MatrixSource",
        H: "MatrixSource",
        Q: "Noise",
        R: "Noise",
        x: "Values | None" = None,
        P: "Noise | None" = None,
        B: "MatrixSource | None" = None,
        *,
        known: "Names" = (),
        start: "dict[str, OfState] | None" = None,
        **options: "Any",
    ) -> None:
        self.F, self.B = _by_rows(checks.numbers("F", F)), checks.numbers("B", B)
        self.H, self.R = _by_rows(checks.numbers("H", H)), checks.numbers("R", R)
        if self.B and not callable(self.B):  # a flat B is the column for one input
            self.B = [list(vector(row)) for row in vector(self.B)]
        for option, letter, sized in (
            ("states", "x", x if callable(F) else self.F),
            ("readings", "z", self.R if callable(H) else self.H),
            ("inputs", "u", vector(self.B)[0] if self.B else ()),
        ):
            if options.get(option) is None:
                options[option] = _numbered(option, letter, sized)
        # The matrices do this sensor's work.
        own = {name: options.pop(name, None) for name in ("valid", "misfit", "restart")}
        sensor = Sensor(options.pop("readings"), None, None, known, start, **own)  # type: ignore[arg-type]
        super().__init__(Q=Q, sensors=sensor, x=x, P=P, **options)

    def _is_fixed(self) -> bool:
        return not any(map(callable, (self.F, self.B, self.Q)))

    def _check_functions(self, u: "Vector", dt: float) -> None:
        n, known = len(self.states), [1.0] * len(self.known)
        self._try(checks.shape, "F", self.matrix, (self.F, dt), n, n)
        if u or self.B:
            self._try(checks.shape, "B", self.matrix, (self.B, dt), n, len(u))
        self._try(checks.shape, "H", self._rows_of_H, (known,), len(self.readings), n)
        super()._check_functions(u, dt)

    def matrix(self, source: "Any", value: "float | Numbers") -> "Matrix":
        """A matrix as it stands, or from its function of dt or of the known values."""
        return checks.listed(source(value, self.p)) if callable(source) else source

    def _rows_of_H(self, known: "Numbers") -> "Matrix":
        return _by_rows(self.matrix(self.H, known))

    def transition(self, x: "Numbers", u: "Numbers", dt: float) -> "tuple[Vector, Matrix]":
        F = self.matrix(self.F, dt)
        moved = _times(F, x)
        if self.B:
            push = _times(self.matrix(self.B, dt), u)
            for i in range(len(moved)):
                moved[i] += push[i]
        return moved, F

    def observation(
        self, sensor: Sensor, x: "Numbers", known: "Numbers"
    ) -> "tuple[Vector, Matrix]":
        H = self._rows_of_H(known)
        return _times(H, x), H

    def advance(self, x: "Numbers", u: "Numbers", dt: float) -> "Vector":
        return self.transition(x, u, dt)[0]

    def expect(self, sensor: Sensor, x: "Numbers", known: "Numbers") -> "Vector":
        return self.observation(sensor, x, known)[0]

    def process_noise(self, x: "Numbers | None", u: "Numbers", dt: float) -> "Covariance":
        return self.matrix(self.Q, dt)

    def reading_noise(self, sensor: Sensor, known: "Numbers") -> "Covariance":
        return self.matrix(self.R, known)
