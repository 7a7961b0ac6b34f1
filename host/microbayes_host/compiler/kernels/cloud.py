"""The compiled particle filter's memory, and its loops that need no model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from microbayes import draws
from microbayes.cloud import IMPOSSIBLE
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Array, Type
from microbayes_host.compiler.ir.symbols import Integer, Number, Symbol, as_integer
from microbayes_host.compiler.kernels.base import Kernel

# The entries of `summary`.
TOTAL, ESS, LOG_LIKELIHOOD, THRESHOLD, LOG_EVIDENCE = range(5)
# Noise for one state: pairs of a column of draws and its scale.
Terms = list[tuple[int, Number]]
Draw = Callable[[Terms], Number]


class CloudLoops:
    def __init__(self, kernel: Kernel, n: int, threshold: float, looped: bool) -> None:
        self.kernel, self.n, self._looped = kernel, n, looped
        size = len(kernel.model.states)
        self.states = [kernel.array(f"particles_{k}", "f", n, public=True) for k in range(size)]
        self.log_weights = kernel.array("log_weights", "f", n, public=True)
        self.weights = kernel.array("weights", "f", n, public=True)
        self.ancestors = kernel.array("ancestors", "h", n, public=True)
        self.summary = kernel.array("summary", "f", 5, (0, 0, 0, threshold, 0), public=True)
        self.generator = kernel.array("generator", "i", 4, public=True)
        self.heaviest = kernel.array("heaviest", "i", 1, public=True)
        self.table = kernel.array("table", "h", len(draws.TABLE), draws.TABLE, shared=True)
        readings = range(len(kernel.model.readings))
        self.residuals = [kernel.array(f"residuals_{k}", "f", n) for k in readings]
        # Each particle's score from the sensors that have a likelihood of their own.
        self.scores = kernel.array("scores", "f", n)
        self.mean = kernel.array("mean", "f", size)
        self.P = kernel.array("P", "f", size * (size + 1) // 2, public=True)
        self.deviation = kernel.array("deviation", "f", size)
        self.saved: dict[Array, Array] = {
            array: kernel.array(f"earlier_{array.name}", array.code, array.length)
            for array in (*self.states, self.log_weights, self.generator)
        }

    def particle(self, b: Builder, i: Integer, earlier: bool = False) -> list[Any]:
        arrays = [self.saved[array] if earlier else array for array in self.states]
        names = self.kernel.model.states
        return [named(b[array][i], name) for array, name in zip(arrays, names, strict=True)]

    def word(self, b: Builder) -> None:
        """microbayes.draws.Generator.word"""
        state = b[self.generator]
        first, second, third, counter = state
        result = first + second + counter & 0xFFFF
        state[0] = second ^ second >> 5
        state[1] = third + (third << 3) & 0xFFFF
        state[2] = (third << 6 | third >> 10) + result & 0xFFFF
        state[3] = counter + 1 & 0xFFFF
        b.give(result)

    def next_word(self, b: Builder) -> Symbol:
        return self.kernel.call(b, self.word, result=Type.INT)

    @contextmanager
    def loop_with_noise(self, b: Builder, columns: int) -> Iterator[tuple[Symbol, Draw]]:
        """Yields the particle's index, and a function that sums its normal draws."""
        with ExitStack() as loops:
            first: Integer = 0
            if columns and self.n > draws.BLOCK:
                blocks = b.loop(0, -(-self.n // draws.BLOCK), name="block")
                first = loops.enter_context(blocks) * draws.BLOCK
            places = [
                [
                    named((self.next_word(b) * draws.RING >> 16) + ring - first, "place")
                    for ring in (0, draws.RING + draws.BLOCK)
                ]
                for _ in range(columns)
            ]
            stop = b.math.min(first + draws.BLOCK, self.n) if columns else self.n
            i = loops.enter_context(b.loop(first, as_integer(stop)))

            def draw(j: int) -> Number:
                return sum(b[self.table][place + i] for place in places[j])

            yield i, lambda terms: sum(scale * draw(j) for j, scale in terms)

    def level(self, b: Builder) -> None:
        with b.loop(0, self.n) as i:
            b[self.log_weights][i] = 0.0
            b[self.weights][i] = 1.0
        b[self.summary][TOTAL] = b[self.summary][ESS] = self.n
        b[self.heaviest][0] = 0

    def resample(self, b: Builder) -> None:
        """microbayes.resampling.systematic"""
        weights, last = b[self.weights], b.cell(self.n - 1, "last")
        with b.loop_while(lambda: weights[last.value] <= 0.0):
            last.value -= 1
        spacing = named(b[self.summary][TOTAL] / self.n, "spacing")
        offset = named((self.next_word(b) + 0.5) * (1 / 65536), "offset")
        j, left = b.cell(0, "j"), b.cell(weights[0] - offset * spacing, "left")
        with b.loop(0, self.n) as i:
            with b.loop_while(lambda: (left.value <= 0.0) & (j.value < last.value)):
                j.value += 1
                left.value += weights[j.value]
            b[self.ancestors][i] = j.value
            left.value -= spacing

    def stage(self, b: Builder, score: Callable[[Symbol], Number] = lambda i: 0.0) -> Number:
        """Put each log weight plus its score in `weights` for `exponentiate`. Return the peak."""
        peak, heaviest = b.cell(IMPOSSIBLE, "peak"), b.cell(0, "heaviest")
        with b.loop(0, self.n) as i:
            b[self.weights][i] = value = b[self.log_weights][i] + score(i)
            with b.when(value > peak.value):
                peak.value, heaviest.value = value, i
        b[self.heaviest][0] = heaviest.value
        return peak.value

    def exponentiate(self, b: Builder, peak: Number) -> None:
        total, squares = b.cell(0.0, "total"), b.cell(0.0, "squares")
        with b.loop(0, self.n) as i:
            b[self.log_weights][i] = value = b.math.max(b[self.weights][i] - peak, IMPOSSIBLE)
            b[self.weights][i] = weight = b.math.exp(value)
            total.value += weight
            squares.value += weight * weight
        b[self.summary][TOTAL] = total.value
        b[self.summary][ESS] = total.value * total.value / squares.value

    def normalise(self, b: Builder) -> None:
        """Weights from the log weights as they stand. Gives whether any particle is possible."""
        peak = self.stage(b)
        with b.when(peak > IMPOSSIBLE / 2):
            self.kernel.call(b, self.exponentiate, peak)
        b.give(peak > IMPOSSIBLE / 2)

    def averages(
        self, b: Builder, count: int, terms: Callable[[Symbol, Symbol], Sequence[Number]]
    ) -> list[Number]:
        """Weighted means: `terms(i, weight)` gives each one's share from particle i."""
        totals = [b.cell(0.0, "total") for _ in range(count)]
        with b.loop(0, self.n) as i:
            for total, term in zip(totals, terms(i, b[self.weights][i]), strict=True):
                total.value += term
        weight = b[self.summary][TOTAL]
        return [total.value / weight for total in totals]

    def deviations(self, b: Builder, i: Integer, centre: Sequence[Number]) -> list[Number]:
        angles = self.kernel.model.angle_states
        values = [value - c for value, c in zip(self.particle(b, i), centre, strict=True)]
        return [b.math.wrap(value) if k in angles else value for k, value in enumerate(values)]

    def find_mean(self, b: Builder) -> None:
        angles = self.kernel.model.angle_states
        heaviest = self.particle(b, b[self.heaviest][0])
        centre = [value if k in angles else 0.0 for k, value in enumerate(heaviest)]
        means = self.averages(
            b, len(centre), lambda i, weight: [weight * d for d in self.deviations(b, i, centre)]
        )
        for k, mean in enumerate(means):
            b[self.mean][k] = b.math.wrap(centre[k] + mean) if k in angles else mean

    def find_covariance(self, b: Builder) -> None:
        """The lower triangle of P about `mean`, by rows."""
        if self._looped:
            self._covariance_in_loops(b)
            return
        centre = list(b[self.mean])

        def products(i: Symbol, weight: Symbol) -> list[Number]:
            d = self.deviations(b, i, centre)
            return [weight * d[j] * d[k] for j in range(len(d)) for k in range(j + 1)]

        for k, value in enumerate(self.averages(b, self.P.length, products)):
            b[self.P][k] = value

    def _covariance_in_loops(self, b: Builder) -> None:
        d, P = b[self.deviation], b[self.P]
        self.kernel.fill(b, self.P, 0.0)
        with b.loop(0, self.n) as i:
            for state, value in enumerate(self.deviations(b, i, list(b[self.mean]))):
                d[state] = value
            with b.loop(0, self.deviation.length, name="j") as j:
                share = b[self.weights][i] * d[j]
                with b.loop(0, j + 1, name="k") as k:
                    P[(j * (j + 1) >> 1) + k] += share * d[k]
        with b.loop(0, self.P.length, name="k") as k:
            P[k] /= b[self.summary][TOTAL]
