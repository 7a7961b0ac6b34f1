"""microbayes.ud as loops, on the factors in a compiled filter's memory.

In memory, U is packed by columns: row i of column j stands at j (j - 1) / 2 + i.
"""

from microbayes.shapes import Factors, Matrix, Vector
from microbayes.ud import TINY
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Array
from microbayes_host.compiler.ir.symbols import Integer, Number, Symbol
from microbayes_host.compiler.kernels.base import Kernel

Pattern = frozenset[tuple[int, int]]


def nonzeros(U: Matrix) -> Pattern:
    return frozenset(
        (i, j)
        for j, column in enumerate(U)
        for i, entry in enumerate(column)
        if isinstance(entry, Symbol) or entry != 0
    )


def column_at(j: Integer) -> Integer:
    return j * (j - 1) >> 1


class FactorLoops:
    def __init__(self, kernel: Kernel, n: int = 0, rows: int = 0) -> None:
        """By default, of the model's states and readings."""
        self.kernel = kernel
        self.n = n = n or len(kernel.model.states)
        self.U = kernel.array("U", "f", n * (n - 1) // 2, public=True)
        self.D = kernel.array("D", "f", n, public=True)
        # One row of H for each reading that needs it in memory.
        self.H = kernel.array("H", "f", n * (rows or len(kernel.model.readings)))
        self.f = kernel.array("f", "f", n)
        self.a = kernel.array("a", "f", n)
        self.gain = kernel.array("gain", "f", n)
        self.earlier_U = kernel.array("earlier_U", "f", self.U.length)
        self.earlier_D = kernel.array("earlier_D", "f", n)

    def keep_row(self, b: Builder, k: int, h: Vector) -> None:
        for i, slope in enumerate(h):
            # An entry that is always zero is never written, and so stays zero.
            if isinstance(slope, Symbol) or slope:
                b[self.H][k * self.n + i] = slope

    def project(self, b: Builder, k: Integer, r: Number) -> None:
        """f = U' h, for reading k. Gives h P h' + r."""
        total = b.cell(r, "total")
        with b.loop(0, self.n, name="j") as j:
            seen = b.cell(b[self.H][k * self.n + j], "seen")
            with b.loop(0, j) as i:
                slope = b[self.H][k * self.n + i]
                with b.when(slope != 0.0):
                    seen.value += b[self.U][column_at(j) + i] * slope
            b[self.f][j] = f = seen.value
            total.value += b[self.D][j] * f * f
        b.give(total.value)

    def add_outer(self, b: Builder, first_weight: Number) -> None:
        """ud.add_outer, for the vector in `a`."""
        weight, a = b.cell(first_weight, "weight"), b[self.a]
        with b.loop(self.n - 1, -1, -1, name="j") as j:
            lead = a[j]
            with b.when((lead != 0.0) & (weight.value > 0.0)):
                before, share = b[self.D][j], weight.value * lead
                b[self.D][j] = after = before + share * lead
                kept, share = before / after, share / after
                # A column that was empty takes all of `a`, so a triangular F costs little.
                is_taken = (before <= TINY) & (kept < 1e-16)
                weight.value = b.select(is_taken, 0.0, weight.value * kept)
                with b.loop(0, j) as i:
                    u, entry = b[self.U][column_at(j) + i], a[i]
                    with b.when((u != 0.0) | (entry != 0.0)):
                        b[self.U][column_at(j) + i] = kept * u + share * entry
                        a[i] = entry - lead * u

    def widen(self, b: Builder, k: Integer, variance: Number) -> None:
        """Add to state k's variance."""
        self.kernel.fill(b, self.a, 0.0)
        b[self.a][k] = 1.0
        self.kernel.call(b, self.add_outer, variance)

    def find_column(self, b: Builder, k: Integer) -> None:
        """Column k of P, into `gain`."""
        self.kernel.fill(b, self.gain, 0.0)
        with b.loop(k, self.n, name="j") as j:
            v = b[self.D][j] * b.choose(j > k, lambda: b[self.U][column_at(j) + k], 1.0)
            b[self.gain][j] = v
            with b.loop(0, j) as i:
                b[self.gain][i] += b[self.U][column_at(j) + i] * v

    def save(self, b: Builder) -> None:
        b.copy(self.earlier_U, self.U)
        b.copy(self.earlier_D, self.D)

    def restore(self, b: Builder) -> None:
        b.copy(self.U, self.earlier_U)
        b.copy(self.D, self.earlier_D)

    def _in_memory(self, b: Builder, name: str, values: Vector) -> Array:
        """An array that holds the constants from the outset, and gets the rest stored now."""
        constants = [0.0 if isinstance(value, Symbol) else value for value in values]
        array = self.kernel.array(name, "f", len(values), constants)
        for k, value in enumerate(values):
            if isinstance(value, Symbol):
                b[array][k] = value
        return array

    def take_noise(self, b: Builder, noise: Factors) -> None:
        """Begin the prediction's factors as those of Q."""
        b.copy(self.U, self._in_memory(b, "noise_U", [u for column in noise[0] for u in column]))
        b.copy(self.D, self._in_memory(b, "noise_D", noise[1]))

    def predict(self, b: Builder, F: Matrix, noise: Factors) -> None:
        self.F = self._in_memory(b, "F", [row[j] for j in range(self.n) for row in F])
        self.take_noise(b, noise)
        self.kernel.call(b, self.propagate)

    def propagate(self, b: Builder) -> None:
        """ud.propagate, with F stored by columns."""
        with b.loop(0, self.n, name="j") as j:
            with b.loop(0, self.n) as i:
                b[self.a][i] = b[self.F][j * self.n + i]
            with b.loop(0, j, name="k") as k:
                u = b[self.earlier_U][column_at(j) + k]
                with b.when(u != 0.0), b.loop(0, self.n) as i:
                    entry = b[self.F][k * self.n + i]
                    with b.when(entry != 0.0):
                        b[self.a][i] += entry * u
            self.kernel.call(b, self.add_outer, b[self.earlier_D][j])

    def absorb(self, b: Builder, first_r: Number) -> None:
        """ud.absorb, for the vector in `f`. It leaves P h' in `gain`."""
        r, gain = b.cell(first_r, "r"), b[self.gain]
        with b.loop(0, self.n, name="j") as j:
            slope, d = b[self.f][j], b[self.D][j]
            gain[j] = v = d * slope
            with b.when(slope != 0.0):
                before = r.value
                r.value = after = before + v * slope
                b[self.D][j] = d * (before / after)
                with b.loop(0, j) as i:
                    u, earlier = b[self.U][column_at(j) + i], gain[i]
                    b[self.U][column_at(j) + i] = u - earlier * (slope / before)
                    gain[i] = earlier + u * v
