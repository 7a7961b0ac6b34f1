"""The compiled Kalman filter's class."""

from math import log, pi

from microbayes.ud import expand, factor
from microbayes_host.compiler.board.base import _Filter

TYPE_CHECKING = False
if TYPE_CHECKING:
    from microbayes_host.compiler.board.base import Floats

    # Written into the module: a bit for each entry of the packed U that the step keeps.
    _PATTERN: int
    _UNCERTAIN: tuple[int, ...]  # in an error-state model, the states that U and D are of


class _Kalman(_Filter):
    _U: "Floats"  # the columns above the diagonal, end to end
    _D: "Floats"
    _innovations: "Floats"
    _innovation_variances: "Floats"

    _pattern = _PATTERN  # for microbayes.state

    def __init__(self, **settings: float) -> None:
        self._allocate()
        if settings:
            self.set(**settings)
        self.reset()

    @property
    def P(self) -> "list[list[float]]":
        U, D = list(self._U), list(self._D)
        P = expand([U[j * (j - 1) // 2 : j * (j + 1) // 2] for j in range(len(D))], D)
        if _UNCERTAIN:
            rows, P = P, [[0.0] * len(self._x) for _ in self._x]
            for i, row in zip(_UNCERTAIN, rows):
                for k, entry in zip(_UNCERTAIN, row):
                    P[i][k] = entry
        return P

    @P.setter
    def P(self, matrix: "list[list[float]]") -> None:
        if [len(row) for row in matrix] != [len(self._x)] * len(self._x):
            raise ValueError("P needs a row and a column for each state")
        if _UNCERTAIN:
            matrix = [[matrix[i][k] for k in _UNCERTAIN] for i in _UNCERTAIN]
        try:
            columns, D = factor(matrix)
        except ArithmeticError:
            raise ValueError("P must be positive semi-definite, as a covariance is")
        U: list[float] = sum(columns, [])
        for k, u in enumerate(U):
            if u and not _PATTERN >> k & 1:
                raise ValueError("P links states that the model keeps apart: build with that P")
        for k, u in enumerate(U):
            self._U[k] = u
        for k, d in enumerate(D):
            self._D[k] = d

    @property
    def log_likelihood(self) -> float:
        total = 0.0
        for y, S in zip(self._innovations, self._innovation_variances):
            if S:
                total -= 0.5 * (y * y / S + log(2 * pi * S))
        return total
