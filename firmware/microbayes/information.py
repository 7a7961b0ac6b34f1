"""The Kalman filter in information form: it keeps Y, the inverse of P, which may be zero.

Y = U D U'. Column j of U is a combination of the states that is known with precision D[j].
"""

from math import isfinite

from microbayes import ud
from microbayes.base import RECOVERED, REJECTED, USED
from microbayes.kalman import KalmanFilter
from microbayes.model import START_THEN_UPDATE, _validation, square

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# A precision under this is none, and a variance under this is raised to it.
LEAST = 1e-30
_INFINITY = float("inf")


def _nothing(n: int) -> tuple:
    return [[0.0] * j for j in range(n)], [ud.TINY] * n


def _parts(U: list, h: list) -> list:
    """Solve U c = h. What cancels to within rounding is exactly zero."""
    c = list(h)
    for j in range(len(c) - 1, 0, -1):
        for i, u in enumerate(U[j]):
            taken = u * c[j]
            c[i] = c[i] - taken if abs(c[i] - taken) > 8 * ud.EPSILON * abs(taken) else 0.0
    return c


def _variance(U: list, D: list, h: list) -> float:
    """h P h', which is infinite if h sees something that is unknown."""
    parts = zip(_parts(U, h), D)
    return sum(c * c / d if d > LEAST else _INFINITY for c, d in parts if c)


def _solve(U: list, D: list, h: list) -> list:
    """P h', leaving out what is unknown."""
    x = [c / d if d > LEAST else 0.0 for c, d in zip(_parts(U, h), D)]
    for j, column in enumerate(U):
        x[j] -= sum(u * value for u, value in zip(column, x))
    return x


def _learn(U: list, D: list, precision: float, h: list) -> None:
    """Y += precision h' h. Rounding must not pass for knowledge of something unknown."""
    parts = _parts(U, h)
    unknown = [j for j, d in enumerate(D) if d <= LEAST]
    learnt = max([-1] + [j for j in unknown if parts[j]])
    if unknown:
        # Rebuilt from its parts, h is rotated in without a remainder.
        _rotate(U, D, precision, parts, learnt)
    else:
        ud.add_outer(U, D, precision, list(h))


def _rotate(U: list, D: list, weight: float, parts: list, last: int) -> None:
    """ud.add_outer for the vector U parts, down to the unknown column that takes all the rest."""
    for j in range(len(D) - 1, max(last, 0) - 1, -1):
        lead = parts[j]
        if lead:
            rest = parts[:j]
            for k in range(j):
                for i, u in enumerate(U[k]):
                    rest[i] += u * parts[k]
            before = 0.0 if j == last else D[j]
            D[j] = after = before + weight * lead * lead + ud.TINY
            U[j][:] = [u + weight * lead / after * a for u, a in zip(U[j], rest)]
            weight *= before / after


def _whitened(U: list, D: list) -> list:
    """For a covariance U D U', pairs (precision, row) that add up to its inverse."""
    units = square([1.0] * len(D))
    rows = zip(*[_parts(U, unit) for unit in units])
    return [(1 / max(d, LEAST), list(row)) for d, row in zip(D, rows)]


def _inverse(P: list) -> tuple:
    U, D = _nothing(len(P))
    for precision, row in _whitened(*ud.factor(P)):
        _learn(U, D, precision, row)
    return U, D


def _propagate(F: list, U: list, D: list, noise: tuple) -> tuple:
    """Join the next state and this one in one Y, and drop this one. F needs no inverse."""
    n = len(D)
    joint_U, joint_D = _nothing(2 * n)
    for precision, row in _whitened(*noise):
        # row (next x - F x) is known to be near zero.
        earlier = [-sum(a * b for a, b in zip(row, column)) for column in zip(*F)]
        _learn(joint_U, joint_D, precision, row + earlier)
    for j, column in enumerate(U):
        if D[j] > LEAST:
            _learn(joint_U, joint_D, D[j], [0.0] * n + column + [1.0] + [0.0] * (n - 1 - j))
    return joint_U[:n], joint_D[:n]


class InformationFilter(KalmanFilter):
    """With prior=False it knows nothing at first. A state's variance is infinite until it does."""

    def __init__(self, model: "Any", *, prior: bool = True) -> None:
        self._prior = prior
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self._U, self._D = _inverse(self.model.prior()) if self._prior else _nothing(len(self.x))
        if not self._prior and self._starting:
            self._starting = START_THEN_UPDATE

    @property
    def Y(self) -> list:
        return ud.expand(self._U, [d if d > LEAST else 0.0 for d in self._D])

    @property
    def P(self) -> list:
        units = square([1.0] * len(self.x))
        P = [_solve(self._U, self._D, unit) for unit in units]
        for k, unit in enumerate(units):
            if _variance(self._U, self._D, unit) == _INFINITY:
                for i in range(len(P)):
                    P[i][k] = P[k][i] = _INFINITY if i == k else 0.0
        return P

    @P.setter
    def P(self, matrix: "Any") -> None:
        self._U, self._D = _inverse(_validation().covariance("P", matrix, len(self.x)))

    def _predict(self, u: list, dt: float) -> None:
        self._draft_x, F = self.model.transition(self._draft_x, u, dt)
        noise = self.model.process_factors(self.x, u, dt)
        self._draft_U, self._draft_D = _propagate(F, self._U, self._D, noise)
        self._drafted = True

    def _update(self, seen: "Any", outcomes: list) -> None:
        self._lost: list = []
        super()._update(seen, outcomes)
        for k, h, innovation in self._lost:
            # microbayes.recovery.widen, as a prediction that adds noise and moves nothing.
            outcomes[k] = RECOVERED
            U, D = self._draft_U, self._draft_D
            scale = innovation / (_variance(U, D, h) + ud.TINY)
            growth = [min(abs(gain * scale), 1e12) ** 2 for gain in _solve(U, D, h)]
            noise = _nothing(len(D))[0], growth
            self._draft_U, self._draft_D = _propagate(square([1.0] * len(D)), U, D, noise)

    def _weigh(self, k: int, y: float, h: list, r: float, shift: list) -> int:
        U, D = self._draft_U, self._draft_D
        y -= sum(slope * change for slope, change in zip(h, shift))
        if not (r > 0 and isfinite(y)):
            raise ValueError
        S = _variance(U, D, h) + r
        self._draft_innovations[0][k] = y
        # A reading of something unknown can be no outlier, and has no likelihood.
        outcome = self._judge(k, y, S) if isfinite(S) else USED
        if outcome == RECOVERED:
            self._lost.append((k, h, y))
        if outcome != USED:
            return REJECTED
        self._draft_innovations[1][k] = S if isfinite(S) else 0.0
        # Y += h' h / r, x += P h' y / r
        _learn(U, D, 1 / r, h)
        for i, gain in enumerate(_solve(U, D, h)):
            shift[i] += gain * y / r
        return USED
