"""A covariance as P = A A', for when even float64 cannot hold P itself.

After a vague prior meets a sharp reading, the variances along different directions are too far
apart for one matrix. A root has half their range, and QR factorisations keep its precision.
"""

import numpy as np
from scipy.linalg import solve_triangular

from microbayes_host.twin.evaluation import FLOOR

# The condition number of a root under which P can stand alone again.
_HARMLESS = 1e3


def upper_root(matrices: np.ndarray, epsilon: float = 2.0**-52, slack: float = 1e-3) -> np.ndarray:
    """Upper triangular A with A A' = each matrix; NaN where that is no covariance."""
    rest, root = matrices.copy(), np.zeros_like(matrices)
    for j in reversed(range(matrices.shape[-1])):
        variance, pivot = matrices[..., j, j], rest[..., j, j]
        sound = (variance >= 0) & (pivot >= -slack * variance)
        pivot = np.where(sound, np.maximum(pivot, 2 * epsilon * variance) + FLOOR, np.nan)
        root[..., j, j] = np.sqrt(pivot)
        root[..., :j, j] = rest[..., :j, j] / root[..., j, j, None]
        rest = rest - root[..., :, None, j] * root[..., None, :, j]
    return root


def _triangular(wide: np.ndarray) -> np.ndarray:
    """Lower triangular L, with a positive diagonal, and L L' = wide wide'."""
    # Taking the largest columns first keeps the small ones' digits.
    lower = np.transpose(np.linalg.qr(wide.T[np.argsort(-np.abs(wide).max(axis=0))], mode="r"))
    return lower * np.where(lower.diagonal() < 0, -1.0, 1.0)


def predicted(root: np.ndarray, F: np.ndarray, Q: np.ndarray) -> np.ndarray:
    return _triangular(np.hstack([F @ root, upper_root(Q)]))


def updated(root: np.ndarray, H: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, ...]:
    """The inverse of S's lower Cholesky factor, the gain, and the new root."""
    m, n = H.shape
    lower = _triangular(np.block([[upper_root(R), H @ root], [np.zeros((n, m)), root]]))
    whiten = solve_triangular(lower[:m, :m], np.eye(m), lower=True, check_finite=False)
    return whiten, lower[m:, :m] @ whiten, lower[m:, m:]


def is_needed(root: np.ndarray) -> bool:
    """Unscaled, since the next prediction may add a vague state to a well-known one."""
    return bool(np.isfinite(root).all() and np.linalg.cond(root) > _HARMLESS)
