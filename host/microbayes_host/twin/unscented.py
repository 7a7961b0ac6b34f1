"""The unscented filter, from van der Merwe's sigma points and weights."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from microbayes.model import Model
from microbayes_host.twin.base import Seen, wrap
from microbayes_host.twin.kalman import KalmanFilter
from microbayes_host.twin.square_root import upper_root


class UnscentedFilter(KalmanFilter):
    def __init__(
        self, model: Model, *, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0
    ) -> None:
        n = len(model.states)
        self._scale = alpha**2 * (n + kappa)
        if not (self._scale > 0 and beta >= alpha**2):
            raise ValueError("alpha**2 must be above 0 and at most beta, and kappa above -states")
        self._mean_weights = np.r_[1 - n / self._scale, np.full(2 * n, 0.5 / self._scale)]
        self._weights = self._mean_weights + np.r_[1 - alpha**2 + beta, np.zeros(2 * n)]
        super().__init__(model)

    def _transform(
        self, function: Callable[[np.ndarray], np.ndarray], names: Sequence[str], x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean of function(x), the best line's slopes, and the covariance about that line."""
        root = upper_root(self.P, 2.0**-52)
        unit = self._scale**0.5 * np.vstack([0 * self.x, self._identity, -self._identity])
        values = function(x + unit @ root.T)
        if not np.isfinite(values).all():
            raise ArithmeticError("a sigma point is outside the model's domain")
        changes = values - values[0]
        changes = np.where(np.isin(names, self.model.angles), wrap(changes), changes)
        offset = self._mean_weights @ changes
        cross = (changes - offset).T * self._weights @ unit
        rest = changes - offset - unit @ cross.T
        slopes = solve_triangular(root, cross.T, trans="T").T
        return values[0] + offset, slopes, rest.T * self._weights @ rest

    def _predict(self, u: list[float], dt: float) -> None:
        Q = self.evaluator.process_noise(self.x, u, dt)
        self.x, self._F, rest = self._transform(
            lambda points: self.evaluator.advance_all(points, u, dt), self.model.states, self.x
        )
        self.P = self.F @ self.P @ self.F.T + rest + Q

    def _observe(self, seen: Seen, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        expected, H, rest = self._transform(
            lambda points: self.evaluator.expect_all(seen.sensor, points, seen.known),
            seen.sensor.readings,
            x,
        )
        return expected, H, rest + self.evaluator.reading_noise(seen.sensor, seen.known)
