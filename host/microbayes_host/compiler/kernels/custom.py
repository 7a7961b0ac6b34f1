"""The compiled particle filter's options. It follows microbayes.custom."""

import copy
from typing import Any

from microbayes.base import USED
from microbayes.cloud import IMPOSSIBLE
from microbayes.draws import UNIT
from microbayes.model import START_OFF, Model, Sensor, vector
from microbayes.sampling import has_own, own
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.kernels.base import Call, all_of, places
from microbayes_host.compiler.kernels.particle import ParticleKernel
from microbayes_host.compiler.kernels.proposals import Proposal
from microbayes_host.compiler.kernels.resampling import Schemes
from microbayes_host.compiler.tracing.model import TracedModel
from microbayes_host.twin.spec import FilterSpec


class CustomKernel(ParticleKernel):
    """With no option in use, it writes the same program as its parent."""

    def __init__(self, model: Model, epsilon: float, spec: FilterSpec, looped: bool) -> None:
        if own(model, "prior"):
            model = copy.copy(model)
            model.starting = START_OFF
        super().__init__(model, epsilon, spec, looped)
        self.spec, self.schemes = spec, Schemes(self.cloud)
        self.blurs = self.array("blurs", "f", len(model.states))
        # Each particle's score from the sensors that have a likelihood of their own.
        self.scores = self.array("scores", "f", self.n)
        self.scored = has_own(model, "likelihood")
        by_model = spec.proposal == "model" and has_own(model, "proposal")
        guided = by_model or spec.proposal == "optimal"
        self.proposal = Proposal(self, optimal=not by_model) if guided else None

    def _populate(self, b: Builder, model: TracedModel) -> None:
        super()._populate(b, model)
        cloud, draw_prior = self.cloud, own(self.model, "prior")
        if self.proposal:
            self.proposal.forget(b)
        if not draw_prior:
            return
        with b.loop(0, self.n) as i:
            for array in cloud.states:
                b[array][i] = self.schemes.uniform(b)
        with cloud.loop_with_noise(b, len(cloud.states)) as (i, draw):
            uniform = cloud.particle(b, i)
            normal = [draw([(j, 1 / UNIT)]) for j in range(len(uniform))]
            state = model.run(lambda: vector(draw_prior(uniform, normal, model._model.p)))
            for array, value in zip(cloud.states, state, strict=True):
                b[array][i] = value

    def _refuse(self, b: Builder) -> None:
        super()._refuse(b)
        if self.proposal:
            self.proposal.forget(b)

    def _resample(self, b: Builder) -> None:
        if self.spec.resampler == "systematic":
            super()._resample(b)
        else:
            self.call(b, getattr(self.schemes, self.spec.resampler))
            self.call(b, self.cloud.level)
        if self.spec.roughening:
            self.call(b, self._find_blurs)

    def _find_blurs(self, b: Builder) -> None:
        size, centre = len(self.cloud.states), list(b[self.x])
        variances = self.cloud.averages(
            b, size, lambda i, _: [d * d for d in self.cloud.deviations(b, i, centre)]
        )
        scale = self.spec.roughening * self.n ** (-1 / size) / UNIT
        for k, variance in enumerate(variances):
            b[self.blurs][k] = scale * b.math.sqrt(variance)

    def _move(self, b: Builder, model: TracedModel, call: Call, resampling: Number) -> None:
        if self.proposal:
            self.proposal.remember(b, model, call)
        super()._move(b, model, call, resampling)
        if self.spec.roughening:
            with b.when(resampling):
                self.call(b, self._roughen)

    def _roughen(self, b: Builder) -> None:
        blurs = list(b[self.blurs])
        with self.cloud.loop_with_noise(b, len(blurs)) as (i, draw):
            for k, array in enumerate(self.cloud.states):
                value = b[array][i] + draw([(k, blurs[k])])
                b[array][i] = b.math.wrap(value) if k in self.model.angle_states else value

    def _update(
        self, b: Builder, model: TracedModel, call: Call, outcomes: list[Number], started: Number
    ) -> tuple[list[Number], Number]:
        correction = self.proposal.redraw(b, model, call, started) if self.proposal else 0.0
        if self.scored:
            self.fill(b, self.scores, 0.0)
        outcomes, log_likelihood = super()._update(b, model, call, outcomes, started)
        return outcomes, log_likelihood + correction

    def _score(
        self, b: Builder, model: TracedModel, call: Call, sensor: Sensor, *so_far: Any
    ) -> Any:
        def gaussian() -> Any:
            return ParticleKernel._score(self, b, model, call, sensor, *so_far)

        def by_likelihood() -> Any:
            self._add_likelihood(b, model, call, sensor)
            # With no residual, a scale only says that there is something to weigh.
            records = [[USED, -1.0] if k in places(sensor) else r for k, r in enumerate(so_far[0])]
            return records, so_far[1]

        complete = all_of([call.present[k] for k in places(sensor)])
        if own(self.model, "likelihood", sensor) and len(sensor.readings) == 1:
            return by_likelihood()
        return b.choose(
            bool(own(self.model, "likelihood", sensor)) & complete, by_likelihood, gaussian
        )

    def _add_likelihood(self, b: Builder, model: TracedModel, call: Call, sensor: Sensor) -> None:
        z, known, p = [call.z[k] for k in places(sensor)], call.known(sensor), model._model.p

        def rule_out() -> None:
            b[self.scores][i] += IMPOSSIBLE

        with b.loop(0, self.n) as i:
            for k in places(sensor):
                b[self.residuals[k]][i] = 0.0
            with b.attempt(rule_out, hoists=True):
                state = self.cloud.particle(b, i)
                score = model.run(lambda: own(self.model, "likelihood", sensor)(state, z, known, p))
                b[self.scores][i] += b.select(score > IMPOSSIBLE, score, IMPOSSIBLE)

    def _own_score(self, b: Builder, i: Number) -> Number:
        return b[self.scores][i] if self.scored else 0.0
