"""The particle filter: sampling importance resampling, with log weights."""

from math import log, pi, sqrt

import microbayes
from microbayes import ud
from microbayes.base import REJECTED, USED, Filter
from microbayes.cloud import IMPOSSIBLE, Cloud
from microbayes.domain import require_finite
from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Column, Matrix, Vector

NOT_PRECISE = "a particle or grid filter cannot keep a state precise: use a Kalman filter"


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

    # False where roughening or a proposal already keeps the particles apart.
    _keeps_apart = True

    def __new__(cls, model: "Model", *sizes: int, **options: object) -> "ParticleFilter":
        if cls is ParticleFilter:
            has_own = model.draw_prior or any(s.likelihood or s.proposal for s in model.sensors)
            if has_own or set(options) - {"n", "seed", "threshold", "vectorised"}:
                return microbayes.CustomParticleFilter(model, *sizes, **options)
        return object.__new__(cls)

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
        if model.precise:
            raise ValueError(NOT_PRECISE)
        self.n, self.seed, self.threshold = n, seed, threshold
        self._cloud = _cloud_class(vectorised)(model, n)
        super().__init__(model)

    def reset(self) -> None:
        super().reset()
        self._cloud.seed(self.seed)
        self._populate()
        self._confine()
        self.x[:] = self._cloud.mean_state()
        self.log_likelihood = self.log_evidence = 0.0
        self.resampled = 0

    def _populate(self) -> None:
        self._cloud.scatter(self.model.x, ud.factor(self.model.prior()))
        self._cloud.level()

    def _confine(self) -> None:
        for k, low, high in self.model.bounded:
            self._cloud.reflect(k, low, high)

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
    def P(self) -> "Matrix":
        return self._as_read(self._cloud.covariance(self.x))

    @P.setter
    def P(self, matrix: "Matrix") -> None:
        raise AttributeError("P follows from the particles: spread them with f.set(STATE_sd=...)")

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
        cloud, model = self._cloud, self.model
        chosen = earlier = None
        if self._keeps_apart and (model.inputs or self._health):
            chosen, earlier = self._plan_spread(u, dt)
        cloud.move(model, u, dt, self._resampling)
        if chosen and earlier and any(chosen):
            microbayes.diversity.spread(cloud, chosen, earlier, self.lost)

    def _plan_spread(self, u: "Vector", dt: float) -> "tuple[list[bool], Vector]":
        x = list(self.x)
        chosen, earlier = [False] * len(x), [0.0] * len(x)
        if self._resampling:
            chosen = microbayes.diversity.states_to_spread(self.model, x, u, dt, self.lost)
            if any(chosen):
                earlier = self._cloud.variances(x)
        return chosen, earlier

    def _resample(self) -> None:
        self._cloud.resample()
        self._cloud.level()

    def _update(self, call: "Call") -> None:
        # A used reading adds its scale, -1 / 2r, times its squared residual to a log weight.
        scales, constant = [0.0] * len(call.outcomes), 0.0
        self._confine()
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
                if self._is_explained(call, k, r):
                    scales[k] = -0.5 / r
                    constant -= 0.5 * log(2 * pi * r)
                    for later, share in ud.decorrelate(R, j):
                        cloud.take_out(sensor.first + later, share, k)
        return constant

    def _is_explained(self, call: "Call", k: int, r: float) -> bool:
        """Within the gate of some particle, or of the cloud as a whole."""
        gate, call.outcomes[k] = self.model.gate, USED
        if gate is None or self._cloud.reaches(k, gate * sqrt(r)) or not gate > 0:
            return True
        mean, mean_square = self._cloud.moments(k)
        call.innovations[k] = mean
        if mean * mean > gate * gate * (mean_square - mean * mean + r):
            call.outcomes[k] = REJECTED
        return call.outcomes[k] == USED

    def _column(self, k: int) -> "Vector":
        return self.P[k]

    def _doubt(self, call: "Call", sensor: "Sensor", j: int, y: float) -> float:
        # Any wider, and few particles would be left near the reading.
        return square(self.model.reading_noise(sensor, call.known(sensor)))[j][j]

    def _start_again(self, x: "Vector", variances: "Vector") -> None:
        for k, value in enumerate(x):
            self._start(k, value)
        self._cloud.blur([sqrt(variance) for variance in variances])
        self._confine()
        for k, value in enumerate(self._cloud.mean_state()):
            self.x[k] = value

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
