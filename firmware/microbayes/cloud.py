"""The particles, their weights, and each loop over them.

ulab and the compiler have faster forms of the same loops, behind the same names.
"""

from array import array
from math import exp, sqrt

from microbayes.base import wrap
from microbayes.domain import out_of_domain
from microbayes.draws import UNIT, Generator
from microbayes.model import vector
from microbayes.resampling import systematic
from microbayes.ud import EPSILON

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model, Sensor
    from microbayes.shapes import Column, Factors, Indices, Matrix, Numbers, Scheme, Vector

    # One state's noise: the pairs of a column of draws and its scale.
    Terms = list[tuple[int, float]]

# The log weight of a particle that cannot be. Finite, since some chips mishandle infinities.
IMPOSSIBLE = -1e30


def floats(n: int) -> "array[float]":
    return array("f", bytes(4 * n)) if EPSILON > 1e-10 else array("d", bytes(8 * n))


def reflected(value: float, low: float, high: float) -> float:
    """A clamp alone would pile the particles up on a bound."""
    inside = min(max(value, low), high)
    return min(max(inside - (value - inside), low), high)


def noise_terms(U: "Matrix", D: "Vector") -> "list[Terms]":
    """For each state, the terms whose sum has the covariance U D U'."""
    scales = [sqrt(d) / UNIT for d in D]
    return [
        [(k, scales[k])] + [(j, U[j][k] * scales[j]) for j in range(k + 1, len(D)) if U[j][k]]
        for k in range(len(D))
    ]


