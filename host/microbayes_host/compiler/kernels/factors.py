"""The covariance's arithmetic in a compiled Kalman filter: written out, or as loops.

In memory, U is packed by columns: row i of column j stands at j (j - 1) / 2 + i.
"""

from collections.abc import Callable
from typing import Any

from microbayes import ud
from microbayes.recovery import WIDEST
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Array, Type
from microbayes_host.compiler.ir.symbols import Number, Symbol
from microbayes_host.compiler.kernels.base import Kernel

Vector = list[Number]
# What a step carries from stage to stage: U, D and the correction to x so far.
State = list[Any]
Pattern = frozenset[tuple[int, int]]


def packed(U: list[Vector]) -> Vector:
    return [entry for column in U for entry in column]


def nonzeros(U: list[Vector]) -> Pattern:
    return frozenset(
        (i, j)
        for j, column in enumerate(U)
        for i, entry in enumerate(column)
        if isinstance(entry, Symbol) or entry != 0
    )


def _column(j: Number) -> Number:
    return j * (j - 1) >> 1


class Factors:
    """The stored U and D, and the loops that work on them in place."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.n = n = len(kernel.model.states)
        self.U = kernel.array("U", "f", n * (n - 1) // 2, public=True)
        self.D = kernel.array("D", "f", n, public=True)
        # One row of H for each reading that needs it in memory.
        self.H = kernel.array("H", "f", n * len(kernel.model.readings))
        self.f = kernel.array("f", "f", n)
        self.a = kernel.array("a", "f", n)
        self.gain = kernel.array("gain", "f", n)

    def keep_row(self, b: Builder, k: int, h: Vector) -> None:
        for i, slope in enumerate(h):
            # An entry that is always zero is never written, and so stays zero.
            if isinstance(slope, Symbol) or slope:
                b[self.H][k * self.n + i] = slope

    def project(self, b: Builder, k: Number, r: Number) -> None:
        """f = U' h, for reading k. Gives h P h' + r."""
        total = b.cell(r, "total")
        with b.loop(0, self.n, name="j") as j:
            seen = b.cell(b[self.H][k * self.n + j], "seen")
            with b.loop(0, j) as i:
                slope = b[self.H][k * self.n + i]
                with b.when(slope != 0.0):
                    seen.value += b[self.U][_column(j) + i] * slope
            b[self.f][j] = f = seen.value
            total.value += b[self.D][j] * f * f
        b.give(total.value)

    def add_outer(self, b: Builder, first_weight: Number) -> None:
        """ud.add_outer, for the vector in `a`."""
        weight, a = b.cell(first_weight, "weight"), b[self.a]
        with b.loop(self.n - 1, -1, -1, name="j") as j:
            lead = a[j]
            with b.when(lead != 0.0):
                before, share = b[self.D][j], weight.value * lead
                b[self.D][j] = after = before + share * lead
                kept, share = before / after, share / after
                weight.value *= kept
                with b.loop(0, j) as i:
                    u, entry = b[self.U][_column(j) + i], a[i]
                    with b.when((u != 0.0) | (entry != 0.0)):
                        b[self.U][_column(j) + i] = kept * u + share * entry
                        a[i] = entry - lead * u

    def widen(self, b: Builder, k: Number, innovation: Number) -> None:
        """microbayes.recovery.widen, for reading k."""
        total = self.kernel.call(b, self.project, k, ud.TINY, result=Type.FLOAT)
        with b.loop(0, self.n, name="j") as j:
            b[self.gain][j] = v = b[self.D][j] * b[self.f][j]
            with b.loop(0, j) as i:
                b[self.gain][i] += b[self.U][_column(j) + i] * v
        with b.loop(0, self.n, name="j") as j:
            correction = b[self.gain][j] / total * innovation
            self.kernel.fill(b, self.a, 0.0)
            b[self.a][j] = 1.0
            self.kernel.call(b, self.add_outer, b.math.min(correction * correction, WIDEST))


class WrittenOut(Factors):
    """microbayes.ud on symbolic numbers, for only the entries of U that can be non-zero."""

    def __init__(self, kernel: Kernel, pattern: Pattern) -> None:
        super().__init__(kernel)
        self.pattern = self.needed = pattern

    def begin(self, b: Builder) -> State:
        U = [[0.0] * j for j in range(self.n)]
        for i, j in sorted(self.pattern):
            U[j][i] = b[self.U][_column(j) + i]
        return self._named([U, list(b[self.D]), [0.0] * self.n])

    def predict(self, b: Builder, state: State, F: list[Vector], noise: Any) -> State:
        ud.propagate(F, state[0], state[1], *noise)
        return self._named([*noise, state[2]])

    def _named(self, state: State) -> State:
        names, (U, D, shift) = self.kernel.model.states, state
        for j, name in enumerate(names):
            named(D[j], f"d_{name}")
            named(shift[j], f"{name}_correction")
            for i in range(j):
                named(U[j][i], f"u_{names[i]}_{name}")
        return state

    def weigh(
        self, b: Builder, state: State, k: int, y: Number, h: Vector, r: Number
    ) -> tuple[Number, Number, Callable[[], State]]:
        """The innovation, its variance, and a function that applies the reading."""
        U, D, shift = state
        y -= sum(slope * change for slope, change in zip(h, shift, strict=True))
        f = ud.project(U, h)
        S = ud.variance(D, f, r)

        def absorb() -> State:
            next_U, next_D = [list(column) for column in U], list(D)
            gains = zip(shift, ud.absorb(next_U, next_D, f, r), strict=True)
            return self._named(
                [next_U, next_D, [change + gain * (y / S) for change, gain in gains]]
            )

        return y, S, absorb

    def shift(self, b: Builder, state: State) -> Vector:
        return state[2]

    def commit(self, b: Builder, state: State, x: Vector) -> None:
        U, D, _ = state
        b.require_finite(*x, *D)
        self.needed |= nonzeros(U)
        if self.kernel.gated:
            # Widening links any two states that share a column.
            self.needed |= {
                (i, k) for i, j in self.needed for k, other in self.needed if j == other and i < k
            }
        for i, j in sorted(self.pattern):
            b[self.U][_column(j) + i] = U[j][i]
        for j, d in enumerate(D):
            b[self.D][j] = d

    def undo(self, b: Builder) -> None:
        pass


class Looped(Factors):
    """For a model whose arithmetic, written out, would not fit the board."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel)
        self.pattern = self.needed = frozenset((i, j) for j in range(self.n) for i in range(j))
        self.earlier_U = kernel.array("earlier_U", "f", self.U.length)
        self.earlier_D = kernel.array("earlier_D", "f", self.n)
        self.correction = kernel.array("correction", "f", self.n)

    def begin(self, b: Builder) -> State:
        b.copy(self.earlier_U, self.U)
        b.copy(self.earlier_D, self.D)
        self.kernel.fill(b, self.correction, 0.0)
        return []

    def _in_memory(self, b: Builder, name: str, values: Vector) -> Array:
        """An array that holds the constants from the outset, and gets the rest stored now."""
        constants = [0.0 if isinstance(value, Symbol) else value for value in values]
        array = self.kernel.array(name, "f", len(values), constants)
        for k, value in enumerate(values):
            if isinstance(value, Symbol):
                b[array][k] = value
        return array

    def predict(self, b: Builder, state: State, F: list[Vector], noise: Any) -> State:
        self.F = self._in_memory(b, "F", [row[j] for j in range(self.n) for row in F])
        b.copy(self.U, self._in_memory(b, "noise_U", packed(noise[0])))
        b.copy(self.D, self._in_memory(b, "noise_D", noise[1]))
        self.kernel.call(b, self.propagate)
        return []

    def propagate(self, b: Builder) -> None:
        """ud.propagate, with F stored by columns."""
        with b.loop(0, self.n, name="j") as j:
            with b.loop(0, self.n) as i:
                b[self.a][i] = b[self.F][j * self.n + i]
            with b.loop(0, j, name="k") as k:
                u = b[self.earlier_U][_column(j) + k]
                with b.when(u != 0.0), b.loop(0, self.n) as i:
                    entry = b[self.F][k * self.n + i]
                    with b.when(entry != 0.0):
                        b[self.a][i] += entry * u
            self.kernel.call(b, self.add_outer, b[self.earlier_D][j])

    def weigh(
        self, b: Builder, state: State, k: int, y: Number, h: Vector, r: Number
    ) -> tuple[Number, Number, Callable[[], State]]:
        self.keep_row(b, k, h)
        y -= sum(slope * change for slope, change in zip(h, b[self.correction], strict=True))
        S = self.kernel.call(b, self.project, k, r, result=Type.FLOAT)

        def absorb() -> State:
            self.kernel.call(b, self.absorb, r, y / S)
            return []

        return y, S, absorb

    def absorb(self, b: Builder, first_r: Number, scaled_innovation: Number) -> None:
        """ud.absorb, for the vector in `f`, and the correction that follows from it."""
        r, gain = b.cell(first_r, "r"), b[self.gain]
        with b.loop(0, self.n, name="j") as j:
            slope, d = b[self.f][j], b[self.D][j]
            gain[j] = v = d * slope
            with b.when(slope != 0.0):
                before = r.value
                r.value = after = before + v * slope
                b[self.D][j] = d * (before / after)
                with b.loop(0, j) as i:
                    u, earlier = b[self.U][_column(j) + i], gain[i]
                    b[self.U][_column(j) + i] = u - earlier * (slope / before)
                    gain[i] = earlier + u * v
        with b.loop(0, self.n) as i:
            b[self.correction][i] += gain[i] * scaled_innovation

    def shift(self, b: Builder, state: State) -> Vector:
        return list(b[self.correction])

    def commit(self, b: Builder, state: State, x: Vector) -> None:
        b.require_finite(*x, *b[self.D])

    def undo(self, b: Builder) -> None:
        b.copy(self.U, self.earlier_U)
        b.copy(self.D, self.earlier_D)
