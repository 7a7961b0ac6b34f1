"""The compiled Kalman filter: the covariance's algebra is written out, or else runs in loops."""

from typing import Any

from microbayes.base import Call
from microbayes.kalman import GaussianFilter, KalmanFilter
from microbayes.model import Model, Sensor
from microbayes.shapes import Factors, Matrix, Vector
from microbayes_host.compiler.ir.builder import named
from microbayes_host.compiler.ir.program import Program, Type
from microbayes_host.compiler.ir.symbols import Symbol
from microbayes_host.compiler.kernels.base import Kernel, TracedFilter
from microbayes_host.compiler.kernels.factors import FactorLoops, Pattern, column_at, nonzeros


def kalman_program(model: Model, epsilon: float, looped: bool) -> tuple[Program, Pattern]:
    """The program, and the entries of U that it keeps."""
    kernel = LoopedKernel(model, epsilon) if looped else KalmanKernel(model, epsilon, frozenset())
    while True:
        program = kernel.program()
        # Each entry that a step can fill may fill others, until none is left to add.
        if kernel.needed == kernel.pattern:
            return program, kernel.pattern
        kernel = KalmanKernel(model, epsilon, kernel.needed)


class TracedGaussian(TracedFilter, GaussianFilter):
    kernel: "GaussianKernel"

    def __init__(self, kernel: "GaussianKernel", *others: Any) -> None:
        super().__init__(kernel, *others)
        self.bind(innovations=kernel.innovations, innovation_variances=kernel.variances)
        self.bind(_carry=kernel.carry)

    def reset(self) -> None:
        for k, value in enumerate(self.prior()[0]):
            self.x[k] = value
        self.kernel.fill(self.b, self.kernel.innovations, 0.0)
        self.kernel.fill(self.b, self.kernel.variances, 0.0)
        self.kernel.fill(self.b, self.kernel.carry, 0.0)
        super().reset()


class GaussianKernel(Kernel):
    def __init__(self, model: Model, epsilon: float) -> None:
        super().__init__(model, epsilon)
        m = len(model.readings)
        self.innovations = self.array("innovations", "f", m, public=True)
        self.variances = self.array("innovation_variances", "f", m, public=True)
        carried = len(model.states) * bool(model.precise)
        self.carry = self.array("carry", "f", carried, public=bool(carried))


class TracedKalman(TracedGaussian, KalmanFilter):
    """microbayes.ud on symbols, for only the entries of U that can be non-zero."""

    kernel: "KalmanKernel"

    def reset(self) -> None:
        b, loops = self.b, self.kernel.loops
        U, D = self.model.factor(self.prior()[1])
        self.kernel.needed |= nonzeros(U)
        self.kernel.fill(b, loops.U, 0.0)
        for i, j in sorted(nonzeros(U)):
            b[loops.U][column_at(j) + i] = U[j][i]
        for j, d in enumerate(D):
            b[loops.D][j] = d
        super().reset()

    def _begin(self) -> None:
        super()._begin()
        self._name_the_draft()

    def _predict(self, u: Vector, dt: float) -> None:
        self.b.comment("x = f(x, u), P = F P F' + Q")
        self.interpret(KalmanFilter._predict, u, dt)
        self._name_the_draft()

    def _observe(self, call: Call, sensor: Sensor, shift: Vector) -> None:
        self.b.comment(f"Update with {', '.join(sensor.readings)}: y = z - h(x), S = h P h' + r")
        self.interpret(KalmanFilter._observe, call, sensor, shift)
        self._name_the_draft()
        self.name_states(shift, "{}_correction")

    def _name_the_draft(self) -> None:
        names = self.model.states
        self.name_states(self._next_x)
        for j, (column, d) in enumerate(zip(self._next_U, self._next_D, strict=True)):
            named(d, f"d_{names[j]}")
            for i, u in enumerate(column):
                named(u, f"u_{names[i]}_{names[j]}")

    def _draft(self) -> Factors:
        b, loops = self.b, self.kernel.loops
        U: list[list[Any]] = [[0.0] * j for j in range(loops.n)]
        for i, j in sorted(self.kernel.pattern):
            U[j][i] = b[loops.U][column_at(j) + i]
        D: list[Any] = list(b[loops.D])
        return U, D

    def _keep(self, U: Matrix, D: Vector) -> None:
        b, kernel = self.b, self.kernel
        kernel.needed |= nonzeros(U)
        if self.model.is_watched:
            # Widening links any two states that share a column.
            needed = kernel.needed
            kernel.needed |= {
                (i, k) for i, j in needed for k, other in needed if j == other and i < k
            }
        for i, j in sorted(kernel.pattern):
            b[kernel.loops.U][column_at(j) + i] = U[j][i]
        for j, d in enumerate(D):
            b[kernel.loops.D][j] = d

    def _column(self, k: int) -> Any:
        self.kernel.call(self.b, self.kernel.loops.find_column, k)
        return list(self.b[self.kernel.loops.gain])

    def _widen(self, variances: Vector) -> None:
        for k, variance in enumerate(variances):
            if isinstance(variance, Symbol) or variance:
                self.kernel.call(self.b, self.kernel.loops.widen, k, variance)


class KalmanKernel(GaussianKernel):
    filter_class: type[TracedKalman] = TracedKalman
    loops_class: type[FactorLoops] = FactorLoops

    def __init__(self, model: Model, epsilon: float, pattern: Pattern) -> None:
        super().__init__(model, epsilon)
        self.loops = self.loops_class(self)
        # The entries of U that the step keeps, and those that it turns out to fill.
        self.pattern = self.needed = pattern


class LoopedKalman(TracedKalman):
    """For a model whose algebra, written out, would not fit the board. It works in place."""

    def _draft(self) -> Factors:
        self.kernel.loops.save(self.b)
        return [], []

    def _undo(self) -> None:
        self.kernel.loops.restore(self.b)

    def _propagate(self, F: Matrix, noise: Factors) -> None:
        self.kernel.loops.predict(self.b, F, noise)

    def _project(self, k: int, h: Vector, r: float) -> tuple[Vector, Any]:
        self.kernel.loops.keep_row(self.b, k, h)
        return [], self.kernel.call(self.b, self.kernel.loops.project, k, r, result=Type.FLOAT)

    def _absorb(self, f: Vector, r: float) -> Any:
        self.kernel.call(self.b, self.kernel.loops.absorb, r)
        gain: list[Symbol] = list(self.b[self.kernel.loops.gain])
        return gain

    def _commit(self) -> None:
        self.b.require_finite(*self.b[self.kernel.loops.D])
        self.interpret(GaussianFilter._commit)


class LoopedKernel(KalmanKernel):
    filter_class = LoopedKalman

    def __init__(self, model: Model, epsilon: float) -> None:
        n = len(model.states)
        super().__init__(model, epsilon, frozenset((i, j) for j in range(n) for i in range(j)))