class Cloud:
    """One array for each state. The log weights peak at 0, and `weights` are their exponentials."""

    def __init__(self, model: "Model", n: int) -> None:
        self.n, self.angles = n, model.angle_states
        self.states: list[Column] = [floats(n) for _ in model.states]
        self.log_weights, self.weights = floats(n), floats(n)
        self.ancestors = array("H", range(n))
        # What each particle's log weight is about to gain.
        self.scores = floats(n)
        self.residuals = [floats(n) for _ in model.readings]
        self.draws: list[Indices] = [array("h", bytes(2 * n)) for _ in model.states]
        self.earlier: list[Column] = [floats(n) for _ in range(len(model.states) + 1)]
        self.total = self.ess = float(n)
        self.heaviest = 0
        self._jitter: list[Indices] = []

    def seed(self, seed: int) -> None:
        self.generator = Generator(seed)

    def save(self) -> None:
        for saved, values in zip(self.earlier, self.states + [self.log_weights]):
            saved[:] = values
        self._earlier_stream = list(self.generator.state)
        self.fill(self.scores, 0.0)

    def restore(self) -> None:
        for saved, values in zip(self.earlier, self.states + [self.log_weights]):
            values[:] = saved
        self.generator.state = self._earlier_stream
        self.normalise()

    def fill(self, values: "Column", value: float) -> None:
        for i in range(self.n):
            values[i] = value

    def add(self, values: "Column", scale: float, other: "Numbers", offset: float = 0.0) -> None:
        """values += scale other + offset"""
        for i, value in enumerate(other):
            values[i] += scale * value + offset

    def draw(self, columns: int) -> None:
        """Fill that many of `draws` with normal draws."""
        self.generator.normals(self.draws[:columns])

    def scatter(self, mean: "Numbers", factors: "Factors") -> None:
        """Draw the particles from a Gaussian."""
        self.draw(len(mean))
        for values, centre, terms in zip(self.states, mean, noise_terms(*factors)):
            self.fill(values, centre)
            for j, scale in terms:
                self.add(values, scale, self.draws[j])

    def draw_prior(self, model: "Model") -> None:
        """Draw the particles from the model's own prior."""
        assert model.draw_prior
        for i in range(self.n):
            for values in self.states:
                values[i] = self.generator.uniform()
        self.draw(len(self.states))
        for i in range(self.n):
            uniform = [values[i] for values in self.states]
            normal = [draws[i] / UNIT for draws in self.draws]
            self._place(i, vector(model.draw_prior(uniform, normal, model.p)))

    def shift(self, k: int, change: float) -> None:
        self.add(self.states[k], 0.0, self.draws[0], change)

    def draw_in(self, k: int, centre: float, kept: float) -> None:
        """Keep that share of each particle's distance from the centre, in state k."""
        values = self.states[k]
        for i, distance in enumerate(self.deviations(values, centre, k in self.angles)):
            values[i] = centre + kept * distance

    def reflect(self, k: int, low: float, high: float) -> None:
        values = self.states[k]
        for i, value in enumerate(values):
            values[i] = reflected(value, low, high)

    def blur(self, spreads: "Numbers") -> None:
        """Add noise of these standard deviations."""
        # Draws of its own, since a proposal needs those of the move.
        self._jitter = self._jitter or [array("h", bytes(2 * self.n)) for _ in spreads]
        self.generator.normals(self._jitter)
        for k, values in enumerate(self.states):
            self.add(values, spreads[k] / UNIT, self._jitter[k])
            if k in self.angles:
                for i, value in enumerate(values):
                    values[i] = wrap(value)

    def level(self) -> None:
        """Give every particle the same weight."""
        self.fill(self.log_weights, 0.0)
        self.fill(self.weights, 1.0)
        self.total = self.ess = float(self.n)
        self.heaviest = 0

    def resample(self, scheme: "Scheme" = systematic) -> None:
        """Choose the ancestors that the next move starts from."""
        scheme(self.weights, self.ancestors, self.generator.uniform)

    def normalise(self, scores: "Column | None" = None) -> float:
        """Add any scores to the log weights, and move their peak to 0. Return that peak.

        If every particle would be impossible, nothing changes.
        """
        logs, weights = self.log_weights, self.weights
        updated = [a + b for a, b in zip(logs, scores)] if scores else list(logs)
        peak = max(updated)
        if peak > IMPOSSIBLE / 2:
            self.heaviest = updated.index(peak)
            total = squares = 0.0
            for i, value in enumerate(updated):
                logs[i] = value = max(value - peak, IMPOSSIBLE)
                weights[i] = weight = exp(value)
                total += weight
                squares += weight * weight
            self.total, self.ess = total, total * total / squares
        return peak

    def move(self, model: "Model", u: "Vector", dt: float, resampled: bool) -> None:
        """Set each particle to f(its ancestor) plus noise."""
        self.draw(len(self.states))
        self._move_each(model, u, dt, resampled)

    def _move_each(self, model: "Model", u: "Vector", dt: float, resampled: bool) -> None:
        earlier, draws = self.earlier[:-1], self.draws
        shared = self.shared_noise(model, u, dt)
        lost = False
        for i in range(self.n):
            ancestor = self.ancestors[i] if resampled else i
            before = [values[ancestor] for values in earlier]
            try:
                after = list(model.advance(before, u, dt))
                noise = shared or noise_terms(*model.process_factors(before, u, dt))
                for k, terms in enumerate(noise):
                    for j, scale in terms:
                        after[k] += scale * draws[j][i]
                for k in self.angles:
                    after[k] = wrap(after[k])
                self._place(i, after)
            except Exception as error:
                lost = self._lose(i, error)
                self._place(i, before)
        self._settle(lost)

    def shared_noise(self, model: "Model", u: "Vector", dt: float) -> "list[Terms] | None":
        """The noise terms of all particles, or None if Q depends on the state."""
        try:
            return noise_terms(*model.process_factors(None, u, dt))
        except TypeError:
            return None

    def compare(self, model: "Model", sensor: "Sensor", call: "Call") -> None:
        """Set the residuals to z - h(particle), for each of a sensor's readings that is there."""
        present = [
            (j, call.z[k], self.residuals[k], model.readings[k] in model.angles)
            for j, k in enumerate(sensor.places)
            if call.present[k]
        ]
        known, lost = call.known(sensor), False
        for i in range(self.n):
            try:
                expected = model.expect(sensor, [values[i] for values in self.states], known)
                for j, reading, residuals, is_angle in present:
                    residual = reading - expected[j]
                    residuals[i] = wrap(residual) if is_angle else residual
            except Exception as error:
                lost = self._lose(i, error)
                for _, _, residuals, _ in present:
                    residuals[i] = 0.0
        self._settle(lost)

    def reaches(self, k: int, limit: float) -> bool:
        """Whether a particle that is still possible has reading k's residual within the limit."""
        for i, residual in enumerate(self.residuals[k]):
            if abs(residual) <= limit and self.log_weights[i] > IMPOSSIBLE / 2:
                return True
        return False

    def moments(self, k: int) -> "tuple[float, float]":
        """The mean and the mean square of reading k's residuals."""
        residuals = self.residuals[k]
        return self.mean(residuals), self.mean_product(residuals, residuals)

    def take_out(self, later: int, share: float, k: int) -> None:
        """Take a share of reading k's residuals out of a later reading's."""
        self.add(self.residuals[later], -share, self.residuals[k])

    def search(
        self, model: "Model", sensor: "Sensor", z: object, known: "Vector", every: int, log: float
    ) -> None:
        """Move one particle in `every` to where the sensor's search says, with that log weight."""
        assert sensor.search
        for i in range(self.generator.word() & every - 1, self.n, every):
            state = [values[i] for values in self.states]
            uniform = [self.generator.uniform() for _ in state]
            try:
                self._place(i, vector(sensor.search(state, z, known, uniform, model.p)))
                self.log_weights[i] = log
            except Exception as error:
                self._lose(i, error)
        self._settle(True)

    def add_likelihood(
        self, model: "Model", sensor: "Sensor", z: object, known: "Vector", share: float
    ) -> None:
        """Add that share of a sensor's own log-likelihood to the scores."""
        assert sensor.likelihood
        for i, state in enumerate(zip(*self.states)):
            try:
                score = sensor.likelihood(state, z, known, model.p)
            except Exception as error:
                if not out_of_domain(error):
                    raise
                score = IMPOSSIBLE
            self.scores[i] += share * score if score > IMPOSSIBLE else IMPOSSIBLE

    def weigh(self, scales: "Numbers") -> float:
        """Add the scores, and each scale times its squared residual, as `normalise` does."""
        for scale, residuals in zip(scales, self.residuals):
            if scale:
                self._add_squares(scale, residuals)
        return self.normalise(self.scores)

    def _add_squares(self, scale: float, residuals: "Column") -> None:
        for i, residual in enumerate(residuals):
            self.scores[i] += scale * residual * residual

    def mean_state(self) -> "Vector":
        return [self.mean(values, k in self.angles) for k, values in enumerate(self.states)]

    def variances(self, centre: "Numbers") -> "Vector":
        return [self.mean_product(d, d) for d in self._deviations(centre)]

    def covariance(self, centre: "Numbers") -> "Matrix":
        deviations = self._deviations(centre)
        P = [[0.0] * len(centre) for _ in centre]
        for i, a in enumerate(deviations):
            for k in range(i + 1):
                P[i][k] = P[k][i] = self.mean_product(a, deviations[k])
        return P

    def _deviations(self, centre: "Numbers") -> "list[Column]":
        return [self.deviations(v, centre[k], k in self.angles) for k, v in enumerate(self.states)]

    def mean(self, values: "Column", is_angle: bool = False) -> float:
        """Angles are averaged as differences from the heaviest particle's."""
        total = 0.0
        if is_angle:
            centre = values[self.heaviest]
            for weight, value in zip(self.weights, values):
                total += weight * wrap(value - centre)
            return wrap(centre + total / self.total)
        for weight, value in zip(self.weights, values):
            total += weight * value
        return total / self.total

    def deviations(self, values: "Column", centre: float, is_angle: bool = False) -> "Column":
        return [wrap(value - centre) if is_angle else value - centre for value in values]

    def mean_product(self, first: "Column", second: "Column") -> float:
        total = 0.0
        for weight, a, b in zip(self.weights, first, second):
            total += weight * a * b
        return total / self.total

    def _place(self, i: int, state: "Numbers") -> None:
        for values, value in zip(self.states, state):
            values[i] = value

    def _lose(self, i: int, error: Exception) -> bool:
        """A particle outside the model's domain is impossible; the others go on."""
        if not out_of_domain(error):
            raise error
        self.log_weights[i] = IMPOSSIBLE
        return True

    def _settle(self, lost: bool) -> None:
        if lost and self.normalise() <= IMPOSSIBLE / 2:
            raise ValueError("every particle left the model's domain")
