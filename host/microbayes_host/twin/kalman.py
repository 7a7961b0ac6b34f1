"""The Kalman filter on a full covariance, with all of a step's readings in one Joseph update."""

import math
from collections.abc import Sequence
from operator import gt
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from microbayes import checks
from microbayes.model import Model
from microbayes_host import twin
from microbayes_host.twin import square_root
from microbayes_host.twin.base import Filter, Seen
from microbayes_host.twin.evaluation import require_covariance
from microbayes_host.twin.guards import refuse
from microbayes_host.twin.shapes import Matrix, Vector

# Past this ratio of S to R, an update goes through a root of P.
SHARP = 1e7
_LOG_TAU = math.log(math.tau)


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """SciPy's own takes longer than all the rest of a step."""
    size, first = sum(map(len, blocks)), 0
    matrix = np.zeros((size, size))
    for block in blocks:
        places = slice(first, first + len(block))
        matrix[places, places], first = block, places.stop
    return matrix


def own_noises(R: Matrix) -> Vector:
    """Each reading's variance, given the noise of those before it."""
    return R[0] if len(R) == 1 else dpotrf(R, True)[0].diagonal() ** 2


class Moments(NamedTuple):
    """What a step gave: of one row, or stacked for many."""

    x: Vector
    P: Matrix
    P_prior: Matrix
    innovation_variances: Vector  # 0 for a reading that was not used


