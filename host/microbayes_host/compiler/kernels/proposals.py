"""The compiled proposals. They follow microbayes.proposals, and run its arithmetic."""

import copy
import math
from collections.abc import Callable
from functools import partial, reduce
from operator import and_, or_
from typing import Any

from microbayes.base import Call
from microbayes.cloud import IMPOSSIBLE
from microbayes.draws import UNIT
from microbayes.model import Sensor, vector
from microbayes.proposals import LEAST_SD, NEEDS_SHARED_NOISE, condition, join, root, whiten
from microbayes.ud import dot
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.symbols import Condition, Number, Symbol, as_vector
from microbayes_host.compiler.kernels.cloud import TOTAL, CloudLoops
from microbayes_host.compiler.tracing.model import TracedModel
from microbayes_host.errors import CompileError

# Of symbols and constants, which the board's functions take for floats.
Vector = list[Any]
# From a particle's prediction and draws: its new e, and its score.
Choose = Callable[[Vector, Vector], Any]


class TracedProposal:
    """The calls of microbayes.proposals.Proposal."""

    b: Builder

    def __init__(self, cloud: CloudLoops, optimal: bool) -> None:
        self.kernel, self.cloud, self.optimal = (kernel := cloud.kernel), cloud, optimal
        self.size = size = len(kernel.model.states)
        # What an update needs of the predict before it: its A, and where its draws came from.
        self.pending = kernel.array("pending", "i", 1)
        self.root = kernel.array("noise_root", "f", size * size)
        self.stream = kernel.array("noise_generator", "i", 4)
        self.later_stream = kernel.array("later_generator", "i", 4)
        self.ratios = kernel.array("ratios", "f", cloud.n)
        self._constants: dict[int, float] = {}

    def within(self, b: Builder) -> "TracedProposal":
        other = copy.copy(self)
        other.b = b
        return other

    def forget(self) -> None:
        self.b[self.pending][0] = 0

    def remember(self, model: TracedModel, u: list[float], dt: float) -> None:
        b, factors = self.b, model.shared_process_factors(u, dt)
        if not factors:
            raise CompileError(f"This filter cannot be made: {NEEDS_SHARED_NOISE}.")
        A = root(factors[0], [b.math.sqrt(d) for d in factors[1]])
        for k, entry in enumerate(sum(A, [])):
            if isinstance(entry, Symbol):
                b[self.root][k] = entry
            else:
                self._constants[k] = entry if abs(entry) > LEAST_SD else 0.0
        b.copy(self.stream, self.cloud.generator)
        b[self.pending][0] = 1

    def redraw(self, model: TracedModel, call: Call, cloud: object) -> Number:
        """Returns the log of the mean correction."""
        b = self.b
        ready: dict[Sensor, Condition] = {
            sensor: reduce(and_, [call.present[k] for k in sensor.places if not self.optimal], seen)
            for sensor, seen in zip(model.sensors, call.seen, strict=True)
            if self.optimal or sensor.proposal
        }

        def guide() -> Number:
            size = range(self.size)
            places = [[i * self.size + k for k in size] for i in size]
            A = [[self._constants.get(k, b[self.root][k]) for k in row] for row in places]
            prepare = self._optimal if self.optimal else self._own
            return self._apply(b, A, prepare(b, model, call, ready, A))

        due = (b[self.pending][0] == 1) & reduce(or_, ready.values())
        self.forget()
        return b.choose(due, guide, 0.0)

    def _apply(self, b: Builder, A: list[Vector], choose: Choose) -> Number:
        cloud, angles = self.cloud, self.kernel.model.angle_states

        def rule_out() -> None:
            b[self.ratios][i] = IMPOSSIBLE

        b.comment("Draw each particle's noise again, now that the readings are there.")
        b.copy(self.later_stream, cloud.generator)
        b.copy(cloud.generator, self.stream)
        with cloud.loop_with_noise(b, self.size) as (i, draw), b.attempt(rule_out, hoists=True):
            draws = as_vector(draw([(j, 1 / UNIT)]) for j in range(self.size))
            predicted = [
                x - dot(row, draws) for x, row in zip(cloud.particle(b, i), A, strict=True)
            ]
            e, score = choose(predicted, draws)
            b.require_finite(score)
            for k, array in enumerate(cloud.states):
                value = predicted[k] + dot(A[k], e)
                b[array][i] = b.math.wrap(value) if k in angles else value
            b[self.ratios][i] = score
        b.copy(cloud.generator, self.later_stream)
        before, peak = b[cloud.summary][TOTAL], cloud.stage(b, lambda i: b[self.ratios][i])
        b.require(peak > IMPOSSIBLE / 2)
        self.kernel.call(b, cloud.exponentiate, peak)
        return peak + b.math.log(b[cloud.summary][TOTAL] / before)

    def _own(
        self,
        b: Builder,
        model: TracedModel,
        call: Call,
        ready: dict[Sensor, Condition],
        A: list[Vector],
    ) -> Choose:
        scales = [row[k] for k, row in enumerate(A)]
        inverse = [b.select(s > LEAST_SD, 1 / b.math.max(s, LEAST_SD), 0.0) for s in scales]
        unit = math.sqrt(math.tau)
        constant = sum(b.math.log(b.select(s > 0.0, s / unit, 1.0)) for s in inverse)

        def first_ready(sensors: list[Sensor], predicted: Vector, draws: Vector) -> Any:
            sensor, *others = sensors

            def propose() -> Any:
                assert sensor.proposal
                given = predicted, call.readings(sensor), call.known(sensor), draws, model.p
                state, density = model.run(sensor.proposal, *given)
                return vector(state), density

            return b.choose(
                ready[sensor] if others else True,
                propose,
                lambda: first_ready(others, predicted, draws),
            )

        def choose(predicted: Vector, draws: Vector) -> Any:
            state, log_density = first_ready(list(ready), predicted, draws)
            change = [new - old for new, old in zip(state, predicted, strict=True)]
            for k in self.kernel.model.angle_states:
                change[k] = b.math.wrap(change[k])
            e = whiten(A, as_vector(inverse), change)
            return e, constant - 0.5 * dot(e, e) - log_density

        return choose

    def _optimal(
        self,
        b: Builder,
        model: TracedModel,
        call: Call,
        ready: dict[Sensor, Condition],
        A: list[Vector],
    ) -> Choose:
        self.kernel.call(b, self.cloud.find_mean)
        slopes, blocks = [], []
        for sensor, seen in ready.items():
            rows, R = self._linearise(b, model, call, sensor, seen if len(ready) > 1 else True, A)
            slopes += rows
            blocks.append(R)
        R = join(blocks)
        variances = [dot(g, g) + R[j][j] for j, g in enumerate(slopes)]
        G, U, D = condition(slopes, R)
        L, constant = root(U, [b.math.sqrt(d) for d in D]), 0.5 * sum(map(b.math.log, D))

        def residuals(sensor: Sensor, predicted: Vector) -> Vector:
            expected, y = model.expect(sensor, predicted, call.known(sensor)), []
            for k, name, value in zip(sensor.places, sensor.readings, expected, strict=True):
                residual = b.select(call.present[k], call.z[k] - value, 0.0)
                y.append(b.math.wrap(residual) if name in self.kernel.model.angles else residual)
            return y

        def choose(predicted: Vector, draws: Vector) -> Any:
            y = []
            for sensor, seen in ready.items():
                y += b.choose(
                    seen if len(ready) > 1 else True,
                    partial(residuals, sensor, predicted),
                    [0.0] * len(sensor.readings),
                )
            gate, far = model.gate, False
            for value, variance in zip(y, variances, strict=True):
                far |= gate is not None and (value * value > gate * gate * variance) & (gate > 0.0)
            e = [dot(gains, y) + dot(row, draws) for gains, row in zip(G, L, strict=True)]
            score = constant + 0.5 * (dot(draws, draws) - dot(e, e))
            return b.choose(far, lambda: (draws, 0.0), (e, score))

        return choose

    def _linearise(
        self,
        b: Builder,
        model: TracedModel,
        call: Call,
        sensor: Sensor,
        seen: Condition,
        A: list[Vector],
    ) -> Any:
        """H A and R. A missing reading sees nothing, and shares no noise with the others."""
        there, known = [call.present[k] for k in sensor.places], call.known(sensor)
        size = range(len(there))

        def masked(there: list[bool], H: Any, R: Any) -> Any:
            return [
                [b.select(there[j], dot(H[j], column), 0.0) for column in zip(*A, strict=True)]
                for j in size
            ], [[b.select(there[j] & there[k], R[j][k], float(j == k)) for k in size] for j in size]

        def linearise() -> Any:
            H = model.observation(sensor, as_vector(b[self.cloud.mean]), known)[1]
            return masked(there, H, model.reading_noise(sensor, known))

        absent = masked([False] * len(there), [[]] * len(there), [[0.0] * len(there)] * len(there))
        return b.choose(seen, linearise, absent)
