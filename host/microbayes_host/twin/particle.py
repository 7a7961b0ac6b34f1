"""The particle filter on arrays: one row for each particle."""

import copy
import math

import numpy as np

from microbayes import diversity, draws
from microbayes.base import REJECTED, USED
from microbayes.desktop import FROM_PARTICLES
from microbayes.model import Model, Sensor, square
from microbayes.particle import NOT_PRECISE
from microbayes_host.errors import InputError
from microbayes_host.twin import resampling
from microbayes_host.twin.base import Filter, Seen
from microbayes_host.twin.evaluation import FLOOR, as_matrix, padded
from microbayes_host.twin.guards import OfTheModel, shown
from microbayes_host.twin.health import Innovation
from microbayes_host.twin.shapes import Indices, Matrix, Vector
from microbayes_host.twin.square_root import upper_root

IMPOSSIBLE = -1e30
_TABLE = np.array(draws.TABLE) / draws.UNIT


def normals(generator: draws.Generator, n: int, columns: int) -> np.ndarray:
    """The next n rows of standard normal draws from the stream that the board has."""
    blocks = -(-n // draws.BLOCK)
    places = np.array([generator.places() for _ in range(blocks * columns)])
    lanes = np.arange(min(n, draws.BLOCK))[:, None, None]
    return (
        _TABLE[places.reshape(blocks, 1, columns, 2) + lanes].sum(axis=-1).reshape(-1, columns)[:n]
    )


class BootstrapFilter(Filter):
    resampler = "systematic"
    _keeps_apart = True
    F = OfTheModel()

    def __init__(
        self,
        model: Model,
        n: int = 100,
        seed: int = 1,
        *,
        threshold: float = 0.5,
        epsilon: float = 2.0**-52,
    ) -> None:
        """`epsilon` is that of the floats to imitate, which sets a singular Q's smallest pivot."""
        if model.precise:
            raise InputError(f"The model names precise states, but {NOT_PRECISE}.")
        self.n, self.seed, self.threshold, self.epsilon = n, seed, threshold, epsilon
        # To follow another run: its ancestors, or an empty array if it did not resample.
        self.led_to: Indices | None = None
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self._generator = draws.Generator(self.seed)
        root = upper_root(np.array(self.model.prior(), dtype=float), self.epsilon)
        self.cloud = self.model.x + self._normals(len(root)) @ root.T
        self._confine()
        self.log_weights = np.zeros(self.n)
        self.resampled = 0
        self.log_evidence = 0.0
        # Of the last predict: the weights before it, its resampling, and its noise.
        self.earlier_weights, self.probes = self.weights, np.zeros(0)
        self._ancestors = np.arange(self.n)
        self.noise_root: np.ndarray | None = None
        self._finish()

    @property
    def particles(self) -> np.ndarray:
        """One row for each state, as on the board."""
        return self.cloud.T

    @property
    def weights(self) -> Vector:
        weights = np.exp(self.log_weights)
        return weights / weights.sum()

    @property
    def ess(self) -> float:
        return float(1 / np.square(self.weights).sum())

    @property
    def x(self) -> Vector:
        return self._x

    @x.setter
    def x(self, values: Vector) -> None:
        raise AttributeError(FROM_PARTICLES)

    @property
    def P(self) -> Matrix:
        return shown(self.covariance(), FROM_PARTICLES)

    @P.setter
    def P(self, matrix: Matrix) -> None:
        raise AttributeError(FROM_PARTICLES)

    def covariance(self) -> Matrix:
        deviations = self.wrapped(self.cloud - self.x)
        return deviations.T * self.weights @ deviations

    def mean(self) -> Vector:
        centre = self.cloud[self.log_weights.argmax()]
        return self.wrapped(centre + self.weights @ self.wrapped(self.cloud - centre))

    def _stream(self) -> draws.Generator:
        # A copy, so that a snapshot keeps its own place in the stream.
        self._generator = copy.copy(self._generator)
        self._generator.state = list(self._generator.state)
        return self._generator

    def _normals(self, columns: int) -> np.ndarray:
        return normals(self._stream(), self.n, columns)

    def _start(self, x: Vector) -> None:
        self.cloud = self.cloud + (x - self.x)

    def _predict(self, u: list[float], dt: float) -> None:
        self.earlier_weights = weights = self.weights
        led, earlier, resampled = self.led_to, self.cloud, self.resampled
        if self.ess < self.threshold * self.n * (1 - 1e-12) if led is None else len(led):
            self.probes = resampling.probes(self.resampler, self.n, self._stream().uniform)
            own = resampling.ancestors(self.resampler, weights, self.probes)
            self._ancestors = own if led is None else led
            self.cloud = self.cloud[self._ancestors]
            self.log_weights = np.zeros(self.n)
            self.resampled += 1
        self.noise_root, self.draws = self._noise_roots(u, dt), self._normals(len(self.x))
        noise = self.noise_root @ self.draws[:, :, None]
        moved = self.wrapped(self.evaluator.advance_all(self.cloud, u, dt) + noise[:, :, 0])
        lost = self._lose(moved)
        self.cloud = np.where(lost[:, None], self.cloud, moved)
        if self._keeps_apart and self.resampled > resampled:
            self._keep_apart(earlier, u, dt)

    def _keep_apart(self, earlier: np.ndarray, u: list[float], dt: float) -> None:
        """Liu and West's kernel, at rest and while lost, on the states that have noise."""
        model, is_lost = self.model, self._counts_as_lost
        if not (model.inputs or is_lost):
            return
        stirred = [diversity.STIR] * len(model.inputs) + u[len(model.inputs) :]
        now, usual = (
            as_matrix(model.process_noise(self.x.tolist(), inputs, dt)).diagonal()
            for inputs in (u, stirred)
        )
        chosen = (usual > 0) & (is_lost or (now < diversity.AT_REST * usual).any())
        if chosen.any():
            centre = self.mean()
            distances = self.wrapped(self.cloud - centre)
            after = self.weights @ distances**2
            before = np.mean(self.wrapped(earlier - self.x) ** 2, axis=0)
            variances = diversity.BLUR * after + before / self.n
            if not is_lost:
                kept = diversity.KEPT**2 * after
                variances = np.clip(before - kept, after - kept, variances)
            self.cloud = np.where(chosen, centre + diversity.KEPT * distances, self.cloud)
            self._blur(chosen * variances)

    def _blur(self, variances: Vector) -> None:
        self.cloud = self.wrapped(self.cloud + np.sqrt(variances) * self._normals(len(variances)))

    def _confine(self) -> None:
        if self.model.bounded:
            self.cloud = self._inside(2 * self._inside(self.cloud) - self.cloud)

    def _without_readings(self) -> None:
        self._confine()

    def _noise_roots(self, u: list[float], dt: float) -> np.ndarray:
        try:
            Q = self.evaluator.process_noise(None, u, dt) - FLOOR * np.eye(len(self.x))
        except TypeError:  # Q depends on the state
            size = len(self.x)
            entries = self.evaluator.each(
                lambda x: sum(square(self.model.process_noise(x, u, dt)), []), self.cloud, size**2
            )
            Q = entries.reshape(self.n, size, size)
        root = upper_root(Q, self.epsilon, 16 * self.epsilon)
        unsound = np.isnan(root).any(axis=(-2, -1), keepdims=True)
        if unsound.any():
            root = np.where(unsound, upper_root(padded(Q, self.epsilon), self.epsilon), root)
        return root

    def _lose(self, results: np.ndarray) -> np.ndarray:
        """Make impossible the particles for which the model gave nothing, and mark them."""
        lost = np.isnan(results).any(axis=1)
        if lost.any() and not self._reweigh(np.where(lost, IMPOSSIBLE, 0.0)):
            raise ArithmeticError("every particle left the model's domain")
        return lost

    def _reweigh(self, scores: np.ndarray) -> bool:
        logs = self.log_weights + scores
        if not logs.max() > IMPOSSIBLE / 2:
            return False
        self.log_weights = np.maximum(logs - logs.max(), IMPOSSIBLE)
        return True

    def _update(self, seen: list[Seen]) -> None:
        self._confine()
        with np.errstate(over="ignore"):
            scores = sum((self._score(one) for one in seen), np.zeros(self.n))
        self.log_likelihood = 0.0
        if seen and USED in self.outcomes:
            before = self.log_weights
            if self._reweigh(scores):
                total = np.logaddexp.reduce
                self.log_likelihood = float(total(before + scores) - total(before))
            else:
                self._innovations = [(0.0, *others) for _, *others in self._innovations]
                self.outcomes = [REJECTED if o == USED else o for o in self.outcomes]

    def _score(self, seen: Seen) -> Vector:
        """Each particle's log-likelihood of those of a sensor's readings that pass the gate."""
        expected = self.evaluator.expect_all(seen.sensor, self.cloud, seen.known)
        residuals = np.where(
            self._lose(expected)[:, None], 0.0, self._residuals(seen.sensor, seen.z, expected)
        )
        R = self.evaluator.reading_noise(seen.sensor, seen.known)
        scores, used = np.zeros(self.n), list[int]()
        for j in seen.present:
            # The reading given the noise of those used before it.
            shares = np.linalg.solve(R[np.ix_(used, used)], R[used, j]) if used else np.zeros(0)
            residual, r = (
                residuals[:, j] - residuals[:, used] @ shares,
                R[j, j] - R[j, used] @ shares,
            )
            if not r > 0:
                raise ArithmeticError("R is not positive definite")
            if self._judge(seen.sensor.first + j, self._innovation(residual, r)):
                scores -= 0.5 * (residual**2 / r + math.log(math.tau * r))
                used.append(j)
        return scores

    def _innovation(self, residual: Vector, r: float) -> Innovation:
        """Its surprise is the less of two distances: from the nearest particle, and the cloud."""
        weights = self.weights
        mean = weights @ residual
        nearest = np.abs(residual[self.log_weights > IMPOSSIBLE / 2]).min() / math.sqrt(r)
        sd = math.sqrt(weights @ (residual - mean) ** 2 + r)
        return Innovation(float(mean), sd, float(min(nearest, abs(mean) / sd)))

    def _doubt(self, sensor: Sensor, known: list[float], j: int, y: float) -> float:
        return self.evaluator.reading_noise(sensor, known)[j, j]

    def _start_again(self, x: Vector, variances: Vector) -> None:
        self._start(x)
        self._blur(variances)
        self._confine()
        self._x = self.mean()

    def _record(self, z: list[float]) -> None:
        super()._record(z)
        self.log_evidence += self.log_likelihood

    def _finish(self) -> None:
        self._x = self.mean()
        if not np.isfinite(self.x).all():
            raise OverflowError("the state overflowed")
