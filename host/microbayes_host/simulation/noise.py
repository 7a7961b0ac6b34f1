"""Draws from a covariance."""

import numpy as np

from microbayes_host.twin.evaluation import as_matrix
from microbayes_host.twin.shapes import Noise


def draw_noise(random: np.random.Generator, covariance: Noise) -> np.ndarray:
    # Scaled, so that a small variance survives beside a large one.
    matrix = as_matrix(covariance)
    sd = np.sqrt(matrix.diagonal()) + 1e-150
    sizes, axes = np.linalg.eigh(matrix / sd / sd[:, None])
    root = axes * np.sqrt(np.maximum(sizes, 0.0)) @ axes.T
    return sd * (root @ random.standard_normal(len(sd)))
