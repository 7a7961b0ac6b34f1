"""The compiled error-state filter. Its algebra is always loops, which many callers share."""

from collections.abc import Iterator
from typing import Any

from microbayes import delays, errorfilter, ud
from microbayes.errorfilter import ErrorStateFilter, Round
from microbayes.errorstate import ErrorStateModel, of_errors
from microbayes.shapes import Matrix, Vector
from microbayes_host.compiler.ir.builder import Builder, Memory
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Integer, Number, Symbol
from microbayes_host.compiler.kernels.factors import FactorLoops, column_at, nonzeros
from microbayes_host.compiler.kernels.kalman import GaussianKernel, TracedGaussian
from microbayes_host.compiler.tracing.joining import TracedDual
from microbayes_host.compiler.tracing.loops import OpenRange


def _is_nonzero(value: Number) -> bool:
    return isinstance(value, Symbol) or value != 0


class ErrorLoops(FactorLoops):
    """One row of H at a time, and an F that is mostly the identity."""

    def __init__(self, kernel: GaussianKernel, n: int) -> None:
        super().__init__(kernel, n, rows=1)
        self.shift = kernel.array("shift", "f", n)

    def take_motion(self, b: Builder, F: Matrix) -> None:
        """Keep the entries of F - I that can be non-zero, by columns."""
        changes = [(i, k, F[i][k] - (i == k)) for k in range(self.n) for i in range(self.n)]
        changes = [change for change in changes if _is_nonzero(change[2])] or [(0, 0, 0.0)]
        rows, columns, values = zip(*changes, strict=True)
        self._changes = self._in_memory(b, "changes", list(values))
        self._rows = self.kernel.array("change_rows", "i", len(rows), rows)
        ends = [sum(k < j for k in columns) for j in range(self.n + 1)]
        self._ends = self.kernel.array("change_ends", "i", len(ends), ends)

    def transform(self, b: Builder) -> None:
        """P = F P F', from the factors that were saved."""
        a = b[self.a]
        self.kernel.fill(b, self.U, 0.0)
        self.kernel.fill(b, self.D, ud.TINY)
        with b.loop(0, self.n, name="j") as j:
            self.kernel.fill(b, self.a, 0.0)
            with b.loop(0, j + 1, name="k") as k:
                u = b.choose(k < j, lambda: b[self.earlier_U][column_at(j) + k], 1.0)
                with b.when(u != 0.0):
                    a[k] += u
                    with b.loop(b[self._ends][k], b[self._ends][k + 1]) as i:
                        a[b[self._rows][i]] += b[self._changes][i] * u
            self.kernel.call(b, self.add_outer, b[self.earlier_D][j])

    def forget(self, b: Builder, k: Integer, variance: Number) -> None:
        self.kernel.fill(b, self.a, 0.0)
        with b.loop(0, k) as i:
            b[self.a][i] = b[self.U][column_at(k) + i]
            b[self.U][column_at(k) + i] = 0.0
        with b.loop(k + 1, self.n, name="j") as j:
            b[self.U][column_at(j) + k] = 0.0
        weight = b[self.D][k]
        b[self.D][k] = variance + ud.TINY
        self.kernel.call(b, self.add_outer, weight)

    def seen_so_far(self, b: Builder) -> None:
        total = b.cell(0.0, "total")
        with b.loop(0, self.n) as i:
            slope = b[self.H][i]
            with b.when(slope != 0.0):
                total.value += slope * b[self.shift][i]
        b.give(total.value)

    def absorb_row(self, b: Builder, r: Number, weight: Number) -> None:
        self.kernel.call(b, self.absorb, r)
        with b.loop(0, self.n) as i:
            b[self.shift][i] += b[self.gain][i] * weight


