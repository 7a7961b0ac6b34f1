"""A linear model given in continuous time, and its matrices for a step of any length."""

from microbayes import checks
from microbayes.domain import require_finite
from microbayes.linear import LinearModel
from microbayes.model import Parameters, square, vector
from microbayes.ud import EPSILON

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Sequence
    from typing import Any

    from microbayes.shapes import Matrix, MatrixSource, Noise, Values

    # A, B and Q, or what they become over a step. An empty one is zero.
    Matrices = Sequence[Matrix]

# The series is summed for a step this short, in time constants, and the result is doubled.
SHORT = 0.25


# Loops, since each comprehension is a call, and a Pico's stack is shallow.
def _product(a: "Matrix", b: "Matrix") -> "Matrix":
    result = []
    for row in a:
        totals = [0.0] * len(b[0])
        for factor, other in zip(row, b):
            for k in range(len(totals)):
                totals[k] += factor * other[k]
        result.append(totals)
    return result


def _plus(a: "Matrix", b: "Matrix", scale: float = 1.0) -> "Matrix":
    """(a + b) scale. An empty b is zero."""
    result = []
    for i, row in enumerate(a):
        result.append(list(row))
        for k in range(len(row)):
            result[i][k] = (row[k] + b[i][k] if b else row[k]) * scale
    return result


def _transposed(a: "Matrix") -> "Matrix":
    return list(map(list, zip(*a)))


def _chain_length(A: "Matrix") -> "int | None":
    """For a chain of integrators, whose series ends, the power of A that is zero."""
    power = links = _plus(A, [])
    for i, row in enumerate(A):
        for k, entry in enumerate(row):
            links[i][k] = float(not (isinstance(entry, (int, float)) and entry == 0))
    for length in range(1, len(A) + 1):
        if not any(map(any, power)):
            return length
        power = _product(power, links)
    return None


def _series(matrices: "Matrices", dt: float, terms: int) -> "Matrices":
    """F - I, B and Q for one step. Leaving I out keeps a short step's digits."""
    totals = []
    for which, matrix in enumerate(matrices):
        total = term = _plus(matrix, [], dt)
        for k in range(2, terms + 1 if matrix else 0):
            term = _product(matrices[0], term)
            term = _plus(term, _transposed(term) if which == 2 else [], dt / k)
            total = _plus(total, term)
        totals.append(total)
    return totals


def _twice(step: "Matrices") -> "Matrices":
    """Two steps in a row: F F, F B + B, and F Q F' + Q."""
    E, B, Q = step
    F = _plus(E, square([1.0] * len(E)))
    return [
        _plus(_product(F, E), E),
        B and _plus(_product(F, B), B),
        Q and _plus(_product(_product(F, Q), _transposed(F)), Q),
    ]


def _by_doubling(size: float, matrices: "Matrices", dt: float, terms: int) -> "Matrices":
    require_finite(size)
    share = 1.0
    while size * share > SHORT:
        share *= 0.5
    step = _series(matrices, dt * share, terms)
    while share < 1:
        step = _twice(step)
        share *= 2
    return step


class _Steps:
    """F, B and Q as the functions of (dt, p) that a LinearModel takes."""

    def __init__(self, sources: "list[Any]", exact: bool) -> None:
        self.sources = sources
        self._exact = exact
        self._last: tuple[float | None, Parameters | None, Matrices] = None, None, ()

    def F(self, dt: float, p: Parameters) -> "Matrix":
        E = self._part(0, dt, p)
        return _plus(E, square([1.0] * len(E)))

    def B(self, dt: float, p: Parameters) -> "Matrix":
        return self._part(1, dt, p)

    def Q(self, dt: float, p: Parameters) -> "Matrix":
        Q = self._part(2, dt, p)
        return [[Q[min(i, k)][max(i, k)] for k in range(len(Q))] for i in range(len(Q))]

    def _part(self, k: int, dt: float, p: Parameters) -> "Matrix":
        if type(dt) is not float:
            # A number of the compiler's or the twin's: it cannot be remembered.
            return self._discretise(dt, p, k == 1, k == 2)[k]
        last = self._last
        if last[0] != dt or last[1] is not p:
            self._last = last = dt, p, self._discretise(dt, p, True, True)
        return last[2][k]

    def _discretise(self, dt: float, p: Parameters, with_B: bool, with_Q: bool) -> "Matrices":
        A, B, density = [source(p) if callable(source) else source for source in self.sources]
        A = square(A)
        B, density = B if with_B and B else [], square(density) if with_Q else []
        if not self._exact:
            return _series((A, B, density), dt, 1)
        length = _chain_length(A)
        if length:
            return _series((A, B, density), dt, 2 * length - 1)
        # Noise reaches the end of a chain of n states only in term 2 n - 1.
        terms = (6 if EPSILON > 1e-10 else 12) + 2 * len(A) - 1
        size = sum(map(abs, sum(A, []))) * dt
        return _by_doubling(size, (A, B, density), dt, terms)


class ContinuousModel(LinearModel):
    """dx/dt = A x + B u + white noise of density Q, and z = H x + noise(R).

    A, B and Q may be functions of p. `method` is "exact" or "euler"; u is held over a step.
    """

    def __init__(
        self,
        A: "MatrixSource",
        H: "MatrixSource",
        Q: "Noise",
        R: "Noise",
        x: "Values | None" = None,
        P: "Noise | None" = None,
        B: "MatrixSource | None" = None,
        *,
        method: str = "exact",
        **options: "Any",
    ) -> None:
        if method not in ("exact", "euler"):
            raise ValueError('method must be "exact" or "euler"')
        sources = [checks.numbers(*pair) for pair in (("A", A), ("B", B), ("Q", Q))]
        self._steps = steps = _Steps(sources, method == "exact")
        p = Parameters(options.get("parameters") or {})
        rates, push, density = [source(p) if callable(source) else source for source in sources]
        n = len(vector(rates))
        checks.shape("A", rates, n, n)
        checks.covariance("Q", density, n)
        if push:
            width = len(vector(options.get("inputs") or vector(push)[0]))
            checks.shape("B", push, n, width)
            options["inputs"] = options.get("inputs") or [f"u{k}" for k in range(width)]
        x = [0] * n if x is None else x
        super().__init__(steps.F, H, steps.Q, R, x, P, steps.B if push else None, **options)

    def functions(self) -> "list[object]":
        return super().functions() + list(self._steps.sources)
