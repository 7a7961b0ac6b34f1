"""The Kalman filter in information form: it keeps Y, the inverse of P, which may be zero.

Y = U D U'. Column j of U is a combination of the states that is known with precision D[j].
"""

from math import isfinite

from microbayes import checks, ud
from microbayes.base import USED
from microbayes.kalman import KalmanFilter
from microbayes.model import START_THEN_UPDATE, square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model
    from microbayes.shapes import Covariance, Factors, Matrix, Numbers, Vector

    # Independent errors, each a variance and a direction.
    Errors = list[tuple[float, Vector]]

# A precision under this is none, and no variance falls under it.
LEAST = 1e-30
_INFINITY = float("inf")
# What may be left of an unknown direction that F takes to zero: 1e-10, or 4e-5 in float32.
_ROUNDING = ud.EPSILON**0.64
NEEDS_PRIOR = (
    "this model is nonlinear and its F is singular, so it needs a prior. Leave out --no-prior "
    "(prior=False); for a vague start, set STATE_sd."
)


def _nothing(n: int) -> "Factors":
    return [[0.0] * j for j in range(n)], [ud.TINY] * n


def _parts(U: "Matrix", h: "Numbers") -> "Vector":
    """Solve U c = h. What cancels to within rounding is exactly zero."""
    c = list(h)
    for j in range(len(c) - 1, 0, -1):
        for i, u in enumerate(U[j]):
            taken = u * c[j]
            c[i] = c[i] - taken if abs(c[i] - taken) > 8 * ud.EPSILON * abs(taken) else 0.0
    return c


def _variance(U: "Matrix", D: "Vector", h: "Numbers") -> float:
    """h P h', which is infinite if h sees something that is unknown."""
    parts = zip(_parts(U, h), D)
    return sum(c * c / d if d > LEAST else _INFINITY for c, d in parts if c)


def _solve(U: "Matrix", D: "Vector", h: "Numbers") -> "Vector":
    """P h', leaving out what is unknown."""
    x = [c / d if d > LEAST else 0.0 for c, d in zip(_parts(U, h), D)]
    for j, column in enumerate(U):
        x[j] -= sum(u * value for u, value in zip(column, x))
    return x


def _learn(U: "Matrix", D: "Vector", precision: float, h: "Numbers") -> None:
    """Y += precision h' h. Rounding must not pass for knowledge of something unknown."""
    parts = _parts(U, h)
    unknown = [j for j, d in enumerate(D) if d <= LEAST]
    learnt = max([-1] + [j for j in unknown if parts[j]])
    if unknown:
        # Rebuilt from its parts, h is rotated in without a remainder.
        _rotate(U, D, precision, parts, learnt)
    else:
        ud.add_outer(U, D, precision, list(h))


def _rotate(U: "Matrix", D: "Vector", weight: float, parts: "Vector", last: int) -> None:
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


def _inverted(U: "Matrix", D: "Vector") -> "Errors":
    """Pairs (weight, row) whose outer products add up to the inverse of U D U'."""
    rows = zip(*[_parts(U, unit) for unit in square([1.0] * len(D))])
    return [(1 / d if d >= LEAST else _INFINITY, list(row)) for d, row in zip(D, rows)]


def _dot(a: "Numbers", b: "Numbers", rounding: float) -> float:
    """What cancels to within this share of its terms is exactly zero."""
    terms = [p * q for p, q in zip(a, b)]
    total = sum(terms)
    return 0.0 if abs(total) < rounding * max(map(abs, terms)) else total


def _information(errors: "Errors", noise: "Factors") -> "Factors":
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


def _inverse(P: "Matrix") -> "Factors":
    return _information([], ud.factor(P))


def _propagate(F: "Matrix", U: "Matrix", D: "Vector", noise: "Factors") -> "Factors":
    """Y = (F P F' + Q)^-1, by moving each independent error. Neither F nor Q needs an inverse."""
    moved = [
        (variance, [_dot(row, direction, _ROUNDING * (variance == _INFINITY)) for row in F])
        for variance, direction in _inverted(U, D)
    ]
    return _information(moved, noise)


def _is_singular(F: "Matrix") -> bool:
    """By elimination, always on the largest entry, so that rounding does not grow."""
    rows, left = [list(row) for row in F], list(range(len(F)))
    while left:
        size, i, j = max((abs(v), i, j) for i in left for j, v in enumerate(rows[i]))
        if not size:
            return True
        left.remove(i)
        for k in left:
            share = rows[k][j] / rows[i][j]
            rest = [_dot([1, -share], pair, _ROUNDING) for pair in zip(rows[k], rows[i])]
            rows[k] = [v if abs(v) > _ROUNDING * abs(at) else 0.0 for v, at in zip(rest, F[k])]
    return False


class InformationFilter(KalmanFilter):
    """With prior=False it knows nothing at first. A state's variance is infinite until it does."""

    def __init__(self, model: "Model", *, prior: bool = True) -> None:
        self._prior = prior
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self._U, self._D = _inverse(self.model.prior()) if self._prior else _nothing(len(self.x))
        if not self._prior and self._starting:
            self._starting = START_THEN_UPDATE

    @property
    def Y(self) -> "Matrix":
        return ud.expand(self._U, [d if d > LEAST else 0.0 for d in self._D])

    @property
    def P(self) -> "Matrix":
        units = square([1.0] * len(self.x))
        P = [_solve(self._U, self._D, unit) for unit in units]
        for k, unit in enumerate(units):
            if _variance(self._U, self._D, unit) == _INFINITY:
                for i in range(len(P)):
                    P[i][k] = P[k][i] = _INFINITY if i == k else 0.0
        return self._as_read(P)

    @P.setter
    def P(self, matrix: "Covariance") -> None:
        self._U, self._D = _inverse(checks.covariance("P", matrix, len(self.x)))

    def _propagate(self, F: "Matrix", noise: "Factors") -> None:
        # A singular F gives knowledge for free. A nonlinear one holds only near x, a mere guess.
        if min(self._D) <= LEAST and not hasattr(self.model, "F") and _is_singular(F):
            raise ValueError(NEEDS_PRIOR)
        self._next_U, self._next_D = _propagate(F, self._next_U, self._next_D, noise)

    def _weigh(
        self, call: "Call", k: int, y: float, h: "Vector", r: float, shift: "Vector"
    ) -> bool:
        U, D = self._next_U, self._next_D
        y -= ud.dot(h, shift)
        if not (r > 0 and isfinite(y)):
            raise ArithmeticError("R is not positive definite, or a reading is not finite")
        S = _variance(U, D, h) + r
        # A reading of something unknown can be no outlier, and has no likelihood.
        if not isfinite(S):
            call.outcomes[k], call.innovations[k] = USED, y
        elif self._passes_gate(call, k, y, S, r):
            call.variances[k] = S
        else:
            return False
        # Y += h' h / r, x += P h' y / r
        _learn(U, D, 1 / r, h)
        for i, gain in enumerate(_solve(U, D, h)):
            shift[i] += gain * y / r
        return True

    def _column(self, k: int) -> "Vector":
        return _solve(self._U, self._D, square([1.0] * len(self.x))[k])

    def _widen(self, variances: "Vector") -> None:
        n = len(variances)
        noise = _nothing(n)[0], variances
        self._U, self._D = _propagate(square([1.0] * n), self._U, self._D, noise)
