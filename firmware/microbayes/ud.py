"""A covariance kept as P = U D U', which stays positive in float32.

U is unit upper triangular: U[j] lists column j above the diagonal. D lists the diagonal.
The `if value:` tests skip zeros. The compiler runs these same functions on symbolic numbers.
"""

# Added to each pivot so that none is zero. Just above the smallest normal float32.
TINY = 1e-36
EPSILON = 2.0**-23 if 1.0 + 2.0**-30 == 1.0 else 2.0**-52

if False:  # for the type checker; MicroPython keeps nothing of this block
    from collections.abc import Callable

    from microbayes.shapes import Factors, Matrix, Numbers, Vector


def _pivot(remainder: float, variance: float) -> float:
    # Rounding leaves a singular matrix a little to either side of zero.
    if not remainder >= -1e-3 * variance or variance < 0:
        raise ArithmeticError("not positive semi-definite")
    return max(remainder, 2 * EPSILON * variance)


def strict_pivot(remainder: float, variance: float) -> float:
    """For a caller that has a better way with a singular matrix than to clip it."""
    if remainder < -16 * EPSILON * variance:
        raise ArithmeticError("not positive semi-definite")
    return _pivot(remainder, variance)


def factor(P: "Matrix", pivot: "Callable[[float, float], float]" = _pivot) -> "Factors":
    """Return U and D."""
    n = len(P)
    U, D = [], []
    for j in range(n):
        U.append(list(P[j][:j]))
        D.append(P[j][j])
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


def copy(U: "Matrix", D: "Vector") -> "Factors":
    return list(map(list, U)), list(D)


def expand(U: "Matrix", D: "Vector") -> "Matrix":
    """Return P."""
    P = []
    for j in range(len(D)):
        P.append([0.0] * len(D))
        column = list(U[j]) + [1.0]
        for i in range(j + 1):
            for k in range(i + 1):
                P[i][k] = P[k][i] = P[i][k] + column[i] * D[j] * column[k]
    return P


def propagate(F: "Matrix", U: "Matrix", D: "Vector", next_U: "Matrix", next_D: "Vector") -> None:
    """Add F P F' to the next factors, which come in holding Q: one column of F U at a time."""
    n = len(D)
    a = [0.0] * n
    for j in range(n):
        for i in range(n):
            a[i] = F[i][j]
        for k in range(j):
            u = U[j][k]
            if u:
                for i in range(n):
                    if F[i][k]:
                        a[i] += F[i][k] * u
        add_outer(next_U, next_D, D[j], a)


def add_outer(U: "Matrix", D: "Vector", weight: float, a: "Vector") -> None:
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
                for i in range(j):
                    u = column[i]
                    if u:
                        column[i] = kept * u + share * a[i]
                        a[i] -= lead * u
                    elif a[i]:
                        column[i] = share * a[i]


def project(U: "Matrix", h: "Numbers") -> "Vector":
    """Return f = U' h: how a reading sees the independent parts of the error."""
    f = list(h)
    n = len(f)
    for i in range(n):
        if h[i]:
            for j in range(i + 1, n):
                if U[j][i]:
                    f[j] += U[j][i] * h[i]
    return f


def variance(D: "Vector", f: "Vector", r: float) -> float:
    """Return h P h' + r."""
    for j in range(len(D)):
        if f[j]:
            r += D[j] * f[j] * f[j]
    return r


def absorb(U: "Matrix", D: "Vector", f: "Vector", r: float) -> "Vector":
    """P -= P h' h P / (h P h' + r), by Bierman's update. Return the earlier P h'."""
    gain = [0.0] * len(D)
    for j in range(len(D)):
        slope = f[j]
        if slope:
            gain[j] = v = D[j] * slope
            pull = slope / r
            after = r + v * slope
            D[j] *= r / after
            r = after
            column = U[j]
            for i in range(j):
                u = column[i]
                if gain[i]:
                    column[i] = u - gain[i] * pull
                if u:
                    gain[i] += u * v
    return gain


def dot(a: "Numbers", b: "Numbers") -> float:
    total = 0.0
    for p, q in zip(a, b):
        if p and q:
            total += p * q
    return total


def decorrelate(R: "Matrix", j: int) -> "list[tuple[int, float]]":
    """Take reading j's noise out of the later readings' R. Return each (k, share of j in k)."""
    shares = []
    for k in range(j + 1, len(R)):
        if R[k][j]:
            share = R[k][j] / R[j][j]
            shares.append((k, share))
            for i in range(j + 1, len(R)):
                R[k][i] -= share * R[j][i]
    return shares
