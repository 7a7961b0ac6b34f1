"""The particle filter with roughening, proposals, and a model's own prior and likelihood."""

import math
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from microbayes.base import USED
from microbayes.custom import NEWCOMER, SEARCHERS, WHILE_SEARCHING, keeps_apart
from microbayes.model import Model, Sensor, vector
from microbayes.proposals import NEEDS_SHARED_NOISE
from microbayes_host.twin.base import Seen
from microbayes_host.twin.particle import IMPOSSIBLE, BootstrapFilter
from microbayes_host.twin.shapes import Matrix, Stack, Vector
from microbayes_host.twin.spec import PROPOSALS, RESAMPLERS
from microbayes_host.twin.square_root import upper_root
from microbayes_host.twin.watching import Motion, whole_set


class ParticleFilter(BootstrapFilter):
    def __init__(
        self,
        model: Model,
        n: int = 100,
        seed: int = 1,
        *,
        resampler: str = "systematic",
        roughening: float = 0.0,
        proposal: str = "model",
        **options: float,
    ) -> None:
        if resampler not in RESAMPLERS or proposal not in PROPOSALS:
            raise ValueError(f"resampler is one of {RESAMPLERS}, and proposal one of {PROPOSALS}")
        self.resampler, self.roughening = resampler, roughening
        by_model = any(sensor.proposal for sensor in model.sensors)
        self.proposal = "bootstrap" if proposal == "model" and not by_model else proposal
        self._keeps_apart = keeps_apart(model, roughening, self.proposal != "bootstrap")
        super().__init__(model, n, seed, **options)
        inputs = [0.01] * (len(model.inputs) + len(model.feedback))
        if self.proposal != "bootstrap" and self._noise_roots(inputs, 0.01).ndim > 2:
            raise ValueError(NEEDS_SHARED_NOISE)

    def reset(self) -> None:
        super().reset()
        if draw := self.model.draw_prior:
            size, stream = len(self.x), self._stream()
            uniform = np.reshape([stream.uniform() for _ in range(self.n * size)], (self.n, size))
            self.cloud = self.evaluator.each(
                lambda both: vector(draw(both[:size], both[size:], self.model.p)),
                np.hstack([uniform, self._normals(size)]),
                size,
            )
            self._starting = 0
            self._confine()
            self._finish()
        for sensor in self.model.sensors:
            if sensor.search and self._starting:
                self._give_up(sensor.first)

    def _attempt(self, z: list[float] | None, motion: Motion | None) -> bool:
        completed = super()._attempt(z, motion)
        if not completed:
            self.noise_root = None
        return completed

    def _predict(self, u: list[float], dt: float) -> None:
        earlier, resampled = self.cloud, self.resampled
        super()._predict(u, dt)
        if self.roughening and self.resampled > resampled:
            spread = np.sqrt(np.mean(self.wrapped(earlier - self.x) ** 2, axis=0))
            self._blur((self.roughening * spread * self.n ** (-1 / len(spread))) ** 2)

    def _update(self, seen: list[Seen]) -> None:
        A, self.noise_root = self.noise_root, None
        guided = seen and self.proposal != "bootstrap"
        correction = self._redraw(seen, A) if guided and A is not None else 0.0
        for one in seen:
            if one.sensor.search and self._counts_as_lost and whole_set(one.sensor, one.z):
                self._confine()
                self._search(one)
        super()._update(seen)
        self.log_likelihood += correction

    def _prepared(self, seen: Seen) -> object:
        readings = whole_set(seen.sensor, seen.z)
        return self.evaluator.call(partial(self.model.prepared, seen.sensor), readings, seen.known)

    def _search(self, seen: Seen) -> None:
        search, z, stream = seen.sensor.search, self._prepared(seen), self._stream()
        assert search
        every, size = 1 if self._last_call[1] else SEARCHERS, len(self.x)
        rows = np.arange(stream.word() % every, self.n, every)
        uniform = np.reshape([stream.uniform() for _ in range(len(rows) * size)], (-1, size))
        found = self.evaluator.each(
            lambda both: vector(search(both[:size], z, seen.known, both[size:], self.model.p)),
            np.hstack([self.cloud[rows], uniform]),
            size,
        )
        failed = np.isnan(found).any(axis=1)
        self.cloud, self.log_weights = self.cloud.copy(), self.log_weights.copy()
        self.cloud[rows[~failed]] = found[~failed]
        self.log_weights[rows] = np.where(failed, IMPOSSIBLE, NEWCOMER)
        if not self._reweigh(np.zeros(self.n)):
            raise ArithmeticError("every search left the model's domain")

    def _share(self, sensor: Sensor) -> float:
        if sensor.search and self._counts_as_lost:
            return WHILE_SEARCHING
        share = self._waited_for(sensor, self._last_call[0]) if sensor.novelty else 1.0
        return min(share, 1.0) if share > 0 else 1.0

    def _redraw(self, seen: list[Seen], A: Matrix) -> float:
        """Draw x = f + A e from the proposal, and weigh by p(e) / q(e). Return its log mean."""
        predicted = self.cloud - self.draws @ A.T
        propose = self._optimal if self.proposal == "optimal" else self._own
        if not (proposed := propose(seen, predicted, A)):
            return 0.0
        e, scores = proposed
        failed = ~np.isfinite(scores)
        self.cloud = np.where(failed[:, None], self.cloud, self.wrapped(predicted + e @ A.T))
        scores, before = np.where(failed, IMPOSSIBLE, scores), self.log_weights
        if not self._reweigh(scores):
            raise ArithmeticError("every proposal left the model's domain")
        return float(np.logaddexp.reduce(before + scores) - np.logaddexp.reduce(before))

    def _own(self, seen: list[Seen], predicted: Stack, A: Matrix) -> tuple[Stack, Vector] | None:
        ready = [
            (one, one.sensor.proposal)
            for one in seen
            if one.sensor.proposal and len(one.present) == len(one.z)
        ]
        if not ready:
            return None
        ((_, _, z, known), proposal), size = ready[0], len(A)

        def propose(both: list[float]) -> list[float]:
            state, log_density = proposal(both[:size], z, known, both[size:], self.model.p)
            return [*vector(state), log_density]

        results = self.evaluator.each(propose, np.hstack([predicted, self.draws]), size + 1)
        live = A.diagonal() > 1e-15
        change, e = self.wrapped(results[:, :size] - predicted), np.zeros_like(predicted)
        e[:, live] = solve_triangular(A[np.ix_(live, live)], change.T[live], check_finite=False).T
        constant = np.log(A.diagonal()[live] * math.sqrt(math.tau)).sum()
        return e, -0.5 * np.square(e).sum(axis=1) - constant - results[:, size]

    def _optimal(
        self, seen: list[Seen], predicted: Stack, A: Matrix
    ) -> tuple[Stack, Vector] | None:
        mean, parts = self.mean(), []
        for one in seen:
            expected = self.evaluator.expect_all(one.sensor, predicted, one.known)
            H = self.evaluator.observation(one.sensor, mean, one.known)[1]
            R = self.evaluator.reading_noise(one.sensor, one.known)
            rows = one.present
            parts.append(
                (
                    self._residuals(one.sensor, one.z, expected)[:, rows],
                    H[rows],
                    R[np.ix_(rows, rows)],
                )
            )
        ys, Hs, Rs = zip(*parts, strict=True)
        y, slopes, R = np.hstack(ys), np.vstack(Hs) @ A, block_diag(*Rs)
        C = np.linalg.inv(np.eye(len(A)) + slopes.T @ np.linalg.solve(R, slopes))
        L = upper_root(C, 0.0)
        e = y @ np.linalg.solve(R, slopes) @ C + self.draws @ L.T
        scores = np.log(L.diagonal()).sum() + 0.5 * (self.draws**2 - e**2).sum(axis=1)
        sd = np.sqrt((slopes @ slopes.T + R).diagonal())
        far = (np.abs(y) > (self.model.gate or np.inf) * sd).any(axis=1)
        return np.where(far[:, None], self.draws, e), np.where(far, 0.0, scores)

    def _score(self, seen: Seen) -> np.ndarray:
        sensor, present, z, known = seen
        if not (likelihood := sensor.likelihood) or not whole_set(sensor, z):
            return super()._score(seen)
        for j in present:
            self.outcomes[sensor.first + j] = USED
        given = self._prepared(seen), known, self.model.p
        scores = self.evaluator.each(lambda x: [likelihood(x, *given)], self.cloud, 1)[:, 0]
        return np.where(scores > IMPOSSIBLE, self._share(sensor) * scores, IMPOSSIBLE)
