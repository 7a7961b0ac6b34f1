"""The compiled Kalman filter. It follows microbayes.kalman stage by stage."""

from functools import partial
from typing import Any

from microbayes.base import RECOVERED, USED
from microbayes.correlated import decorrelate
from microbayes.model import Model, Sensor
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Program
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.kernels.base import Call, Kernel, any_of, places
from microbayes_host.compiler.kernels.factors import (
    Looped,
    Pattern,
    State,
    WrittenOut,
    nonzeros,
    packed,
)
from microbayes_host.compiler.tracing.model import TracedModel

# For each reading: its outcome, its innovation and the innovation's variance.
Records = list[list[Number]]


def kalman_program(model: Model, epsilon: float, looped: bool) -> tuple[Program, Pattern]:
    """The program, and the entries of U that it keeps."""
    pattern: Pattern | None = None if looped else frozenset()
    while True:
        kernel = KalmanKernel(model, epsilon, pattern)
        program = kernel.program()
        # Each entry that a step can fill may fill others, until none is left to add.
        if kernel.factors.needed == kernel.factors.pattern:
            return program, kernel.factors.pattern
        pattern = kernel.factors.needed


class KalmanKernel(Kernel):
    def __init__(self, model: Model, epsilon: float, pattern: Pattern | None) -> None:
        super().__init__(model, epsilon)
        self.factors = Looped(self) if pattern is None else WrittenOut(self, pattern)
        m = len(model.readings)
        self.innovations = self.array("innovations", "f", m, public=True)
        self.variances = self.array("innovation_variances", "f", m, public=True)

    def _reset(self, b: Builder, model: TracedModel) -> None:
        x, U, D = self.prior(b, model)
        self.factors.needed |= nonzeros(U)
        for array in (self.factors.U, self.innovations, self.variances):
            self.fill(b, array, 0.0)
        for array, values in ((self.x, x), (self.factors.U, packed(U)), (self.factors.D, D)):
            for k, value in enumerate(values):
                if isinstance(value, Symbol) or value:
                    b[array][k] = value

    def _refuse(self, b: Builder) -> None:
        self.factors.undo(b)
        super()._refuse(b)

    def _step(self, b: Builder, model: TracedModel) -> None:
        state = self.factors.begin(b)
        x = self.estimate(b)
        call = self.arguments(b)
        x, outcomes, started = self.start(b, model, call, x)

        def predict(x: list[Number] = x, state: State = state) -> Any:
            b.comment("x = f(x, u), P = F P F' + Q")
            u = self.inputs(b, call)
            moved, F = model.transition(x, u, call.dt)
            for value, name in zip(moved, self.model.states, strict=True):
                named(value, name)
            return moved, self.factors.predict(b, state, F, model.process_factors(x, u, call.dt))

        x, state = b.choose(self.moves(b, call, started), predict, (x, state))
        records: Records = [[outcome, 0.0, 0.0] for outcome in outcomes]
        for sensor in self.model.sensors:
            seen = any_of([call.present[k] for k in places(sensor)])
            if hasattr(self.model, "H") and not callable(self.model.H) and len(places(sensor)) > 1:
                seen = True  # H x is cheaper than the question
            update = _SensorUpdate(self, b, model, call, sensor)
            state, records = b.choose(
                seen & self.usable(b, call, sensor, started),
                partial(update.run, x, state, records),
                (state, records),
            )
        x = [value + change for value, change in zip(x, self.factors.shift(b, state), strict=True)]
        self._commit(b, state, [named(v, n) for v, n in zip(x, self.model.states, strict=True)])
        with b.when(call.updating):
            self._record(b, records)
            self.record(b, call, [record[0] for record in records], started)

    def _commit(self, b: Builder, state: State, x: list[Number]) -> None:
        b.comment("Keep the result, unless it overflowed.")
        self.factors.commit(b, state, x)
        for k, value in enumerate(x):
            b[self.x][k] = b.math.wrap(value) if k in self.model.angle_states else value

    def _record(self, b: Builder, records: Records) -> None:
        for k, (outcome, innovation, variance) in enumerate(records):
            b[self.innovations][k] = innovation
            b[self.variances][k] = variance
            if self.gated:
                with b.when(outcome == RECOVERED):
                    self.call(b, self.factors.widen, k, innovation)


class _SensorUpdate:
    """One sensor's readings, each taken out of the later ones once it is used."""

    def __init__(
        self, kernel: KalmanKernel, b: Builder, model: TracedModel, call: Call, sensor: Sensor
    ) -> None:
        self.kernel, self.b, self.model, self.call, self.sensor = kernel, b, model, call, sensor

    def run(self, x: list[Number], state: State, records: Records) -> tuple[State, Records]:
        b, sensor = self.b, self.sensor
        known = self.call.known(sensor)
        expected, H = self.model.observation(sensor, x, known)
        R = self.model.reading_noise(sensor, known)
        # What the earlier readings have taken out of each residual.
        taken = [0.0] * len(expected)
        records = list(records)
        for j, k in enumerate(places(sensor)):
            state, taken, H, R, records[k] = b.choose(
                self.call.present[k] if len(expected) > 1 else True,
                partial(self._reading, j, expected[j], state, taken, H, R),
                [state, taken, H, R, records[k]],
            )
        return state, records

    def _reading(self, j: int, expected: Number, state: State, taken: Any, H: Any, R: Any) -> Any:
        b, kernel = self.b, self.kernel
        k, name = self.sensor.first + j, self.sensor.readings[j]
        b.comment(f"Update with {name}: y = z - h(x), S = h P h' + r")
        residual = self.call.z[k] - expected
        residual = (b.math.wrap(residual) if name in kernel.model.angles else residual) - taken[j]
        b.require(R[j][j] > 0.0)
        y, S, absorb = kernel.factors.weigh(b, state, k, residual, H[j], R[j][j])
        y, S = named(y, f"y_{name}"), named(S, f"S_{name}")
        if kernel.gated:
            b.require_finite(y, S)

        def turn_away() -> Any:
            kernel.factors.keep_row(b, k, H[j])
            return state, taken, H, R, [kernel.turn_away(b, k), y, 0.0]

        def use() -> Any:
            next_taken, next_H, next_R = list(taken), list(H), [list(row) for row in R]
            for later, share in decorrelate(next_R, j):
                next_taken[later] += share * residual
                next_H[later] = [a - share * c for a, c in zip(H[later], H[j], strict=True)]
            return absorb(), next_taken, next_H, next_R, [USED, y, S]

        return b.choose(kernel.beyond_gate(b, y, S), turn_away, use)
