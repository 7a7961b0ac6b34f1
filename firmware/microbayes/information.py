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

# A precision under this is none, and no variance falls under it.
LEAST = 1e-30
_INFINITY = float("inf")
# What may be left of an unknown direction that F takes to zero: 1e-10, or 4e-5 in float32.
_ROUNDING = ud.EPSILON**0.64
NEEDS_PRIOR = (
    "this model is nonlinear and its F is singular, so it needs a prior. Leave out --no-prior "
    "(prior=False); for a vague start, set STATE_sd."
)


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


def _inverted(U: list, D: list) -> list:
    """Pairs (weight, row) whose outer products add up to the inverse of U D U'."""
    rows = zip(*[_parts(U, unit) for unit in square([1.0] * len(D))])
    return [(1 / d if d >= LEAST else _INFINITY, list(row)) for d, row in zip(D, rows)]


def _dot(a: list, b: list, rounding: float) -> float:
    """What cancels to within this share of its terms is exactly zero."""
    terms = [p * q for p, q in zip(a, b)]
    total = sum(terms)
    return 0.0 if abs(total) < rounding * max(map(abs, terms)) else total


def _information(errors: list, noise: tuple) -> tuple:
    """The factors of Y, for independent errors (variance, direction) and noise in UD factors.

    P is factored with its states in reverse order, so its inverse comes out as U D U'.
    """
    n = len(noise[1])
    errors = errors + [(d, (u + [1.0] + [0.0] * n)[:n]) for u, d in zip(*noise)]
    U, D = _nothing(n)[0], [LEAST] * n
    # Each unknown direction takes a column first, and the other errors lose their part along it.
    for variance, direction in sorted(errors, key=lambda error: error[0] < _INFINITY):
        a, rounding = direction[::-1], _ROUNDING * (variance == _INFINITY)
        for j in range(n - 1, -1, -1):
            lead = a[j]
            if lead and D[j] == _INFINITY:
                a[: j + 1] = [_dot([1, -lead], [v, u], rounding) for v, u in zip(a, U[j] + [1])]
            elif lead and variance == _INFINITY:
                U[j], D[j] = [v / lead for v in a[:j]], variance
                break
        if variance < _INFINITY:
            ud.add_outer(U, D, variance, a)
    rows = _inverted(U, D)[::-1]
    return [row[::-1][:j] for j, (_, row) in enumerate(rows)], [d + ud.TINY for d, _ in rows]


def _inverse(P: list) -> tuple:
    return _information([], ud.factor(P))


def _propagate(F: list, U: list, D: list, noise: tuple) -> tuple:
    """Y = (F P F' + Q)^-1, by moving each independent error. Neither F nor Q needs an inverse."""
    moved = [
        (variance, [_dot(row, direction, _ROUNDING * (variance == _INFINITY)) for row in F])
        for variance, direction in _inverted(U, D)
    ]
    return _information(moved, noise)


def _is_singular(F: list) -> bool:
    """Whether something is known after F, though nothing was before."""
    U, D = _nothing(len(F))
    return max(_propagate(F, U, D, (U, [1.0] * len(F)))[1]) > LEAST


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
        # A singular F gives knowledge for free. A nonlinear one holds only near x, a mere guess.
        if min(self._D) <= LEAST and not hasattr(self.model, "F") and _is_singular(F):
            raise ValueError(NEEDS_PRIOR)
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
