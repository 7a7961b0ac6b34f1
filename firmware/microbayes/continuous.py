"""A linear model given in continuous time, and its matrices for a step of any length."""

from microbayes.linear import LinearModel
from microbayes.model import _validation, square, vector
from microbayes.ud import EPSILON

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# The series is summed for a step this short, in time constants, and the result is doubled.
SHORT = 0.25


def _product(a: list, b: list) -> list:
    return [[sum(p * q for p, q in zip(row, column)) for column in zip(*b)] for row in a]


def _plus(a: list, b: list) -> list:
    return [[p + q for p, q in zip(*rows)] for rows in zip(a, b)]


def _scaled(a: list, scale: float) -> list:
    return [[entry * scale for entry in row] for row in a]


def _transposed(a: list) -> list:
    return [list(column) for column in zip(*a)]


def _chain_length(A: list) -> "int | None":
    """For a chain of integrators, whose series ends, the power of A that is zero."""
    power = links = [[not (isinstance(a, (int, float)) and a == 0) for a in row] for row in A]
    for length in range(1, len(A) + 1):
        if not any(any(row) for row in power):
            return length
        power = _product(power, links)
    return None


def _series(A: list, B: list, density: list, dt: float, terms: int) -> list:
    """F - I, B and Q for one step. Leaving I out keeps a short step's digits."""
    total = term = [_scaled(matrix, dt) for matrix in (A, B, density)]
    for k in range(2, terms + 1):
        E, B, Q = [_product(A, matrix) if matrix else [] for matrix in term]
        term = [_scaled(matrix, dt / k) for matrix in (E, B, _plus(Q, _transposed(Q)))]
        total = [_plus(a, b) for a, b in zip(total, term)]
    return total


def _twice(step: list) -> list:
    """Two steps in a row: F F, F B + B, and F Q F' + Q."""
    E, B, Q = step
    F = _plus(E, square([1.0] * len(E)))
    return [
        _plus(_product(F, E), E),
        B and _plus(_product(F, B), B),
        Q and _plus(_product(_product(F, Q), _transposed(F)), Q),
    ]


def _by_doubling(size: float, series: "Callable") -> list:
    share = 1.0
    while size * share > SHORT:
        share *= 0.5
    step = series(share)
    while share < 1:
        step = _twice(step)
        share *= 2
    return step


class _Steps:
    """F, B and Q as the functions of (dt, p) that a LinearModel takes."""

    def __init__(self, A: "Any", B: "Any", density: "Any", exact: bool) -> None:
        self.sources = A, B, density
        self._exact = exact
        self._last: tuple = (None, None, None)

    def F(self, dt: float, p: "Any") -> list:
        E = self._part(0, dt, p)
        return _plus(E, square([1.0] * len(E)))

    def B(self, dt: float, p: "Any") -> list:
        return self._part(1, dt, p)

    def Q(self, dt: float, p: "Any") -> list:
        Q = self._part(2, dt, p)
        return [[Q[min(i, k)][max(i, k)] for k in range(len(Q))] for i in range(len(Q))]

    def _part(self, k: int, dt: float, p: "Any") -> list:
        if type(dt) is not float:
            # A number of the compiler's or the twin's: it cannot be remembered.
            return self._discretise(dt, p, k == 1, k == 2)[k]
        if self._last[0] != dt or self._last[1] is not p:
            self._last = dt, p, self._discretise(dt, p, True, True)
        return self._last[2][k]

    def _discretise(self, dt: float, p: "Any", with_B: bool, with_Q: bool) -> list:
        A, B, density = [source(p) if callable(source) else source for source in self.sources]
        B, density = B if with_B and B else [], square(density) if with_Q else []
        if not self._exact:
            return _series(A, B, density, dt, 1)
        length = _chain_length(A)
        if length:
            return _series(A, B, density, dt, 2 * length - 1)
        # Noise reaches the end of a chain of n states only in term 2 n - 1.
        terms = (6 if EPSILON > 1e-10 else 12) + 2 * len(A) - 1
        size = sum(abs(entry) for row in A for entry in row) * dt
        return _by_doubling(size, lambda share: _series(A, B, density, dt * share, terms))


class ContinuousModel(LinearModel):
    """dx/dt = A x + B u + white noise of density Q, and z = H x + noise(R).

    A, B and Q may be functions of p. `method` is "exact" or "euler"; u is held over a step.
    """

    def __init__(
        self,
        A: "Any",
        H: "Any",
        Q: "Any",
        R: "Any",
        x: "Any" = None,
        P: "Any" = None,
        B: "Any" = None,
        *,
        method: str = "exact",
        **options: "Any",
    ) -> None:
        if method not in ("exact", "euler"):
            raise ValueError('method must be "exact" or "euler"')
        checks = _validation()
        sources = [checks._numbers(*pair) for pair in (("A", A), ("B", B), ("Q", Q))]
        self._steps = steps = _Steps(sources[0], sources[1], sources[2], method == "exact")
        p = checks.Parameters(options.get("parameters") or {})
        A, B, Q = [source(p) if callable(source) else source for source in sources]
        n = len(vector(A))
        checks._shape("A", A, n, n)
        checks.covariance("Q", Q, n)
        if B:
            width = len(vector(options.get("inputs") or vector(B)[0]))
            checks._shape("B", B, n, width)
            options["inputs"] = options.get("inputs") or [f"u{k}" for k in range(width)]
        x = [0] * n if x is None else x
        super().__init__(steps.F, H, steps.Q, R, x, P, B and steps.B, **options)

    def functions(self) -> list:
        return super().functions() + list(self._steps.sources)
