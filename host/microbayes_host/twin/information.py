"""The information filter on a full Y, the inverse of P, which is singular while x is unknown."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from microbayes.desktop import P_IS_A_COPY
from microbayes.information import NEEDS_PRIOR
from microbayes.linear import LinearModel
from microbayes.model import START_THEN_UPDATE, Model
from microbayes_host.errors import InputError
from microbayes_host.twin.base import Seen
from microbayes_host.twin.guards import shown
from microbayes_host.twin.health import Innovation
from microbayes_host.twin.kalman import KalmanFilter

_LEAST = 1e-30
_ROUNDING = 1e-10
_TOO_EXACT = (
    "The information filter cannot take this model: a combination of its states is known all but "
    "exactly, so P has no usable inverse. Use --filter kalman, or give those states more noise."
)


def _inverse(P: np.ndarray) -> np.ndarray:
    if P.size and np.isfinite(P).all():
        sd = np.sqrt(np.abs(P.diagonal()))
        if np.linalg.eigvalsh(P / sd / sd[:, None])[0] < 1e-13 * len(P):
            raise InputError(_TOO_EXACT)
    return np.linalg.inv(P)


def _is_singular(F: np.ndarray) -> bool:
    scaled = F / (np.abs(F).max(axis=0) + 1e-300)
    return bool(np.linalg.matrix_rank(scaled, _ROUNDING) < len(F))


class Knowledge(NamedTuple):
    """What a Y says: a covariance, but for some directions of which nothing is known."""

    covariance: np.ndarray
    unknown: np.ndarray  # a column for each direction

    @classmethod
    def of(cls, Y: np.ndarray) -> "Knowledge":
        # Scaled, so that the states' units do not decide what counts as singular.
        precisions = Y.diagonal()
        scale = 1 / np.sqrt(np.where(precisions > _LEAST, precisions, 1.0))
        sizes, axes = np.linalg.eigh(Y * scale * scale[:, None])
        known = sizes > 1e-14 * len(Y)
        axes = np.where(~known & (np.abs(axes) < 1e-9), 0.0, axes) * scale[:, None]
        return cls(axes[:, known] / sizes[known] @ axes[:, known].T, axes[:, ~known])

    def variance(self, h: np.ndarray) -> float:
        blind = np.abs(h @ self.unknown) > 1e-6 * (np.abs(h) @ np.abs(self.unknown))
        return math.inf if blind.any() else float(h @ self.covariance @ h)

    @property
    def P(self) -> np.ndarray:
        blind = np.count_nonzero(self.unknown, axis=1) > 0
        P = np.where(blind | blind[:, None], 0.0, self.covariance)
        return P + np.diag(np.where(blind, np.inf, 0.0))

    def unknown_after(self, F: np.ndarray) -> np.ndarray:
        """Where F takes each unknown direction: of size 1, or 0 if only rounding is left."""
        after = F @ self.unknown
        after[np.abs(after) < _ROUNDING * (np.abs(F) @ np.abs(self.unknown))] = 0.0
        return after / (np.abs(after).max(axis=0) + 1e-300)

    def moved(self, F: np.ndarray, Q: np.ndarray) -> np.ndarray:
        """The Y of F x + noise(Q): it holds only what is square to the unknown directions."""
        P = F @ self.covariance @ F.T + Q + _LEAST * np.eye(len(F))
        W = np.eye(len(F))
        if self.unknown.size:
            W = null_space(self.unknown_after(F).T, _ROUNDING)
            W = np.where(np.abs(W) < 1e-13, 0.0, W)
        return W @ _inverse(W.T @ P @ W) @ W.T


class InformationFilter(KalmanFilter):
    Y: np.ndarray

    def __init__(self, model: Model, *, prior: bool = True) -> None:
        self._prior = prior
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        if not self._prior:
            self.Y = np.zeros_like(self.Y)
            self._starting = self._starting and START_THEN_UPDATE

    @property
    def P(self) -> np.ndarray:
        return shown(self.covariance(), P_IS_A_COPY)

    @P.setter
    def P(self, matrix: np.ndarray) -> None:
        n = len(matrix)
        self.Y = Knowledge(np.zeros((n, n)), np.zeros((n, 0))).moved(np.eye(n), np.array(matrix))

    def covariance(self) -> np.ndarray:
        return Knowledge.of(self.Y).P

    def _predict(self, u: list[float], dt: float) -> None:
        Q = self.evaluator.process_noise(self.x, u, dt)
        self._move(u, dt)
        now = Knowledge.of(self.Y)
        # A singular F gives knowledge for free. A nonlinear one holds only near x, a mere guess.
        if now.unknown.size and not isinstance(self.model, LinearModel) and _is_singular(self.F):
            raise InputError(f"The information filter cannot start: {NEEDS_PRIOR}")
        self.Y = now.moved(self.F, Q)

    def _update(self, seen: list[Seen]) -> None:
        self._update_begins()
        if not seen:
            return
        places, y, H, R = self._stack(seen)
        # The information vector, of the correction to x.
        information, now = np.zeros(len(self.x)), Knowledge.of(self.Y)
        used = list[int]()
        for j, k in enumerate(places):
            # The reading given the noise of those used before it.
            shares = np.linalg.solve(R[np.ix_(used, used)], R[used, j])
            h, r = H[j] - shares @ H[used], R[j, j] - shares @ R[used, j]
            residual = y[j] - shares @ y[used]
            if not (r > 0 and math.isfinite(residual)):
                raise ArithmeticError("R is not positive definite, or a reading is not finite")
            self.innovations[k] = innovation = residual - h @ now.covariance @ information
            S = now.variance(h) + r
            sd, noise = math.sqrt(S), r if math.inf > S else math.inf
            if self._judge(k, Innovation(innovation, sd, abs(innovation) / sd, noise)):
                used.append(j)
                self.Y, information = self.Y + np.outer(h, h) / r, information + h * residual / r
                before, now = now, Knowledge.of(self.Y)
                # A reading takes no knowledge away, unless it drowns the rest in rounding.
                if now.unknown.size > before.unknown.size:
                    raise InputError(_TOO_EXACT)
                if math.inf > S:
                    self.innovation_variances[k] = S
                    self.log_likelihood -= 0.5 * (innovation**2 / S + math.log(math.tau * S))
        self.x = self.x + now.covariance @ information

    def _known_covariance(self) -> np.ndarray:
        return Knowledge.of(self.Y).covariance

    def _start_again(self, x: np.ndarray, variances: np.ndarray) -> None:
        self.x = self.wrapped(x)
        self.Y = Knowledge.of(self.Y).moved(self._identity, np.diag(variances))

    def _finish(self) -> None:
        if not np.isfinite(self.x).all() or not np.isfinite(self.Y).all():
            raise OverflowError("the state overflowed")
        self.x = self.wrapped(self.x)
