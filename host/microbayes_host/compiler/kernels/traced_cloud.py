"""The calls of microbayes.cloud.Cloud, each of which writes its loop over the particles."""

from collections.abc import Callable, Sequence
from typing import Any

from microbayes import resampling, ud
from microbayes.base import Call
from microbayes.cloud import IMPOSSIBLE
from microbayes.draws import UNIT
from microbayes.model import Sensor, vector
from microbayes.shapes import Factors, Scheme, Vector
from microbayes_host.compiler.ir.builder import Builder, named
from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol
from microbayes_host.compiler.kernels.cloud import ESS, TOTAL, CloudLoops, Draw, Terms
from microbayes_host.compiler.kernels.resampling import Schemes
from microbayes_host.compiler.tracing.model import TracedModel


def _noise_terms(b: Builder, U: Any, D: Sequence[Number]) -> list[Terms]:
    """microbayes.cloud.noise_terms, without the noise that is always zero."""
    scales = [0.0 if _is_floor(d) else b.math.sqrt(d) * (1 / UNIT) for d in D]
    return [
        [(j, scales[j] * (U[j][k] if j > k else 1.0)) for j in range(k, len(D))]
        for k in range(len(D))
    ]


def _is_floor(variance: Number) -> bool:
    return isinstance(variance, float) and variance <= ud.TINY


