"""The compiled particle filter. It follows microbayes.particle stage by stage."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from microbayes import ud
from microbayes.base import REJECTED, USED
from microbayes.cloud import IMPOSSIBLE
from microbayes.correlated import decorrelate
from microbayes.draws import UNIT
from microbayes.model import Model, Sensor
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Program, Type
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.kernels.base import Call, Kernel, any_of, places
from microbayes_host.compiler.kernels.cloud import (
    ESS,
    LOG_EVIDENCE,
    LOG_LIKELIHOOD,
    THRESHOLD,
    TOTAL,
    Cloud,
    Terms,
)
from microbayes_host.compiler.kernels.recovery import Recovery
from microbayes_host.compiler.tracing.model import TracedModel
from microbayes_host.twin.spec import FilterSpec


def _noise_terms(b: Builder, U: Any, D: Any) -> list[Terms]:
    """microbayes.cloud.noise_terms, without the noise that is always zero."""
    scales = [0.0 if _is_floor(d) else b.math.sqrt(d) * (1 / UNIT) for d in D]
    return [
        [(j, scales[j] * (U[j][k] if j > k else 1.0)) for j in range(k, len(D))]
        for k in range(len(D))
    ]


def _is_floor(variance: Number) -> bool:
    return isinstance(variance, float) and variance <= ud.TINY


class ParticleKernel(Kernel):
    # A reading that leaves every particle impossible is rejected, with or without a gate.
    rejects = True

    def __init__(self, model: Model, epsilon: float, spec: FilterSpec, looped: bool) -> None:
        super().__init__(model, epsilon)
        self.n = n = spec.particles
        self.cloud = Cloud(self, n, spec.threshold, looped)
        self.residuals = [self.array(f"residuals_{k}", "f", n) for k in range(len(model.readings))]
        self.recovery = Recovery(self, self.cloud)

    def program(self) -> Program:
        self._public("covariance", self._covariance)
        return super().program()

    def _covariance(self, b: Builder, model: TracedModel) -> None:
        b.copy(self.cloud.mean, self.x)
        self.call(b, self.cloud.find_covariance)

    def _reset(self, b: Builder, model: TracedModel) -> None:
        cloud = self.cloud
        self._populate(b, model)
        self.call(b, cloud.level)
        self.call(b, cloud.find_mean)
        b.copy(self.x, cloud.mean)
        b[cloud.summary][LOG_LIKELIHOOD] = b[cloud.summary][LOG_EVIDENCE] = 0.0

    def _populate(self, b: Builder, model: TracedModel) -> None:
        cloud = self.cloud
        x, U, D = self.prior(b, model)
        noise = _noise_terms(b, U, D)
        with b.loop(0, 16):
            cloud.next_word(b)
        with cloud.loop_with_noise(b, len(x)) as (i, draw):
            for array, value, terms in zip(cloud.states, x, noise, strict=True):
                b[array][i] = value + draw(terms)

    def _refuse(self, b: Builder) -> None:
        for array, saved in self.cloud.saved.items():
            b.copy(array, saved)
        self.call(b, self.cloud.normalise, result=Type.BOOL)
        super()._refuse(b)

    def _step(self, b: Builder, model: TracedModel) -> None:
        cloud = self.cloud
        for array, saved in cloud.saved.items():
            b.copy(saved, array)
        call = self.arguments(b)
        x = self.estimate(b)
        guess, outcomes, started = self.start(b, model, call, x)
        with b.when(started), b.loop(0, self.n) as i:
            for array, new, old in zip(cloud.states, guess, x, strict=True):
                if new is not old:
                    b[array][i] += new - old
        resampled = b.choose(
            self.moves(b, call, started), lambda: self._predict(b, model, call), False
        )
        outcomes, log_likelihood = self._update(b, model, call, outcomes, started)
        self.call(b, cloud.find_mean)
        if self.gated:
            for sensor in self.model.sensors:
                self.recovery.move_cloud(b, model, call, sensor, outcomes)
        b.require_finite(*b[cloud.mean])
        b.copy(self.x, cloud.mean)
        with b.when(resampled):
            self.count(b, "resampled")
        with b.when(call.updating):
            b[cloud.summary][LOG_LIKELIHOOD] = log_likelihood
            b[cloud.summary][LOG_EVIDENCE] += log_likelihood
            self.record(b, call, outcomes, started)

    def _for_each(
        self, b: Builder, draws: int, work: Callable[..., None], fall_back: Callable[[Number], None]
    ) -> None:
        """A loop in which a particle outside the model's domain becomes impossible."""
        lost = b.cell(False, "lost")

        def lose() -> None:
            b[self.cloud.log_weights][i] = IMPOSSIBLE
            lost.value = True
            fall_back(i)

        with self.cloud.loop_with_noise(b, draws) as (i, draw), b.attempt(lose, hoists=True):
            work(i, draw)
        with b.when(lost.value):
            b.require(self.call(b, self.cloud.normalise, result=Type.BOOL))

    def _predict(self, b: Builder, model: TracedModel, call: Call) -> Number:
        cloud = self.cloud
        resampling = b[cloud.summary][ESS] < b[cloud.summary][THRESHOLD] * self.n
        with b.when(named(resampling, "resampling")):
            self._resample(b)
        self._move(b, model, call, resampling)
        return resampling

    def _resample(self, b: Builder) -> None:
        self.call(b, self.cloud.resample)
        self.call(b, self.cloud.level)

    def _move(self, b: Builder, model: TracedModel, call: Call, resampling: Number) -> None:
        cloud = self.cloud
        u = self.inputs(b, call)

        def before(i: Number) -> list[Number]:
            ancestor = b.select(resampling, b[cloud.ancestors][i], i)
            return cloud.particle(b, named(ancestor, "ancestor"), earlier=True)

        def keep(i: Number, values: list[Number]) -> None:
            for array, value in zip(cloud.states, values, strict=True):
                b[array][i] = value

        def move(i: Number, draw: Callable[[Terms], Number]) -> None:
            x = before(i)
            noise = shared or _noise_terms(b, *model.process_factors(x, u, call.dt))
            moved = zip(model.advance(x, u, call.dt), noise, strict=True)
            after = [value + draw(terms) for value, terms in moved]
            angles = self.model.angle_states
            keep(i, [b.math.wrap(v) if k in angles else v for k, v in enumerate(after)])

        factors = model.shared_process_factors(u, call.dt)
        shared = factors and _noise_terms(b, *factors)
        b.comment("Move each particle, and add its noise.")
        self._for_each(b, len(cloud.states), move, lambda i: keep(i, before(i)))

    def _update(
        self, b: Builder, model: TracedModel, call: Call, outcomes: list[Number], started: Number
    ) -> tuple[list[Number], Number]:
        # For each reading: its outcome, and -1 / 2r if it is used.
        records = [[outcome, 0.0] for outcome in outcomes]
        constant: Number = 0.0
        for sensor in self.model.sensors:
            seen = any_of([call.present[k] for k in places(sensor)])
            before = [records, constant]
            records, constant = b.choose(
                seen & self.usable(b, call, sensor, started),
                partial(self._score, b, model, call, sensor, *before),
                before,
            )
        outcomes, scales = ([record[part] for record in records] for part in (0, 1))
        return b.choose(
            any_of([scale < 0.0 for scale in scales]),
            lambda: self._reweigh(b, outcomes, scales, constant),
            (outcomes, 0.0),
        )

    def _compare(self, b: Builder, model: TracedModel, call: Call, sensor: Sensor) -> None:
        z = [b.select(call.present[k], call.z[k], 0.0) for k in places(sensor)]

        def compare(i: Number, _: object) -> None:
            expected = model.expect(sensor, self.cloud.particle(b, i), call.known(sensor))
            for j, name in enumerate(sensor.readings):
                residual = z[j] - expected[j]
                is_angle = name in self.model.angles
                b[self.residuals[sensor.first + j]][i] = (
                    b.math.wrap(residual) if is_angle else residual
                )

        def clear(i: Number) -> None:
            for k in places(sensor):
                b[self.residuals[k]][i] = 0.0

        b.comment(f"Compare each particle with {', '.join(sensor.readings)}.")
        self._for_each(b, 0, compare, clear)

    def _score(
        self,
        b: Builder,
        model: TracedModel,
        call: Call,
        sensor: Sensor,
        records: Any,
        constant: Any,
    ) -> Any:
        self._compare(b, model, call, sensor)
        R = model.reading_noise(sensor, call.known(sensor))
        records = list(records)
        for j, k in enumerate(places(sensor)):

            def use(j: int = j, k: int = k, R: Any = R, constant: Number = constant) -> Any:
                next_R = [list(row) for row in R]
                for later, share in decorrelate(next_R, j):
                    with b.loop(0, self.n) as i:
                        b[self.residuals[sensor.first + later]][i] -= (
                            share * b[self.residuals[k]][i]
                        )
                r = R[j][j]
                return [USED, -0.5 / r], constant - 0.5 * b.math.log(math.tau * r), next_R

            def judge(j: int = j, k: int = k, R: Any = R, constant: Number = constant) -> Any:
                b.require(R[j][j] > 0.0)
                return b.choose(
                    self._is_outlier(b, k, R[j][j]),
                    lambda: ([self.turn_away(b, k), 0.0], constant, R),
                    use,
                )

            records[k], constant, R = b.choose(call.present[k], judge, (records[k], constant, R))
        return records, constant

    def _is_outlier(self, b: Builder, k: int, r: Number) -> Number:
        if not self.gated:
            return False
        residuals, cloud = b[self.residuals[k]], self.cloud
        limit = self.setting(b, "gate") * b.math.sqrt(r)
        i = b.cell(0, "i")

        def out_of_reach() -> Number:
            return b.choose(
                i.value < self.n,
                lambda: (
                    (abs(residuals[i.value]) > limit)
                    | (b[cloud.log_weights][i.value] <= IMPOSSIBLE / 2)
                ),
                False,
            )

        def by_moments() -> Number:
            def moments(i: Number, weight: Number) -> list[Number]:
                residual = residuals[i]
                return [weight * residual, weight * residual * residual]

            mean, square = cloud.averages(b, 2, moments)
            return self.beyond_gate(b, mean, square - mean * mean + r)

        with b.loop_while(out_of_reach):
            i.value += 1
        return b.choose(i.value == self.n, by_moments, False)

    def _own_score(self, b: Builder, i: Number) -> Number:
        return 0.0

    def _reweigh(self, b: Builder, outcomes: Any, scales: list[Number], constant: Number) -> Any:
        cloud = self.cloud

        def score(i: Number) -> Number:
            residuals = [b[array][i] for array in self.residuals]
            pairs = zip(scales, residuals, strict=True)
            return sum(s * value * value for s, value in pairs) + self._own_score(b, i)

        def accept() -> Any:
            before = b[cloud.summary][TOTAL]
            self.call(b, cloud.exponentiate, peak)
            return outcomes, constant + peak + b.math.log(b[cloud.summary][TOTAL] / before)

        def reject() -> Any:
            self.call(b, cloud.normalise, result=Type.BOOL)
            return [b.select(outcome == USED, REJECTED, outcome) for outcome in outcomes], 0.0

        b.comment("Weigh the particles.")
        peak = cloud.stage(b, score)
        return b.choose(peak > IMPOSSIBLE / 2, accept, reject)
