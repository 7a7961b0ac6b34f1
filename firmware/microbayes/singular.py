"""Factors a process noise that rounding has left just short of positive semi-definite."""

from microbayes import ud

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.shapes import Matrix


def padded(Q: "Matrix", epsilon: float = ud.EPSILON) -> "Matrix":
    """Each variance gains the rounding error of the largest one that it is linked to.

    A singular Q's small variances are often differences of large numbers, and err as those do.
    """
    Q, variances = [list(row) for row in Q], [row[i] for i, row in enumerate(Q)]
    for i, row in enumerate(Q):
        largest = 0.0
        for covariance, variance in zip(row, variances):
            if covariance != 0:
                largest = max(largest, variance)
        row[i] += 8 * len(Q) * epsilon * largest
    return Q
