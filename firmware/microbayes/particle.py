"""The particle filter: sampling importance resampling, with log weights."""

from math import isfinite, log, pi

from microbayes import ud
from microbayes.base import RECOVERED, REJECTED, USED, Filter
from microbayes.cloud import IMPOSSIBLE, Cloud, noise_terms, systematic
from microbayes.correlated import decorrelate
from microbayes.draws import Generator
from microbayes.model import square

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _cloud_class(vectorised: "bool | None") -> type:
    if vectorised is None:
        try:
            vectorised = bool(__import__("ulab"))
        except ImportError:
            vectorised = False
    if not vectorised:
        return Cloud
    from microbayes.cloud_ulab import UlabCloud

    return UlabCloud


class ParticleFilter(Filter):
    """Resamples at the start of a predict, when the ESS is under `threshold` times n.

    So x, P, `particles` and `weights` always describe the same cloud.
    """

    def __new__(cls, model: "Any", *sizes: int, **options: "Any") -> "Any":
        usual = {"n", "seed", "threshold", "vectorised"}
        if cls is ParticleFilter and (hasattr(model, "_customised") or set(options) - usual):
            from microbayes.custom import CustomParticleFilter

            return CustomParticleFilter(model, *sizes, **options)
        return object.__new__(cls)

    def __init__(
        self,
        model: "Any",
        n: int = 100,
        seed: int = 1,
        *,
        threshold: float = 0.5,
        vectorised: "bool | None" = None,
    ) -> None:
        if not (isinstance(n, int) and 0 < n < 65536 and isinstance(seed, int)):
            raise ValueError("n must be a whole number from 1 to 65535, and seed a whole number")
        if not 0 <= threshold <= 1:
            raise ValueError("threshold is a share of n, from 0 (never resample) to 1 (always)")
        self.n, self.seed, self.threshold = n, seed, threshold
        self.x = list(model.x)
        self._cloud = _cloud_class(vectorised)(model, n)
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        cloud = self._cloud
        self._generator = Generator(self.seed)
        cloud.draw(self._generator, len(self.x))
        for k, terms in enumerate(noise_terms(*ud.factor(self.model.prior()))):
            cloud.fill(cloud.states[k], self.model.x[k])
            for j, scale in terms:
                cloud.add(cloud.states[k], scale, cloud.draws[j])
        cloud.level()
        self.x[:] = self._mean()
        self.log_likelihood = self.log_evidence = 0.0
        self.resampled = 0

    @property
    def particles(self) -> list:
        """One array for each state."""
        return self._cloud.states

    @property
    def weights(self) -> list:
        return [weight / self._cloud.total for weight in self._cloud.weights]

    @property
    def ess(self) -> float:
        """The effective sample size, from 1 to n."""
        return self._cloud.ess

    @property
    def P(self) -> list:
        deviations = self._deviations(self.x)
        P = [[0.0] * len(self.x) for _ in self.x]
        for i, a in enumerate(deviations):
            for k in range(i + 1):
                P[i][k] = P[k][i] = self._cloud.mean_product(a, deviations[k])
        return P

    def _mean(self) -> list:
        cloud, angles = self._cloud, self.model.angle_states
        return [cloud.mean(values, k in angles) for k, values in enumerate(cloud.states)]

    def _deviations(self, x: list) -> list:
        cloud, angles = self._cloud, self.model.angle_states
        return [cloud.deviations(v, x[k], k in angles) for k, v in enumerate(cloud.states)]

    def _begin(self) -> None:
        self._cloud.save()
        self._earlier = list(self._generator.state), self.log_likelihood, self.resampled

    def _undo(self) -> None:
        self._cloud.restore()
        self._generator.state, self.log_likelihood, self.resampled = self._earlier

    def _commit(self) -> None:
        x = self._mean()
        if not isfinite(sum(x)):
            raise ValueError
        self.x[:] = x

    def _record(self, z: list, outcomes: list) -> None:
        super()._record(z, outcomes)
        self.log_evidence += self.log_likelihood

    def _predict(self, u: list, dt: float) -> None:
        cloud = self._cloud
        resampling = cloud.ess < self.threshold * self.n
        if resampling:
            systematic(cloud.weights, cloud.ancestors, self._generator.uniform)
            cloud.level()
            self.resampled += 1
        cloud.draw(self._generator, len(self.x))
        cloud.move(self.model, u, dt, resampling)

    def _start(self, k: int, value: float) -> None:
        cloud = self._cloud
        cloud.add(cloud.states[k], 0.0, cloud.draws[0], value - self.x[k])

    def _update(self, seen: "Any", outcomes: list) -> None:
        cloud = self._cloud
        cloud.fill(cloud.scores, 0.0)
        constant = 0.0
        for sensor, z, known in seen:
            constant += self._score(sensor, z, known, outcomes)
        self.log_likelihood = 0.0
        if seen and USED in outcomes:
            before = cloud.total
            peak = cloud.normalise(cloud.scores)
            if peak > IMPOSSIBLE / 2:
                self.log_likelihood = constant + peak + log(cloud.total / before)
            else:
                outcomes[:] = [REJECTED if outcome == USED else outcome for outcome in outcomes]
        for sensor, z, known in seen:
            for j, reading in enumerate(z):
                if outcomes[sensor.first + j] == RECOVERED:
                    from microbayes.recovery import move_cloud

                    move_cloud(self, sensor, j, reading, known)

    def _score(self, sensor: "Any", z: list, known: list, outcomes: list) -> float:
        """Gate a sensor's readings and add them to the scores. Return their constant term."""
        cloud, constant = self._cloud, 0.0
        cloud.compare(self.model, sensor, z, known)
        R = square(self.model.reading_noise(sensor, known))
        for j, reading in enumerate(z):
            if reading is None:
                continue
            residuals, r, outcome = cloud.residuals[j], R[j][j], USED
            if not r > 0:
                raise ValueError
            gate = self.model.gate
            # A reading that some particle explains is no outlier.
            if gate and not cloud.reaches(residuals, gate * r**0.5):
                mean = cloud.mean(residuals)
                spread = cloud.mean_product(residuals, residuals) - mean * mean
                outcome = self._judge(sensor.first + j, mean, spread + r)
            outcomes[sensor.first + j] = outcome
            if outcome == USED:
                cloud.score(residuals, r)
                constant -= 0.5 * log(2 * pi * r)
                for k, share in decorrelate(R, j):
                    cloud.add(cloud.residuals[k], -share, residuals)
        return constant
