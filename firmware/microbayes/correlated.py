"""Lets readings whose noise is correlated be used one at a time. Loaded when R is full."""


def decorrelate(R: list, j: int) -> list:
    """Take reading j's noise out of the later readings' R. Return each (k, share of j in k)."""
    shares = []
    for k in range(j + 1, len(R)):
        if R[k][j]:
            share = R[k][j] / R[j][j]
            shares.append((k, share))
            for i in range(j + 1, len(R)):
                R[k][i] -= share * R[j][i]
    return shares


def take_out(j: int, residuals: list, H: list, R: list) -> None:
    """Take reading j out of a Kalman filter's later readings."""
    for k, share in decorrelate(R, j):
        if residuals[k] is not None:
            residuals[k] -= share * residuals[j]
            H[k] = [a - share * b for a, b in zip(H[k], H[j])]