class TracedErrorState(TracedGaussian, ErrorStateFilter):
    kernel: "ErrorStateKernel"
    model: Any
    _dual = TracedDual

    def __init__(self, kernel: "ErrorStateKernel", b: Builder) -> None:
        super().__init__(kernel, b)
        self._loops = loops = kernel.loops
        self.bind(_D=loops.D, _h=loops.H, _shift=loops.shift, _past=kernel.past)
        self._round, self._trail = Round(), delays.Trail(kernel.model) if kernel.trail else None
        parts = _parts(b[kernel.kept], kernel.round + kernel.trail)
        vars(self._round).update(next(parts) for _ in kernel.round)
        if self._trail:
            vars(self._trail).update(parts, each=lambda count: OpenRange(0, count, 1))

    def reset(self) -> None:
        b, loops, model = self.b, self._loops, self.model
        U, D = model.factor(of_errors(model, self.prior()[1]))
        self.kernel.fill(b, loops.U, 0.0)
        self.kernel.fill(b, self.kernel.kept, 0.0)
        for i, j in sorted(nonzeros(U)):
            b[loops.U][column_at(j) + i] = U[j][i]
        for j, d in enumerate(D):
            b[loops.D][j] = d
        super().reset()
        self._settle()

    def _call(self, write: Any, *values: Number, result: Type | None = None) -> Any:
        return self.kernel.call(self.b, write, *values, result=result)

    def _settle(self) -> None:
        self.outline(ErrorStateFilter._settle, None)

    def _set_origin(self) -> None:
        with self.b.loop(0, len(self.model.states)) as k:
            self._round.origin[k] = self.x[k]  # type: ignore[call-overload]

    def _take(self, x: Vector) -> None:
        """Most states are as they were loaded, in most steps."""
        for k, value in enumerate(x):
            node = getattr(value, "node", None)
            if not (node and node.op == "load" and (node.data, node.args) == (self.kernel.x, (k,))):
                kept: Any = self.b.math.wrap(value) if k in self.model.angle_states else value
                self.x[k] = kept

    def _back(self, slot: int, delay: float) -> None:
        self.outline(ErrorStateFilter._back, None, slot, self.b.as_float(delay))

    def _look_back(self, j: int, weight: float) -> None:
        self.outline(ErrorStateFilter._look_back, None, j, self.b.as_float(weight))

    def _add_trend(self, place: int, slope: float, rate: float) -> None:
        if _is_nonzero(slope):
            self.outline(ErrorStateFilter._add_trend, None, place, self.b.as_float(slope), rate)

    def _save(self) -> None:
        self._loops.save(self.b)
        self.b.copy(self.kernel.earlier_kept, self.kernel.kept)

    def _undo(self) -> None:
        self._loops.restore(self.b)
        self.b.copy(self.kernel.kept, self.kernel.earlier_kept)

    def _clear(self, values: Any) -> None:
        self.kernel.fill(self.b, values.array, 0.0)

    def _transform(self, F: Matrix) -> None:
        self._loops.take_motion(self.b, F)
        self._call(self._loops.transform)

    def _add_outer(self, weight: float, a: Vector) -> None:
        if _is_nonzero(weight) and any(map(_is_nonzero, a)):
            self._clear(self.b[self._loops.a])
            for i, entry in enumerate(a):
                if _is_nonzero(entry):
                    self.b[self._loops.a][i] = entry
            self._call(self._loops.add_outer, self.b.as_float(weight))

    def _widen_error(self, i: int, variance: float) -> None:
        self._call(self._loops.widen, i, self.b.as_float(variance))

    def _forget(self, i: int, variance: float) -> None:
        self._call(self._loops.forget, i, self.b.as_float(variance))

    def _seen_so_far(self) -> float:
        return self._call(self._loops.seen_so_far, result=Type.FLOAT)

    def _variance(self, r: float) -> float:
        return self._call(self._loops.project, 0, self.b.as_float(r), result=Type.FLOAT)

    def _absorb_row(self, r: float, weight: float) -> None:
        self._call(self._loops.absorb_row, self.b.as_float(r), weight)

    def _error_column(self, i: int) -> Any:
        self._call(self._loops.find_column, i)
        return list(self.b[self._loops.gain])


def _parts(memory: Memory, sizes: list[tuple[str, int]]) -> Iterator[tuple[str, Memory]]:
    first = 0
    for name, size in sizes:
        yield name, memory.part(first, size)
        first += size


class ErrorStateKernel(GaussianKernel):
    filter_class = TracedErrorState
    model: ErrorStateModel

    def __init__(self, model: ErrorStateModel, epsilon: float) -> None:
        super().__init__(model, epsilon)
        n = len(model.uncertain)
        self.loops = ErrorLoops(self, n)
        self.pattern = frozenset((i, j) for j in range(n) for i in range(j))
        self.round = errorfilter.sizes(model)
        self.trail = delays.sizes(model) if model.late else []
        size = sum(size for _, size in self.round + self.trail)
        self.kept = self.array("kept", "f", size, public=True)
        self.earlier_kept = self.array("earlier_kept", "f", size)
        self.past = self.array("past", "f", n)
