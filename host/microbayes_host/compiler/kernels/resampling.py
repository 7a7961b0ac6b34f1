"""The compiled stratified, multinomial and residual schemes. They follow microbayes.resampling."""

from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Integer, Number
from microbayes_host.compiler.kernels.cloud import TOTAL, CloudLoops


class Schemes:
    """Each uses `weights` up, which the filter levels straight afterwards."""

    def __init__(self, cloud: CloudLoops) -> None:
        self.cloud, self.kernel, self.n = cloud, cloud.kernel, cloud.n

    def uniform(self, b: Builder) -> Number:
        return (self.cloud.next_word(b) + 0.5) * (1 / 65536)

    def stratified(self, b: Builder) -> None:
        last, total = self._to_edges(b)
        with b.loop(0, self.n) as i:
            self._choose(b, i, (i + self.uniform(b)) * (total / self.n), last)

    def multinomial(self, b: Builder) -> None:
        self._at_random(b, 0)

    def residual(self, b: Builder) -> None:
        weights, filled = b[self.cloud.weights], b.cell(0, "filled")
        scale = named(self.n / b[self.cloud.summary][TOTAL], "scale")
        with b.loop(0, self.n, name="j") as j:
            copies = b.cell(weights[j] * scale, "copies")
            with b.loop_while(lambda: (copies.value >= 1.0) & (filled.value < self.n)):
                b[self.cloud.ancestors][filled.value] = j
                filled.value += 1
                copies.value -= 1.0
            weights[j] = copies.value
        self._at_random(b, filled.value)

    def _at_random(self, b: Builder, first: Integer) -> None:
        last, total = self._to_edges(b)
        shift = named((self.uniform(b) - 0.5) * (1 / 65536), "shift")
        with b.loop(0, self.n) as i:
            share = self.uniform(b) + shift
            with b.when(i >= first):
                self._choose(b, i, b.math.max(share, 0.0) * total, last)

    def _to_edges(self, b: Builder) -> tuple[Integer, Number]:
        """Turn the weights into running totals. Return the last live particle, and the total."""
        weights, total, last = b[self.cloud.weights], b.cell(0.0, "total"), b.cell(0, "last")
        with b.loop(0, self.n) as i:
            before = total.value
            weights[i] = total.value = after = before + weights[i]
            with b.when(after > before):
                last.value = i
        return last.value, total.value

    def _choose(self, b: Builder, i: Integer, probe: Number, last: Integer) -> None:
        b[self.cloud.ancestors][i] = self.kernel.call(b, self.find, probe, last, result=Type.INT)

    def find(self, b: Builder, probe: Number, last: Integer) -> None:
        low, high = b.cell(0, "low"), b.cell(last, "high")
        with b.loop_while(lambda: low.value < high.value):
            middle = (low.value + high.value) >> 1
            beyond = b[self.cloud.weights][middle] <= probe
            low.value = b.select(beyond, middle + 1, low.value)
            high.value = b.select(beyond, high.value, middle)
        b.give(low.value)
