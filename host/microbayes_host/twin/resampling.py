"""The resampling schemes on arrays. Each says where its probes fall, which a check can judge."""

from collections.abc import Callable

import numpy as np

Uniform = Callable[[], float]


def probes(scheme: str, n: int, uniform: Uniform) -> np.ndarray:
    """For each new particle, a share of the total weight."""
    if scheme == "systematic":
        return (np.arange(n) + uniform()) / n
    if scheme == "stratified":
        return (np.arange(n) + [uniform() for _ in range(n)]) / n
    shift = (uniform() - 0.5) / 65536
    return np.maximum(np.array([uniform() for _ in range(n)]) + shift, 0.0)


def pick(weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The particle at each share of the total weight."""
    if not len(shares):
        return np.zeros(0, dtype=int)
    edges = np.cumsum(weights)
    chosen = np.searchsorted(edges, shares * edges[-1], side="right")
    return np.minimum(chosen, np.flatnonzero(weights)[-1])


def ancestors(scheme: str, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
    if scheme != "residual":
        return pick(weights, shares)
    fractions, copies = np.modf(weights / weights.sum() * len(shares))
    whole = np.repeat(np.arange(len(weights)), copies.astype(int))
    return np.r_[whole, pick(fractions, shares[len(whole) :])]
