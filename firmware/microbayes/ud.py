"""A covariance kept as P = U D U', which stays positive in float32.

U is unit upper triangular: U[j] lists column j above the diagonal. D lists the diagonal.
The `if value:` tests skip zeros. The compiler runs these same functions on symbolic numbers.
"""

Vector = list
Matrix = list

# Added to each pivot so that none is zero. Just above the smallest normal float32.
TINY = 1e-36
EPSILON = 2.0**-23 if 1.0 + 2.0**-30 == 1.0 else 2.0**-52

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def _pivot(remainder: float, variance: float) -> float:
    # Rounding leaves a singular matrix a little to either side of zero.
    if not remainder >= -1e-3 * variance or variance < 0:
        raise ArithmeticError("not positive semi-definite")
    return max(remainder, 2 * EPSILON * variance)


def factor(P: Matrix, pivot: "Callable" = _pivot) -> tuple:
    """Return U and D."""
    n = len(P)
    U = [[P[i][j] for i in range(j)] for j in range(n)]
    D = [P[j][j] for j in range(n)]
    for j in range(n - 1, -1, -1):
        D[j] = pivot(D[j], P[j][j]) + TINY
        column = U[j]
        for i in range(j - 1, -1, -1):
            covariance = column[i]
            if covariance:
                column[i] = u = covariance / D[j]
                D[i] -= u * covariance
                for k in range(i):
                    U[i][k] -= u * column[k]
    return U, D


def expand(U: Matrix, D: Vector) -> Matrix:
    """Return P."""
    P = [[0.0] * len(D) for _ in D]
    for column, d in zip(U, D):
        column = list(column) + [1.0]
        for i, u in enumerate(column):
            for k in range(i + 1):
                P[i][k] = P[k][i] = P[i][k] + u * d * column[k]
    return P


def propagate(F: Matrix, U: Matrix, D: Vector, next_U: Matrix, next_D: Vector) -> None:
    """Add F P F' to the next factors, which come in holding Q: one column of F U at a time."""
    for j, column in enumerate(U):
        a = [row[j] for row in F]
        for k, u in enumerate(column):
            if u:
                for i, row in enumerate(F):
                    if row[k]:
                        a[i] += row[k] * u
        add_outer(next_U, next_D, D[j], a)


def add_outer(U: Matrix, D: Vector, weight: float, a: Vector) -> None:
    """P += weight a a', by square-root-free Givens rotations (Gentleman). Uses `a` up."""
    for j in range(len(D) - 1, -1, -1):
        lead = a[j]
        if lead:
            share = weight * lead
            before = D[j]
            D[j] = after = before + share * lead
            if j:
                kept = before / after
                share /= after
                weight *= kept
                column = U[j]
                for i, u in enumerate(column):
                    if u:
                        column[i] = kept * u + share * a[i]
                        a[i] -= lead * u
                    elif a[i]:
                        column[i] = share * a[i]


def project(U: Matrix, h: Vector) -> Vector:
    """Return f = U' h: how a reading sees the independent parts of the error."""
    f = list(h)
    for i, slope in enumerate(h):
        if slope:
            for j in range(i + 1, len(f)):
                if U[j][i]:
                    f[j] += U[j][i] * slope
    return f


def variance(D: Vector, f: Vector, r: float) -> float:
    """Return h P h' + r."""
    for j, slope in enumerate(f):
        if slope:
            r += D[j] * slope * slope
    return r


def absorb(U: Matrix, D: Vector, f: Vector, r: float) -> Vector:
    """P -= P h' h P / (h P h' + r), by Bierman's update. Return the earlier P h'."""
    gain = [0.0] * len(D)
    for j, slope in enumerate(f):
        if slope:
            gain[j] = v = D[j] * slope
            pull = slope / r
            after = r + v * slope
            D[j] *= r / after
            r = after
            column = U[j]
            for i, u in enumerate(column):
                if gain[i]:
                    column[i] = u - gain[i] * pull
                if u:
                    gain[i] += u * v
    return gain
