"""The compiled fixed-gain filter. It follows microbayes.fixedgain."""

import copy
from functools import partial
from typing import Any

from microbayes.base import RECOVERED, REJECTED, USED
from microbayes.fixedgain import GATE_OPEN
from microbayes.model import Model
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.symbols import Number
from microbayes_host.compiler.kernels.base import Call, Kernel, places
from microbayes_host.compiler.tracing.model import TracedModel
from microbayes_host.twin.steady import SteadyState


class FixedGainKernel(Kernel):
    def __init__(self, model: Model, epsilon: float, steady: SteadyState) -> None:
        # The gain holds for these parameters alone, so they are constants and cannot be set.
        self._parameters, model = model.parameters, copy.copy(model)
        model.parameters, model.dt = {}, steady.dt
        super().__init__(model, epsilon)
        self.gains, self.S = steady.K.T.tolist(), steady.S.diagonal().tolist()
        self.innovations = self.array("innovations", "f", len(self.S), public=True)
        self.variances = self.array("innovation_variances", "f", len(self.S), public=True)

    def traced(self, b: Builder) -> TracedModel:
        return TracedModel(b, self.model, self._parameters, self.epsilon)

    def _valid(self, b: Builder, model: TracedModel) -> None:
        """No setting reaches a variance."""

    def _reset(self, b: Builder, model: TracedModel) -> None:
        for k in range(self.x.length):
            b[self.x][k] = b[self.settings][len(self.setting_values) + k]
        self.fill(b, self.innovations, 0.0)
        self.fill(b, self.variances, 0.0)

    def _step(self, b: Builder, model: TracedModel) -> None:
        call = self.arguments(b)
        before, outcomes, started = self.start(b, model, call, self.estimate(b))
        x = b.choose(
            self.moves(b, call, started),
            lambda: model.advance(before, self.inputs(b, call), call.dt),
            before,
        )
        records = [[outcome, 0.0, 0.0] for outcome in outcomes]
        (sensor,) = self.model.sensors
        usable, expected = self.usable(b, call, sensor, started), model.expect(sensor, x, [])
        for k in places(sensor):
            x, records[k] = b.choose(
                call.present[k] & usable,
                partial(self._reading, b, call, k, expected[k], x),
                (x, records[k]),
            )
        b.require_finite(*x)
        for k, value in enumerate(x):
            b[self.x][k] = b.math.wrap(value) if k in self.model.angle_states else value
        with b.when(call.updating):
            self.record(b, call, [record[0] for record in records], started)
            for k, (outcome, innovation, variance) in enumerate(records):
                b[self.innovations][k], b[self.variances][k] = innovation, variance
                with b.when(self.gated and outcome == RECOVERED):
                    b[self.streaks][k] = GATE_OPEN

    def _reading(self, b: Builder, call: Call, k: int, expected: Number, x: list[Number]) -> Any:
        name = self.model.readings[k]
        b.comment(f"Update with {name}: x += K (z - H x)")
        y = call.z[k] - expected
        y = named(b.math.wrap(y) if name in self.model.angles else y, f"y_{name}")

        def corrected(y: Number) -> list[Number]:
            return [value + gain * y for value, gain in zip(x, self.gains[k], strict=True)]

        def turn_away() -> Any:
            outcome = self.turn_away(b, k)
            return corrected(b.select(outcome == REJECTED, 0.0, y)), [outcome, y, 0.0]

        return b.choose(
            self.beyond_gate(b, y, self.S[k]),
            turn_away,
            lambda: (corrected(y), [USED, y, self.S[k]]),
        )
