"""The particle filter: sampling importance resampling, with log weights."""

from math import log, pi, sqrt

import microbayes
from microbayes import ud
from microbayes.base import RECOVERED, REJECTED, USED, Filter
from microbayes.cloud import IMPOSSIBLE, Cloud
from microbayes.domain import require_finite
from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Column, Matrix, Vector


def _cloud_class(vectorised: "bool | None") -> "type[Cloud]":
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

    So x, P, `particles` and `weights` always describe the same cloud. This class decides, and
    each loop over the particles is the cloud's.
    """

    def __new__(cls, model: "Model", *sizes: int, **options: object) -> "ParticleFilter":
        if cls is ParticleFilter:
            has_own = model.draw_prior or any(s.likelihood or s.proposal for s in model.sensors)
            if has_own or set(options) - {"n", "seed", "threshold", "vectorised"}:
                return microbayes.CustomParticleFilter(model, *sizes, **options)
        return object.__new__(cls)

    def __getnewargs__(self) -> "tuple[Model]":
        """What the host's copy and pickle pass to `__new__`."""
        return (self.model,)

    def __init__(
        self,
        model: "Model",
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
        self._cloud = _cloud_class(vectorised)(model, n)
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self._cloud.seed(self.seed)
        self._populate()
        self.x[:] = self._cloud.mean_state()
        self.log_likelihood = self.log_evidence = 0.0
        self.resampled = 0

    def _populate(self) -> None:
        self._cloud.scatter(self.model.x, ud.factor(self.model.prior()))
        self._cloud.level()

    @property
    def particles(self) -> "list[Column]":
        """One array for each state."""
        return self._cloud.states

    @property
    def weights(self) -> "Vector":
        return [weight / self._cloud.total for weight in self._cloud.weights]

    @property
    def ess(self) -> float:
        """The effective sample size, from 1 to n."""
        return self._cloud.ess

    @property
    def P(self) -> "Matrix":  # type: ignore[override]
        return self._cloud.covariance(self.x)

    def _begin(self) -> None:
        self._cloud.save()
        self._resampling, self._log_likelihood = False, 0.0

    def _undo(self) -> None:
        self._cloud.restore()

    def _start(self, k: int, value: float) -> None:
        self._cloud.shift(k, value - self.x[k])

    def _predict(self, u: "Vector", dt: float) -> None:
        self._resampling = self._cloud.ess < self.threshold * self.n
        if self._resampling:
            self._resample()
        self._move(u, dt)

    def _move(self, u: "Vector", dt: float) -> None:
        self._cloud.move(self.model, u, dt, self._resampling)

    def _resample(self) -> None:
        self._cloud.resample()
        self._cloud.level()

    def _update(self, call: "Call") -> None:
        # A used reading adds its scale, -1 / 2r, times its squared residual to a log weight.
        scales, constant = [0.0] * len(call.outcomes), 0.0
        for sensor, seen in zip(self.model.sensors, call.seen):
            if seen:
                constant += self._score(call, sensor, scales)
        if any(call.seen) and any(outcome == USED for outcome in call.outcomes):
            before = self._cloud.total
            peak = self._cloud.weigh(scales)
            if peak > IMPOSSIBLE / 2:
                self._log_likelihood += constant + peak + log(self._cloud.total / before)
            else:
                for k, outcome in enumerate(call.outcomes):
                    call.outcomes[k] = REJECTED if outcome == USED else outcome
        if self.model.gate is not None:
            for sensor in self.model.sensors:
                self._recover(call, sensor)

    def _recover(self, call: "Call", sensor: "Sensor") -> None:
        for j, k in enumerate(sensor.places):
            if call.outcomes[k] == RECOVERED:
                from microbayes.recovery import move_cloud

                move_cloud(self._cloud, self.model, sensor, j, call.z[k], call.known(sensor))

    def _score(self, call: "Call", sensor: "Sensor", scales: "Vector") -> float:
        """Gate a sensor's readings, and set their scales. Return their constant term."""
        cloud, constant = self._cloud, 0.0
        cloud.compare(self.model, sensor, call)
        R = square(self.model.reading_noise(sensor, call.known(sensor)))
        for j, k in enumerate(sensor.places):
            if call.present[k]:
                r = R[j][j]
                if not r > 0:
                    raise ArithmeticError("R is not positive definite")
                if self._is_unexplained(k, r):
                    call.outcomes[k] = self._turn_away(k)
                else:
                    call.outcomes[k], scales[k] = USED, -0.5 / r
                    constant -= 0.5 * log(2 * pi * r)
                    for later, share in ud.decorrelate(R, j):
                        cloud.take_out(sensor.first + later, share, k)
        return constant

    def _is_unexplained(self, k: int, r: float) -> bool:
        """Beyond the gate both from every particle and from the cloud as a whole."""
        gate = self.model.gate
        if gate is None or self._cloud.reaches(k, gate * sqrt(r)) or not gate > 0:
            return False
        mean, mean_square = self._cloud.moments(k)
        return mean * mean > gate * gate * (mean_square - mean * mean + r)

    def _commit(self) -> None:
        x = self._cloud.mean_state()
        require_finite(*x)
        for k, value in enumerate(x):
            self.x[k] = value
        if self._resampling:
            self.resampled += 1

    def _record(self, call: "Call") -> None:
        super()._record(call)
        self.log_likelihood = self._log_likelihood
        self.log_evidence += self._log_likelihood
