"""The particle filter's options, and a model's own prior and likelihood.

ParticleFilter turns into this class when it is asked for any of them.
"""

from math import isfinite, sqrt

import microbayes
from microbayes.base import MISSING, USED
from microbayes.model import START_OFF
from microbayes.particle import ParticleFilter
from microbayes.resampling import SCHEMES

if False:  # for the type checker; MicroPython keeps nothing of this block
    from typing import Any

    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.proposals import Proposal
    from microbayes.shapes import Scheme, Vector


# While lost, one particle in so many goes searching, and comes back with this log weight. So it
# takes over only where it fits far better than the cloud does.
SEARCHERS, NEWCOMER = 8, -3.0
# Meanwhile a likelihood counts by this share, so that look-alike places all stay in the cloud.
WHILE_SEARCHING = 0.4


def keeps_apart(model: "Model", roughening: float, is_guided: bool) -> bool:
    """Drawing a cloud together would merge the places that a search has found."""
    return not (roughening or is_guided or any(sensor.search for sensor in model.sensors))


class CustomParticleFilter(ParticleFilter):
    def __init__(
        self,
        model: "Model",
        n: int = 100,
        seed: int = 1,
        *,
        resampler: "str | Scheme" = "systematic",
        roughening: float = 0.0,
        proposal: str = "model",
        **options: "Any",
    ) -> None:
        if not (roughening >= 0 and isfinite(roughening)):
            raise ValueError("roughening must be 0 or more")
        if proposal not in ("model", "bootstrap", "optimal"):
            raise ValueError("proposal must be model, bootstrap or optimal")
        if not (callable(resampler) or resampler in SCHEMES):
            raise ValueError("resampler must be systematic, stratified, residual or multinomial")
        self._scheme = resampler if callable(resampler) else SCHEMES[resampler]
        self.roughening = roughening
        self._proposal: Proposal | None = None
        by_model = proposal == "model" and any(sensor.proposal for sensor in model.sensors)
        if by_model or proposal == "optimal":
            from microbayes import proposals

            self._proposal = proposals.Proposal(model, not by_model)
        self._keeps_apart = keeps_apart(model, roughening, bool(self._proposal))
        super().__init__(model, n, seed, **options)

    def _populate(self) -> None:
        super()._populate()
        if self._proposal:
            self._proposal.forget()
        if self.model.draw_prior:
            self._starting = START_OFF
            self._cloud.draw_prior(self.model)
        for sensor in self.model.sensors:
            if sensor.search and self._health and self._starting:
                microbayes.misfit.give_up(self._health, sensor.first, self.model.patience)

    def _undo(self) -> None:
        super()._undo()
        if self._proposal:
            self._proposal.forget()

    def _resample(self) -> None:
        cloud = self._cloud
        cloud.resample(self._scheme)
        cloud.level()
        if self.roughening:
            # From the spread of all the old particles, so that one survivor can still branch out.
            scale = self.roughening * self.n ** (-1 / len(self.model.states))
            self._blurs = [scale * sqrt(variance) for variance in cloud.variances(list(self.x))]

    def _move(self, u: "Vector", dt: float) -> None:
        if self._proposal:
            self._proposal.remember(self.model, u, dt)
        super()._move(u, dt)
        if self.roughening and self._resampling:
            self._cloud.blur(self._blurs)

    def _update(self, call: "Call") -> None:
        if self._proposal and call.updating:
            self._log_likelihood += self._proposal.redraw(self.model, call, self._cloud)
        super()._update(call)

    def _search(self, call: "Call", sensor: "Sensor", z: object) -> None:
        """From no start at all, every particle goes."""
        every = 1 if call.started else SEARCHERS
        self._cloud.search(self.model, sensor, z, call.known(sensor), every, NEWCOMER)
        self._confine()

    def _score(self, call: "Call", sensor: "Sensor", scales: "Vector") -> float:
        if not (sensor.likelihood and (sensor.missing is not None or call.has_all(sensor.places))):
            return super()._score(call, sensor, scales)
        known = call.known(sensor)
        z = self.model.prepared(sensor, call.readings(sensor), known)
        if sensor.search and self.lost:
            self._search(call, sensor, z)
        self._cloud.add_likelihood(self.model, sensor, z, known, self._share(call, sensor))
        for k in sensor.places:
            call.outcomes[k] = USED if call.present[k] else MISSING
        return 0.0

    def _share(self, call: "Call", sensor: "Sensor") -> float:
        """A look from the same place repeats the map's errors, so it counts for little."""
        if sensor.search and self.lost:
            return WHILE_SEARCHING
        if not (sensor.novelty and self._health):
            return 1.0
        share = self._health.waited[sensor.first]
        if call.predicting:
            share += microbayes.misfit.passed(self.model, call, sensor)
        return share if 0 < share < 1 else 1.0