class TracedCloud:
    def __init__(self, loops: CloudLoops, b: Builder) -> None:
        self.loops, self.kernel, self.b, self.n = loops, loops.kernel, b, loops.n
        self._is_scored = any(sensor.likelihood for sensor in self.kernel.model.sensors)

    @property
    def total(self) -> Symbol:
        return self.b[self.loops.summary][TOTAL]

    @property
    def ess(self) -> Symbol:
        return self.b[self.loops.summary][ESS]

    def save(self) -> None:
        for array, saved in self.loops.saved.items():
            self.b.copy(saved, array)
        if self._is_scored:
            self.kernel.fill(self.b, self.loops.scores, 0.0)

    def restore(self) -> None:
        for array, saved in self.loops.saved.items():
            self.b.copy(array, saved)
        self._normalise()

    def _normalise(self) -> Symbol:
        return self.kernel.call(self.b, self.loops.normalise, result=Type.BOOL)

    def _place(self, i: Integer, state: Sequence[Number], wrapped: bool = False) -> None:
        angles = self.kernel.model.angle_states * wrapped
        for k, (array, value) in enumerate(zip(self.loops.states, state, strict=True)):
            self.b[array][i] = self.b.math.wrap(value) if k in angles else value

    def scatter(self, mean: Vector, factors: Factors) -> None:
        noise = _noise_terms(self.b, *factors)
        with self.loops.loop_with_noise(self.b, len(mean)) as (i, draw):
            self._place(i, [value + draw(terms) for value, terms in zip(mean, noise, strict=True)])

    def draw_prior(self, model: TracedModel) -> None:
        b, loops = self.b, self.loops
        assert model.draw_prior
        with b.loop(0, self.n) as i:
            for array in loops.states:
                b[array][i] = Schemes(loops).uniform(b)
        with loops.loop_with_noise(b, len(loops.states)) as (i, draw):
            uniform = loops.particle(b, i)
            normal = [draw([(j, 1 / UNIT)]) for j in range(len(uniform))]
            self._place(i, vector(model.run(model.draw_prior, uniform, normal, model.p)))

    def shift(self, k: int, change: Number) -> None:
        with self.b.loop(0, self.n) as i:
            self.b[self.loops.states[k]][i] += change

    def draw_in(self, k: int, centre: Number, kept: float) -> None:
        b, values = self.b, self.b[self.loops.states[k]]
        with b.loop(0, self.n) as i:
            distance = values[i] - centre
            is_angle = k in self.kernel.model.angle_states
            values[i] = centre + kept * (b.math.wrap(distance) if is_angle else distance)

    def reflect(self, k: int, low: float, high: float) -> None:
        b, values = self.b, self.b[self.loops.states[k]]
        with b.loop(0, self.n) as i:
            value = values[i]
            inside = b.math.min(b.math.max(value, low), high)
            values[i] = b.math.min(b.math.max(inside - (value - inside), low), high)

    def blur(self, spreads: Sequence[Number]) -> None:
        scales = [spread * (1 / UNIT) for spread in spreads]
        with self.loops.loop_with_noise(self.b, len(scales)) as (i, draw):
            state = self.loops.particle(self.b, i)
            self._place(i, [v + draw([(k, scales[k])]) for k, v in enumerate(state)], wrapped=True)

    def level(self) -> None:
        self.kernel.call(self.b, self.loops.level)

    def resample(self, scheme: Scheme = resampling.systematic) -> None:
        schemes = Schemes(self.loops)
        compiled: dict[Scheme, Callable[[Builder], None]] = {
            resampling.systematic: self.loops.resample,
            resampling.stratified: schemes.stratified,
            resampling.residual: schemes.residual,
            resampling.multinomial: schemes.multinomial,
        }
        self.kernel.call(self.b, compiled[scheme])

    def _for_each(
        self, draws: int, work: Callable[[Symbol, Draw], None], fall_back: Callable[[Symbol], None]
    ) -> None:
        """A loop in which a particle outside the model's domain becomes impossible."""
        b = self.b
        lost = b.cell(False, "lost")

        def lose() -> None:
            b[self.loops.log_weights][i] = IMPOSSIBLE
            lost.value = True
            fall_back(i)

        with self.loops.loop_with_noise(b, draws) as (i, draw), b.attempt(lose, hoists=True):
            work(i, draw)
        with b.when(lost.value):
            b.require(self._normalise())

    def move(self, model: TracedModel, u: Vector, dt: float, resampled: Condition) -> None:
        b, loops = self.b, self.loops

        def before(i: Symbol) -> list[Any]:
            ancestor = b.select(resampled, b[loops.ancestors][i], i)
            return loops.particle(b, named(ancestor, "ancestor"), earlier=True)

        def move(i: Symbol, draw: Draw) -> None:
            x = before(i)
            noise = shared or _noise_terms(b, *model.process_factors(x, u, dt))
            moved = zip(model.advance(x, u, dt), noise, strict=True)
            self._place(i, [value + draw(terms) for value, terms in moved], wrapped=True)

        factors = model.shared_process_factors(u, dt)
        shared = factors and _noise_terms(b, *factors)
        b.comment("Move each particle, and add its noise.")
        self._for_each(len(loops.states), move, lambda i: self._place(i, before(i)))

    def compare(self, model: TracedModel, sensor: Sensor, call: Call) -> None:
        b, residuals = self.b, self.loops.residuals
        z = [b.select(call.present[k], call.z[k], 0.0) for k in sensor.places]

        def compare(i: Symbol, _: Draw) -> None:
            expected = model.expect(sensor, self.loops.particle(b, i), call.known(sensor))
            for k, reading, value in zip(sensor.places, z, expected, strict=True):
                is_angle = model.readings[k] in model.angles
                b[residuals[k]][i] = b.math.wrap(reading - value) if is_angle else reading - value

        def clear(i: Symbol) -> None:
            for k in sensor.places:
                b[residuals[k]][i] = 0.0

        b.comment(f"Compare each particle with {', '.join(sensor.readings)}.")
        self._for_each(0, compare, clear)

    def reaches(self, k: int, limit: Number) -> Condition:
        b, loops = self.b, self.loops
        i = b.cell(0, "i")

        def out_of_reach() -> Condition:
            is_far = abs(b[loops.residuals[k]][i.value]) > limit
            return is_far | (b[loops.log_weights][i.value] <= IMPOSSIBLE / 2)

        with b.loop_while(lambda: b.choose(i.value < self.n, out_of_reach, False)):
            i.value += 1
        return i.value < self.n

    def moments(self, k: int) -> list[Number]:
        def terms(i: Symbol, weight: Symbol) -> list[Number]:
            residual = self.b[self.loops.residuals[k]][i]
            return [weight * residual, weight * residual * residual]

        return self.loops.averages(self.b, 2, terms)

    def take_out(self, later: int, share: Number, k: int) -> None:
        b, residuals = self.b, self.loops.residuals
        with b.loop(0, self.n) as i:
            b[residuals[later]][i] -= share * b[residuals[k]][i]

    def search(
        self,
        model: TracedModel,
        sensor: Sensor,
        z: object,
        known: Vector,
        every: Integer,
        log: float,
    ) -> None:
        b, loops = self.b, self.loops
        assert sensor.search
        place = b.cell(loops.next_word(b) & every - 1, "place")

        def rule_out() -> None:
            b[loops.log_weights][i] = IMPOSSIBLE

        b.comment("Send some particles to search.")
        with b.loop_while(lambda: place.value < self.n):
            i, uniform = place.value, [Schemes(loops).uniform(b) for _ in loops.states]
            with b.attempt(rule_out):
                given = loops.particle(b, i), z, known, uniform, model.p
                self._place(i, vector(model.run(sensor.search, *given)))
                b[loops.log_weights][i] = log
            place.value += every
        b.require(self._normalise())

    def add_likelihood(
        self, model: TracedModel, sensor: Sensor, z: object, known: Vector, share: Number
    ) -> None:
        b, scores = self.b, self.b[self.loops.scores]
        assert sensor.likelihood

        def rule_out() -> None:
            scores[i] += IMPOSSIBLE

        with b.loop(0, self.n) as i, b.attempt(rule_out, hoists=True):
            score = model.run(sensor.likelihood, self.loops.particle(b, i), z, known, model.p)
            scores[i] += b.select(score > IMPOSSIBLE, share * score, IMPOSSIBLE)

    def weigh(self, scales: Sequence[Number]) -> Number:
        b, loops = self.b, self.loops

        def score(i: Symbol) -> Number:
            residuals = [b[array][i] for array in loops.residuals]
            total = sum(s * value * value for s, value in zip(scales, residuals, strict=True))
            return total + b[loops.scores][i] if self._is_scored else total

        b.comment("Weigh the particles.")
        peak = loops.stage(b, score)
        with b.when(peak > IMPOSSIBLE / 2):
            self.kernel.call(b, loops.exponentiate, peak)
        with b.when(b.negate(peak > IMPOSSIBLE / 2)):
            self._normalise()
        return peak

    def mean_state(self) -> list[Symbol]:
        self.kernel.call(self.b, self.loops.find_mean)
        return list(self.b[self.loops.mean])

    def variances(self, centre: Sequence[Number]) -> list[Number]:
        b, loops = self.b, self.loops
        return loops.averages(
            b,
            len(centre),
            lambda i, weight: [weight * d * d for d in loops.deviations(b, i, centre)],
        )
