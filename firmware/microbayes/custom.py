"""The particle filter's options, and a model's own prior and likelihood.

ParticleFilter turns into this class when it is asked for any of them.
"""

from array import array
from math import isfinite, sqrt

from microbayes.base import USED, wrap
from microbayes.cloud import IMPOSSIBLE, systematic
from microbayes.domain import out_of_domain
from microbayes.draws import UNIT
from microbayes.model import vector
from microbayes.particle import ParticleFilter
from microbayes.sampling import has_own, own

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _scheme(resampler: "Any") -> "Any":
    if callable(resampler) or resampler == "systematic":
        return resampler if callable(resampler) else systematic
    if resampler not in ("stratified", "residual", "multinomial"):
        raise ValueError("resampler must be systematic, stratified, residual or multinomial")
    from microbayes import resampling

    return getattr(resampling, resampler)


class CustomParticleFilter(ParticleFilter):
    def __init__(
        self,
        model: "Any",
        n: int = 100,
        seed: int = 1,
        *,
        resampler: "Any" = "systematic",
        roughening: float = 0.0,
        proposal: str = "model",
        **options: "Any",
    ) -> None:
        if not (roughening >= 0 and isfinite(roughening)):
            raise ValueError("roughening must be 0 or more")
        if proposal not in ("model", "bootstrap", "optimal"):
            raise ValueError("proposal must be model, bootstrap or optimal")
        self._resample, self.roughening = _scheme(resampler), roughening
        self._proposal: Any = None
        if proposal == "optimal" or proposal == "model" and has_own(model, "proposal"):
            from microbayes.proposals import Proposal

            self._proposal = Proposal(model, proposal == "optimal")
        self._jitter: Any = None
        super().__init__(model, n, seed, **options)

    def reset(self) -> None:
        super().reset()
        # The factors of the noise that a predict has added, until an update draws it again.
        self._noise = None
        if own(self.model, "prior"):
            self._starting = 0
            self._draw_prior()
            self.x[:] = self._mean()

    def _draw_prior(self) -> None:
        cloud, model = self._cloud, self.model
        for i in range(self.n):
            for values in cloud.states:
                values[i] = self._generator.uniform()
        cloud.draw(self._generator, len(self.x))
        for i in range(self.n):
            uniform = [values[i] for values in cloud.states]
            normal = [draws[i] / UNIT for draws in cloud.draws]
            for values, value in zip(
                cloud.states, vector(own(model, "prior")(uniform, normal, model.p))
            ):
                values[i] = value

    def _undo(self) -> None:
        super()._undo()
        self._noise = None

    def _predict(self, u: list, dt: float) -> None:
        cloud = self._cloud
        resampling = cloud.ess < self.threshold * self.n
        if resampling:
            self._resample(cloud.weights, cloud.ancestors, self._generator.uniform)
            cloud.level()
            self.resampled += 1
        blurs = self._blurs() if resampling and self.roughening else None
        cloud.draw(self._generator, len(self.x))
        cloud.move(self.model, u, dt, resampling)
        if blurs:
            self._roughen(blurs)
        if self._proposal:
            self._noise = self.model.process_factors(None, u, dt)

    def _blurs(self) -> list:
        """From the spread of all the old particles, so that one survivor can still branch out."""
        scale = self.roughening * self.n ** (-1 / len(self.x))
        return [scale * sqrt(self._cloud.mean_product(d, d)) for d in self._deviations(self.x)]

    def _roughen(self, blurs: list) -> None:
        cloud = self._cloud
        # Draws of its own, since a proposal needs those of the move.
        self._jitter = self._jitter or [array("h", bytes(2 * self.n)) for _ in blurs]
        self._generator.normals(self._jitter)
        for k, values in enumerate(cloud.states):
            cloud.add(values, blurs[k] / UNIT, self._jitter[k])
            if k in self.model.angle_states:
                for i, value in enumerate(values):
                    values[i] = wrap(value)

    def _update(self, seen: "Any", outcomes: list) -> None:
        noise, self._noise = self._noise, None
        correction = self._proposal.redraw(self, seen, noise) if noise and seen else 0.0
        super()._update(seen, outcomes)
        self.log_likelihood += correction

    def _score(self, sensor: "Any", z: list, known: list, outcomes: list) -> float:
        likelihood = own(self.model, "likelihood", sensor)
        if not likelihood or None in z:
            return super()._score(sensor, z, known, outcomes)
        scores, p = self._cloud.scores, self.model.p
        for i, state in enumerate(zip(*self._cloud.states)):
            try:
                score = likelihood(state, z, known, p)
            except Exception as error:
                if not out_of_domain(error):
                    raise
                score = IMPOSSIBLE
            scores[i] += score if score > IMPOSSIBLE else IMPOSSIBLE
        for j in range(len(z)):
            outcomes[sensor.first + j] = USED
        return 0.0