class KalmanFilter(Filter):
    def __new__(cls, model: Model, *others: Any, **options: Any) -> "KalmanFilter":
        if cls is KalmanFilter and model.has_error_state:
            return object.__new__(twin.error_state.ErrorStateFilter)
        return object.__new__(cls)

    def reset(self) -> None:
        super().reset()
        self._x = np.array(self.model.x)
        self.P = require_covariance(np.array(self.model.prior(), dtype=float), "P")
        self._identity = np.eye(len(self._x))
        self._rooted: Matrix | None = None
        self._checked_R: Matrix | None = None
        self.innovations = self.innovation_variances = [0.0] * len(self.outcomes)
        # The last prediction, before its update, and its Jacobian.
        self.x_prior, self.P_prior, self._F = self._x, self.P, self._identity

    F = property(lambda self: self._F, refuse, doc="The last prediction's Jacobian.")

    @property
    def P(self) -> Matrix:
        return self._P

    @P.setter
    def P(self, matrix: Matrix) -> None:
        size = len(self.model.states)
        if type(matrix) is not np.ndarray or matrix.shape != (size, size) or matrix.dtype != float:
            matrix = np.array(checks.covariance("P", matrix, size))
        self._P = matrix

    def covariance(self) -> Matrix:
        return self._P

    def _start(self, x: Vector) -> None:
        self._x = x

    def _predict(self, u: list[float], dt: float) -> None:
        Q = self.evaluator.process_noise(self._x, u, dt)
        self._move(u, dt)
        if self._rooted is self._P:
            self._keep_root(square_root.predicted(self._root, self._F, Q))
        else:
            self._P = self._F.dot(self._P).dot(self._F.T) + Q

    def _move(self, u: list[float], dt: float) -> None:
        self._x, self._F = self.evaluator.transition(self._x, u, dt)
        for k, low, high in self.model.bounded:
            # A clamp in the motion would make the state seem exact.
            if self._F[k, k] == 0 and not low < self._x[k] < high:
                self._F = self._F.copy()
                self._F[k, k] = 1.0

    def _keep_root(self, root: Matrix) -> None:
        """The root stands for P for as long as nobody assigns another P."""
        self._root, self._P = root, root @ root.T
        self._rooted = self._P if square_root.is_needed(root) else None

    def _update_begins(self) -> None:
        self.x_prior, self.P_prior = self._x, self.covariance()
        self.innovations = [0.0] * len(self.outcomes)
        self.innovation_variances = [0.0] * len(self.outcomes)
        self.log_likelihood = 0.0

    def _update(self, seen: list[Seen]) -> None:
        self._update_begins()
        if seen:
            self._correct(*self._stack(seen))

    def _correct(self, places: Sequence[int], y: Vector, H: Matrix, R: Matrix) -> None:
        while places:
            HP = H.dot(self._P)
            whiten, root = self._whitener(HP.dot(H.T) + R, R), None
            if whiten is None:
                earlier = self._root if self._rooted is self._P else square_root.upper_root(self._P)
                whiten, K, root = square_root.updated(earlier, H, R)
            j = self._first_outlier(places, y, whiten, R)
            if j is None and root is not None:
                self._x = self._x + K.dot(y)
                self._keep_root(root)
                break
            if j is None:
                K = whiten.dot(HP).T.dot(whiten)
                kept = self._identity - K.dot(H)
                self._x = self._x + K.dot(y)
                self._P = kept.dot(self._P).dot(kept.T) + K.dot(R).dot(K.T)
                break
            rest = [i for i in range(len(places)) if i != j]
            places, y, H, R = [places[i] for i in rest], y[rest], H[rest], R[np.ix_(rest, rest)]

    def _start_again(self, x: Vector, variances: Vector) -> None:
        self._x, self._P = self.wrapped(x), self._P + np.diag(variances)

    def _keep_inside(self) -> None:
        """At the likeliest point on each bound that was crossed."""
        for k, low, high in self.model.bounded:
            if excess := self._x[k] - np.clip(self._x[k], low, high):
                column = self._known_covariance()[k]
                self._x = self._x - column / (column[k] + 1e-36) * excess
        super()._keep_inside()

    def _observe(self, seen: Seen, x: Vector) -> tuple[Vector, Matrix, Matrix]:
        """A sensor's expected readings, H and R."""
        expected, H = self.evaluator.observation(seen.sensor, x, seen.known)
        return expected, H, self.evaluator.reading_noise(seen.sensor, seen.known)

    def _stack(self, seen: list[Seen]) -> tuple[list[int], Vector, Matrix, Matrix]:
        """The present readings' places in z, with their y, H and R."""
        places, parts = [], []
        # Beyond a bound, a sensor's function may be flat or undefined.
        x = self._inside(self._x) if self.model.bounded else self._x
        for one in seen:
            expected, H, R = self._observe(one, x)
            y = self._residuals(one.sensor, one.z, expected)
            if x is not self._x:
                y = y - H @ (self._x - x)
            if len(one.present) < len(y):
                y, H, R = y[one.present], H[one.present], R[np.ix_(one.present, one.present)]
            places += [one.sensor.first + j for j in one.present]
            parts.append((y, H, R))
        if len(parts) == 1:
            return places, *parts[0]
        ys, Hs, Rs = zip(*parts, strict=True)
        return places, np.concatenate(ys), np.vstack(Hs), block_diagonal(Rs)

    def _whitener(self, S: Matrix, R: Matrix) -> Matrix | None:
        """The inverse of S's lower Cholesky factor, or None if this update needs a root of P."""
        if R is not self._checked_R:
            if dpotrf(R)[1]:
                raise ArithmeticError("R is not positive definite")
            self._checked_R, self._limits = R, (SHARP * R.diagonal()).tolist()
        root, failed = dpotrf(S, True)
        if failed or self._rooted is self._P or any(map(gt, S.diagonal().tolist(), self._limits)):
            return None
        return dtrtri(root, True)[0]

    def _first_outlier(
        self, places: Sequence[int], y: Vector, whiten: Matrix, R: Matrix
    ) -> int | None:
        """Judge each reading given those before it, which is what whitening leaves."""
        scores, inverse_sds = whiten.dot(y).tolist(), whiten.diagonal().tolist()
        noises = own_noises(R).tolist() if self.model.gate else [math.inf] * len(y)
        total, outlier = 0.0, None
        for k, score, inverse_sd, noise in zip(places, scores, inverse_sds, noises, strict=False):
            if not math.isfinite(score):
                raise ArithmeticError("the model predicts a reading that is not finite")
            sd = 1 / inverse_sd
            self.innovations[k] = score * sd
            if not self._judge(k, (score * sd, sd, abs(score), noise)):
                outlier = places.index(k)
                break
            self.innovation_variances[k] = sd * sd
            total += math.log(inverse_sd) - 0.5 * (score * score + _LOG_TAU)
        self.log_likelihood = total
        return outlier

    def _finish(self) -> None:
        if not math.isfinite(sum(self._x.tolist()) + sum(self._P.diagonal().tolist())):
            raise OverflowError("the state overflowed")
        self._x = self.wrapped(self._x)
